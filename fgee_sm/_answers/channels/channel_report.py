"""The summary and the methods of all channels together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common import listed
from ..._core.functionals.min_p import MinP
from ..._model.design.specification import Specification
from ..questions.term_curves import on_own_axis
from ..report.overview import Overview, Paragraph, model_facts
from ..report.summary import Content, Pairs
from .channel_set import NO_FLIPS, ChannelSet, Draws
from .wording import as_ranges, channel_names, said_once

_MOST_LISTED = 12
_JOINT = (
    "Joint bands and p-values hold over all channels and points at once: each channel's own were "
    "adjusted by the single-step minimum-p method, from flips of the {units}' signs that all "
    "channels shared."
)


OTHER_CLUSTERS = (
    "The channels differ in their clusters, and each is centred, scaled and averaged over its own."
)


def row_families(channels: ChannelSet, specs: Mapping[Hashable, Specification]) -> dict[str, MinP]:
    """The adjustment of each row of the summary that is one curve, from all coefficient curves."""
    sets = [channels]
    for place, term in enumerate(next(iter(specs.values())).terms):
        if term.has_own_axis:
            on_axis = {
                label: on_own_axis(channels.curves[label], spec, [spec.terms[place]])
                for label, spec in specs.items()
            }
            sets.append(replace(channels, curves=on_axis))
    families: dict[str, MinP] = {}
    for one in sets:
        found = one.joint_families(one.each(lambda curves: curves.linear), Draws())
        families |= dict(zip(one.first.names, found, strict=True))
    return families


def summarise_channels(
    contents: Mapping[Hashable, Content],
    families: Mapping[str, MinP],
    remarks: tuple[str, ...],
    title: str | None,
    alpha: float,
) -> Content:
    tables, rows = pd.concat([content.curves for content in contents.values()]), {}
    labels = pd.Index(list(contents)).repeat([len(c.curves) for c in contents.values()])
    for name in tables.index.unique():
        table, present = tables[tables.index == name], labels[tables.index == name]
        family = families.get(name) or MinP.bonferroni(len(table))
        pvalues = family.adjusted(table["P>max|t|"].to_numpy(float))
        order = np.lexsort((-table["max|t|"].to_numpy(float), table["P>max|t|"].to_numpy(float)))
        found = present[order][pvalues[order] < alpha].tolist()
        where = channel_names(found, _MOST_LISTED) or "nowhere"
        rows[name] = [*table.iloc[order[0], :3], pvalues[order[0]], where]
    legend = (
        "P>max|t| tests that a curve is zero everywhere, in all channels. The row's other numbers "
        "are of its clearest channel, which is listed first. Above, a range is that over channels."
    )
    if bounded := [name for name in rows if name not in families]:
        legend += f" The adjustment of {listed(bounded)} is Bonferroni's."
    notes = said_once({label: content.notes[1:] for label, content in contents.items()})
    return Content(
        str(title or "Functional GEE Regression Results by Channel"),
        _merged([content.left for content in contents.values()]),
        _merged([content.right for content in contents.values()]),
        [
            channels_fact(list(contents)),
            *_merged([content.wide for content in contents.values()]),
        ],
        pd.DataFrame.from_dict(rows, "index", columns=tables.columns),
        [legend, *remarks, *notes],
    )


def channels_fact(labels: list[Hashable]) -> tuple[str, str]:
    return "Channels:", f"{len(labels)}: {channel_names(labels, _MOST_LISTED)}"


def channels_overview(
    title: str, specs: Mapping[Hashable, Specification], notes: list[str]
) -> Overview:
    facts = _merged([model_facts(spec) for spec in specs.values()])
    return Overview(title, [*facts, channels_fact(list(specs))], notes=notes)


def _merged(by_channel: list[Pairs]) -> Pairs:
    values: dict[str, dict[Hashable, list[str]]] = {}
    for place, pairs in enumerate(by_channel):
        for label, value in pairs:
            values.setdefault(label, {})[place] = [value]
    ranges = {label: as_ranges(texts) for label, texts in values.items()}
    return [(label, texts[0] if len(texts) == 1 else "varies") for label, texts in ranges.items()]


def channel_methods(
    sentences: Mapping[Hashable, list[str]],
    units: str,
    can_flip: bool,
    remarks: tuple[str, ...],
    added: list[str],
) -> str:
    opening = (
        f"Each of {len(sentences)} channels ({channel_names(list(sentences))}) had a model of its "
        "own; where their numbers differ, we give the range."
    )
    described = as_ranges({label: some[:-1] for label, some in sentences.items()})
    software = next(iter(sentences.values()))[-1]
    joint = _JOINT.format(units=units) if can_flip else NO_FLIPS
    return Paragraph(" ".join([opening, *remarks, *described, joint, *added, software]))
