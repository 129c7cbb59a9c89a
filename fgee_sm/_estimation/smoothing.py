"""Rules for the smoothing parameters of the step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._bases.penalty import Penalty
from .._common import Array
from .._execution.passes import Passes
from .reml import Criterion, Linearised, reml
from .search import Search
from .steps import Point

TILT = 1.0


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
        self, passes: Passes, point: Point, labels: Array | None, initial: Array | None
    ) -> Choice:
        """`initial` is the initial fit's smoothing, on the scale of `point`."""


@dataclass(frozen=True)
class Fixed(Rule):
    smoothing: Array

    name = "fixed"

    def choose(
        self, passes: Passes, point: Point, labels: Array | None, initial: Array | None
    ) -> Choice:
        return Choice(np.where(point.problem.penalty.ranks > 0, self.smoothing, 0.0))


class WorkingReml(Rule):
    """REML on the step's own working model."""

    name = "auto"

    def choose(
        self, passes: Passes, point: Point, labels: Array | None, initial: Array | None
    ) -> Choice:
        criterion = _criterion(point.linearised, point.problem.penalty, point.nuisance.dispersion)
        return Choice(reml(criterion, initial)[0])


def _criterion(model: Linearised, penalty: Penalty, dispersion: float) -> Criterion:
    return Criterion(model, penalty, dispersion, tilt=TILT)


def reml_profile(
    model: Linearised, penalty: Penalty, dispersion: float, smoothing: Array
) -> tuple[Array, Array]:
    """The criterion of `WorkingReml`, laid out as `Choice.profile`."""
    criterion = _criterion(model, penalty, dispersion)

    def loss(candidates: Array) -> Array:
        return np.array([criterion(candidate)[0] for candidate in candidates])

    return Search(loss, ceiling(penalty, model.information), 0).profile(smoothing)


def ceiling(penalty: Penalty, information: Array) -> Array:
    """The smoothing parameters beyond which the data would be lost in rounding."""
    return 1e7 * penalty.balance(information)
