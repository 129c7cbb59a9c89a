"""Terms with several design columns in one variable, such as bs(age, df=5), as whole functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common import Array
from ..._core.execution.design_columns import Covariates
from ..._input.formula.parsing import variables
from ..._input.formula.ranges import remark_beyond
from ..._model.design.specification import Specification
from ..._terms.crossing import column_groups, group_name
from ..._terms.kind import Reach
from ..curves.curve_set import CurveSet

_SURFACE_SLICES = 41
_SLICE_REACH = np.array([0.8, 0.4])  # from the median towards each end of the range


@dataclass(frozen=True)
class Spline:
    """Such a term, or its part for one column of the factors that it is crossed with."""

    name: str
    variable: str
    spread: tuple[float, float, float]  # the variable's least, median and greatest value
    places: tuple[int, ...]  # its design columns
    evaluate: Callable[[Array], Array]  # (values, places)
    limits: tuple[float, float]  # of the variable in all rows, where `spread` is one level's

    def typical_values(self) -> Array:
        low, median, high = self.spread
        values = np.r_[
            median - _SLICE_REACH * (median - low), median + _SLICE_REACH * (high - median)
        ]
        rounded = values.round(1 - int(np.floor(np.log10(high - low))))
        values = np.where((rounded < low) | (rounded > high), values, rounded)
        return np.unique(values[values != median])

    def surface_values(self) -> Array:
        return np.linspace(self.spread[0], self.spread[2], _SURFACE_SLICES)

    def slices(self, coefficients: CurveSet, values: Array) -> CurveSet:
        """The term at each value, less the term at the median: alone, its level means nothing."""
        median, (low, high) = self.spread[1], self.limits
        if not (len(values) and ((values >= low) & (values <= high)).all()):
            raise ValueError(
                f"at[{self.variable!r}] must lie in the fitted range, {low:g} to {high:g}; got "
                f"{values.tolist()}."
            )
        basis = self.evaluate(np.append(values, median))
        weights = np.zeros((len(values), coefficients.expansion.n_columns))
        weights[:, self.places] = basis[:-1] - basis[-1]
        label = f"Difference from {self.variable} = {median:.4g}"
        if coefficients.scale.link_name:
            label += f" ({coefficients.scale.link_name} scale)"
        remark = remark_beyond(self.variable, values, self.spread, f" of {self.name}")
        return replace(
            coefficients,
            weights=Covariates(weights),
            names=pd.Index(values, name=self.variable),
            scale=replace(coefficients.scale, label=label),
            are_levels=True,
            words=None,
            remarks=(remark,) if remark else (),
        )


def find_splines(spec: Specification) -> list[Spline]:
    rules, columns = spec.rules, spec.names.columns
    if not rules.variables or not any("[1]" in name for name in columns):
        return []
    try:
        design = rules.restored_design()
    except ValueError:  # a function in a saved formula is gone, but its columns can still be drawn
        return []
    found = []
    for term in design.info.terms:
        infos = [design.info.factor_infos[factor] for factor in term.factors]
        wide = [info for info in infos if info.type == "numerical" and info.num_columns > 1]
        if len(wide) != 1:
            continue
        info, code = wide[0], wide[0].factor.name()
        used = [name for name in variables([code]) if name in (*design.columns, *design.curves)]
        spread = rules.variables.get(used[0]) if len(used) == 1 else None
        if not isinstance(spread, tuple) or not isinstance(spread[0], float):
            continue
        for places in column_groups(design.info, term, code):
            name = group_name(columns[places[0]], design.info.column_names[places[0]], code)
            reaches = (kind.reach(design.info, places[0], spread) for kind in design.kinds)
            reach = next(filter(None, reaches), Reach(spread, np.asarray))
            evaluate = partial(_evaluate, info, used[0], reach)
            found.append(Spline(name, used[0], reach.spread, tuple(places), evaluate, spread[::2]))
    return found


def _evaluate(info: patsy.FactorInfo, variable: str, reach: Reach, values: Array) -> Array:
    data: dict[str, Any] = {variable: pd.Series(values)}
    return reach.columns(np.asarray(info.factor.eval(info.state, data), float))
