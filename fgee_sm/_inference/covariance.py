"""The covariances of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._estimation.problem import invert
from .._estimation.steps import Point


@dataclass(frozen=True)
class Covariance:
    matrix: Array  # (p, p)
    df: Array  # (q,), of each curve's standard errors


@dataclass(frozen=True)
class Sandwiches:
    covariances: dict[str, Covariance]
    support: Array
    deletions: Array


def sandwiches(point: Point, smoothing: Array) -> Sandwiches:
    equations = point.equations
    inverse = invert(equations.information + point.problem.penalty.matrix(smoothing))[0]
    n = len(equations.scores)
    moves = (equations.scores - equations.scores.mean(0)) @ inverse
    df = np.full(len(smoothing), n - 1.0)
    robust = Covariance(moves.T @ moves * n / (n - 1), df)
    return Sandwiches(
        {"robust": robust, "bias_reduced": robust, "naive": Covariance(inverse, df)}, df, moves
    )
