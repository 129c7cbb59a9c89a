"""The penalty on all p coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .._common import Array
from .centring import centring
from .expansion import Expansion


@dataclass(frozen=True)
class Penalty:
    """P = sum_r lambda_r S_r + ridge, held as a root so that a large mean costs no precision."""

    root: Array  # (rank, p), with root' root = sum_r S_r
    row_columns: Array  # (rank,), the design column of each row of the root
    coefficient_columns: Array  # (p,)
    unit: Array  # (p, p), sum_r S_r
    # (p, p) and its inverse: to the coefficients that `unit` acts on, if they are not the fit's own
    centre: tuple[Array, Array] | None = None
    ridge: Array | None = None  # (p, p), used only where the data cannot hold the fit finite

    @classmethod
    def of(cls, expansion: Expansion, gram: Array) -> Penalty:
        """`gram` is the mean of x x', (q, q)."""
        matrices = {group.functions: group.functions.penalty() for group in expansion.groups}
        distinct = {functions: _root(matrix) for functions, matrix in matrices.items()}
        roots = [distinct[functions] for functions in expansion.functions]
        columns = np.arange(expansion.n_columns)
        root, centre, by_column = block_diag(*roots), None, centring(expansion, gram)
        if np.triu(by_column, 1).any():
            places = np.concatenate([np.arange(own.shape[1]) for own in roots])
            owners = np.ix_(expansion.coefficient_columns, expansion.coefficient_columns)
            forth, back = (
                own[owners] * (places[:, None] == places)
                for own in (by_column, np.linalg.inv(by_column))
            )
            root, centre = root @ forth, (forth, back)
        return cls(
            root,
            np.repeat(columns, [len(own) for own in roots]),
            expansion.coefficient_columns,
            block_diag(*(matrices[functions] for functions in expansion.functions)),
            centre,
        )

    @property
    def ranks(self) -> Array:
        return np.bincount(self.row_columns, minlength=self.coefficient_columns[-1] + 1)

    def matrix(self, smoothing: Array) -> Array:
        """(..., p, p) for smoothing parameters (..., q)."""
        matrix = smoothing[..., self.coefficient_columns, None] * self.unit
        if self.centre is not None:
            matrix = self.centre[0].T @ matrix @ self.centre[0]
        return matrix if self.ridge is None else matrix + self.ridge

    def gradient(self, smoothing: Array, theta: Array) -> Array:
        """P theta, (..., p)."""
        pull = (smoothing[..., self.row_columns] * (self.root @ theta)) @ self.root
        return pull if self.ridge is None else pull + self.ridge @ theta

    def centred(self) -> Penalty:
        """The same penalty, on the centred coefficients."""
        if self.centre is None:
            return self
        back = self.centre[1]
        ridge = None if self.ridge is None else back.T @ self.ridge @ back
        return replace(self, root=self.root @ back, centre=None, ridge=ridge)

    def edf(self, inverse: Array, information: Array) -> Array:
        """(q,), of the curves that are penalised."""
        if self.centre is not None:
            inverse, information = self.centre[0] @ inverse, information @ self.centre[1]
        return np.bincount(self.coefficient_columns, (inverse * information.T).sum(1))

    def balance(self, information: Array) -> Array:
        """The smoothing parameters at which penalty and information are of one size, (q,)."""
        if self.centre is not None:
            information = self.centre[1].T @ information @ self.centre[1]
        data = np.bincount(self.coefficient_columns, np.diag(information))
        prior = np.bincount(self.coefficient_columns, np.diag(self.unit))
        return np.divide(data, prior, out=np.zeros_like(data), where=prior > 0)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T
