"""The chance that a smooth t process leaves a band anywhere, by the volume-of-tubes formula.

On a line it is Hunter's (1976) bound, which takes the grid step by step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._common import Array
from .._correlation.series import ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_STEPS = 60


@dataclass(frozen=True)
class Geometry:
    """The size of m standardised processes, measured by how fast they decorrelate.

    Each part is (m, G), and is counted at one of the points that it touches.
    """

    angles: Array  # on a line, to the point before
    edges: Array  # on a two-dimensional grid, half of its perimeter
    areas: Array

    @classmethod
    def of(cls, correlation: Callable[[Array, Array], Array], shape: tuple[int, ...]) -> Geometry:
        """`correlation` gives (m, P) for P pairs of flat grid indices."""

        def arcs(first: Array, second: Array) -> Array:
            values = correlation(first.ravel(), second.ravel())
            return np.arccos(values.clip(-1, 1)).reshape(len(values), *first.shape)

        points = np.arange(np.prod(shape)).reshape([size for size in shape if size > 1] or [1])
        down = arcs(points[:-1], points[1:])
        angles, edges, areas = np.zeros((3, len(down), *points.shape))
        if points.ndim == 1:
            angles[:, 1:] = down
            return cls(angles, edges, areas)
        across, diagonal = (
            arcs(points[:, :-1], points[:, 1:]),
            arcs(points[1:, :-1], points[:-1, 1:]),
        )
        areas[:, 1:, 1:] = _triangles(down[:, :, :-1], across[:, :-1], diagonal)
        areas[:, 1:, 1:] += _triangles(down[:, :, 1:], across[:, 1:], diagonal)
        edges[:, 1:, [0, -1]] = down[:, :, [0, -1]] / 2
        edges[:, [0, -1], 1:] += across[:, [0, -1]] / 2
        return cls(*(part.reshape(len(down), -1) for part in (angles, edges, areas)))


@dataclass(frozen=True)
class Tube:
    geometry: Geometry
    df: Array  # (m, G)
    least_df: Array  # (m,), of the pointwise bands, which the joint band holds

    def p_value(self, largest: Array) -> Array:
        """P(max |t| > largest), by a bound that is close in the tail."""
        df, level, angles = self.df, np.minimum(largest, 1e100)[:, None], self.geometry.angles

        def decay(level: Array) -> Array:
            return np.exp(-df / 2 * np.log1p(level**2 / df))

        # The chance of being inside the band at one point and outside at the next.
        steps = angles / np.pi * np.tensordot(_WEIGHTS / 2, decay(level * self._secants), 1)
        if self.geometry.areas.any():
            past_peak = np.maximum(level, np.sqrt(df / np.maximum(df - 2, 0.1)))
            gamma_ratio = special.poch(df / 2, 0.5) / np.sqrt(df / 2)
            surface = 2 * (2 * np.pi) ** -1.5 * gamma_ratio * past_peak * decay(past_peak)
            steps += self.geometry.edges / np.pi * decay(level) + self.geometry.areas * surface
        single = 2 * special.stdtr(self.least_df, -largest)
        return np.minimum(single + steps.sum(1), df.shape[1] * single).clip(max=1)

    @cached_property
    def _secants(self) -> Array:
        return 1 / np.cos(np.multiply.outer((_NODES + 1) / 4, self.geometry.angles))

    def critical_value(self, alpha: float) -> Array:
        return level_at(self.p_value, alpha, self.least_df, self.df.shape[1])


def level_at(p_value: Callable[[Array], Array], alpha: float, df: Array, n_points: int) -> Array:
    """Where `p_value` falls to `alpha`, between the pointwise quantile and Bonferroni's."""
    low, high = (t_quantile(df, own) for own in (alpha, alpha / n_points))

    def excess(level: Array) -> Array:
        return np.log(p_value(level).clip(min=1e-300) / alpha)

    # Regula falsi with the Illinois rule. In logarithms the tail is nearly a straight line.
    ends = np.log([low, high])
    at_ends, last = np.array([excess(low).clip(min=0), excess(high).clip(max=0)]), -np.ones(len(df))
    best, each = ends[1], np.arange(len(df))
    for _ in range(_MOST_STEPS):
        best = ends[1] - (ends[1] - ends[0]) * ratio(-at_ends[1], at_ends[0] - at_ends[1])
        found = excess(np.exp(best))
        if (np.minimum(np.abs(found), ends[1] - ends[0]) < 1e-12).all() or not at_ends.any():
            break
        side = (found < 0).astype(int)
        at_ends[1 - side, each] /= 1 + (side == last)
        ends[side, each], at_ends[side, each], last = best, found, side
    return np.exp(best)


def t_quantile(df: Array, alpha: float | Array) -> Array:
    """The two-sided critical value."""
    return -special.stdtrit(df, alpha / 2)


def _triangles(a: Array, b: Array, c: Array) -> Array:
    half = (a + b + c) / 2
    return np.sqrt((half * (half - a) * (half - b) * (half - c)).clip(min=0))
