"""From the last evaluation of a fit to its covariances, and to what users must be told."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._bases.centring import uncentred
from .._common import Array
from .._estimation.equations import evaluate_equations
from .._estimation.steps import Evaluation
from .._estimation.variances import steadied
from .._execution.passes import Passes
from . import checks
from .covariance import Covariance, Sandwich
from .fitted import Cautions
from .leverage import Leverage
from .residuals import residual_sums


@dataclass(frozen=True)
class Uncertainty:
    covariances: dict[str, Covariance]
    deletions: Array
    cautions: Cautions


def estimate_uncertainty(passes: Passes, last: Evaluation, smoothing: Array) -> Uncertainty:
    problem, working = last.problem, last.nuisance.working
    expansion, penalty, units = problem.expansion, problem.penalty, problem.units
    detail = checks.detail_functions(expansion, last.nuisance.weight)
    sums = residual_sums(passes, last, detail)

    sandwich = steady = Sandwich.of(last.equations, penalty, smoothing, sums.cluster_information)
    if isinstance(working.scale, np.ndarray) and not problem.correlation.is_independent_along:
        mean = problem.at(last.theta)
        filtered = replace(working, scale=steadied(passes, mean, working.scale, problem.counts))
        equations = evaluate_equations(passes, mean, filtered)
        steady = Sandwich.of(equations, penalty, smoothing, sums.cluster_information)
    has_one_design = not passes.curves.covariates.varying
    reduced = steady.bias_reduced(units, last.nuisance.dispersion, has_one_design)
    # Weights that were fitted to these curves make their residuals look too small.
    overfit = sum(own.n_components for own in working.estimates) / passes.curves.sizes.sum()
    covariances = {
        "bias_reduced": replace(reduced, matrix=(1 + overfit) * reduced.matrix),
        "robust": sandwich.robust(units),
        "naive": sandwich.naive(units),
    }

    se = np.sqrt(expansion.variances(covariances["bias_reduced"].matrix).clip(min=0))
    cautions = Cautions(
        support=Leverage.of(units.totals(sums.cluster_information)).support(),
        is_separated=penalty.ridge is not None,
        too_coarse=checks.too_coarse(problem, detail, sums.detail_scores, se),
        disagrees=checks.disagrees(problem, sums, se),
        uncentred=uncentred(penalty.centring, problem.gram, np.flatnonzero(smoothing)),
    )
    return Uncertainty(covariances, steady.deletions(), cautions)
