"""The steps that every reader takes from its columns to a `ModelFrame`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.execution.design_columns import Covariates
from ..columns import reading
from ..columns.clusters import Labels, Times, encode
from ..columns.grid import Grid
from ..columns.row_arguments import Rows
from .model_frame import ModelFrame, Names
from .options import Options
from .selection import Selection
from .survey import SurveyColumns, check_weights


@dataclass(frozen=True)
class Shared:
    groups: Labels
    times: Times | None
    nesting: Array | None
    offset: Array | None
    weights: Array | None
    survey: SurveyColumns | None

    def with_trials(self, trials: Array) -> Shared:
        return replace(self, weights=trials * (1 if self.weights is None else self.weights))


def read_shared(rows: Rows, options: Options, grid: Grid | None, selection: Selection) -> Shared:
    groups, times = rows.groups(options.groups), rows.times(options.time)
    selection.drop(groups.missing, "groups")
    if times is not None:
        selection.drop(np.isnan(times.values), "time")
    nesting = None
    levels = rows.nesting(options.dep_data, options.time) if options.is_nested else []
    if levels:
        outer = [pd.Series(groups.codes), *(level.reset_index(drop=True) for level in levels)]
        codes = [encode(outer[: depth + 2], "dep_data").codes for depth in range(len(levels))]
        nesting = np.column_stack(codes)
        selection.drop(codes[-1] < 0, "dep_data")
    offset = rows.offset(options.offset, options.exposure, grid, selection.kept)
    weights = rows.weights(options.weights, grid, selection.kept)
    selection.drop_empty(offset, "exposure" if options.offset is None else "offset")
    selection.drop_empty(weights, "weights")
    design = options.sampling_weights, options.outer_groups, options.strata
    survey = SurveyColumns.read(rows, *design, selection.drop)
    if survey is not None and survey.weights is not None:
        check_weights(survey.weights, groups, selection.kept)
        selection.leave_out(survey.weights == 0, "sampling_weights")
    if weights is not None and grid is not None:
        selection.leave_out(~np.any(weights > 0, axis=1), "weights")
    return Shared(groups, times, nesting, offset, weights, survey)


def assemble(
    outcome: Any,
    covariates: Covariates,
    shared: Shared,
    selection: Selection,
    index: pd.Index,
    grid: Grid,
    names: Names,
) -> ModelFrame:
    return ModelFrame(
        outcome,
        Covariates(covariates.scalars, covariates.varying, shared.offset),
        shared.weights,
        selection.kept,
        shared.groups,
        shared.times,
        shared.nesting,
        index,
        grid,
        names,
        selection.dropped,
        survey=None
        if shared.survey is None
        else shared.survey.checked(shared.groups, selection.kept),
    )


def check_outcome_shape(values: Any, n_rows: int, what: str, other: str) -> Any:
    """The outcome with one row for each curve, and a grid of one point if it is a vector."""
    if len(values.shape) == 1:
        values = np.asarray(values[:]).reshape(-1, 1)
    if len(values.shape) not in (2, 3) or 0 in values.shape[1:]:
        raise ValueError(
            f"{what} must have shape (curves, grid points); got {values.shape}. "
            f"{reading.STACK_ADVICE}"
        )
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers; its dtype is {values.dtype}.")
    if values.shape[0] != n_rows:
        advice = " It looks transposed: curves must be rows." if values.shape[1] == n_rows else ""
        advice = f" {reading.STACK_ADVICE}" if len(values.shape) == 3 else advice
        raise ValueError(f"{what} has {values.shape[0]} rows, but {other} has {n_rows}.{advice}")
    return values


def question_surface(grid: Grid, given: Any, groups: Labels, what: str) -> None:
    """Clusters x trials x points would pass for one surface in each cluster."""
    if given is None and len(grid.axes) == 2 and len(groups.levels) == len(groups.codes):
        warn(
            f"{what} has three dimensions, and is read as one {grid.shape[0]} x {grid.shape[1]} "
            f"surface for each cluster. Pass grid=(first, second) to confirm that. "
            f"{reading.STACK_ADVICE}",
            ValueWarning,
        )


def split_design(design: Array, can_vary: Any = None) -> Covariates:
    """From (n, L, q): only the columns that really change along the grid stay curves."""
    scalars, varying = design[:, 0].astype(float), {}
    for column in range(design.shape[2]) if can_vary is None else can_vary:
        values = design[:, :, column]
        same = (values == values[:, :1]) | (np.isnan(values).all(1, keepdims=True))
        if not same.all():
            varying[column], scalars[:, column] = np.array(values, float, order="C"), 0
    return Covariates(scalars, varying)


def screen_design(covariates: Covariates, names: Names, rows: Rows, selection: Selection) -> None:
    """Drop rows with NaN in the design, and refuse infinities."""
    if not covariates.varying and np.isfinite(covariates.scalars.sum()):
        return
    for index, name in enumerate(names.columns):
        values = covariates.column(index)
        infinite = np.isinf(values).any(1) & selection.kept
        if infinite.any():
            raise ValueError(
                f"The covariate {name!r} is infinite in row "
                f"{rows.label(int(infinite.argmax()))!r}. Replace infinities with NaN to drop "
                "those rows."
            )
        selection.drop_empty(values, name)
