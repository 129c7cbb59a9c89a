"""Inverse correlations along the grid, and the information that they give.

A correlation (`Along`) yields a `Precision` for the rows of a batch. Where points are missing,
that is the inverse over each curve's observed points, with the correlations damped where the
whitening between curves has a low fidelity: differences that the gaps alone create must not be
mistaken for precise information.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from ..._common import Array
from .between import chain_inverse_in_place, chain_links
from .definite import LARGEST_DENSE, correlation_root
from .precision import Banded, Bridged, CurveByCurve, Dense, LowRank, Precision, Punctured
from .series import jumps

_MOST_BANDS = 8
_NEARLY_EXACT = 0.99  # a fidelity that is not worth a correction
_TABULATED_POINTS = 2000
_DENSE_IS_FASTER_BELOW = 12  # grid points to each component


@dataclass(frozen=True)
class Gaps:
    observed: Array  # (rows, L)
    fidelity: Array | None  # (rows, L)
    repeats: Array | None  # (rows, L): the cluster misses the same curves at the next point

    @property
    def reliability(self) -> Array:
        """The share of a value's variance that is not noise from gaps; zero if it is missing."""
        if self.fidelity is None:
            return self.observed.astype(float)
        return self.observed * np.where(self.fidelity > _NEARLY_EXACT, 1, self.fidelity**2).clip(
            min=1e-6
        )


class Along(ABC):
    @property
    @abstractmethod
    def complete(self) -> Precision:
        """The inverse for a whole curve."""

    @abstractmethod
    def with_gaps(self, gaps: Gaps) -> Precision: ...

    @abstractmethod
    def matrix(self, points: Array) -> Array:
        """The correlation between the grid points with these indices."""

    def precision(self, gaps: Gaps | None, trials: Array | None) -> Precision:
        return self.complete if gaps is None else self.with_gaps(gaps)


@dataclass(frozen=True)
class IdentityAlong(Along):
    n_points: int

    @cached_property
    def complete(self) -> Precision:
        return Banded({0: np.ones(self.n_points)}, is_identity=True)

    def with_gaps(self, gaps: Gaps) -> Precision:
        return self.complete  # missing points are zero already

    def matrix(self, points: Array) -> Array:
        return np.eye(len(points))


@dataclass(frozen=True)
class ChainAlong(Along):
    rho: float | Array  # or (rows, 1)
    positions: Array

    @property
    def is_even(self) -> bool:
        return bool((np.diff(self.positions) == 1).all())

    @cached_property
    def _links(self) -> Array:
        """With the next point, and zero at the last."""
        links = chain_links(self.rho, np.diff(self.positions, append=self.positions[-1]))
        links[..., -1] = 0
        return links

    @cached_property
    def complete(self) -> Precision:
        return Banded(dict(enumerate(chain_inverse_in_place(self._links.copy()))))

    def with_gaps(self, gaps: Gaps) -> Precision:
        observed, fidelity = gaps.observed, gaps.fidelity
        before, after = jumps(observed)
        row, first = np.divmod(before, observed.shape[1])
        rho = self.rho[row, 0] if isinstance(self.rho, np.ndarray) else self.rho
        bridges = chain_links(rho, self.positions[first + after - before] - self.positions[first])
        # Each row is taken on into the next, where a link of zero stops it: whole rows are faster.
        seen, links = observed.ravel(), np.zeros(observed.shape)
        flat = links.ravel()[:-1]
        if fidelity is not None and gaps.repeats is not None:
            np.multiply(fidelity.ravel()[1:], fidelity.ravel()[:-1], out=flat)
            np.maximum(links, gaps.repeats, out=links)
            flat *= seen[1:] & seen[:-1]
            bridges *= fidelity.ravel()[before] * fidelity.ravel()[after]
        else:
            flat[:] = seen[1:] & seen[:-1]
        links *= self._links
        diagonal, following = chain_inverse_in_place(links)
        scaled = bridges / (1 - bridges**2)
        diagonal.ravel()[before] += bridges * scaled
        diagonal.ravel()[after] += bridges * scaled
        return Bridged(Banded({0: diagonal, 1: following}), before, after, -scaled)

    def matrix(self, points: Array) -> Array:
        positions = self.positions[points]
        return np.power(self.rho, np.abs(positions[:, None] - positions))


