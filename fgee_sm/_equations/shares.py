"""Each unit's information on the q design columns, in no more memory than its rows take.

A matrix for every cluster would outgrow the data once a factor has many levels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common import Array

_VALUES_A_PART = 1_000_000  # if its matrices were formed
_FEWEST_ROWS = 256  # of a thin part, for fast products


@dataclass(frozen=True, eq=False)
class Part:
    """The matrices S = A' B of c units in J stretches, where B is `values`.

    If B has fewer rows than columns, A is B too. Otherwise B is the matrix, and A the identity.
    Either way S f(S) = A' f(B A') B, so only the small `gram` is ever factorised.
    """

    units: Array  # (c,)
    values: Array  # (c, J, r, q)

    @classmethod
    def of_rows(cls, units: Array, rows: Array) -> Part:
        """From rows (c, J, r, q) whose squares sum to the matrices."""
        is_thin = rows.shape[2] < rows.shape[3]
        return cls(units, rows if is_thin else rows.swapaxes(2, 3) @ rows)

    @property
    def is_thin(self) -> bool:
        return self.values.shape[2] < self.values.shape[3]

    @property
    def left(self) -> Array:
        """A"""
        identity = np.eye(self.values.shape[3])
        return self.values if self.is_thin else np.broadcast_to(identity, self.values.shape)

    @cached_property
    def gram(self) -> Array:
        """B A', (c, J, r, r)"""
        return self.values @ self.values.swapaxes(2, 3) if self.is_thin else self.values

    def spread(self, inner: Array) -> Array:
        """A' times `inner` (c, J, r, m)."""
        return self.values.swapaxes(2, 3) @ inner if self.is_thin else inner

    def times(self, matrix: Array) -> Array:
        """B times `matrix` (J, q, m), as one product in each stretch."""
        count, n_stretches, height, q = self.values.shape
        rows = self.values.swapaxes(0, 1).reshape(n_stretches, -1, q) @ matrix
        return rows.reshape(n_stretches, count, height, -1).swapaxes(0, 1)

    def recoded(self, matrix: Array) -> Part:
        """On the columns that `matrix` (J, q, q) makes of the present ones."""
        half = self.times(matrix.swapaxes(1, 2))
        return Part(self.units, half if self.is_thin else matrix @ half)


@dataclass(frozen=True)
class Shares:
    """The matrices (K, J, q, q) of K units. Those of a unit that is in no part are zero."""

    parts: tuple[Part, ...]
    n_units: int

    @classmethod
    def of_matrices(cls, matrices: Array) -> Shares:
        return cls(tuple(_cut(Part(np.arange(len(matrices)), matrices))), len(matrices))

    @classmethod
    def of_clusters(cls, parts: Iterable[Part], unit_of: Array, n_units: int) -> Shares:
        """From the clusters' parts in one stretch, added up by `unit_of` (N,)."""
        parts = [replace(part, units=unit_of[part.units]) for part in parts]
        if np.bincount(unit_of).max() > 1:
            parts = list(_added(parts, n_units))
        return cls(tuple(piece for part in parts for piece in _cut(part)), n_units)

    def total(self) -> Array:
        """(J, q, q)"""
        total = np.zeros(())
        for part in self.parts:
            if part.is_thin:
                rows = part.values.swapaxes(0, 1)
                rows = rows.reshape(len(rows), -1, rows.shape[3])
                total = total + rows.swapaxes(1, 2) @ rows
            else:
                total = total + part.values.sum(0)
        return total

    def recoded(self, matrix: Array) -> Shares:
        return replace(self, parts=tuple(part.recoded(matrix) for part in self.parts))

    def in_order(self, order: Array) -> Shares:
        """The units in `order`, which lists all that have a part."""
        places = np.zeros(self.n_units, int)
        places[order] = np.arange(len(order))
        return Shares(tuple(replace(p, units=places[p.units]) for p in self.parts), len(order))

    def collect(self, function: Callable[[Part], Array]) -> Array:
        """(K, ...), from what `function` gives for each part."""
        result = None
        for part in self.parts:
            own = function(part)
            result = np.zeros((self.n_units, *own.shape[1:])) if result is None else result
            result[part.units] = own
        assert result is not None
        return result


def _cut(part: Part) -> Iterator[Part]:
    count, n_stretches, height, q = part.values.shape
    step = max(1, _VALUES_A_PART // (n_stretches * q * q), part.is_thin * _FEWEST_ROWS // height)
    for first in range(0, count, step):
        yield Part(part.units[first : first + step], part.values[first : first + step])


def _added(parts: list[Part], n_units: int) -> Iterator[Part]:
    """One entry for each unit. It gets a matrix if its clusters have one, or rows enough."""
    q = parts[0].values.shape[3]
    thin = [part for part in parts if part.is_thin]
    rows = np.concatenate([np.zeros((0, q)), *(part.values.reshape(-1, q) for part in thin)])
    owners = np.concatenate(
        [np.zeros(0, int), *(part.units.repeat(part.values.shape[2]) for part in thin)]
    )
    counts, order = np.bincount(owners, minlength=n_units), np.argsort(owners, kind="stable")
    starts, is_square = np.cumsum(counts) - counts, counts >= q
    square = [part for part in parts if not part.is_thin]
    for part in square:
        is_square[part.units] = True
    for count in np.unique(counts[counts > 0]).tolist():
        for kind in (True, False):
            units = np.flatnonzero((counts == count) & (is_square == kind))
            own = rows[order[starts[units, None] + np.arange(count)]][:, None]
            if kind:
                square.append(Part(units, own.swapaxes(2, 3) @ own))
            elif len(units):
                yield Part(units, own)
    matrices, places = np.zeros((is_square.sum(), 1, q, q)), np.cumsum(is_square) - 1
    for part in square:
        np.add.at(matrices, places[part.units], part.values)
    if len(matrices):
        yield Part(np.flatnonzero(is_square), matrices)
