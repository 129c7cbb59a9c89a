"""The covariances of the coefficients. The manual's page on the method gives their formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._bases.centring import orthogonalising
from .._bases.expansion import Expansion
from .._bases.penalty import Penalty
from .._common import Array
from .._correlation.series import ratio
from .._equations.linearised import Linearised
from .._equations.sampling_units import SamplingUnits
from .degrees import Degrees
from .leverage import stretches_of
from .saved_bands import Earlier


@dataclass(frozen=True)
class Covariance:
    matrix: Array  # (p, p)
    df: Array  # (q,), typical of each curve's standard errors
    degrees: Degrees | None = None  # without them, a combination takes its worst curve's
    bias: Array | None = None  # (p, p), the part of `matrix` that allows for the smoothing
    earlier: Earlier | None = None  # of results that an earlier release saved

    def without_units(self) -> Covariance:
        if self.earlier is None or self.earlier.degrees is None:
            return self
        degrees = self.earlier.degrees.without_units()
        return replace(self, earlier=replace(self.earlier, degrees=degrees))


@dataclass(frozen=True)
class Bread:
    """The penalised information on orthogonal design columns, which are far better conditioned."""

    penalty: Penalty
    back: Array  # (q, q), to the design's own curves
    information: Array  # (p, p)
    inverse: Array  # (p, p), with the penalty
    smoothing: Array

    @classmethod
    def of(cls, model: Linearised, penalty: Penalty, smoothing: Array, gram: Array) -> Bread:
        expansion = penalty.expansion
        back = np.linalg.inv(orthogonalising(expansion, gram))
        penalty = penalty.recoded(back)
        model = model.recoded(back, expansion)
        return cls(
            penalty, back, model.information, model.solver(penalty, smoothing).inverse, smoothing
        )

    def _own(self, matrix: Array) -> Array:
        matrix = self.penalty.expansion.recode_both(self.back, matrix)
        return (matrix + matrix.T) / 2

    def moves(self, scores: Array) -> Array:
        """(U, p): what each of the scores (U, p) adds to the coefficients."""
        expansion = self.penalty.expansion
        return expansion.recode(self.back, expansion.recode(self.back.T, scores) @ self.inverse)

    def naive(self) -> Array:
        return self._own(self.inverse)

    def robust(self, scores: Array, units: SamplingUnits) -> Array:
        """From the clusters' scores (N, p)."""
        scores = self.penalty.expansion.recode(self.back.T, units.deviations(units.totals(scores)))
        if len(scores) > 2 * len(self.inverse):  # then it is cheaper to square them first
            return self._own(self.inverse @ (scores.T @ scores) @ self.inverse)
        moves = scores @ self.inverse
        return self._own(moves.T @ moves)

    def design_effect(self, moves: Array, terms: Array) -> float:
        """How far the level's `moves` (U, p) spread, over what the working model expects."""
        expansion = self.penalty.expansion
        level = np.flatnonzero(terms[expansion.coefficient_columns] == 0)
        moves = expansion.recode(np.linalg.inv(self.back), moves)[:, level]
        own = self.information[np.ix_(level, level)]
        expected = self.inverse[level] @ self.information @ self.inverse[:, level]
        return float(ratio(np.vdot(moves @ own, moves), np.vdot(own, expected)))

    def expected_bias(self, moves: Array, terms: Array, dispersion: float) -> Array:
        """phi H^-1 P H^-1: the smoothing's squared bias, if the penalty is read as a prior.

        Each term's phi is the roughness of the units' `moves` (U, p), over what the working model
        expects. That model's own `dispersion` is for the ridge, which acts where data are silent.
        """
        penalty, inverse = self.penalty, self.inverse
        moves = penalty.expansion.recode(np.linalg.inv(self.back), moves)
        columns = np.repeat(np.arange(len(terms)), penalty.ranks)
        weights, owners = self.smoothing[columns], terms[columns]
        half = penalty.rough(inverse)
        observed, expected = (
            np.bincount(owners, weights * squares.sum(0))
            for squares in (penalty.rough(moves) ** 2, self.information @ half * half)
        )
        half *= np.sqrt(weights * ratio(observed, expected)[owners])
        bias = half @ half.T
        if penalty.across is not None:
            part = inverse @ penalty.across @ inverse
            own = np.vdot(moves @ penalty.across, moves), np.vdot(part, self.information)
            bias += ratio(*own) * part
        if penalty.ridge is not None:
            bias += dispersion * inverse @ penalty.ridge @ inverse
        return self._own(bias)


def projected(square: Array, projections: Array, starts: Array, expansion: Expansion) -> Array:
    """`square` (p, p) with the curves mixed by each stretch's own projection (J, q, q)."""
    mixing = np.zeros(square.shape)
    for group in expansion.groups:
        stretches = stretches_of(starts, np.abs(group.matrix).argmax(0))
        places = group.coefficients.reshape(len(group.columns), -1).T
        own = projections[np.ix_(stretches, group.columns, group.columns)]
        mixing[places[:, :, None], places[:, None]] = own
    return mixing @ square @ mixing.T
