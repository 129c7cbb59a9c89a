"""Rules for the smoothing parameters of the step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._bases.penalty import Penalty
from .._common import Array
from .._execution.passes import Passes
from .gap import smoothing_gap
from .reml import Criterion, Linearised, reml
from .search import Search
from .steps import Evaluation

# Plain REML often flattens a weak curve outright, and no band then covers it.
_TILT = 3.0
_BEYOND_NOISE, _TOLERATED_BIAS = 2.5, 0.5  # in standard errors of the gap, and of the curve
_MOST_HALVINGS = 12


@dataclass(frozen=True)
class Choice:
    smoothing: Array  # (q,)
    # Each column's criterion as its own parameter moves: (q, points) parameters and values.
    profile: tuple[Array, Array] | None = None


class Rule(ABC):
    name: str

    def labels(self, order: Array, rng: np.random.Generator) -> Array | None:
        """Groups of clusters whose information the rule needs apart."""
        return None

    @abstractmethod
    def choose(
        self, passes: Passes, point: Evaluation, labels: Array | None, initial: Array | None
    ) -> Choice:
        """`initial` is the initial fit's smoothing, on the scale of `point`."""


@dataclass(frozen=True)
class Fixed(Rule):
    smoothing: Array

    name = "fixed"

    def choose(
        self, passes: Passes, point: Evaluation, labels: Array | None, initial: Array | None
    ) -> Choice:
        # More than this would change no curve, and would lose the data in rounding.
        highest = 1e12 * point.problem.penalty.balance(point.equations.information)
        return Choice(np.minimum(self.smoothing, highest))


class WorkingReml(Rule):
    """REML on the step's own working model, tilted towards less smoothing and capped."""

    name = "auto"

    def choose(
        self, passes: Passes, point: Evaluation, labels: Array | None, initial: Array | None
    ) -> Choice:
        point = point.centred()
        criterion = _criterion(point.linearised, point.problem.penalty, point.nuisance.dispersion)
        return Choice(_capped(point, reml(criterion, initial)[0]))


def _capped(point: Evaluation, smoothing: Array) -> Array:
    """Halve a curve's parameter while it clearly flattens something.

    REML takes a curve to be equally rough throughout, so it trims one sharp peak on a quiet
    baseline; under a strong correlation along the grid, it even takes the peak for noise.
    """
    model, dispersion = point.linearised, point.nuisance.dispersion
    for _ in range(_MOST_HALVINGS):
        gap = smoothing_gap(point.problem, model, smoothing, dispersion)
        excess = (np.abs(gap.curves) - _BEYOND_NOISE * gap.se - _TOLERATED_BIAS * gap.fit_se).max(1)
        if (excess <= 0).all():
            break
        smoothing = np.where(excess > 0, smoothing / 2, smoothing)
    return smoothing


def _criterion(model: Linearised, penalty: Penalty, dispersion: float) -> Criterion:
    return Criterion(model, penalty, dispersion, tilt=_TILT)


def reml_profile(
    model: Linearised, penalty: Penalty, dispersion: float, smoothing: Array
) -> tuple[Array, Array]:
    """The criterion of `WorkingReml`, laid out as `Choice.profile`."""
    criterion = _criterion(model, penalty, dispersion)

    def loss(candidates: Array) -> Array:
        return np.array([criterion(candidate)[0] for candidate in candidates])

    return Search(loss, ceiling(penalty, model.information), 0).profile(smoothing)


def ceiling(penalty: Penalty, information: Array) -> Array:
    """The largest smoothing parameters that are worth searching."""
    return 1e7 * penalty.balance(information)
