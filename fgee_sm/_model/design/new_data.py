"""Covariates for predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.execution.design_columns import Covariates
from ..._input.columns import reading
from ..._input.columns.grid import Grid
from ..._input.columns.lookup import find_curve
from ..._input.columns.row_arguments import Rows
from ..._input.containers.from_arrays import read_exog
from ..._input.containers.from_dataset import flatten_new, is_dataset
from ..._input.containers.long import (
    Cells,
    curve_index,
    identify_curves,
    is_long,
    locate,
)
from ..._input.data.model_frame import ModelFrame, Names
from ..._input.data.options import Options
from ..._input.formula.covariates import clean_column
from ..._input.formula.name_lookup import find_names
from ..._input.formula.parsing import factor_variable
from ..._input.formula.ranges import Ranges, beyond_ranges, find_ranges
from ..._input.formula.sample import Sample
from ..._terms.kind import LongRows, Source, TermKind, inner_expressions, inner_variables
from .design import Description, Design
from .extrapolation import LevelRange, beyond_level_ranges, find_level_ranges
from .from_frame import restore_rows
from .saved_design import SavedDesign

NOT_REUSABLE = "an array"
"""Stands for an offset or exposure that belonged to the fitted rows alone."""


@dataclass(frozen=True)
class NewDataRules:
    """The arguments of a model that also apply to new data: column names and plain numbers."""

    formula: str | None = None
    design: Design | SavedDesign | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[Any]] = field(default_factory=dict)
    variables: dict[str, Description] = field(default_factory=dict)
    # Of the covariates along the grid, or of the design columns where there is no formula.
    other_ranges: Ranges = field(default_factory=dict)
    level_ranges: tuple[LevelRange, ...] = ()

    @property
    def ranges(self) -> Ranges:
        spreads = {
            n: description
            for n, description in self.variables.items()
            if isinstance(description, tuple)
        }
        numeric = {
            n: (spread[0], spread[2])
            for n, spread in spreads.items()
            if isinstance(spread[0], float)
        }
        return {**numeric, **self.other_ranges}

    @classmethod
    def of(
        cls,
        model_frame: ModelFrame,
        options: Options,
        formula: str | None = None,
        design: Design | None = None,
        curves: Mapping[str, Any] | None = None,
        variables: dict[str, Description] | None = None,
    ) -> NewDataRules:
        arguments: dict[str, Any] = {}
        for name in ("offset", "exposure"):
            given = getattr(options, name)
            if given is not None:
                arguments[name] = given if np.isscalar(given) else [NOT_REUSABLE]
        if is_long(options.grid):
            named = {name: getattr(options, name) for name in ("grid", "groups", "time")}
            arguments.update({name: given for name, given in named.items() if is_long(given)})
        if options.dimensions is not None:
            arguments["dimensions"] = options.dimensions
        if model_frame.headers is not None:
            arguments["headers"] = model_frame.headers
        listed = {
            name: list(given)
            for name, given in (curves or {}).items()
            if isinstance(given, list | tuple | pd.Index) and isinstance(given[0], str | int)
        }
        others = (
            model_frame.curve_variables
            if design
            else by_name(model_frame.covariates, model_frame.names)
        )
        kept = (
            slice(None)
            if model_frame.kept.all() or model_frame.cells is not None
            else model_frame.kept
        )
        ranges = find_ranges({name: values[kept] for name, values in others.items()})
        by_level = () if design is None else find_level_ranges(design, model_frame.used_variables)
        return cls(formula, design, arguments, listed, variables or {}, ranges, by_level)

    def without_labels(self) -> NewDataRules:
        """Without the values of text that is not a factor itself, such as ids to group by."""
        if self.design is None:
            return self
        if isinstance(self.design, SavedDesign):
            codes = list(self.design.factors)
        else:
            codes = [factor.code for factor in self.design.info.factor_infos]
        factors = {factor_variable(code)[0] for code in codes}
        kept = {
            name: description
            for name, description in self.variables.items()
            if name in factors or not isinstance(description, list)
        }
        return replace(self, variables=kept)

    def restored_design(self) -> Design:
        if self.design is None:
            raise ValueError("This needs a model from a formula.")
        return self.design if isinstance(self.design, Design) else self.design.restore()


@dataclass(frozen=True)
class NewRows:
    covariates: Covariates
    index: pd.Index
    remarks: tuple[str, ...] = ()  # on values beyond the data


def read_new(
    new: Any, rules: NewDataRules, names: Names, grid: Grid, transform: bool, given: dict[str, Any]
) -> NewRows:
    """`given` holds the caller's offset, exposure and curves."""
    design = None
    if rules.design is None or not transform:
        covariates, frame = _from_array(reading.to_pandas(new), names, grid)
        rows = Rows(frame)
        remarks = tuple(beyond_ranges(rules.ranges, by_name(covariates, names)).values())
    else:
        design = rules.restored_design()
        if is_dataset(new):
            new, given = _from_dataset(new, design, rules, grid, given)
        frame = reading.as_frame(new, "The new data")
        listed = {k: v for k, v in rules.curves.items() if reading.has_column(frame, v[0])}
        shared = {k: _for_all_rows(v, frame, grid) for k, v in (given["curves"] or {}).items()}
        rows = Rows(frame, listed | shared)
        covariates, remarks = design_rows(design, rules, _from_frame(rows, design, grid))
    long = "grid" in rules.arguments and all(
        reading.has_column(frame, name) for name in np.atleast_1d(rules.arguments["grid"])
    )
    amounts = [_amount(name, given[name], rules, rows) for name in ("offset", "exposure")]
    if not long and len(frame) != grid.size:
        amounts = [_for_all_rows(amount, frame, grid) for amount in amounts]
    offset = rows.offset(amounts[0], amounts[1], None if long else grid)
    covariates = Covariates(covariates.scalars, covariates.varying, offset)
    kinds, index, long_rows = () if design is None else design.kinds, frame.index, None
    if long:
        covariates, index, long_rows = _pivoted(covariates, rows, rules, grid, kinds)
    if design is not None:
        found = {code: find_names([code], rows, design.scope) for code in inner_expressions(kinds)}
        source = Source(found, grid, len(index), rules.arguments.get("headers"), long_rows)
        for kind in kinds:
            covariates = kind.new_columns(covariates, design.info, source)
    return NewRows(covariates, index, remarks)


