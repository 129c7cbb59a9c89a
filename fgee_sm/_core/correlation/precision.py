"""Forms of an inverse correlation along the grid, each with its own route to the information."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._common import Array
from ..bases.expansion import Expansion
from ..reductions import products_at_points
from .definite import correlation_root

_TILE_VALUES = 1_000_000
_MOST_BRIDGED_BANDS = 6
_SHORT_GRID = 512  # bytes; below this, one matrix product beats five passes over the rows


@dataclass(frozen=True)
class Information:
    """D' V^-1 D of some curves. Bands stay on the grid until all have been added."""

    bands: dict[int, Array] = field(default_factory=dict)  # offset -> (q, q, L)
    projected: Array | float = 0.0  # (p, p)

    def __add__(self, other: Information) -> Information:
        offsets = sorted({*self.bands, *other.bands})
        bands = {d: self.bands.get(d, 0) + other.bands.get(d, 0) for d in offsets}
        return Information(bands, self.projected + other.projected)  # type: ignore[arg-type]

    def __truediv__(self, divisor: float | Array) -> Information:
        return Information(
            {d: band / divisor for d, band in self.bands.items()}, self.projected / divisor
        )

    def matrix(self, expansion: Expansion) -> Array:
        if not self.bands:
            matrix = np.asarray(self.projected + np.transpose(self.projected))
            matrix *= 0.5
            return matrix
        half = expansion.project_bands(
            {d: band if d else band / 2 for d, band in self.bands.items()}
        )
        if np.ndim(self.projected):
            half += self.projected / 2
        return half + half.T


class Precision(ABC):
    @abstractmethod
    def solve(self, rows: Array) -> Array:
        """rows Q, for rows (n, L). It may return `rows` itself."""

    @abstractmethod
    def information(self, design: Array, expansion: Expansion) -> Information:
        """The information in whitened columns (q, n, L) of the design."""


@dataclass(frozen=True)
class Banded(Precision):
    # offset -> Q[s, s + offset], (L,) or one for each row (n, L), and zero past the grid's end
    bands: dict[int, Array]
    is_identity: bool = False

    @property
    def is_shared(self) -> bool:
        return self.bands[0].ndim == 1

    @cached_property
    def _dense(self) -> Array:
        return self._solve_by_band(np.eye(len(self.bands[0])))

    def solve(self, rows: Array) -> Array:
        if self.is_identity:
            return rows
        if self.is_shared and len(self.bands) > 1 and rows.shape[1] * rows.itemsize < _SHORT_GRID:
            return rows @ self._dense.astype(rows.dtype)
        return self._solve_by_band(rows)

    def _solve_by_band(self, rows: Array) -> Array:
        bands = {d: band.astype(rows.dtype, copy=False) for d, band in self.bands.items()}
        result = rows * bands[0]
        flat = result.ravel()
        for offset, band in bands.items():
            if offset:
                flat[offset:] += (rows * band).ravel()[:-offset]
                result[:, :-offset] += band[..., :-offset] * rows[:, offset:]
        return result

    def information(self, design: Array, expansion: Expansion) -> Information:
        q, _, n_points = design.shape
        bands = {offset: np.zeros((q, q, n_points)) for offset in self.bands}
        for offset, band in self.bands.items():
            first = slice(n_points - offset)
            right = design[..., offset:]
            if self.is_shared:
                left = design[..., first] if offset else right
                bands[offset][..., first] = products_at_points(left, right) * band[first]
            else:
                bands[offset][..., first] = products_at_points((design * band)[..., first], right)
        return Information(bands)


@dataclass(frozen=True)
class Bridged(Precision):
    """Bands, plus single entries that bridge gaps."""

    banded: Banded
    before: Array  # flat indices into the rows, increasing
    after: Array
    entries: Array

    def solve(self, rows: Array) -> Array:
        result = self.banded.solve(rows)
        result.ravel()[self.before] += self.entries * rows.ravel()[self.after]
        result.ravel()[self.after] += self.entries * rows.ravel()[self.before]
        return result

    def information(self, design: Array, expansion: Expansion) -> Information:
        q, _, n_points = design.shape
        flat = design.reshape(q, -1)
        left, right = flat.take(self.before, 1) * self.entries, flat.take(self.after, 1)
        # Most bridges are short, and add to a few more bands. The others are summed pair by pair.
        offsets = self.after - self.before
        keys = offsets * n_points + self.before % n_points
        n_bands = min(int(offsets.max(initial=1)) + 1, _MOST_BRIDGED_BANDS)
        n_short, is_long = n_bands * n_points, offsets >= n_bands
        pairs, which = np.unique(keys[is_long], return_inverse=True)
        keys[is_long] = n_short + which
        size = n_short + len(pairs)
        sums = np.array([[np.bincount(keys, a * b, size) for b in right] for a in left], float)
        bands = {d: sums[..., d * n_points : (d + 1) * n_points] for d in range(2, n_bands)}
        offsets, first = np.divmod(pairs, n_points)
        projected = expansion.project_pairs(2 * sums[..., n_short:], first, first + offsets)
        return Information(self.banded.information(design, expansion).bands | bands, projected)


