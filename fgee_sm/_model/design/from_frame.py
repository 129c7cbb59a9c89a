"""A model frame from a formula and a frame, wide or long."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.execution.design_columns import Covariates
from ..._input.columns import reading
from ..._input.columns.grid import Grid, check_same_steps, grid_of
from ..._input.columns.headers import stems
from ..._input.columns.lookup import Curve, is_data
from ..._input.columns.row_arguments import Rows
from ..._input.containers.long import is_long, likely_grid, pivot, read_positions, weighted_curves
from ..._input.data.assembly import (
    Shared,
    assemble,
    check_outcome_shape,
    question_surface,
    read_shared,
    screen_design,
)
from ..._input.data.model_frame import ModelFrame, Names
from ..._input.data.options import Options
from ..._input.data.selection import Selection, chosen_rows
from ..._input.formula import parsing
from ..._input.formula.covariates import clean_column, question_column
from ..._input.formula.name_lookup import FoundNames, check_operands, find_names
from ..._input.formula.outcome import read_outcome
from ..._input.formula.parsing import Parsed
from ..._input.formula.sample import Sample
from ..._terms.kind import Context, LongRows, Source, TermKind, inner_expressions
from ..._terms.registry import FUNCTIONS, read_kinds
from .design import Description, Design, computed_width

_MOST_LEVELS_COMPARED, _MOST_LEVELS_NAMED = 20, 12

SizeCheck = Callable[[int, tuple[Array, ...], str], None]
"""Refuses a number of design columns on a grid, naming their source."""


def read_frame(
    formula: str,
    data: Any,
    subset: Any,
    curves: Mapping[str, Any] | None,
    options: Options,
    scope: Mapping[str, Any],
    check_size: SizeCheck,
) -> tuple[ModelFrame, Design, dict[str, Description]]:
    frame = reading.as_frame(data)
    if not isinstance(curves, Mapping | None):
        raise TypeError("curves must be a dict from a name to a list of columns or a 2-D array.")
    rows = Rows(frame, dict(curves or {}), chosen_rows(frame, subset))
    selection = Selection(rows, options.missing)
    parsed = parsing.parse(formula, lambda name: is_data(name, frame, rows.curves))
    left = read_outcome(parsed, rows, scope, options.is_binomial)
    outcome_name, curve = parsed.as_written(parsed.outcome), left.curve
    long = is_long(options.grid)
    grid = replace(grid_of(curve, None if long else options.grid), names=options.grid_names)
    if long and grid.size > 1:
        raise ValueError(f"grid={options.grid!r} means long data, but {outcome_name} is a curve.")
    if not long and grid.size == 1:
        _warn_of_hidden_curve(outcome_name, rows)
    outcome = grid.lay_out(curve.values, outcome_name)
    outcome = reading.held(outcome, is_own=bool(curve.source))

    if long:
        positions = read_positions(rows, options.grid, selection)
    selection.drop_empty(outcome, outcome_name, always=True, padding=options.padding)
    candidates = selection.kept.copy()
    shared = read_shared(rows, options, None if long else grid, selection)
    own_grid = partial(likely_grid, positions, shared, selection.kept) if long else lambda: grid
    grid_columns = np.atleast_1d(options.grid).tolist() if long else []
    context = Context(scope, partial(_is_factor, frame=frame), own_grid, grid_columns)
    parsed, kinds = read_kinds(parsed, context)
    found = find_names(parsed.codes, rows, scope, FUNCTIONS)
    check_operands(parsed.codes, found)
    inner = {code: find_names([code], rows, scope) for code in inner_expressions(kinds)}
    for inside in inner.values():
        found.scope.update(inside.scope)
    question_surface(grid, options.grid, shared.groups, f"The outcome {outcome_name}")
    if left.trials is not None:
        shared = shared.with_trials(grid.lay_out(left.trials, outcome_name))
    laid_out = _read_curves(found, grid, curve, selection)
    sample = _read_sample(parsed, found, laid_out, selection, shared if long else None)
    sampled = None if shared.survey is None else shared.survey.weights
    sampled = None if sampled is None else sampled[selection.kept]
    design, covariates = _read_design(
        parsed, kinds, sample, found.scope, grid, selection, check_size
    )
    columns = tuple(map(parsed.as_written, design.info.column_names))
    terms = {parsed.as_written(term): places for term, places in design.terms.items()}
    names = Names(outcome_name, columns, terms, True, curve.source)
    complete = selection.kept.copy()
    screen_design(covariates, names, rows, selection)
    _warn_of_undefined(design, covariates, laid_out, complete)
    _warn_of_lost_levels(found.columns, candidates, selection)
    model_frame = assemble(outcome, covariates, shared, selection, frame.index, grid, names)
    given = {name: _kept_copy(values) for name, values in found.columns.items()}
    model_frame = replace(model_frame, variables=given, curve_variables=laid_out)
    if long:
        model_frame = pivot(model_frame, positions, rows, options)
    long_rows = None
    if model_frame.cells is not None:
        long_rows = LongRows(model_frame.cells, shared.groups, shared.times, positions.values[:, 0])
    source = Source(inner, model_frame.grid, len(model_frame.kept), curve.grid, long_rows)
    for kind in kinds:
        model_frame = kind.fitted_columns(model_frame, design.info, source)
    model_frame = replace(model_frame, subset=_subset_in_words(rows, subset, options.groups))
    return model_frame, design, design.describe(sample.columns, sampled)


def _is_factor(code: str, frame: pd.DataFrame) -> bool:
    name, is_declared = parsing.factor_variable(code)
    if is_declared or name is None or not reading.has_column(frame, name):
        return is_declared or name is None
    return reading.column(frame, name, "formula").dtype.kind not in "iuf"


def _subset_in_words(rows: Rows, subset: Any, groups: Any) -> str:
    """With the rule, if the mask came from one column and a simple one fits it."""
    if rows.chosen is None:
        return ""
    text, name = (
        f"{rows.chosen.sum():,} of {len(rows.chosen):,} rows",
        getattr(subset, "name", None),
    )
    if not (isinstance(name, str) and reading.has_column(rows.frame, name)):
        return text
    values = reading.column(rows.frame, name, "subset")
    inside, outside = values[rows.chosen], values[~rows.chosen]
    if inside.hasnans or inside.isin(outside).any() or not len(outside):
        return text
    labels = [
        getattr(group, "name", group)
        for group in (groups if isinstance(groups, list) else [groups])
    ]
    is_a_label = any(isinstance(label, str) and label == name for label in labels)
    if is_a_label:  # which files may not hold
        return f"{text}, leaving out {outside.nunique()} of the labels in {name}"
    if inside.nunique() <= _MOST_LEVELS_NAMED:
        return f"{text}, with {name} = {' or '.join(map(str, pd.factorize(inside, sort=True)[1]))}"
    if values.dtype.kind == "f" or values.dtype.kind in "iu":
        if (outside.dropna() < inside.min()).all():
            return f"{text}, with {name} at least {inside.min():.10g}"
        if (outside.dropna() > inside.max()).all():
            return f"{text}, with {name} at most {inside.max():.10g}"
    return f"{text}, chosen by {name}"


def _warn_of_hidden_curve(name: str, rows: Rows) -> None:
    if (
        name not in rows.curves
        and reading.has_column(rows.frame, name)
        and name in stems(rows.frame)
    ):
        warn(
            f"The outcome is the single column {name!r}, although the data also have wide columns "
            "of that name. To use those, drop or rename it.",
            ValueWarning,
        )


def _kept_copy(values: pd.Series) -> pd.Index:
    """The caller may go on to change the data."""
    is_half = values.dtype == np.float16  # which an index cannot hold
    return pd.Index(
        (values.astype(np.float32) if is_half else values).array, copy=True, tupleize_cols=False
    )


def _read_curves(
    found: FoundNames, grid: Grid, outcome: Curve, selection: Selection
) -> dict[str, Array]:
    n_rows = len(selection.kept)
    curves = {}
    for name, curve in found.curves.items():
        what = f"The covariate {name!r}"
        values = check_outcome_shape(reading.array(curve.values, what), n_rows, what, "the data")
        curves[name] = grid.lay_out(values, what).astype(float)
        check_same_steps(curve.grid, outcome.grid, what)
        selection.drop_empty(curves[name], name)
    return curves


def _read_sample(
    parsed: Parsed,
    found: FoundNames,
    curves: dict[str, Array],
    selection: Selection,
    of_long: Shared | None,
) -> Sample:
    usage = parsing.usage(parsed.codes)
    for name, values in found.columns.items():
        if name not in usage.with_gaps:
            selection.drop(values.isna().to_numpy(), name)
    curve_of_row = None if of_long is None else weighted_curves(of_long, selection)

    kept = slice(None) if selection.kept.all() else selection.kept
    columns = {name: clean_column(v.iloc[kept], usage) for name, v in found.columns.items()}
    for values in columns.values():
        question_column(values, usage)
    curves = {name: values[kept] for name, values in curves.items()}
    return Sample(columns, curves, int(selection.kept.sum()), curve_of_row)


def _read_design(
    parsed: Parsed,
    kinds: tuple[TermKind, ...],
    sample: Sample,
    scope: dict[str, Any],
    grid: Grid,
    selection: Selection,
    check_size: SizeCheck,
) -> tuple[Design, Covariates]:
    _check_widths(parsed, sample.columns, scope, grid, check_size)
    design = Design.learn(parsed, kinds, sample, scope, selection.explanation)
    widest = max(design.terms, key=lambda term: len(design.terms[term]))
    # A stand-in's columns may have one coefficient each. They are counted once the basis is known.
    is_stand_in = [
        any(code in name for code in parsed.stand_ins) for name in design.info.column_names
    ]
    check_size(is_stand_in.count(False), grid.axes, widest)
    for kind in kinds:
        kind.learn(design.info, sample, design.matrix)
    return design, design.build(sample).map(lambda values: restore_rows(values, selection.kept))


def restore_rows(values: Array, kept: Array, fill: float = 0.0) -> Array:
    if kept.all():
        return values
    full = np.full((len(kept), *values.shape[1:]), fill)
    full[kept] = values
    return full


def _warn_of_undefined(
    design: Design, covariates: Covariates, curves: dict[str, Array], complete: Array
) -> None:
    """Of NaN that the formula made from values that the data have."""
    for term in design.info.terms:
        if all(parsing.factor_variable(factor.code)[0] for factor in term.factors):
            continue
        lost = np.isnan(covariates.column(design.terms[term.name()][0])) & complete[:, None]
        if lost.shape[1] > 1:
            for values in curves.values():
                lost &= ~np.isnan(values)
        if lost.any():
            warn(
                f"The term {term.name()} is undefined (NaN) in {lost.sum()} of the "
                f"{'points' if lost.shape[1] > 1 else 'rows'}"
                " whose values are not missing. They "
                "are left out.",
                ValueWarning,
            )


def _check_widths(
    parsed: Parsed, columns: dict[str, Any], scope: dict[str, Any], grid: Grid, check: SizeCheck
) -> None:
    """Refuse a huge factor or spline before patsy builds a matrix of its size squared."""
    for code in parsed.codes:
        name, declared = parsing.factor_variable(code)
        if name in columns and (declared or isinstance(columns[name].dtype, pd.CategoricalDtype)):
            check(columns[name].nunique(), grid.axes, code)
        elif name is None:
            check(computed_width(code, columns, scope), grid.axes, code)


def _warn_of_lost_levels(columns: dict[str, Any], before: Array, selection: Selection) -> None:
    if before.sum() == selection.kept.sum():
        return
    for name, values in columns.items():
        levels = values[before].dropna().unique()
        if len(levels) > _MOST_LEVELS_COMPARED and values.dtype.kind not in "OU":
            continue
        left = set(values[selection.kept].unique().tolist())
        lost = [level for level in levels.tolist() if level not in left]
        if lost:
            warn(
                f"Dropping the rows with missing {', '.join(selection.dropped)} removed every row "
                f"with {name} = {', '.join(map(repr, lost[:5]))}.",
                ValueWarning,
            )
