"""The fitted rows, with some of the formula's variables set to other values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common import Array, suggest
from ..._input.containers.long import Cells
from ..._input.data.model_frame import ModelFrame
from ..._input.formula.sample import Sample
from ..._terms.kind import inner_variables
from .new_data import NewDataRules, NewRows, design_rows


def fitted_variables(model_frame: ModelFrame) -> dict[str, pd.Series]:
    """The right side's scalar variables as they were given, one value for each curve that is used.

    In long data, a variable that changes within a curve is not scalar, and is left out.
    """
    columns, index = model_frame.variables or {}, model_frame.index[model_frame.kept]
    if model_frame.cells is not None:
        used, curve, _ = _used_points(model_frame, model_frame.cells)
        firsts = np.unique(curve, return_index=True)[1]
        coded = {name: pd.factorize(values[used])[0] for name, values in columns.items()}
        return {
            name: pd.Series(columns[name][used][firsts], index, name=name)
            for name, codes in coded.items()
            if (codes == codes[firsts][curve]).all()
        }
    return {name: pd.Series(v[model_frame.kept], index, name=name) for name, v in columns.items()}


def design_with(model_frame: ModelFrame, rules: NewDataRules, values: dict[str, object]) -> NewRows:
    """The design and offset of the curves that are used, with `values` in every row."""
    if rules.design is None:
        raise ValueError("This needs a model from a formula, whose variables have names.")
    if model_frame.variables is None:
        raise ValueError(
            "These results were saved without the formula's variables. Fit the model again."
        )
    design = rules.restored_design()
    inner = inner_variables(design.kinds, design.scope)
    known = [*model_frame.variables, *model_frame.curve_variables, *inner]
    for name, value in values.items():
        if name not in known:
            raise ValueError(
                f"{name!r} is not one of the formula's variables, "
                f"{', '.join(map(repr, known)) or 'of which it has none'}.{suggest(name, known)}"
            )
        if np.ndim(value) or pd.isna(value):  # type: ignore[arg-type]
            raise ValueError(f"{name!r} must be set to one value; got {value!r}.")
    used = (
        model_frame.kept
        if model_frame.cells is None
        else _used_points(model_frame, model_frame.cells)[0]
    )
    index = pd.RangeIndex(used.sum())
    columns = {
        name: pd.Series(column[used], name=name) for name, column in model_frame.variables.items()
    }
    columns |= {name: pd.Series(value, index, name=name) for name, value in values.items()}
    curves = {
        name: curve[used]
        for name, curve in model_frame.curve_variables.items()
        if name not in values
    }
    sample = Sample(columns, curves, len(index))
    covariates, remarks = design_rows(design, rules, sample, True)
    if model_frame.cells is not None:
        _, curve, point = _used_points(model_frame, model_frame.cells)
        shape = int(model_frame.kept.sum()), model_frame.grid.size
        covariates = Cells(curve, point, shape, np.ones(len(curve), bool)).covariates(covariates)
    offset = model_frame.covariates.offset
    covariates = replace(covariates, offset=None if offset is None else offset[model_frame.kept])
    for kind in design.kinds:
        covariates = kind.counterfactual_columns(
            covariates, design.info, model_frame, values, design.scope
        )
    return NewRows(covariates, model_frame.index[model_frame.kept], remarks)


def _used_points(model_frame: ModelFrame, cells: Array) -> tuple[Array, Array, Array]:
    """Which rows of long data are used, and their places among the curves that are."""
    curve, point = np.divmod(cells, model_frame.grid.size)
    used = (cells >= 0) & model_frame.kept[curve]
    return used, (np.cumsum(model_frame.kept) - 1)[curve[used]], point[used]
