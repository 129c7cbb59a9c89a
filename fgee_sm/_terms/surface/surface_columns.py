"""The design columns of each s(x), and the knots of a level that covers only part of x."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from ..._common import Array
from ..._input.formula.parsing import factor_variable, tree
from ..crossing import column_groups, group_name
from .natural_splines import natural_splines, orthonormal_splines
from .surface_formula import Splines

_BARELY_SEEN = 0.01  # a shape's mean square in a level's data, where over all data it is 1


@dataclass(frozen=True)
class SurfaceColumns:
    """One s(), or its part for one column of the factors that it is crossed with."""

    term: patsy.Term
    factor: patsy.FactorInfo
    splines: Splines
    key: str  # patsy's name for the first column
    places: list[int]

    @property
    def level(self) -> dict[str, Any]:
        """What `learn_levels` found of it."""
        return self.splines.levels.get(self.key, {})

    @property
    def name(self) -> str:
        return group_name(self.key, self.key, self.factor.factor.code)

    @property
    def covariate(self) -> str:
        return ast.unparse(tree(self.factor.factor.code).args[0])  # type: ignore[attr-defined]

    def _shared(self, data: Any) -> Array:
        return np.asarray(self.factor.factor.eval(self.factor.state, data), float)

    def x(self, data: Any) -> Array:
        return self.splines.position(self._shared(data))

    def parts(self, data: Any, matrix: Array) -> tuple[Array, Array, Array]:
        """x, the shared splines there, and what multiplies them in the `matrix`."""
        shared = self._shared(data)
        multiplier = (matrix[:, self.places] * shared).sum(1) / (shared**2).sum(1)
        return self.splines.position(shared), shared, multiplier

    def at(self, shared: Array) -> Array:
        """Its own splines, where the shared ones have these values."""
        if "knots" not in self.level:
            return shared
        x = self.splines.position(shared)
        return natural_splines(x, self.level["knots"], self.level["heights"])


def surface_columns(info: patsy.DesignInfo) -> Iterator[SurfaceColumns]:
    for term in info.terms:
        found = [
            (info.factor_infos[factor], transform)
            for factor in term.factors
            for transform in info.factor_infos[factor].state["transforms"].values()
            if isinstance(transform, Splines)
        ]
        if len(found) > 1:
            raise ValueError(f"The term {term.name()} multiplies two s(), which is not supported.")
        for factor, splines in found:
            for places in column_groups(info, term, factor.factor.code):
                yield SurfaceColumns(term, factor, splines, info.column_names[places[0]], places)


def learn_levels(whole: patsy.DesignInfo, info: patsy.DesignInfo, data: Any, matrix: Array) -> None:
    """Give a level knots of its own if its data leave some of the shared shapes unseen.

    `matrix` has the columns of `info`, which is one term of the `whole` design.
    """
    levels: dict[str, dict[str, Any]] = {}
    for surface in surface_columns(info):
        all_x, shared, multiplier = surface.parts(data, matrix)
        is_in = np.abs(multiplier) > 1e-12
        x, shared = all_x[is_in], shared[is_in]
        if not len(x):
            continue
        level = levels[surface.key] = {"spread": (x.min(), np.median(x), x.max())}
        level["distinct"] = len(np.unique(x))
        k, least = len(surface.splines.knots), np.linalg.eigvalsh(np.cov(shared.T, bias=True))[0]
        if least < _BARELY_SEEN and level["distinct"] >= k and _has_own_mean(whole, surface):
            names = "knots", "heights", "roughness"
            level.update(zip(names, orthonormal_splines(x, k), strict=True))
    if any("knots" in level for level in levels.values()):
        _centre_alike(list(levels.values()), surface.splines, all_x)
    surface.splines.levels = {**surface.splines.levels, **levels}


def _centre_alike(levels: list[dict[str, Any]], splines: Splines, x: Array) -> None:
    """Over the x that all levels cover, so that the factor's own curves are adjusted for x."""
    lows, _, highs = np.transpose([level["spread"] for level in levels])
    common = x[(x >= lows.max()) & (x <= highs.min())]
    for level in levels:
        level["apart"] = not len(common)
        if len(common):
            knots, heights = (
                level.get("knots", splines.knots),
                level.get("heights", splines.heights),
            )
            level["knots"] = knots
            level["heights"] = heights - natural_splines(common, knots, heights).mean(0)


def _has_own_mean(info: patsy.DesignInfo, surface: SurfaceColumns) -> bool:
    def variables(term: patsy.Term) -> set[str]:
        return {factor_variable(f.code)[0] or f.code for f in term.factors}

    return variables(surface.term) - {surface.factor.factor.code} in map(variables, info.terms)


def use_own_knots(info: patsy.DesignInfo, data: Any, matrix: Array) -> None:
    """Overwrite the columns of the levels that have them."""
    for surface in surface_columns(info):
        if "knots" in surface.level:
            _, shared, multiplier = surface.parts(data, matrix)
            matrix[:, surface.places] = multiplier[:, None] * surface.at(shared)
