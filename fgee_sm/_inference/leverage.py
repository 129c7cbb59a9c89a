"""How hard each unit pulls the fit towards itself, as Bell and McCaffrey (2002) measure it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common import Array
from .._equations.shares import Part, Shares
from .._execution.blocks import Covariates, as_slice, runs_of_rows

WHOLE = 0.999
"""A leverage that leaves no residual."""

_UNSEEN = 1e-9  # an eigenvalue of a stretch's information, against its largest
_NEGLIGIBLE = 1e-3  # of a column's standard error
_SERIES_BELOW, _SERIES_TERMS = 0.01, 4  # a power series is then exact to 1e-10, and much faster


def _excess(gram: Array, power: float) -> Array:
    """F with I + G F = (I - G)^-power for a part's `gram`, but zero where no residual is left."""
    is_strong = np.trace(gram, axis1=2, axis2=3) > _SERIES_BELOW
    identity = np.eye(gram.shape[-1])
    excess = np.broadcast_to(identity, gram.shape)
    if not is_strong.all():
        for order in range(_SERIES_TERMS - 1, 0, -1):
            excess = identity + (power + order) / (order + 1) * gram @ excess
    excess = power * excess
    values, vectors = np.linalg.eigh(gram[is_strong])
    bounded = values.clip(1e-12, WHOLE)
    factors = np.where(values < WHOLE, np.expm1(-power * np.log1p(-bounded)), -1) / bounded
    excess[is_strong] = (vectors * factors[:, None]) @ vectors.swapaxes(1, 2)
    return excess


@dataclass(frozen=True)
class Leverage:
    """The shares S of K units in the information on the q design columns, in J stretches."""

    whiten: Array  # (J, q, q), to columns that are orthonormal in a stretch, or zero there
    root: Array  # (J, q, q), and back
    shares: Shares  # on those columns

    @classmethod
    def of(cls, information: Shares, total: Array | None = None) -> Leverage:
        """From the units' information, and that of all units (J, q, q) if there are more."""
        total = information.total() if total is None else total
        overall = np.linalg.inv(np.linalg.cholesky(total.sum(0)))
        values, vectors = np.linalg.eigh(overall @ total @ overall.T)
        is_seen = values > _UNSEEN * values[:, -1:]
        scales = is_seen / np.sqrt(np.where(is_seen, values, 1))
        whiten = (vectors * scales[:, None]).swapaxes(1, 2) @ overall
        return cls(whiten, total @ whiten.swapaxes(1, 2), information.recoded(whiten))

    def of_stretch(self, stretch: int) -> Leverage:
        own = slice(stretch, stretch + 1)
        parts = tuple(Part(part.units, part.values[:, own]) for part in self.shares.parts)
        return Leverage(self.whiten[own], self.root[own], replace(self.shares, parts=parts))

    def in_order(self, order: Array) -> Leverage:
        return replace(self, shares=self.shares.in_order(order))

    @cached_property
    def sizes(self) -> Array:
        """(K, J)"""
        return self.shares.collect(lambda part: np.trace(part.gram, axis1=2, axis2=3))

    def pull(self, values: Array) -> Array:
        """S times values (K, J, q, m), or (J, q, m) for all units."""
        return self.shares.collect(lambda part: part.spread(part.values @ _own(values, part)))

    @cached_property
    def _half_excess(self) -> dict[Part, Array]:
        return {part: _excess(part.gram, 0.5) for part in self.shares.parts}

    def inflation(self, part: Part) -> Array:
        """(I - G)^-1/2 for its `gram`."""
        return np.eye(part.gram.shape[-1]) + part.gram @ self._half_excess[part]

    def gain(self, values: Array) -> Array:
        """What (I - S)^-1/2 adds to `values`."""
        return self.shares.collect(
            lambda part: part.spread(self._half_excess[part] @ (part.values @ _own(values, part)))
        )

    def corrected(self, scores: Array, in_full: bool) -> Array:
        """Scores (K, q, m) on the design columns, less each unit's share of their sum, times
        (I - S)^-1/2 or `in_full` (I - S)^-1. There must be one stretch."""
        result, total = scores.copy(), self.whiten @ scores.sum(0)
        for part in self.shares.parts:
            excess = _excess(part.gram, 1.0) if in_full else self._half_excess[part]
            back = self.root @ part.left.swapaxes(2, 3)
            of_own = excess @ part.times(self.whiten)
            of_total = part.values + excess @ part.gram @ part.values
            for own in runs_of_rows(0, len(part.units), scores[0].size):
                units = as_slice(part.units[own])
                inner = of_own[own, 0] @ scores[units]
                inner -= (of_total[own].reshape(-1, len(self.root[0])) @ total[0]).reshape(
                    inner.shape
                )
                result[units] += back[own, 0] @ inner
        return result

    def shift(self, values: Array) -> Array:
        """The change in the coefficients whose `pull` is `gain`. No part may be thin."""
        return self.shares.collect(lambda part: self._half_excess[part] @ values[part.units])

    @cached_property
    def held_alone(self) -> tuple[Array, Array, Array]:
        """D whitened directions (D, q) that rest on one unit, after its number and the stretch."""
        found = []
        for part in self.shares.parts:
            is_large = self.sizes[part.units] >= WHOLE
            values, vectors = np.linalg.eigh(part.gram[is_large])
            which, place = np.nonzero(values >= WHOLE)
            units, stretches = (own[which] for own in np.nonzero(is_large))
            directions = (vectors[which, :, place][:, None] @ part.left[units, stretches])[:, 0]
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

    def unseen(self) -> Array | None:
        """(J, q, q): projects curves on what rests on a single unit, if anything does."""
        if not len(self.held_alone[0]):
            return None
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
        """(K, q): each unit's share in what is known of each design column."""

        def diagonal(part: Part) -> Array:
            right = part.times(self.whiten)
            return (right * (right if part.is_thin else self.whiten)).sum((1, 2))

        parts = self.shares.collect(diagonal).clip(min=0)
        return parts / parts.sum(0)

    def support(self) -> Array:
        """(q,): the effective number of units behind each design column."""
        return 1 / (self.column_shares**2).sum(0)


def stretches_of(starts: Array, places: Array) -> Array:
    """The stretch of each grid point in `places`, given the first point of each."""
    return np.searchsorted(starts, places, "right") - 1


def rests_on_one_unit(one_unit: Array | None, weights: Covariates) -> Array:
    """(m,): whether most of each combination's variance is in the first of `Leverage.one_unit`."""
    if one_unit is None:
        return np.zeros(len(weights.scalars), bool)
    rows = np.nan_to_num(weights.scalars)
    for column, values in weights.varying.items():
        rows[:, column] = np.nan_to_num(values).mean(1)
    alone, whole = ((rows @ one_unit) * rows).sum(2)
    return alone > whole / 2


def _own(values: Array, part: Part) -> Array:
    return values if values.ndim == 3 else values[part.units]
