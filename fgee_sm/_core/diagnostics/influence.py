"""How far the coefficients would move without each cluster, in one step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..correlation.series import ratio
from ..correlation.working import Correlation, Working
from ..equations.batch_products import scores_of_curves
from ..equations.problem import MeanModel
from ..equations.scores import evaluate_equations
from ..equations.unit_information import UnitInformation
from ..estimation.score_noise import cluster_information
from ..execution.blocks import SKIP, Curves
from ..execution.passes import Passes, Sums
from ..inference.leverage import Leverage

_MOST_STEPS, _TOLERANCE = 50, 1e-4


@dataclass(frozen=True)
class Deletions:
    deltas: Array  # (N, p)
    is_needed: Array  # (N, q), whether a curve is undetermined without the cluster


def deletions(
    passes: Passes, mean: MeanModel, correlation: Correlation, working: Working, inverse: Array
) -> Deletions:
    """Solves (H - W_i) delta_i = b_i by conjugate gradients, given the `inverse` of H."""
    residuals = evaluate_equations(passes, mean, working).scores
    deltas, direction = np.zeros(residuals.shape), residuals @ inverse
    pushed = residuals.copy()  # H times the direction
    sizes = (residuals * direction).sum(1)
    enough = _TOLERANCE**2 * sizes
    for _ in range(_MOST_STEPS):
        is_open = sizes > enough
        if not is_open.any():
            break
        change = pushed - _information_times(passes, mean, working, direction, is_open)
        curvature = (direction * change).sum(1)
        is_open &= curvature > 1e-9 * sizes
        length = (is_open * ratio(sizes, curvature))[:, None]
        deltas += length * direction
        residuals = (residuals - length * change) * is_open[:, None]
        solved = residuals @ inverse
        previous, sizes = sizes, (residuals * solved).sum(1)
        carried = ratio(sizes, previous)[:, None]
        direction, pushed = solved + carried * direction, residuals + carried * pushed
    parts, count = cluster_information(passes, mean, correlation, working), len(deltas)
    information = UnitInformation.of_clusters(parts, np.arange(count), count)
    return Deletions(deltas, _is_needed(Leverage.of(information), count))


def _is_needed(leverage: Leverage, n_clusters: int) -> Array:
    clusters, _, reach = leverage.reach_alone()
    needed = np.zeros((n_clusters, reach.shape[1]), bool)
    np.logical_or.at(needed, clusters, reach)
    return needed


def _information_times(
    passes: Passes, mean: MeanModel, working: Working, thetas: Array, is_wanted: Array
) -> Array:
    """(N, p): each cluster's information times its own row of `thetas`."""
    products = np.zeros(thetas.shape)
    labels = np.where(is_wanted, 0, SKIP)
    for clusters, part in passes.run(_product_sums, mean, working, thetas, labels)["parts"]:
        products[clusters] = part
    return products


def _product_sums(
    block: Curves, mean: MeanModel, working: Working, thetas: Array, labels: Array
) -> Sums:
    expansion, parts = mean.expansion, []
    for batch in block.batches(labels):
        w = mean.standardise(batch, working.scale)[0]
        curves = expansion.curves(thetas[batch.clusters])
        scores = scores_of_curves(batch, w, curves, working, expansion)
        parts.append((batch.clusters, expansion.project(scores)))
    return {"parts": parts}
