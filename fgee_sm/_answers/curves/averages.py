"""The average of each curve over a window, perhaps less that over a baseline."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, check_between, check_choice, shown_names, warn
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.min_p import MinP
from ..._core.functionals.multiplicity import Multiplicity
from ..._core.functionals.scales import Scale
from ..._core.inference.tube import t_quantile
from ..._input.data.unknown_history import IN_A_WINDOW
from ..._model.labels import level_text
from ..report.tables import LabelledFrame, seconds_text
from .averaged_means import reciprocal
from .curve_set import CurveSet
from .windows import Span, Window, window_ends

_SIDES = {"two-sided": 0, "greater": 1, "less": -1}


@dataclass(frozen=True)
class Averages:
    """m numbers, on the scale on which their intervals are made."""

    estimate: Array
    gradient: Array  # (m, p)
    se: Array
    df: Array
    shown: Scale
    scale: str  # on which the curves were averaged: "link" or "response"
    remarks: tuple[str, ...] = ()  # on points that the data do not determine

    @property
    def t(self) -> Array:
        undefined = np.where(np.isnan(self.se), np.nan, 0.0)
        return np.divide(self.estimate, self.se, out=undefined, where=self.se > 0)

    @property
    def label(self) -> str:
        return f"{self.shown.label}, {self.scale}-scale average"


@dataclass(frozen=True)
class AmongChannels:
    """The adjustment of each curve's averages, where other channels' belong to its family."""

    n_channels: int
    families: list[MinP]


def average(
    curves: CurveSet,
    window: Window,
    alpha: float,
    scale: str | None,
    across_curves: bool | None,
    baseline: Any,
    among: AmongChannels | None = None,
) -> pd.DataFrame:
    (found,) = window_averages(curves, [window], scale, baseline)
    columns = inference(curves, [found], alpha, curves.family_size(across_curves) > 1, among=among)
    frame = LabelledFrame({name: column[:, 0] for name, column in columns.items()}, curves.names)
    label = found.label + " less the baseline's" * (baseline is not None) + null_remark(found.shown)
    frame.attrs = {"scale": found.scale, "label": label, "notes": curves.cautions + found.remarks}
    return frame


def inference(
    curves: CurveSet,
    windows: list[Averages],
    alpha: float,
    across_curves: bool,
    adjusts: bool = True,
    among: AmongChannels | None = None,
    side: int = 0,
) -> dict[str, Array]:
    """Columns (m, windows). A family is each curve's windows, or those of all curves."""
    check_between("alpha", alpha, 0, 1)
    estimate, gradient, se, df, t = (
        np.stack([getattr(window, name) for window in windows], axis=1)
        for name in ("estimate", "gradient", "se", "df", "t")
    )
    sides, single_alpha = 1 if side else 2, np.full(t.shape, alpha)
    pvalue = sides * special.stdtr(df, -side * t if side else -np.abs(t))
    families = [slice(None)] if across_curves else range(len(t) * (len(windows) > 1))
    matrix, p = curves.fitted.covariance.matrix, gradient.shape[2]
    adjustments: Iterable[tuple[Any, Multiplicity | MinP]] = (
        enumerate(among.families)
        if among
        else (
            (rows, Multiplicity.of(gradient[rows].reshape(-1, p), matrix, sides))
            for rows in families
        )
    )
    for rows, family in adjustments if adjusts else []:
        pvalue[rows], single_alpha[rows] = family.adjusted(pvalue[rows]), family.single_alpha(alpha)
    shown = windows[0].shown
    lower, upper = shown.interval(estimate, t_quantile(df, single_alpha * 2 / sides) * se)
    if side > 0:
        upper = shown.value(np.inf + estimate)
    elif side < 0:
        lower = shown.value(estimate - np.inf)
    columns = {"estimate": shown.value(estimate), "se": shown.se(estimate, se)}
    return columns | {"lower": lower, "upper": upper, "df": df, "pvalue": pvalue}


def read_side(alternative: str, shown: Scale) -> int:
    """1 for greater, -1 for less, and 0 for both."""
    check_choice("alternative", alternative, _SIDES)
    if _SIDES[alternative] and shown.null is None:
        raise ValueError("A mean has no null value to be greater or less than. Use pairwise().")
    return _SIDES[alternative]


