"""Rules for the smoothing parameters of the step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._common import Array
from ..bases.centring import orthogonalising
from ..bases.penalty import Penalty
from ..equations.sampling_units import SamplingUnits
from ..equations.steps import Evaluation
from ..execution.blocks import Curves
from ..execution.passes import Passes
from .automatic import automatic_smoothing, keeping_averages
from .initial import Initial, Purpose
from .score_noise import score_deviations

_NEXT_TO_NONE = 1e-9  # of the balance of penalty and information


@dataclass(frozen=True)
class Choice:
    penalty: Penalty
    smoothing: Array  # (q,)
    # Each column's criterion as its own parameter moves: (q, points) parameters and values.
    profile: tuple[Array, Array] | None = None


class Rule(ABC):
    name: str
    is_default: ClassVar[bool] = False
    """Whether it penalises orthogonal curves, and brings the default's weights with it."""

    @property
    def given(self) -> Array | None:
        """The smoothing parameters (q,), if they are not to be chosen."""
        return getattr(self, "smoothing", None)

    def initial(self, maxiter: int) -> Purpose:
        """What the rule needs of the initial fit."""
        return Purpose(is_start=maxiter > 0)

    def folds_of(
        self, units: SamplingUnits, order: Array, rng: np.random.Generator
    ) -> Array | None:
        """(N,): groups of clusters whose information the rule needs apart."""
        return None

    @abstractmethod
    def choose(
        self, passes: Passes, start: Evaluation, folds: Array | None, initial: Initial
    ) -> Choice: ...


@dataclass(frozen=True)
class Fixed(Rule):
    smoothing: Array

    name = "fixed"

    def initial(self, maxiter: int) -> Purpose:
        return Purpose(is_start=True) if maxiter else Purpose(False, smoothing=self.smoothing)

    def choose(
        self, passes: Passes, start: Evaluation, folds: Array | None, initial: Initial
    ) -> Choice:
        # More than this would change no curve, and would lose the data in rounding.
        penalty = start.problem.penalty
        highest = 1e12 * penalty.balance(start.equations.information)
        return Choice(penalty, np.minimum(self.smoothing, highest))


@dataclass(frozen=True)
class Automatic(Rule):
    """The default. It penalises orthogonal curves, so that none is distorted by another's."""

    smoothing: Array | None = None  # what an earlier fit chose, to be used again

    name = "auto"
    is_default = True

    def initial(self, maxiter: int) -> Purpose:
        return Purpose(is_start=maxiter > 0, is_quick=maxiter > 0)

    def choose(
        self, passes: Passes, start: Evaluation, folds: Array | None, initial: Initial
    ) -> Choice:
        problem, equations = start.problem, start.equations
        expansion = problem.expansion
        centring = orthogonalising(expansion, expansion.traces(equations.information))
        penalty = Penalty(expansion, centring, problem.penalty.ridge)
        if self.smoothing is not None:
            return Choice(penalty, self.smoothing)
        deviations, terms = score_deviations(passes, start, penalty), problem.column_terms
        smoothing, profile = automatic_smoothing(start.linearised, penalty, deviations, terms)
        return Choice(penalty, keeping_averages(start, penalty, deviations, smoothing), profile)


@dataclass(frozen=True)
class InitialSmoothing(Rule):
    """Without a step there is nothing to choose: the initial fit's own, unless `rule` fixed it."""

    rule: Rule

    def choose(
        self, passes: Passes, start: Evaluation, folds: Array | None, initial: Initial
    ) -> Choice:
        if isinstance(self.rule, Fixed):
            return self.rule.choose(passes, start, folds, initial)
        assert initial.smoothing is not None
        return Choice(start.problem.penalty, initial.smoothing / start.nuisance.working.scale)


def bridging(choice: Choice, start: Evaluation, curves: Curves) -> Choice:
    """The choice, with enough smoothing to carry the curves to the points without history.

    Each lambda_r is at least 1e-9 tr(W_rr) / tr(S_r).
    """
    if not curves.covariates.histories or start.problem.counts.all():
        return choice
    least = _NEXT_TO_NONE * choice.penalty.balance(start.linearised.information)
    return replace(choice, smoothing=np.maximum(choice.smoothing, least))
