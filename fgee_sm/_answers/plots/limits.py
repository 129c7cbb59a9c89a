"""Vertical limits that one thin stretch, or one cluster's artefact, cannot take over."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import ndimage

from ..._common import Array
from .content import Panel, Trace

_ALLOWANCE = 0.25  # of the range of what must be seen, on either side of it
_OUTLYING = 0.05  # of the clusters, at each point and on either side; but one at least
_THIN: dict[str, Any] = {"facecolor": "#fbeccf", "linewidth": 0}


def keep_readable(axes: Axes, panel: Panel, joint: bool, earlier: Array) -> None:
    """Let the rest run off the panel. `earlier` are the limits of what the axes held before."""
    values = np.concatenate([own.ravel() for t in panel.traces for own in _essential(t, joint)])
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return
    room = _ALLOWANCE * np.ptp(values)
    low, high = axes.dataLim.intervaly.clip(values.min() - room, values.max() + room)
    axes.dataLim.intervaly = min(low, earlier[0]), max(high, earlier[1])
    axes.autoscale_view()


def _essential(trace: Trace, joint: bool) -> Iterator[Array]:
    is_firm = trace.estimable & ~np.asarray(trace.is_thin)
    is_firm = is_firm if is_firm.any() else trace.estimable
    yield trace.band(joint)[:, is_firm]
    if trace.raw is None:
        return
    means = np.atleast_2d(trace.raw[1])
    means = means[:, is_firm] if means.shape[1] == len(is_firm) else means
    means, counts = np.sort(means, axis=0), np.isfinite(means).sum(0)
    skipped = np.where(counts > 3, np.ceil(_OUTLYING * counts), 0).astype(int)
    yield means[[skipped, (counts - 1 - skipped).clip(min=0)], np.arange(len(counts))]


def shade_thin(axes: Axes, x: Array, traces: list[Trace]) -> dict[str, Any]:
    """Returns the key for a legend, if anything is shaded."""
    is_thin = np.any([trace.is_thin & trace.estimable for trace in traces], axis=0)
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    for (run,) in ndimage.find_objects(ndimage.label(is_thin)[0]):
        axes.axvspan(*edges[[run.start, run.stop]], zorder=0, gid="thin", **_THIN)
    return {"few clusters": Patch(**_THIN)} if is_thin.any() else {}
