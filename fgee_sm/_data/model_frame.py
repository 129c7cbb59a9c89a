"""The data as plain arrays in the caller's row order: what both entry points produce."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._columns import reading
from .._columns.clusters import Labels, Times, encode
from .._columns.grid import Grid
from .._columns.row_arguments import Rows
from .._common import Array, check_choice, warn
from .._execution.backend import is_dask
from .._execution.blocks import BLOCK_VALUES, Covariates, unmasked
from .survey import Survey, SurveyColumns, check_weights


@dataclass(frozen=True)
class Names:
    outcome: str
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]  # each term's design columns
    is_labelled: bool  # whether results come as pandas objects
    source: str = ""  # the columns that the outcome was read from, in words


@dataclass(frozen=True)
class ModelFrame:
    """Dropped rows stay in place, so that an outcome on disk is never copied."""

    outcome: Any  # (rows, L)
    covariates: Covariates
    weights: Array | None
    kept: Array  # (rows,) bool
    groups: Labels
    times: Times | None
    nesting: Array | None  # (rows, levels) codes
    index: pd.Index
    grid: Grid
    names: Names
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by reason
    # The right side's variables in the caller's rows; None if there is no formula to have any.
    variables: dict[str, pd.Index] | None = None
    curve_variables: dict[str, Array] = field(default_factory=dict)
    cells: Array | None = None  # of long data: each row's flat place in `outcome`, or -1
    survey: Survey | None = None

    @property
    def fit_weights(self) -> Array | None:
        """A weight that is constant in a cluster multiplies its score under any correlation."""
        if self.survey is None or self.survey.weights is None:
            return self.weights
        return self.survey.weights[:, None] * (1 if self.weights is None else self.weights)


@dataclass(frozen=True)
class Options:
    """The arguments that the two entry points share."""

    groups: Any
    time: Any = None
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    dep_data: Any = None
    grid: Any = None
    missing: str = "drop"
    is_nested: bool = False
    is_binomial: bool = False
    grid_names: tuple[str, ...] = ()
    dimensions: dict[str, list[Any]] | None = None  # how a Dataset became rows and a grid
    padding: Array | None = None  # its rows that are no data, unless they have an outcome
    sampling_weights: Any = None
    outer_groups: Any = None
    strata: Any = None


class Selection:
    """One mask for everything, with a count of the rows that each cause removes."""

    def __init__(self, rows: Rows, missing: str) -> None:
        check_choice("missing", missing, ["drop", "raise", "none"])
        self._rows, self._missing = rows, missing
        self.kept = np.ones(len(rows.frame), bool) if rows.chosen is None else rows.chosen.copy()
        self.dropped: dict[str, int] = {}
        if not self.kept.any():
            raise ValueError("No rows are left: the data, or the subset, are empty.")

    def drop(self, absent: Array, what: str, always: bool = False) -> None:
        """Drop the rows where `what` is absent; `always` does so even under missing="none"."""
        absent = absent & self.kept
        if not absent.any():
            return
        if self._missing == "raise" or (self._missing == "none" and not always):
            raise reading.MissingValues(
                f"{what} is missing (NaN) in {absent.sum()} rows, the first being "
                f"{self._rows.label(int(absent.argmax()))!r}. Pass missing='drop' to leave them "
                "out."
            )
        self.kept &= ~absent
        self.dropped[what] = self.dropped.get(what, 0) + int(absent.sum())
        if not self.kept.any():
            raise ValueError(f"No rows are left: {what} is missing in all that remained.")

    def drop_empty(
        self, values: Any, what: str, always: bool = False, padding: Array | None = None
    ) -> None:
        """Drop the rows of `values` that are NaN throughout. `padding` goes without a count."""
        if values is None or values.dtype.kind != "f":
            return
        empty = _are_empty(values)
        if padding is not None and not (empty | ~self.kept).all():
            self.kept &= ~(empty & padding)
        self.drop(empty, what, always)

    def leave_out(self, unwanted: Array, what: str) -> None:
        """Rows without any weight, which go as those outside the subset do."""
        self.kept &= ~unwanted
        if not self.kept.any():
            raise ValueError(f"No rows are left: {what} is zero in every row.")

    @property
    def explanation(self) -> str:
        return f" Rows were dropped for missing {', '.join(self.dropped)}." if self.dropped else ""


def _are_empty(values: Any) -> Array:
    if is_dask(values):
        return np.isnan(values).all(1).compute()
    if reading.is_out_of_core(values):
        step = max(1, BLOCK_VALUES[0] // values.shape[1])
        parts = (
            unmasked(values[first : first + step]) for first in range(0, values.shape[0], step)
        )
        return np.concatenate([_are_empty(part) for part in parts])
    empty = np.isnan(values[:, 0])
    empty[empty] = np.isnan(values[empty]).all(1)
    return empty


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
