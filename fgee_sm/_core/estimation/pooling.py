"""Curves with equal covariates, pooled: under independence only their sums matter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._common import Array
from ..correlation.series import ratio
from ..equations.problem import MeanModel
from ..execution.blocks import Curves, spread_evenly
from ..execution.design_columns import Covariates
from ..execution.passes import Passes, Sums
from ..reductions import totals_by, zero_unless

_PROBED_CURVES = 4000
_CURVES_TO_A_PATTERN = 16
_MOST_HELD_VALUES = 4_000_000  # each block returns curves of its own for every pattern


@dataclass(frozen=True)
class Pool:
    """One weighted mean curve for each distinct row of covariates."""

    curves: Curves
    within: Array  # (patterns, L), the weighted squares about those means

    def squares_within(self, mean: MeanModel) -> float:
        """sum within / v(mu): what the Pearson statistic of the mean curves lacks."""
        with np.errstate(all="ignore"):
            fitted = mean.response.mean(self.curves.covariates.predictor(mean.beta))
            return float((self.within / mean.response.variance(fitted))[self.within > 0].sum())


def _keys(covariates: Covariates, rows: Array | slice) -> Array:
    if covariates.offset is None:
        return covariates.scalars[rows]
    return np.hstack([covariates.scalars[rows], covariates.offset[rows]])


def _distinct(keys: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's number among them."""
    order = np.lexsort(keys.T)
    ordered = keys[order]
    is_first = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(1)])
    numbers = np.empty(len(keys), int)
    numbers[order] = np.cumsum(is_first) - 1
    return ordered[is_first], numbers


def pool(passes: Passes) -> Pool | None:
    """The pooled curves, if there are few enough patterns for that to pay."""
    curves, covariates = passes.curves, passes.curves.covariates
    if passes.is_stored:
        return None
    if covariates.varying or (covariates.offset is not None and covariates.offset.shape[1] > 1):
        return None
    steps = spread_evenly(min(len(curves.rows), _PROBED_CURVES))
    probed = curves.rows[(steps * len(curves.rows)).astype(int)]
    n_patterns = len(_distinct(_keys(covariates, probed))[0])
    held = n_patterns * curves.n_points * len(curves.spans(for_sample=True))
    if n_patterns * _CURVES_TO_A_PATTERN > len(probed) or held > _MOST_HELD_VALUES:
        return None
    parts = (np.concatenate(part) for part in zip(*passes.run(_pooled_sums)["parts"], strict=True))
    keys, means, weights, within = _merge(*parts)
    q = covariates.scalars.shape[1]
    patterns = Covariates(keys[:, :q], {}, None if covariates.offset is None else keys[:, q:])
    return Pool(
        Curves(means, patterns, weights, np.arange(len(keys)), np.ones(len(keys), int)), within
    )


def _merge(
    keys: Array, values: Array, weights: Array | None, within: Array | None
) -> tuple[Array, ...]:
    """Keys, means sum w y / sum w, weights sum w and squares sum w (y - mean)^2, for equal keys."""
    distinct, numbers = _distinct(keys)
    add = partial(totals_by, numbers, n_labels=len(distinct))
    if weights is None:
        totals = np.repeat(np.bincount(numbers)[:, None], values.shape[1], axis=1).astype(float)
        means = add(values) / totals
    else:
        totals = add(weights)
        means = ratio(add(weights * values), totals)
    squares = means[numbers]
    squares -= values
    squares *= squares
    if weights is not None:
        squares *= weights
    return distinct, means, totals, add(squares if within is None else squares + within)


def _pooled_sums(block: Curves) -> Sums:
    parts = []
    for batch in block.regrouped().batches():
        values = batch.outcome.astype(float)
        weights = None
        if batch.weights is not None or batch.observed is not None:
            weights = np.ones(values.shape) * (1 if batch.weights is None else batch.weights)
            if batch.observed is not None:
                zero_unless(batch.observed, values)
                zero_unless(batch.observed, weights)
            weights = weights[:, 0]
        keys = _keys(batch.covariates.map(lambda part: part[:, 0]), slice(None))
        parts.append(_merge(keys, values[:, 0], weights, None))
    return {"parts": [_merge(*(np.concatenate(part) for part in zip(*parts, strict=True)))]}
