"""Windows of the grid: reading them, the points inside them, and the weights that average them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._common import Array
from ..._core.bases.expansion import Expansion
from ..._input.columns import time_units
from ..._input.columns.grid import Grid, positions

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # exact for a cubic between 0 and 1
_EVEN_PIECES = {False: 128, True: 16}  # beside those between fitted points, by whether they cost


@dataclass(frozen=True)
class Span:
    """A window's extent in one direction. Past a wrap, `high` lies in the next period."""

    low: float
    high: float
    period: float | None
    slack: float
    limits: tuple[float, float]  # of the curves; an end point stands for the rest of its cell

    def unrolled(self, axis: Array) -> tuple[Array, Array]:
        """The points' positions, repeated each period around the span, and their places."""
        if self.period is None:
            return axis, np.arange(len(axis))
        first, last = (np.array([self.low - axis[-1], self.high - axis[0]]) / self.period).tolist()
        turns = np.arange(np.floor(first) - 1, np.ceil(last) + 2)
        repeated = (axis + self.period * turns[:, None]).ravel()
        order = np.argsort(repeated, kind="stable")
        return repeated[order], order % len(axis)

    def places(self, axis: Array) -> Array:
        """Of the points inside, from start to stop."""
        values, places = self.unrolled(axis)
        inside = places[(values >= self.low - self.slack) & (values <= self.high + self.slack)]
        return inside[: len(axis)]

    def trapezoid(self, axis: Array) -> Array:
        """Weights on the points that average the straight lines between them."""
        values, places = self.unrolled(axis)
        between = values[(values > self.low) & (values < self.high)]
        nodes = np.concatenate([[self.low], between, [self.high]])
        steps = np.diff(nodes) / (self.high - self.low) if self.high > self.low else np.ones(1)
        weights = (np.append(steps, 0) + np.append(0, steps)) / 2
        rank = np.interp(nodes, values, np.arange(len(values))).round(9)
        left, right = np.floor(rank).astype(int), np.ceil(rank).astype(int)
        parts = np.concatenate([weights * (1 - rank + left), weights * (rank - left)])
        return np.bincount(places[np.concatenate([left, right])], parts, len(axis))


