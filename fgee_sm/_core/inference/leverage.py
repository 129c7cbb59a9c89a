"""Each unit's leverage, as Bell and McCaffrey (2002) measure it.

On orthonormal design columns, unit i has the information M_i = Z_i' Z_i, and the M_i sum to I.
Z_i Z_i' has the eigenvalues of the unit's block of the hat matrix. Under the working model its
score b_i has the variance v_i M_i, where v_i is its sampling weight, or 1. The fit leaves the
residual score r_i = b_i - M_i sum_j b_j, whose variance is v_i Z_i' (I - G_i) Z_i, with

    G_i = Z_i C_i Z_i',   C_i = 2 I - Omega / v_i,   Omega = sum_j v_j M_j.

The correction CR2 multiplies r_i by F_i = (I - M_i C_i)^-1/2. Without sampling weights C_i = I.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import Array
from ..equations.unit_information import Part, UnitInformation
from ..execution.blocks import as_slice, runs_of_rows
from ..execution.design_columns import Covariates
from ..semidefinite import whitening

WHOLE = 0.999
"""A leverage that leaves no residual."""

_NEGLIGIBLE = 1e-3  # of a column's standard error
_SERIES_BELOW = 0.01  # a power series is then exact to 1e-9, and much faster


def _remainder(gram: Array, power: float, whole: float) -> Array:
    """E with (I - G)^-power = I + power G + G G E.

    For an eigenvalue of G from `whole` on, the left side is taken as zero.
    """
    is_strong = np.einsum("cjrs,cjrs->cj", gram, gram) > _SERIES_BELOW**2
    weak, remainder = gram[~is_strong], np.empty(gram.shape)
    series = np.eye(gram.shape[-1]) + (power + 2) / 3 * (weak + (power + 3) / 4 * weak @ weak)
    remainder[~is_strong] = power * (power + 1) / 2 * series
    values, vectors = np.linalg.eigh(gram[is_strong])
    values = np.where(np.abs(values) < 1e-7, 1e-7, values)
    excess = np.where(values < whole, np.expm1(-power * np.log1p(-values.clip(max=whole))), -1)
    factors = (excess - power * values) / values**2
    remainder[is_strong] = (vectors * factors[:, None]) @ vectors.swapaxes(1, 2)
    return remainder


def orthonormalising(total: Array) -> Array:
    """(J, q, q): T with T total T' = I in each stretch, but zero where the `total` is."""
    overall = np.linalg.inv(np.linalg.cholesky(total.sum(0)))
    return whitening(overall @ total @ overall.T).swapaxes(1, 2) @ overall


@dataclass(frozen=True)
class Adjustment:
    """The correction of one part's units: F = (I - M C)^-power = I + Z' `excess` `reach`."""

    reach: Array  # Z C, (c, J, r, q)
    gram: Array  # G, (c, J, r, r)
    remainder: Array  # see `_remainder`
    power: float

    @cached_property
    def excess(self) -> Array:
        """((I - G)^-power - I) G^-1"""
        return self.power * np.eye(self.gram.shape[-1]) + self.gram @ self.remainder

    @cached_property
    def inflation(self) -> Array:
        """(I - G)^-power"""
        return np.eye(self.gram.shape[-1]) + self.gram @ self.excess


