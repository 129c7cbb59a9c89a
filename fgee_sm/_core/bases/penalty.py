"""The penalty on all p coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from ..._common import Array
from .centring import centring
from .expansion import Expansion


@dataclass(frozen=True)
class Penalty:
    """P = sum_r lambda_r S_r on the centred curves, plus `across` and the `ridge`."""

    expansion: Expansion
    centring: Array  # (q, q), from the design's curves to those that are penalised
    ridge: Array | None = None  # (p, p), used only where the data cannot hold the fit finite
    across: Array | None = None  # (p, p), the terms' own penalties across their columns

    @classmethod
    def of(cls, expansion: Expansion, gram: Array) -> Penalty:
        """The penalty under named and given smoothing. `gram` is the mean of x x', (q, q)."""
        return cls(expansion, centring(expansion, gram))

    @cached_property
    def uncentring(self) -> Array:
        return np.linalg.inv(self.centring)

    @cached_property
    def _fixed(self) -> Array | None:
        """The part that no smoothing parameter multiplies."""
        parts = [part for part in (self.ridge, self.across) if part is not None]
        return reduce(np.add, parts) if parts else None

    @property
    def ranks(self) -> Array:
        return np.array([len(group.root) for group in self.expansion.column_groups])

    @cached_property
    def root(self) -> Array:
        """(sum of ranks, p), whose square is the penalty at lambda = 1."""
        roots = block_diag(*(group.root for group in self.expansion.column_groups))
        return self.expansion.recode(self.centring.T, roots)

    def matrix(self, smoothing: Array) -> Array:
        """(..., p, p) for smoothing parameters (..., q)."""
        by_column = (self.centring.T * smoothing[..., None, :]) @ self.centring
        matrix = self.expansion.kron(by_column, [group.penalty for group in self.expansion.groups])
        if self._fixed is not None:
            matrix += self._fixed
        return matrix

    def gradient(self, smoothing: Array, theta: Array) -> Array:
        """P theta, (..., p). It goes through the root, so that a large mean costs no precision."""
        expansion = self.expansion
        gradient = expansion.recode(self.centring, theta)
        for group in expansion.groups:
            centred = gradient[group.coefficients].reshape(len(group.columns), -1)
            gradient[group.coefficients] = (centred @ group.root.T @ group.root).ravel()
        gradient = smoothing[..., expansion.coefficient_columns] * gradient
        gradient = expansion.recode(self.centring.T, gradient)
        return gradient if self._fixed is None else gradient + self._fixed @ theta

    def recoded(self, back: Array) -> Penalty:
        """The same penalty on other curves, which `back` (q, q) maps to the design's."""
        ridge, across = (
            None if part is None else self.expansion.recode_both(back.T, part)
            for part in (self.ridge, self.across)
        )
        return Penalty(self.expansion, self.centring @ back, ridge, across)

    def rough(self, values: Array) -> Array:
        """`values` (n, p) times the transpose of `root`."""
        expansion = self.expansion
        centred = expansion.recode(self.centring, values)
        if len(expansion.groups) == 1:
            root = expansion.groups[0].root
            return (centred.reshape(-1, root.shape[1]) @ root.T).reshape(len(values), -1)
        pairs = zip(expansion.slices, expansion.column_groups, strict=True)
        return np.hstack([centred[:, part] @ group.root.T for part, group in pairs])

    def edf(self, inverse: Array, information: Array) -> Array:
        """(q,): the trace of H^-1 W on each of the curves that are penalised."""
        edf = np.empty(self.expansion.n_columns)
        for group in self.expansion.groups:
            n, block = len(group.columns), np.ix_(group.columns, group.columns)
            left, right = (
                part[group.coefficients].reshape(n, -1) for part in (inverse, information)
            )
            edf[group.columns] = np.diag(
                self.centring[block] @ left @ right.T @ self.uncentring[block]
            )
        return edf

    def balance(self, information: Array) -> Array:
        """(q,): tr(W_rr) / tr(S_r), the lambda at which penalty and information are of one size."""
        data = np.diag(self.uncentring.T @ self.expansion.traces(information) @ self.uncentring)
        prior = np.array([group.penalty_trace for group in self.expansion.column_groups])
        return np.divide(data, prior, out=np.zeros_like(data), where=prior > 0)
