"""Each unit's information on the q design columns, in no more memory than its rows take.

A matrix for every cluster would outgrow the data once a factor has many levels, so each is held as
a root with as few rows as its rank.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import Array
from ..correlation.series import ratio

_VALUES_A_PART = 250_000  # if its matrices were formed
_FEWEST_ROWS = 256  # of a part, for fast products
_ROUNDING = 1e-13  # of a column's square, left over once the matrix's rank is used up


def roots(matrices: Array) -> Array:
    """Z (..., r, q) with Z' Z = M, for semi-definite M (..., q, q), by pivoted Cholesky steps."""
    q = matrices.shape[-1]
    flat = matrices.reshape(-1, q, q)
    each, diagonal = np.arange(len(flat)), np.einsum("nqq->nq", flat)
    left, units, rows = diagonal.copy(), ratio(np.ones(()), diagonal), np.zeros((q, len(flat), q))
    for rank in range(q):
        pivot = (left * units).argmax(1)
        size = left[each, pivot]
        size *= size > _ROUNDING * diagonal[each, pivot]
        if rank and not size.any():
            rows = rows[:rank]
            break
        earlier = rows[:rank].swapaxes(0, 1)
        row = flat[each, pivot] - (earlier[each, None, :, pivot] @ earlier)[:, 0]
        np.multiply(row, np.sqrt(ratio(np.ones(()), size))[:, None], out=rows[rank])
        left -= rows[rank] ** 2
    return np.ascontiguousarray(rows.swapaxes(0, 1)).reshape(*matrices.shape[:-2], len(rows), q)


@dataclass(frozen=True, eq=False)
class Part:
    """The matrices M = Z' Z of c units in J stretches.

    As M f(M) = Z' f(Z Z') Z, only the small `gram` is ever factorised.
    """

    units: Array  # (c,)
    roots: Array  # Z, (c, J, r, q)

    @cached_property
    def gram(self) -> Array:
        """Z Z', (c, J, r, r)"""
        return self.roots @ self.roots.swapaxes(2, 3)

    def spread(self, inner: Array) -> Array:
        """Z' times `inner` (c, J, r, m)."""
        return self.roots.swapaxes(2, 3) @ inner

    def times(self, matrix: Array) -> Array:
        """Z times `matrix` (J, q, m), as one product in each stretch."""
        count, n_stretches, height, q = self.roots.shape
        rows = self.roots.swapaxes(0, 1).reshape(n_stretches, count * height, q) @ matrix
        return rows.reshape(n_stretches, count, height, matrix.shape[2]).swapaxes(0, 1)


class PartsOfRows:
    """Collects units' rows, and then takes all the roots that they need at once."""

    def __init__(self) -> None:
        self._thin: list[Part] = []
        self._squared: list[tuple[Array, Array]] = []

    def add(self, units: Array, rows: Array) -> None:
        """Any number of rows (c, J, n, q) whose squares sum to the units' matrices."""
        if rows.shape[2] <= rows.shape[3]:
            self._thin.append(Part(units, rows))
        else:
            self._squared.append((units, rows.swapaxes(2, 3) @ rows))

    def parts(self) -> list[Part]:
        if not self._squared:
            return self._thin
        units, matrices = map(np.concatenate, zip(*self._squared, strict=True))
        return [*self._thin, Part(units, roots(matrices))]


@dataclass(frozen=True)
class UnitInformation:
    """The matrices M_i (K, J, q, q) of K units. Those of a unit that is in no part are zero."""

    parts: tuple[Part, ...]
    n_units: int

    @classmethod
    def of_matrices(cls, matrices: Array) -> UnitInformation:
        return cls.of_parts([Part(np.arange(len(matrices)), roots(matrices))], len(matrices))

    @classmethod
    def of_parts(cls, parts: Iterable[Part], n_units: int) -> UnitInformation:
        """From parts of any size, of which each unit is in one at most."""
        by_height: dict[int, list[Part]] = {}
        for part in parts:
            by_height.setdefault(part.roots.shape[2], []).append(part)
        return cls(tuple(piece for alike in by_height.values() for piece in _cut(alike)), n_units)

    @classmethod
    def of_clusters(cls, parts: Iterable[Part], unit_of: Array, n_units: int) -> UnitInformation:
        """From the clusters' parts in one stretch, added up by `unit_of` (N,)."""
        parts = [replace(part, units=unit_of[part.units]) for part in parts]
        is_nested = np.bincount(unit_of).max() > 1
        return cls.of_parts(_added(parts, n_units) if is_nested else parts, n_units)

    def total(self, weights: Array | None = None) -> Array:
        """(J, q, q): the sum of the matrices, each times its unit's `weights` (K,)."""
        total = np.zeros(())
        for part in self.parts:
            rows = part.roots
            if weights is not None:
                rows = rows * np.sqrt(weights[part.units, None, None, None])
            rows = rows.swapaxes(0, 1).reshape(rows.shape[1], -1, rows.shape[3])
            total = total + rows.swapaxes(1, 2) @ rows
        return total

    def recoded(self, matrix: Array) -> UnitInformation:
        """On the columns that `matrix` (J, q, q) makes of the present ones."""
        parts = (Part(part.units, part.times(matrix.swapaxes(1, 2))) for part in self.parts)
        return replace(self, parts=tuple(parts))

    def renumbered(self, numbers: Array, n_units: int) -> UnitInformation:
        """With each unit's new number (K,) among `n_units`."""
        return UnitInformation(
            tuple(replace(part, units=numbers[part.units]) for part in self.parts), n_units
        )

    def collect(self, function: Callable[[Part], Array]) -> Array:
        """(K, ...), from what `function` gives for each part."""
        result = None
        for part in self.parts:
            values = function(part)
            result = np.zeros((self.n_units, *values.shape[1:])) if result is None else result
            result[part.units] = values
        assert result is not None
        return result


def _cut(parts: list[Part]) -> Iterator[Part]:
    """Parts of one height, in pieces that suit the cache."""
    units = np.concatenate([part.units for part in parts])
    whole = np.concatenate([part.roots for part in parts])
    count, n_stretches, height, q = whole.shape
    step = max(1, _VALUES_A_PART // (n_stretches * q * q), _FEWEST_ROWS // (height * n_stretches))
    for first in range(0, count, step):
        yield Part(units[first : first + step], whole[first : first + step])


def _added(parts: list[Part], n_units: int) -> list[Part]:
    """One entry for each unit, from the rows of all its clusters."""
    q = parts[0].roots.shape[3]
    rows = np.concatenate([part.roots.reshape(-1, q) for part in parts])
    owners = np.concatenate([part.units.repeat(part.roots.shape[2]) for part in parts])
    counts, order = np.bincount(owners, minlength=n_units), np.argsort(owners, kind="stable")
    starts, found = np.cumsum(counts) - counts, PartsOfRows()
    for count in np.unique(counts[counts > 0]).tolist():
        units = np.flatnonzero(counts == count)
        found.add(units, rows[order[starts[units, None] + np.arange(count)]][:, None])
    return found.parts()
