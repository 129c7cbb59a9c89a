"""The smoothing of each s(x) along its covariate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..._core.estimation.term_penalties import PenaltyBlock, TermPenalty, Trial, apart, ridge_weight


@dataclass(frozen=True)
class SurfacePenalty(TermPenalty):
    name: str
    columns: tuple[int, ...]
    roughness: Array
    is_crossed: bool

    def choose(self, trial: Trial, given: Array | None) -> PenaltyBlock:
        """lambda diag(roughness) (x) shape, where shape is sum_r W_rr at the trace 1."""
        expansion = trial.expansion
        if len({expansion.functions[column] for column in self.columns}) > 1:
            raise ValueError(f"All columns of {self.name} need the same basis.")
        places = expansion.places(self.columns)
        shape = trial.summed_information(places)
        gram = np.eye(len(places)) * np.trace(shape) / len(places)
        if self.is_crossed:
            gram = apart(expansion.traces(trial.information), np.array(self.columns))
        shape /= np.trace(shape)
        theta, moves = trial.theta[places], trial.moves[:, places]
        weight = ridge_weight(self.roughness, gram, theta, moves, shape)
        return PenaltyBlock(np.kron(np.diag(weight * self.roughness), shape))
