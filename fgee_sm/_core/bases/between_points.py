"""The curves between their fitted points, where they may do no more than those points allow."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._common import Array
from .functions import BSplines, Flat, Functions, Tensor

_LOOSE = 2.0  # midway, as a multiple of the variance of one unsmoothed point
_SLACK = 1.25  # on the bend that the nearest points show, since a peak is no exact parabola
_UNSEEN = 1e-13  # an eigenvalue of the basis's products, against their largest


def read_between(
    functions: Functions,
    fitted: tuple[Array, ...],
    axes: tuple[Array, ...],
    derivative: tuple[int, ...],
    curves: Callable[[], Array],
    empty: Sequence[int] = (),
    smoothers: Sequence[Array] = (),
) -> list[Array]:
    """The basis (G, k) on other `axes`, for m curves that were `fitted` on some points.

    Between two points with data, a curve is the smoothest of the splines through all such points.
    Where they hold that only loosely, as in a wide gap, or where it would overshoot, as beside a
    step, it is the straight line between the two.

    `curves` gives their values and the error that is tolerated in those, (2, m, *shape). `empty`
    are the fitted points without data, and `smoothers` what the fit did to the curves. The result
    has one basis that all share, or else one for each.
    """
    if isinstance(functions, Tensor):
        firsts = read_between(
            functions.first, fitted[:1], axes[:1], derivative, lambda: curves().swapaxes(-1, -2)
        )
        seconds = read_between(functions.second, fitted[1:], axes[1:], derivative[1:], curves)
        count = max(len(firsts), len(seconds))
        return [np.kron(firsts[r % len(firsts)], seconds[r % len(seconds)]) for r in range(count)]
    values, (points, *_), (at, *_) = functions.evaluate(axes, derivative), fitted, axes
    if isinstance(functions, Flat) or (not derivative[0] and np.isin(at, points).all()):
        return [values]
    on_grid, has_data = functions.evaluate((points,)), ~np.isin(range(len(points)), empty)
    completion, spread = _from_points(on_grid[has_data], functions)
    is_cyclic = False
    if isinstance(functions, BSplines) and (is_cyclic := functions.cyclic):
        at = points[0] + (at - points[0]) % functions.length
        if np.ptp(points) < functions.length * (1 - 1e-9):
            points = np.append(points, points[0] + functions.length)
    ends = np.arange(len(points)) % len(on_grid)
    is_held = has_data[ends[:-1]] & has_data[ends[1:]]
    after = (np.searchsorted(points, at, "right") - 1).clip(0, len(points) - 2)
    values[is_held[after]] = values[is_held[after]] @ completion

    middles = functions.evaluate(((points[1:] + points[:-1]) / 2,)) @ completion
    weights, given = middles @ spread, curves()
    estimates, tolerated = given.reshape(2, -1, len(on_grid))
    midway = estimates[:, has_data] @ on_grid[has_data] @ spread @ weights.T
    overshoots = _overshoots(points, estimates[:, ends], midway, tolerated[:, ends], is_cyclic)
    is_straight = overshoots.reshape(given.shape[1], -1, len(middles)).any(1)
    is_straight = (is_straight | _are_loose(middles, weights, spread, smoothers)) & is_held

    # A slope may jump at a fitted point, where it is the mean of those on either side.
    before = np.searchsorted(points, at) - 1
    before = before % len(middles) if is_cyclic else before.clip(0, len(middles) - 1)
    sides = [after, before] if derivative[0] else [after]
    lines = [(gaps, _chords(points, on_grid[ends], at, gaps, derivative[0])) for gaps in sides]
    distinct, which = np.unique(is_straight, axis=0, return_inverse=True)
    bases = [
        np.mean([np.where(straight[gaps, None], line, values) for gaps, line in lines], axis=0)
        for straight in distinct
    ]
    return bases if len(bases) == 1 else [bases[number] for number in which.ravel()]


def _chords(points: Array, basis: Array, at: Array, gaps: Array, derivative: int) -> Array:
    """(G, k): the straight line across each position's gap, from the `basis` at the points."""
    slopes = (basis[gaps + 1] - basis[gaps]) / np.diff(points)[gaps, None]
    if derivative:
        return slopes * (derivative == 1)
    return basis[gaps] + slopes * (at - points[gaps])[:, None]


def _are_loose(middles: Array, weights: Array, spread: Array, smoothers: Sequence[Array]) -> Array:
    """(gaps,): whether b' (B' B + lambda S)^-1 b is large, for the basis b in a gap's middle."""
    is_loose = (weights**2).sum(1) > _LOOSE
    if is_loose.any() and len(smoothers):
        smoothed = (middles[is_loose] @ smoother @ spread for smoother in smoothers)
        variances = [np.abs((part * weights[is_loose]).sum(1)) for part in smoothed]
        is_loose[is_loose] = np.max(variances, axis=0) > _LOOSE
    return is_loose


def _overshoots(
    points: Array, values: Array, midway: Array, tolerated: Array, is_cyclic: bool
) -> Array:
    """(curves, gaps): whether a curve is `midway` beyond both ends, further than its points bend.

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
    return excess > np.maximum(tolerated[:, :-1], tolerated[:, 1:])


def _from_points(basis: Array, functions: Functions) -> tuple[Array, Array]:
    """The map (k, k) to the smoothest coefficients with the same values at the `basis`'s points,
    and a root (k, rank) of (B' B)^+, their covariance if each value had the variance 1."""
    values, vectors = np.linalg.eigh(basis.T @ basis)
    is_seen, completion = values > _UNSEEN * values[-1], np.eye(len(values))
    if not is_seen.all():
        free, penalty = vectors[:, ~is_seen], functions.penalty()
        completion -= free @ np.linalg.pinv(free.T @ penalty @ free) @ free.T @ penalty
    return completion, vectors[:, is_seen] / np.sqrt(values[is_seen])
