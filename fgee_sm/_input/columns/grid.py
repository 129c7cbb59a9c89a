"""The grid, and arrays laid out on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import unmasked
from . import reading, spacing, time_units
from .lookup import Curve, coordinates
from .time_units import Kind

_PLAUSIBLE = 10  # times the longest lag


@dataclass(frozen=True)
class Grid:
    axes: tuple[Array, ...]  # increasing
    order: Array | None = None  # takes the caller's columns to the axes' order, if that differs
    kinds: tuple[Kind, ...] = ()  # of each axis; plain numbers if empty
    names: tuple[str, ...] = ()  # of the columns or dimensions that held the positions
    lags_in_hours: bool = False  # whether the last axis is a lag along times of day
    unrounded: Array | None = None  # the positions that were rounded to the one axis, if any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def kind(self, axis: int = 0) -> Kind:
        return self.kinds[axis] if self.kinds else "number"

    @property
    def labels(self) -> list[Array]:
        """The axes in the user's units, and as integers where they are whole numbers."""
        return [time_units.labels(values, self.kind(axis)) for axis, values in enumerate(self.axes)]

    @property
    def axis_labels(self) -> list[str]:
        """For each direction of a plot. Positions other than numbers need `format` for ticks."""
        defaults = {"number": "grid", "duration": "time", "clock": "time of day"}
        return list(self.names) or [
            defaults[self.kind(axis)] + "2" * axis for axis in range(len(self.axes))
        ]

    @property
    def axis_label(self) -> str:
        return self.axis_labels[0]

    def format(self, number: float, axis: int = 0) -> str:
        """One position as short text, with its unit."""
        return time_units.as_text(float(number), self.kind(axis), np.abs(self.axes[axis]).max())

    def format_length(self, length: float, axis: int = 0, beside: float = 0.0) -> str:
        """A distance between positions as short text, in a unit that suits one `beside` it too."""
        kind = self.kind(axis)
        if kind == "number":
            return time_units.as_text(float(length), kind)
        seconds = time_units.SECONDS[kind]
        return time_units.as_text(float(length) * seconds, "duration", beside * seconds)

    def with_axes(self, axes: tuple[Array, ...]) -> Grid:
        """Other positions in the same units."""
        return replace(self, axes=tuple(axes), order=None)

    def to_length(self, value: object, what: str, axis: int = 0) -> float:
        """A distance as a user would type it, in the floats of `axes[axis]`."""
        length, kind = time_units.read_position(value, what)
        grid_kind = self.kind(axis)
        if kind == "number":
            return length
        if grid_kind == "number":
            return float(self.to_numbers(value, what, axis))
        return length * time_units.SECONDS[kind] / time_units.SECONDS[grid_kind]

    def to_numbers(self, values: Any, what: str, axis: int = 0) -> Array:
        """Positions as a user would type them, as floats of the same shape on `axes[axis]`.

        Plain numbers are taken as they are: seconds among durations, hours among times of day.
        """
        numbers, kind = time_units.read_axis(values, what)
        grid_kind = self.kind(axis)
        if kind != "number" and grid_kind == "number":
            raise TypeError(
                f"{what} holds {time_units.KIND_NAMES[kind]}, but the grid is plain numbers, "
                "whose unit is not known. Give numbers."
            )
        if kind not in (grid_kind, "number"):
            return numbers * time_units.SECONDS[kind] / time_units.SECONDS[grid_kind]
        first, last = self.axes[axis][[0, -1]]
        if kind == "number" and self.lags_in_hours and axis == len(self.axes) - 1:
            # As in the span, numbers are hours, unless only seconds could be so large.
            hours = numbers * time_units.SECONDS["clock"]
            return np.where(np.abs(hours) <= _PLAUSIBLE * max(-first, last), hours, numbers)
        if grid_kind == "clock" and last >= time_units.DAY:  # the grid runs through midnight
            return np.where(
                numbers < (first + last - time_units.DAY) / 2, numbers + time_units.DAY, numbers
            )
        return numbers

    @property
    def index(self) -> pd.Index:
        labels = self.labels
        if len(labels) == 1:
            return pd.Index(labels[0], name="grid")
        return pd.MultiIndex.from_product(labels, names=["grid", "grid2"])

    def order_of(self, axis: int) -> Array:
        """Takes the caller's positions along one direction to the order of `axes[axis]`."""
        order = np.arange(self.size) if self.order is None else self.order
        places = np.unravel_index(order.reshape(self.shape), self.shape)[axis]
        return np.moveaxis(places, axis, 0).reshape(self.shape[axis], -1)[:, 0]

    def aligned(self, given: Any, values: Array, what: str) -> Array:
        """`lay_out` for the `values` of what was `given`, by its coordinates if it has any."""
        labelled = coordinates(given)
        if labelled is None:
            return self.lay_out(values, what)
        other = grid_of(Curve(None, labelled), None)
        pairs = zip(other.axes, self.axes, strict=False)
        if other.shape == self.shape and all(np.allclose(*pair, 1e-6, 0) for pair in pairs):
            return other.lay_out(values, what)
        if other.shape == self.shape and not np.array_equal(other.order, self.order):  # type: ignore[arg-type]
            raise ValueError(f"{what} has other coordinates than the grid, in another order.")
        return self.lay_out(values, what)

    def lay_out(self, values: Any, what: str) -> Any:
        """Curves (n, L) in the grid's order."""
        is_3d = len(values.shape) == 3
        is_line = is_3d and 1 in values.shape[1:] and np.prod(values.shape[1:]) == self.size
        if not is_line and tuple(values.shape[1:]) not in (self.shape, (self.size,)):
            raise ValueError(
                f"{what} has {' x '.join(map(str, values.shape[1:]))} points in each curve, but "
                f"the grid has {' x '.join(map(str, self.shape))}."
                + (f" {reading.STACK_ADVICE}" if is_3d else "")
            )
        if reading.is_out_of_core(values) and not is_dask(values) and self.order is not None:
            raise ValueError(f"grid must be increasing when {what} is not in memory.")
        if is_3d:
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
        return unmasked(self._source[rows]).reshape(-1, self.shape[1])


