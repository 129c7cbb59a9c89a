"""From a model and the arguments of `fit` to the numerical core, and back."""

from __future__ import annotations

from typing import Any

from statsmodels.genmod import families

from .._bases.penalty import Penalty
from .._common import check_between, check_choice, check_count
from .._estimation.fit import estimate
from .._estimation.problem import Problem, Unidentified
from .._execution.backend import open_passes
from .._families import Response
from .._inference.fitted import COV_TYPES, Fitted, conclude
from .._report.notes import issue_warnings
from . import fit_options
from .record import ModelRecord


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
    check_count("maxiter", maxiter, 0)
    check_between("ctol", ctol, 0)
    check_choice("cov_type", cov_type, COV_TYPES)
    spec, sample = record.spec, record.sample
    correlation, curves = record.correlated_curves
    rule = fit_options.smoothing_rule(smoothing, spec, sample)
    start = fit_options.start_coefficients(start_params, spec)
    random = fit_options.generator(rng)
    scan = sample.scan
    problem = Problem(
        spec.expansion,
        Penalty.of(spec.expansion, scan.gram),
        Response(spec.family),
        correlation,
        scan.counts,
        scan.typical,
        scan.column_means,
        scan.gram,
        fit_options.scale_rule(scale, spec),
    )
    try:
        with open_passes(curves, n_jobs, progress, repeated=True) as passes:
            estimation = estimate(passes, problem, rule, maxiter, ctol, start, random)
            fitted = conclude(estimation, curves.sizes, rule.name, maxiter, ctol, cov_type, random)
    except Unidentified as error:
        name = spec.names.columns[spec.expansion.coefficient_columns[error.coefficient]]
        raise ValueError(
            f"The data do not determine the curve of {name!r}. It may be collinear with other "
            "terms at each grid point, or unobserved along a stretch of the grid. Remove the "
            "term, use a smaller basis, or allow some smoothing."
        ) from None
    issue_warnings(spec, fitted)
    return fitted, estimation.path.last.problem.response.family