def _for_all_rows(given: Any, frame: pd.DataFrame, grid: Grid) -> Any:
    """A vector of numbers along the grid is one curve, which all rows share."""
    is_vector = (
        isinstance(given, list | tuple | np.ndarray | pd.Series) and len(given) >= grid.size > 1
    )
    if not is_vector or np.ndim(next(iter(given))) or np.asarray(given).dtype.kind not in "biuf":
        return given
    if all(item in frame.columns for item in given) or len(given) == len(frame) != grid.size:
        return given
    return np.tile(np.asarray(given), (len(frame), 1))


def by_name(covariates: Covariates, names: Names) -> dict[str, Array]:
    return {name: covariates.column(place) for place, name in enumerate(names.columns)}


def _from_dataset(
    new: Any, design: Design, rules: NewDataRules, grid: Grid, given: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    arguments = [*given.values(), *rules.arguments.values()]
    named = [
        name
        for argument in arguments
        if is_long(argument)
        for name in np.atleast_1d(argument).tolist()
    ]
    dimensions = rules.arguments.get("dimensions", {})
    inner = [name for name in inner_variables(design.kinds, design.scope) if name in new]
    frame, curves, flat = flatten_new(
        new, [*design.columns, *design.curves, *inner, *named], dimensions, grid
    )
    amounts = {name: flat.argument(given[name], name) for name in ("offset", "exposure")}
    return frame, {**amounts, "curves": curves | dict(given["curves"] or {})}


def _amount(name: str, given: Any, rules: NewDataRules, rows: Rows) -> Any:
    stored = rules.arguments.get(name)
    if given is not None or stored is None:
        return given
    neutral = f"pass {name}={int(name == 'exposure')} for none"
    if stored == [NOT_REUSABLE]:
        warn(
            f"The model has an {name}, but this prediction uses none. Give its values, or "
            f"{neutral}.",
            ValueWarning,
        )
        return None
    if (
        isinstance(stored, str)
        and not reading.has_column(rows.frame, stored)
        and find_curve(stored, rows.frame, rows.curves, {}) is None
    ):
        raise ValueError(f"The new data lack the model's {name}, {stored!r}. Add it, or {neutral}.")
    return stored


def _from_array(new: Any, names: Names, grid: Grid) -> tuple[Covariates, pd.DataFrame]:
    index = None
    if isinstance(new, pd.DataFrame):
        index, new = new.index, new.rename(columns=str)
        absent = [name for name in names.columns if name not in new.columns]
        if not absent:
            new = new[list(names.columns)]
        elif names.is_labelled:
            raise ValueError(f"The new data lack the design columns {absent}.")
    elif np.ndim(new) == 1 and len(names.columns) > 1:
        new = np.asarray(new)[None]
    covariates = read_exog(new, grid)
    n, q = covariates.scalars.shape
    if q != len(names.columns):
        raise ValueError(f"The new data have {q} columns, but the design has {len(names.columns)}.")
    return covariates, pd.DataFrame(index=pd.RangeIndex(n) if index is None else index)


def _from_frame(rows: Rows, design: Design, grid: Grid) -> Sample:
    frame = rows.frame
    columns, curves = {}, {}
    for name in (*design.columns, *design.curves):
        curve = find_curve(name, frame, rows.curves, {})
        if curve is None:  # a single value stands for a covariate that is constant along the grid
            columns[name] = reading.column(frame, name, "The new data")
        else:
            given, values = rows.curves.get(name), reading.array(curve.values, name)
            curves[name] = grid.aligned(given, values, f"The covariate {name!r}").astype(float)
            if len(curves[name]) != len(frame):
                raise ValueError(
                    f"{name!r} has {len(curves[name])} rows, but the new data have {len(frame)}."
                )
    return Sample(columns, curves, len(frame))


def design_rows(
    design: Design, rules: NewDataRules, given: Sample, are_averaged: bool = False
) -> tuple[Covariates, tuple[str, ...]]:
    """The design for other values of the variables, with NaN in the rows that lack one.

    With it come remarks on the values that lie beyond the data.
    """
    columns, kept, ranges = given.columns, np.ones(given.n_rows, bool), rules.ranges
    for name in columns.keys() - design.usage.with_gaps:
        kept &= columns[name].notna().to_numpy()
    if not kept.any():
        raise ValueError("The new data have no row in which every covariate is present.")
    cleaned = {name: clean_column(values[kept], design.usage) for name, values in columns.items()}
    curves = {name: values[kept] for name, values in given.curves.items()}
    sample = Sample(design.with_known_levels(cleaned), curves, int(kept.sum()))
    design.check_context(sample)
    beyond = beyond_ranges(ranges, sample.columns | sample.curves)
    try:
        covariates = design.build(sample)
    except ValueError as error:
        for name, (low, high) in ranges.items():
            values = np.asarray(sample.columns.get(name, low), float)
            if (outside := values[(values < low) | (values > high)]).size:
                raise ValueError(
                    f"The formula cannot be evaluated at {name} = {outside[0]:.10g}, outside the "
                    f"fitted range, {low:.10g} to {high:.10g}."
                ) from error
        raise
    if any(np.isinf(v).any() for v in (covariates.scalars, *covariates.varying.values())):
        raise ValueError("The new data give infinite values in the design.")
    inside_levels = beyond_level_ranges(rules.level_ranges, sample, are_averaged)
    for kind in design.kinds:
        inside_levels |= kind.beyond_the_data(design.info, sample, covariates, are_averaged)
    remarks = tuple((inside_levels | beyond).values())
    return covariates.map(lambda values: restore_rows(values, kept, np.nan)), remarks


def _pivoted(
    points: Covariates,
    rows: Rows,
    rules: NewDataRules,
    grid: Grid,
    kinds: tuple[TermKind, ...],
) -> tuple[Covariates, pd.Index, LongRows]:
    """The curves' covariates and labels, and where each row lies."""
    groups, time = rules.arguments.get("groups"), rules.arguments.get("time")
    if groups is None:
        raise ValueError("Predicting from long data needs a model whose groups= names a column.")
    columns = rows.columns(rules.arguments["grid"], "grid")
    positions = np.column_stack([grid.to_numbers(c, "grid", i) for i, c in enumerate(columns)])
    kept: Array = ~np.isnan(positions).any(1)
    for kind in kinds:
        kept &= kind.is_on_grid(positions[:, 0], grid)
    if not kept.any():
        raise ValueError("The new data have no row with a position on the grid.")
    labels, times = rows.groups(groups), rows.times(time)
    curve, firsts = identify_curves(labels, times, kept)
    point = locate(positions[kept], grid)
    covariates = Cells(curve, point, (len(firsts), grid.size), kept).covariates(points)
    varies = covariates.varying or (
        covariates.offset is not None and covariates.offset.shape[1] > 1
    )
    _check_on_grid(positions[kept], point, grid, bool(varies))
    cells = restore_rows(curve * grid.size + point, kept, -1).astype(int)
    long_rows = LongRows(cells, labels, times, positions[:, 0])
    return covariates, curve_index(rows, groups, time, firsts), long_rows


def _check_on_grid(positions: Array, point: Array, grid: Grid, varies: bool) -> None:
    """Predictions are whole curves, so a position matters only to what `varies` along them."""
    for axis, places in enumerate(np.unravel_index(point, grid.shape)):
        fitted, given = grid.axes[axis], positions[:, axis]
        steps = np.diff(fitted) if len(fitted) > 1 else np.zeros(1)
        beyond = (given < fitted[0] - steps[0] / 2) | (given > fitted[-1] + steps[-1] / 2)
        moved = np.abs(given - fitted[places])
        if beyond.any():
            message = (
                f"The new data have the position {grid.format(given[beyond][0], axis)}, beyond the "
                f"grid, which runs from {grid.format(fitted[0], axis)} to "
                f"{grid.format(fitted[-1], axis)}. The curves are not known there: leave it out."
            )
            if varies:
                raise ValueError(message)
            warn(message, ValueWarning)
        elif varies and moved.max() > np.median(steps) / 100:
            worst = moved.argmax()
            warn(
                "The new data have positions between the grid's, whose covariates are moved to the "
                f"nearest, as from {grid.format(given[worst], axis)} to "
                f"{grid.format(fitted[places[worst]], axis)}.",
                ValueWarning,
            )
