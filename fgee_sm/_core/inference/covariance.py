"""The covariances of the coefficients. The manual's page on the method gives their formulas."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import Array
from ..bases.centring import orthogonalising
from ..bases.expansion import Expansion
from ..bases.functions import Flat
from ..bases.penalty import Penalty
from ..bases.pieces import Pieces
from ..correlation.series import ratio
from ..equations.linearised import Linearised
from ..equations.sampling_units import SamplingUnits
from ..execution.blocks import runs_of_rows
from ..execution.threads import single_threaded_blas
from ..reductions import symmetric_product
from .degrees import Degrees
from .saved_bands import Earlier
from .stretches import stretches_of

_TALLER = 8  # than a usual batch, as a product with a p x p matrix must read all of that


@dataclass(frozen=True)
class Covariance:
    matrix: Array  # (p, p)
    df: Array  # (q,), typical of each curve's standard errors
    degrees: Degrees | None = None  # without them, a combination takes its worst curve's
    bias: Array | None = None  # (p, p), the part of `matrix` that allows for the smoothing
    earlier: Earlier | None = None  # of results that an earlier release saved

    def without_units(self) -> Covariance:
        if self.degrees is not None:
            return replace(self, degrees=self.degrees.without_units())
        if self.earlier is None or self.earlier.degrees is None:
            return self
        degrees = self.earlier.degrees.without_units()
        return replace(self, earlier=replace(self.earlier, degrees=degrees))


class Covariances(Mapping[str, Covariance]):
    """By `cov_type`. A function stands for one that is computed when it is first asked for."""

    def __init__(self, given: Mapping[str, Covariance | Callable[[], Covariance]]) -> None:
        self._given = dict(given)

    def __getitem__(self, name: str) -> Covariance:
        found = self._given[name]
        if callable(found):
            with single_threaded_blas():
                found = self._given[name] = found()
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)


@dataclass(frozen=True)
class Bread:
    """The penalised information on orthogonal design columns, which are far better conditioned."""

    penalty: Penalty  # on the design's own curves
    back: Array  # (q, q), to the design's own curves
    information: Array  # (p, p)
    inverse: Array  # (p, p), with the penalty
    smoothing: Array

    @classmethod
    def of(cls, model: Linearised, penalty: Penalty, smoothing: Array, gram: Array) -> Bread:
        expansion = penalty.expansion
        back = np.linalg.inv(orthogonalising(expansion, gram))
        model = model.recoded(back, expansion)
        inverse = model.solver(penalty.recoded(back), smoothing).inverse
        return cls(penalty, back, model.information, inverse, smoothing)

    def _on_design(self, matrix: Array) -> Array:
        """From the orthogonal columns back to the design's own."""
        matrix = self.penalty.expansion.recode_both(self.back, matrix)
        return (matrix + matrix.T) / 2

    @cached_property
    def naive(self) -> Array:
        """H^-1"""
        return self._on_design(self.inverse)

    def to_influences(self, scores: Array) -> Array:
        """m_i = H^-1 b_i, for scores (U, p), which it overwrites."""
        for units in runs_of_rows(0, len(scores), 1 + len(self.inverse) // _TALLER):
            scores[units] = scores[units] @ self.naive
        return scores

    def robust(self, scores: Array, units: SamplingUnits) -> Array:
        """H^-1 (sum_i d_i d_i') H^-1, for the units' deviations d_i of the `scores` (N, p)."""
        scores = self.penalty.expansion.recode(self.back.T, units.deviations(units.totals(scores)))
        if len(scores) > 2 * len(self.inverse):  # then it is cheaper to square them first
            return self._on_design(self.inverse @ (scores.T @ scores) @ self.inverse)
        influences = scores @ self.inverse
        return self._on_design(influences.T @ influences)

    def design_effect(self, influences: Array, terms: Array) -> float:
        """sum_i m_i' W m_i / tr(W H^-1 W H^-1), on the mean curve's coefficients.

        It is how far the `influences` (U, p) spread, over what the working model expects.
        """
        expansion = self.penalty.expansion
        mean_curve = np.flatnonzero(terms[expansion.coefficient_columns] == 0)
        influences = expansion.recode(np.linalg.inv(self.back), influences)[:, mean_curve]
        block = self.information[np.ix_(mean_curve, mean_curve)]
        expected = self.inverse[mean_curve] @ self.information @ self.inverse[:, mean_curve]
        return float(ratio(np.vdot(influences @ block, influences), np.vdot(block, expected)))

    def expected_bias(self, influences: Array, terms: Array, dispersion: float) -> Array:
        """sum_r phi_r H^-1 lambda_r S_r H^-1: the squared bias, if the penalty is read as a prior.

        A term's phi is sum_i m_i' P m_i / tr(P H^-1 W H^-1) for its part of P: the roughness of the
        `influences` (U, p), over what the working model expects. The terms' own penalties share one
        more phi. The ridge acts where data are silent, so its phi is that model's `dispersion`.
        """
        penalty, inverse = self.penalty, self.inverse
        columns = np.repeat(np.arange(len(terms)), penalty.ranks)
        weights, owners = self.smoothing[columns], terms[columns]
        # Not `Penalty.recoded`, which would also recode the (p, p) parts that `rough` ignores.
        half = replace(penalty, centring=penalty.centring @ self.back).rough(inverse)
        squares = 0.0
        for units in runs_of_rows(0, *influences.shape):
            rough = penalty.rough(influences[units])
            squares = squares + np.einsum("up,up->p", rough, rough)
        observed, expected = (
            np.bincount(owners, weights * values)
            for values in (squares, np.einsum("pr,pr->r", self.information @ half, half))
        )
        half *= np.sqrt(weights * ratio(observed, expected)[owners])
        bias = half @ half.T
        if penalty.across is not None:
            across = Pieces.of(penalty.across)  # which is zero between terms
            part = self._around(across)
            roughness = np.einsum("up,up->", across.coordinates(influences), influences)
            bias += ratio(roughness, np.einsum("pr,pr->", part, self.information)) * part
        if penalty.ridge is not None:
            bias += dispersion * self._around(Pieces.of(penalty.ridge))
        return self._on_design(bias)

    def _around(self, part: Pieces) -> Array:
        """H^-1 P H^-1 on the orthogonal columns, for a `part` P of the penalty."""
        inverse = self.penalty.expansion.recode(self.back, self.inverse)
        return symmetric_product(part.coordinates(inverse), inverse)


def projected(
    square: Array, average: Array, local: Array, starts: Array, expansion: Expansion
) -> Array:
    """Pi `square` Pi', where Pi mixes the curves by each stretch's `local` projection (J, q, q).

    A coefficient that is constant along the grid belongs to no stretch, and takes the `average`.
    """
    mixing = np.zeros(square.shape)
    for group in expansion.groups:
        stretches = stretches_of(starts, np.abs(group.matrix).argmax(0))
        projection = average if isinstance(group.functions, Flat) else local[stretches]
        places = group.coefficients.reshape(len(group.columns), -1).T
        block = projection[:, group.columns[:, None], group.columns]
        mixing[places[:, :, None], places[:, None]] = block
    return mixing @ square @ mixing.T
