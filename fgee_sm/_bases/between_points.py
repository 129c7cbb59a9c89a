"""The curves between their fitted points, where they may do no more than those points allow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import Array
from .functions import BSplines, Flat, Functions, Tensor

_LOOSE = 2.0  # times the variance of a fitted point
_UNSEEN = 1e-13  # an eigenvalue of the basis's products, against their largest


def read_between(
    functions: Functions,
    fitted: tuple[Array, ...],
    axes: tuple[Array, ...],
    derivative: tuple[int, ...] = (0, 0),
    empty: Sequence[int] = (),
    smoothers: Sequence[Array] = (),
) -> Array:
    """The basis (G, k) on other `axes`, for curves that were `fitted` on some points.

    Between two points with data, a curve is the smoothest of the splines through all such points.
    Where that would multiply their noise, as in a wide gap, it is the straight line between the
    two. `empty` are the fitted points without data, and `smoothers` what the fit did to the curves.
    """
    if isinstance(functions, Tensor):
        first, second = (
            read_between(own, (fitted[axis],), (axes[axis],), derivative[axis:])
            for axis, own in enumerate((functions.first, functions.second))
        )
        return np.kron(first, second)
    values, (points, *_), (at, *_) = functions.evaluate(axes, derivative), fitted, axes
    if isinstance(functions, Flat) or (not derivative[0] and np.isin(at, points).all()):
        return values
    on_grid, has_data = functions.evaluate((points,)), ~np.isin(range(len(points)), empty)
    completion, spread = _from_points(on_grid[has_data], functions)
    if isinstance(functions, BSplines) and functions.cyclic:
        at = points[0] + (at - points[0]) % functions.length
        if np.ptp(points) < functions.length * (1 - 1e-9):
            points = np.append(points, points[0] + functions.length)
    ends = np.arange(len(points)) % len(on_grid)
    gap = (np.searchsorted(points, at, "right") - 1).clip(0, len(points) - 2)
    is_held = (has_data[ends[:-1]] & has_data[ends[1:]])[gap]
    values[is_held] = values[is_held] @ completion
    middles = functions.evaluate(((points[1:] + points[:-1]) / 2,)) @ completion
    is_loose = ((middles @ spread) ** 2).sum(1) > _LOOSE
    if is_loose.any() and len(smoothers):
        variances = (((middles[is_loose] @ own @ spread) ** 2).sum(1) for own in smoothers)
        is_loose[is_loose] = np.max(list(variances), axis=0) > _LOOSE
    straight = is_held & is_loose[gap]
    gap, widths = gap[straight], np.diff(points)[gap[straight], None]
    slopes = (on_grid[ends[gap + 1]] - on_grid[gap]) / widths
    lines = [on_grid[gap] + slopes * (at[straight] - points[gap])[:, None], slopes, 0]
    values[straight] = lines[min(derivative[0], 2)]
    return values


def _from_points(basis: Array, functions: Functions) -> tuple[Array, Array]:
    """The map (k, k) to the smoothest coefficients with the same values at the `basis`'s points,
    and a root (k, rank) of (B' B)^+, their covariance if each value had the variance 1."""
    values, vectors = np.linalg.eigh(basis.T @ basis)
    is_seen, completion = values > _UNSEEN * values[-1], np.eye(len(values))
    if not is_seen.all():
        free, penalty = vectors[:, ~is_seen], functions.penalty()
        completion -= free @ np.linalg.pinv(free.T @ penalty @ free) @ free.T @ penalty
    return completion, vectors[:, is_seen] / np.sqrt(values[is_seen])
