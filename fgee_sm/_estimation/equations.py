"""A pass that evaluates the estimating equations, cluster by cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._bases.penalty import Penalty
from .._common import Array
from .._covariance.working import Working
from .._execution.blocks import ALONE, Curves
from .._execution.passes import Passes, Sums, add_up
from .kernels import score_and_information
from .problem import MeanModel


@dataclass(frozen=True)
class Equations:
    """b_i = D_i' V_i^-1 (y_i - mu_i) and W_i = D_i' V_i^-1 D_i, at one value of theta."""

    scores: Array  # (N, p)
    information: Array  # (p, p), the sum of all W_i
    by_label: dict[int, Array]  # the sum of W_i over each label
    alone: Array  # (G,), the clusters labelled ALONE
    alone_information: Array  # (G, p, p)

    @property
    def score(self) -> Array:
        return self.scores.sum(0)

    def in_terms_of(self, penalty: Penalty) -> Equations:
        """For the coefficients of the centred curves."""
        expansion, back = penalty.expansion, penalty.uncentring.T
        own = [expansion.recode_both(back, part) for part in self.alone_information]
        information = expansion.recode_both(back, self.information)
        shape = self.alone_information.shape
        scores = expansion.recode(back, self.scores)
        return Equations(scores, information, {}, self.alone, np.reshape(own, shape))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.information).all() and np.isfinite(self.score).all())


def evaluate_equations(
    passes: Passes, mean: MeanModel, working: Working, labels: Array | None = None
) -> Equations:
    sums = passes.run(_equation_sums, mean, working, labels)
    p = mean.expansion.size
    scores = np.zeros((len(passes.curves.sizes), p))
    for clusters, part in sums.pop("scores"):
        scores[clusters] = part
    apart = [(np.zeros(0, int), np.zeros((0, p, p))), *sums.pop("alone")]
    alone, alone_information = (np.concatenate(parts) for parts in zip(*apart, strict=True))
    with np.errstate(invalid="ignore"):
        total = sum(sums.values(), alone_information.sum(0))
    return Equations(scores, total, sums, alone, alone_information)


def _equation_sums(block: Curves, mean: MeanModel, working: Working, labels: Array | None) -> Sums:
    expansion = mean.expansion
    pointwise = np.ndim(working.scale) > 0
    divisor = 1.0 if pointwise else working.scale  # a single scale is cheaper on the sums
    scores, alone = [], []
    pooled: Sums = {}
    for batch in block.batches(labels):
        w, e = mean.standardise(batch, working.scale if pointwise else 1.0)
        separate = batch.label == ALONE
        score, information = score_and_information(batch, w, e, working, expansion, separate)
        scores.append((batch.clusters, expansion.project(score) / divisor))
        if separate:
            alone.append((batch.clusters, information.matrices(expansion) / divisor))
        else:
            pooled = add_up([pooled, {batch.label: information}])
    matrices = {label: part.matrices(expansion)[0] / divisor for label, part in pooled.items()}
    return {"scores": scores, "alone": alone, **matrices}
