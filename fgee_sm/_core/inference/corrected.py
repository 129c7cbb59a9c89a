"""The units' scores, corrected for leverage. The symbols are those of `leverage`.

The fit leaves a unit the residual score r_i = b_i - M_i sum_j b_j, which varies less than b_i.
Each case here multiplies it by an F_i that makes up for that.
"""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..equations.steps import Evaluation
from ..execution.blocks import runs_of_rows
from ..execution.passes import Passes
from .leverage import Leverage
from .local_leverage import LocalLeverage, scores_of_changes


def corrected_scores(
    passes: Passes, last: Evaluation, average: Leverage, local: LocalLeverage | None
) -> Array:
    """(U, p): F_i r_i, from the scores b_i and each unit's leverage at an `average` grid point.

    `local` is the leverage in each stretch, where that differs along the grid.
    """
    expansion = last.problem.expansion
    scores = last.problem.units.totals(last.equations.scores)
    if len(expansion.groups) > 1:
        return _cr2_of_several_bases(passes, last, scores, average, local)
    if expansion.n_points == 1:
        return _cr3_of_a_scalar(scores, average, expansion)
    if local is None:
        return _cr2(scores, average, expansion)
    return _cr2_by_stretch(passes, last, scores, average, local)


def _cr2(scores: Array, average: Leverage, expansion: Expansion) -> Array:
    """Bell and McCaffrey's F_i = (I - M_i C_i)^-1/2, alike for each of the k basis functions."""
    return average.cr2(_by_column(scores, expansion)).reshape(scores.shape)


def _cr3_of_a_scalar(scores: Array, average: Leverage, expansion: Expansion) -> Array:
    """Mancl and DeRouen's F_i = (I - M_i)^-1, as in statsmodels. It ignores the v_i."""
    return average.cr3(_by_column(scores, expansion)).reshape(scores.shape)


def _cr2_by_stretch(
    passes: Passes, last: Evaluation, scores: Array, average: Leverage, local: LocalLeverage
) -> Array:
    """F_i r_i + sum_j (F_ij - F_i) r_ij, for the units that are heavy in some stretch j.

    r_ij is the score of what the unit's residuals average in that stretch, and F_ij is the CR2 of
    the stretch's own regression. Both products are found by a pass, as a correlation along the
    grid has already mixed the stretches in b_i.
    """
    expansion, residuals = last.problem.expansion, local.residuals
    changes = [local.leverage.cr2_shift(residuals), local.leverage.hat_preimage(residuals)]
    local_excess, of_stretches = scores_of_changes(passes, last, local, changes)
    heavy = average.of_units(local.units)
    whitened = heavy.whiten @ _by_column(of_stretches, expansion)[:, None]
    average_excess = (heavy.root @ heavy.cr2_excess(whitened)).reshape(local_excess.shape)
    corrected = _cr2(scores, average, expansion)
    corrected[local.units] += local_excess - average_excess
    return corrected


def _cr2_of_several_bases(
    passes: Passes, last: Evaluation, scores: Array, average: Leverage, local: LocalLeverage | None
) -> Array:
    """(b_i - h_i sum_j b_j) / sqrt(1 - h_i), with h_i = tr(M_i) / q.

    M_i cannot mix the coefficients of different bases, so its mean eigenvalue stands for it, and
    C_i = I. Every unit for which that would matter has a `local` leverage, and gets sum_j (F_ij -
    I) r_ij in place of the division.
    """
    leverages = average.sizes[:, 0] / last.problem.expansion.n_columns
    left, total, corrected = 1 - leverages, scores.sum(0), scores.copy()
    if local is not None:
        left[local.units] = 1
    for units in runs_of_rows(0, *scores.shape):
        corrected[units] -= np.outer(leverages[units], total)
        corrected[units] /= np.sqrt(left[units, None])
    if local is not None:
        shift = local.leverage.cr2_shift(local.residuals)
        corrected[local.units] += scores_of_changes(passes, last, local, [shift])[0]
    return corrected


def _by_column(scores: Array, expansion: Expansion) -> Array:
    """(U, q, k) from (U, p)."""
    return scores.reshape(len(scores), expansion.n_columns, -1)
