"""The right side of a formula: a design that can be rebuilt for new data or from a file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._common import Array
from .._execution.blocks import Covariates
from . import values as read
from .formula import Parsed, declared_factors, explained, factor_variable, variables
from .table import split_design

_KEEP_NAN = patsy.NAAction(NA_types=[])

Description = list[Any] | tuple[Any, Any, Any]
"""A factor's levels in order, as a list; or a tuple of the least, the median and the greatest."""


def clean_column(values: pd.Series, is_factor: bool) -> Any:
    """A column without missing values, in a dtype that patsy reads rightly and quickly."""
    what = f"The covariate {values.name!r}"
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    if values.dtype.kind in "mM":
        return values
    if not read.is_text(values):
        if (
            isinstance(values.dtype, np.dtype)
            and values.dtype.kind in "bif"
            and values.dtype.itemsize in (1, 8)
            and values.dtype != np.int8
        ):
            return values
        kind = pd.api.types.infer_dtype(values)  # narrow integers would overflow in I(x**2)
        return values.astype({"boolean": bool, "integer": np.int64}.get(kind, float))
    codes, levels = pd.factorize(values.astype(object), sort=True)
    read.check_spelling(levels, what)
    if not is_factor:
        digits = (
            pd.Series(levels, dtype=object)
            .astype(str)
            .str.fullmatch(r"\W{0,2}[\d.,'\s\u00a0\u202f]*\d([eE][-+]?\d+)?\W{0,2}")
        )
        if digits.to_numpy(bool)[codes].mean() > 0.5:
            raise read.not_numbers(values, what, f" If it is a factor, write C({values.name}).")
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object)))


@dataclass(frozen=True)
class Design:
    """The right side of a formula, with the state of its factors and transforms."""

    info: patsy.DesignInfo
    scope: dict[str, Any]  # what the formula takes from outside the data
    columns: tuple[str, ...]  # what it takes from the data, one value for each row
    curves: tuple[str, ...]  # and what it takes as a curve
    variables: dict[str, Description] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        parsed: Parsed,
        columns: dict[str, Any],
        curves: dict[str, Array],
        scope: dict[str, Any],
        n_rows: int,
    ) -> Design:
        data = _by_point(columns, curves)[0] if curves else _frame_like(columns, n_rows)
        with explained("The formula cannot be evaluated"):
            (info,) = patsy.design_matrix_builders(
                [list(parsed.right)], lambda: iter([data]), environment(scope), _KEEP_NAN
            )
        for factor, details in info.factor_infos.items():
            if details.type == "categorical" and len(details.categories) < 2:
                raise ValueError(
                    f"The factor {factor.name()} has only one level, {details.categories[0]!r}, in "
                    "the rows that are used. Remove it from the formula."
                )
        return cls(info, scope, tuple(columns), tuple(curves))

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        return {
            name: tuple(range(part.start, part.stop))
            for name, part in self.info.term_name_slices.items()
        }

    @property
    def factor_variables(self) -> set[str]:
        infos = self.info.factor_infos
        codes = [factor.code for factor in infos if infos[factor].type == "categorical"]
        return set(variables(codes)) | declared_factors(factor.code for factor in infos)

    def describe(self, columns: dict[str, pd.Series]) -> dict[str, Description]:
        levels = {
            factor_variable(factor.code)[0]: list(details.categories)
            for factor, details in self.info.factor_infos.items()
            if details.type == "categorical"
        }
        return {name: levels.get(name) or _describe(values) for name, values in columns.items()}

    def with_known_levels(self, columns: dict[str, Any]) -> dict[str, Any]:
        """New columns as patsy can match them to the fit's levels, of which they may lack some."""
        for factor, details in self.info.factor_infos.items():
            name = factor_variable(factor.code)[0]
            if details.type == "categorical" and name in columns:
                unseen = [x for x in columns[name].unique().tolist() if x not in details.categories]
                if unseen:
                    raise ValueError(
                        f"The new data have the level {unseen[0]!r} of {name!r}, which the fit "
                        f"never saw. Its levels are {', '.join(map(repr, details.categories))}."
                    )
        return {
            name: values.astype(object) if isinstance(values.dtype, pd.CategoricalDtype) else values
            for name, values in columns.items()
        }

    def build(self, columns: dict[str, Any], curves: dict[str, Array], n_rows: int) -> Covariates:
        varying = [
            term
            for term in self.info.terms
            if curves.keys() & variables(f.code for f in term.factors).keys()
        ]
        plain = [term for term in self.info.terms if term not in varying]
        if not varying:
            return Covariates(self._matrix(plain, _frame_like(columns, n_rows), n_rows))
        scalars = np.zeros((n_rows, len(self.info.column_names)))
        if plain:
            scalars[:, self._places(plain)] = self._matrix(
                plain, _frame_like(columns, n_rows), n_rows
            )
        data, present = _by_point(columns, curves)
        places = self._places(varying)
        design = np.full((*present.shape, len(places)), np.nan)
        design[present] = self._matrix(varying, data, int(present.sum()))
        parts = split_design(design)
        scalars[:, places] = parts.scalars
        return Covariates(
            scalars, {places[index]: values for index, values in parts.varying.items()}
        )

    def _places(self, terms: list[patsy.Term]) -> list[int]:
        return [place for term in terms for place in self.terms[term.name()]]

    def _matrix(self, terms: list[patsy.Term], data: Any, n_rows: int) -> Array:
        if all(not term.factors for term in terms):
            return np.ones((n_rows, 1))
        info = self.info if len(terms) == len(self.info.terms) else self.info.subset(terms)
        with explained("The formula cannot be evaluated on these data"):
            (matrix,) = patsy.build_design_matrices([info], data, _KEEP_NAN)
        if len(matrix) != n_rows:
            raise ValueError(f"The formula gives {len(matrix)} rows, but the data have {n_rows}.")
        return np.asarray(matrix)


def _describe(values: pd.Series) -> Description:
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy()
        return float(numbers.min()), float(np.median(numbers)), float(numbers.max())
    if values.dtype.kind in "mM":
        return values.min(), values.median(), values.max()
    return pd.factorize(values, sort=True)[1].tolist()


def environment(scope: dict[str, Any]) -> patsy.EvalEnvironment:
    return patsy.EvalEnvironment([scope])


def _frame_like(columns: dict[str, Any], n_rows: int) -> Any:
    return columns or pd.DataFrame(index=pd.RangeIndex(n_rows))


def _by_point(columns: dict[str, Any], curves: dict[str, Array]) -> tuple[dict[str, Any], Array]:
    """One row for each point at which every curve is known."""
    present = np.logical_and.reduce([~np.isnan(values) for values in curves.values()])
    rows = np.nonzero(present)[0]
    data = {name: values[present] for name, values in curves.items()}
    for name, values in columns.items():
        is_series = isinstance(values, pd.Series)
        data[name] = values.take(rows).reset_index(drop=True) if is_series else values[rows]
    return data, present
