"""Plots that judge a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..._common import Array
from ..._core.diagnostics.residual_passes import Correlogram
from ..._core.families import Response
from ..._input.columns.grid import Grid
from .canvas import escaped, format_ticks, legend, panels
from .palette import COLOURS

_NAMED_CLUSTERS = 3
_MOST_TICKS = 20
_MOST_BINS = 25
_BLUE, _ORANGE, _GREEN = COLOURS[:3]
# Their variance is the mean to the power 0, 1 and 2.
_OTHER_FAMILIES = {"Gaussian": ":", "Poisson": "--", "Gamma": "-."}


def plot_influence(influence: pd.DataFrame, ax: Any) -> Figure:
    figure, (panel,) = panels(1, ax, (4.6, 2.7))
    is_needed, labels = np.isinf(influence).any(axis=1).to_numpy(), influence.index.to_flat_index()
    largest = influence.replace(np.inf, 0.0).max(axis=1).to_numpy(copy=True)
    largest[is_needed] = 1.2 * max(largest.max(), 1)
    places = np.arange(len(largest))
    panel.vlines(places, 0, largest, color="0.7", linewidth=0.8)
    panel.plot(places[~is_needed], largest[~is_needed], "o", markersize=4)
    if is_needed.any():
        panel.plot(places[is_needed], largest[is_needed], "^", label="a curve needs this cluster")
        _name_lines(panel)
    if len(labels) <= _MOST_TICKS:
        names = [escaped(label) for label in labels]
        is_long = sum(map(len, names)) > 50
        panel.set_xticks(places, names, rotation=45 * is_long, ha="right" if is_long else "center")
    else:
        for place in np.argsort(-largest)[:_NAMED_CLUSTERS]:
            point = (float(place), largest[place])
            panel.annotate(
                escaped(labels[place]), point, (4, 2), textcoords="offset points", fontsize="small"
            )
    xlabel = "Cluster" if len(labels) <= _MOST_TICKS else "Clusters, in order"
    panel.set(xlabel=xlabel, ylabel="Largest shift of a curve (SEs)", ylim=(0, 1.1 * largest.max()))
    panel.set_title("Leaving out one cluster", fontsize="medium")
    return figure


def plot_correlograms(found: list[Correlogram], ax: Any) -> Figure:
    figure, axes = panels(len(found), ax, overlay=True)
    along = ["Along the grid"] if len(found) == 2 else ["Along grid", "Along grid2"]
    is_overlaid = len(set(axes)) < len(found)
    for correlogram, panel, title in zip(found, axes, ["Between curves", *along], strict=True):
        prefix = f"{title}: " if is_overlaid else ""
        (dots,) = panel.plot(
            correlogram.lags, correlogram.residual, "o", markersize=4, label=f"{prefix}residuals"
        )
        panel.plot(
            correlogram.lags, correlogram.working, color=dots.get_color(), label=f"{prefix}working"
        )
        panel.axhline(0, color="0.3", linewidth=0.8, linestyle="--")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.set(xlabel="Lag", ylabel="Correlation")
        panel.set_title("" if is_overlaid else title, fontsize="medium")
        if len(correlogram.lags):
            _name_lines(panel)
        elif not is_overlaid:
            panel.text(0.5, 0.7, "no pairs", ha="center", transform=panel.transAxes)
    return figure


def plot_residuals(values: Array, labels: pd.Index, grid: Grid, ax: Any) -> Figure:
    figure, (panel,) = panels(1, ax, (4.8, 3.6))
    reach = np.nanquantile(np.abs(values), 0.99) or 1.0
    is_line = len(grid.axes) == 1 and grid.size > 1
    x = grid.axes[0] if is_line else np.arange(1.0, grid.size + 1)
    steps = np.diff(x) if len(x) > 1 else np.ones(1)
    edges = np.concatenate([[x[0] - steps[0] / 2], (x[1:] + x[:-1]) / 2, [x[-1] + steps[-1] / 2]])
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad="0.6")
    rows = np.arange(len(values) + 1)
    image = panel.pcolorfast(
        edges, rows, np.ma.masked_invalid(values), cmap=colours, vmin=-reach, vmax=reach
    )
    label = "Pearson residual" + (" (grey: missing)" if np.isnan(values).any() else "")
    figure.colorbar(image, ax=panel, label=label, extend="both")
    starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))
    middles = (starts + np.append(starts[1:], len(values))) / 2
    if len(starts) <= _MOST_TICKS:
        panel.hlines(starts[1:], edges[0], edges[-1], color="black", linewidth=0.6)
    shown = np.arange(len(starts))
    if len(starts) > _MOST_TICKS:
        shown = np.unique(np.searchsorted(starts, np.linspace(0, len(values) - 1, 15), "right") - 1)
    panel.set_yticks(
        middles[shown], [escaped(label) for label in labels[starts][shown]], fontsize="small"
    )
    panel.set(
        xlabel=escaped(grid.axis_label) if is_line else "Grid points, in order",
        ylabel="Curves, by cluster and time",
    )
    if is_line:
        format_ticks(panel.xaxis, grid)
    panel.set_ylim(len(values), 0)
    return figure


def plot_profile(
    profile: tuple[Array, Array], smoothing: Array, columns: Sequence[str], label: str, ax: Any
) -> Figure:
    figure, (panel,) = panels(1, ax, (4.6, 2.9))
    lines, names, rises = [], [], []
    for candidates, values, chosen, name in zip(*profile, smoothing, columns, strict=True):
        usable = (candidates > 0) & np.isfinite(values)
        if not usable.any():
            continue
        # Of candidates that share this curve's parameter, the best one counts.
        best = pd.Series(values[usable]).groupby(candidates[usable]).min()
        best -= best.min()
        (line,) = panel.plot(best.index, best, ".-", markersize=4)
        panel.axvline(chosen, color=line.get_color(), linewidth=0.8, linestyle=":")
        lines.append(line)
        names.append(escaped(name))
        rises += best[best > 0].tolist()
    panel.set_xscale("log")
    if rises:  # the far ends would otherwise flatten the minimum
        panel.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(rises, 0.25))))
    panel.set_ylim(bottom=0)
    panel.set(xlabel="Smoothing parameter (dotted: chosen)", ylabel=f"{label}, above its minimum")
    if lines:
        legend(panel, zip(names, lines, strict=True), is_plain=True)
    return figure


def _name_lines(panel: Axes) -> None:
    legend(panel, zip(*panel.get_legend_handles_labels()[::-1], strict=True))


def plot_variances(frame: pd.DataFrame, grid: Grid, outcome: str, level: str, ax: Any) -> Figure:
    if len(grid.axes) == 2 or grid.size == 1:
        raise ValueError("This plot needs a one-dimensional grid. Use variance_components().")
    figure, (sizes, shares) = panels(2, ax, (4.2, 3.0))
    x = grid.axes[0]
    sizes.plot(x, frame["between"], color=_BLUE, label="between clusters")
    sizes.plot(x, frame["within"], color=_ORANGE, label="within clusters")
    sizes.set(ylabel=escaped(f"Variance of {outcome}"), ylim=(0, None))
    limits = frame["icc_lower"], frame["icc_upper"]
    shares.fill_between(x, *limits, color=_BLUE, alpha=0.2, linewidth=0)
    shares.plot(x, frame["icc"], color=_BLUE, label=f"ICC, with {level} intervals")
    shares.plot(x, frame["explained"], color=_GREEN, label="explained by the formula")
    shares.set(ylabel="Share of the variance", ylim=(0, 1))
    for panel in (sizes, shares):
        panel.set(xlabel=escaped(grid.axis_label), xlim=x[[0, -1]])
        format_ticks(panel.xaxis, grid)
        # Above the panel, as the curves may fill all of it.
        panel.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def plot_spread(fitted: Array, pearson: Array, response: Response, ax: Any) -> Figure:
    """The root mean square of the residuals in bins of the `fitted` means, and the family's."""
    is_seen = np.isfinite(pearson)
    order = np.argsort(fitted[is_seen])
    fitted, pearson = fitted[is_seen][order], pearson[is_seen][order]
    variances, n_bins = response.variance(fitted), int(np.clip(len(fitted) // 50, 2, _MOST_BINS))
    starts = np.unique(np.searchsorted(fitted, fitted[:: -(-len(fitted) // n_bins)]))
    means, squares, expected = (
        np.add.reduceat(values, starts) / np.diff(starts, append=len(fitted))
        for values in (fitted, pearson**2 * variances, variances)
    )
    figure, (panel,) = panels(1, ax, (4.2, 3.0))
    panel.plot(means, np.sqrt(squares), "o", color=_BLUE, markersize=4, label="residuals", zorder=3)

    def through_the_dots(shape: Array, **style: Any) -> None:
        factor = np.exp(np.log(squares / shape, where=squares > 0, out=np.zeros(len(shape))).mean())
        panel.plot(means, np.sqrt(factor * shape), **style)

    name = type(response.family).__name__
    through_the_dots(expected, color=_ORANGE, label=f"this family ({name}), scaled")
    if means.min() > 0 and response.support.high == np.inf:
        for exponent, (other, dashes) in enumerate(_OTHER_FAMILIES.items()):
            if other != name:
                through_the_dots(means**exponent, color="0.5", linewidth=1, ls=dashes, label=other)
        if means.max() > 10 * means.min():
            panel.set(xscale="log", yscale="log")
            _plain_log_ticks(panel)
    if panel.get_yscale() == "linear":
        panel.set_ylim(0, 1.5 * np.sqrt(squares.max()))
    panel.set(xlabel="Fitted mean", ylabel="Spread of the residuals (SD)")
    _name_lines(panel)
    return figure


def _plain_log_ticks(panel: Axes) -> None:
    for axis in (panel.xaxis, panel.yaxis):
        low, high = axis.get_view_interval()
        if high < 1000 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
