"""From a model frame and the user's choices to a model that can be fitted."""

from __future__ import annotations

import copy

from .._input.data.clustered import prepare
from .._input.data.model_frame import ModelFrame
from .._terms.term import with_plain_terms
from .basis_argument import expand, on_the_grid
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
    others = (
        [t for kind in design.kinds for t in kind.find_terms(design.info, names)] if design else []
    )
    terms = with_plain_terms(others, names.terms)
    expansion = expand(on_the_grid(choices.basis, grid), names, terms, grid.axes, grid.unrounded)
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
        terms=terms,
        constant=clustered.summary.constant,
    )
    return ModelRecord.of(spec, clustered)
