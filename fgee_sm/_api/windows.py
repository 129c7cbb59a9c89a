"""Windows of the grid: the curves' averages over them, and tests inside them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._common import Array, check_between
from .._inference.tube import t_quantile
from .._input.grid import Grid
from .curve_set import CurveSet

_WINDOW_POINTS = {1: 513, 2: 65}


def average(curves: CurveSet, start: Any, stop: Any, alpha: float) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    curves.require_free_of_grid("be averaged over a window")
    window, weights = _window(curves, start, stop)
    bases = [weights[None] @ basis for basis in curves.bases(window)]
    linear = replace(curves.linear, bases=bases, shape=(1,))
    estimate, se = linear.estimate[:, 0], linear.se[:, 0]
    lower, upper = curves.scale.interval(estimate, t_quantile(linear.df, alpha) * se)
    columns = {"estimate": curves.scale.value(estimate), "se": curves.scale.se(estimate, se)}
    pvalue = 2 * special.stdtr(linear.df, -linear.standardised(linear.estimate)[:, 0])
    columns.update(
        lower=lower, upper=upper, df=linear.df, pvalue=np.where(np.isnan(se), np.nan, pvalue)
    )
    return pd.DataFrame(columns, curves.names)


def _window(curves: CurveSet, start: Any, stop: Any) -> tuple[Grid, Array]:
    axes = curves.grid.axes
    lows = [axis[0] for axis in axes] if start is None else np.atleast_1d(start)
    highs = [axis[-1] for axis in axes] if stop is None else np.atleast_1d(stop)
    if not len(lows) == len(highs) == len(axes) or not np.less_equal(lows, highs).all():
        raise ValueError(
            f"The window needs start <= stop in each of {len(axes)} directions; got {start} "
            f"and {stop}."
        )
    n_points = _WINDOW_POINTS[len(axes)]
    simpson = np.r_[1, np.resize([4, 2], n_points - 2), 1] / (3 * (n_points - 1))
    nodes = tuple(np.linspace(low, high, n_points) for low, high in zip(lows, highs, strict=True))
    return inside(curves, nodes, "The window"), simpson if len(axes) == 1 else np.kron(
        simpson, simpson
    )


def inside(curves: CurveSet, axes: tuple[Array, ...], what: str) -> Grid:
    fitted = curves.expansion.axes
    if len(axes) != len(fitted):
        raise ValueError(f"{what} has {len(axes)} directions, but the fit has {len(fitted)}.")
    for index, (axis, own) in enumerate(zip(axes, fitted, strict=True)):
        slack = 1e-9 * np.ptp(own)
        wraps = all(functions.wraps(index) for functions in curves.expansion.functions)
        if not wraps and (axis[0] < own[0] - slack or axis[-1] > own[-1] + slack):
            raise ValueError(
                f"{what} runs from {axis[0]:g} to {axis[-1]:g}, outside the fitted grid's "
                f"range, {own[0]:g} to {own[-1]:g}. Curves are not extrapolated."
            )
    return Grid(axes)