@dataclass(frozen=True)
class Window:
    spans: tuple[Span, ...]
    what: str  # its name in messages

    @classmethod
    def of(
        cls, grid: Grid, expansion: Expansion, start: Any, stop: Any, what: str = "The window"
    ) -> Window:
        """A missing end is the grid's."""
        spans = []
        lows, highs = _corner(grid, start, 0, what), _corner(grid, stop, -1, what)
        for axis, (low, high) in enumerate(zip(lows, highs, strict=True)):
            fitted, period = expansion.axes[axis], expansion.period(axis)
            if grid.kind(axis) == "clock" and _is_whole_day(start, stop, axis):
                low, high = (
                    (fitted[0], fitted[-1]) if period is None else (low, low + time_units.DAY)
                )
            if period is None and low <= fitted[-1] and _ends_the_last_bin(fitted, high):
                high = fitted[-1]
            if stop is None and period is not None and expansion.is_whole_cycle(axis):
                high = fitted[0] + period
            if low > high and period is None:
                raise ValueError(
                    f"{what} runs from {_range(grid, [low, high], axis)}, but needs start <= stop, "
                    f"within {_range(grid, fitted, axis)}. Only on a cyclic basis may it wrap "
                    "round."
                )
            _check_inside(grid, expansion, axis, low, high, what, by_cells=True)
            if period is not None and low > high:
                if low - high > period:
                    raise _off_cycle(grid, fitted, axis, [low, high], what)
                high += period
            limits = (-np.inf, np.inf) if expansion.wraps(axis) else (fitted[0], fitted[-1])
            spans.append(Span(float(low), float(high), period, _slack(fitted), limits))
        return cls(tuple(spans), what)

    def within_one_cycle(self, grid: Grid, expansion: Expansion) -> Window:
        """Refuse a window that is valid only because the curves repeat, as in a wrong unit."""
        for axis, (span, fitted) in enumerate(zip(self.spans, expansion.axes, strict=True)):
            if span.period is None:
                continue
            cycle = span.period + span.slack
            if (
                span.high - span.low > cycle
                or span.high < fitted[0]
                or span.low > fitted[0] + cycle
            ):
                raise _off_cycle(grid, fitted, axis, [span.low, span.high], self.what)
        return self

    def points(self, grid: Grid) -> tuple[Array, tuple[int, ...]]:
        """The grid's points inside, as flat indices, and the shape that they form."""
        places = [span.places(axis) for span, axis in zip(self.spans, grid.axes, strict=True)]
        for axis, (span, inside) in enumerate(zip(self.spans, places, strict=True)):
            if not len(inside):
                values = span.unrolled(grid.axes[axis])[0]
                nearest = np.sort(values[np.argsort(np.abs(values - span.low))[:2]])
                raise ValueError(
                    f"{self.what} holds no grid point; the nearest are "
                    f"{' and '.join(grid.format(value, axis) for value in nearest)}. Check its "
                    "units, widen it, or use test(statistic='area')."
                )
        return np.ravel_multi_index(np.ix_(*places), grid.shape).ravel(), tuple(map(len, places))

    def trapezoid(self, grid: Grid) -> Array:
        """Weights (G,) that average curves which are known only at the grid's points."""
        pairs = zip(self.spans, grid.axes, strict=True)
        return reduce(np.kron, [span.trapezoid(axis) for span, axis in pairs])

    def quadrature(self, expansion: Expansion, is_costly: bool) -> tuple[tuple[Array, ...], Array]:
        """Nodes and weights of Gauss's rule, in pieces that end at the fitted points."""
        nodes: list[Array] = []
        weights: list[Array] = []
        k = max(basis.shape[1] for basis in expansion.matrices)
        count = _EVEN_PIECES[is_costly or len(self.spans) > 1]
        for span, axis in zip(self.spans, expansion.axes, strict=True):
            points = span.unrolled(axis)[0]
            points = points[(points > span.low) & (points < span.high)]
            fractions = (points[:: 1 + len(points) // (3 * k)] - span.low) / (span.high - span.low)
            edges = np.union1d(np.linspace(0, 1, count + 1).round(12), fractions.round(12))
            fractions = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
            nodes.append((span.low + fractions * (span.high - span.low)).clip(*span.limits))
            weights.append(np.diff(edges).repeat(2) / 2)
        return tuple(nodes), reduce(np.kron, weights)


def window_ends(window: Any, grid: Grid, what: str) -> tuple[Any, Any]:
    """The start and the stop of a pair. None is the whole grid."""
    if window is None:
        return None, None
    if isinstance(window, str | dict | set) or not hasattr(window, "__len__") or len(window) != 2:
        raise ValueError(
            f"{what} must be a pair (start, stop) within {_range(grid, grid.axes[0], 0)}; got "
            f"{window!r}."
        )
    start, stop = window
    return start, stop


def other_grid(grid: Grid, expansion: Expansion, given: Any) -> Grid:
    """The caller's positions, sorted, where the curves are defined."""
    if len(grid.axes) == 1 and np.asarray(given, object).ndim < 2:
        given = grid.to_numbers(given, "grid")
    elif len(grid.axes) == 2 and isinstance(given, tuple | list) and len(given) == 2:
        given = [
            np.atleast_1d(grid.to_numbers(values, "grid", axis))
            for axis, values in enumerate(given)
        ]
    axes = tuple(map(np.unique, positions(given)))
    if len(axes) != len(grid.axes):
        raise ValueError(f"grid has {len(axes)} directions, but the fit has {len(grid.axes)}.")
    for axis, values in enumerate(axes):
        _check_inside(grid, expansion, axis, values[0], values[-1], "grid")
    return grid.with_axes(axes)


def _corner(grid: Grid, given: Any, end: int, what: str) -> list[float]:
    if given is None:
        return [float(axis[end]) for axis in grid.axes]
    values = list(given) if np.ndim(given) else [given]
    if len(values) != len(grid.axes):
        raise ValueError(
            f"{what} needs start <= stop in each of {len(grid.axes)} directions; one end is "
            f"{given!r}."
        )
    corner = [float(grid.to_numbers(value, what, axis)) for axis, value in enumerate(values)]
    if not np.isfinite(corner).all():
        raise ValueError(
            f"{what} needs finite ends within {_range(grid, grid.axes[0], 0)}; got {given!r}."
        )
    return corner


def _is_whole_day(start: Any, stop: Any, axis: int) -> bool:
    """As from 00:00 to 24:00, which are one place on a grid that runs through midnight."""
    if start is None or stop is None:
        return False
    first, last = (
        time_units.read_position(end[axis] if np.ndim(end) else end, "The window")[0]
        for end in (start, stop)
    )
    return last - first == time_units.DAY


def _ends_the_last_bin(axis: Array, stop: float) -> bool:
    """As 24:00 does after 23:00: bins are often named by their starts."""
    return len(axis) > 1 and abs(stop - (2 * axis[-1] - axis[-2])) <= _slack(axis)


def _slack(axis: Array) -> float:
    """The rounding of positions that may have been held in single precision."""
    step = np.diff(axis).min(initial=np.inf)
    return float(max(1e-9 * np.ptp(axis), min(1e-6 * np.abs(axis).max(), step / 100)))


def _check_inside(
    grid: Grid,
    expansion: Expansion,
    axis: int,
    low: float,
    high: float,
    what: str,
    by_cells: bool = False,
) -> None:
    fitted = expansion.axes[axis]
    cells = np.diff(fitted)[[0, -1]] / 2 if by_cells and len(fitted) > 1 else np.zeros(2)
    before, after = cells + _slack(fitted)
    if not expansion.wraps(axis) and (low < fitted[0] - before or high > fitted[-1] + after):
        raise ValueError(
            f"{what} runs from {_range(grid, [low, high], axis)}, outside the "
            f"fitted grid's range, {_range(grid, fitted, axis)}. Curves are not extrapolated."
        )


def _off_cycle(grid: Grid, fitted: Array, axis: int, ends: list[float], what: str) -> ValueError:
    remedy = "To wrap round, give a start after the stop."
    if ends[0] > ends[1]:
        remedy = "If the cycle is longer than the grid, give the basis its period=."
    return ValueError(
        f"{what} runs from {_range(grid, ends, axis)}, beyond one cycle of the grid, which covers "
        f"{_range(grid, fitted, axis)}. {remedy}"
    )


def _range(grid: Grid, values: Array | list[float], axis: int) -> str:
    return f"{grid.format(values[0], axis)} to {grid.format(values[-1], axis)}"
