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
_SMALLEST_BANDED, _WIDEST_BAND = 500, 1 / 8  # coefficients, and a share of them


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


class _Banded(Solver):
    """With its coefficients in the `order` (p,) in which it is a band, and that band's root."""

    def __init__(self, root: Array, order: Array) -> None:
        self._root, self._order, self._back = root, order, np.argsort(order)

    def solve(self, rows: Array) -> Array:
        ordered = np.atleast_2d(rows).take(self._order, 1)
        solved = lapack.dpbtrs(self._root, ordered.T, lower=True, overwrite_b=True)[0]
        return solved.T.take(self._back, 1).reshape(rows.shape)

    @cached_property
    def inverse(self) -> Array:
        inverse = np.eye(len(self._order), order="F")
        inverse = lapack.dpbtrs(self._root, inverse, lower=True, overwrite_b=True)[0].T
        inverse = inverse.take(self._back, 0)
        return inverse.take(self._back, 1)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._root[0]).sum())


def banded_solver(matrix: Array, n_columns: int) -> Solver | None:
    """For curves on one basis whose functions meet only their neighbours, as splines do.

    Ordered by function and then by design column, the matrix is a band. None where it is not, or
    where a dense factorisation is as fast, or has to name what is undetermined.
    """
    p, k = len(matrix), len(matrix) // n_columns
    if p < _SMALLEST_BANDED:
        return None
    first, second = np.nonzero(np.any(matrix.reshape(n_columns, k, n_columns, k).any(0), 1))
    width = n_columns * (1 + int(np.abs(first - second).max(initial=0)))
    if width > _WIDEST_BAND * p:
        return None
    order = np.arange(p).reshape(n_columns, k).T.ravel()
    below = np.add.outer(np.arange(p), np.arange(width)).clip(max=p - 1)  # the excess is not read
    band = matrix[order[:, None], order[below]].T
    root, failed = lapack.dpbtrf(band, lower=True)
    is_firm = not failed and (root[0] ** 2 > _WEAKEST * band[0]).all()
    return _Banded(root, order) if is_firm else None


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
