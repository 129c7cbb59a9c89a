"""What a design asks of s()."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import patsy

from ..._common import Array
from ..._core.execution.design_columns import Covariates
from ..._input.data.model_frame import Names
from ..._input.formula.parsing import Parsed, variables
from ..._input.formula.ranges import beyond_by_chance, remark_beyond
from ..._input.formula.sample import Sample
from ..._sections import Section
from ..crossing import group_name
from ..kind import Context, Reach, TermKind
from .surface_columns import SurfaceColumns, learn_levels, surface_columns, use_own_knots
from .surface_formula import BUILT_IN, refuse_smooth_of, surface_call, with_smooth_terms
from .surface_term import Surface

_SAVED = Section(
    Surface,
    name="name",
    columns="columns",
    roughness="roughness",
    crossed="is_crossed",
    apart="is_apart",
)


class SurfaceKind(TermKind):
    """patsy makes its columns, and keeps their state in a transform."""

    functions = BUILT_IN
    saved_terms = "surfaces", _SAVED

    @classmethod
    def read(cls, parsed: Parsed, context: Context) -> tuple[Parsed, TermKind]:
        parsed = with_smooth_terms(parsed, context.scope, context.is_factor)
        refuse_smooth_of(context.grid_columns, parsed)
        return parsed, cls()

    def find_terms(self, info: patsy.DesignInfo, names: Names) -> Iterator[Surface]:
        for surface in surface_columns(info):
            first = names.columns[surface.places[0]]
            yield Surface(
                group_name(first, surface.key, surface.factor.factor.code),
                tuple(surface.places),
                surface.level.get("roughness", surface.splines.roughness),
                len(surface.term.factors) > 1,
                surface.level.get("apart", False),
            )

    def learn(self, info: patsy.DesignInfo, sample: Sample, matrix: Callable[..., Array]) -> None:
        """Find where each level that an s() is crossed with lies."""
        terms = dict.fromkeys(surface.term for surface in surface_columns(info))
        for term in (term for term in terms if len(term.factors) > 1):
            data = sample.by_curve(variables(f.code for f in term.factors)) or sample.by_point
            columns = matrix([term], data, len(next(iter(data.values()))))
            learn_levels(info, info.subset([term]), data, columns)

    def complete(self, info: patsy.DesignInfo, data: Any, matrix: Array) -> None:
        use_own_knots(info, data, matrix)

    def knows_its_range(self, code: str) -> bool:
        return surface_call(code) is not None

    def beyond_the_data(
        self, info: patsy.DesignInfo, sample: Sample, rows: Covariates, are_averaged: bool
    ) -> dict[str, str]:
        """Beyond their own level's. A few such rows do not move an average far."""
        found = {}
        for surface in surface_columns(info):
            level, used = surface.level, variables([surface.factor.factor.code])
            if "spread" not in level or sample.curves.keys() & used.keys():
                continue
            is_in = np.any(np.nan_to_num(rows.column(surface.places[0])) != 0, axis=1)
            few = are_averaged * beyond_by_chance(sample.n_rows, level.get("distinct", np.inf))
            x, where = surface.x(sample.by_row)[is_in], f" of {surface.name}"
            if remark := remark_beyond(surface.covariate, x, level["spread"], where, few):
                found[surface.covariate] = remark
        return found

    def reach(
        self, info: patsy.DesignInfo, column: int, spread: tuple[float, float, float]
    ) -> Reach | None:
        for surface in surface_columns(info):
            if surface.places[0] == column:
                is_transformed = surface.splines.knots[[0, -1]].tolist() != list(spread[::2])
                return Reach(spread if is_transformed else _shared(surface, spread), surface.at)
        return None


def _shared(
    surface: SurfaceColumns, spread: tuple[float, float, float]
) -> tuple[float, float, float]:
    """The range that all levels share, so that they can be compared, unless it is narrow."""
    spreads = [level["spread"] for level in surface.splines.levels.values()] or [spread]
    low, high = max(ends[0] for ends in spreads), min(ends[2] for ends in spreads)
    if low < spread[1] < high and high - low > (spread[2] - spread[0]) / 2:
        return low, spread[1], high
    return surface.level.get("spread", spread)
