"""The chance that a smooth t process leaves a band anywhere, by the volume-of-tubes formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._common import Array
from .._covariance.series import ratio

_CLUMPING = 2.0  # 1 would be for Poisson crossings, but a peak's come in runs
_NODES = 16


@dataclass(frozen=True)
class Tube:
    """The size of m standardised processes, measured by how fast they decorrelate."""

    length: Array  # (m,); half the perimeter, on a two-dimensional grid
    step: Array  # (m,), the typical angle between neighbours on a line; else zero
    area: Array  # (m,)
    df: Array  # (m,)
    n_points: int
    is_pooled: bool = False  # whether the standard errors are averaged over nearby points

    @classmethod
    def of(
        cls, correlation: Callable[[Array, Array], Array], shape: tuple[int, ...], df: Array
    ) -> Tube:
        """`correlation` gives (m, P) for P pairs of flat grid indices."""

        def arcs(first: Array, second: Array) -> Array:
            values = correlation(first.ravel(), second.ravel())
            return np.arccos(values.clip(-1, 1)).reshape(len(df), *first.shape)

        points = np.arange(np.prod(shape)).reshape([size for size in shape if size > 1] or [1])
        if points.ndim == 1:
            angles = arcs(points[:-1], points[1:])
            step = np.sqrt(ratio((angles**3).sum(1), angles.sum(1)))
            return cls(angles.sum(1), step, np.zeros(len(df)), df, points.size)
        down, across = arcs(points[:-1], points[1:]), arcs(points[:, :-1], points[:, 1:])
        diagonal = arcs(points[1:, :-1], points[:-1, 1:])
        area = _triangles(down[:, :, :-1], across[:, :-1], diagonal)
        area += _triangles(down[:, :, 1:], across[:, 1:], diagonal)
        perimeter = down[:, :, [0, -1]].sum((1, 2)) + across[:, [0, -1]].sum((1, 2))
        return cls(perimeter / 2, np.zeros(len(df)), area, df, points.size)

    def p_value(self, largest: Array) -> Array:
        """P(max |t| > largest), by an approximation that is close in the tail and errs upwards."""
        df = self.df
        single = 2 * special.stdtr(df, -largest)

        def decay(level: Array) -> Array:
            # The power is df if the standard error errs alike all along the curve, as a pooled one
            # nearly does, and df - 1 if it wanders as the curve does.
            return np.exp(-(df - 0.5 * (not self.is_pooled)) / 2 * np.log1p(level**2 / df))

        past_peak = np.maximum(largest, np.sqrt(df / np.maximum(df - 2, 0.1)))
        gamma_ratio = special.poch(df / 2, 0.5) / np.sqrt(df / 2)
        surface = 2 * (2 * np.pi) ** -1.5 * gamma_ratio * past_peak * decay(past_peak)
        # Excursions between two grid points are not seen.
        crossings = self.length / np.pi * decay(largest / np.cos(self.step / np.sqrt(12)))
        if self.is_pooled:
            crossings = crossings * self._misses_per_crossing(largest)
        bound = single + crossings + self.area * surface
        return np.minimum(bound, self.n_points * single).clip(max=1)

    @cached_property
    def _chi_squares(self) -> Array:
        """Evenly spread quantiles, (_NODES, m)."""
        return special.chdtri(self.df, (np.arange(_NODES)[:, None] + 0.5) / _NODES)

    def _misses_per_crossing(self, largest: Array) -> Array:
        """Too small a standard error gives several crossings at once, which are one miss."""
        share = np.minimum(largest, 1e100) ** 2
        levels = self._chi_squares * share / (self.df + share)  # squared, given a crossing
        expected = _CLUMPING * self.length / np.pi * np.exp(-levels / 2)
        return special.exprel(-expected).mean(0)

    def critical_value(self, alpha: float) -> Array:
        low, high = (t_quantile(self.df, level) for level in (alpha, alpha / self.n_points))
        for _ in range(40):
            middle = np.sqrt(low * high)
            beyond = self.p_value(middle) > alpha
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return high


def t_quantile(df: Array, alpha: float) -> Array:
    """The two-sided critical value."""
    return -special.stdtrit(df, alpha / 2)


def _triangles(a: Array, b: Array, c: Array) -> Array:
    half = (a + b + c) / 2
    return np.sqrt((half * (half - a) * (half - b) * (half - c)).clip(min=0)).sum((1, 2))
