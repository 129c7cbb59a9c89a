"""The scale, the correlation and the negative binomial's alpha, from the residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..correlation.working import Correlation, Working
from ..execution.blocks import Curves
from ..execution.passes import Passes, Sums, add_up, gathered
from ..families import NegativeBinomial, Response, with_alpha
from .problem import MeanModel, Problem
from .variances import pointwise_variances, steadied

_SMALLEST_ALPHA = 1e-8

# An outlier holds this share of the sum of squares, and that many times the mean square.
_OUTLYING_SHARE, _OUTLYING_SQUARE = 0.02, 100
_MOST_CLIPPINGS = 4
_MANY_GAPS = 0.05  # of the points; from there on the step uses the filtered variances alone


@dataclass(frozen=True)
class Nuisance:
    working: Working
    pearson: float  # the mean square of the residuals, before any scale
    dispersion: float  # and after it
    weight: Array  # (L,), the sum of w^2
    order: Array  # (N,), the clusters by their sum of squares: an order that owes nothing to labels
    clipped: float  # `pearson` without what outliers add
    squares: Array | None  # (L,), the sum of e^2, if the family may be fitted in single precision


def working_covariance(passes: Passes, problem: Problem, theta: Array) -> Nuisance:
    nuisance = estimate_nuisance(passes, problem, theta)
    if nuisance is None:
        raise ValueError(
            "The starting curves give means outside the range of the "
            f"{type(problem.response.family).__name__} family. Pass other start_params, or choose "
            "a link that keeps the mean in range."
        )
    return nuisance


def estimate_nuisance(
    passes: Passes, problem: Problem, theta: Array, labels: Array | None = None
) -> Nuisance | None:
    """The scale, and the correlation from the moments of e. None if the mean is out of range.

    The scale is given, or `pointwise_variances`, or Pearson's sum e^2 / `_residual_df`.
    """
    mean, correlation = problem.at(theta), problem.correlation
    variances: float | Array = 1.0
    if problem.scale == "pointwise":
        unsteadied = pointwise_variances(passes, mean, labels)
        if unsteadied is None:
            return None
        variances, part = unsteadied, _steadied_share(passes, problem)
        if part:
            steady = steadied(passes, mean, unsteadied, problem.counts)
            variances = unsteadied * (steady / unsteadied) ** part
    unclipped = np.inf if problem.clips_outliers else None
    sums = passes.run(moment_sums, mean, correlation, variances, labels, unclipped)
    squares = gathered(sums["squares"], passes.curves)
    if not (np.isfinite(squares.sum()) and np.isfinite(sums["weight"]).all()):
        return None
    df, total = _residual_df(sums["count"], problem), float(squares.sum())
    share = max(_OUTLYING_SHARE, _OUTLYING_SQUARE / df)
    if (
        problem.clips_outliers
        and "is_bound" in sums
        and max(sums["largest"]) * (1 + share) > share * total
    ):
        sums = passes.run(moment_sums, mean, correlation, variances, labels, np.finfo(float).max)
    for _ in range(_MOST_CLIPPINGS if problem.clips_outliers else 0):
        largest = max(sums["largest"])
        limit = share * (total - largest)
        if not 0 < limit < largest:
            break
        sums = passes.run(moment_sums, mean, correlation, variances, labels, np.sqrt(limit / 2))
        total = float(sum(part.sum() for _, part in sums["squares"]))

    pearson, clipped = (max(value / df, 1e-300) for value in (float(squares.sum()), total))
    if problem.scale == "pointwise":
        scale, dispersion = variances, clipped
    else:
        scale = pearson if isinstance(problem.scale, str) else problem.scale
        dispersion = clipped / scale
    totals = [sums[index] for index in range(len(correlation.directions))]
    working = correlation.working(correlation.estimate(totals), scale)
    order, unit = np.argsort(squares, kind="stable"), float(np.mean(variances))
    weight, by_point = sums["weight"], sums.get("by point")
    return Nuisance(working, unit * pearson, dispersion, weight, order, unit * clipped, by_point)


def _steadied_share(passes: Passes, problem: Problem) -> float:
    """How far the step itself uses steadied variances: wholly from 5% of missing points.

    With gaps, neighbouring variances come from different curves and are far rougher than the data.
    """
    if problem.correlation.is_independent_along:
        return 0.0
    return min(1.0, (1 - problem.n_observed / passes.curves.n_values) / _MANY_GAPS)


def _residual_df(count: int, problem: Problem) -> float:
    """n - p, but at least n / 2."""
    return max(count - problem.expansion.size, count / 2)


def moment_sums(
    block: Curves,
    mean: MeanModel,
    correlation: Correlation,
    variances: float | Array,
    labels: Array | None,
    limit: float | None,
) -> Sums:
    """With a `limit`, the residuals are clipped at it, and the largest is found."""
    total: Sums = {}
    for batch in block.batches(labels):
        w, e = mean.standardise(batch)
        sums: Sums = {}
        if mean.response.has_single:
            sums["by point"] = np.einsum("cml,cml->l", e, e).astype(float)
        if np.ndim(variances):
            e *= 1 / np.sqrt(variances)
        if limit is not None:
            if limit < np.inf:
                e.clip(-limit, limit, out=e)
            sums["largest"] = [np.square(max(e.max(), -e.min()), dtype=float)]
        by_cluster = e.reshape(len(e), 1, -1)
        sums["squares"] = [
            (batch.clusters, (by_cluster @ by_cluster.swapaxes(1, 2)).ravel().astype(float))
        ]
        sums["count"] = batch.n_observed
        rows = np.square(w, out=w).reshape(-1, block.n_points)
        sums["weight"] = (np.ones(len(rows), w.dtype) @ rows).astype(float)
        sums.update(enumerate(correlation.moments(e, batch.observed, batch.places)))
        total = add_up([total, sums])
    return total


def with_estimated_alpha(passes: Passes, problem: Problem, theta: Array) -> Problem:
    """The problem itself, unless its family has an alpha: then that with sum e^2 = n - p."""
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
    """sum e^2, and less its derivative in alpha, sum e^2 mu / (1 + alpha mu)."""
    parts = []
    for batch in block.regrouped().batches():
        squares = mean.standardise(batch)[1] ** 2
        fitted = mean.response.mean(batch.covariates.predictor(mean.beta))
        slope = np.vdot(squares, fitted / (1 + mean.response.family.alpha * fitted))
        parts.append({"squares": squares.sum(), "slope": slope})
    return add_up(parts)