@dataclass(frozen=True)
class Leverage:
    """The information M_i of K units on q orthonormal design columns, in J stretches."""

    whiten: Array  # (J, q, q), to columns that are orthonormal in a stretch, or zero there
    root: Array  # (J, q, q), and back
    information: UnitInformation  # on those columns
    weights: Array | None = None  # (K,), the sampling weights v_i
    others: Array | float = 0.0  # (J, q, q), the variance of any further units' total score

    @classmethod
    def of(cls, information: UnitInformation, total: Array | None = None) -> Leverage:
        """From the units' information, and that of all units (J, q, q) if there are more."""
        total = information.total() if total is None else total
        whiten = orthonormalising(total)
        return cls.of_whitened(information.recoded(whiten), total, whiten)

    @classmethod
    def of_whitened(cls, information: UnitInformation, total: Array, whiten: Array) -> Leverage:
        return cls(whiten, total @ whiten.swapaxes(1, 2), information)

    def of_stretch(self, stretch: int) -> Leverage:
        only = slice(stretch, stretch + 1)
        parts = tuple(Part(part.units, part.roots[:, only]) for part in self.information.parts)
        information = replace(self.information, parts=parts)
        return replace(
            self, whiten=self.whiten[only], root=self.root[only], information=information
        )

    def of_units(self, units: Array) -> Leverage:
        """Of some units, in their order."""
        numbers = np.full(self.information.n_units, -1)
        numbers[units] = np.arange(len(units))
        kept = ((part, numbers[part.units] >= 0) for part in self.information.parts)
        parts = (Part(numbers[part.units[is_kept]], part.roots[is_kept]) for part, is_kept in kept)
        some = replace(self, information=UnitInformation.of_parts(parts, len(units)))
        if self.weights is None:
            return some
        others = self.omega - some.information.total(self.weights[units])
        return replace(some, weights=self.weights[units], others=others)

    def renumbered(self, numbers: Array, n_units: int) -> Leverage:
        """With each unit's new number (K,) among `n_units`, and no sampling weights."""
        return Leverage(self.whiten, self.root, self.information.renumbered(numbers, n_units))

    @cached_property
    def sizes(self) -> Array:
        """(K, J): tr(M_i), the sum of the unit's leverages."""
        return self.information.collect(
            lambda part: np.einsum("cjrq,cjrq->cj", part.roots, part.roots)
        )

    @cached_property
    def rest(self) -> Array:
        """(J, q, q): I - sum_i M_i, the information of all other units."""
        return self.whiten @ self.root - self.information.total()

    @cached_property
    def omega(self) -> Array:
        """(J, q, q): Omega = sum_j v_j M_j, the variance of the total score."""
        return self.information.total(self.weights) + self.others

    def weights_of(self, part: Part) -> Array:
        """(c, 1, 1, 1): v_i."""
        weights = np.ones(len(part.units)) if self.weights is None else self.weights[part.units]
        return weights[:, None, None, None]

    @cached_property
    def adjustments(self) -> dict[Part, Adjustment]:
        """Each part's CR2."""
        return {part: self._adjustment(part) for part in self.information.parts}

    def _adjustment(self, part: Part) -> Adjustment:
        """G = Z C Z', with C = 2 I - Omega / v."""
        if self.weights is None:
            return Adjustment(part.roots, part.gram, _remainder(part.gram, 0.5, WHOLE), 0.5)
        reach = 2 * part.roots - part.times(self.omega) / self.weights_of(part)
        gram = reach @ part.roots.swapaxes(2, 3)
        # A unit that is heavy by its weight keeps as little as (1 - leverage)^2 of its variance.
        return Adjustment(reach, gram, _remainder(gram, 0.5, 1 - (1 - WHOLE) ** 2), 0.5)

    def hat_times(self, values: Array) -> Array:
        """M_i times values (K, J, q, m), or (J, q, m) for all units."""
        return self.information.collect(
            lambda part: part.spread(part.roots @ _of_part(values, part))
        )

    def cr2_excess(self, values: Array) -> Array:
        """(F_i - I) times `values`: what CR2 adds to them."""

        def added(part: Part) -> Array:
            adjustment = self.adjustments[part]
            return part.spread(adjustment.excess @ (adjustment.reach @ _of_part(values, part)))

        return self.information.collect(added)

    def cr2(self, scores: Array) -> Array:
        """(I - M_i C_i)^-1/2 (b_i - M_i sum_j b_j), for scores (K, q, m) on the design columns."""
        return self._corrected(scores, self.adjustments.__getitem__)

    def cr3(self, scores: Array) -> Array:
        """(I - M_i)^-1 (b_i - M_i sum_j b_j), likewise."""

        def adjustment(part: Part) -> Adjustment:
            return Adjustment(part.roots, part.gram, _remainder(part.gram, 1.0, WHOLE), 1.0)

        return self._corrected(scores, adjustment)

    def _corrected(self, scores: Array, adjustment_of: Callable[[Part], Adjustment]) -> Array:
        """b_i + Z_i' (excess Z_i C_i b_i - inflation Z_i sum_j b_j). There must be one stretch."""
        result, total = scores.copy(), (self.whiten @ scores.sum(0))[0]
        for part in self.information.parts:
            adjustment = adjustment_of(part)
            back = part.times(self.root.swapaxes(1, 2))[:, 0].swapaxes(1, 2)
            excess = Part(part.units, adjustment.excess @ adjustment.reach)
            of_unit = excess.times(self.whiten)[:, 0]
            of_total = (adjustment.inflation @ part.roots)[:, 0]
            for rows in runs_of_rows(0, len(part.units), scores[0].size):
                units = as_slice(part.units[rows])
                inner = of_unit[rows] @ scores[units]
                inner -= (of_total[rows].reshape(-1, len(total)) @ total).reshape(inner.shape)
                result[units] += back[rows] @ inner
        return result

    def cr2_shift(self, values: Array) -> Array:
        """The change d in the coefficients with M_i d = (F_i - I) values.

        It is (I / 2 + C Z' E Z) C values, with the E of `_remainder`.
        """

        def change(part: Part) -> Array:
            adjustment, given = self.adjustments[part], values[part.units]
            first = given
            if self.weights is not None:
                first = 2 * given - self.omega @ given / self.weights_of(part)
            reach = adjustment.reach
            return first / 2 + reach.swapaxes(2, 3) @ (adjustment.remainder @ (reach @ given))

        return self.information.collect(change)

    def hat_preimage(self, values: Array) -> Array:
        """The change d in the coefficients with M_i d = values: Z' (Z Z')^-2 Z values."""

        def change(part: Part) -> Array:
            ridge = 1e-10 * self.sizes[part.units, :, None, None] + 1e-100
            inverse = np.linalg.inv(part.gram + ridge * np.eye(part.gram.shape[-1]))
            return part.spread(inverse @ (inverse @ (part.roots @ values[part.units])))

        return self.information.collect(change)

    @cached_property
    def held_alone(self) -> tuple[Array, Array, Array]:
        """D whitened directions (D, q) that rest on one unit, after its number and the stretch."""
        found = []
        for part in self.information.parts:
            is_large = self.sizes[part.units] >= WHOLE
            large = part.roots[is_large]
            values, vectors = np.linalg.eigh(large @ large.swapaxes(1, 2))
            which, place = np.nonzero(values >= WHOLE)
            units, stretches = (indices[which] for indices in np.nonzero(is_large))
            directions = (vectors[which, :, place][:, None] @ large[which])[:, 0]
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            found.append((part.units[units], stretches, directions))
        units, stretches, directions = map(np.concatenate, zip(*found, strict=True))
        return units, stretches, directions

    def on_design(self, stretches: Array, directions: Array) -> Array:
        """Whitened `directions` (D, q) as weights on the design columns."""
        result = np.empty(directions.shape)
        for stretch in np.unique(stretches):
            result[stretches == stretch] = directions[stretches == stretch] @ self.whiten[stretch]
        return result

    def reach_alone(self) -> tuple[Array, Array, Array]:
        """`held_alone`, with the design columns (D, q) that each direction reaches."""
        units, stretches, directions = self.held_alone
        reach, sizes = self.on_design(stretches, directions), np.linalg.norm(self.whiten, axis=1)
        return units, stretches, np.abs(reach) > _NEGLIGIBLE * sizes[stretches]

    def needs_one_unit(self) -> Array:
        """(J, q): whether a design column cannot do without some one unit in a stretch."""
        _, stretches, reach = self.reach_alone()
        found = np.zeros(self.whiten.shape[:2], bool)
        np.logical_or.at(found, stretches, reach)
        return found

    def squares_alone(self) -> Array:
        """(J, q, q): projects whitened columns on what rests on a single unit."""
        _, stretches, directions = self.held_alone
        squares = np.zeros(self.whiten.shape)
        for stretch in np.unique(stretches):
            squares[stretch] = directions[stretches == stretch].T @ directions[stretches == stretch]
        return squares

    def unseen(self) -> Array:
        """(J, q, q): projects curves on what rests on a single unit."""
        return self.whiten.swapaxes(1, 2) @ self.squares_alone() @ self.root.swapaxes(1, 2)

    def one_unit(self) -> Array | None:
        """(2, q, q), in the first stretch: the working variance that rests on a single unit, and
        all of it."""
        if not len(self.held_alone[0]):
            return None
        whiten = self.whiten[0]
        return np.array([whiten.T @ self.squares_alone()[0] @ whiten, whiten.T @ whiten])

    @cached_property
    def column_shares(self) -> Array:
        """(K, J, q): c' M_i c / c' c, for the c that reads each design column's coefficient."""
        known = self.information.collect(lambda part: (part.times(self.whiten) ** 2).sum(2))
        return known / (self.whiten**2).sum(1).clip(min=1e-300)

    def support(self) -> Array:
        """(J, q): the effective number of units behind each design column, 1 / sum_i share_i^2."""
        return 1 / (self.column_shares**2).sum(0).clip(min=1e-300)


def rests_on_one_unit(one_unit: Array | None, weights: Covariates) -> Array:
    """(m,): whether most of each combination's variance is in the first of `Leverage.one_unit`."""
    if one_unit is None:
        return np.zeros(len(weights.scalars), bool)
    rows = np.nan_to_num(weights.scalars)
    for column, values in weights.varying.items():
        rows[:, column] = np.nan_to_num(values).mean(1)
    alone, whole = ((rows @ one_unit) * rows).sum(2)
    return alone > whole / 2


def _of_part(values: Array, part: Part) -> Array:
    return values if values.ndim == 3 else values[part.units]
