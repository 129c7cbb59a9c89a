"""Passes over the residuals of a finished fit: the QIC, and the correlation at each lag."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._common import Array
from ..correlation.factor import Estimate
from ..correlation.precision import Information
from ..correlation.series import ratio
from ..correlation.working import Correlation
from ..equations.batch_products import gram_by_point
from ..equations.problem import MeanModel
from ..execution.blocks import Curves
from ..execution.passes import Passes, Sums, add_up

_SAMPLED_CLUSTERS = 50
_LONGEST_SERIES = 400


def quasi_information(passes: Passes, mean: MeanModel, covariance: Array) -> tuple[float, float]:
    """The deviance, and the trace of the information under independence times `covariance`."""
    sums = passes.run(_deviance_sums, mean)
    information = sums["information"].matrix(mean.expansion)
    return float(sums["deviance"]), float(np.vdot(information, covariance))


def _deviance_sums(block: Curves, mean: MeanModel) -> Sums:
    total: Sums = {}
    for batch in block.regrouped().batches():
        information = Information({0: gram_by_point(batch.covariates, mean.standardise(batch)[0])})
        total = add_up(
            [total, {"deviance": mean.deviance(batch).sum(), "information": information}]
        )
    return total


@dataclass(frozen=True)
class Correlogram:
    lags: Array  # in places, from 1
    residual: Array
    working: Array


def correlograms(
    passes: Passes,
    mean: MeanModel,
    scale: float | Array,
    correlation: Correlation,
    estimates: tuple[Estimate, ...],
    max_lag: int,
) -> list[Correlogram]:
    """One for each direction, the longitudinal first."""
    sums = passes.run(_lag_sums, mean, scale, correlation, max_lag)
    results = []
    for index, direction in enumerate(correlation.directions):
        products, pairs, earlier, later = sums[index]
        lags = np.flatnonzero(pairs[1:]) + 1
        residual = ratio(products, np.sqrt(earlier * later))  # each lag by its own pairs' spread
        places = [direction.positions] if index else _sampled_places(passes.curves, correlation)
        working = _working_by_lag(partial(correlation.matrix, index, estimates), places, max_lag)
        results.append(Correlogram(lags, residual[lags], working[lags]))
    return results


def _lag_sums(
    block: Curves, mean: MeanModel, scale: float | Array, correlation: Correlation, max_lag: int
) -> Sums:
    totals = {index: np.zeros((4, max_lag + 1)) for index in range(len(correlation.directions))}
    for batch in block.batches():
        residuals = mean.standardise(batch, scale)[1]
        for index, series in enumerate(
            correlation.layouts(residuals, batch.observed, batch.places)
        ):
            values, seen, m = series.values, series.presence, series.values.shape[1]
            sides = (values, values), (seen, seen), (values**2, seen), (seen, values**2)
            for total, (first, second) in zip(totals[index], sides, strict=True):
                for lag in range(min(max_lag + 1, m)):
                    total[lag] += np.einsum("cmr,cmr->", first[:, : m - lag], second[:, lag:])
    return totals


def _sampled_places(curves: Curves, correlation: Correlation) -> list[Array]:
    by_size = np.argsort(-curves.sizes, kind="stable")[: max(1, int((curves.sizes > 1).sum()))]
    chosen = by_size[:: -(-len(by_size) // _SAMPLED_CLUSTERS)]
    if curves.places is None or correlation.by_trial:
        return [np.arange(size, dtype=float) for size in curves.sizes[chosen]]
    return [curves.places[curves.starts[i] : curves.starts[i + 1]] for i in chosen]


def _working_by_lag(
    matrix_at: Callable[[Array], Array], series: list[Array], max_lag: int
) -> Array:
    totals = np.zeros((2, max_lag + 1))
    for places in series:
        matrix = matrix_at(places[: max(_LONGEST_SERIES, 2 * max_lag)])
        for lag in range(min(max_lag + 1, len(matrix))):
            totals[:, lag] += np.trace(matrix, lag), len(matrix) - lag
    return ratio(*totals)
