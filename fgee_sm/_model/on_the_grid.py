"""The settings of a basis, in the grid's own numbers and order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common import warn
from .._core.bases.specs import CustomBasis, PSpline, TensorProduct
from .._input.columns.grid import Grid

# Grids that run from one point of a cycle to the same point of the next.
_WHOLE_CYCLES: dict[str, list[tuple[float, float]]] = {
    "number": [
        (0, 1),
        (0, 24),
        (0, 100),
        (0, 360),
        (0, 1440),
        (0, 2 * np.pi),
        (-180, 180),
        (-np.pi, np.pi),
    ],
    "duration": [(0, 86400)],
    "clock": [(0, 24)],
}


def on_the_grid(basis: Any, grid: Grid, axis: int | None = None) -> Any:
    """The `basis` argument, with any period as a number, and any table of functions sorted."""
    if isinstance(basis, Mapping):
        return {term: on_the_grid(own, grid) for term, own in basis.items()}
    if len(grid.axes) == 2 and axis is None:
        if isinstance(basis, PSpline) and basis.cyclic:
            basis = TensorProduct(basis, basis)
        if isinstance(basis, TensorProduct):
            first, second = on_the_grid(basis.first, grid, 0), on_the_grid(basis.second, grid, 1)
            return TensorProduct(first, second)
    if isinstance(basis, CustomBasis) and not callable(basis.functions):
        order, table = grid.order_of(axis or 0), np.asarray(basis.functions)
        return replace(basis, functions=table[order]) if table.shape[:1] == order.shape else basis
    if not isinstance(basis, PSpline) or not basis.cyclic:
        return basis
    if basis.period is None:
        _question_default(grid, axis or 0)
        return basis
    return replace(basis, period=grid.to_length(basis.period, "period", axis or 0))


def _question_default(grid: Grid, axis: int) -> None:
    values = grid.axes[axis]
    cycles = _WHOLE_CYCLES[grid.kind(axis)]
    if len(values) > 2 and np.isclose(cycles, values[[0, -1]], rtol=1e-6).all(1).any():
        span = values[-1] - values[0]
        default = grid.format_length(span + np.median(np.diff(values)), axis)
        warn(
            f"The cyclic basis has the period {default}: the grid's range plus one step. If the "
            f"first and last positions are the same point of the cycle, pass period={span:.7g}.",
            SpecificationWarning,
        )
