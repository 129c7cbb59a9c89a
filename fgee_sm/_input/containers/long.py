"""Long data, one row for each point, turned into curves on the union of their positions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.bases.evenness import even_step
from ..._core.execution.design_columns import Covariates
from ..columns import spacing, time_units
from ..columns.clusters import Labels, Times
from ..columns.grid import Grid, question_spacing
from ..columns.row_arguments import Rows
from ..data.assembly import Shared
from ..data.model_frame import ModelFrame
from ..data.options import Options
from ..data.selection import Selection

# When every curve has its own positions, the union grid grows with the square of the data.
MOST_EXACT_CELLS = 20_000_000
_ROUNDED_POINTS = 1000


def is_long(grid: Any) -> bool:
    names = grid if isinstance(grid, list | tuple) else [grid]
    are_texts = len(names) > 0 and all(isinstance(name, str) for name in names)
    return are_texts and not (len(names) > 1 and all(map(time_units.is_position, names)))


@dataclass(frozen=True)
class Places:
    """Where the rows of long data lie."""

    values: Array  # (rows, 1 or 2)
    kinds: tuple[time_units.Kind, ...]
    names: tuple[str, ...]
    is_placed: Array  # (rows,): in the subset, and with a position


def read_positions(rows: Rows, grid: Any, selection: Selection) -> Places:
    columns = rows.columns(grid, "grid")
    if len(columns) > 2:
        raise ValueError(
            f"grid names {len(columns)} columns; at most two directions are supported."
        )
    axes, kinds = zip(
        *(time_units.read_axis(c, f"grid ({c.name!r})") for c in columns), strict=True
    )
    positions = np.column_stack(axes)
    if np.isinf(positions).any():
        raise ValueError(f"grid ({grid!r}) has infinite values.")
    selection.drop(np.isnan(positions).any(1), "grid")
    return Places(positions, kinds, tuple(str(c.name) for c in columns), selection.kept.copy())


def identify_curves(groups: Labels, times: Times | None, kept: Array) -> tuple[Array, Array]:
    """Each kept row's curve, numbered by first appearance, and each curve's first row."""
    keys = groups.codes[kept].astype(np.int64)
    if times is not None:
        codes, distinct = pd.factorize(times.values[kept], use_na_sentinel=False)
        keys = keys * len(distinct) + codes
    curve = pd.factorize(keys)[0]
    is_first = np.diff(np.maximum.accumulate(curve), prepend=-1) > 0
    return curve, np.flatnonzero(kept)[is_first]


def weighted_curves(shared: Shared, selection: Selection) -> Array:
    """Each kept row's curve, once the curves without any weight are left out."""
    curve = identify_curves(shared.groups, shared.times, selection.kept)[0]
    if shared.weights is None:
        return curve
    is_weighted = np.bincount(curve, shared.weights[selection.kept, 0] > 0)[curve] > 0
    unwanted = selection.kept.copy()
    unwanted[selection.kept] = ~is_weighted
    selection.leave_out(unwanted, "weights")
    return pd.factorize(curve[is_weighted])[0]


def likely_grid(where: Places, shared: Shared, kept: Array) -> Grid:
    """Before the rows are known for good: enough to tell the step."""
    curve = identify_curves(shared.groups, shared.times, kept)[0]
    axes = [spacing.distinct(axis[kept], curve) for axis in where.values.T]
    if len(axes) == 1 and even_step(axes[0]) is None:
        axes = [np.median(np.diff(axes[0])) * np.arange(len(axes[0]))]
    return Grid(tuple(axes), None, where.kinds, where.names)


