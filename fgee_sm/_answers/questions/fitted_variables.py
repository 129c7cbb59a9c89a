"""A model's variables in the fitted rows: their levels, and the design with some of them set."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, shown_names, suggest
from ..._core.execution.design_columns import Covariates
from ..._input.formula.ranges import beyond_ranges
from ..._model.design.counterfactual import design_with, fitted_variables
from ..._model.design.new_data import NewRows
from ..._model.record import ModelRecord
from ..._terms.kind import inner_variables

_MOST_NUMERIC_LEVELS = 20


@dataclass(frozen=True)
class FittedVariables:
    """Those of the formula's right side, or the design columns of a model from arrays."""

    record: ModelRecord

    @cached_property
    def values(self) -> dict[str, pd.Series | Array]:
        """A Series (n,) for a scalar variable, and an array (n, L) for one along the grid."""
        model_frame = self.record.model_frame
        if self.record.spec.rules.design is None:
            rows = model_frame.covariates.map(self.record.kept)
            return {
                name: rows.varying[place]
                if place in rows.varying
                else pd.Series(rows.scalars[:, place])
                for place, name in enumerate(model_frame.names.columns)
            }
        if model_frame.variables is None:
            raise ValueError(
                "These results were saved without the formula's variables. Fit the model again."
            )
        found: dict[str, pd.Series | Array] = dict(fitted_variables(model_frame))
        for name, values in model_frame.curve_variables.items():
            found[name] = self.record.kept(values)
        for name, column in model_frame.variables.items():
            if name not in found and model_frame.cells is not None:  # it changes within curves
                used, cells = (
                    model_frame.cells >= 0,
                    np.full(model_frame.outcome.shape, np.nan, object),
                )
                cells.flat[model_frame.cells[used]] = np.asarray(column[used], object)
                found[name] = self.record.kept(cells)
        return found

    @cached_property
    def names(self) -> list[str]:
        """With those that only a kind of term reads, which can be set but have no `values`."""
        design = self.record.spec.rules.design
        inner = [] if design is None else inner_variables(design.kinds, design.scope)
        return list(dict.fromkeys([*self.values, *inner]))

    def check_name(self, name: Any, argument: str) -> None:
        if not isinstance(name, str) or name not in self.names:
            raise ValueError(
                f"{argument} names {name!r}, which is not a variable of the model. The valid ones "
                f"are {shown_names(self.names) or 'none'}.{suggest(name, self.names)}"
            )

    def distinct(self, name: str) -> list[Any]:
        """Sorted, or in a categorical's order."""
        if name not in self.values:
            raise ValueError(
                f"{name!r} acts through its history, so the data have no rows at one value of it. "
                f"Give values to hold it at, as in at={{{name!r}: [0, 1]}}, and no raw=."
            )
        values = self.values[name]
        flat = (
            values if isinstance(values, pd.Series) else pd.Series(values.ravel()).infer_objects()
        )
        return pd.factorize(flat, sort=True)[1].tolist()

    def is_factor(self, name: str) -> bool:
        return isinstance(self.record.spec.rules.variables.get(name), list)

    def is_ordered(self, name: str) -> bool:
        return bool(name in self.values and getattr(self.values[name].dtype, "ordered", False))

    def is_discrete(self, name: str) -> bool:
        return self.is_factor(name) or len(self.distinct(name)) <= _MOST_NUMERIC_LEVELS

    def levels(self, name: str) -> list[Any]:
        levels = self.distinct(name)
        if len(levels) > _MOST_NUMERIC_LEVELS and not self.is_factor(name):
            ends = levels[0], levels[-1]
            low, high = (f"{end:.12g}" if isinstance(end, float) else end for end in ends)
            raise ValueError(
                f"{name!r} is not a factor: it has {len(levels)} values, from {low} to {high}. "
                f"Choose some, as in at={{{name!r}: [{low}, {high}]}}."
            )
        return levels

    def check_value(self, name: str, value: Any) -> None:
        described = self.record.spec.rules.variables.get(name)
        if isinstance(described, list):
            if not any(np.array_equal(level == value, True) for level in described):
                raise ValueError(
                    f"{value!r} is not a level of {name!r}; the valid ones are "
                    f"{shown_names(described)}.{suggest(value, described)}"
                )
            return
        is_numeric = described is None or isinstance(described[0], float)
        is_number = isinstance(value, numbers.Real | np.bool_) and np.isfinite(float(value))
        if is_numeric and not is_number:
            raise ValueError(f"{name!r} must be set to a finite number; got {value!r}.")

    def design(self, setting: Mapping[str, Any]) -> NewRows:
        """Of the fitted rows, with the variables in `setting` at its values."""
        model_frame, rules = self.record.model_frame, self.record.spec.rules
        if rules.design is not None:
            return design_with(model_frame, rules, dict(setting))
        rows = model_frame.covariates.map(self.record.kept)
        scalars, varying = rows.scalars.copy(), dict(rows.varying)
        for name, value in setting.items():
            place = model_frame.names.columns.index(name)
            scalars[:, place] = value
            varying.pop(place, None)
        covariates, remarks = (
            Covariates(scalars, varying, rows.offset),
            beyond_ranges(rules.ranges, setting),
        )
        return NewRows(covariates, self.record.kept(model_frame.index), tuple(remarks.values()))

    def matches(self, setting: Mapping[str, Any]) -> Array:
        """(n, 1) or (n, L): where the data really have the values in `setting`."""
        found = np.ones((self.record.spec.counts.curves, 1), bool)
        for name, value in setting.items():
            found = found & np.asarray(self.values[name] == value, bool).reshape(len(found), -1)
        return found
