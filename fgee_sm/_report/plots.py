"""Curves with their bands, and heat maps on a two-dimensional grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogFormatter

from .._inference.scales import Scale
from .._input.grid import Grid
from .panels import panels, plain

_JOINT_OPACITY, _POINTWISE_OPACITY = 0.18, 0.35


def plot_bands(
    bands: pd.DataFrame, grid: Grid, scale: Scale, alpha: float, ax: Any, xlabel: str | None
) -> Figure:
    curves = [bands.iloc[first : first + grid.size] for first in range(0, len(bands), grid.size)]
    level = f"{100 * (1 - alpha):g}%"
    if len(grid.axes) == 2:
        return _heat_maps(curves, grid, scale, level, ax, xlabel)
    figure, axes = panels(len(curves), ax, overlay=True)
    is_overlaid = len(set(axes)) < len(curves)
    for curve, panel in zip(curves, axes, strict=True):
        name = plain(curve["term"].iloc[0])
        _draw_curve(panel, curve, name)
        if not is_overlaid:
            panel.set_title(name, fontsize="medium")
    for panel in dict.fromkeys(axes):
        if scale.null is not None:
            panel.axhline(scale.null, color="0.3", linewidth=0.8, linestyle="--")
        low, high = panel.dataLim.intervaly
        if scale.null == 1 and high > 4 * low:  # a ratio and its reciprocal then look alike
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter("{x:g}")
            panel.yaxis.set_minor_formatter(_PlainLogLabels(minor_thresholds=(2, 0.6)))
        panel.set(xlabel=xlabel or "grid", ylabel=scale.label)
    if is_overlaid:
        lines = [line for line in axes[0].lines if line.get_gid() == "estimate"]
        axes[0].legend(lines, [str(line.get_label()) for line in lines], frameon=False)
    if ax is None:
        dark = 1 - (1 - _JOINT_OPACITY) * (1 - _POINTWISE_OPACITY)
        keys = [
            Patch(facecolor="C0", alpha=opacity, label=f"{level} {kind} band")
            for opacity, kind in [(dark, "pointwise"), (_JOINT_OPACITY, "joint")]
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure


class _PlainLogLabels(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _draw_curve(panel: Axes, curve: pd.DataFrame, name: str) -> None:
    x = curve["grid"].to_numpy(float)
    if len(x) == 1:  # one point has no width to fill
        curve, x = curve.iloc[[0, 0]], x + np.array([-0.5, 0.5])
        panel.set_xticks([x.mean()])
    (line,) = panel.plot(x, curve["estimate"], linewidth=1.6, label=name, gid="estimate", zorder=3)
    for prefix, opacity in [("joint_", _JOINT_OPACITY), ("", _POINTWISE_OPACITY)]:
        ends = curve[f"{prefix}lower"], curve[f"{prefix}upper"]
        panel.fill_between(x, *ends, color=line.get_color(), alpha=opacity, linewidth=0)
    panel.margins(x=0)


def _heat_maps(
    curves: list[pd.DataFrame], grid: Grid, scale: Scale, level: str, ax: Any, xlabel: str | None
) -> Figure:
    figure, axes = panels(len(curves), ax, (4.2, 3.2))
    for curve, panel in zip(curves, axes, strict=True):
        values = curve["estimate"].to_numpy().reshape(grid.shape).T
        norm: Normalize = Normalize() if scale.null is None else CenteredNorm()
        if scale.null == 1:
            reach = np.exp(np.abs(np.log(values)).max())
            norm = LogNorm(1 / reach, reach)
        colours = "viridis" if scale.null is None else "RdBu_r"
        mesh = panel.pcolormesh(
            *grid.axes, values, norm=norm, cmap=colours, shading="nearest", rasterized=True
        )
        figure.colorbar(mesh, ax=panel, label=scale.label)
        if scale.null is not None and min(grid.shape) > 1:
            margin = np.maximum(
                curve["joint_lower"] - scale.null, scale.null - curve["joint_upper"]
            )
            if margin.min() < 0 < margin.max():
                outline = margin.to_numpy().reshape(grid.shape).T
                panel.contour(*grid.axes, outline, [0], colors="black", linewidths=1)
                panel.contourf(
                    *grid.axes, outline, [margin.min(), 0], colors="none", hatches=[".."]
                )
            elif margin.max() <= 0:
                panel.add_patch(
                    Rectangle((0, 0), 1, 1, transform=panel.transAxes, fill=False, hatch="..")
                )
        panel.set_title(plain(curve["term"].iloc[0]), fontsize="medium")
        panel.set(xlabel=xlabel or "grid", ylabel="grid2")
        if min(grid.shape) > 1:  # the outlines end at the cells' centres
            panel.set(xlim=grid.axes[0][[0, -1]], ylim=grid.axes[1][[0, -1]])
    if ax is None and scale.null is not None:
        key = Patch(fill=False, hatch="..", label=f"the {level} joint band includes {scale.null:g}")
        figure.legend(handles=[key], loc="outside lower center", frameon=False)
    return figure
