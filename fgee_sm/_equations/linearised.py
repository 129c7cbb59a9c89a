"""The estimating equations, expanded to first order about some coefficients."""

from __future__ import annotations

from dataclasses import dataclass

from .._bases.penalty import Penalty
from .._common import Array
from .solver import Solver


@dataclass(frozen=True)
class Linearised:
    """The sum of squares near theta: squares - 2 score' d + d' information d."""

    theta: Array
    information: Array
    score: Array
    squares: float = 0.0

    def solver(self, penalty: Penalty, smoothing: Array) -> Solver:
        return Solver(self.information + penalty.matrix(smoothing))

    def step(self, penalty: Penalty, smoothing: Array) -> Array:
        return self.solver(penalty, smoothing).solve(self.gradient(penalty, smoothing))

    def gradient(self, penalty: Penalty, smoothing: Array) -> Array:
        return self.score - penalty.gradient(smoothing, self.theta)
