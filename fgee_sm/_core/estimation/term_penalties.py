"""Penalties that a term has of its own, beside the one along the grid."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._common import Array
from ..equations.steps import Evaluation
from .automatic import Spectrum
from .rules import Choice

SPARE_EDF = 1.0  # beyond the likeliest, whose bias the bands could not bear


def trial_step(choice: Choice, start: Evaluation) -> tuple[Array, Array, Array]:
    """The bread (p, p), where the step would end (p,), and the units' moves (U, p)."""
    model, units = start.linearised, start.problem.units
    inverse = model.solver(choice.penalty, choice.smoothing).inverse
    theta = model.theta + inverse @ model.gradient(choice.penalty, choice.smoothing)
    return inverse, theta, units.deviations(units.totals(start.equations.scores)) @ inverse


def apart(gram: Array, columns: Array) -> Array:
    """The information on some columns that the others do not explain."""
    spread = np.sqrt(np.diag(gram))
    scaled, others = gram / np.outer(spread, spread), np.setdiff1d(range(len(gram)), columns)
    cross = scaled[np.ix_(others, columns)]
    explained = cross.T @ np.linalg.pinv(scaled[np.ix_(others, others)], 1e-12) @ cross
    return (scaled[np.ix_(columns, columns)] - explained) * np.outer(*[spread[columns]] * 2)


def ridge_weight(roughness: Array, gram: Array, theta: Array, moves: Array, shape: Array) -> float:
    """From each shape's size against its noise, as the default smoothing judges detail.

    The shapes are those that are uncorrelated in these data. The columns themselves are not, for
    a level that covers only part of the covariate's range.
    """
    balance = np.trace(gram) / len(gram)
    shares, vectors = linalg.eigh(gram, gram + balance * np.diag(roughness))
    seen = shares > 1e-12
    shares, maps = shares[seen], gram @ vectors[:, seen] / np.sqrt(shares[seen])
    theta, moves = maps.T @ theta, maps.T @ moves
    sizes, noise = (theta @ shape * theta).sum(1), (moves @ shape * moves).sum((0, 2))
    noise = noise.clip(min=1e-12 * max(sizes.max(), 1e-200))
    rough = np.append(1 / shares[:-1] - 1, 0)  # the last is the straight line
    if not rough.any():
        return float(balance)
    spectrum = Spectrum(np.eye(len(shares)), rough, np.sqrt(sizes)[None], noise)
    return float(balance * spectrum.smoothing(spectrum.likeliest_edf() + SPARE_EDF))
