"""The chance that a smooth t process leaves a band anywhere, by the volume-of-tubes formula.

On a line it is Hunter's (1976) bound, which takes the grid step by step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._common import Array
from ..correlation.series import ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_STEPS = 60
_LEAST_TAIL = 1e-90  # SciPy cannot invert much less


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
    """A joint band that gives each point the same tail probability, on its `design_df`.

    Its critical value is the multiple of the error at the point that has most of those.
    """

    geometry: Geometry
    df: Array  # (m, G), of the steps between points
    point_df: Array  # (m, G), of the pointwise bands, which the joint band holds
    design_df: Array  # (m, G)

    @cached_property
    def _most_df(self) -> Array:
        return self.design_df.max(1, keepdims=True)

    def multiples(self, critical: Array) -> Array:
        """(m, G): the band's multiples of the standard error, at each `critical` value (m,)."""
        return same_tail(critical[:, None], self._most_df, self.design_df)

    def critical_at(self, sizes: Array) -> Array:
        """(m, G): the critical value at which the band reaches each absolute t."""
        return same_tail(sizes, self.design_df, self._most_df)

    def p_value(self, critical: Array) -> Array:
        """P(|t_s| > c_s somewhere) for the band's multiples c, by a bound close in the tail.

        It is the greatest P(|t_s| > c_s), plus the sum over the steps of 2 / pi times the integral
        of (1 + c_s^2 / (df_s cos^2 u))^(-df_s / 2), from u = 0 to half the step's angle. On a
        two-dimensional grid, with g = Gamma((df + 1) / 2) / Gamma(df / 2) / sqrt(df / 2), a point
        adds

            (edges / pi + 2 (2 pi)^-3/2 g c_s areas) (1 + c_s^2 / df_s)^(-df_s / 2).

        Neither may exceed Bonferroni's bound.
        """
        single, steps = self._chances(critical)
        return np.minimum(single + steps, self.df.shape[1] * single).clip(max=1)

    def one_sided_p_value(self, critical: Array) -> Array:
        """P(t_s > c_s somewhere), for a `critical` value of either sign. Half the steps go up."""
        single, steps = self._chances(np.abs(critical))
        above = np.where(critical > 0, single / 2, 1 - single / 2)
        return np.minimum(above + steps / 2, self.df.shape[1] * above).clip(max=1)

    def _chances(self, critical: Array) -> tuple[Array, Array]:
        """Of being outside the band at the likeliest point, and the sum over the steps."""
        df, angles, c = self.df, self.geometry.angles, np.minimum(self.multiples(critical), 1e100)

        def decay(c: Array) -> Array:
            return np.exp(-df / 2 * np.log1p(c**2 / df))

        # The chance of being inside the band at one point and outside at the next.
        steps = angles / np.pi * np.einsum("n,nmg->mg", _WEIGHTS / 2, decay(c * self._secants))
        if self.geometry.areas.any():
            past_peak = np.maximum(c, np.sqrt(df / np.maximum(df - 2, 0.1)))
            gamma_ratio = special.poch(df / 2, 0.5) / np.sqrt(df / 2)
            surface = 2 * (2 * np.pi) ** -1.5 * gamma_ratio * past_peak * decay(past_peak)
            steps += self.geometry.edges / np.pi * decay(c) + self.geometry.areas * surface
        single = 2 * _by_runs(special.stdtr, self.point_df, -c).max(1)
        return single, steps.sum(1)

    @cached_property
    def _secants(self) -> Array:
        return 1 / np.cos(np.multiply.outer((_NODES + 1) / 4, self.geometry.angles))

    def critical_value(self, alpha: float | Array) -> Array:
        """(m,): that of the joint band. It lies between the pointwise and Bonferroni's."""
        low, high = (
            self.critical_at(
                -_by_runs(special.stdtrit, self.point_df, np.reshape(tail / 2, (-1, 1)))
            ).max(1)
            for tail in (alpha, alpha / self.df.shape[1])
        )
        return solve_for_critical(self.p_value, alpha, low, high)


def same_tail(sizes: Array, df: Array, other_df: Array) -> Array:
    """(m, G): what is as far out in t on `other_df` as `sizes` are in t on `df`."""
    is_same = df == other_df
    if is_same.all():
        return sizes + np.zeros(is_same.shape)
    tails = _by_runs(special.stdtr, df, -sizes).clip(min=_LEAST_TAIL)
    return np.where(is_same, sizes, np.abs(_by_runs(special.stdtrit, other_df, tails)))


def _by_runs(function: Callable[[Array, Array], Array], df: Array, values: Array) -> Array:
    """`function` on (m, G), but once for each run of equal arguments, as t's functions are slow."""
    df, values = np.broadcast_arrays(df, values)
    is_new = np.ones(df.shape, bool)
    is_new[:, 1:] = (df[:, 1:] != df[:, :-1]) | (values[:, 1:] != values[:, :-1])
    return function(df[is_new], values[is_new])[np.cumsum(is_new).reshape(df.shape) - 1]


def solve_for_critical(
    p_value: Callable[[Array], Array], alpha: float | Array, low: Array, high: Array
) -> Array:
    """Where `p_value` falls to `alpha`, between `low` and `high`."""

    def excess(critical: Array) -> Array:
        return np.log(p_value(critical).clip(min=1e-300) / alpha)

    # Regula falsi with the Illinois rule. In logarithms the tail is nearly a straight line.
    ends, last = np.log([low, high]), -np.ones(len(low))
    at_ends = np.array([excess(low).clip(min=0), excess(high).clip(max=0)])
    best, each = ends[1], np.arange(len(low))
    for _ in range(_MOST_STEPS):
        best = ends[1] - (ends[1] - ends[0]) * ratio(-at_ends[1], at_ends[0] - at_ends[1])
        found = excess(np.exp(best))
        if (np.minimum(np.abs(found), ends[1] - ends[0]) < 1e-10).all() or not at_ends.any():
            break
        side = (found < 0).astype(int)
        at_ends[1 - side, each] /= 1 + (side == last)
        ends[side, each], at_ends[side, each], last = best, found, side
    return np.exp(best)


def t_quantile(df: Array, alpha: float | Array) -> Array:
    """The two-sided critical value."""
    return -special.stdtrit(df, alpha / 2)


def _triangles(a: Array, b: Array, c: Array) -> Array:
    """Their areas, by Heron's formula."""
    half = (a + b + c) / 2
    return np.sqrt((half * (half - a) * (half - b) * (half - c)).clip(min=0))
