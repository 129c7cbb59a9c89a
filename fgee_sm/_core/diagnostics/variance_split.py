"""The variance between and within clusters at each point, by Henderson's third method.

The outcome is y = mu + b_i + e, on its own scale, where b_i has the variance `between`, and e has
`within` over its weight v. The mean is fitted anew at each point without smoothing, by one linear
step. With W the residual sum of squares once each cluster has its own mean, and B what those means
take from it,

    within = W / df_W,   between = (B - df_B within) / c,   c = sum v - tr((X' X)^-1 X' Z Z' X),

where Z marks the clusters. In a balanced design these are REML's estimates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._common import Array
from ..correlation.series import ratio
from ..equations.batch_products import weighted_stack
from ..equations.problem import MeanModel
from ..equations.sampling_units import SamplingUnits
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up, gathered
from ..reductions import products_at_points
from ..semidefinite import ROUNDING, power, whitening

_LEAST_DF = 0.05


@dataclass(frozen=True)
class VarianceSplit:
    """Each is (L,), and NaN where the data cannot tell."""

    explained: Array
    between: Array
    within: Array
    icc: Array
    icc_lower: Array
    icc_upper: Array


@dataclass(frozen=True)
class _Regressions:
    """At each point, without and with a mean for each cluster."""

    steps: Array  # (2, q, L)
    ranks: Array  # (2, L), of the design, and of what varies inside clusters
    trace: Array  # (L,)


@np.errstate(divide="ignore", invalid="ignore")  # at points without data or without variance
def split_variance(
    passes: Passes, mean: MeanModel, gram: Array, units: SamplingUnits, alpha: float
) -> VarianceSplit:
    n_clusters = len(passes.curves.sizes)
    sampled = np.ones(n_clusters) if units.weights is None else units.weights / units.weights.mean()
    given = np.ones(n_clusters) if units.weights is None else units.weights
    fits = _regressions(passes.run(_product_sums, mean, given, sampled), gram)
    sums = passes.run(_square_sums, mean, given, sampled, fits.steps)
    by_unit = units.totals(gathered(sums["squares"], passes.curves) * sampled[:, None, None])
    total, inside, present, count = by_unit.sum(0)
    df_between = present - fits.ranks[0] + fits.ranks[1]
    df_within = count - present - fits.ranks[1]
    is_known = (df_between > 0.5) & (df_within > 0.5)
    df_between, df_within = (np.where(is_known, df, np.nan) for df in (df_between, df_within))
    weight, first, second = sums["fitted"]
    size = (weight - fits.trace) / df_between  # of a typical cluster
    within, of_means = inside / df_within, (total - inside).clip(min=0) / df_between
    between = ((of_means - within) / size).clip(min=0)
    f, dfs = ratio(of_means, within, np.nan), _effective_df(by_unit, df_between, df_within)
    limits = [f / special.fdtri(*dfs, below) for below in (1 - alpha / 2, alpha / 2)]
    lower, upper = ((1 - size / (limit - 1 + size)).clip(0, 1) for limit in limits)
    within = np.where(between == 0, total / (df_between + df_within), within)
    of_fit = (second / weight - (first / weight) ** 2).clip(min=0)
    return VarianceSplit(
        ratio(of_fit, of_fit + between + within * count / weight, np.nan),
        between,
        within,
        ratio(between, between + within, np.nan),
        np.where(is_known & np.isnan(lower), 0, lower),
        np.where(is_known & np.isnan(upper), 1, upper),
    )


def _effective_df(by_unit: Array, df_between: Array, df_within: Array) -> tuple[Array, Array]:
    """Those of F = (B / df_B) / (W / df_W).

    They shrink by as much as the jackknife over units finds log F to vary more than in normal data.
    """
    total, inside, present, count = (by_unit.sum(0) - by_unit).swapaxes(0, 1)
    has_data = by_unit[:, 2] > 0
    logs = np.log((total - inside) / present / (inside / (count - present)))
    n_units = has_data.sum(0)
    deviations = np.where(has_data, logs - logs.sum(0, where=has_data) / n_units, 0)
    variance = np.nan_to_num((n_units - 1) / n_units * (deviations**2).sum(0), nan=np.inf)
    normal = special.polygamma(1, df_between / 2) + special.polygamma(1, df_within / 2)
    factor = np.minimum(normal / variance, 1)
    between = np.minimum(factor * df_between, n_units - 1)
    return between.clip(min=_LEAST_DF), (factor * df_within).clip(min=_LEAST_DF)


def _regressions(sums: Sums, gram: Array) -> _Regressions:
    basis = np.linalg.inv(np.linalg.cholesky(gram)).T
    whole, of_means, by_size = (sums[key].T for key in ("whole", "of means", "by size"))
    root = basis @ whitening(basis.T @ whole[:, 1:, 1:] @ basis)
    steps, ranks = [], []
    for products in (whole, whole - of_means):
        square = root.swapaxes(1, 2) @ products[:, 1:, 1:] @ root
        inverse = root @ power(square, -1) @ root.swapaxes(1, 2)
        steps.append(np.einsum("lqr,lr->ql", inverse, products[:, 0, 1:]))
        ranks.append((np.linalg.eigvalsh(square) > ROUNDING).sum(1))
    trace = np.einsum("lqk,lqk->l", root, by_size[:, 1:, 1:] @ root)
    return _Regressions(np.array(steps), np.array(ranks), trace)


def _residuals(batch: Batch, mean: MeanModel, given: Array) -> tuple[Array, Array, Array, Array]:
    """sqrt(v), which is zero at gaps; mu; d mu / d eta; and y - mu. Each is (c, m, L).

    A batch's weights hold the sampling weights that were `given`, which are no precisions.
    """
    eta, observed = batch.covariates.predictor(mean.beta), batch.observed
    weights = np.ones(eta.shape) * (1 if batch.weights is None else batch.weights)
    fitted = mean.response.mean(eta)
    parts = np.sqrt(weights / given[batch.clusters, None, None]), fitted, mean.response.slope(eta)
    root, fitted, slope, residuals = (
        part if observed is None else np.where(observed, part, 0)
        for part in (*parts, batch.outcome - fitted)
    )
    return root, fitted, slope, residuals


def _product_sums(block: Curves, mean: MeanModel, given: Array, sampled: Array) -> Sums:
    """[r, X]' [r, X] at each point, (q + 1, q + 1, L), and the same of the clusters' means."""

    def sums(batch: Batch) -> Sums:
        root, _, slope, residuals = _residuals(batch, mean, given)
        scaled = root * np.sqrt(sampled[batch.clusters, None, None])
        stack = weighted_stack(batch.covariates, scaled * slope, scaled * residuals)
        totals = np.einsum("qcml,cml->qcl", stack, root)
        rows = stack.reshape(len(stack), -1, block.n_points)
        return {
            "whole": products_at_points(rows, rows),
            "of means": products_at_points(ratio(totals, (root**2).sum(1)), totals),
            "by size": products_at_points(totals, totals),
        }

    return add_up(map(sums, block.batches()))


def _square_sums(
    block: Curves, mean: MeanModel, given: Array, sampled: Array, steps: Array
) -> Sums:
    """Each cluster's two sums of squares, presence and count (c, 4, L), and the fit's moments."""

    def sums(batch: Batch) -> Sums:
        root, fitted, slope, residuals = _residuals(batch, mean, given)
        design, v = replace(batch.covariates, offset=None), root**2
        plain, inner = (slope * design.predictor(step) for step in steps)
        left = residuals - inner
        left -= ratio((v * left).sum(1), v.sum(1))[:, None]
        squares = [(v * part**2).sum(1) for part in (residuals - plain, left)]
        count, v = batch.count(1), v * sampled[batch.clusters, None, None]
        return {
            "squares": [(batch.clusters, np.stack([*squares, count > 0, count], axis=1))],
            "fitted": np.array([(v * (fitted + plain) ** k).sum((0, 1)) for k in range(3)]),
        }

    return add_up(map(sums, block.batches()))
