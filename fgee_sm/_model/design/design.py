"""The right side of a formula: a design that can be rebuilt for new data or from a file."""

from __future__ import annotations

import ast
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common import Array
from ..._core.execution.design_columns import Covariates
from ..._input.data.assembly import split_design
from ..._input.formula.parsing import (
    Parsed,
    Usage,
    explained,
    factor_variable,
    is_pointwise,
    name_of,
    tree,
    usage,
    variables,
    with_truth_values,
)
from ..._input.formula.row_dependence import check_same_context, find_contextual
from ..._input.formula.sample import Sample, with_rows
from ..._terms.kind import TermKind
from ..._terms.registry import FUNCTIONS

Description = list[Any] | tuple[Any, Any, Any]
"""A factor's levels in order, as a list; or a tuple of the least, the median and the greatest."""

_HELPERS = {"I": patsy.builtins.I, "Q": patsy.builtins.Q}


class _KeepRows(patsy.NAAction):
    """NaN is never a level, and no row is dropped: `absent` says where each factor had none."""

    absent: list[Array]

    def is_categorical_NA(self, value: Any) -> bool:
        return value is None or value is pd.NA or value != value

    def is_numerical_NA(self, values: Array) -> Array:
        return np.zeros(len(values), bool)

    def handle_NA(self, values: list[Array], absent: list[Array], origins: Any) -> list[Array]:
        self.absent = absent
        return [np.where(a, 0, v) if a.any() else v for v, a in zip(values, absent, strict=True)]


@dataclass(frozen=True)
class Design:
    """The right side of a formula, with the state of its factors and transforms."""

    info: patsy.DesignInfo
    scope: dict[str, Any]  # what the formula takes from outside the data
    columns: tuple[str, ...]  # what it takes from the data, one value for each row
    curves: tuple[str, ...]  # and what it takes as a curve
    ordered: dict[str, list[Any]] = field(default_factory=dict)  # the ordered categoricals' levels
    contextual: dict[str, dict[str, int]] = field(default_factory=dict)  # see `find_contextual`
    kinds: tuple[TermKind, ...] = ()

    @classmethod
    def learn(
        cls,
        parsed: Parsed,
        kinds: tuple[TermKind, ...],
        sample: Sample,
        scope: dict[str, Any],
        dropped: str,
    ) -> Design:
        """`dropped` says in words why rows are gone."""
        data, columns = with_truth_values(sample.by_point, parsed.codes), sample.columns
        with explained("The formula cannot be evaluated"):
            (info,) = patsy.design_matrix_builders(
                [list(parsed.right)],
                lambda: iter([with_rows(data, sample.n_points)]),
                environment(scope),
                _KeepRows(),
            )
            if sample.curves or sample.curve_of_row is not None:
                _learn_from_curves(info, sample, scope)
        for factor, details in info.factor_infos.items():
            if details.type == "categorical" and len(details.categories) < 2:
                has = (
                    f"only one level, {details.categories[0]!r},"
                    if details.categories
                    else "no level"
                )
                raise ValueError(
                    f"The factor {factor.name()} has {has} in the rows that are used.{dropped} "
                    "Remove it from the formula."
                )
        ordered = {
            name: values.cat.categories.tolist()
            for name, values in columns.items()
            if getattr(values.dtype, "ordered", False)
        }
        contextual = find_contextual(info, data)
        return cls(info, scope, tuple(columns), tuple(sample.curves), ordered, contextual, kinds)

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        return {
            name: tuple(range(part.start, part.stop))
            for name, part in self.info.term_name_slices.items()
        }

    @cached_property
    def usage(self) -> Usage:
        """For new data, where whatever a factor uses is a label even if it looks like a number."""
        infos = self.info.factor_infos
        found = usage(factor.code for factor in infos)
        found.as_text.update(variables(f.code for f in infos if infos[f].type == "categorical"))
        return found

    def describe(
        self, columns: dict[str, pd.Series], weights: Array | None
    ) -> dict[str, Description]:
        """`weights` are the rows' sampling weights."""
        levels = {
            factor_variable(factor.code)[0]: list(details.categories)
            for factor, details in self.info.factor_infos.items()
            if details.type == "categorical"
        }
        return {
            name: levels.get(name) or _describe(values, weights) for name, values in columns.items()
        }

    def with_known_levels(self, columns: dict[str, Any]) -> dict[str, Any]:
        """New columns as patsy can match them to the fit's levels, of which they may lack some."""
        known = dict(self.ordered)
        for factor, details in self.info.factor_infos.items():
            name = factor_variable(factor.code)[0]
            if details.type == "categorical" and name is not None:
                known[name] = list(details.categories)
        matched = {}
        for name, values in columns.items():
            levels = known.get(name)
            unseen = levels and [x for x in values.dropna().unique().tolist() if x not in levels]
            if unseen:
                raise ValueError(
                    f"The new data have the level {unseen[0]!r} of {name!r}, which the fit never "
                    f"saw. Its levels are {', '.join(map(repr, known[name]))}."
                )
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = values.astype(object)
            if name in self.ordered:
                values = values.astype(pd.CategoricalDtype(self.ordered[name], ordered=True))
            matched[name] = values
        return matched

    def check_context(self, sample: Sample) -> None:
        if self.contextual:
            check_same_context(self.contextual, sample.by_point)

    def build(self, sample: Sample) -> Covariates:
        n_rows = sample.n_rows
        varying = [
            term
            for term in self.info.terms
            if sample.curves.keys() & variables(f.code for f in term.factors).keys()
        ]
        plain = [term for term in self.info.terms if term not in varying]
        if not varying:
            return Covariates(self.matrix(plain, sample.by_row, n_rows))
        scalars = np.zeros((n_rows, len(self.info.column_names)))
        if plain:
            scalars[:, self._places(plain)] = self.matrix(plain, sample.by_row, n_rows)
        present, places = sample.present, self._places(varying)
        design = np.full((*present.shape, len(places)), np.nan)
        design[present] = self.matrix(varying, sample.by_point, int(present.sum()))
        parts = split_design(design)
        scalars[:, places] = parts.scalars
        return Covariates(
            scalars, {places[index]: values for index, values in parts.varying.items()}
        )

    def _places(self, terms: list[patsy.Term]) -> list[int]:
        return [place for term in terms for place in self.terms[term.name()]]

    def matrix(self, terms: list[patsy.Term], data: Any, n_rows: int) -> Array:
        if all(not term.factors for term in terms):
            return np.ones((n_rows, 1))
        info = self.info if len(terms) == len(self.info.terms) else self.info.subset(terms)
        data = with_truth_values(data, (factor.code for factor in info.factor_infos))
        with explained("The formula cannot be evaluated on these data"):
            (matrix,) = patsy.build_design_matrices(
                [info], with_rows(data, n_rows), gaps := _KeepRows()
            )
        if len(matrix) != n_rows:
            raise ValueError(f"The formula gives {len(matrix)} rows, but the data have {n_rows}.")
        matrix = np.asarray(matrix)
        for factor, absent in zip(info.factor_infos, gaps.absent, strict=True):
            for term, part in info.term_slices.items() if absent.any() else ():
                if factor in term.factors:
                    matrix[absent, part] = np.nan
        for kind in self.kinds:
            kind.complete(info, data, matrix)
        return matrix


