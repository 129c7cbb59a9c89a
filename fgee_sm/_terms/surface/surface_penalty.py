"""The smoothing of each s(x) along its covariate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._common import Array
from ..._core.equations.steps import Evaluation
from ..._core.estimation.automatic import Spectrum
from ..._core.estimation.rules import Choice

SPARE_EDF = 1.0  # beyond the likeliest, whose bias the bands could not bear


def with_surfaces(choice: Choice, start: Evaluation) -> Choice:
    """The choice, with a ridge on each column of a surface in proportion to its roughness."""
    problem, penalty, model = start.problem, choice.penalty, start.linearised
    if not problem.surfaces:
        return choice
    expansion = problem.expansion
    inverse, theta, moves = trial_step(choice, start)
    across, traces = np.zeros(inverse.shape), expansion.traces(model.information)
    for surface in problem.surfaces:
        if len({expansion.functions[column] for column in surface.columns}) > 1:
            raise ValueError(f"All columns of {surface.name} need the same basis.")
        places = expansion.places(surface.columns)
        # In the shape of the information, a ridge shrinks a column alike all along the grid.
        shape = model.information[places[:, :, None], places[:, None]].sum(0)
        gram = np.eye(len(places)) * np.trace(shape) / len(places)
        if surface.is_crossed:
            gram = apart(traces, np.array(surface.columns))
        shape /= np.trace(shape)
        weight = ridge_weight(surface.roughness, gram, theta[places], moves[:, places], shape)
        across[places[:, :, None], places[:, None]] = np.multiply.outer(
            weight * surface.roughness, shape
        )
    return replace(choice, penalty=replace(penalty, across=across))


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
