"""A model frame from endog, exog and groups."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.execution.design_columns import Covariates
from ..columns import reading
from ..columns.grid import Grid, grid_of
from ..columns.headers import stems
from ..columns.lookup import Curve, as_curve
from ..columns.row_arguments import Rows
from ..data.assembly import (
    assemble,
    check_outcome_shape,
    question_surface,
    read_shared,
    screen_design,
    split_design,
)
from ..data.model_frame import ModelFrame, Names
from ..data.options import Options
from ..data.selection import Selection
from ..formula.outcome import proportions


def read_arrays(endog: Any, exog: Any, options: Options) -> ModelFrame:
    endog, exog = reading.to_pandas(endog), reading.to_pandas(exog)
    if exog is None:
        raise ValueError("exog is required. For the mean curve alone, pass a column of ones.")
    curve = as_curve(endog, "endog")
    n_rows = (exog.shape if hasattr(exog, "shape") else (len(exog),))[0]
    values = check_outcome_shape(curve.values, n_rows, "endog", "exog")
    trials = None
    if options.is_binomial and options.grid is None and _are_counts(values):
        values, trials = proportions(
            ("endog", "endog"), np.hsplit(values, 2), Rows(pd.DataFrame(values))
        )
        curve = Curve(values)
    grid = grid_of(replace(curve, values=values), options.grid)
    outcome = reading.held(grid.lay_out(values, "endog"), is_own=bool(curve.source))

    labelled = [part for part in (endog, exog) if isinstance(part, pd.DataFrame | pd.Series)]
    index = labelled[0].index if labelled else pd.RangeIndex(n_rows)
    rows = Rows(pd.DataFrame(index=index))
    rows.check_index(exog, "exog")
    if not labelled:  # then there is no index for a Series to disagree with
        options = Options(**{k: _by_position(v) for k, v in vars(options).items()})
    covariates = read_exog(exog, grid)
    columns = _column_names(exog, covariates)
    terms: dict[str, tuple[int, ...]] = {name: (place,) for place, name in enumerate(columns)}
    names = Names(
        _outcome_name(endog), columns, terms, bool(labelled) or grid.order is not None, curve.source
    )

    selection = Selection(rows, options.missing)
    selection.drop_empty(outcome, names.outcome, always=True)
    shared = read_shared(rows, options, grid, selection)
    if trials is not None:
        shared = shared.with_trials(trials)
    question_surface(grid, options.grid, shared.groups, "endog")
    screen_design(covariates, names, rows, selection)
    return assemble(outcome, covariates, shared, selection, index, grid, names)


def _are_counts(values: Any) -> bool:
    """Successes and failures, as in statsmodels. Zeros and ones are a curve of two points."""
    return (
        values.shape[1:] == (2,) and not reading.is_out_of_core(values) and bool((values > 1).any())
    )


def _by_position(given: Any) -> Any:
    return given.reset_index(drop=True) if isinstance(given, pd.Series | pd.DataFrame) else given


def read_exog(exog: Any, grid: Grid) -> Covariates:
    design = reading.array(exog, "exog")
    if design.ndim <= 2:
        return Covariates(np.array(design.reshape(len(design), -1), float, order="C"))
    design = design.reshape(len(design), -1, design.shape[-1])
    if design.shape[1] != grid.size:
        raise ValueError(
            f"exog must have shape (n, q) or (n, L, q) with L = {grid.size}; got {design.shape}."
            + (f" {reading.STACK_ADVICE}" if len(grid.axes) == 2 else "")
        )
    return split_design(design if grid.order is None else design[:, grid.order])


def _column_names(exog: Any, covariates: Covariates) -> tuple[str, ...]:
    if isinstance(exog, pd.Series):
        return ("x1" if exog.name is None else str(exog.name),)
    if isinstance(exog, pd.DataFrame):
        labels = pd.Index([str(label) for label in exog.columns])
        if labels.has_duplicates:
            raise ValueError(f"exog has two columns called {labels[labels.duplicated()][0]!r}.")
        return tuple(labels)
    names: list[str] = []
    for values in covariates.scalars.T:  # as statsmodels names them
        is_constant = values[0] != 0 and "const" not in names and (values == values[0]).all()
        names.append("const" if is_constant else f"x{len(names) + 1 - names.count('const')}")
    return tuple(names)


def _outcome_name(endog: Any) -> str:
    if isinstance(endog, pd.DataFrame) and len(stems(endog)) == 1:
        return stems(endog)[0]
    return str(endog.name) if isinstance(endog, pd.Series) and endog.name else "y"
