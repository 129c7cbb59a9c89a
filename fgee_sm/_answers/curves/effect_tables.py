"""The averages of curves over named windows, as a table for a paper."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, check_count, check_flag
from ..._model.labels import level_text
from ..report.tables import EffectTable
from .averages import (
    AmongChannels,
    Averages,
    inference,
    labelled_ends,
    read_side,
    read_window,
    side_in_words,
    window_averages,
    window_in_words,
)
from .curve_set import CurveSet
from .effect_sizes import effect_sizes
from .equivalence import margin_in_words, read_margin, two_one_sided
from .windows import Window


@dataclass(frozen=True)
class TableOptions:
    scale: str | None
    baseline: Any
    across_curves: bool | None
    digits: int | None
    alternative: str
    margin: Any
    effect_size: bool


def named_averages(
    curves: CurveSet, windows: Mapping[Hashable, Any], scale: str | None, baseline: Any
) -> tuple[list[Window], list[Averages]]:
    if not isinstance(windows, Mapping):
        raise TypeError(
            f"windows must be a dict of names and pairs, as in {{'early': (0, 200)}}; got "
            f"{windows!r}."
        )
    if not windows:
        raise ValueError("windows is empty; name at least one, as in {'early': (0, 200)}.")
    if scale is None and curves.scale.null is None:
        scale = "response"
    spans = [
        read_window(curves, window, f"The window {name!r}") for name, window in windows.items()
    ]
    return spans, window_averages(curves, spans, scale, baseline)


def effect_table(
    curves: CurveSet,
    windows: Mapping[Hashable, Any],
    alpha: float,
    options: TableOptions,
    among: AmongChannels | None = None,
) -> EffectTable:
    baseline, digits = options.baseline, options.digits
    if digits is not None:
        digits = check_count("digits", digits, 0)
    check_flag("effect_size", options.effect_size)
    spans, found = named_averages(curves, windows, options.scale, baseline)
    side = read_side(options.alternative, found[0].shown)
    is_tested = found[0].shown.null is not None
    together = curves.family_size(options.across_curves) > 1
    columns = inference(curves, found, alpha, together, is_tested or together, among, side)
    shape = [among.n_channels if among else 1, len(curves.names) if together else 1, len(spans)]
    shape = shape if is_tested or together else [1, 1, 1]
    note = [_note(curves, found[0], alpha, shape, baseline, is_tested)]
    if side:
        note.append(f"They are {side_in_words(side, found[0].shown)}.")
    if options.margin is not None:
        columns["p_equivalence"], words = _equivalence(found, options.margin, math.prod(shape))
        note.append(words)
    remarks: tuple[str, ...] = ()
    if options.effect_size:
        before = None if baseline is None else read_window(curves, baseline, "The baseline")
        sizes, words, remarks = effect_sizes(curves, spans, before, found, alpha)
        columns |= dict(zip(["d", "d_lower", "d_upper"], sizes.transpose(2, 0, 1), strict=True))
        note.append(words)
    terms = list(map(level_text, curves.names) if curves.names.nlevels > 1 else curves.names)
    ends = dict(zip(windows, (labelled_ends(curves, span) for span in spans), strict=True))
    rows = [
        {"term": term, "window": name, **limits} for term in terms for name, limits in ends.items()
    ]
    frame = pd.DataFrame(rows).assign(**{name: column.ravel() for name, column in columns.items()})
    frame["scale"] = found[0].label
    table = EffectTable(frame if is_tested else frame.drop(columns="pvalue"))
    table.attrs = {
        "label": " ".join(note),
        "notes": (
            *curves.cautions,
            *dict.fromkeys(text for average in found for text in average.remarks),
            *remarks,
        ),
        "words": dict(zip(terms, curves.in_words, strict=True)),
        "digits": digits,
        "errors": frame["se"].tolist(),  # for the decimals, should that column be dropped
    }
    return table


def _equivalence(found: list[Averages], given: Any, n_tests: int) -> tuple[Array, str]:
    margin = read_margin(given, found[0].shown)
    pvalues = [two_one_sided(one.estimate, one.se, one.df, margin, one.shown) for one in found]
    words = f"That an average lies {margin_in_words(margin, n_tests, found[0].shown)}."
    return (n_tests * np.column_stack(pvalues)).clip(max=1), words


def _note(
    curves: CurveSet,
    first: Averages,
    alpha: float,
    family: list[int],
    baseline: Any,
    is_tested: bool,
) -> str:
    what = f"{first.shown.about(curves.outcome)}, averaged over each window"
    if first.scale == "link" and not first.shown.is_linear:
        what += " on the link scale"
    if baseline is not None:
        span = read_window(curves, baseline, "The baseline")
        what += f", against the baseline from {window_in_words(curves, span)}"
    kinds = "channels", "comparisons" if curves.is_family else "curves", "windows"
    over = " and ".join(f"{n} {kind}" for n, kind in zip(family, kinds, strict=True) if n > 1)
    how = (
        "sign flips that the channels share"
        if family[0] > 1
        else "the largest t, using their correlation"
    )
    adjustment = f"adjusted for {over} by {how}" if over else "not adjusted"
    shown = f"{100 * (1 - alpha):g}% intervals" + " and p-values" * is_tested
    return f"{what}. The {shown} are {adjustment}."
