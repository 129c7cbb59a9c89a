"""A model's parts and a fit's numbers, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common import Array, listed
from ..._core.bases.functions import BSplines, Functions, Tensor, UnevenSplines
from ..._core.correlation.one_parameter import Independence
from ..._core.correlation.structures import Structure
from ..._core.inference.fitted import Fitted
from ..._input.columns.grid import Grid
from ..._input.data.survey import SurveyCounts
from ..._model.design.specification import Specification

_MOST_STRETCHES = 4


def number(value: float) -> str:
    """Four significant digits, and more rather than an exponent on a large value."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def p_value(p: float, digits: int = 3) -> str:
    least = 10.0**-digits
    return f"<{least:.{digits}f}" if p < least else f"{p:.{digits}f}"


def span(low: float, high: float) -> str:
    return number(low) if low == high else f"{number(low)} to {number(high)}"


def structure_name(structure: Structure) -> str:
    name = " x ".join(factor._name for factor in (structure.longitudinal, *structure.functional))
    return (
        name
        + {None: "", "longitudinal": ", by point", "functional": ", by trial"}[structure.varying]
    )


def describe_structure(structure: Structure) -> str:
    if structure.varying or not all(isinstance(one, Independence) for one in structure.functional):
        return structure_name(structure)
    is_independent = isinstance(structure.longitudinal, Independence)
    return structure.longitudinal._name + ("" if is_independent else " between curves")


def describe_correlation(spec: Specification, fitted: Fitted) -> list[tuple[str, str, str]]:
    """For each direction: its name, its factor's name, and the estimates."""
    structure, n_axes = spec.structure, len(spec.grid.axes)
    directions = [
        "longitudinal",
        *(["functional"] if n_axes == 1 else ["functional 1", "functional 2"]),
    ]
    factors = [structure.longitudinal, *(structure.functional * n_axes)[:n_axes]]
    rows = []
    for direction, factor, estimate, size in zip(
        directions, factors, fitted.estimates, (None, *spec.grid.shape), strict=True
    ):
        used = Independence() if fitted.convergence.maxiter == 0 or size == 1 else factor
        text = used._describe(estimate.params)
        if structure.varying == direction and np.ndim(estimate.params):
            text += " along the grid" if direction == "longitudinal" else " over the trials"
        rows.append((direction, used._name, text))
    return rows


def shown_columns(spec: Specification, columns: Sequence[str]) -> list[str]:
    """The design columns' names, as their terms show them."""
    return [spec.term_of_column[place].column_name(name) for place, name in enumerate(columns)]


def describe_basis(spec: Specification) -> str:
    by_basis: dict[str, list[str]] = {}
    for place, (name, functions) in enumerate(
        zip(shown_columns(spec, spec.names.columns), spec.functions, strict=True)
    ):
        along_grid = functions.describe() + _knots(functions, spec.grid)
        text = spec.term_of_column[place].describe_basis(along_grid)
        by_basis[text] = list(dict.fromkeys([*by_basis.get(text, []), name]))
    if len(by_basis) == 1:
        return next(iter(by_basis))
    return "; ".join(f"{basis} ({listed(names)})" for basis, names in by_basis.items())


def _knots(functions: Functions, grid: Grid) -> str:
    if isinstance(functions, BSplines) and functions.start > grid.axes[0][0]:
        return ", knots on the grid"
    margins = [functions.first, functions.second] if isinstance(functions, Tensor) else [functions]
    return ", knots on the grid" * isinstance(functions, UnevenSplines) + "".join(
        f", period {grid.format_length(margin.length, axis)}"
        + f" in direction {axis + 1}" * (len(margins) > 1)
        for axis, margin in enumerate(margins)
        if isinstance(margin, BSplines) and margin.cyclic
    )


def describe_grid(grid: Grid) -> str:
    parts = []
    for axis, values in enumerate(grid.axes):
        text = " to ".join(grid.format(end, axis) for end in np.unique(values[[0, -1]]))
        if len(values) > 1:
            steps = np.diff(values)
            is_even = np.ptp(steps) < steps.min() / 100
            sizes = [steps.mean()] if is_even else [steps.min(), steps.max()]
            text += f" in steps of {' to '.join(grid.format_length(s, axis) for s in sizes)}"
        parts.append(f"{text} ({grid.names[axis]})" if grid.names else text)
    return " x ".join(parts)


def describe_points(grid: Grid, points: Array) -> str:
    """Where some grid points lie, as in "from 2 to 5, at 9"."""
    points = np.unique(points)
    if len(grid.axes) > 1 or not len(points):
        return f"at {len(points)} grid points"
    runs = np.split(grid.axes[0][points], np.flatnonzero(np.diff(points) > 1) + 1)
    ends = [(grid.format(run[0]), grid.format(run[-1])) for run in runs]
    return listed([f"at {a}" if a == b else f"from {a} to {b}" for a, b in ends], _MOST_STRETCHES)


def describe_units(spec: Specification) -> str:
    return "clusters" if spec.counts.units == spec.counts.clusters else "outer groups"


def describe_method(fitted: Fitted) -> str:
    if fitted.convergence.maxiter <= 1:
        return "one-step" if fitted.convergence.maxiter else "initial fit"
    return f"iterated, {len(fitted.convergence.halvings)} steps"


def describe_survey(n_clusters: int, survey: SurveyCounts) -> str:
    parts = [
        f"{survey.outer_groups} outer groups" * (survey.outer_groups != n_clusters),
        f"{survey.strata} strata" * (survey.strata > 1),
        f"weights in a ratio up to {survey.weights:.3g}" if survey.weights else "",
    ]
    return ", ".join(filter(None, parts)) or "each cluster is an outer group"