def side_in_words(side: int, shown: Scale) -> str:
    return f"one-sided, for a value {'above' if side > 0 else 'below'} {shown.null:g}"


def null_remark(shown: Scale) -> str:
    """Means have no natural null, so say which one their p-values test."""
    if shown.null is not None:
        return ""
    null = shown.value(np.zeros(1)).item()
    return f"; pvalue is against a mean of {null:g}. To compare means, use pairwise()"


def read_window(curves: CurveSet, given: Any, what: str) -> Window:
    grid, expansion = curves.grid, curves.expansion
    start, stop = curves.with_default_ends(*window_ends(given, grid, what))
    return Window.of(grid, expansion, start, stop, what).within_one_cycle(grid, expansion)


def window_to_average(curves: CurveSet, start: Any, stop: Any, window: Any) -> Window:
    """From its ends, or from a pair as either `start` or `window`."""
    if window is not None:
        if start is not None or stop is not None:
            raise TypeError("Give window=, or start and stop, but not both.")
        start, stop = window_ends(window, curves.grid, "The window")
    elif stop is None and len(curves.grid.axes) == 1 and np.shape(start) == (2,):
        start, stop = start
    return Window.of(curves.grid, curves.expansion, *curves.with_default_ends(start, stop))


def window_averages(
    curves: CurveSet, windows: list[Window], scale: str | None, baseline: Any = None
) -> list[Averages]:
    if scale is None and baseline is not None and curves.scale.null is None:
        scale = "response"
    scale = _checked_scale(curves, scale)
    found = [_averages(curves, window, scale) for window in windows]
    if baseline is None:
        return found
    before = _averages(curves, read_window(curves, baseline, "The baseline"), scale)
    return [_less(curves, average, before) for average in found]


def _checked_scale(curves: CurveSet, scale: str | None) -> str:
    mixture = curves.mixture
    is_difference = mixture is not None and bool(mixture.pairs) and not mixture.takes_logs
    if scale is None:
        return "response" if is_difference else "link"
    check_choice("scale", scale, ["link", "response"])
    if scale == "link" and is_difference:
        raise ValueError(
            "These are differences on the response scale, so the only valid scale is 'response'. "
            "For the link scale, take the pairs of curves with which='linear'."
        )
    if scale == "response" and curves.scale.link_name:
        raise ValueError(
            f"These curves are on the {curves.scale.link_name} scale, so the only valid scale is "
            "'link'. For rates or probabilities, use marginal_means() or get_prediction() with "
            "which='mean'; for ratios, use ratios()."
        )
    return scale


def _averages(curves: CurveSet, window: Window, scale: str) -> Averages:
    linear, factors, remarks = _quadrature(curves, window)
    shown = curves.scale
    if scale == "link" or shown.is_linear:
        estimate = linear.estimate @ factors
    else:
        estimate = shown.to_link(shown.value(linear.estimate) @ factors)
        factors = (
            factors * shown.slope(linear.estimate) * reciprocal(shown.slope(estimate))[:, None]
        )
    gradient = linear.gradient_of_sum(factors)
    se = np.where(np.isnan(estimate), np.nan, linear.se_of(gradient))
    return Averages(estimate, gradient, se, linear.df_of_sum(factors), shown, scale, remarks)


def _less(curves: CurveSet, average: Averages, before: Averages) -> Averages:
    """Means and ratios that were averaged as they are, are subtracted as they are."""
    shown = average.shown
    if average.scale == "response" and not shown.is_linear:
        average, before = _as_shown(average), _as_shown(before)
        shown = shown.of_differences()
    elif shown.null is None:
        shown = Scale.of_link(shown.link, "Difference") if shown.link else shown.of_differences()
    elif shown.is_mean:
        shown = shown.of_differences() if shown.is_linear else replace(shown, label="Ratio")
    estimate, gradient = average.estimate - before.estimate, average.gradient - before.gradient
    se = np.where(np.isnan(estimate), np.nan, curves.linear.se_of(gradient))
    parts = np.nan_to_num([average.se, before.se]) + 1e-300
    df = parts.sum(0) / (parts / [average.df, before.df]).sum(0)
    return Averages(
        estimate, gradient, se, df, shown, average.scale, average.remarks + before.remarks
    )


