"""The estimating equations, expanded to first order about some coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.penalty import Penalty
from .solver import Separable, Solver, banded_solver


@dataclass(frozen=True)
class Linearised:
    """The sum of squares near theta: squares - 2 score' d + d' information d."""

    theta: Array
    information: Array
    score: Array
    squares: float = 0.0
    separable: Separable | None = None  # the information's factors, if it has any
    pointwise: Array | None = None  # (q, q, L), the information at each point, under independence

    def solver(self, penalty: Penalty, smoothing: Array) -> Solver:
        """For H = W + P."""
        quick = self.separable and self.separable.solver(penalty, smoothing)
        if quick:
            return quick
        matrix = penalty.matrix(smoothing)
        matrix += self.information
        expansion = penalty.expansion
        quick = banded_solver(matrix, expansion.n_columns) if len(expansion.groups) == 1 else None
        return quick or Solver(matrix)

    def moved_to(self, theta: Array) -> Linearised:
        """The same sum of squares, expanded about `theta`."""
        step = theta - self.theta
        score = self.score - self.information @ step
        squares = self.squares - float(step @ (self.score + score))
        return replace(self, theta=theta, score=score, squares=squares)

    def recoded(self, back: Array, expansion: Expansion) -> Linearised:
        """The information alone, on other curves, which `back` (q, q) maps to the design's."""
        information = expansion.recode_both(back.T, self.information)
        separable = self.separable and self.separable.recoded(back)
        return replace(self, information=information, separable=separable, pointwise=None)

    def step(self, penalty: Penalty, smoothing: Array) -> Array:
        """H^-1 (sum_i b_i - P theta)"""
        return self.solver(penalty, smoothing).solve(self.gradient(penalty, smoothing))

    def gradient(self, penalty: Penalty, smoothing: Array) -> Array:
        """sum_i b_i - P theta"""
        return self.score - penalty.gradient(smoothing, self.theta)
