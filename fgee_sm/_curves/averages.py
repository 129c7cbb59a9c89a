"""The average of each curve over a window, with its standard error."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import Array, check_between, check_choice, shown_names, warn
from .._functionals.linear_curves import Functionals
from .._inference.tube import t_quantile
from .._report.tables import LabelledFrame
from .averaged_means import reciprocal
from .curve_set import CurveSet
from .windows import Window, window_ends


def average(
    curves: CurveSet, window: Window, alpha: float, scale: str | None, across_curves: bool | None
) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    scale, shown, count = (
        average_scale(curves, scale),
        curves.scale,
        curves.family_size(across_curves),
    )
    estimate, se, df = linear_average(curves, window, scale)
    lower, upper = shown.interval(estimate, t_quantile(df, alpha / count) * se)
    pvalue = t_test(estimate, se, df, count)[1]
    columns = {"estimate": shown.value(estimate), "se": shown.se(estimate, se)}
    columns.update(lower=lower, upper=upper, df=df, pvalue=pvalue)
    frame = LabelledFrame(columns, curves.names)
    frame.attrs = {
        "scale": scale,
        "label": f"{shown.label}, {scale}-scale average{null_remark(curves)}",
        "notes": curves.cautions,
    }
    return frame


def null_remark(curves: CurveSet) -> str:
    """Means have no natural null, so say which one their p-values test."""
    if curves.scale.null is not None:
        return ""
    null = curves.scale.value(np.zeros(1)).item()
    return f"; pvalue is against a mean of {null:g}. To compare means, use pairwise()"


def read_window(curves: CurveSet, given: Any, what: str) -> Window:
    grid, expansion = curves.grid, curves.expansion
    start, stop = window_ends(given, grid, what)
    return Window.of(grid, expansion, start, stop, what).within_one_cycle(grid, expansion)


def average_scale(curves: CurveSet, scale: str | None) -> str:
    is_difference = curves.mixture is not None and bool(curves.mixture.pairs)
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


def linear_average(curves: CurveSet, window: Window, scale: str) -> tuple[Array, Array, Array]:
    """Each average, its standard error and its df, on the scale on which bands are made."""
    linear, factors = _quadrature(curves, window)
    shown = curves.scale
    if scale == "link" or shown.is_linear:
        estimate = linear.estimate @ factors
    else:
        estimate = shown.to_link(shown.value(linear.estimate) @ factors)
        factors = (
            factors * shown.slope(linear.estimate) * reciprocal(shown.slope(estimate))[:, None]
        )
    se = np.where(np.isnan(estimate), np.nan, linear.se_of_sum(factors))
    return estimate, se, linear.df_of_sum(factors)


def _quadrature(curves: CurveSet, window: Window) -> tuple[Functionals, Array]:
    """The curves at some points, and the weights on those that average them."""
    if curves.is_tied_to_grid:
        factors = window.trapezoid(curves.grid)
        points = np.flatnonzero(factors)
        warn_if_blind(curves, curves.estimable(curves.linear)[:, points], window)
        return curves.linear.restricted(points, points.shape), factors[points]
    # Each node of a mixture costs a pass over its rows.
    nodes, factors = window.simpson(None if curves.mixture is None else curves.expansion.axes)
    linear = curves.linear_on(curves.grid.with_axes(nodes))
    warn_if_blind(curves, curves.estimable(linear), window)
    return linear, factors


def t_test(estimate: Array, se: Array, df: Array, count: int) -> tuple[Array, Array]:
    t = np.divide(estimate, se, out=np.where(np.isnan(se), np.nan, 0.0), where=se > 0)
    return t, (count * 2 * special.stdtr(df, -np.abs(t))).clip(max=1)


def warn_if_blind(curves: CurveSet, estimable: Array, window: Window) -> None:
    names = curves.names[~estimable.all(1)].tolist()
    if names:
        warn(
            f"{window.what} includes points at which {shown_names(names)} is not estimable, as a "
            "covariate does not vary there. Only the smoothing fills them in; `estimable` shows "
            "which they are.",
            ValueWarning,
        )
