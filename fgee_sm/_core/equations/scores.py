"""A pass that evaluates the estimating equations, cluster by cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..._common import Array
from ..correlation.working import Working
from ..execution.blocks import Curves
from ..execution.passes import Passes, Sums, add_up, gathered
from .batch_products import score_and_information
from .problem import MeanModel
from .rounding import cancels_little
from .solver import Separable


@dataclass(frozen=True)
class Equations:
    """b_i = D_i' V_i^-1 (y_i - mu_i) and W_i = D_i' V_i^-1 D_i, at one value of theta."""

    scores: Array  # (N, p)
    information: Array  # (p, p), the sum of all W_i
    by_label: dict[int, Array]  # the sum of W_i over each label
    separable: Separable | None = None
    by_point: Array | None = None  # (L, q, q + 1): X' R^-1 [e, X] between curves, if it is at hand

    @cached_property
    def score(self) -> Array:
        return self.scores.sum(0)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.information).all() and np.isfinite(self.score).all())


def evaluate_equations(
    passes: Passes, mean: MeanModel, working: Working, labels: Array | None = None
) -> Equations:
    if mean.precision is not float and not cancels_little(working, passes.curves):
        mean = replace(mean, precision=float)
    sums = passes.run(equation_sums, mean, working, labels)
    scores, separable = gathered(sums.pop("scores"), passes.curves), sums.pop("separable", None)
    by_point, n_clusters = sums.pop("by point", None), sums.pop("clusters by point", 0)
    by_point = by_point if n_clusters == len(scores) else None
    with np.errstate(invalid="ignore"):
        by_label = {
            label: information.matrix(mean.expansion) for label, information in sums.items()
        }
        return Equations(scores, reduce(np.add, by_label.values()), by_label, separable, by_point)


def equation_sums(block: Curves, mean: MeanModel, working: Working, labels: Array | None) -> Sums:
    expansion = mean.expansion
    pointwise = np.ndim(working.scale) > 0
    divisor = 1.0 if pointwise else working.scale  # a single scale is cheaper on the sums
    scores, n_by_point = [], 0
    pooled: Sums = {}
    for batch in block.batches(labels):
        w, e = mean.standardise(batch, working.scale if pointwise else 1.0)
        products = score_and_information(batch, w, e, working, expansion)
        projected = expansion.project(products.scores)
        scores.append((batch.clusters, projected if divisor == 1 else projected / divisor))
        pooled = add_up([pooled, {batch.label: products.information}])
        if products.by_point is not None:
            pooled = add_up([pooled, {"by point": products.by_point}])
            n_by_point += len(w)
    return {
        "scores": scores,
        "clusters by point": n_by_point,
        **{key: total / divisor for key, total in pooled.items()},
    }