def computed_width(code: str, columns: dict[str, Any], scope: dict[str, Any]) -> int:
    """The levels of a computed factor, or a spline's columns, without building them."""
    node, argument = tree(code), None
    if isinstance(node, ast.Call) and name_of(node.func) in (*FUNCTIONS, "bs", "cr", "cc"):
        argument = next(
            (keyword.value for keyword in node.keywords if keyword.arg in ("k", "df")), None
        )
    elif isinstance(node, ast.Call) and name_of(node.func) == "C" and node.args:
        argument = node.args[0]
    elif not is_pointwise(code):
        argument = node
    if argument is None:
        return 1
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            value = (
                environment(scope)
                .with_outer_namespace(_HELPERS)
                .eval(ast.unparse(argument), inner_namespace=columns)
            )
            if np.ndim(value) == 0:
                return int(value)
            values = pd.Series(value)
    except Exception:  # whatever it is, building the design reports it
        return 1
    is_factor = factor_variable(code)[1] or values.dtype.kind not in "iuf"
    return int(values.nunique()) if is_factor else 1


def _describe(values: pd.Series, weights: Array | None) -> Description:
    if values.dtype.kind in "iuf":
        numbers = (values.dropna() if values.hasnans else values).to_numpy()
        if not len(numbers):
            return []
        median = np.median(numbers)
        if weights is not None and np.ptp(weights):
            order = np.argsort(numbers)
            below = np.cumsum(weights[values.notna().to_numpy()][order])
            median = numbers[order[np.searchsorted(below, below[-1] / 2)]]
        return float(numbers.min()), float(median), float(numbers.max())
    if values.dtype.kind in "mM":
        return values.min(), values.median(), values.max()
    return pd.factorize(values, sort=True)[1].tolist()


def environment(scope: dict[str, Any]) -> patsy.EvalEnvironment:
    return patsy.EvalEnvironment([scope, FUNCTIONS])


def _learn_from_curves(info: patsy.DesignInfo, sample: Sample, scope: dict[str, Any]) -> None:
    """Centres and knots count each curve once, however many of its points there are."""
    for factor, details in info.factor_infos.items():
        data = details.state["transforms"] and sample.by_curve(variables([factor.code]))
        if data:
            details.state.clear()
            for number in range(factor.memorize_passes_needed(details.state, environment(scope))):
                factor.memorize_chunk(details.state, number, data)
                factor.memorize_finish(details.state, number)
