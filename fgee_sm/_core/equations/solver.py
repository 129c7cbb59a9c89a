"""The penalised information, factorised once for all that is solved with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._common import Array
from ..bases.expansion import Group
from ..bases.penalty import Penalty
from ..memo import remembered

_WEAKEST = 1e-11  # a direction's share of information and penalty, below which it is in doubt


class Unidentified(ValueError):
    def __init__(self, coefficient: int) -> None:
        super().__init__("The data do not determine the curves.")
        self.coefficient = coefficient


class Solver:
    """For a positive definite matrix (p, p), which it overwrites."""

    def __init__(self, matrix: Array) -> None:
        diagonal = np.diag(matrix).copy()
        # The transpose is in LAPACK's own order.
        self._root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise Unidentified(failed - 1)
        unexplained = np.diag(self._root) ** 2 / diagonal
        if not unexplained.min() > 1e-14:
            raise Unidentified(int(np.argmin(unexplained)))

    def solve(self, rows: Array) -> Array:
        """`rows` (n, p) or (p,) times the inverse."""
        return lapack.dpotrs(self._root, rows.T, lower=True)[0].T

    @cached_property
    def inverse(self) -> Array:
        lower = lapack.dpotri(self._root, lower=True)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, np.diag(lower))
        return inverse.T

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self._root)).sum())


@remembered
def diagonalised(gram: Array, penalty: Array) -> tuple[Array, Array]:
    """The Demmler-Reinsch basis: V (k, k) with V' (gram + S) V = I and V' gram V = diag(values).

    It gives the values and V. The functions that are not penalised come last.
    """
    return linalg.eigh(gram, gram + penalty, check_finite=False)


@dataclass(frozen=True, eq=False)
class BasisGram:
    """B' Q B for the one basis, (k, k)."""

    matrix: Array
    group: Group

    @cached_property
    def size(self) -> float:
        """Against the penalty's."""
        return float(np.trace(self.matrix) / (self.group.penalty_trace or 1))

    @cached_property
    def diagonalised(self) -> tuple[Array, Array]:
        return diagonalised(self.matrix / self.size, self.group.penalty)


@dataclass(frozen=True)
class Separable:
    columns: Array  # (q, q), X' Q X
    basis: BasisGram

    def recoded(self, back: Array) -> Separable:
        return replace(self, columns=back.T @ self.columns @ back)

    def solver(self, penalty: Penalty, smoothing: Array) -> Solver | None:
        """For H = X' Q X (x) B' Q B + Lambda (x) S, by making both pairs of factors diagonal.

        None where a dense factorisation must decide, or has to name what is undetermined.
        """
        if penalty.ridge is not None or penalty.across is not None:
            return None
        try:
            eigenvalues, vectors = self.basis.diagonalised
            whiten = np.linalg.inv(np.linalg.cholesky(self.basis.size * self.columns)).T
        except np.linalg.LinAlgError:
            return None
        # Singular values keep their precision where the parameters differ by many decades.
        _, roots, turn = np.linalg.svd(np.sqrt(smoothing)[:, None] * penalty.centring @ whiten)
        roughness = (1 - eigenvalues).clip(min=0)
        roughness[len(self.basis.group.root) :] = 0
        diagonal = eigenvalues + np.outer(roots**2, roughness)
        return _Diagonal(whiten @ turn.T, vectors, diagonal) if diagonal.min() > _WEAKEST else None


class _Diagonal(Solver):
    def __init__(self, columns: Array, vectors: Array, diagonal: Array) -> None:
        self._columns, self._vectors, self._diagonal = columns, vectors, diagonal

    def solve(self, rows: Array) -> Array:
        q, k = self._diagonal.shape
        turned = self._columns.T @ (rows.reshape(-1, k) @ self._vectors).reshape(-1, q, k)
        turned /= self._diagonal
        return ((self._columns @ turned).reshape(-1, k) @ self._vectors.T).reshape(rows.shape)

    @cached_property
    def inverse(self) -> Array:
        q, k = self._diagonal.shape
        blocks = (self._vectors / self._diagonal[:, None]) @ self._vectors.T
        pairs = (self._columns[:, None] * self._columns).reshape(q * q, q)
        whole = (pairs @ blocks.reshape(q, -1)).reshape(q, q, k, k)
        return whole.transpose(0, 2, 1, 3).reshape(q * k, -1)

    @property
    def log_determinant(self) -> float:
        q, k = self._diagonal.shape
        turns = k * np.linalg.slogdet(self._columns)[1] + q * np.linalg.slogdet(self._vectors)[1]
        return float(np.log(self._diagonal).sum() - 2 * turns)
