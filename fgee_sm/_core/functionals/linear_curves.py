"""Curves that are linear in the coefficients: their values, variances and critical values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._common import Array
from ..bases.expansion import Expansion
from ..correlation.series import ratio
from ..execution.design_columns import Covariates
from ..inference.degrees import PointDegrees
from ..inference.fitted import Fitted
from ..inference.resampling import LastStep, bootstrap_errors, normal_errors, t_errors, wild_errors
from ..inference.saved_bands import EarlierTube
from ..inference.tube import Geometry, Tube, t_quantile

_SMALLEST_WILD_DF = 2
_ROUNDING = 1e-16
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Functionals:
    """m curves, each sum_r weight_r(s) B_r(s) theta_r, at G points."""

    fitted: Fitted
    expansion: Expansion
    weights: Covariates  # (m, q)
    bases: list[Array]  # for each design column, (G, k)
    shape: tuple[int, ...]
    places: Array  # (G,), the fitted point nearest to each

    @classmethod
    def of_coefficients(cls, fitted: Fitted, expansion: Expansion) -> Functionals:
        weights, shape = Covariates(np.eye(expansion.n_columns)), tuple(map(len, expansion.axes))
        return cls(
            fitted, expansion, weights, expansion.matrices, shape, np.arange(expansion.n_points)
        )

    def columns(self, theta: Array, columns: Array | range) -> Array:
        """(..., columns, G) from (..., p)."""
        parts = [theta[..., self.expansion.slices[r]] @ self.bases[r].T for r in columns]
        return np.stack(parts, axis=-2)

    @cached_property
    def estimate(self) -> Array:
        """(m, G), and NaN where no curve has its covariates' history."""
        values = self.weights.predictor(self.columns(self.fitted.theta, range(len(self.bases))))
        unreached = self.fitted.cautions.unreached
        return np.where(self.rests_on(unreached), np.nan, values) if unreached else values

    def rests_on(self, points: Sequence[int] | Array) -> Array:
        """(m, G): where a curve is what was fitted at one of these `points`. No constant is."""
        varies = ~self.expansion.is_flat
        return self.involves[:, varies].any(1, keepdims=True) & np.isin(self.places, points)

    @cached_property
    def involves(self) -> Array:
        """(m, q): whether a curve depends on a design column."""
        involved = np.nan_to_num(self.weights.scalars) != 0
        for column, values in self.weights.varying.items():
            involved[:, column] = np.nan_to_num(values).any(1)
        return involved

    def _covariance(self, matrix: Array, first: Array, second: Array) -> Array:
        """(m, P) between the points `first` and `second`, from the coefficients' (p, p).

        It is the sum over columns r and t of weight_r weight_t B_r matrix_rt B_t'.
        """
        expansion, varying = self.expansion, self.weights.varying
        total, scalars = np.zeros((len(self.involves), len(first))), self.weights.scalars
        if varying:
            scalars = np.where(np.isin(range(scalars.shape[1]), list(varying)), 0, scalars)
        alike = [(c, expansion.places(c), self.bases[c[0]][second]) for c in self._sharing_a_basis]
        for column in np.flatnonzero(self.involves.any(0)).tolist():
            rows = np.flatnonzero(self.involves[:, column])
            is_met, left = self.involves[rows].sum(0) > 0, self.bases[column][first]
            entries = np.zeros((len(is_met), len(first)))
            for columns, coefficients, right in alike:
                places = coefficients[is_met[columns]]
                half = left @ matrix[expansion.slices[column], places.ravel()]
                entries[np.compress(is_met[columns], columns)] = np.einsum(
                    "ptk,pk->tp", half.reshape(len(first), *places.shape), right
                )
            inner = scalars[rows] @ entries
            for other in (candidate for candidate in varying if is_met[candidate]):
                inner += self._weight(other, rows, second) * entries[other]
            total[rows] += self._weight(column, rows, first) * inner
        return total

    @cached_property
    def _sharing_a_basis(self) -> list[list[int]]:
        """The design columns, in sets. Between the fitted points a column may have its own."""
        sets: dict[int, list[int]] = {}
        for column, basis in enumerate(self.bases):
            sets.setdefault(id(basis), []).append(column)
        return list(sets.values())

    def _weight(self, column: int, rows: Array, points: Array) -> Array:
        values = self.weights.column(column)
        return values[rows] if values.shape[1] == 1 else values[rows[:, None], points]

    def variances(self, matrix: Array) -> Array:
        points = np.arange(len(self.bases[0]))
        return self._covariance(matrix, points, points).clip(min=0)

    @cached_property
    def _rounding(self) -> Array:
        """(q,): the variance of each curve's rounding errors, which must not look significant
        where the data do not vary."""
        variances, squares = np.diag(self.fitted.covariance.matrix), self.fitted.theta**2
        sizes = (
            np.clip(squares[part].max(), variances[part].min(), variances[part].max())
            for part in self.expansion.slices
        )
        return _ROUNDING * np.fromiter(sizes, float)

    @cached_property
    def se(self) -> Array:
        rounding = np.zeros((1, 1))
        for column in np.flatnonzero(self.involves.any(0)).tolist():
            size = self._rounding[column] * (self.bases[column] ** 2).sum(1)
            rounding = rounding + size * self.weights.column(column) ** 2
        se = np.sqrt(np.maximum(self.variances(self.fitted.covariance.matrix), rounding))
        return np.where(np.isnan(self.estimate), np.nan, se)

    def restricted(self, points: Array, shape: tuple[int, ...]) -> Functionals:
        """The same curves at some of their points, which form a grid of `shape`."""
        whole = self.weights
        offset = whole.offset
        if offset is not None and offset.shape[1] > 1:
            offset = offset[:, points]
        weights = Covariates(
            whole.scalars, {r: v[:, points] for r, v in whole.varying.items()}, offset
        )
        cut = {id(self.bases[c[0]]): self.bases[c[0]][points] for c in self._sharing_a_basis}
        bases = [cut[id(basis)] for basis in self.bases]
        return replace(self, weights=weights, bases=bases, shape=shape, places=self.places[points])

    def gradient_of_sum(self, factors: Array) -> Array:
        """(m, p), of each curve's sum over its points, with `factors` (G,) or (m, G)."""
        parts = []
        for column, basis in enumerate(self.bases):
            weight = self.weights.column(column)
            parts.append(
                weight * (factors @ basis) if weight.shape[1] == 1 else (weight * factors) @ basis
            )
        return np.hstack(parts)

    def se_of(self, gradient: Array) -> Array:
        """(m,), with the same floor against rounding as `se`."""
        matrix, expansion = self.fitted.covariance.matrix, self.expansion
        rounding = gradient**2 @ self._rounding[expansion.coefficient_columns]
        return np.sqrt(np.maximum(((gradient @ matrix) * gradient).sum(1), rounding).clip(min=0))

    @cached_property
    def _degrees(self) -> PointDegrees | None:
        degrees = self.fitted.covariance.degrees
        return None if degrees is None else degrees.of(self.weights, self.places)

    @cached_property
    def df(self) -> Array:
        """(m, G)"""
        covariance = self.fitted.covariance
        if self._degrees is not None:
            return self._degrees.of()
        earlier = covariance.earlier
        df = None if earlier is None else earlier.df(self.weights, len(self.places))
        if df is None:  # then as poorly determined as the worst of its curves
            df = np.where(self.involves, covariance.df, covariance.df.max()).min(1)
        return np.repeat(df[:, None], len(self.places), axis=1)

    def df_of_sum(self, factors: Array) -> Array:
        """(m,): as if the variances at the points erred alike, which understates it."""
        if (self.df == self.df[:, :1]).all():
            return self.df[:, 0]
        parts = np.nan_to_num(np.abs(factors) * self.se) + 1e-300
        return parts.sum(1) / (parts / self.df).sum(1)

    @cached_property
    def tube(self) -> Tube | EarlierTube:
        covariance = self.fitted.covariance

        is_known = ~np.isnan(self.estimate)
        is_later = np.cumsum(is_known, axis=1) > 1

        def correlation(first: Array, second: Array) -> Array:
            # No step is taken to an unknown point. One from it starts afresh.
            starts_afresh = is_known[:, second] & is_later[:, second] & ~is_known[:, first]
            scale = self.se[:, first] * self.se[:, second]
            covariances = self._covariance(covariance.matrix, first, second)
            return np.divide(covariances, scale, out=1.0 - starts_afresh, where=scale > 0)

        def where_known(df: Array) -> Array:
            return np.where(is_known, df, df.max(1, where=is_known, initial=1, keepdims=True))

        geometry = Geometry.of(correlation, self.shape)
        if covariance.earlier is not None:
            return covariance.earlier.tube(geometry, self.df)
        df = design_df = self.df
        if self._degrees is not None and covariance.degrees and covariance.bias is not None:
            fixed = ratio(self.variances(covariance.bias), self.se**2)
            df, design_df = self._degrees.of((1 - fixed).clip(min=1e-3)), self._degrees.by_design
            if covariance.degrees.has_one_multiple:
                design_df = np.ones(df.shape)
        return Tube(geometry, *map(where_known, (df, self.df, design_df)))

    def largest(self) -> tuple[Array, Array, Array]:
        """(m,) each: the absolute t that is furthest out for its df, those df, and its p-value."""
        sizes, each = self.standardised(self.estimate), np.arange(len(self.involves))
        criticals = self.tube.critical_at(sizes)
        point = np.where(criticals == criticals.max(1, keepdims=True), sizes, -1).argmax(1)
        unknown = np.where(np.isnan(self.estimate).all(1), np.nan, 0)
        found = sizes[each, point], self.df[each, point], self.tube.p_value(criticals.max(1))
        return found[0] + unknown, found[1], found[2] + unknown

    def furthest(self, side: int) -> tuple[Array, Array, Array]:
        """As `largest`, for the t with its sign that is furthest up (`side` 1) or down (-1)."""
        if not isinstance(self.tube, Tube):
            raise ValueError(
                "A one-sided 'max' test needs a newer fit than this file's. Fit again."
            )
        sizes, each = self.standardised(self.estimate), np.arange(len(self.involves))
        signs = np.sign(self.estimate)
        criticals = np.nan_to_num(side * signs * self.tube.critical_at(sizes), nan=-1e100)
        point = criticals.argmax(1)
        t = (signs * sizes)[each, point]
        return t, self.df[each, point], self.tube.one_sided_p_value(criticals.max(1)) + 0 * t

    def standardised(self, values: Array, curve: int | slice = slice(None)) -> Array:
        se = self.se[curve]
        return np.divide(np.abs(values), se, out=np.zeros(values.shape), where=se > 0)

    def errors(self, draws: Array, curve: int) -> Array:
        """One curve's errors (draws, G) from those of the coefficients."""
        total = np.zeros((len(draws), len(self.bases[0])))
        for column in np.flatnonzero(self.involves[curve]).tolist():
            total += (
                self.columns(draws, np.array([column]))[:, 0] * self.weights.column(column)[curve]
            )
        return total

    def critical_values(
        self, alpha: float, method: str, together: bool, n_draws: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The pointwise and the joint multiples of `se`, each (m, G) or (m, 1)."""
        m = len(self.involves)
        if method == "auto":
            return t_quantile(self.df, alpha), self.joint_multiples(alpha / (m if together else 1))
        draws = DRAWS[method](self.fitted, self.expansion, n_draws, rng)
        pointwise, largest = np.full(m, -special.ndtri(alpha / 2)), np.empty((m, n_draws))
        step = max(1, _VALUES_AT_ONCE // len(self.places))
        for curve in range(m):
            is_used, tail = (self.se[curve] > 0) & (method != "parametric"), np.zeros(0)
            # The quantile needs only the sizes from this rank up, so they are never all held.
            rank = (1 - alpha) * (n_draws * is_used.sum() - 1)
            n_kept = n_draws * is_used.sum() - int(rank)
            for first in range(0, n_draws, step):
                sizes = self.standardised(self.errors(draws[first : first + step], curve), curve)
                largest[curve, first : first + step] = sizes.max(1)
                tail = np.concatenate([tail, sizes[:, is_used].ravel()])
                tail = np.partition(tail, -n_kept)[-n_kept:] if len(tail) > n_kept else tail
            if is_used.any():
                pointwise[curve] = np.interp(rank % 1, [0, 1], np.resize(np.sort(tail)[:2], 2))
        joint = np.quantile(
            largest.max(0, keepdims=True) if together else largest, 1 - alpha, axis=1
        )
        factor = self._edf_factor(alpha) if method == "wild" else 1.0
        return (factor * pointwise)[:, None], (factor * np.maximum(joint, pointwise))[:, None]

    def joint_multiples(self, alpha: Any) -> Array:
        """(m, G), of the default joint bands, with one `alpha` or one for each curve."""
        return self.tube.multiples(self.tube.critical_value(alpha))

    def _edf_factor(self, alpha: float) -> Array:
        edf = (self.involves * self.fitted.smoothing.edf).max(1)
        df = np.maximum(np.count_nonzero(_last_step(self.fitted).sizes) - edf, _SMALLEST_WILD_DF)
        return t_quantile(df, alpha) / -special.ndtri(alpha / 2)


def _last_step(fitted: Fitted) -> LastStep:
    if fitted.last_step is None:
        raise ValueError(
            "Resampling needs each cluster's score, which remove_data() discarded. Use "
            "method='auto' or 'parametric', or fit again."
        )
    return fitted.last_step


def _t_draws(fitted: Fitted, expansion: Expansion, n_draws: int, rng: np.random.Generator) -> Array:
    df = fitted.covariance.df[expansion.coefficient_columns]
    return t_errors(fitted.covariance.matrix, df, n_draws, rng)


DRAWS: dict[str, Callable[[Fitted, Expansion, int, np.random.Generator], Array]] = {
    "auto": _t_draws,
    "wild": lambda fitted, _, n, rng: wild_errors(_last_step(fitted), n, rng),
    "parametric": lambda fitted, _, n, rng: normal_errors(fitted.covariance.matrix, n, rng),
    "bootstrap": lambda fitted, _, n, rng: bootstrap_errors(_last_step(fitted), n, rng),
}