@dataclass(frozen=True)
class LowRankAlong(Along):
    """strength * loadings loadings', with ones on the diagonal."""

    loadings: Array  # (L, rank)
    strength: float | Array = 1.0  # or (rows, 1)

    @cached_property
    def complete(self) -> Precision:
        n_points, rank = self.loadings.shape
        if np.ndim(self.strength) == 0 and rank > 2 and n_points < _DENSE_IS_FASTER_BELOW * rank:
            return Dense(_inverse(self.matrix(np.arange(n_points))))
        return self._precision(np.ones((1, n_points)))

    def with_gaps(self, gaps: Gaps) -> Precision:
        reliability = gaps.reliability
        is_shared = np.ndim(self.strength) == 0 and len(self.loadings) <= _TABULATED_POINTS
        if is_shared and (reliability < 1).sum(1).mean() < self.loadings.shape[1] - 2:
            return _dense_with_gaps(self, gaps)
        return self._precision(reliability)

    def _precision(self, reliability: Array) -> Precision:
        n_points, rank = self.loadings.shape
        weight = reliability / (1 - self.strength * reliability * (self.loadings**2).sum(1))
        outer = (self.loadings[:, :, None] * self.loadings[:, None, :]).reshape(n_points, -1)
        gram = (weight @ outer).reshape(len(weight), rank, rank)
        strength = np.reshape(self.strength, (-1, 1, 1))
        core = strength * np.linalg.inv(np.eye(rank) + strength * gram)
        diagonal = Banded({0: weight[0] if len(weight) == 1 else weight})
        return LowRank(diagonal, weight, self.loadings, core)

    def matrix(self, points: Array) -> Array:
        matrix = self.strength * (self.loadings[points] @ self.loadings[points].T)
        np.fill_diagonal(matrix, 1)
        return matrix


@dataclass(frozen=True)
class DenseAlong(Along):
    between_points: Callable[[Array], Array]
    n_points: int

    @cached_property
    def _whole(self) -> Array:
        return self.between_points(np.arange(self.n_points))

    @cached_property
    def complete(self) -> Precision:
        check_dense(self.n_points)
        return _stored(_inverse(self._whole))

    def with_gaps(self, gaps: Gaps) -> Precision:
        return _dense_with_gaps(self, gaps)

    def matrix(self, points: Array) -> Array:
        if self.n_points > _TABULATED_POINTS:
            check_dense(len(points))
            return self.between_points(points)
        return self._whole[points[:, None], points]


@dataclass(frozen=True)
class ProductAlong(Along):
    """The Kronecker product over a two-dimensional grid."""

    margins: tuple[Array, Array]

    @cached_property
    def complete(self) -> Precision:
        first, second = (_significant(_inverse(margin)) for margin in self.margins)
        if np.count_nonzero(first) * np.count_nonzero(second) > LARGEST_DENSE**2:
            check_dense(len(first) * len(second))
        product = sparse.kron(sparse.coo_array(first), sparse.coo_array(second), "csr")
        if product.nnz > 2 * _MOST_BANDS * product.shape[0] and product.shape[0] <= LARGEST_DENSE:
            return Dense(product.toarray())
        return _banded(product)

    def with_gaps(self, gaps: Gaps) -> Precision:
        return _dense_with_gaps(self, gaps)

    def matrix(self, points: Array) -> Array:
        check_dense(len(points))
        first, second = np.divmod(points, len(self.margins[1]))
        return self.margins[0][first[:, None], first] * self.margins[1][second[:, None], second]


@dataclass(frozen=True)
class ByTrial(Along):
    """A one-parameter correlation whose parameter differs between trials."""

    build: Callable[[float | Array], Along]
    rho: Array

    def precision(self, gaps: Gaps | None, trials: Array | None) -> Precision:
        assert trials is not None
        return self.build(self.rho[trials.reshape(-1, 1)]).precision(gaps, None)

    @cached_property
    def _typical(self) -> Along:
        return self.build(float(self.rho.mean()))

    @property
    def complete(self) -> Precision:
        return self._typical.complete

    def with_gaps(self, gaps: Gaps) -> Precision:
        return self._typical.with_gaps(gaps)

    def matrix(self, points: Array) -> Array:
        return self._typical.matrix(points)


def _dense_with_gaps(along: Along, gaps: Gaps) -> Precision:
    reliability = gaps.reliability
    n_points = reliability.shape[1]
    if n_points > _TABULATED_POINTS or np.mean(reliability < 1) > 0.5:
        return CurveByCurve(along.matrix, reliability)
    return Punctured(along.complete.solve(np.eye(n_points)), reliability)


def check_dense(n_points: int) -> None:
    if n_points > LARGEST_DENSE:
        raise ValueError(
            f"This functional correlation needs a dense matrix over {n_points:,} grid points, and "
            f"the limit is {LARGEST_DENSE:,}. Use a correlation between curves alone."
        )


def _inverse(matrix: Array) -> Array:
    return cho_solve((correlation_root(matrix), True), np.eye(len(matrix)))


def _significant(inverse: Array) -> Array:
    """Without the rounding noise that hides a band structure."""
    return np.where(np.abs(inverse) > 1e-12 * np.abs(inverse).max(), inverse, 0)


def _stored(inverse: Array) -> Precision:
    cleaned = _significant(inverse)
    if np.triu(cleaned, _MOST_BANDS).any():
        return Dense(inverse)
    return _banded(sparse.csr_array(cleaned))


def _banded(matrix: sparse.csr_array) -> Banded:
    rows, columns = matrix.nonzero()
    offsets = np.unique(np.abs(columns - rows)).tolist()
    return Banded({offset: np.pad(matrix.diagonal(offset), (0, offset)) for offset in offsets})
