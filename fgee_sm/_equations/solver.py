"""The penalised information, factorised once for all that is solved with it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._common import Array


class Unidentified(ValueError):
    def __init__(self, coefficient: int) -> None:
        super().__init__("The data do not determine the curves.")
        self.coefficient = coefficient


class Solver:
    """For a positive definite matrix (p, p)."""

    def __init__(self, matrix: Array) -> None:
        self._root, failed = lapack.dpotrf(matrix.T, lower=True)  # transposed, in LAPACK's order
        if failed:
            raise Unidentified(failed - 1)
        unexplained = np.diag(self._root) ** 2 / np.diag(matrix)
        if not unexplained.min() > 1e-14:
            raise Unidentified(int(np.argmin(unexplained)))

    def solve(self, rows: Array) -> Array:
        """`rows` (n, p) or (p,) times the inverse."""
        return lapack.dpotrs(self._root, rows.T, lower=True)[0].T

    @cached_property
    def inverse(self) -> Array:
        half = lapack.dtrtri(self._root, lower=True)[0]
        return half.T @ half

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self._root)).sum())
