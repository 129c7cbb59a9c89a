"""What a fit asks of an s()."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._common import Array, listed
from ..._core.estimation.term_penalties import (
    SPARE_IN_WORDS,
    PenaltyBlock,
    TermPenalty,
    Trial,
    apart,
    roughness_weight,
)
from ..._core.inference.fitted import Smoothing
from ..._input.columns.grid import Grid
from ..term import Findings, FinishedFit, Term
from .surface_check import coarse_surfaces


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
        theta, influences = trial.theta[places], trial.influences[:, places]
        weight = roughness_weight(self.roughness, gram, theta, influences, shape)
        return PenaltyBlock(np.kron(np.diag(weight * self.roughness), shape))


@dataclass(frozen=True)
class Surface(Term):
    roughness: Array  # of each column along x; the first is the straight line, and has none
    is_crossed: bool = False  # with another variable; else its columns are orthonormal in the data
    is_apart: bool = False  # whether the levels that it is crossed with share no x

    in_messages = "s()"
    shares_smoothing = False  # its columns are ordered by their roughness
    ignores_given_smoothing = True
    findings: ClassVar[Mapping[str, str]] = {
        "coarse_surfaces": (
            "Too few knots in {names}: the data show finer detail along the covariate, and the "
            "bands do not allow for that. Raise k, as in s(x, k=20)."
        )
    }

    @property
    def penalty(self) -> TermPenalty:
        return SurfacePenalty(self.name, self.columns, self.roughness, self.is_crossed)

    @classmethod
    def check(cls, terms: Sequence[Surface], fit: FinishedFit) -> Findings:
        return {
            "coarse_surfaces": coarse_surfaces({term.name: term.columns for term in terms}, fit)
        }

    @property
    def refusal(self) -> str:
        return (
            "An s() is a surface, not a curve. Compare values of its covariate, as in "
            "marginal_means('age', at={'age': [40, 60]}).pairwise()."
        )

    def describe(self, grid: Grid, smoothing: Smoothing) -> str:
        return (
            f"{self.name} is a penalized natural cubic spline in its covariate (k = "
            f"{len(self.columns) + 1}) at each point; its smoothing along that covariate "
            f"{SPARE_IN_WORDS}."
        )

    @classmethod
    def remarks(cls, terms: Sequence[Surface]) -> list[str]:
        names = [term.name for term in terms if term.is_apart]
        if not names:
            return []
        return [
            f"The levels in {listed(names)} share no range of the covariate, so the factor's own "
            "curves are not adjusted for it: they compare the levels, each at its own values."
        ]
