"""Design columns that are sums of shifted copies of a covariate, made only when they are needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common import Array

_COPIED_VALUES = 50_000


@dataclass(frozen=True)
class History:
    """What g groups of k design columns are made from, for curves along any leading axes."""

    values: Array  # (..., L + lags - 1), from the first point's longest lag on
    multipliers: Array  # (..., g)
    shapes: Array  # (lags, k), by increasing lag
    columns: Array  # (g, k)

    def map(self, function: Callable[[Array], Array]) -> History:
        return replace(self, values=function(self.values), multipliers=function(self.multipliers))

    def sums(self, shapes: Array) -> Array:
        """(shapes, ..., L), and NaN where any lag's value is."""
        found = self.known_sums(shapes)
        found.reshape(len(found), -1)[:, np.flatnonzero(self.is_unknown)] = np.nan
        return found

    def known_sums(self, shapes: Array) -> Array:
        """(shapes, ..., L), over the lags whose values are known."""
        rows, weights = self.values.reshape(-1, self.values.shape[-1]), shapes[::-1].T.copy()
        windows = sliding_window_view(
            np.where(np.isnan(rows), 0, rows), len(shapes), axis=1
        ).transpose(2, 0, 1)
        n_points = windows.shape[2]
        found = np.empty((len(weights), len(rows) * n_points))
        step = max(1, _COPIED_VALUES // windows[:, :1].size)
        for first in range(0, len(rows), step):
            copies = windows[:, first : first + step].reshape(len(shapes), -1)
            np.matmul(weights, copies, out=found[:, first * n_points : (first + step) * n_points])
        return found.reshape(len(weights), *self.values.shape[:-1], -1)

    @cached_property
    def is_unknown(self) -> Array:
        """(..., L)"""
        count, gaps = len(self.shapes), np.isnan(self.values)
        before = np.cumsum(gaps, axis=-1, dtype=np.int32)
        return before[..., count - 1 :] > (before - gaps)[..., : gaps.shape[-1] - count + 1]


@dataclass(frozen=True, eq=False)
class Shifted(Mapping[int, Array]):
    """The design columns (..., L) that vary along the grid, by their place."""

    plain: dict[int, Array]
    histories: tuple[History, ...]

    def __iter__(self) -> Iterator[int]:
        yield from self.plain
        for history in self.histories:
            yield from history.columns.ravel().tolist()

    def __len__(self) -> int:
        return len(self.plain) + sum(history.columns.size for history in self.histories)

    def __contains__(self, column: object) -> bool:
        return column in list(self)

    def __getitem__(self, column: int) -> Array:
        for history in self.histories:
            for group, shape in np.argwhere(history.columns == column):
                sums = history.sums(history.shapes[:, [shape]])[0]
                return sums * history.multipliers[..., group, None]
        return self.plain[column]

    def map(self, function: Callable[[Array], Array]) -> Shifted:
        """`function` may act on the leading axes only."""
        plain = {column: function(values) for column, values in self.plain.items()}
        return Shifted(plain, tuple(history.map(function) for history in self.histories))

    def expanded(self, sums_of: Callable[[History, Array], Array]) -> dict[int, Array]:
        """`sums_of` is `History.sums` or `History.known_sums`."""
        found = dict(self.plain)
        for history in self.histories:
            sums = sums_of(history, history.shapes)
            for group, columns in enumerate(history.columns.tolist()):
                factor = history.multipliers[..., group, None]
                multiplied = sums if (factor == 1).all() else sums * factor
                found.update(zip(columns, multiplied, strict=True))
        return found
