"""Products with functions that are zero along most of the grid, as splines are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array

_FUNCTIONS_A_PIECE = 16


@dataclass(frozen=True)
class Pieces:
    """K functions in runs. Each run is held only where it is not zero."""

    pieces: tuple[tuple[slice, slice, Array], ...]  # its points, its functions, and their values
    n_points: int

    @classmethod
    def of(cls, functions: Array) -> Pieces:
        """From their values (L, K)."""
        pieces, (n_points, size) = [], functions.shape
        for first in range(0, size, _FUNCTIONS_A_PIECE):
            run = slice(first, min(first + _FUNCTIONS_A_PIECE, size))
            used = np.flatnonzero(functions[:, run].any(1))
            points = slice(used[0], used[-1] + 1) if len(used) else slice(0)
            pieces.append((points, run, np.ascontiguousarray(functions[points, run])))
        return cls(tuple(pieces), n_points)

    @property
    def size(self) -> int:
        return int(self.pieces[-1][1].stop)

    def coordinates(self, curves: Array) -> Array:
        """(..., K) from (..., L): the curves times the functions, in the curves' precision."""
        rows = curves.reshape(-1, self.n_points)
        result = np.empty((len(rows), self.size), np.result_type(rows, np.float32))
        for points, run, values in self.pieces:
            np.matmul(rows[:, points], values.astype(result.dtype, copy=False), out=result[:, run])
        return result.reshape(*curves.shape[:-1], self.size)

    def on_grid(self, coordinates: Array) -> Array:
        """(n, L) from (n, K)."""
        curves = np.zeros((len(coordinates), self.n_points))
        for points, run, values in self.pieces:
            curves[:, points] += coordinates[:, run] @ values.T
        return curves
