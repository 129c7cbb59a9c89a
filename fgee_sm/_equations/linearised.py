"""The estimating equations, expanded to first order about some coefficients."""

from __future__ import annotations

from dataclasses import dataclass

from .._bases.penalty import Penalty
from .._common import Array
from .problem import solve


@dataclass(frozen=True)
class Linearised:
    """The sum of squares near theta: squares - 2 score' d + d' information d."""

    theta: Array
    information: Array
    score: Array
    squares: float = 0.0

    def step(self, penalty: Penalty, smoothing: Array) -> Array:
        return solve(
            self.information + penalty.matrix(smoothing), self.gradient(penalty, smoothing)
        )

    def gradient(self, penalty: Penalty, smoothing: Array) -> Array:
        return self.score - penalty.gradient(smoothing, self.theta)
