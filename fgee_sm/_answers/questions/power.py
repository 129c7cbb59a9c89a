"""The power of a larger or smaller study whose clusters are like the pilot's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._common import Array, check_between, check_choice, check_count, generator
from ..._core.correlation.series import ratio
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.mass import largest_mass
from ..._core.functionals.sign_flips import ALPHA
from ..._core.inference.resampling import normal_errors
from ..._core.inference.tube import Tube, t_quantile
from ..._input.columns.reading import is_xarray
from ..._model.design.specification import Counts
from ..curves.averages import read_window, window_averages
from ..curves.curve_set import CurveSet
from ..curves.significance import inside
from ..report.tables import with_notes

_STUDIES = 2000
_MOST_RESIDUALS = 24  # from which a study's variance is drawn; more are allowed for by scaling


def power(
    curve: CurveSet,
    counts: Counts,
    sizes: Any,
    effect: Any,
    window: Any,
    statistic: str,
    alpha: float,
) -> pd.DataFrame:
    """`curve` is the one coefficient curve."""
    check_choice("statistic", statistic, ["max", "area", "mass"])
    check_between("alpha", alpha, 0, 1)
    sizes = [
        check_count("n_clusters", size, 2) for size in np.atleast_1d(sizes).tolist() or [sizes]
    ]
    _check_pilot(curve)
    values, span = _read_effect(effect, curve), read_window(curve, window, "The window")
    values = _as_fitted(values, curve)
    growth = np.array(sizes) / counts.units
    if (curve.linear.df.max() + 1) * growth.min() < 2 - 1e-6:
        raise ValueError(
            f"n_clusters = {min(sizes)} is too few: in this design it leaves {curve.names[0]!r} "
            "less than one degree of freedom."
        )
    if statistic == "area":
        (found,) = window_averages(curve, [span], None)
        df, shift = _df(found.df, growth), span.trapezoid(curve.grid) @ values / found.se
        limit, shift = t_quantile(df, alpha), np.minimum(np.abs(shift) * np.sqrt(growth), 30)
        chances = stats.nct.sf(limit, df, shift) + np.nan_to_num(stats.nct.sf(limit, df, -shift))
    else:
        (linear, wraps), values = inside(curve, span), values[span.points(curve.grid)[0]]
        with single_threaded_blas():
            chances = _simulated(linear, wraps, values, sizes, growth, statistic, alpha)
    frame = pd.DataFrame({"power": np.clip(chances, 0, 1)}, pd.Index(sizes, name="n_clusters"))
    units = "clusters" if counts.units == counts.clusters else "outer groups"
    scale = f" on the {curve.scale.link_name} scale" * bool(curve.scale.link_name)
    assumed = (
        f"Power of the {statistic!r} test at the level {alpha:g}, for the given effect{scale}, "
        "smoothed as the pilot's curve is.\n"
        f"It assumes {units} like the pilot's {counts.units}, with as many curves, the same design "
        "and the same smoothing.\nThe pilot's noise is taken as known and normal, so a small pilot "
        "gives a rough answer."
    )
    return with_notes(frame, (assumed,))


def _check_pilot(curve: CurveSet) -> None:
    if not curve.fitted.smoothing.smoothers:
        raise ValueError("An earlier release saved these results. Fit the model again for power().")
    if curve.cautions:
        raise ValueError(f"The pilot cannot tell the power. {' '.join(curve.cautions)}")


def _read_effect(effect: Any, curve: CurveSet) -> Array:
    """In the order of the caller's grid, unless labelled. It may be NaN where the curve is."""
    grid, is_labelled = curve.grid, False
    if isinstance(effect, pd.DataFrame) and effect.shape[1] == 1:
        effect = effect.iloc[:, 0]
    if isinstance(effect, pd.Series) and effect.index.sort_values().equals(
        grid.index.sort_values()
    ):
        effect, is_labelled = effect.reindex(grid.index), True
    try:
        values = np.asarray(effect, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape in [(), grid.shape, (grid.size,)]:
        values = values.ravel() * np.ones(grid.size)
        if not is_labelled:
            given = effect.expand_dims("curve") if is_xarray(effect) else None
            values = grid.aligned(given, values[None], "effect")[0]
    if values.shape != (grid.size,) or not np.isfinite(values[curve.is_known[0]]).all():
        raise ValueError(
            f"effect must be a finite curve on the grid, of shape ({grid.size},), or one number "
            f"for all its points; got {type(effect).__name__} of shape {np.shape(effect)}."
        )
    return values


def _as_fitted(effect: Array, curve: CurveSet) -> Array:
    """The pilot's noise is smoothed, so the effect must be too."""
    column, known = int(curve.linear.involves[0].argmax()), curve.is_known[0]
    basis, smoother = curve.linear.bases[column], curve.fitted.smoothing.smoothers[column]
    return basis @ smoother @ np.linalg.lstsq(basis[known], effect[known], rcond=None)[0]


def _df(df: Array, growth: Array | float) -> Array:
    """They are about the effective number of clusters, less one."""
    return ((df + 1) * growth - 1).clip(min=1)


def _simulated(
    linear: Functionals,
    wraps: tuple[bool, ...],
    effect: Array,
    sizes: list[int],
    growth: Array,
    statistic: str,
    alpha: float,
) -> Array:
    """Each study has the pilot's errors, scaled, and standard errors from residuals of its own."""
    covariance, rng = linear.fitted.covariance, generator(linear.fitted.seed)
    column = int(linear.involves[0].argmax())
    part, se = linear.expansion.slices[column], linear.se[0]
    random = (covariance.matrix - (0 if covariance.bias is None else covariance.bias))[part, part]
    basis = ratio(linear.bases[column], se[:, None])
    share = (basis @ random * basis).sum(1).clip(0, 1)
    errors = normal_errors(random, _STUDIES, rng) @ basis.T
    # Each study takes the squares of other studies' errors as its residuals.
    squares, chances = errors**2, []
    for size, factor in zip(sizes, growth, strict=True):
        df = _df(linear.df[0], factor)
        count = int(np.clip(np.round(df.max()), 1, _MOST_RESIDUALS))
        seen = sum(np.roll(squares, step + 1, axis=0) for step in range(count)) / count
        variance = 1 + (seen - share) * np.sqrt(count / df).clip(max=1)
        spread = np.sqrt(variance.clip(min=1e-12))
        t = (errors + ratio(effect, se) * np.sqrt(factor)) / spread
        if statistic == "max":
            pilot = linear.tube
            assert isinstance(pilot, Tube)
            counts = (_df(count, factor) for count in (pilot.df, pilot.point_df, pilot.design_df))
            tube = Tube(pilot.geometry, *counts)
            chances.append((np.abs(t) > tube.multiples(tube.critical_value(alpha))).any(1).mean())
            continue
        threshold = float(t_quantile(np.array(size - 1), ALPHA))
        found, by_chance = (
            largest_mass(values.reshape(-1, *linear.shape), threshold, wraps)
            for values in (t, errors / spread)
        )
        can_reach = 2.0 ** (1 - size) <= alpha
        chances.append(can_reach * (found > np.quantile(by_chance, 1 - alpha)).mean())
    return np.array(chances)
