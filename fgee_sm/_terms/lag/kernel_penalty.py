"""The smoothing of each lag() along its lag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._common import Array
from ..._core.estimation.automatic import DemmlerReinsch
from ..._core.estimation.term_penalties import (
    SPARE_EDF,
    PenaltyBlock,
    TermPenalty,
    Trial,
    apart,
    roughness_weight,
)
from .lag_basis import Lag


@dataclass(frozen=True)
class KernelPenalty(TermPenalty):
    name: str
    columns: tuple[int, ...]
    lag: Lag

    def choose(self, trial: Trial, given: Array | None) -> PenaltyBlock:
        """lambda S (x) shape, with S along the lag, where shape is sum_r W_rr at the trace 1.

        A kernel that is constant along the grid has no other smoothing, so its columns' parameter
        is this lambda.
        """
        columns, square = list(self.columns), self.lag.functions.penalty()
        places = trial.expansion.places(columns)
        shape = trial.summed_information(places)
        if self.lag.k == 1:
            return PenaltyBlock(np.zeros(shape.shape))
        shape /= np.trace(shape)
        if self.lag.is_varying:
            gram = apart(trial.expansion.traces(trial.information), np.array(columns))
            weight = _of_varying(
                square, gram, trial.theta[places], trial.influences[:, places], shape
            )
            weight *= given is None or given[columns].any()
            return PenaltyBlock(weight * np.kron(square, shape))
        flat = places.ravel()
        if given is None:
            information = np.linalg.inv(trial.inverse_among(flat))
            weight = _of_constant(
                self.lag, information, trial.theta[flat], trial.influences[:, flat]
            )
        elif np.ptp(given[columns]):
            raise ValueError(f"All columns of {self.name} need the same smoothing.")
        else:  # more would change nothing, and would lose the data in rounding
            weight = float(min(given[columns[0]], 1e12 * trial.information[flat, flat].sum()))
        return PenaltyBlock(weight * np.kron(square, shape), weight)


def _of_constant(lag: Lag, information: Array, theta: Array, influences: Array) -> float:
    """The lambda that leaves `enough_edf` of one more than is likeliest, as for a curve.

    The `information` W is what the other terms leave, so that with V' W V = I the kernel has the
    coefficients z = V' W theta, with the variances sum_i (V' W m_i)^2.
    """
    square = lag.functions.penalty()
    balance = np.trace(information) / np.trace(square)
    eigenvalues, vectors = linalg.eigh(information, information + balance * square)
    eigenvalues = eigenvalues.clip(min=1e-14)
    vectors /= np.sqrt(eigenvalues)
    roughness = np.append(1 / eigenvalues[:-1] - 1, 0)  # the last is the constant
    values, variances = (
        theta @ information @ vectors,
        ((influences @ information @ vectors) ** 2).sum(0),
    )
    variances = variances.clip(min=max(1e-20 * values @ values, 1e-100))
    diagonal = DemmlerReinsch(lag.shapes, vectors, roughness, values[None], variances)
    edf = diagonal.enough_edf(diagonal.likeliest_edf() + SPARE_EDF)
    return float(balance * diagonal.smoothing(edf))


def _of_varying(square: Array, gram: Array, theta: Array, influences: Array, shape: Array) -> float:
    """As for a surface, whose columns are these once the penalty is diagonal."""
    roughness, turn = np.linalg.eigh(square)
    roughness[0] = 0
    return roughness_weight(
        roughness, turn.T @ gram @ turn, turn.T @ theta, turn.T @ influences, shape
    )