def curves_of_rows(
    cells: Array, groups: Labels, times: Times | None, at: Array, size: int
) -> Array:
    """The curve of each row that belongs to one, even if it is not used itself; else -1."""
    is_known = ~groups.missing & ~np.isnan(at) & (times is None or ~np.isnan(times.values))
    keys, used = np.full(len(cells), -1), cells >= 0
    keys[is_known] = identify_curves(groups, times, is_known)[0]
    curves = np.full(keys.max() + 2, -1)
    curves[keys[used]] = cells[used] // size
    curves = curves[keys]
    if pd.MultiIndex.from_arrays([keys, at])[curves >= 0].has_duplicates:
        curves[~used] = -1  # the unused rows are other curves' under the same labels
    return curves


def curve_index(rows: Rows, groups: Any, time: Any, firsts: Array) -> pd.Index:
    columns = rows.columns(groups, "groups") + ([] if time is None else rows.columns(time, "time"))
    arrays = [column.iloc[firsts] for column in columns]
    return pd.Index(arrays[0]) if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)


class Cells:
    """Where each point goes among the curves."""

    def __init__(self, curve: Array, point: Array, shape: tuple[int, int], kept: Array) -> None:
        self._curve, self._point, self._shape, self._kept = curve, point, shape, kept

    def spread(self, values: Array) -> Array:
        wide = np.full(self._shape, np.nan)
        wide[self._curve, self._point] = values.ravel()[self._kept]
        return wide

    def narrow(self, values: Array) -> Array:
        """(curves, 1) if the values are constant within every curve, else (curves, L)."""
        used = values.ravel()[self._kept]
        single = np.full(self._shape[0], np.nan)
        single[self._curve] = used
        return single[:, None] if (single[self._curve] == used).all() else self.spread(values)

    def covariates(self, points: Covariates) -> Covariates:
        columns = [self.narrow(values) for values in points.scalars.T]
        varying = {r: values for r, values in enumerate(columns) if values.shape[1] > 1}
        scalars = np.hstack(
            [np.zeros((self._shape[0], 1)) if r in varying else v for r, v in enumerate(columns)]
        )
        return Covariates(
            scalars, varying, None if points.offset is None else self.narrow(points.offset)
        )


def pivot(points: ModelFrame, where: Places, rows: Rows, options: Options) -> ModelFrame:
    kept = points.kept
    curve, firsts = identify_curves(points.groups, points.times, kept)
    grid, is_inside = _grid_of_used(points, where, curve, len(firsts))
    if not is_inside.all():
        kept = kept.copy()
        kept[kept] = is_inside
        curve, firsts = identify_curves(points.groups, points.times, kept)
    positions = where.values
    point = locate(positions[kept], grid)
    repeated = pd.Index(curve * grid.size + point).duplicated()
    if repeated.any():
        row = np.flatnonzero(kept)[repeated.argmax()]
        remedy = (
            "Pass time= to tell a cluster's curves apart"
            if points.times is None
            else "Add a column to time="
        )
        raise ValueError(
            f"Row {rows.label(row)!r} is a duplicate point: cluster "
            f"{points.groups.levels.tolist()[points.groups.codes[row]]!r} has this curve's "
            f"position {', '.join(grid.format(x, i) for i, x in enumerate(positions[row]))} twice. "
            f"{remedy}, or average the repeats."
        )
    n_points = max(_ROUNDED_POINTS, 4 * np.bincount(curve).max())
    if len(firsts) * grid.size > MOST_EXACT_CELLS and grid.size > n_points:
        grid, point = _rounded(grid, positions[kept], curve, n_points)

    cells = Cells(curve, point, (len(firsts), grid.size), kept)
    places = np.full(len(kept), -1)
    places[kept] = curve * grid.size + point
    times = points.times
    # A row without an outcome is a missing point, which the summary counts as such.
    dropped = {
        what: count for what, count in points.dropped.items() if what != points.names.outcome
    }
    return ModelFrame(
        cells.spread(points.outcome),
        cells.covariates(points.covariates),
        None if points.weights is None else cells.narrow(points.weights),
        np.ones(len(firsts), bool),
        replace(points.groups, codes=points.groups.codes[firsts]),
        None if times is None else replace(times, values=times.values[firsts]),
        None if points.nesting is None else points.nesting[firsts],
        curve_index(rows, options.groups, options.time, firsts),
        grid,
        points.names,
        dropped,
        points.variables,
        {},
        places,
        None if points.survey is None else points.survey.of_rows(firsts),
    )


