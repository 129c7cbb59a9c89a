"""From sets of curves to the panels of a figure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, check_choice, shown_names, suggest, warn
from ..._input.columns.grid import Grid
from ..._model.labels import level_text, setting_text
from ..._terms.term import Term
from ..curves.bands import band_frame
from ..curves.curve_set import CurveSet
from ..curves.pairs import differences
from ..questions.splines import Spline
from .content import Bar, Panel, Style, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PAIR_BARS = 6
_BAND_OPTIONS = ("method", "across_curves", "n_draws", "rng")


@dataclass(frozen=True)
class Request:
    """What a plot is to show."""

    style: Style
    band_options: dict[str, Any]
    marks: bool | pd.DataFrame
    raw: bool | str = False
    # Among channels: the joint bands' alphas, of the curves or else of these pairs of them.
    joint_alphas: Callable[[Array | None], Array] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.raw, str) and self.raw != "clusters":
            raise ValueError(f"raw must be True, False or 'clusters'; got {self.raw!r}.")
        for name in self.band_options:
            if name not in _BAND_OPTIONS:
                valid = [
                    *(field.name for field in fields(Style)),
                    "mark_significant",
                    *_BAND_OPTIONS,
                ]
                raise TypeError(
                    f"plot() has no option {name!r}; every plot of curves takes "
                    f"{shown_names(valid)}.{suggest(name, valid)}"
                )

    @property
    def n_axes(self) -> int | None:
        return None if self.style.ax is None else len(np.ravel(self.style.ax))  # type: ignore[arg-type]


def plot_curves(curves: CurveSet, request: Request, overlay: bool | None) -> Figure:
    if overlay is None:
        is_spread = request.n_axes is not None and request.n_axes >= len(curves.names)
        overlay = request.n_axes == 1 or (curves.are_levels and not is_spread)
    return _draw(panels_of(curves, request, overlay), request)


def plot_terms(
    coefficients: CurveSet,
    places: list[int],
    splines: list[Spline],
    on_axes: list[tuple[Term, CurveSet]],
    request: Request,
    spline_style: str,
    at: Mapping[str, Any] | None,
) -> Figure:
    """The design columns in `places`, with each whole spline, or term on its own axis, as one."""
    check_choice("splines", spline_style, ["slices", "surface"])
    whole = [spline for spline in splines if set(spline.places) <= set(places)]
    _check_at(at, whole)
    on_axes = [(term, curves) for term, curves in on_axes if set(term.columns) <= set(places)]
    grouped = [spline.places for spline in whole] + [term.columns for term, _ in on_axes]
    single = [place for place in places if not any(place in group for group in grouped)]
    by_place: dict[int, list[Panel]] = {}
    if single:
        curves = coefficients.of_rows(single)
        if not grouped:
            return plot_curves(curves, request, None)
        by_place = {
            p: [panel] for p, panel in zip(single, panels_of(curves, request, False), strict=True)
        }
    for spline in whole:
        values = None if at is None else at.get(spline.variable)
        by_place[spline.places[0]] = _spline_panels(
            coefficients, spline, request, spline_style, values
        )
    for term, curves in on_axes:  # given marks lie along the grid, not the term's axis
        marks = request.marks is True
        keeps_xlabel = bool(single or whole) and not term.spans_grid
        found = panels_of(curves, replace(request, marks=marks), False)
        by_place[term.columns[0]] = [replace(panel, keeps_xlabel=keeps_xlabel) for panel in found]
    content = [panel for place in dict.fromkeys(places) for panel in by_place.get(place, [])]
    is_line = all(len(panel.grid.axes) == 1 for panel in content)
    if request.n_axes == 1 and len(content) > 1 and is_line and not on_axes:
        content = [_merged(content, coefficients.scale.about(coefficients.outcome))]
    return _draw(content, request)


def _check_at(at: Any, splines: list[Spline]) -> None:
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at must be a dict, as in {{'age': [40, 60]}}; got {at!r}.")
    known = list(dict.fromkeys(spline.variable for spline in splines))
    for name in at or {}:
        if name not in known:
            raise ValueError(
                f"at names {name!r}, which is not the variable of a spline in this plot. The valid "
                f"ones are {shown_names(known) or 'none'}."
            )


def _draw(content: list[Panel], request: Request) -> Figure:
    from .line_panels import plot_panels

    return plot_panels(content, request.style)


def _spline_panels(
    coefficients: CurveSet, spline: Spline, request: Request, spline_style: str, given: Any
) -> list[Panel]:
    grid, is_surface = coefficients.grid, spline_style == "surface"
    if is_surface and len(grid.axes) == 2:
        raise ValueError("On a two-dimensional grid, the only valid way is splines='slices'.")
    if given is None:
        values = spline.surface_values() if is_surface else spline.typical_values()
    else:
        values = np.unique(np.asarray(given, float))
    curves = spline.slices(coefficients, values)
    found = panels_of(curves, request, True)
    if len(grid.axes) == 2:
        return [replace(panel, title=f"{spline.name}, {panel.title}") for panel in found]
    panel = replace(found[0], title=", ".join(filter(None, [spline.name, found[0].title])))
    if not is_surface:
        return [panel]

    def joined(name: str) -> Array:
        parts = np.stack([getattr(trace, name) for trace in panel.traces], axis=-1)
        return parts.reshape(*parts.shape[:-2], -1)

    estimate, pointwise, joint, known = map(joined, ["estimate", "pointwise", "joint", "estimable"])
    trace = Trace(spline.name, spline.name, estimate, pointwise, joint, known)
    names = (grid.axis_label, spline.variable)
    plane = Grid((grid.axes[0], values), None, (grid.kind(), "number"), names)
    return [replace(panel, traces=[trace], grid=plane, bars=[], is_surface=True)]


def _merged(content: list[Panel], quantity: str) -> Panel:
    traces: list[Trace] = []
    bars = []
    for panel in content:
        bars += [
            b if b.trace is None else replace(b, trace=b.trace + len(traces)) for b in panel.bars
        ]
        prefix = f"{panel.title}, " if len(panel.traces) > 1 else ""
        traces += [replace(trace, label=prefix + trace.label) for trace in panel.traces]
    cautions = tuple(caution for panel in content for caution in panel.cautions)
    return Panel(
        "", traces, content[0].grid, quantity, content[0].null, bars=bars, cautions=cautions
    )


def panels_of(curves: CurveSet, request: Request, overlay: bool) -> list[Panel]:
    traces, scale = traces_of(curves, request), curves.scale
    is_line, is_pointwise = len(curves.grid.axes) == 1, not request.style.joint
    empty = Panel("", [], curves.grid, scale.about(curves.outcome), scale.null, scale.is_mean)
    empty = replace(
        empty,
        bar_meaning="significant" + " pointwise" * (is_pointwise and request.marks is True),
        cautions=curves.cautions,
        joint_over="curves" * (curves.family_size(request.band_options.get("across_curves")) > 1),
    )
    groups = [(trace.label, [place]) for place, trace in enumerate(traces)]
    if overlay and is_line and len(traces) > 1:
        groups = [("", list(range(len(traces))))]
        if curves.are_levels:
            levels, groups = _facets(curves.names, request.n_axes != 1)
            # A bare number would say too little on a bar or in a legend.
            is_numeric = levels.dtype.kind in "biuf"
            labels = [
                setting_text([levels.name], [v]) if is_numeric else level_text(v) for v in levels
            ]
            traces = [
                replace(t, name=name, label=label)
                for t, name, label in zip(traces, levels, labels, strict=True)
            ]
            title = "" if is_numeric else ", ".join(levels.names)
            is_ordered = levels.dtype.kind in "iufmM" or levels.name in curves.ordered
            is_ordered = is_ordered and levels.name not in curves.compared
            if is_ordered:
                ranks = pd.factorize(levels, sort=levels.name not in curves.ordered)[0]
                traces = [replace(t, rank=int(rank)) for t, rank in zip(traces, ranks, strict=True)]
            empty = replace(empty, legend_title=title)
    content = []
    for title, places in groups:
        group = [traces[place] for place in places]
        bars = _bars(curves, places, group, request) if is_line else []
        content.append(replace(empty, title=title, traces=group, bars=bars))
    return content


def _facets(names: pd.Index, may_split: bool) -> tuple[pd.Index, list[tuple[str, list[int]]]]:
    """The level that colours each curve, and the panels that the other variables make."""
    if names.nlevels == 1 or not may_split:
        return names, [("", list(range(len(names))))]
    groups: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        groups.setdefault(setting_text(names.names[1:], name[1:]), []).append(place)
    return names.get_level_values(0), list(groups.items())


def traces_of(curves: CurveSet, request: Request, pairs: Array | None = None) -> list[Trace]:
    """Of the curves, or of the differences of their `pairs`."""
    alphas = None if request.joint_alphas is None else request.joint_alphas(pairs)
    curves = curves if pairs is None else differences(curves, pairs)
    frame = band_frame(curves, request.style.alpha, **request.band_options, joint_alphas=alphas)
    columns = ["estimate", "lower", "upper", "joint_lower", "joint_upper"]
    values = frame[columns].to_numpy().reshape(len(curves.names), -1, 5).transpose(0, 2, 1)
    estimable = curves.estimable(curves.linear)
    labels = curves.labels or [str(name) for name in curves.names]
    labels = curves.in_words if curves.are_levels else labels
    raws = _raw(curves, request.raw == "clusters") if request.raw else [None] * len(labels)
    parts = zip(curves.names, labels, values, estimable, raws, curves.is_thin, strict=True)
    return [
        Trace(name, label, v[0], v[1:3], v[3:], known, raw, is_thin=thin)
        for name, label, v, known, raw, thin in parts
    ]


def _raw(curves: CurveSet, per_cluster: bool) -> list[Any]:
    """For each curve, positions and values: (G,), or (clusters, G)."""
    if len(curves.grid.axes) == 2:
        raise ValueError("raw= needs a one-dimensional grid.")
    x, (low, high) = curves.expansion.axes[0], curves.grid.axes[0][[0, -1]]
    inside, observed = (x >= low) & (x <= high), curves.observed(per_cluster)
    pairs = zip(observed.means[..., inside], observed.n_curves, strict=True)
    return [
        (x[inside], means[counts.any(1)] if per_cluster else means[0]) for means, counts in pairs
    ]


def _bars(curves: CurveSet, places: list[int], traces: list[Trace], request: Request) -> list[Bar]:
    marks, null = request.marks, curves.scale.null
    if isinstance(marks, pd.DataFrame):
        return _given_bars(marks, curves, places)
    if not isinstance(marks, bool | np.bool_):
        raise TypeError(
            "mark_significant must be True, False or the frame of significant_intervals(); got a "
            f"{type(marks).__name__}."
        )
    if not marks:
        return []
    if curves.scale.is_mean and len(places) > 1:
        return _pair_bars(curves, places, traces, request)
    if null is None:
        warn(
            "A mean has no null value, so nothing is marked. Overlay several means to mark where "
            "they differ, or plot their pairwise().",
            ValueWarning,
        )
        return []
    return [
        Bar(_spans(trace, curves.grid, null, request), place) for place, trace in enumerate(traces)
    ]


def _pair_bars(
    curves: CurveSet, places: list[int], traces: list[Trace], request: Request
) -> list[Bar]:
    """Where the curves of one panel differ, family-wise over their pairs."""
    pairs = np.array(np.triu_indices(len(places), 1)[::-1])
    found = traces_of(curves, replace(request, raw=False), np.array(places)[pairs])
    if len(found) > _MOST_PAIR_BARS:
        lower, upper = np.array(
            [difference.band(request.style.joint) for difference in found]
        ).swapaxes(0, 1)
        differs = ((lower > 0) | (upper < 0)) & np.array(
            [difference.estimable for difference in found]
        )
        return [Bar(_runs([differs.any(0)], curves.grid), None, "some two differ")]
    return [
        Bar(
            _spans(difference, curves.grid, 0, request),
            None,
            f"{traces[b].label} vs {traces[a].label}",
        )
        for difference, (a, b) in zip(found, pairs.T, strict=True)
    ]


def _given_bars(intervals: pd.DataFrame, curves: CurveSet, places: list[int]) -> list[Bar]:
    """A row for each term. That of a curve goes under it, and any other in every panel."""
    if not {"term", "start", "stop"} <= set(intervals.columns):
        raise ValueError(
            "mark_significant needs the columns 'term', 'start' and 'stop', as from "
            f"significant_intervals(); got {shown_names(list(intervals.columns))}."
        )
    names, bars = curves.names.tolist(), []
    for term, rows in intervals.groupby("term", sort=False, observed=True):
        ends = [curves.grid.to_numbers(rows[end], "mark_significant") for end in ("start", "stop")]
        spans, (first, last) = np.column_stack(ends), curves.grid.axes[0][[0, -1]]
        pieces = [[[a, last], [first, b]] if a > b else [[a, b]] for a, b in spans]  # round a cycle
        spans = np.concatenate(pieces)
        if term not in names:
            bars.append(Bar(spans, None, level_text(term)))
        elif names.index(term) in places:
            bars.append(Bar(spans, places.index(names.index(term))))
    return bars


def _spans(trace: Trace, grid: Grid, null: float, request: Request) -> Array:
    lower, upper = trace.band(request.style.joint)
    return _runs([side & trace.estimable for side in (lower > null, upper < null)], grid)


def _runs(masks: list[Array], grid: Grid) -> Array:
    runs = [run for mask in masks for (run,) in ndimage.find_objects(ndimage.label(mask)[0])]
    ends = np.array(sorted((run.start, run.stop - 1) for run in runs), int).reshape(-1, 2)
    return grid.axes[0][ends]
