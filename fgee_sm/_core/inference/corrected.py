"""The units' scores with the fit's pull on them undone: Bell and McCaffrey's correction."""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ..equations.steps import Evaluation
from ..execution.blocks import runs_of_rows
from ..execution.passes import Passes
from .leverage import Leverage
from .local_leverage import LocalLeverage, scores_of_changes


def corrected_scores(
    passes: Passes, last: Evaluation, average: Leverage, local: LocalLeverage | None
) -> Array:
    """(U, p): A_i (b_i - S_i sum_j b_j), where A_i is the CR2 of a unit's `average` leverage S_i.

    A `local` leverage takes its place for what a unit's residuals average in each stretch. That is
    found on the residuals, as a correlation along the grid has already mixed the scores.
    """
    expansion = last.problem.expansion
    scores = last.problem.units.totals(last.equations.scores)
    if len(expansion.groups) > 1:
        return _of_several_bases(passes, last, scores, average, local)
    by_column = (expansion.n_columns, expansion.size // expansion.n_columns)
    # A scalar outcome gets Mancl and DeRouen's stronger correction, as in statsmodels.
    corrected = average.corrected(scores.reshape(-1, *by_column), in_full=expansion.n_points == 1)
    corrected = corrected.reshape(scores.shape)
    if local is not None:
        changes = [
            local.leverage.cr2_shift(local.residuals),
            local.leverage.hat_preimage(local.residuals),
        ]
        gained, of_averages = scores_of_changes(passes, last, local, changes)
        heavy = average.of_units(local.units)
        replaced = heavy.root @ heavy.cr2_excess(
            heavy.whiten @ of_averages.reshape(-1, 1, *by_column)
        )
        corrected[local.units] += gained - replaced.reshape(gained.shape)
    return corrected


def _of_several_bases(
    passes: Passes, last: Evaluation, scores: Array, average: Leverage, local: LocalLeverage | None
) -> Array:
    """S_i cannot mix the coefficients of different bases, so its mean eigenvalue stands for it.

    Every unit for which that would matter has a `local` leverage.
    """
    leverages = average.sizes[:, 0] / last.problem.expansion.n_columns
    left, total, corrected = 1 - leverages, scores.sum(0), scores.copy()
    if local is not None:
        left[local.units] = 1
    for units in runs_of_rows(0, *scores.shape):
        corrected[units] -= np.outer(leverages[units], total)
        corrected[units] /= np.sqrt(left[units, None])
    if local is not None:
        cr2_shift = local.leverage.cr2_shift(local.residuals)
        corrected[local.units] += scores_of_changes(passes, last, local, [cr2_shift])[0]
    return corrected