@dataclass(frozen=True)
class LowRank(Precision):
    """diagonal - (scaling * loadings) core (scaling * loadings)', for each row."""

    diagonal: Banded
    scaling: Array  # (n or 1, L)
    loadings: Array  # (L, rank)
    core: Array  # (n or 1, rank, rank)

    def solve(self, rows: Array) -> Array:
        scores = ((rows * self.scaling) @ self.loadings)[:, None] @ self.core
        return self.diagonal.solve(rows) - self.scaling * (scores[:, 0] @ self.loadings.T)

    def information(self, design: Array, expansion: Expansion) -> Information:
        _, n, n_points = design.shape
        rank = self.loadings.shape[1]
        rows = design * self.scaling
        scores = np.zeros((n, rank, expansion.size))
        for group in expansion.groups:
            step = max(1, _TILE_VALUES // (rank * group.matrix.shape[1]))
            for first in range(0, n_points, step):
                points = slice(first, first + step)
                loaded = self.loadings[points, :, None] * group.matrix[points, None]
                for column in group.columns:
                    part = rows[column, :, points] @ loaded.reshape(len(loaded), -1)
                    scores[:, :, expansion.slices[column]] += part.reshape(n, rank, -1)
        removed = scores.reshape(n * rank, -1).T @ (self.core @ scores).reshape(n * rank, -1)
        return Information(self.diagonal.information(design, expansion).bands, -removed)


@dataclass(frozen=True)
class Dense(Precision):
    inverse: Array

    def solve(self, rows: Array) -> Array:
        return rows @ self.inverse

    def information(self, design: Array, expansion: Expansion) -> Information:
        q, n, n_points = design.shape
        projected = np.zeros((expansion.size, expansion.size))
        width = max(1, _TILE_VALUES // (q * q * n_points))
        rows = np.ascontiguousarray(design.transpose(1, 0, 2))
        for first in range(0, n_points, width):
            points = slice(first, first + width)
            tile = rows.reshape(n, -1).T @ rows[:, :, points].reshape(n, -1)
            tile = tile.reshape(q, n_points, q, -1)
            tile *= self.inverse[:, None, points]
            projected += expansion.project_tile(tile, points)
        return Information(projected=projected)


@dataclass(frozen=True)
class Punctured(Precision):
    """A dense inverse, corrected by Woodbury's identity at a row's missing or noisy points."""

    inverse: Array
    reliability: Array  # (n, L): 0 at a missing point, 1 at one without extra noise

    @cached_property
    def _corrections(self) -> list[tuple[Array, Array, Array]]:
        """For each number m of such points: the rows (n,), the points (n, m), a core (n, m, m)."""
        affected = self.reliability < 1
        counts, corrections = affected.sum(1), []
        for m in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == m)
            for rows in np.array_split(
                alike, min(len(alike), 1 + len(alike) * m * len(self.inverse) // _TILE_VALUES)
            ):
                points = np.nonzero(affected[rows])[1].reshape(-1, m)
                share = self.reliability[rows[:, None], points]
                inner = self.inverse[points[:, :, None], points[:, None]]
                inner[:, range(m), range(m)] += share / (1 - share)
                corrections.append((rows, points, np.linalg.inv(inner)))
        return corrections

    def solve(self, rows: Array) -> Array:
        solved, removed = rows @ self.inverse, np.zeros(rows.shape)
        for owners, points, core in self._corrections:
            removed[owners[:, None], points] = (core @ solved[owners[:, None], points, None])[
                ..., 0
            ]
        return solved - removed @ self.inverse

    def information(self, design: Array, expansion: Expansion) -> Information:
        n_points = design.shape[2]
        projected = np.array(Dense(self.inverse).information(design, expansion).projected)
        for rows, points, core in self._corrections:
            columns = self.inverse[points]
            pairs = zip(design[:, rows, None], expansion.matrices, strict=True)
            scores = np.hstack(
                [(columns * margin).reshape(-1, n_points) @ basis for margin, basis in pairs]
            )
            projected -= scores.T @ (core @ scores.reshape(*points.shape, -1)).reshape(scores.shape)
        return Information(projected=projected)


@dataclass(frozen=True)
class CurveByCurve(Precision):
    """The same as `Punctured` for sparse curves: one factor over each curve's observed points."""

    matrix: Callable[[Array], Array]
    reliability: Array

    def _root(self, row: int) -> tuple[Array, Array]:
        points = np.flatnonzero(self.reliability[row])
        noise = np.diag(1 / self.reliability[row, points] - 1)
        return points, correlation_root(self.matrix(points) + noise)

    def solve(self, rows: Array) -> Array:
        result = np.zeros(rows.shape)
        for row in range(len(rows)):
            points, root = self._root(row)
            result[row, points] = lapack.dpotrs(root, rows[row, points], lower=True)[0]
        return result

    def information(self, design: Array, expansion: Expansion) -> Information:
        functions = np.hstack(expansion.matrices)
        columns = expansion.coefficient_columns
        projected = np.zeros((expansion.size, expansion.size))
        for row in range(design.shape[1]):
            points, root = self._root(row)
            curve = design[:, row, points].T[:, columns] * functions[points]
            whitened = lapack.dtrtrs(root, curve, lower=True)[0]
            projected += whitened.T @ whitened
        return Information(projected=projected)
