"""The smoothing of each lag() along its lag."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._common import Array
from ..._core.equations.steps import Evaluation
from ..._core.estimation.automatic import Spectrum
from ..._core.estimation.rules import Choice
from ..._core.estimation.term_penalties import SPARE_EDF, apart, ridge_weight, trial_step
from .lag_basis import LagColumns


def with_lags(choice: Choice, start: Evaluation, given: Array | None) -> Choice:
    """The choice, with each kernel's penalty. `given` are the user's own parameters (q,).

    A kernel that is constant along the grid has no other smoothing, so its columns' parameter is
    that of the lag.
    """
    problem, penalty, model = start.problem, choice.penalty, start.linearised
    if not problem.lagged:
        return choice
    expansion, smoothing = problem.expansion, choice.smoothing.copy()
    inverse, theta, moves = trial_step(choice, start)
    across = np.zeros(inverse.shape) if penalty.across is None else penalty.across.copy()
    for own in (own for own in problem.lagged if own.lag.k > 1):
        columns, square = list(own.columns), own.lag.functions.penalty()
        places = expansion.places(columns)
        shape = model.information[places[:, :, None], places[:, None]].sum(0)
        shape /= np.trace(shape)
        if own.lag.is_varying:
            gram = apart(expansion.traces(model.information), np.array(columns))
            weight = _of_varying(square, gram, theta[places], moves[:, places], shape)
            weight *= given is None or given[columns].any()
        else:
            flat = places.ravel()
            weight = (
                _of_constant(
                    own, np.linalg.inv(inverse[np.ix_(flat, flat)]), theta[flat], moves[:, flat]
                )
                if given is None
                else _given(own, given, model.information[np.ix_(flat, flat)])
            )
            smoothing[columns] = weight
        across[np.ix_(places.ravel(), places.ravel())] = weight * np.kron(square, shape)
    return replace(choice, penalty=replace(penalty, across=across), smoothing=smoothing)


def _given(own: LagColumns, given: Array, information: Array) -> float:
    values = given[list(own.columns)]
    if np.ptp(values):
        raise ValueError(f"All columns of {own.name} need the same smoothing.")
    return float(min(values[0], 1e12 * np.trace(information)))


def _of_constant(own: LagColumns, information: Array, theta: Array, moves: Array) -> float:
    """As the default judges a curve. The `information` is what the other terms leave."""
    square = own.lag.functions.penalty()
    balance = np.trace(information) / np.trace(square)
    shares, vectors = linalg.eigh(information, information + balance * square)
    shares = shares.clip(min=1e-14)
    vectors /= np.sqrt(shares)
    roughness = np.append(1 / shares[:-1] - 1, 0)  # the last is the constant
    values, variances = theta @ information @ vectors, ((moves @ information @ vectors) ** 2).sum(0)
    variances = variances.clip(min=max(1e-20 * values @ values, 1e-100))
    spectrum = Spectrum(own.lag.shapes @ vectors, roughness, values[None], variances)
    edf = spectrum.enough_edf(spectrum.likeliest_edf() + SPARE_EDF)
    return float(balance * spectrum.smoothing(edf))


def _of_varying(square: Array, gram: Array, theta: Array, moves: Array, shape: Array) -> float:
    """As for a surface, whose columns are these once the penalty is diagonal."""
    roughness, turn = np.linalg.eigh(square)
    roughness[0] = 0
    return ridge_weight(roughness, turn.T @ gram @ turn, turn.T @ theta, turn.T @ moves, shape)
