"""The penalised information, factorised once for all that is solved with it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._common import Array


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
