"""The penalty on all p coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._common import Array
from .expansion import Expansion


@dataclass(frozen=True)
class Penalty:
    """P = sum_r lambda_r S_r + ridge, held as a root so that a large mean costs no precision."""

    root: Array  # (rank, p), with root' root = sum_r S_r
    row_columns: Array  # (rank,), the design column of each row of the root
    coefficient_columns: Array  # (p,)
    unit: Array  # (p, p), sum_r S_r
    ridge: Array | None = None  # (p, p), used only where the data cannot hold the fit finite

    @classmethod
    def of(cls, expansion: Expansion) -> Penalty:
        matrices = {group.functions: group.functions.penalty() for group in expansion.groups}
        distinct = {functions: _root(matrix) for functions, matrix in matrices.items()}
        roots = [distinct[functions] for functions in expansion.functions]
        columns = np.arange(expansion.n_columns)
        return cls(
            block_diag(*roots),
            np.repeat(columns, [root.shape[0] for root in roots]),
            np.repeat(columns, [root.shape[1] for root in roots]),
            block_diag(*(matrices[functions] for functions in expansion.functions)),
        )

    @property
    def ranks(self) -> Array:
        return np.bincount(self.row_columns, minlength=self.coefficient_columns[-1] + 1)

    def matrix(self, smoothing: Array) -> Array:
        """(..., p, p) for smoothing parameters (..., q)."""
        matrix = smoothing[..., self.coefficient_columns, None] * self.unit
        return matrix if self.ridge is None else matrix + self.ridge

    def gradient(self, smoothing: Array, theta: Array) -> Array:
        """P theta, (..., p)."""
        pull = (smoothing[..., self.row_columns] * (self.root @ theta)) @ self.root
        return pull if self.ridge is None else pull + self.ridge @ theta

    def balance(self, information: Array) -> Array:
        """The smoothing parameters at which penalty and information are of one size, (q,)."""
        data = np.bincount(self.coefficient_columns, np.diag(information))
        prior = np.bincount(self.coefficient_columns, np.diag(self.unit))
        return np.divide(data, prior, out=np.zeros_like(data), where=prior > 0)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T
