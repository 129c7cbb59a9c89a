"""From a model and the arguments of `fit` to the numerical core, and back."""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from statsmodels.genmod import families

from .._common import check_between, check_choice, check_count, generator
from .._core.bases.penalty import Penalty
from .._core.diagnostics.silence import has_infinite_curve, silences
from .._core.equations.problem import Problem
from .._core.equations.rounding import may_be_single
from .._core.equations.solver import Unidentified
from .._core.estimation.crossval import CrossValidated
from .._core.estimation.rules import Rule
from .._core.execution.backend import open_passes
from .._core.families import Response, is_discrete
from .._core.inference.fitted import COV_TYPES, Fitted
from .._core.method import Settings, one_step_gee
from .._input.data.model_frame import ModelFrame, pointwise_gram
from .._input.data.unknown_history import history_advice
from .._terms.term import Findings, FinishedFit, by_kind
from . import fit_options
from .balance_check import with_imbalance
from .dependence import question_lags
from .design.specification import Specification
from .estimability import with_blind_directions
from .prediction import residuals
from .record import ModelRecord

_UNDERDISPERSED = 0.1  # at which a start can still move a curve by half a standard error


def _randomness(rule: Rule, cov_type: str, rng: Any) -> str:
    folds = rule.folds if isinstance(rule, CrossValidated) else None
    parts = (
        []
        if folds is None
        else [f"{folds} random folds" if isinstance(folds, int) else "given folds"]
    )
    if isinstance(rng, int) and (isinstance(folds, int) or cov_type == "bootstrap"):
        parts.append(f"the seed {rng}")
    return " and ".join(parts)


def _versions() -> str:
    names = {__name__.partition(".")[0]: "fgee_sm", "statsmodels": "statsmodels", "numpy": "NumPy"}
    found = (f"{shown} {sys.modules[name].__version__}" for name, shown in names.items())
    return f"{', '.join(found)} and Python {sys.version.split()[0]}"


def fit_model(
    record: ModelRecord,
    *,
    maxiter: int,
    ctol: float,
    start_params: Any,
    smoothing: Any,
    cov_type: str,
    scale: float | str | None,
    rng: Any,
    n_jobs: int | None,
    progress: bool | str,
) -> tuple[Fitted, families.Family]:
    """The fit, and the family with whatever was estimated of it."""
    maxiter = check_count("maxiter", maxiter, 0)
    check_between("ctol", ctol, 0)
    check_choice("cov_type", cov_type, COV_TYPES)
    spec, clustered = record.spec, record.clustered
    penalties = tuple(filter(None, (term.penalty for term in spec.terms)))
    if maxiter == 0 and penalties:  # it takes a step to smooth across a term's columns
        if not record.correlated_curves[0].is_independence:
            calls = " or ".join(
                dict.fromkeys(term.in_messages for term in spec.terms if term.penalty)
            )
            raise ValueError(
                f"With {calls}, maxiter=0 needs working independence: pass cov_struct=None."
            )
        maxiter = 1
    correlation, curves = record.correlated_curves
    if maxiter:
        correlation.check_size(clustered.observed_share)
    question_lags(spec.cov_struct, correlation)
    rule = fit_options.smoothing_rule(smoothing, spec, clustered)
    start = fit_options.start_coefficients(start_params, spec)
    random = generator(rng)
    summary = clustered.summary
    is_default = rule.is_default and maxiter > 0 and spec.grid.size > 1
    response = Response(spec.family)
    is_single = (
        is_default
        and maxiter == 1
        and start is None
        and may_be_single(curves, response, summary.gram)
    )
    problem = Problem(
        spec.expansion,
        Penalty.of(spec.expansion, summary.gram),
        response,
        correlation.as_default(len(curves.sizes)) if is_default else correlation,
        summary.counts,
        summary.typical,
        summary.column_means,
        summary.gram,
        clustered.units,
        fit_options.scale_rule(scale, spec, rule),
        clips_outliers=is_default,
        terms=_smoothed_alike(spec),
        pilot=clustered.pilot,
        precision=np.float32 if is_single and correlation.has_one_parameter_each else float,
        nominal_scale=_nominal_scale(record.model_frame) if is_discrete(spec.family) else 1.0,
    )
    try:
        with open_passes(curves, n_jobs, progress, repeated=True) as passes:
            settings = Settings(rule, maxiter, ctol, start, cov_type, random, penalties)
            silent = silences(passes, problem) if response.can_separate else ()
            problem = replace(problem, is_separated=has_infinite_curve(silent, spec.expansion))
            fitted, response = one_step_gee(passes, problem, settings)
    except Unidentified as error:
        name = spec.names.columns[spec.expansion.coefficient_columns[error.coefficient]]
        raise ValueError(
            f"The data do not determine the curve of {name!r}. It may be collinear with other "
            "terms at each grid point, or unobserved along a stretch of the grid. Remove the "
            "term, use a smaller basis, or allow some smoothing."
            + history_advice(record.model_frame)
        ) from None
    if not fitted.cautions.is_separated:
        underdispersed = _is_underdispersed(fitted, problem, is_default)
        cautions = replace(fitted.cautions, silent=silent, underdispersed=underdispersed)
        fitted = replace(fitted, cautions=cautions)
    fitted = with_imbalance(_with_design_checks(fitted, record, response.family), record)
    return replace(
        fitted, randomness=_randomness(rule, cov_type, rng), versions=_versions()
    ), response.family


def _nominal_scale(model_frame: ModelFrame) -> float:
    """min(1, the mean weight). At the scale 1, small weights would get a start that is smoothed
    flat, and would look separated."""
    if model_frame.weights is None:
        return 1.0
    is_used = (model_frame.weights > 0) & model_frame.kept[:, None]
    return min(1.0, float(model_frame.weights.mean(where=is_used, dtype=float)))


def _is_underdispersed(fitted: Fitted, problem: Problem, is_default: bool) -> bool:
    """Whether the start was smoothed for far more noise than the residuals show."""
    if not problem.has_known_scale or problem.expansion.is_flat.all():
        return False
    assumed = problem.nominal_scale if is_default else 1.0
    return fitted.convergence.maxiter <= 1 and fitted.initial_scale < _UNDERDISPERSED * assumed


def _smoothed_alike(spec: Specification) -> tuple[tuple[int, ...], ...]:
    """The columns of each formula term. Those that are left out have a smoothing each."""
    terms = spec.term_of_column
    return tuple(
        places for places in spec.names.terms.values() if terms[places[0]].shares_smoothing
    )


def _with_design_checks(fitted: Fitted, record: ModelRecord, family: families.Family) -> Fitted:
    """Where the design is blind, and what each kind of term finds of its own."""
    gram = cache(partial(pointwise_gram, record.model_frame))
    fitted = with_blind_directions(fitted, record, gram)
    pearson = partial(residuals, record, family, fitted.theta, "pearson")
    fit = FinishedFit(record.clustered, record.spec.expansion, pearson, gram)
    findings: Findings = {}
    for kind, terms in by_kind(record.spec.terms):
        findings |= kind.check(terms, fit)
    return replace(fitted, cautions=replace(fitted.cautions, of_terms=findings))
