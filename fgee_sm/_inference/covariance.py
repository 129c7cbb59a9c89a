"""The covariances of the coefficients. The manual's page on the method gives their formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._bases.centring import orthogonalising
from .._bases.penalty import Penalty
from .._common import Array
from .._estimation.equations import Equations
from .._estimation.problem import invert
from .._estimation.units import SamplingUnits
from .leverage import DegreesOfFreedom, Leverage
from .neighbours import pooled_covariance, pooled_df

_PRIOR_BIAS = 0.6  # the share of the squared bias that the penalty, read as a prior, expects


@dataclass(frozen=True)
class Covariance:
    matrix: Array  # (p, p)
    df: Array  # (q,), of each curve's standard errors
    combined: DegreesOfFreedom | None = None  # without it, a combination takes its worst curve's
    is_pooled: bool = False  # whether standard errors are averaged over nearby grid points


@dataclass(frozen=True)
class Sandwich:
    """The estimating equations on orthogonal design columns, which are far better conditioned."""

    penalty: Penalty
    back: Array  # (q, q), to the design's own curves
    scores: Array  # (N, p)
    inverse: Array  # (p, p), of the penalised information
    smoothing: Array
    cluster_information: Array  # (N, q, q)

    @classmethod
    def of(
        cls, equations: Equations, penalty: Penalty, smoothing: Array, cluster_information: Array
    ) -> Sandwich:
        expansion = penalty.expansion
        back = np.linalg.inv(orthogonalising(expansion, cluster_information.sum(0)))
        penalty = penalty.recoded(back)
        bread = expansion.recode_both(back.T, equations.information) + penalty.matrix(smoothing)
        scores = expansion.recode(back.T, equations.scores)
        shares = back.T @ cluster_information @ back
        return cls(penalty, back, scores, invert(bread)[0], smoothing, shares)

    def _covariance(self, matrix: Array, df: Array | float) -> Covariance:
        matrix = self.penalty.expansion.recode_both(self.back, matrix)
        return Covariance((matrix + matrix.T) / 2, np.full(len(self.back), df, float))

    def naive(self, units: SamplingUnits) -> Covariance:
        return self._covariance(self.inverse, units.df)

    def robust(self, units: SamplingUnits) -> Covariance:
        scores = units.deviations(units.totals(self.scores))
        if len(scores) > 2 * len(self.inverse):  # then it is cheaper to square them first
            return self._covariance(self.inverse @ (scores.T @ scores) @ self.inverse, units.df)
        moves = scores @ self.inverse
        return self._covariance(moves.T @ moves, units.df)

    def deletions(self) -> Array:
        """(N, p): about what each cluster adds to the coefficients."""
        expansion = self.penalty.expansion
        # A cluster pulls the fit towards itself only in what smoothing lets through.
        held = np.linalg.multi_dot([self.scores, self.inverse, self.penalty.matrix(self.smoothing)])
        pulled = Leverage.of(self.cluster_information).inflated(self.scores - held, expansion, 1.0)
        return expansion.recode(self.back, (pulled + held) @ self.inverse)

    def bias_reduced(
        self, units: SamplingUnits, dispersion: float, has_one_design: bool
    ) -> Covariance:
        """The units' own covariance, corrected and steadied, plus the smoothing's likely bias.

        Grid points steady each other only if they have one design: where a covariate does not
        vary, a neighbour's covariance says nothing.
        """
        expansion, inverse = self.penalty.expansion, self.inverse
        leverage = Leverage.of(units.totals(self.cluster_information))
        # A scalar outcome gets Mancl and DeRouen's stronger correction, as in statsmodels.
        power = 1.0 if expansion.n_points == 1 else 0.5
        scores = leverage.unpenalised(units.totals(self.scores), expansion)
        scores = leverage.inflated(scores, expansion, power)
        if units.is_stratified:
            scores = units.deviations(scores) * np.sqrt(1 - 1 / len(scores))
        moves = scores @ inverse

        df = leverage.degrees_of_freedom(units.df)
        has_one_basis = len(expansion.groups) == 1 and expansion.size > expansion.n_columns
        is_pooled = has_one_basis and has_one_design and not units.is_stratified
        if is_pooled:
            modelled = expansion.variances(inverse).clip(min=1e-300)
            spread = np.sqrt((modelled / modelled.mean(1, keepdims=True)).mean(0))
            matrix = pooled_covariance(moves, spread, expansion)
            own = df.own(np.eye(expansion.n_columns))
            lost = (leverage.shares**2).sum((0, 1))
            sizes = expansion.variances(matrix).mean(1) * np.diag(leverage.root) ** 2
            df = replace(
                df, variances=sizes, noise=own / pooled_df(moves, spread, expansion, own, lost)
            )
        else:
            matrix = moves.T @ moves

        matrix += _PRIOR_BIAS * dispersion * self.penalty.between(inverse, self.smoothing)
        unseen = leverage.unseen()
        if unseen is not None:  # it leaves no residual, so only the working model can tell it
            matrix += dispersion * expansion.recode_both(unseen, inverse)
        df = replace(df, whiten=df.whiten @ self.back.T)
        covariance = self._covariance(matrix, df.of(np.eye(expansion.n_columns)))
        return replace(covariance, combined=df, is_pooled=is_pooled)
