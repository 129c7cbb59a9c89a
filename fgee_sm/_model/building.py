"""From a model frame and the user's choices to a model that can be fitted."""

from __future__ import annotations

import copy

from .._input.data.clustered import prepare
from .._input.data.model_frame import ModelFrame
from .._terms.lag.lag_formula import find_lag_columns
from .._terms.surface.surface_columns import find_surfaces
from .basis_argument import check_cycles, expand, on_the_grid
from .design.new_data import NewDataRules
from .design.specification import Counts, Specification
from .model_options import Choices, question_offset
from .record import ModelRecord
from .storage.upstream import detached


def build_record(
    model_frame: ModelFrame, rules: NewDataRules, choices: Choices, missing: str
) -> ModelRecord:
    names, grid, family = model_frame.names, model_frame.grid, choices.family
    design = rules.restored_design() if rules.design else None
    lagged = (
        find_lag_columns(design.info, design.lags, names.columns, list(names.terms))
        if design
        else ()
    )
    basis = on_the_grid(choices.basis, grid)
    expansion = expand(basis, names.columns, names.terms, grid.axes, lagged, grid.unrounded)
    check_cycles(lagged, expansion)
    question_offset(model_frame, family)
    clustered = prepare(model_frame, family, missing)
    spec = Specification(
        names=names,
        grid=grid,
        functions=expansion.functions,
        family=copy.copy(family),
        cov_struct=detached(choices.cov_struct),
        update_dep=choices.update_dep,
        rules=rules,
        counts=Counts.of(clustered),
        arguments=choices.in_words | ({"subset": model_frame.subset} if model_frame.subset else {}),
        surfaces=find_surfaces(design.info, names.columns) if design else (),
        lagged=lagged,
        constant=clustered.summary.constant,
    )
    return ModelRecord.of(spec, clustered)
