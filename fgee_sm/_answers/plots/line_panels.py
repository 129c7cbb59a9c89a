"""Figures of curves with their bands."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AutoLocator, LogFormatter
from scipy import ndimage

from ..._common import Array
from .canvas import escaped, finish, format_ticks, legend, panel_titles, panels
from .content import Panel, Style, Trace
from .heat_maps import draw_heat_map
from .palette import line_styles

_JOINT_OPACITY, _POINTWISE_OPACITY = 0.18, 0.35
_MOST_EDGED = 4  # overlaid bands; the edges of more would be taken for curves
_MOST_CLUSTERS_DRAWN = 200
_MOST_IN_LEGEND = 30
_BAR_PITCH, _LABELLED_BAR_PITCH = 7.0, 12.0  # points
_MOST_BAR_ROOM = 0.3  # of the panel's height
_ALLOWANCE = 0.25  # of the range of what must be seen, on either side of it
_OUTLYING = 0.05  # of the clusters, at each point and on either side; but one at least
_THIN: dict[str, Any] = {"facecolor": "#fbeccf", "linewidth": 0}


def plot_panels(content: list[Panel], style: Style, sharey: bool = True) -> Figure:
    has_maps = any(len(panel.grid.axes) == 2 for panel in content)
    is_crowded = any(len(panel.traces) > 1 for panel in content)
    size = (4.2, 3.2) if has_maps else (4.2, 3.0) if is_crowded else (3.6, 2.9)
    size = size[0], size[1] + max(map(_bar_inches, content))
    titles = panel_titles([panel.title for panel in content], style)
    if not has_maps:  # a mistake should leave no empty figure behind
        for place, panel in enumerate(content):
            line_styles(panel, style.color, 0, place)
    figure, all_axes = panels(len(content), style.ax, size, figsize=style.figsize)
    if isinstance(style.title, str) and len(content) > 1:
        figure.suptitle(style.title)
    # Panels of the same curves under other conditions share one legend and one scale.
    labels = {(panel.legend_title, *(t.label for t in panel.traces)) for panel in content}
    are_facets = is_crowded and len(labels) == 1
    keys: dict[str, Any] = {}
    for place, (panel, axes, title) in enumerate(zip(content, all_axes, titles, strict=True)):
        earlier = [line.get_label() for line in _curves_in(axes)]
        if earlier and style.title is None:  # the legend now names the curves
            title = "" if axes.get_title() in earlier else None
        if len(panel.grid.axes) == 2:
            keys |= draw_heat_map(axes, panel, style, content if panel.is_mean else [panel])
        else:
            keys = _draw_panel(axes, panel, style, place) | keys
            if not are_facets or place == 0:
                is_shared = are_facets and len(content) > 1
                _name_curves(axes, panel, is_outside=style.ax is None, is_shared=is_shared)
        if title is not None:
            axes.set_title(title, fontsize="medium")
    cautions = list(dict.fromkeys(text for panel in content for text in panel.cautions))
    is_alike = are_facets or all(panel.is_mean for panel in content)
    if sharey and style.ax is None and is_alike and not has_maps:
        limits = np.array([axes.get_ylim() for axes in all_axes])
        for axes in all_axes:
            axes.set_ylim(limits.min(), limits.max())
    finish(figure, all_axes[0], keys, cautions, is_new=style.ax is None)
    return figure


def _bar_inches(panel: Panel) -> float:
    """The room that a panel needs beyond the usual, which holds two rows of bars."""
    count = sum(bool(bar.label and len(bar.spans)) for bar in panel.bars)
    return 1.5 * max(count - 2, 0) * _LABELLED_BAR_PITCH / 72


def _curves_in(axes: Axes) -> list[Line2D]:
    return [line for line in axes.lines if line.get_gid() == "estimate"]


def _draw_panel(axes: Axes, panel: Panel, style: Style, place: int) -> dict[str, Any]:
    """Returns the keys for a legend."""
    x = panel.grid.axes[0]
    lines = line_styles(panel, style.color, len(_curves_in(axes)), place)
    if len(x) == 1:  # one point has no width to fill
        axes.set_xticks(x)
        x = x + np.array([-0.5, 0.5])
    keys: dict[str, Any] = {}
    earlier = axes.dataLim.intervaly.copy()
    for trace, line in zip(panel.traces, lines, strict=True):
        keys = _draw_trace(axes, x, trace, line, style, len(panel.traces))
    keep_readable(axes, panel, style.joint, earlier)
    keys |= shade_thin(axes, x, panel.traces)
    if not panel.is_mean:  # what was observed is then a difference or a ratio
        keys = {
            name.replace(" means", " values").replace(" mean", " value"): keys[name]
            for name in keys
        }
    if panel.joint_over:
        keys = {
            name.replace("joint band", f"joint band over all {panel.joint_over}"): keys[name]
            for name in keys
        }
    low, high = axes.dataLim.intervaly
    changes_sign = any((t.estimate < 0).any() and (t.estimate > 0).any() for t in panel.traces)
    if panel.null is not None and (not panel.is_mean or changes_sign):
        axes.axhline(panel.null, color="0.3", linewidth=0.8, linestyle="--")
    if panel.null == 1 and high > 4 * low:  # a ratio and its reciprocal then look alike
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(_PlainLogLabels(minor_thresholds=(2, 0.6)))
    _shade_unknown(axes, x, panel.traces)
    if any(len(bar.spans) for bar in panel.bars):
        _draw_bars(axes, panel, lines)
        keys[panel.bar_meaning] = Line2D([], [], color="0.25", linewidth=3)
    axes.margins(x=0)
    xlabel = None if panel.keeps_xlabel else style.xlabel
    axes.set_xlabel(escaped(panel.grid.axis_label) if xlabel is None else xlabel)
    axes.set_ylabel(escaped(panel.quantity, 30) if style.ylabel is None else style.ylabel)
    format_ticks(axes.xaxis, panel.grid)
    return keys


class _PlainLogLabels(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _draw_trace(
    axes: Axes, x: Array, trace: Trace, line: dict[str, Any], style: Style, n_overlaid: int
) -> dict[str, Any]:
    def shown(values: Array) -> Array:
        return np.where(trace.estimable, values, np.nan) * np.ones(len(x))

    colour = line["color"]
    keys: dict[str, Any] = {}
    key_colour = colour if n_overlaid == 1 and isinstance(style.color, str | None) else "0.3"
    label = escaped(trace.label)
    axes.plot(
        x, shown(trace.estimate), linewidth=1.6, label=label, gid="estimate", zorder=3, **line
    )
    if n_overlaid == 1:
        clear = 1.0
        bands = [("joint", trace.joint, _JOINT_OPACITY)] if style.joint else []
        for kind, ends, opacity in [*bands, ("pointwise", trace.pointwise, _POINTWISE_OPACITY)]:
            axes.fill_between(x, *shown(ends), color=colour, alpha=opacity, linewidth=0)
            clear *= 1 - opacity
            keys[f"{style.level} {kind} band"] = Patch(facecolor=key_colour, alpha=1 - clear)
    else:  # one band each, so faint that overlaps stay light, with edges that show whose it is
        fill = 0.2 / n_overlaid if n_overlaid <= _MOST_EDGED else 0.07
        edge = 0.5 * (n_overlaid <= _MOST_EDGED)

        def paint(value: Any) -> dict[str, Any]:
            return {"facecolor": to_rgba(value, fill), "edgecolor": to_rgba(value, edge), "lw": 0.6}

        axes.fill_between(x, *shown(trace.band(style.joint)), **paint(colour))
        keys[style.band_name] = Patch(**paint(key_colour))
    if trace.raw is not None and trace.raw[1].ndim == 2:
        keys |= _draw_clusters(axes, *trace.raw, colour, key_colour)
    elif trace.raw is not None:
        size = float(np.clip(30 / np.sqrt(len(trace.raw[0])), 1.2, 5))
        dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "alpha": 0.55}
        axes.plot(*trace.raw, color=colour, markersize=1.5 * size, gid="raw", zorder=2, **dots)
        keys["raw mean"] = Line2D([], [], color=key_colour, markersize=7, **dots)
    return keys


def _draw_clusters(
    axes: Axes, x: Array, means: Array, colour: Any, key_colour: Any
) -> dict[str, Any]:
    step = max(1, -(-len(means) // _MOST_CLUSTERS_DRAWN))
    opacity = float(np.clip(1.6 / np.sqrt(len(means[::step]) or 1), 0.05, 0.65))
    thin: dict[str, Any] = {"linewidth": 0.5, "alpha": opacity}
    axes.plot(x, means[::step].T, color=colour, gid="raw", zorder=1, **thin)
    name = "each cluster's mean" if step == 1 else f"the means of one cluster in {step}"
    return {name: Line2D([], [], color=key_colour, linewidth=0.5)}


def _bar_heights(axes: Axes) -> list[float]:
    """Of the bars that are drawn, as shares of the panel's height."""
    bars = (line for line in axes.lines if line.get_gid() == "significant")
    return [float(np.max(line.get_ydata())) for line in bars]


