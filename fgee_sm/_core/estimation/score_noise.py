"""The noise in the estimating equations, as the units' own scores show it."""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ..bases.penalty import Penalty
from ..correlation.between import Between
from ..correlation.working import Correlation, Working
from ..equations.batch_products import weighted_stack
from ..equations.problem import MeanModel, Problem
from ..equations.steps import Evaluation
from ..equations.unit_information import Part, PartsOfRows, UnitInformation
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums

_LIGHT = 0.05  # a leverage; the fit takes at most that share of the noise out of the scores


def score_deviations(passes: Passes, start: Evaluation, penalty: Penalty) -> Array:
    """(U, p), whose squares sum to the score's variance. Each term gets back what the fit took.

    They are the deviations of the b_i, times sqrt((1 - 1 / U) / kept), where kept is 1 less the
    mean over the term's orthonormal columns of the diagonal of sum_i M_i^2.
    """
    problem, units = start.problem, start.problem.units
    deviations, terms = units.deviations(units.totals(start.equations.scores)), problem.column_terms
    if _are_all_light(passes.curves, problem):
        return deviations
    mean, working = problem.at(start.theta), start.nuisance.working
    parts = cluster_information(passes, mean, problem.correlation, working)
    information = UnitInformation.of_clusters(parts, units.of_cluster, len(deviations))
    whitened = information.recoded(np.linalg.inv(np.linalg.cholesky(information.total())))
    lost = sum((part.roots * (part.gram @ part.roots)).sum((0, 1, 2)) for part in whitened.parts)
    kept = 1 - (np.bincount(terms, lost) / np.bincount(terms))[terms]
    factors = np.sqrt((1 - 1 / len(deviations)) / kept.clip(min=1 / len(deviations)))
    return problem.expansion.recode(penalty.centring.T * factors @ penalty.uncentring.T, deviations)


def _are_all_light(curves: Curves, problem: Problem) -> bool:
    """Whether each unit's sum of x' (X' X)^-1 x is small, which takes no pass."""
    if not curves.has_one_design:
        return False
    x = curves.covariates.scalars.take(curves.rows, 0)
    x = x if curves.weights is None else x * np.sqrt(curves.weights[curves.rows])
    whitened = x @ np.linalg.inv(np.linalg.cholesky(x.T @ x)).T
    leverages = np.add.reduceat(np.einsum("nq,nq->n", whitened, whitened), curves.starts[:-1])
    return bool(problem.units.totals(leverages).max() < _LIGHT)


def cluster_information(
    passes: Passes, mean: MeanModel, correlation: Correlation, working: Working
) -> list[Part]:
    """On the design columns, averaged over the grid."""
    between = correlation.typical_between(working.estimates)
    return passes.run(information_sums, mean, between, not correlation.by_trial)["parts"]


def information_sums(block: Curves, mean: MeanModel, between: Between, has_places: bool) -> Sums:
    found = PartsOfRows()
    for batch in block.batches():
        w = mean.standardise(batch)[0]
        found.add(batch.clusters, whitened_design(batch, w, between, has_places))
    return {"parts": found.parts()}


def whitened_design(batch: Batch, w: Array, between: Between, has_places: bool) -> Array:
    """(c, 1, n, q), whose squares sum to X' R^-1 X between curves at an average grid point."""
    covariates, places = batch.covariates, batch.places if has_places else None
    c, _, n_points = w.shape
    if covariates.varying:
        w = w / np.sqrt(n_points)
        stack = weighted_stack(covariates, w, w)[1:]
    else:
        typical = np.sqrt(np.einsum("cml,cml->cm", w, w) / n_points)[..., None]
        stack = np.ascontiguousarray((typical * covariates.scalars).transpose(2, 0, 1)[..., None])
    rows = between.whiten(stack, places, None, 0.0)[0].reshape(len(stack), c, 1, -1)
    return rows.transpose(1, 2, 3, 0)
