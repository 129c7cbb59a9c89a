"""Penalties that a term has of its own, beside the one along the grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import linalg

from ..._common import Array
from ..bases.expansion import Expansion
from ..equations.solver import Solver
from ..equations.steps import Evaluation
from .automatic import DemmlerReinsch
from .rules import Choice

SPARE_EDF = 1.0  # beyond the likeliest, whose bias the bands could not bear
SPARE_IN_WORDS = "followed REML, with one more degree of freedom"


@dataclass(frozen=True)
class Trial:
    """The step as it would be with the penalties chosen so far."""

    expansion: Expansion
    information: Array  # W, (p, p)
    solver: Solver  # of H
    theta: Array  # (p,), where the step would end
    influences: Array  # (U, p), each unit's H^-1 b_i about their mean

    @classmethod
    def of(cls, choice: Choice, start: Evaluation) -> Trial:
        """theta = theta_0 + H^-1 (sum_i b_i - P theta_0)."""
        model, units = start.linearised, start.problem.units
        solver = model.solver(choice.penalty, choice.smoothing)
        theta = model.theta + solver.solve(model.gradient(choice.penalty, choice.smoothing))
        influences = solver.solve(units.deviations(units.totals(start.equations.scores)))
        return cls(start.problem.expansion, model.information, solver, theta, influences)

    def inverse_among(self, places: Array) -> Array:
        """(n, n): the block of H^-1 among the coefficients at `places` (n,)."""
        rows = np.zeros((len(places), self.expansion.size))
        rows[np.arange(len(places)), places] = 1
        return self.solver.solve(rows)[:, places]

    def summed_information(self, places: Array) -> Array:
        """(k, k): sum_r W_rr over the columns whose coefficients are `places` (columns, k).

        A ridge in this shape shrinks a column alike all along the grid.
        """
        return self.information[places[:, :, None], places[:, None]].sum(0)


@dataclass(frozen=True)
class PenaltyBlock:
    """What a term adds to P."""

    matrix: Array  # on its coefficients, column by column
    smoothing: float | None = None  # to report for its columns, if they have none along the grid


class TermPenalty(ABC):
    """A penalty across a term's columns, and the rule that chooses its weight."""

    columns: tuple[int, ...]  # which a subclass must hold

    @abstractmethod
    def choose(self, trial: Trial, given: Array | None) -> PenaltyBlock:
        """`given` are the user's own smoothing parameters (q,), to follow or to ignore."""


def with_term_penalties(
    choice: Choice, start: Evaluation, penalties: Sequence[TermPenalty], given: Array | None
) -> Choice:
    """The choice, with each term's block in P. Those of one kind are judged on one trial step."""
    for _, of_one_kind in groupby(penalties, type):
        trial, smoothing = Trial.of(choice, start), choice.smoothing.copy()
        earlier = choice.penalty.across
        across = np.zeros(trial.information.shape) if earlier is None else earlier.copy()
        for penalty in of_one_kind:
            block = penalty.choose(trial, given)
            places = trial.expansion.places(penalty.columns).ravel()
            across[np.ix_(places, places)] = block.matrix
            if block.smoothing is not None:
                smoothing[list(penalty.columns)] = block.smoothing
        choice = replace(
            choice, penalty=replace(choice.penalty, across=across), smoothing=smoothing
        )
    return choice


def apart(gram: Array, columns: Array) -> Array:
    """What the other columns o leave of the information on c: W_cc - W_co W_oo^-1 W_oc."""
    spread = np.sqrt(np.diag(gram))
    scaled, others = gram / np.outer(spread, spread), np.setdiff1d(range(len(gram)), columns)
    cross = scaled[np.ix_(others, columns)]
    explained = cross.T @ np.linalg.pinv(scaled[np.ix_(others, others)], 1e-12) @ cross
    return (scaled[np.ix_(columns, columns)] - explained) * np.outer(*[spread[columns]] * 2)


def roughness_weight(
    roughness: Array, gram: Array, theta: Array, influences: Array, shape: Array
) -> float:
    """The lambda of the penalty lambda diag(`roughness`) on columns with the information `gram`.

    Exactly one column must have no roughness, as the straight line among splines has none.

    In their Demmler-Reinsch basis, a combination has the size z^2 = theta' shape theta and the
    variance sum_i m_i' shape m_i. Lambda leaves one edf more than is likeliest for those. The
    columns themselves would not do, as they are correlated where a level covers only part of a
    range.
    """
    balance = np.trace(gram) / len(gram)
    eigenvalues, vectors = linalg.eigh(gram, gram + balance * np.diag(roughness))
    seen = eigenvalues > 1e-12
    eigenvalues, maps = eigenvalues[seen], gram @ vectors[:, seen] / np.sqrt(eigenvalues[seen])
    theta, influences = maps.T @ theta, maps.T @ influences
    sizes, noise = (theta @ shape * theta).sum(1), (influences @ shape * influences).sum((0, 2))
    noise = noise.clip(min=1e-12 * max(sizes.max(), 1e-200))
    rough = np.append(1 / eigenvalues[:-1] - 1, 0)  # the last is the straight line
    if not rough.any():
        return float(balance)
    identity = np.eye(len(eigenvalues))
    diagonal = DemmlerReinsch(identity, identity, rough, np.sqrt(sizes)[None], noise)
    return float(balance * diagonal.smoothing(diagonal.likeliest_edf() + SPARE_EDF))
