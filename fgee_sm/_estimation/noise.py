"""The noise in the estimating equations, as the units' own scores show it."""

from __future__ import annotations

import numpy as np

from .._bases.penalty import Penalty
from .._common import Array
from .._covariance.between import Between
from .._covariance.working import Correlation, Working
from .._execution.blocks import Covariates, Curves
from .._execution.passes import Passes, Sums
from .problem import MeanModel
from .steps import Evaluation

_UNITS_A_COLUMN = 50  # beyond these, the fit takes under 2% of the noise out of the scores


def score_deviations(passes: Passes, start: Evaluation, penalty: Penalty) -> Array:
    """(U, p), whose squares sum to the score's variance. Each term gets back what the fit took."""
    problem, units = start.problem, start.problem.units
    deviations, terms = units.deviations(units.totals(start.equations.scores)), problem.column_terms
    if len(deviations) > _UNITS_A_COLUMN * len(terms):
        return deviations
    mean, working = problem.at(start.theta), start.nuisance.working
    information = units.totals(cluster_information(passes, mean, problem.correlation, working))
    whiten = np.linalg.inv(np.linalg.cholesky(information.sum(0)))
    lost = ((whiten @ information @ whiten.T) ** 2).sum((0, 1))
    kept = 1 - (np.bincount(terms, lost) / np.bincount(terms))[terms]
    factors = np.sqrt((1 - 1 / len(deviations)) / kept.clip(min=1 / len(deviations)))
    return problem.expansion.recode(penalty.centring.T * factors @ penalty.uncentring.T, deviations)


def cluster_information(
    passes: Passes, mean: MeanModel, correlation: Correlation, working: Working
) -> Array:
    """(N, q, q), on the design columns, averaged over the grid."""
    between = correlation.typical_between(working.estimates)
    parts = passes.run(_information_sums, mean, between, not correlation.by_trial)["parts"]
    clusters, information = (np.concatenate(part) for part in zip(*parts, strict=True))
    return information[np.argsort(clusters)]


def _information_sums(block: Curves, mean: MeanModel, between: Between, has_places: bool) -> Sums:
    parts = []
    for batch in block.batches():
        w, places = mean.standardise(batch)[0], batch.places if has_places else None
        parts.append((batch.clusters, column_information(batch.covariates, w, between, places)))
    return {"parts": parts}


def column_information(
    covariates: Covariates, w: Array, between: Between, places: Array | None
) -> Array:
    """(c, q, q): X' R^-1 X between curves, with the weights of an average grid point."""
    c, _, n_points = w.shape
    q = covariates.scalars.shape[2]
    if covariates.varying:
        w = w / np.sqrt(n_points)
    else:
        w = np.sqrt(np.einsum("cml,cml->cm", w, w) / n_points)[..., None]
    stack = np.array([w * covariates.column(column) for column in range(q)])
    rows = between.whiten(stack, places, None, 0.0)[0].reshape(q, c, -1).transpose(1, 0, 2)
    return rows @ rows.transpose(0, 2, 1)
