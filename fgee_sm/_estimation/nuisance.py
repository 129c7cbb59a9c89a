"""The scale, the correlation and the negative binomial's alpha, from the residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._covariance.working import Correlation, Working
from .._execution.blocks import Curves
from .._execution.passes import Passes, Sums, add_up
from .._families import NegativeBinomial, Response, with_alpha
from .audit import Audit
from .problem import MeanModel, Problem
from .variances import pointwise_variances, steadied

_SMALLEST_ALPHA = 1e-8


@dataclass(frozen=True)
class Nuisance:
    working: Working
    pearson: float  # the mean square of the residuals, before any scale
    dispersion: float  # and after it
    weight: Array  # (L,), the sum of w^2
    order: Array  # (N,), the clusters by their sum of squares: an order that owes nothing to labels
    audited: Sums
    steady: Array | None  # (L,), the pointwise variances without their noise


def estimate_nuisance(
    passes: Passes,
    problem: Problem,
    theta: Array,
    labels: Array | None = None,
    audit: Audit | None = None,
) -> Nuisance | None:
    """None if the mean at `theta` leaves the family's range."""
    mean = problem.at(theta)
    variances: float | Array = 1.0
    steady = None
    if problem.scale == "pointwise":
        by_point = pointwise_variances(passes, mean, labels)
        if by_point is None:
            return None
        variances, share = by_point, _steadied_share(passes, problem)
        if share or audit is not None:
            steady = steadied(passes, mean, by_point, problem.counts)
            variances = by_point * (steady / by_point) ** share
    sums = passes.run(_moment_sums, mean, problem.correlation, variances, labels, audit)
    squares = np.zeros(len(passes.curves.sizes))
    for clusters, part in sums["squares"]:
        squares[clusters] = part
    if not (np.isfinite(squares.sum()) and np.isfinite(sums["weight"]).all()):
        return None
    pearson = max(float(squares.sum()) / _residual_df(sums["count"], problem), 1e-300)
    if problem.scale == "pointwise":
        scale, dispersion, pearson = variances, pearson, pearson * float(np.mean(variances))
    else:
        scale = pearson if isinstance(problem.scale, str) else problem.scale
        dispersion = pearson / scale
    totals = [sums[index] for index in range(len(problem.correlation.directions))]
    working = problem.correlation.working(problem.correlation.estimate(totals), scale)
    order = np.argsort(squares, kind="stable")
    return Nuisance(
        working, pearson, dispersion, sums["weight"], order, sums if audit else {}, steady
    )


def _steadied_share(passes: Passes, problem: Problem) -> float:
    """How far the step itself uses steadied variances: wholly from 5% of missing points.

    With gaps, neighbouring variances come from different curves and are far rougher than the data.
    """
    if problem.correlation.is_independent_along:
        return 0.0
    return min(1.0, 20 * (1 - problem.n_observed / passes.curves.n_values))


def _residual_df(count: int, problem: Problem) -> float:
    return max(count - problem.expansion.size, count / 2)


def _moment_sums(
    block: Curves,
    mean: MeanModel,
    correlation: Correlation,
    variances: float | Array,
    labels: Array | None,
    audit: Audit | None,
) -> Sums:
    total: Sums = {}
    for batch in block.batches(labels):
        w, e = mean.standardise(batch)
        sums: Sums = {} if audit is None else audit.sums(batch, w, e)
        if np.ndim(variances):
            e *= 1 / np.sqrt(variances)
        by_cluster = e.reshape(len(e), 1, -1)
        sums["squares"] = [(batch.clusters, (by_cluster @ by_cluster.transpose(0, 2, 1)).ravel())]
        sums["count"] = batch.n_observed
        sums["weight"] = np.einsum("cml,cml->l", w, w)
        sums.update(enumerate(correlation.moments(e, batch.observed, batch.places)))
        total = add_up([total, sums])
    return total


def with_estimated_alpha(passes: Passes, problem: Problem, theta: Array) -> Problem:
    """The problem itself, unless its family has an alpha to estimate."""
    family = problem.response.family
    if not isinstance(family, NegativeBinomial):
        return problem
    df = _residual_df(problem.n_observed, problem)
    for _ in range(30):
        sums = passes.run(_alpha_sums, problem.at(theta))
        if not (np.isfinite(sums["slope"]) and sums["slope"] > 0):
            break
        # Newton's method on the reciprocal of the Pearson statistic, which is nearly linear.
        change = sums["squares"] * (sums["squares"] / df - 1) / sums["slope"]
        alpha = max(family.alpha + change, family.alpha / 100, _SMALLEST_ALPHA)
        settled = abs(alpha / family.alpha - 1) < 1e-5
        family = with_alpha(family, alpha)
        problem = replace(problem, response=Response(family))
        if settled:
            break
    return problem


def _alpha_sums(block: Curves, mean: MeanModel) -> Sums:
    parts = []
    for batch in block.regrouped().batches():
        squares = mean.standardise(batch)[1] ** 2
        fitted = mean.response.mean(batch.covariates.predictor(mean.beta))
        slope = np.vdot(squares, fitted / (1 + mean.response.family.alpha * fitted))
        parts.append({"squares": squares.sum(), "slope": slope})
    return add_up(parts)
