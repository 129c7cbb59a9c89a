"""Takes the differences between strata out of the units' influences, but only once.

A survey's variance is the spread of the influences within strata. Covariates that follow the strata
have used some of that spread up. So each part is scaled to be unbiased under the working model,
and the spread between strata supplies what the spread within them cannot.
"""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..correlation.series import ratio
from ..equations.sampling_units import SamplingUnits
from ..execution.blocks import Curves
from ..reductions import totals_by
from ..semidefinite import ROUNDING, power, whitening
from .leverage import Leverage


def are_covariates(curves: Curves, units: SamplingUnits) -> bool:
    """Whether X spans the indicator 1_h of each stratum: 1_h' X (X' X)^+ X' 1_h = n_h.

    The fit has then taken out the differences between strata, and CR2 allows for that. Centring
    would also take out the noise that a stratum's units share through its fitted mean.
    """
    present, strata = np.unique(units.strata[units.of_cluster], return_inverse=True)
    if len(present) > curves.covariates.scalars.shape[1]:
        return False
    x, strata = curves.covariates.scalars[curves.rows], strata.repeat(curves.sizes)
    x = ratio(x, np.linalg.norm(x, axis=0))
    totals = totals_by(strata, x, len(present))
    explained = ((totals @ whitening(x.T @ x, 1e-13)) ** 2).sum(1)
    return bool(np.allclose(explained, np.bincount(strata)))


def stratified(
    influences: Array, units: SamplingUnits, average: Leverage, expansion: Expansion
) -> tuple[Array, Array]:
    """(U, p): T1 sqrt(n / (n - 1)) (m_i - mean) + T2 mean, in a stratum of n units.

    Let the two parts' squares be expected to be E1 and E2, where those of the m_i are I. Then
    T1 = max(E1, I)^-1/2 and T2 E2 T2' = max(I - E1, 0). With them comes each curve's E1, (q,).
    """
    total, within, between = _expected_squares(units.strata, average)
    of_deviations, of_means = np.zeros((2, *total.shape))
    for group in expansion.groups:
        turn, back = np.linalg.qr(average.whiten[0][:, group.columns])
        scalings = _scalings(*(turn.T @ squares @ turn for squares in (total, within, between)))
        for matrix, scaling in zip((of_deviations, of_means), scalings, strict=True):
            matrix[np.ix_(group.columns, group.columns)] = np.linalg.solve(back, scaling.T @ back).T
    found = expansion.recode(of_deviations, units.deviations(influences))
    found += expansion.recode(of_means, units.stratum_means(influences))[units.strata]
    seen, whole = (
        (squares @ average.whiten[0] * average.whiten[0]).sum(0) for squares in (within, total)
    )
    is_known = whole > ROUNDING * (average.whiten[0] ** 2).sum(0)
    return found, np.divide(seen, whole, out=np.ones(len(seen)), where=is_known)


def _scalings(total: Array, within: Array, between: Array) -> tuple[Array, Array]:
    """T1 and T2."""
    whiten = power(total, -0.5)  # what rests on one unit has no residual, and stays out
    kept, turn = np.linalg.eigh(whiten @ within @ whiten)
    whiten, is_short = whiten @ turn, kept < 1 - ROUNDING
    root = total @ whiten
    shrink = np.eye(len(total)) + root * (kept.clip(min=1) ** -0.5 - 1) @ whiten.T
    whiten, root = whiten[:, is_short], root[:, is_short] * np.sqrt(1 - kept[is_short])
    return shrink, root @ power(whiten.T @ between @ whiten, -0.5) @ whiten.T


def _expected_squares(strata: Array, average: Leverage) -> tuple[Array, Array, Array]:
    """(q, q) each, on orthonormal columns: of the influences, their deviations and their means.

    With N_i = Z_i' (I - G_i)^-1/2 Z_i, two units' influences have the covariance
    -N_i (v_i + v_j - Omega) N_j, to which v_i Z_i' (I - G_i)^-1 Z_i is added if they are one.
    """
    q, omega, counts = average.root.shape[1], average.omega[0], np.bincount(strata)
    pieces = []
    for part in average.information.parts:
        adjustment, height = average.adjustments[part], part.roots.shape[2]
        inflated = adjustment.inflation @ part.roots
        rows = [
            x.reshape(-1, q) for x in (part.roots, inflated, inflated - adjustment.gram @ inflated)
        ]
        labels = strata[part.units], average.weights_of(part).ravel()
        pieces.append([*rows, *(x.repeat(height) for x in labels)])
    roots, inflated, left, owners, weights = map(np.concatenate, zip(*pieces, strict=True))
    total, within, between = np.zeros((3, q, q))
    for stratum in np.unique(owners).tolist():
        is_in, n = owners == stratum, counts[stratum]
        weighted = inflated[is_in] * weights[is_in, None]
        squares, n_total = weighted.T @ left[is_in], roots[is_in].T @ inflated[is_in]
        crossed = weighted.T @ (roots[is_in] @ n_total)
        of_sum = weighted.T @ inflated[is_in] - crossed - crossed.T
        of_sum += inflated[is_in].T @ (roots[is_in] @ omega @ n_total)
        total, between = total + squares, between + of_sum / n
        within += (squares - of_sum / n) * n / max(n - 1, 1)
    return total, within, between
