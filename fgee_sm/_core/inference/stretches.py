"""Runs of grid points, in each of which the design is taken as one regression."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..equations.problem import Problem
from ..execution.blocks import runs_of_rows

WHOLE_GRID = np.zeros(1, int)
"""The starts of one stretch that covers the grid."""

_VALUES_A_COLUMN = 4  # in a stretch, so that sparse curves leave it residuals


def stretches(problem: Problem, finest: int) -> Array:
    """The first points (J,) of at most `finest` equal runs, joined where they hold few values."""
    n_points, least = len(problem.counts), _VALUES_A_COLUMN * problem.expansion.n_columns
    before, starts = np.cumsum(problem.counts) - problem.counts, [0]
    for start in np.unique(np.arange(finest) * n_points // max(finest, 1)).tolist():
        if min(before[start] - before[starts[-1]], problem.n_observed - before[start]) >= least:
            starts.append(start)
    return np.array(starts)


def stretches_of(starts: Array, places: Array) -> Array:
    """The stretch of each grid point in `places`, given the first point of each."""
    return np.searchsorted(starts, places, "right") - 1


def at_middles(expansion: Expansion, starts: Array) -> tuple[Array, ...]:
    """Each design column's basis (J, k) in the middle of each stretch."""
    middles = (starts + np.append(starts[1:], expansion.n_points)) // 2
    rows = {group.functions: group.matrix[middles] for group in expansion.groups}
    return tuple(rows[functions] for functions in expansion.functions)


def curves_by_unit(influences: Array, bases: Sequence[Array]) -> Iterator[tuple[slice, Array]]:
    """For some units at a time, the curves (q, J, units) of their influences (U, p) on `bases`."""
    edges, n_points = np.cumsum([basis.shape[1] for basis in bases]), len(bases[0])
    for units in runs_of_rows(0, len(influences), 1 + len(bases) * n_points // 3):
        some = influences[units]
        curves = np.empty((len(bases), n_points, len(some)))
        for end, basis, curve in zip(edges, bases, curves, strict=True):
            np.matmul(basis, some[:, end - basis.shape[1] : end].T, out=curve)
        yield units, curves