def positions(given: Any, what: str = "grid") -> tuple[Array, ...]:
    """One axis, or the two of a pair, as floats in the caller's order."""
    return _read_axes(given, what)[0]


def _read_axes(given: Any, what: str) -> tuple[tuple[Array, ...], tuple[Kind, ...]]:
    if isinstance(given, pd.MultiIndex):
        given = given.to_frame()
    if isinstance(given, pd.DataFrame) and given.shape[1] == 2:
        pairs = [time_units.read_axis(column, what) for _, column in given.items()]
        axes = [np.column_stack([axis for axis, _ in pairs])]
    else:
        is_pair = isinstance(given, tuple | list) and len(given) == 2 and all(map(np.ndim, given))
        pairs = [time_units.read_axis(axis, what) for axis in (given if is_pair else [given])]
        axes = [axis for axis, _ in pairs]
    if len(axes) == 1 and axes[0].ndim == 2 and axes[0].shape[1] == 2:
        points = axes[0]
        axes = [pd.unique(points[:, 0]), pd.unique(points[:, 1])]
        if not np.array_equal(pd.MultiIndex.from_product(axes).to_frame(), points):
            raise ValueError(f"{what} must hold every pair of two axes, the second moving fastest.")
    axes = [np.atleast_1d(axis) for axis in axes]
    if any(axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() for axis in axes):
        raise ValueError(f"{what} must be a vector of finite positions, or a pair of such vectors.")
    return tuple(axes), tuple(kind for _, kind in (pairs * 2)[: len(axes)])


def check_same_steps(steps: Array | None, outcome: Array | None, what: str) -> None:
    if steps is None or outcome is None or len(steps) != len(outcome) or len(steps) < 3:
        return
    axes = (positions(steps)[0], positions(outcome)[0])
    first, second = ((axis - axis[0]) / np.ptp(axis) for axis in axes)
    if not np.allclose(first, second, atol=0.25 / len(steps)):
        raise ValueError(f"{what} has columns at other grid positions than the outcome's.")


def grid_of(outcome: Curve, given: Any) -> Grid:
    if given is None and outcome.grid is None:
        sizes = [size for size in outcome.values.shape[1:] if size > 1] or [1]
        return Grid(tuple(np.arange(1.0, size + 1) for size in sizes))
    if given is None and outcome.doubt:
        warn(outcome.doubt, ValueWarning)
    axes, kinds = _read_axes(outcome.grid if given is None else given, "grid")
    axes = tuple(
        spacing.through_midnight(axis, True) if kind == "clock" else axis
        for axis, kind in zip(axes, kinds, strict=True)
    )
    for axis, kind in zip(axes, kinds, strict=True):
        repeats = pd.Index(axis).duplicated()
        if repeats.any():
            raise ValueError(
                f"grid repeats the position {time_units.as_text(axis[repeats][0], kind)}; "
                "each must be distinct."
            )
    orders = [np.argsort(axis) for axis in axes]
    order = np.ravel_multi_index(np.ix_(*orders), [len(axis) for axis in axes]).ravel()
    in_order = (np.diff(order) > 0).all()
    grid = Grid(tuple(np.sort(axis) for axis in axes), None if in_order else order, kinds)
    question_spacing(grid)
    return grid


def question_spacing(grid: Grid) -> None:
    for axis, values in enumerate(grid.axes):
        gap = spacing.stray_gap(values)
        if gap is not None:
            before, after = (grid.format(value, axis) for value in values[gap : gap + 2])
            warn(
                f"The grid is very uneven: it jumps from {before} to {after}, where its usual step "
                f"is {np.median(np.diff(values)):.4g}. A basis with a given k is spread over the "
                "whole range, so detail elsewhere is smoothed away, and averages count the gap. "
                "Remove any stray position, such as a total or a code for missing, or fit the "
                "stretches apart.",
                ValueWarning,
            )
