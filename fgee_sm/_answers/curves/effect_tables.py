"""The averages of curves over named windows, as a table for a paper."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._common import check_count
from ..._model.labels import level_text
from ..report.tables import EffectTable, seconds_text
from .averages import AmongChannels, Averages, inference, read_window, window_averages
from .curve_set import CurveSet
from .windows import Window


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
    scale: str | None = None,
    baseline: Any = None,
    across_curves: bool | None = None,
    digits: int | None = None,
    among: AmongChannels | None = None,
) -> EffectTable:
    if digits is not None:
        digits = check_count("digits", digits, 0)
    spans, found = named_averages(curves, windows, scale, baseline)
    is_tested, together = found[0].shown.null is not None, curves.family_size(across_curves) > 1
    columns = inference(curves, found, alpha, together, is_tested or together, among)
    terms = list(map(level_text, curves.names) if curves.names.nlevels > 1 else curves.names)
    ends = dict(zip(windows, (_ends(curves, span) for span in spans), strict=True))
    rows = [
        {"term": term, "window": name, **limits} for term in terms for name, limits in ends.items()
    ]
    frame = pd.DataFrame(rows).assign(**{name: column.ravel() for name, column in columns.items()})
    frame["scale"] = found[0].label
    table = EffectTable(frame if is_tested else frame.drop(columns="pvalue"))
    shape = [among.n_channels if among else 1, len(terms) if together else 1, len(spans)]
    shape = shape if is_tested or together else [1, 1, 1]
    table.attrs = {
        "label": _note(curves, found[0], alpha, shape, baseline, is_tested),
        "notes": (
            *curves.cautions,
            *dict.fromkeys(text for average in found for text in average.remarks),
        ),
        "words": dict(zip(terms, curves.in_words, strict=True)),
        "digits": digits,
        "errors": frame["se"].tolist(),  # for the decimals, should that column be dropped
    }
    return table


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
        labels = list(
            map(_as_in_table, _ends(curves, read_window(curves, baseline, "The baseline")).values())
        )
        ends = (f"{start} to {stop}" for start, stop in zip(labels[::2], labels[1::2], strict=True))
        what += f", against the baseline from {' by '.join(ends)}"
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


def _as_in_table(end: Any) -> str:
    if isinstance(end, np.timedelta64):
        return seconds_text(end / np.timedelta64(1, "s"))
    return level_text(end.item() if isinstance(end, np.generic) else end)


def _ends(curves: CurveSet, window: Window) -> dict[str, Any]:
    """In the grid's units, with the stop of a window that wraps brought back onto the grid."""
    axes = []
    for span, fitted_axis in zip(window.spans, curves.expansion.axes, strict=True):
        is_wrapped = span.period is not None and span.high > fitted_axis[0] + span.period
        back = span.period if span.period and is_wrapped else 0
        axes.append(np.array([span.low, span.high - back]))
    labels = [end for pair in curves.grid.with_axes(tuple(axes)).labels for end in pair]
    return dict(zip(["start", "stop", "start2", "stop2"], labels, strict=False))