def _name_curves(axes: Axes, panel: Panel, is_outside: bool, is_shared: bool) -> None:
    lines = _curves_in(axes)
    if not 1 < len(lines) <= _MOST_IN_LEGEND:
        return
    entries = [(str(line.get_label()), line) for line in lines]
    options: dict[str, Any] = {
        "labelspacing": 0.5 if len(lines) <= 8 else 0.25,
        "title": escaped(panel.legend_title) or None,
        "is_plain": True,
    }
    if not is_outside:
        floor = max(_bar_heights(axes), default=0.0)
        options["bbox_to_anchor"] = (0, floor, 1, 1 - floor)
        legend(axes, entries, loc="best", ncols=1 + (len(lines) > 4), **options)
    elif is_shared:
        legend(axes.figure, entries, loc="outside right center", **options)
    else:
        legend(axes, entries, loc="center left", bbox_to_anchor=(1, 0.5), **options)


def _shade_unknown(axes: Axes, x: Array, traces: list[Trace]) -> None:
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    unknown = ~np.array([trace.estimable for trace in traces]) & np.ones(len(x), bool)
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(unknown.any(0))[0])]
    runs.sort(key=lambda run: edges[run.start] - edges[run.stop])
    for rank, run in enumerate(runs):
        low, high = edges[[run.start, run.stop]]
        axes.axvspan(low, high, color="0.92", linewidth=0, zorder=0, gid="not estimable")
        if rank and high - low < 0.06 * np.ptp(x):  # no room for words
            continue
        names = [
            t.label for t, is_unknown in zip(traces, unknown, strict=True) if is_unknown[run].any()
        ]
        whose = f"{names[0]}: " if len(names) == 1 < len(traces) else ""
        axes.text(
            (low + high) / 2,
            0.97,
            escaped(f"{whose}not estimable", 80),
            transform=axes.get_xaxis_transform(),
            rotation=90 * (high - low < 0.45 * np.ptp(x)),
            ha="center",
            va="top",
            color="0.35",
            fontsize="small",
        )


