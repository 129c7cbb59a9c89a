"""Bands and draws of estimated curves, and the stretches where a band excludes the null."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._common import Array, check_between, check_choice, check_count, generator
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.linear_curves import DRAWS
from ..._core.inference.tube import t_quantile
from ..report.tables import with_notes
from .curve_set import CurveSet

N_DRAWS = 2000

Method = Literal["auto", "wild", "parametric", "bootstrap"]
Seed = int | np.random.Generator | None


def band_frame(
    curves: CurveSet,
    alpha: float,
    method: str,
    across_curves: bool | None = None,
    n_draws: int = N_DRAWS,
    rng: Seed = None,
    joint_alphas: Array | None = None,
) -> pd.DataFrame:
    """`joint_alphas` (m,) are those of default joint bands that belong to a larger family."""
    check_between("alpha", alpha, 0, 1)
    linear, points = curves.linear, curves.grid.index
    random, n_draws = _generator(curves, method, rng), check_count("n_draws", n_draws, 1)
    together = curves.family_size(across_curves) > 1
    with single_threaded_blas():
        if joint_alphas is None:
            pointwise, joint = linear.critical_values(alpha, method, together, n_draws, random)
        else:
            pointwise, joint = t_quantile(linear.df, alpha), linear.joint_multiples(joint_alphas)
    columns = {"term": curves.names.to_flat_index().repeat(len(points))}
    for name in points.names:
        columns[name] = np.tile(points.get_level_values(name), len(curves.names))
    values = {
        "estimate": curves.scale.value(linear.estimate),
        "se": curves.scale.se(linear.estimate, linear.se),
    }
    for prefix, critical in [("", pointwise), ("joint_", joint)]:
        ends = curves.scale.interval(linear.estimate, critical * linear.se)
        values[f"{prefix}lower"], values[f"{prefix}upper"] = ends
    frame = pd.DataFrame({**columns, **{name: part.ravel() for name, part in values.items()}})
    return with_notes(frame, curves.cautions)


def require_null(curves: CurveSet) -> None:
    if curves.scale.null is None:
        raise ValueError("A mean has no null value. Use pairwise(), contrast() or which='linear'.")


def significant_stretches(curves: CurveSet, bands: pd.DataFrame, joint: bool) -> pd.DataFrame:
    prefix, null = "joint_" if joint else "", curves.scale.null
    sides = {1: bands[f"{prefix}lower"] > null, -1: bands[f"{prefix}upper"] < null}
    rows = [
        (curve, *ends, sign)
        for sign, excluded in sides.items()
        for curve, mask in enumerate(excluded.to_numpy().reshape(len(curves.names), -1))
        for ends in runs(curves, mask)
    ]
    frame = stretch_frame(curves, sorted(rows))
    terms = curves.names.to_flat_index()[frame["term"].to_numpy(int)]
    return with_notes(frame.assign(term=terms), curves.cautions)


def where_any_differs(curves: CurveSet, bands: pd.DataFrame) -> pd.DataFrame:
    """The stretches where the joint band of any of the curves excludes zero, without a sign."""
    excluded = ((bands["joint_lower"] > 0) | (bands["joint_upper"] < 0)).to_numpy()
    found = runs(curves, excluded.reshape(len(curves.names), -1).any(0))
    return stretch_frame(curves, [(0, *ends, 0) for ends in sorted(found)])


def runs(curves: CurveSet, mask: Array) -> list[list[int]]:
    """The first and last point in each direction, of each connected part of a `mask` (G,)."""
    boxes = ndimage.find_objects(ndimage.label(mask.reshape(curves.grid.shape))[0])
    ends = [[end for part in box for end in (part.start, part.stop - 1)] for box in boxes]
    if len(ends) > 1 and curves.wraps(curves.grid.axes) == (True,) and mask[0] and mask[-1]:
        return [*ends[1:-1], [ends[-1][0], ends[0][1]]]
    return ends


def stretch_frame(curves: CurveSet, rows: list[tuple[int, ...]]) -> pd.DataFrame:
    names = ["start", "stop", "start2", "stop2"][: 2 * len(curves.grid.axes)]
    frame = pd.DataFrame(rows, columns=["term", *names, "sign"])
    for place, name in enumerate(names if rows else []):
        frame[name] = curves.grid.labels[place // 2][frame[name].to_numpy()]
    return frame


def draws(curves: CurveSet, n_draws: int, method: str, rng: Seed) -> Array:
    random, n_draws = _generator(curves, method, rng), check_count("n_draws", n_draws, 1)
    errors = DRAWS[method](curves.fitted, curves.expansion, n_draws, random)
    if method == "wild":  # its shift serves the paper's critical values, not draws
        errors = errors - errors.mean(0)
    linear = curves.linear
    drawn = [
        estimate + linear.errors(errors, index) for index, estimate in enumerate(linear.estimate)
    ]
    return curves.scale.value(np.stack(drawn, axis=2))


def _generator(curves: CurveSet, method: str, rng: Seed) -> np.random.Generator:
    check_choice("method", method, DRAWS)
    return generator(curves.fitted.seed if rng is None else rng)
