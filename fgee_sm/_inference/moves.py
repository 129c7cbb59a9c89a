"""Sums over the units' moves, taken a few units at a time so that no copy of them all is made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array
from .._execution.blocks import runs_of_rows


def at_middles(moves: Array, expansion: Expansion, starts: Array) -> Iterator[tuple[slice, Array]]:
    """For some units at a time, their moves' curves (q, J, units) in the middle of each stretch."""
    middles = (starts + np.append(starts[1:], expansion.n_points)) // 2
    bases = [basis[middles] for basis in expansion.matrices]
    for units in runs_of_rows(0, len(moves), 1 + expansion.n_columns * len(starts) // 3):
        own = moves[units]
        curves = np.empty((expansion.n_columns, len(starts), len(own)))
        for part, basis, curve in zip(expansion.slices, bases, curves, strict=True):
            np.matmul(basis, own[:, part].T, out=curve)
        yield units, curves
