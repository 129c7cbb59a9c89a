"""The averages over several windows, as one table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from .._model.labels import level_text
from .._report.tables import EffectTable
from .averages import (
    average,
    read_window,
)
from .curve_set import CurveSet
from .windows import Window


def effect_table(
    curves: CurveSet, windows: Mapping[Hashable, Any], alpha: float, scale: str | None
) -> EffectTable:
    if not isinstance(windows, Mapping):
        raise TypeError(
            f"windows must be a dict of names and pairs, as in {{'early': (0, 200)}}; got "
            f"{windows!r}."
        )
    if not windows:
        raise ValueError("windows is empty; name at least one, as in {'early': (0, 200)}.")
    if scale is None and curves.scale.null is None:
        scale = "response"
    parts = []
    for name, given in windows.items():
        window = read_window(curves, given, f"The window {name!r}")
        own = average(curves, window, alpha, scale, None)
        lead = {"term": curves.names.to_flat_index(), "window": [name] * len(own)}
        if isinstance(curves.names, pd.MultiIndex):
            lead["term"] = list(map(level_text, curves.names))
        frame = pd.DataFrame({**lead, **_ends(curves, window), **own.reset_index(drop=True)})
        parts.append(frame.assign(scale=own.attrs["label"].partition("; ")[0]))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    table["pvalue"] = _holm(table["pvalue"].to_numpy().reshape(-1, len(windows))).ravel()
    if curves.scale.null is None:
        table = table.drop(columns="pvalue")
    table = EffectTable(table)
    table.attrs = {"notes": curves.cautions}
    return table


def _ends(curves: CurveSet, window: Window) -> dict[str, Any]:
    """In the grid's units, with the stop of a window that wraps brought back onto the grid."""
    axes = []
    for span, own in zip(window.spans, curves.expansion.axes, strict=True):
        is_wrapped = span.period is not None and span.high > own[0] + span.period
        back = span.period if span.period and is_wrapped else 0
        axes.append(np.array([span.low, span.high - back]))
    labels = [end for pair in curves.grid.with_axes(tuple(axes)).labels for end in pair]
    return dict(zip(["start", "stop", "start2", "stop2"], labels, strict=False))


def _holm(pvalues: Array) -> Array:
    """Adjusted along each row. A missing one counts as a test, and stays missing."""
    order = np.argsort(pvalues, axis=1)
    steps = np.take_along_axis(pvalues, order, 1) * np.arange(pvalues.shape[1], 0, -1)
    adjusted = np.maximum.accumulate(steps, axis=1).clip(max=1)
    return np.take_along_axis(adjusted, np.argsort(order, axis=1), 1)