def _draw_bars(axes: Axes, panel: Panel, lines: list[dict[str, Any]]) -> None:
    """Rows along the foot of the panel, in room that is made for them under the curves."""
    bars = [bar for bar in panel.bars if len(bar.spans)]
    earlier = _bar_heights(axes)
    pitch = _LABELLED_BAR_PITCH if any(bar.label for bar in bars) else _BAR_PITCH
    points = 72 * axes.bbox.height / axes.figure.dpi
    pitch = min(pitch / points, _MOST_BAR_ROOM / len(bars))
    heights = max(earlier, default=0.025 - pitch) + pitch * np.arange(len(bars), 0, -1)
    for bar, height in zip(bars, heights, strict=True):
        x = np.column_stack([bar.spans, np.full(len(bar.spans), np.nan)]).ravel()
        colour = "0.25" if bar.trace is None else lines[bar.trace]["color"]
        place = axes.get_xaxis_transform()
        axes.plot(
            x,
            np.full(len(x), height),
            color=colour,
            linewidth=3,
            solid_capstyle="butt",
            marker="|",  # a stretch of one point has no length
            markersize=3,
            transform=place,
            gid="significant",
        )
        if bar.label:
            is_late = bar.spans.min() > panel.grid.axes[0].mean()
            axes.annotate(
                escaped(bar.label, 80),
                (bar.spans.max() if is_late else bar.spans.min(), height),
                (0, 2),
                xycoords=place,
                textcoords="offset points",
                ha="right" if is_late else "left",
                va="bottom",
                fontsize=float(np.clip(pitch * points - 5, 4, 7)),
            )
    scale, room = axes.yaxis.get_transform(), min(heights[0] + pitch, 0.7)
    low, high = scale.transform(axes.dataLim.intervaly)
    foot = scale.inverted().transform([low - (high - low) * room / (1 - room)])[0]
    axes.update_datalim([(axes.dataLim.x0, foot)])
    axes.autoscale_view()
    if panel.is_mean and axes.get_yscale() == "linear":  # the bars are not negative rates
        axes.yaxis.set_major_locator(_TicksAbove(low - 0.05 * (high - low)))


class _TicksAbove(AutoLocator):
    def __init__(self, floor: float) -> None:
        super().__init__()
        self._floor = floor

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return [tick for tick in super().tick_values(vmin, vmax) if tick >= self._floor]


def keep_readable(axes: Axes, panel: Panel, joint: bool, earlier: Array) -> None:
    """Let the rest run off the panel. `earlier` are the limits of what the axes held before."""
    values = np.concatenate(
        [values.ravel() for t in panel.traces for values in _essential(t, joint)]
    )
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
