"""Where a pass may work in single precision, with its sums kept in double.

No result is to move by 1e-4 standard errors. Rounding is alike for curves with equal covariates,
while a standard error falls with their number; and whatever cancels makes it larger.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvalsh

from ..._common import Array
from ..correlation.along import ChainAlong, IdentityAlong
from ..correlation.between import ChainBetween, UniformBetween
from ..correlation.series import ratio
from ..correlation.working import Working
from ..execution.blocks import Curves
from ..families import Response

_WORTHWHILE, _MOST_VALUES, _MOST_CURVES = 1_000_000, 100_000_000, 500_000
_NEARLY_CERTAIN, _LARGEST_PREDICTOR = 8, 30  # on the logit scale
_MOST_DISPERSION = 100
TOO_PRECISE_TO_START = 100
_WORST_CONDITION = 100  # of the design columns' products, at unit length
_MOST_CANCELLED = 30_000  # times the root of the number of curves; each adds about 2e-9 of error


def may_start_in_single(curves: Curves, response: Response, gram: Array) -> bool:
    """For an initial fit that only starts the step, which takes out what rounding adds."""
    spread = np.sqrt(np.diag(gram))
    return bool(
        response.has_single
        and curves.n_values >= _WORTHWHILE
        and not curves.covariates.varying
        and 1e-6 < spread.min() <= spread.max() < 1e6
        and np.linalg.cond(gram / spread / spread[:, None]) < _WORST_CONDITION
    )


def may_be_single(curves: Curves, response: Response, gram: Array) -> bool:
    """For the whole fit, as far as can be said before it."""
    return (
        may_start_in_single(curves, response, gram)
        and curves.n_values <= _MOST_VALUES
        and len(curves.rows) <= _MOST_CURVES
        and curves.covariates.offset is None
    )


def excess_precision(weight: Array, squares: Array, counts: Array) -> float:
    """The greatest sum w^2 / mean e^2 at a grid point, over what the most binary curves give.

    Above 1, the step needs double precision, and above `TOO_PRECISE_TO_START` so does its start.
    Only so much dispersion counts, as some of the curves may have none.
    """
    dispersion = ratio(squares, counts).clip(1e-100, _MOST_DISPERSION)
    return float((weight / dispersion).max() / (_MOST_CURVES / 4))


def is_extreme(beta: Array, curves: Curves) -> bool:
    """Whether outcomes are so nearly certain that the data hardly hold some contrast.

    It looks where each of the curves (q, L) is largest.
    """
    x = curves.covariates.scalars.take(curves.rows, 0)
    for point in np.unique(np.abs(beta).argmax(1)):
        sizes = np.abs(x @ beta[:, point])
        if not sizes.max() < _LARGEST_PREDICTOR:
            return True
        if sizes.max() > _NEARLY_CERTAIN:
            weighted = (x.T * np.exp(_NEARLY_CERTAIN - sizes)) @ x
            if eigvalsh(weighted, x.T @ x)[0] < 1:
                return True
    return False


def cancels_little(working: Working, curves: Curves) -> bool:
    """Whether the inverse correlation's entries are not far larger than what they sum to.

    That factor is 3 (1 + m rho / (1 - rho)) for m exchangeable curves, and `_of_chain` for AR1.
    """
    between, along = working.between, working.along
    if isinstance(between, UniformBetween) and between.rho >= 0:
        factor = 3 * (1 + curves.sizes.max() * between.rho / (1 - between.rho))
    elif isinstance(between, ChainBetween) and curves.places is None:
        factor = _of_chain(between.rho)
    else:
        factor = 1.0 if between.is_identity else np.inf
    if not isinstance(along, IdentityAlong):
        factor *= (
            _of_chain(along.rho) if isinstance(along, ChainAlong) and along.is_even else np.inf
        )
    return bool(factor * np.sqrt(len(curves.rows)) < _MOST_CANCELLED)


def _of_chain(rho: float | Array) -> float:
    """((1 + rho) / (1 - rho))^2"""
    return float((1 + rho) / (1 - rho)) ** 2
