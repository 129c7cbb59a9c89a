"""The default bands of formats 1 and 2. Saved results keep them; no new fit comes here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._common import Array
from ..correlation.series import ratio
from ..equations.unit_information import UnitInformation
from ..execution.design_columns import Covariates
from .leverage import WHOLE, Leverage
from .satterthwaite import BellMcCaffrey, Count
from .stretches import WHOLE_GRID
from .tube import Geometry, solve_for_critical, t_quantile

_CLUMPING = 2.0
_NODES = 16
_DF_POINTS = 9
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Earlier:
    is_pooled: bool  # whether the standard errors were averaged over nearby grid points
    degrees: EarlierDegrees | None

    def df(self, rows: Covariates, n_points: int) -> Array | None:
        """(m,), unless a combination is to take its worst curve's."""
        if self.degrees is None:
            return None
        weights = np.nan_to_num(rows.scalars)
        if not rows.varying:
            return self.degrees.of(weights)
        noise = []
        for point in np.unique(np.linspace(0, n_points - 1, _DF_POINTS).astype(int)):
            for column, values in rows.varying.items():
                weights[:, column] = np.nan_to_num(values[:, point])
            noise.append(1 / self.degrees.of(weights))
        return 1 / np.mean(noise, axis=0)

    def tube(self, geometry: Geometry, df: Array) -> EarlierTube:
        angles = geometry.angles
        step = np.sqrt(ratio((angles**3).sum(1), angles.sum(1)))
        length = angles.sum(1) + geometry.edges.sum(1)
        area = geometry.areas.sum(1)
        return EarlierTube(length, step, area, df[:, 0], df.shape[1], self.is_pooled)


@dataclass(frozen=True)
class EarlierDegrees:
    """Format 2's degrees of freedom, for any combination of the curves."""

    whiten: Array  # (q, q), from a combination's weights to those on orthonormal columns
    information: Array  # (K, q, q), of the most influential units; none once they are in `form`
    n_others: int  # taken as equal
    most: int  # the units less the strata
    variances: Array  # (q,), of the orthonormal columns' curves, up to a factor
    noise: Array  # (q,), the share of the noise in those that is left after borrowing
    form: Count | None = None

    def without_units(self) -> EarlierDegrees:
        if not len(self.information):
            return self
        identity = np.eye(len(self.whiten))[None]
        leverage = Leverage(
            identity, identity, UnitInformation.of_matrices(self.information[:, None])
        )
        leverage = replace(leverage, others=leverage.rest)
        count = BellMcCaffrey(WHOLE_GRID, leverage, self.n_others, counts_alone=False)
        form = count.summed_if_cheap()
        return replace(self, information=np.zeros((0, *self.whiten.shape)), form=form)

    @cached_property
    def _inflation(self) -> Array:
        """(I - M_i)^-1/2"""
        values, vectors = np.linalg.eigh(self.information)
        factors = np.where(values < WHOLE, (1 - values.clip(max=WHOLE)) ** -0.5, 0)
        return (vectors * factors[:, None]) @ vectors.transpose(0, 2, 1)

    def of(self, weights: Array) -> Array:
        """(m,), for combinations (m, q): the units' df over the weighted mean of `noise`."""
        contrasts = weights @ self.whiten.T
        parts = contrasts**2 * self.variances
        return self._of_units(contrasts) / ratio(parts @ self.noise, parts.sum(1), 1.0)

    def _of_units(self, contrasts: Array) -> Array:
        """Those of the units' own variance, for combinations (m, q) of the orthonormal columns."""
        if self.form is not None:
            df = self.form.of(Covariates(contrasts), WHOLE_GRID)[:, 0]
            df = np.where(np.isinf(df) & contrasts.any(1), 1, df)  # no residual is left
            return df.clip(1, self.most)
        n_parts = 1 + len(contrasts) * self.information.size // _VALUES_AT_ONCE
        parts = np.array_split(contrasts, min(n_parts, len(contrasts)))
        return np.concatenate([self._satterthwaite(part) for part in parts]).clip(1, self.most)

    def _satterthwaite(self, contrasts: Array) -> Array:
        """tr(V)^2 / tr(V V), as in `BellMcCaffrey`."""
        # The units' influences have the covariance V = diag(diagonal) - p p'.
        inflated = self._inflation @ contrasts.T
        p = self.information @ inflated
        diagonal, lost = (inflated * p).sum(1), (p**2).sum(1)
        gram = p.transpose(2, 1, 0) @ p.transpose(2, 0, 1)
        rest = np.eye(len(self.whiten)) - self.information.sum(0)
        others = ((contrasts @ rest) * contrasts).sum(1) * (self.n_others > 0)
        squares = (diagonal * (diagonal - 2 * lost)).sum(0) + (gram**2).sum((1, 2))
        squares += others**2 / max(self.n_others, 1)
        df = ratio(((diagonal - lost).sum(0) + others) ** 2, squares, 1.0)
        return np.where(contrasts.any(1), df, self.most)


@dataclass(frozen=True)
class EarlierTube:
    length: Array  # (m,); half the perimeter, on a two-dimensional grid
    step: Array  # (m,), the typical angle between neighbours on a line; else zero
    area: Array  # (m,)
    df: Array  # (m,)
    n_points: int
    is_pooled: bool

    def p_value(self, largest: Array) -> Array:
        """P(max |t| > c), by an approximation that is close in the tail and errs upwards.

        It is P(|t| > c) + length / pi (1 + c^2 / df)^(-df / 2) + the area's term of `Tube.p_value`,
        with the three changes that the comments explain.
        """
        df = self.df
        single = 2 * special.stdtr(df, -largest)

        def decay(critical: Array) -> Array:
            # The power is df if the standard error errs alike all along the curve, as a pooled one
            # nearly does, and df - 1 if it wanders as the curve does.
            return np.exp(-(df - 0.5 * (not self.is_pooled)) / 2 * np.log1p(critical**2 / df))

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
        squares = self._chi_squares * share / (self.df + share)  # given a crossing
        expected = _CLUMPING * self.length / np.pi * np.exp(-squares / 2)
        return special.exprel(-expected).mean(0)

    def critical_value(self, alpha: float) -> Array:
        low, high = (t_quantile(self.df, tail) for tail in (alpha, alpha / self.n_points))
        return solve_for_critical(self.p_value, alpha, low, high)

    def multiples(self, critical: Array) -> Array:
        return critical[:, None]

    def critical_at(self, sizes: Array) -> Array:
        return sizes
