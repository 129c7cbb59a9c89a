"""ridge(x): a linear term whose curve is shrunk towards zero. The manual shows this file."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fgee_sm._core.estimation.term_penalties import PenaltyBlock, TermPenalty
from fgee_sm._sections import Section
from fgee_sm._terms.kind import TermKind
from fgee_sm._terms.term import Term


@dataclass(frozen=True)
class RidgePenalty(TermPenalty):
    columns: tuple[int, ...]

    def choose(self, trial, given):
        """W_rr, which about halves the curve."""
        return PenaltyBlock(trial.summed_information(trial.expansion.places(self.columns)))


class Ridge(Term):
    in_messages = "ridge()"
    ignores_given_smoothing = True

    @property
    def penalty(self):
        return RidgePenalty(self.columns)

    def describe(self, grid, smoothing):
        return f"{self.name} was shrunk towards zero."


class RidgeKind(TermKind):
    functions: ClassVar = {"ridge": np.asarray}
    saved_terms = "ridges", Section(Ridge, name="name", columns="columns")

    def find_terms(self, info, names):
        return [Ridge(name, (r,)) for r, name in enumerate(names.columns) if "ridge(" in name]
