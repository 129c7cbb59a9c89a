"""The `basis` argument: one basis for all terms or a dict by term, in the grid's own numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common import Array, suggest, warn
from .._core.bases.expansion import Expansion
from .._core.bases.specs import Axes, Basis, CustomBasis, PSpline, TensorProduct
from .._input.columns.grid import Grid
from .._input.data.model_frame import Names
from .._terms.term import Term

MEMORY_LIMIT = 4 << 30  # bytes, for the algebra on the coefficients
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


def expand(
    basis: Any,
    names: Names,
    terms: tuple[Term, ...],
    axes: Axes,
    unrounded: Array | None = None,
) -> Expansion:
    """The default knots follow the `unrounded` positions, so that rounding does not move them."""
    columns, common = names.columns, None if isinstance(basis, Mapping | None) else _checked(basis)
    defaults = {c: term.default_basis(common, axes) for term in terms for c in term.columns}
    chosen = [defaults[column] for column in range(len(columns))]
    if isinstance(basis, Mapping):
        known = {**names.terms, **{name: (place,) for place, name in enumerate(columns)}}
        # A single column's basis overrides its term's.
        for name in sorted(basis, key=lambda name: name in columns):
            if name not in known:
                raise ValueError(
                    f"basis names {name!r}, which is not one of the terms "
                    f"{', '.join(map(repr, names.terms))}.{suggest(name, known)}"
                )
            for place in known[name]:
                chosen[place] = _checked(basis[name])
    for term in terms:
        term.check_bases([chosen[column] for column in term.columns])
    sizes = {spec: spec._least_size(axes) for spec in dict.fromkeys(chosen)}
    widest = max(names.terms, key=lambda term: len(names.terms[term]))
    _check_size(len(columns), sum(sizes[spec] for spec in chosen), axes, widest)
    sites = axes if unrounded is None else (unrounded,)
    built = {
        spec: spec._build(sites if isinstance(spec, PSpline) and spec.k is None else axes)
        for spec in sizes
    }
    sizes = {spec: len(functions.penalty()) for spec, functions in built.items()}
    _check_size(len(columns), sum(sizes[spec] for spec in chosen), axes, widest)
    expansion = Expansion([built[spec] for spec in chosen], axes)
    for term in terms:
        term.check_expansion(expansion)
    return expansion


def _checked(basis: Any) -> Basis:
    if not isinstance(basis, Basis):
        raise TypeError(
            "basis must be a basis such as fgee_sm.PSpline(k=15), or a dict of them by term; got "
            f"{basis!r}."
        )
    return basis


def check_columns(basis: Any, n_columns: int, axes: Axes, source: str) -> None:
    """Refuse so many design columns, before it is known which of them gets which basis."""
    basis = PSpline() if basis is None else basis
    size = basis._least_size(axes) if isinstance(basis, Basis) else 1
    _check_size(n_columns, n_columns * size, axes, source)


def _check_size(n_columns: int, n_coefficients: int, axes: Axes, widest: str) -> None:
    n_points = len(axes[0]) * (len(axes[1]) if len(axes) == 2 else 1)
    needed = 8 * (16 * n_coefficients**2 + 6 * n_columns**2 * n_points)
    if needed > MEMORY_LIMIT:
        raise ValueError(
            f"The model is too large: {n_columns:,} design columns and at least {n_coefficients:,} "
            f"coefficients need {needed / 2**30:,.1f} GiB of memory, and the limit is "
            f"{MEMORY_LIMIT / 2**30:.0f} GiB. Is {widest} an id? Clusters belong in groups=, not "
            f"in the formula.{' Otherwise lower k.' * (n_points > 1)}"
        )


def on_the_grid(basis: Any, grid: Grid, axis: int | None = None) -> Any:
    """The `basis` argument, with any period as a number, and any table of functions sorted."""
    if isinstance(basis, Mapping):
        return {term: on_the_grid(choice, grid) for term, choice in basis.items()}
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
