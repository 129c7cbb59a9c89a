"""The maps between q curves on the grid and their p coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from ..._common import Array
from ..memo import remembered
from .functions import BSplines, Flat, Functions, Tensor
from .pieces import Pieces


@dataclass(frozen=True)
class Group:
    """The design columns that share a basis."""

    functions: Functions
    matrix: Array  # (L, k)
    columns: Array
    coefficients: Array  # their places among the p coefficients

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces.of(self.matrix)

    @cached_property
    def penalty(self) -> Array:
        return self.functions.penalty()

    @cached_property
    def penalty_trace(self) -> float:
        return float(np.trace(self.penalty))

    @cached_property
    def root(self) -> Array:
        """(rank, k), with root' root = penalty."""
        return _root(self.penalty)


@remembered
def _root(penalty: Array) -> Array:
    values, vectors = np.linalg.eigh(penalty)
    kept = values > 1e-13 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T


class Expansion:
    """beta_r = B_r theta_r for each design column r."""

    def __init__(self, functions: Sequence[Functions], axes: tuple[Array, ...]) -> None:
        self.functions = tuple(functions)
        self.axes = axes
        distinct = {basis: basis.evaluate(axes) for basis in dict.fromkeys(functions)}
        self.matrices = [distinct[basis] for basis in functions]
        edges = np.cumsum([0] + [matrix.shape[1] for matrix in self.matrices]).tolist()
        self.slices = [slice(a, b) for a, b in pairwise(edges)]
        self.size: int = edges[-1]
        self.n_columns = len(functions)
        self.coefficient_columns = np.repeat(np.arange(len(functions)), np.diff(edges))
        self.is_flat = np.array([isinstance(basis, Flat) for basis in functions])
        self.n_points = len(self.matrices[0])
        self.groups = []
        for basis, matrix in distinct.items():
            columns = np.flatnonzero([other == basis for other in functions])
            coefficients = np.concatenate([np.arange(edges[r], edges[r + 1]) for r in columns])
            self.groups.append(Group(basis, matrix, columns, coefficients))
        by_basis = {group.functions: group for group in self.groups}
        self.column_groups = [by_basis[basis] for basis in functions]
        self._projectors: dict[tuple[object, ...], tuple[Array, sparse.csr_array]] = {}

    def curves(self, theta: Array) -> Array:
        """(..., q, L) from (..., p)."""
        if len(self.groups) == 1:
            return theta.reshape(*theta.shape[:-1], self.n_columns, -1) @ self.matrices[0].T
        pairs = zip(self.slices, self.matrices, strict=True)
        return np.stack([theta[..., part] @ matrix.T for part, matrix in pairs], axis=-2)

    def coefficients(self, curves: Array) -> Array:
        """The least-squares coefficients (p,) of curves (q, L)."""
        pairs = zip(self.matrices, curves, strict=True)
        return np.concatenate([np.linalg.lstsq(b, curve, rcond=None)[0] for b, curve in pairs])

    def variances(self, covariance: Array) -> Array:
        """The curves' variances (q, L), from the coefficients' covariance (p, p)."""
        pairs = zip(self.slices, self.matrices, strict=True)
        return np.array([((b @ covariance[part, part]) * b).sum(1) for part, b in pairs])

    def wraps(self, axis: int) -> bool:
        return all(functions.wraps(axis) for functions in self.functions)

    def period(self, axis: int) -> float | None:
        """The one with which all curves repeat, if there is one."""
        if not self.wraps(axis):
            return None
        along = [(f.first, f.second)[axis] if isinstance(f, Tensor) else f for f in self.functions]
        periods = {functions.length for functions in along if isinstance(functions, BSplines)}
        return periods.pop() if len(periods) == 1 else None

    def is_whole_cycle(self, axis: int) -> bool:
        """Whether the grid's last point is a neighbour of its first."""
        return goes_round(self.axes[axis], self.period(axis))

    def nearest(self, axes: tuple[Array, ...]) -> Array:
        """(G,): the fitted point that stands for each point of another grid."""
        places = []
        for axis, (fitted, given) in enumerate(zip(self.axes, axes, strict=True)):
            period, size = self.period(axis), len(fitted)
            if period is not None:
                fitted, given = (
                    np.append(fitted, fitted[0] + period),
                    (given - fitted[0]) % period + fitted[0],
                )
            places.append(np.searchsorted((fitted[1:] + fitted[:-1]) / 2, given) % size)
        return np.ravel_multi_index(np.ix_(*places), [len(axis) for axis in self.axes]).ravel()

    def recode(self, matrix: Array, values: Array) -> Array:
        """Coefficients (..., p) with their curves mixed by `matrix` (..., q, q), basis by basis."""
        lead = values.shape[:-1]
        if len(self.groups) == 1 and self.size == self.n_columns and matrix.ndim == 2:
            return values @ matrix.T
        if len(self.groups) == 1:
            by_column = values.reshape(*lead, self.n_columns, self.size // self.n_columns)
            return (matrix @ by_column).reshape(values.shape)
        result = np.empty(values.shape)
        for group in self.groups:
            places = group.coefficients.reshape(len(group.columns), -1)
            mixing = matrix[..., group.columns[:, None], group.columns]
            result[..., places] = mixing @ values[..., places]
        return result

    def recode_both(self, matrix: Array, square: Array) -> Array:
        """`recode` on both sides of a symmetric matrix (p, p)."""
        half = self.recode(matrix, square)
        if len(self.groups) == 1:
            return (matrix @ half.reshape(self.n_columns, -1)).reshape(square.shape)
        return self.recode(matrix, half.T)

    def places(self, columns: Sequence[int]) -> Array:
        """(columns, k): the coefficients of columns that share a basis."""
        return np.array([np.arange(self.slices[r].start, self.slices[r].stop) for r in columns])

    def diagonal_blocks(self, matrix: Array, square: Array) -> list[Array]:
        """Each column's own block (k, k) of `recode_both`."""
        if len(self.groups) > 1:
            whole = self.recode_both(matrix, square)
            return [whole[part, part] for part in self.slices]
        q = self.n_columns
        half = (matrix @ square.reshape(q, -1)).reshape(q, -1, q, self.size // q)
        return list((matrix[:, None, None] @ half)[:, :, 0])

    def traces(self, square: Array) -> Array:
        """(q, q): the trace of each block of (p, p) between two columns that share a basis."""
        if len(self.groups) == 1:
            return np.einsum(
                "rktk->rt", square.reshape((self.n_columns, self.size // self.n_columns) * 2)
            )
        result = np.zeros((self.n_columns, self.n_columns))
        for group in self.groups:
            places = group.coefficients.reshape(len(group.columns), -1)
            result[np.ix_(group.columns, group.columns)] = square[places[:, None], places].sum(2)
        return result

    def kron(self, by_column: Array, blocks: list[Array]) -> Array:
        """(..., p, p): entries (..., q, q) times the block (k, k) of the basis that they share."""
        lead = by_column.shape[:-2]
        if len(self.groups) == 1:
            whole = by_column[..., :, None, :, None] * blocks[0][:, None]
            return whole.reshape(*lead, self.size, self.size)
        result = np.zeros((*lead, self.size, self.size))
        for group, block in zip(self.groups, blocks, strict=True):
            entries = by_column[..., group.columns[:, None], group.columns]
            product = entries[..., :, None, :, None] * block[:, None]
            self._place(result, group, group, product)
        return result

    def kron_of_pairs(self, by_column: Array, blocks: list[list[Array]]) -> Array:
        """(p, p): entries (q, q) times the block of each pair of bases."""
        if len(self.groups) == 1:
            return self.kron(by_column, blocks[0])
        result = np.empty((self.size, self.size))
        for (i, left), (j, right) in product(enumerate(self.groups), repeat=2):
            entries = by_column[left.columns[:, None], right.columns]
            self._place(result, left, right, entries[:, None, :, None] * blocks[i][j][:, None])
        return result

    def project(self, values: Array) -> Array:
        """(c, p) from (c, q, L): the transpose of `curves`."""
        if len(self.groups) == 1:
            projected = self.groups[0].pieces.coordinates(values)
            return projected.reshape(len(values), -1).astype(float, copy=False)
        result = np.empty((len(values), self.size))
        for group in self.groups:
            projected = group.pieces.coordinates(values[:, group.columns])
            result[:, group.coefficients] = projected.reshape(len(values), -1)
        return result

    def project_bands(self, bands: dict[int, Array]) -> Array:
        """(p, p) from the entries (q, q, L) between grid points s and s + offset, by offset."""
        result = np.empty((self.size, self.size))
        for (i, left), (j, right) in product(enumerate(self.groups), repeat=2):
            parts = [band[left.columns][:, right.columns] for band in bands.values()]
            flat = np.concatenate(
                [part[..., : self.n_points - d] for d, part in zip(bands, parts, strict=True)], 2
            )
            entries, projector = self._projector(i, j, tuple(bands))
            blocks = np.zeros((*flat.shape[:2], left.matrix.shape[1] * right.matrix.shape[1]))
            blocks[..., entries] = (projector @ flat.reshape(-1, flat.shape[2]).T).T.reshape(
                *flat.shape[:2], -1
            )
            blocks = blocks.reshape(*flat.shape[:2], left.matrix.shape[1], -1)
            self._place(result, left, right, blocks.transpose(0, 2, 1, 3))
        return result

    def project_pairs(self, values: Array, first: Array, second: Array) -> Array:
        """(p, p) from the entries (q, q, P) between grid points `first` and `second`."""
        result = np.empty((self.size, self.size))
        for left, right in self._pairs():
            part = values[left.columns][:, right.columns, :, None]
            blocks = left.matrix[first].T @ (part * right.matrix[second])
            self._place(result, left, right, blocks.transpose(0, 2, 1, 3))
        return result

    def project_tile(self, tile: Array, points: slice) -> Array:
        """(p, p) from the entries (q, L, q, T) between every grid point and `points`."""
        result = np.empty((self.size, self.size))
        for left, right in self._pairs():
            part = tile if len(self.groups) == 1 else tile[left.columns][:, :, right.columns]
            half = left.matrix.T @ part.reshape(len(part), self.n_points, -1)
            self._place(result, left, right, half.reshape(-1, tile.shape[3]) @ right.matrix[points])
        return result

    def _pairs(self) -> Iterator[tuple[Group, ...]]:
        return product(self.groups, repeat=2)

    def _place(self, result: Array, left: Group, right: Group, blocks: Array) -> None:
        if len(self.groups) == 1:
            result.reshape(blocks.shape)[...] = blocks
        else:
            shape = (*result.shape[:-2], len(left.coefficients), len(right.coefficients))
            result[..., left.coefficients[:, None], right.coefficients] = blocks.reshape(shape)

    def _projector(
        self, i: int, j: int, offsets: tuple[int, ...]
    ) -> tuple[Array, sparse.csr_array]:
        """B_i[s] (x) B_j[s + offset] in each column: its entries that can be nonzero, and those."""
        if (i, j, offsets) not in self._projectors:
            (a, left), (b, right) = (_nonzeros(self.groups[index].matrix) for index in (i, j))
            first = np.concatenate([np.arange(self.n_points - d) for d in offsets])
            second = np.concatenate([np.arange(d, self.n_points) for d in offsets])
            values = left[first, :, None] * right[second, None]
            places = a[first, :, None] * self.groups[j].matrix.shape[1] + b[second, None]
            entries, rows = np.unique(places.ravel(), return_inverse=True)
            columns = np.arange(len(first) + 1) * values[0].size
            projector = sparse.csc_array((values.ravel(), rows, columns))
            self._projectors[i, j, offsets] = entries, projector.tocsr()
        return self._projectors[i, j, offsets]


def goes_round(positions: Array, period: float | None) -> bool:
    """Whether the step from the last of some positions to the first is like one of their own."""
    if period is None:
        return False
    steps = np.diff(positions) % period
    return bool(period - steps.sum() < 1.5 * steps.max(initial=0))


def _nonzeros(matrix: Array) -> tuple[Array, Array]:
    """The columns and values of each row's nonzero entries, padded to one width."""
    width = max(1, np.count_nonzero(matrix, axis=1).max())
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
    return columns, np.take_along_axis(matrix, columns, axis=1)