def _as_shown(average: Averages) -> Averages:
    shown, estimate = average.shown, average.estimate
    gradient = average.gradient * shown.slope(estimate)[:, None]
    return replace(
        average,
        estimate=shown.value(estimate),
        gradient=gradient,
        se=shown.se(estimate, average.se),
    )


def _quadrature(curves: CurveSet, window: Window) -> tuple[Functionals, Array, tuple[str, ...]]:
    """The curves at some points, the weights on those that average them, and any remark."""
    if curves.is_tied_to_grid:
        factors = window.trapezoid(curves.grid)
        points = np.flatnonzero(factors)
        remarks = warn_if_blind(curves, curves.estimable(curves.linear)[:, points], window)
        return curves.linear.restricted(points, points.shape), factors[points], remarks
    # Each node of a mixture costs a pass over its rows.
    nodes, factors = window.quadrature(curves.expansion, is_costly=curves.mixture is not None)
    linear = curves.linear_on(curves.grid.with_axes(nodes))
    return linear, factors, warn_if_blind(curves, curves.estimable(linear), window)


def warn_if_blind(curves: CurveSet, estimable: Array, window: Window) -> tuple[str, ...]:
    """Warn of a window with points that the data do not determine, and give the words."""
    names, cautions = curves.names[~estimable.all(1)].tolist(), curves.fitted.cautions
    axis, span = curves.expansion.axes[0], window.spans[0]
    met = curves.expansion.nearest(
        (np.r_[span.low, axis[span.places(axis)], span.high], *curves.expansion.axes[1:])
    )
    beyond = cautions.beyond_the_data(curves.expansion)
    first, last = (curves.grid.format(end) for end in np.delete(axis, beyond)[[0, -1]])
    if np.isin(met, cautions.unreached).any() and (names or not curves.is_known.all()):
        remark = f"includes points at which {IN_A_WINDOW} The data run from {first} to {last}."
    elif (names and np.isin(met, beyond).any()) or _crosses_an_unseen_gap(curves, span):
        remark = (
            "reaches where there are no data, so the curves are not estimable, and only the "
            f"smoothing fills them in. The data run from {first} to {last}."
        )
    elif names:
        remark = (
            f"includes points at which {shown_names(names)} is not estimable, as a covariate does "
            "not vary there. Only the smoothing fills them in; `estimable` shows which they are."
        )
    else:
        return ()
    warn(f"{window.what} {remark}", ValueWarning)
    return (f"{window.what} {remark}",)


def _crosses_an_unseen_gap(curves: CurveSet, span: Span) -> bool:
    """That between the grid's ends, if it covers only part of a cycle."""
    axis = curves.expansion.axes[0]
    if span.period is None or curves.expansion.is_whole_cycle(0):
        return False
    step = np.diff(axis).max()
    low = axis[0] - step + (span.low - axis[0] + step) % span.period
    return bool(low + span.high - span.low > axis[-1] + step + span.slack)


def window_in_words(curves: CurveSet, window: Window) -> str:
    labels = list(map(_as_in_table, labelled_ends(curves, window).values()))
    pairs = zip(labels[::2], labels[1::2], strict=True)
    return " by ".join(f"{start} to {stop}" for start, stop in pairs)


def _as_in_table(end: Any) -> str:
    if isinstance(end, np.timedelta64):
        return seconds_text(end / np.timedelta64(1, "s"))
    return level_text(end.item() if isinstance(end, np.generic) else end)


def labelled_ends(curves: CurveSet, window: Window) -> dict[str, Any]:
    """In the grid's units, with the stop of a window that wraps brought back onto the grid."""
    axes = []
    for span, fitted_axis in zip(window.spans, curves.expansion.axes, strict=True):
        is_wrapped = span.period is not None and span.high > fitted_axis[0] + span.period
        back = span.period if span.period and is_wrapped else 0
        axes.append(np.array([span.low, span.high - back]))
    labels = [end for pair in curves.grid.with_axes(tuple(axes)).labels for end in pair]
    return dict(zip(["start", "stop", "start2", "stop2"], labels, strict=False))
