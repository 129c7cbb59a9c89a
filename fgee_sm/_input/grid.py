"""The grid, and arrays laid out on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from . import values as read
from .lookup import Curve


@dataclass(frozen=True)
class Grid:
    axes: tuple[Array, ...]  # increasing
    order: Array | None = None  # takes the caller's columns to the axes' order, if that differs

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def labels(self) -> list[Array]:
        """The axes, as integers where they are whole."""
        return [
            a.astype(int) if (a == a.round()).all() and np.abs(a).max() < 2**53 else a
            for a in self.axes
        ]

    @property
    def index(self) -> pd.Index:
        labels = self.labels
        if len(labels) == 1:
            return pd.Index(labels[0], name="grid")
        return pd.MultiIndex.from_product(labels, names=["grid", "grid2"])

    def lay_out(self, values: Any, what: str) -> Any:
        """Curves (n, L) in the grid's order."""
        if tuple(values.shape[1:]) not in (self.shape, (self.size,)):
            raise ValueError(
                f"{what} has {' x '.join(map(str, values.shape[1:]))} points in each curve, but "
                f"the grid has {' x '.join(map(str, self.shape))}."
            )
        if read.is_out_of_core(values) and self.order is not None:
            raise ValueError(f"grid must be increasing when {what} is not in memory.")
        if len(values.shape) == 3:
            values = (
                values.reshape(values.shape[0], -1)
                if hasattr(values, "reshape")
                else _Flattened(values)
            )
        return values if self.order is None else values[:, self.order]


class _Flattened:
    """An array on disk, (n, L1, L2), seen as (n, L)."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.shape = (source.shape[0], source.shape[1] * source.shape[2])
        self.dtype = source.dtype

    def __getitem__(self, rows: slice) -> Array:
        return np.asarray(self._source[rows]).reshape(-1, self.shape[1])


def positions(given: Any, what: str = "grid") -> tuple[Array, ...]:
    """One axis, or the two of a pair, as floats in the caller's order."""
    if isinstance(given, pd.MultiIndex):
        given = given.to_frame().to_numpy()
    is_pair = isinstance(given, tuple | list) and len(given) == 2 and all(map(np.ndim, given))
    axes = [read.array(axis, what).astype(float) for axis in (given if is_pair else [given])]
    if len(axes) == 1 and axes[0].ndim == 2 and axes[0].shape[1] == 2:
        points = axes[0]
        axes = [pd.unique(points[:, 0]), pd.unique(points[:, 1])]
        if not np.array_equal(pd.MultiIndex.from_product(axes).to_frame(), points):
            raise ValueError(f"{what} must hold every pair of two axes, the second moving fastest.")
    axes = [np.atleast_1d(axis) for axis in axes]
    if any(axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() for axis in axes):
        raise ValueError(f"{what} must be a vector of finite positions, or a pair of such vectors.")
    return tuple(axes)


def grid_of(outcome: Curve, given: Any) -> Grid:
    if given is None and outcome.grid is None:
        return Grid(tuple(np.arange(1.0, size + 1) for size in outcome.values.shape[1:]))
    axes = positions(outcome.grid if given is None else given)
    for axis in axes:
        repeats = pd.Index(axis).duplicated()
        if repeats.any():
            raise ValueError(
                f"grid repeats the position {axis[repeats][0]:g}; each must be distinct."
            )
    orders = [np.argsort(axis) for axis in axes]
    order = np.ravel_multi_index(np.ix_(*orders), [len(axis) for axis in axes]).ravel()
    in_order = (np.diff(order) > 0).all()
    return Grid(tuple(np.sort(axis) for axis in axes), None if in_order else order)
