"""The curves between their fitted points, where they may do no more than those points allow."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._common import Array
from .functions import BSplines, Flat, Functions, Tensor

_LOOSE = 2.0  # midway, as a multiple of the variance of one unsmoothed point
_SLACK = 1.25  # on the bend that the nearest points show, since a peak is no exact parabola
_UNSEEN = 1e-13  # an eigenvalue of the basis's products, against their largest


def read_between(
    functions: Functions,
    fitted: tuple[Array, ...],
    axes: tuple[Array, ...],
    derivative: tuple[int, ...] = (0, 0),
    empty: Sequence[int] = (),
    smoothers: Sequence[Array] = (),
    curves: Callable[[], Array] | None = None,
) -> Array:
    """The basis (G, k) on other `axes`, for curves that were `fitted` on some points.

    Between two points with data, a curve is the smoothest of the splines through all such points.
    Where they hold that only loosely, as in a wide gap, or where it would overshoot, as beside a
    step, it is the straight line between the two. `empty` are the fitted points without data, and
    `smoothers` what the fit did to the curves. `curves` gives their values and the error that is
    tolerated in those, (2, ..., *shape).
    """
    if isinstance(functions, Tensor):
        turned = curves and (lambda: curves().swapaxes(-1, -2))
        first = read_between(functions.first, fitted[:1], axes[:1], derivative, curves=turned)
        second = read_between(functions.second, fitted[1:], axes[1:], derivative[1:], curves=curves)
        return np.kron(first, second)
    values, (points, *_), (at, *_) = functions.evaluate(axes, derivative), fitted, axes
    if isinstance(functions, Flat) or (not derivative[0] and np.isin(at, points).all()):
        return values
    on_grid, has_data = functions.evaluate((points,)), ~np.isin(range(len(points)), empty)
    completion, spread = _from_points(on_grid[has_data], functions)
    is_cyclic = False
    if isinstance(functions, BSplines) and (is_cyclic := functions.cyclic):
        at = points[0] + (at - points[0]) % functions.length
        if np.ptp(points) < functions.length * (1 - 1e-9):
            points = np.append(points, points[0] + functions.length)
    ends = np.arange(len(points)) % len(on_grid)
    gap = (np.searchsorted(points, at, "right") - 1).clip(0, len(points) - 2)
    is_held = (has_data[ends[:-1]] & has_data[ends[1:]])[gap]
    values[is_held] = values[is_held] @ completion
    middles = functions.evaluate(((points[1:] + points[:-1]) / 2,)) @ completion
    weights = middles @ spread
    is_loose = (weights**2).sum(1) > _LOOSE
    if is_loose.any() and len(smoothers):  # then it is b' (B' B + lambda S)^-1 b
        smoothed = (middles[is_loose] @ own @ spread for own in smoothers)
        variances = [np.abs((own * weights[is_loose]).sum(1)) for own in smoothed]
        is_loose[is_loose] = np.max(variances, axis=0) > _LOOSE
    if curves is not None:
        own, tolerated = curves().reshape(2, -1, len(on_grid))
        midway = own[:, has_data] @ on_grid[has_data] @ spread @ weights.T
        is_loose |= _overshoots(points, own[:, ends], midway, tolerated[:, ends], is_cyclic)
    straight = is_held & is_loose[gap]
    gap, widths = gap[straight], np.diff(points)[gap[straight], None]
    slopes = (on_grid[ends[gap + 1]] - on_grid[gap]) / widths
    lines = [on_grid[gap] + slopes * (at[straight] - points[gap])[:, None], slopes, 0]
    values[straight] = lines[min(derivative[0], 2)]
    return values


def _overshoots(
    points: Array, values: Array, midway: Array, tolerated: Array, is_cyclic: bool
) -> Array:
    """(gaps,): whether any curve is `midway` beyond both ends, further than its points bend.

    A parabola through three points leaves the chord of a gap h by -f[x0, x1, x2] h^2 / 4. The
    points show a peak only as far as the parabolas from both sides agree on it.
    """
    widths = np.diff(points)
    slopes = np.diff(values) / widths
    bends = (slopes - np.roll(slopes, 1, axis=1)) / (widths + np.roll(widths, 1))
    bends[:, 0] *= is_cyclic
    departures = -_SLACK * np.array([bends, np.roll(bends, -1, axis=1)]) * widths**2 / 4
    ends = np.array([values[:, :-1], values[:, 1:]])
    highest = np.maximum(ends.max(0), ends.mean(0) + departures.min(0))
    lowest = np.minimum(ends.min(0), ends.mean(0) + departures.max(0))
    excess = np.maximum(midway - highest, lowest - midway)
    return (excess > np.maximum(tolerated[:, :-1], tolerated[:, 1:])).any(0)


def _from_points(basis: Array, functions: Functions) -> tuple[Array, Array]:
    """The map (k, k) to the smoothest coefficients with the same values at the `basis`'s points,
    and a root (k, rank) of (B' B)^+, their covariance if each value had the variance 1."""
    values, vectors = np.linalg.eigh(basis.T @ basis)
    is_seen, completion = values > _UNSEEN * values[-1], np.eye(len(values))
    if not is_seen.all():
        free, penalty = vectors[:, ~is_seen], functions.penalty()
        completion -= free @ np.linalg.pinv(free.T @ penalty @ free) @ free.T @ penalty
    return completion, vectors[:, is_seen] / np.sqrt(values[is_seen])
