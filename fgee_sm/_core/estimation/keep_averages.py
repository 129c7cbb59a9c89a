"""Keeps the default smoothing from moving a curve as a whole.

Under a strong correlation along the grid, a shape that looks like the noise is nearly free to be
penalised away, and real responses do look like their noise.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._common import Array
from ..bases.penalty import Penalty
from ..equations.steps import Evaluation
from .automatic import TOLERATED_BIAS

_LIGHTEST, _MOST_ROUNDS, _NEAR_ENOUGH = 1e-4, 8, 1.1  # of the search


def keeping_averages(
    start: Evaluation, penalty: Penalty, deviations: Array, smoothing: Array
) -> Array:
    """`smoothing`, lowered where it would move a term's weighted average over the grid."""
    if not smoothing.any() or start.problem.correlation.is_independent_along:
        return smoothing
    model, expansion, light = start.linearised, penalty.expansion, _LIGHTEST * smoothing
    rows = linalg.block_diag(*(start.nuisance.weight @ basis for basis in expansion.matrices))
    rows = expansion.recode(penalty.centring.T, rows)
    maps = model.solver(penalty, light).solve(rows).T
    unsmoothed = model.gradient(penalty, light) @ maps
    # On this scale a term's curves are orthonormal, so that their coding does not matter.
    sizes, terms = penalty.balance(model.information), start.problem.column_terms
    noise = np.bincount(terms, sizes * ((deviations @ maps) ** 2).sum(0)).clip(min=1e-300)
    for _ in range(_MOST_ROUNDS):
        shifts = rows @ model.step(penalty, smoothing) - unsmoothed
        excess = np.sqrt(np.bincount(terms, sizes * shifts**2) / noise)[terms] / TOLERATED_BIAS
        excess = np.where(smoothing > light, np.maximum(excess, excess[0]), 0)
        if excess.max() < _NEAR_ENOUGH:
            break
        smoothing = np.maximum(smoothing / excess.clip(1, 10) ** 2, light)
    return smoothing
