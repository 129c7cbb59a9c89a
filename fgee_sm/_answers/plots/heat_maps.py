"""A surface as a heat map, outlined where its band excludes the null."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Colormap, LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, Rectangle

from ..._common import Array
from .canvas import escaped, format_ticks
from .content import Panel, Style
from .palette import line_styles

UNKNOWN = "0.6"
_HATCH = ".."


def draw_heat_map(axes: Axes, panel: Panel, style: Style, alike: list[Panel]) -> dict[str, Any]:
    """The panels in `alike` share its colour scale. Returns the keys for a legend."""
    (trace,), grid, null = panel.traces, panel.grid, panel.null
    values = np.where(trace.estimable, trace.estimate, np.nan).reshape(grid.shape).T
    shown = np.concatenate([t.estimate[t.estimable] for other in alike for t in other.traces])
    norm = colour_scale(shown, null)
    colours = _colour_map(panel, style).with_extremes(bad=UNKNOWN)
    mesh = axes.pcolormesh(
        *grid.axes, values, norm=norm, cmap=colours, shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=escaped(panel.quantity))
    keys: dict[str, Any] = {}
    if not trace.estimable.all():
        keys["not estimable"] = Patch(facecolor=UNKNOWN)
    if null is not None and min(grid.shape) > 1:
        lower, upper = trace.band(style.joint)
        margin = np.where(trace.estimable, np.maximum(lower - null, null - upper), np.nan)
        _outline(axes, panel, margin.reshape(grid.shape).T)
        where = f"at that {grid.axis_labels[1]}, " if panel.is_surface else ""
        keys[f"{where}the {style.band_name} includes {null:g}"] = Patch(fill=False, hatch=_HATCH)
    xlabel, ylabel = map(escaped, grid.axis_labels)
    axes.set_xlabel(xlabel if style.xlabel is None else style.xlabel)
    axes.set_ylabel(ylabel if style.ylabel is None else style.ylabel)
    format_ticks(axes.xaxis, grid)
    format_ticks(axes.yaxis, grid, 1)
    if min(grid.shape) > 1:  # the outlines end at the cells' centres
        axes.set(xlim=grid.axes[0][[0, -1]], ylim=grid.axes[1][[0, -1]])
    return keys


def colour_scale(values: Array, centre: float | None) -> Normalize:
    """About 1 it is logarithmic, so that a ratio and its reciprocal look alike."""
    norm: Normalize = Normalize() if centre is None else CenteredNorm()
    if centre == 1:
        reach = np.exp(np.nanmax(np.abs(np.log(values))))
        norm = LogNorm(1 / reach, reach)
    norm.autoscale_None(np.ma.masked_invalid(values))
    return norm


def _colour_map(panel: Panel, style: Style) -> Colormap:
    if style.color is None:
        return mpl.colormaps["viridis" if panel.null is None else "RdBu_r"]
    if isinstance(style.color, str) and style.color in mpl.colormaps:
        return mpl.colormaps[style.color]
    colour = line_styles(panel, style.color, 0, 0)[0]["color"]
    below = [] if panel.null is None else ["0.25"]
    return LinearSegmentedColormap.from_list("chosen", [*below, "white", colour])


def _outline(axes: Axes, panel: Panel, margin: np.ndarray) -> None:
    if np.isnan(margin).all():
        return
    low, high = np.nanmin(margin), np.nanmax(margin)
    if low < 0 < high:
        axes.contour(*panel.grid.axes, margin, [0], colors="black", linewidths=1)
        axes.contourf(*panel.grid.axes, margin, [low, 0], colors="none", hatches=[_HATCH])
    elif high <= 0:
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, fill=False, hatch=_HATCH))
