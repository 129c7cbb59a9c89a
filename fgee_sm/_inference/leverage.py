"""Undoes the fit's pull on each cluster's score, and counts the degrees of freedom that are left.

This is Bell and McCaffrey's correction, with the penalty's part in the hat matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array
from .._covariance.series import ratio
from .._estimation.equations import Equations

# The series is cut here, which also keeps the correction finite at a leverage of 1.
_MOST_TERMS = 40
_PROBES = 3  # grid points on each curve at which the degrees of freedom are found
_SEEN_AT_LEAST = 1e-3


@dataclass(frozen=True)
class Corrected:
    moves: Array  # (N, p), whose sum of squares is the covariance
    df: Array  # (q,)
    support: Array  # (q,), the effective number of clusters
    seen: Array  # (q,), the share of the variance that the residuals can show at all


def centred_scores(equations: Equations, step: Array) -> Array:
    """The scores as they would be after `step`."""
    scores, own = equations.scores, equations.alone_information @ step
    n_pooled = max(len(scores) - len(own), 1)
    centred = scores - (equations.information @ step - own.sum(0)) / n_pooled
    centred[equations.alone] = scores[equations.alone] - own
    return centred


def _inflate(left: Array, right: Array, vectors: Array, power: float, tolerance: float) -> Array:
    """(I - left right)^-power times vectors (G, p, m), by the binomial series."""
    total, term, first = vectors.copy(), vectors, None
    for n in range(_MOST_TERMS):
        half = right @ term
        size = (term * half).sum((0, 1))
        first = size if first is None else first
        if (size <= tolerance**2 * first).all():
            break
        term = left @ half * ((n + power) / (n + 1))
        total += term
    return total


def correct(equations: Equations, scores: Array, inverse: Array, expansion: Expansion) -> Corrected:
    """`inverse` is that of the penalised information."""
    own, n_clusters = equations.alone_information, len(scores)
    # Under the working model a score at the fit has the covariance W_i - W_i hat W_i.
    hat = 2 * inverse - inverse @ equations.information @ inverse
    # A scalar outcome gets Mancl and DeRouen's stronger correction, as in statsmodels.
    power, tolerance = (1.0, 1e-8) if expansion.n_points == 1 else (0.5, 1e-4)
    inflated = scores.copy()
    inflated[equations.alone] = _inflate(
        own, hat, scores[equations.alone, :, None], power, tolerance
    )[..., 0]

    probes = inverse @ _probes(expansion)
    weights = _inflate(hat, own, np.repeat(probes[None], len(own), axis=0), power, 1e-2)
    pulls = own @ weights
    # The covariance of the clusters' moves at each probe, (probes, G, G).
    between = -pulls.transpose(2, 0, 1) @ (hat @ pulls).transpose(2, 1, 0)
    between += (weights * pulls).sum(1).T[..., None] * np.eye(len(own))
    shares = (probes * (own @ probes)).sum(1)
    variance = (probes * (equations.information @ probes)).sum(0)
    pooled = (variance - shares.sum(0)).clip(min=0) * (n_clusters > len(own))
    pooled_squares = pooled**2 / max(n_clusters - len(own), 1)
    expected = np.trace(between, axis1=1, axis2=2) + pooled

    def by_curve(values: Array) -> Array:
        return values.reshape(expansion.n_columns, -1).mean(1)

    df = by_curve(ratio(expected**2, (between**2).sum((1, 2)) + pooled_squares, 1.0))
    support = by_curve(ratio(variance**2, (shares**2).sum(0) + pooled_squares, 1.0))
    seen = by_curve(ratio(expected, variance, 1.0))
    seen = np.where(seen > 0.98, 1.0, seen.clip(min=0))  # the series stops that much short
    df = np.where(seen > _SEEN_AT_LEAST, df.clip(1, n_clusters - 1), 1.0)
    return Corrected(inflated @ inverse, df, support, seen)


def _probes(expansion: Expansion) -> Array:
    """(p, q * _PROBES): each curve's value at a few points spread over the grid."""
    points = ((0.2 + 0.309 * np.arange(_PROBES)) * expansion.n_points).astype(int)
    probes = np.zeros((expansion.size, expansion.n_columns, _PROBES))
    for column, (part, basis) in enumerate(zip(expansion.slices, expansion.matrices, strict=True)):
        probes[part, column] = basis[points].T
    return probes.reshape(expansion.size, -1)


def deletions(equations: Equations, scores: Array, inverse: Array) -> Array:
    """(N, p): about what each cluster adds to the coefficients."""
    moves = scores @ inverse
    own = moves[equations.alone, :, None]
    moves[equations.alone] = _inflate(inverse, equations.alone_information, own, 1.0, 1e-3)[..., 0]
    return moves
