"""Factors that are not functions of distance: unstructured, fixed and nested."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array
from .between import LARGEST_LINK
from .definite import correlation_root, shrinkage_to_definite
from .factor import AT_BOUND, NO_PAIRS, REPAIRED, Estimate, Factor, check_correlation
from .series import Axis, Series, ratio

MOST_UNSTRUCTURED = 300


class _BySlot(Factor):
    @property
    def _coordinates(self) -> str:
        return "slot"

    def _matrix(self, params: Any, places: Array) -> Array:
        slots = places.astype(int)
        return params[slots[:, None], slots]

    def _describe(self, params: Any) -> str:
        pairs = params[np.triu_indices(len(params), 1)]
        return f"rho = {pairs.min():.3f} to {pairs.max():.3f}" if len(pairs) else ""


@dataclass(frozen=True)
class Unstructured(_BySlot):
    @property
    def _name(self) -> str:
        return "unstructured"

    def _check_size(self, axis: Axis, length: float) -> None:
        if axis.n_slots > MOST_UNSTRUCTURED:
            raise ValueError(
                f"Unstructured would need a correlation for each pair of {axis.n_slots:,} distinct "
                f"{axis.name} positions, and the limit is {MOST_UNSTRUCTURED}. Use 'ar1' or 'fpca'."
            )

    def _moments(self, series: Series, axis: Axis) -> Array:
        slots = series.positions.astype(int)
        alike = (slots == slots[0]).all()
        keys = (slots[:, :, None] * axis.n_slots + slots[:, None, :])[: 1 if alike else None]
        totals = []
        for values in (series.values, series.presence):
            rows = values.transpose(0, 2, 1).reshape(len(keys), -1, values.shape[1])
            products = rows.transpose(0, 2, 1) @ rows
            totals.append(np.bincount(keys.ravel(), products.ravel(), axis.n_slots**2))
        return np.reshape(totals, (2, axis.n_slots, axis.n_slots))

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        covariance = ratio(*totals)
        spread = np.sqrt(np.diag(covariance))
        matrix = ratio(covariance, np.outer(spread, spread))
        np.fill_diagonal(matrix, 1)
        factor = shrinkage_to_definite(np.linalg.eigvalsh(matrix)[0])
        matrix *= factor
        np.fill_diagonal(matrix, 1)
        remark = REPAIRED if factor < 1 else ""
        return Estimate(matrix, remark if np.triu(totals[1], 1).any() else NO_PAIRS)


@dataclass(frozen=True, eq=False)
class FixedCorrelation(_BySlot):
    """A correlation matrix that you give.

    Parameters
    ----------
    matrix : array_like, shape (m, m)
        Positive definite, with a row for each grid point, or for each distinct time in order.
    """

    matrix: ArrayLike

    def __post_init__(self) -> None:
        matrix = np.atleast_2d(np.array(self.matrix, float))
        check_correlation(matrix, len(matrix), "The matrix of FixedCorrelation")
        correlation_root(matrix)
        object.__setattr__(self, "matrix", matrix)

    @property
    def _name(self) -> str:
        return "fixed"

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        matrix = np.array(self.matrix)
        if len(matrix) != axis.n_slots:
            raise ValueError(
                f"FixedCorrelation has {len(matrix)} rows, but there are {axis.n_slots} distinct "
                f"{axis.name} positions."
            )
        return Estimate(matrix)


@dataclass(frozen=True)
class Nested(Factor):
    """Shares of the variance: the cluster's, then those of the nested levels, outermost first."""

    shares: tuple[float, ...] | None = None

    _is_serial = False

    @property
    def _coordinates(self) -> str:
        return "nesting"

    @property
    def _name(self) -> str:
        return "nested"

    def _moments(self, series: Series, axis: Axis) -> Array:
        c, m, r = series.values.shape
        values, presence = series.values.reshape(c * m, r), series.presence.reshape(c * m, r)
        codes = series.positions.reshape(c * m, -1)
        totals = []
        for level in (np.repeat(np.arange(c), m), *codes.T):
            order = np.argsort(level, kind="stable")
            firsts = np.unique(level[order], return_index=True)[1]
            sums = (np.add.reduceat(part[order], firsts) for part in (values, presence))
            totals.append([np.vdot(part, part) for part in sums])
        totals.append([np.vdot(values, values), presence.sum()])
        return np.array(totals)

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        if self.shares is not None:
            if len(self.shares) != len(totals) - 1:
                raise ValueError(f"Nested needs {len(totals) - 1} dep_params; got {self.shares}.")
            return Estimate(np.array(self.shares))
        # Differences leave the pairs that share a level but not the next one in.
        products, pairs = (totals[:-1] - totals[1:]).T
        correlations = ratio(products * totals[-1, 1], pairs * totals[-1, 0])
        ordered = np.maximum.accumulate(correlations.clip(0, LARGEST_LINK))
        remark = AT_BOUND if (ordered != correlations)[pairs > 0].any() else ""
        return Estimate(np.diff(ordered, prepend=0), remark if pairs.any() else NO_PAIRS)

    def _describe(self, params: Any) -> str:
        return "shares = " + super()._describe(params)

    def _matrix(self, params: Any, places: Array) -> Array:
        matrix = np.full((len(places), len(places)), float(params[0]))
        for share, codes in zip(params[1:], places.T, strict=True):
            matrix += share * (codes[:, None] == codes)
        np.fill_diagonal(matrix, 1)
        return matrix
