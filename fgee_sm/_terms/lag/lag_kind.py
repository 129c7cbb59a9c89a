"""What a design asks of lag()."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import patsy

from ..._common import Array
from ..._core.execution.design_columns import Covariates
from ..._input.columns.grid import Grid
from ..._input.data.model_frame import ModelFrame, Names
from ..._input.formula.parsing import Parsed
from ..._sections import Section
from ..crossing import group_name
from ..kind import Context, Source, TermKind
from .histories import (
    counterfactual_histories,
    new_histories,
    with_fitted_histories,
    with_histories,
)
from .kernel_term import LagKernel
from .lag_basis import Lag
from .lag_formula import STAND_IN, column_places, with_lag_terms

_SAVED_LAG = Section(
    Lag,
    written="written",
    code="code",
    covariate="expression",
    first="first",
    last="last",
    step="step",
    k="k",
    varying="is_varying",
    fill="fill",
)
_SAVED = Section(
    LagKernel, name="name", term="formula_term", columns="columns", lag=("lag", _SAVED_LAG)
)


class LagKind(TermKind):
    """Its `calls` are the formula's `Lag`s. patsy sees a stand-in for each."""

    functions = STAND_IN
    saved_terms = "kernels", _SAVED
    saved_calls = "lags", _SAVED_LAG

    @classmethod
    def read(cls, parsed: Parsed, context: Context) -> tuple[Parsed, TermKind]:
        parsed, lags = with_lag_terms(parsed, context.scope, context.grid)
        return parsed, cls(lags)

    def find_terms(self, info: patsy.DesignInfo, names: Names) -> Iterator[LagKernel]:
        for lag in self.calls:
            for term, places in column_places(info, lag):
                name = names.columns[places[0]]
                if lag.k > 1:
                    name = group_name(name, info.column_names[places[0]], lag.code)
                yield LagKernel(name, tuple(places), list(names.terms)[info.terms.index(term)], lag)

    @property
    def expressions(self) -> list[str]:
        return [lag.expression for lag in self.calls]

    def fitted_columns(
        self, model_frame: ModelFrame, info: patsy.DesignInfo, source: Source
    ) -> ModelFrame:
        if not self.calls:
            return model_frame
        return with_fitted_histories(model_frame, info, self.calls, source)

    def new_columns(
        self, covariates: Covariates, info: patsy.DesignInfo, source: Source
    ) -> Covariates:
        if not self.calls:
            return covariates
        return with_histories(covariates, info, self.calls, new_histories(self.calls, source))

    def counterfactual_columns(
        self,
        covariates: Covariates,
        info: patsy.DesignInfo,
        model_frame: ModelFrame,
        values: Mapping[str, Any],
        scope: Mapping[str, Any],
    ) -> Covariates:
        if not self.calls:
            return covariates
        histories = counterfactual_histories(self.calls, model_frame, values, scope)
        return with_histories(covariates, info, self.calls, histories)

    def is_on_grid(self, at: Array, grid: Grid) -> Array | bool:
        if not self.calls:
            return True
        (low, high), step = grid.axes[0][[0, -1]], self.calls[0].step
        return (at > low - step / 2) & (at < high + step / 2)
