"""Channels by the grid as heat maps, outlined where a band excludes the null."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..._common import Array
from .canvas import escaped, finish, format_ticks, panel_titles, panels
from .content import ChannelMap, MapFrame, Style
from .heat_maps import UNKNOWN, colour_scale

_ROW_INCHES, _TALLEST = 0.22, 7.5
_DOTTED: dict[str, Any] = {"facecolor": "none", "edgecolor": (0, 0, 0, 0.2), "lw": 0, "hatch": ".."}
_SMALLEST_TYPE = 6.0  # points; with more channels, only some are named


def plot_maps(content: list[ChannelMap], frame: MapFrame, style: Style) -> Figure:
    if style.color is not None and not (
        isinstance(style.color, str) and style.color in mpl.colormaps
    ):
        raise ValueError(f"On a map, color must name a colormap, as 'PuOr'; got {style.color!r}.")
    titles = panel_titles([one.title for one in content], style)
    width, height = 5.0, min(_ROW_INCHES * len(frame.channels), _TALLEST) + 1.0
    size = (width, height / 1.4 if len(content) == 1 else height)  # a lone panel is stretched
    figure, all_axes = panels(len(content), style.ax, size, figsize=style.figsize)
    if isinstance(style.title, str) and len(content) > 1:
        figure.suptitle(style.title)
    for one, axes, title in zip(content, all_axes, titles, strict=True):
        alike = content if frame.are_alike else [one]
        _draw(axes, one, frame, style, np.array([other.values for other in alike]))
        axes.set_title(title or "", fontsize="medium")
    keys = {frame.dots_meaning: Patch(**_DOTTED)} if frame.dots_meaning else {}
    if any(np.isnan(one.values).any() for one in content):
        keys["not estimable"] = Patch(facecolor=UNKNOWN)
    finish(figure, all_axes[0], keys, list(frame.cautions), is_new=style.ax is None)
    return figure


def _draw(axes: Axes, one: ChannelMap, frame: MapFrame, style: Style, alike: Array) -> None:
    x, n_channels = _edges(frame.grid.axes[0]), len(frame.channels)
    y = np.arange(n_channels + 1) - 0.5
    default = "viridis" if frame.centre is None else "RdBu_r"
    colours = mpl.colormaps[str(style.color or default)].with_extremes(bad=UNKNOWN)
    norm = colour_scale(alike[np.isfinite(alike)], frame.centre)
    mesh = axes.pcolormesh(x, y, one.values, norm=norm, cmap=colours, rasterized=True)
    aspect = float(np.clip(n_channels, 15, 40))
    axes.figure.colorbar(mesh, ax=axes, label=escaped(frame.quantity), aspect=aspect)
    if one.excluded is not None:
        # An outline alone would not say which of its sides is meant.
        cells = _rectangles(~one.excluded & ~np.isnan(one.values), x, y)
        axes.add_collection(PolyCollection(cells, **_DOTTED), autolim=False)
        outline = _outline(one.excluded, x, y)
        lines = LineCollection(outline, colors="black", linewidths=0.9, gid="significant")
        axes.add_collection(lines, autolim=False)
    points = 72 * axes.bbox.height / axes.figure.dpi / n_channels
    step = int(np.ceil(_SMALLEST_TYPE / points))
    names = [escaped(name, 80) for name in frame.channels[::step]]
    axes.set_yticks(range(0, n_channels, step), names, fontsize=min(9, 0.95 * step * points))
    axes.tick_params(axis="y", length=2)
    axes.spines[:].set_visible(True)
    axes.set_ylim(y[-1], y[0])
    axes.set_xlabel(escaped(frame.grid.axis_label) if style.xlabel is None else style.xlabel)
    axes.set_ylabel("channel" if style.ylabel is None else style.ylabel)
    format_ticks(axes.xaxis, frame.grid)


def _edges(centres: Array) -> Array:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    inner = centres[:-1] + np.diff(centres) / 2
    return np.concatenate([centres[:1] - halves[0], inner, centres[-1:] + halves[-1]])


def _rectangles(mask: Array, x: Array, y: Array) -> list[list[tuple[float, float]]]:
    """The corners of each run of the `mask` (C, G) along a channel."""
    ends = np.argwhere(np.diff(np.pad(mask, ((0, 0), (1, 1))), axis=1)).reshape(-1, 4)
    return [
        [(x[start], y[c]), (x[stop], y[c]), (x[stop], y[c + 1]), (x[start], y[c + 1])]
        for c, start, _, stop in ends
    ]


def _outline(mask: Array, x: Array, y: Array) -> list[list[tuple[float, float]]]:
    """The sides of cells that have the `mask` (C, G) on one side only."""
    upright = np.argwhere(np.diff(np.pad(mask, ((0, 0), (1, 1))), axis=1))
    level = np.argwhere(np.diff(np.pad(mask, ((1, 1), (0, 0))), axis=0))
    return [[(x[s], y[c]), (x[s], y[c + 1])] for c, s in upright] + [
        [(x[s], y[c]), (x[s + 1], y[c])] for c, s in level
    ]
