"""How a much less smoothed fit differs: the evidence that smoothing has cut off a feature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .problem import Problem, invert
from .reml import Linearised

_LESS_SMOOTHING = 100


@dataclass(frozen=True)
class Gap:
    """Each is (q, L). The standard errors are the working model's."""

    curves: Array  # the less smoothed fit, minus the smoothed one
    se: Array
    fit_se: Array  # of the smoothed fit


def smoothing_gap(problem: Problem, model: Linearised, smoothing: Array, dispersion: float) -> Gap:
    expansion, penalty = problem.expansion, problem.penalty
    both = (smoothing, smoothing / _LESS_SMOOTHING)
    tight, loose = (invert(model.information + penalty.matrix(own))[0] for own in both)
    difference = loose @ model.gradient(penalty, both[1]) - tight @ model.gradient(
        penalty, smoothing
    )
    change = loose - tight
    variances = map(expansion.variances, (change @ model.information @ change, tight))
    se, fit_se = (np.sqrt(dispersion * own.clip(min=0)) for own in variances)
    return Gap(expansion.curves(difference), se, fit_se)