def _grid_of_used(
    points: ModelFrame, where: Places, curve: Array, n_curves: int
) -> tuple[Grid, Array]:
    """The grid, and which kept rows lie on it: all but those at a place that has no weight."""
    used, positions = points.kept, where.values
    if points.weights is not None and (weighted := used & (points.weights[:, 0] > 0)).any():
        curve, used = curve[weighted[used]], weighted
    for axis in np.flatnonzero(np.array(where.kinds) == "clock"):
        start = spacing.start_of_day(positions[used, axis], False)
        positions[positions[:, axis] < start, axis] += time_units.DAY
    empty = where.is_placed & ~used & ~points.groups.missing
    axes = tuple(_axis(axis[used], curve, axis[empty], n_curves) for axis in positions.T)
    grid = Grid(axes, None, where.kinds, where.names)
    question_spacing(grid)
    inside, weightless = used.copy(), points.kept & ~used
    inside[weightless] = np.logical_and.reduce(
        [np.isin(column[weightless], axis) for column, axis in zip(positions.T, axes, strict=True)]
    )
    return grid, inside[points.kept]


def _axis(used: Array, curve: Array, unused: Array, n_curves: int) -> Array:
    """The positions that are used, and any near them where most curves have an empty row."""
    axis = spacing.distinct(used, curve)
    candidates, counts = np.unique(unused, return_counts=True)
    candidates = candidates[counts > n_curves / 2]
    if not len(candidates) or len(axis) < 2:
        return axis
    nearest = axis[np.searchsorted((axis[1:] + axis[:-1]) / 2, candidates)]
    whole = np.union1d(axis, candidates[np.abs(candidates - nearest) > np.diff(axis).min() / 100])
    stretch = np.cumsum(np.diff(whole, prepend=whole[0]) > 2 * np.diff(axis).max())
    return whole[stretch == stretch[np.searchsorted(whole, axis[0])]]


def locate(positions: Array, grid: Grid) -> Array:
    """The nearest grid point to each of the positions (rows, 1 or 2)."""
    pairs = zip(grid.axes, positions.T, strict=True)
    nearest = [np.searchsorted((axis[1:] + axis[:-1]) / 2, values) for axis, values in pairs]
    return np.ravel_multi_index(nearest, grid.shape)


def _rounded(grid: Grid, positions: Array, curve: Array, n_points: int) -> tuple[Grid, Array]:
    if len(grid.axes) == 2:
        raise ValueError(
            f"The positions span a grid of {grid.shape[0]:,} x {grid.shape[1]:,} points, which "
            f"for all curves is beyond the limit of {MOST_EXACT_CELLS:,} values. Round them."
        )
    even = grid.with_axes((np.linspace(grid.axes[0][0], grid.axes[0][-1], n_points),))
    order = np.lexsort((positions[:, 0], curve))
    rank = np.arange(len(order)) - np.searchsorted(curve[order], curve[order])
    # Points of one curve that would share a place move up to the next free one.
    slack = np.minimum(
        locate(positions[order], even) - rank, n_points - np.bincount(curve)[curve[order]]
    )
    shift = 2 * n_points * curve[order]
    point = np.empty(len(order), int)
    point[order] = np.maximum.accumulate(slack + shift) - shift + rank
    moved = np.abs(even.axes[0][point] - positions[:, 0]).max()
    warn(
        f"The curves have {grid.size:,} distinct positions between them. To fit in memory these "
        f"were rounded to {n_points:,} evenly spaced ones, and none moved by more than "
        f"{moved:.3g}.",
        ValueWarning,
    )
    return replace(even, unrounded=grid.axes[0]), point
