"""Passes that answer from stored sums where they can, and read only the clusters with gaps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common import Array
from ..equations import nuisance, scores
from ..equations.problem import Problem
from ..estimation import initial, score_noise
from ..execution.blocks import SKIP
from ..execution.passes import BlockPasses, BlockSums, Passes, Sums, add_up
from ..inference import checks, last_pass, local_leverage
from .cluster_rows import SUMMED
from .one_pass import Plan, kind_of, needed_directions
from .sufficient_statistics import SufficientStatistics

_FROM_STATISTICS: dict[BlockSums, Callable[..., Sums | None]] = {
    initial.independent_sums: SufficientStatistics.independent,
    nuisance.moment_sums: SufficientStatistics.moments,
    scores.equation_sums: SufficientStatistics.equations,
    score_noise.information_sums: SufficientStatistics.cluster_information,
    checks.probe_sums: SufficientStatistics.probes,
    last_pass.last_sums: SufficientStatistics.last,
    local_leverage.product_sums: SufficientStatistics.stretch_products,
    local_leverage.shifted_score_sums: SufficientStatistics.shifted_scores,
}

# The stored values may be this many times the clusters' scores, or else this many in all.
_TIMES_THE_SCORES, _FEW_VALUES = 12, 8_000_000


class LinearPasses(Passes):
    is_stored = True

    def __init__(
        self, passes: BlockPasses, statistics: SufficientStatistics, has_gaps: Array
    ) -> None:
        self.curves, self._passes, self._statistics, self._has_gaps = (
            passes.curves,
            passes,
            statistics,
            has_gaps,
        )

    def run(
        self,
        block_sums: BlockSums,
        *arguments: Any,
        share: float = 1.0,
        chosen: Array | None = None,
    ) -> Sums:
        sums = (
            _FROM_STATISTICS[block_sums](self._statistics, *arguments)
            if block_sums in _FROM_STATISTICS
            else None
        )
        if sums is None:
            return self._passes.run(block_sums, *arguments, share=share, chosen=chosen)
        if not self._has_gaps.any():
            return sums
        sums.pop("separable", None)
        unread = self._has_gaps if chosen is None else self._has_gaps & chosen
        return add_up([sums, self._passes.run(block_sums, *arguments, chosen=unread)])


def in_one_pass(passes: BlockPasses, problem: Problem) -> Passes:
    """Passes that need not read the complete clusters again, if the model allows that."""
    curves, correlation, expansion = passes.curves, problem.correlation, problem.expansion
    pilot = problem.pilot
    if (
        pilot is None
        or problem.scale == "pointwise"
        or pilot.has_gaps.mean() > 0.5
        or type(correlation.directions[0].factor) not in SUMMED
        or not correlation.has_pooled_products
    ):
        return passes
    directions, curve = needed_directions(expansion, correlation), pilot.curves
    width = expansion.n_points if directions is None else directions.size
    sizes, counts = np.unique(curves.sizes, return_counts=True)
    heights = [kind_of(correlation, curves, m).height(m, expansion.n_columns) for m in sizes]
    if np.dot(counts, heights) * width > max(
        _TIMES_THE_SCORES * counts.sum() * expansion.size, _FEW_VALUES
    ):
        return passes
    if directions is not None:  # the curves must only ever move within the basis
        basis = max(expansion.matrices, key=lambda matrix: matrix.shape[1])
        curve = np.linalg.lstsq(basis.T @ basis, (curve @ basis).T, rcond=None)[0].T @ basis.T
    plan = Plan(correlation, curve, directions, np.where(pilot.has_gaps, SKIP, 0))
    return LinearPasses(passes, SufficientStatistics(passes, plan, expansion), pilot.has_gaps)
