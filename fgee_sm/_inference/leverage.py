"""How hard each unit pulls the fit towards itself, as Bell and McCaffrey (2002) measure it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array

WHOLE = 0.999
"""A leverage that leaves no residual."""

_UNSEEN = 1e-9  # an eigenvalue of a stretch's information, against its largest
_NEGLIGIBLE = 1e-3  # of a column's standard error
_SERIES_BELOW, _SERIES_TERMS = 0.01, 4  # a power series is then exact to 1e-10, and much faster


@dataclass(frozen=True)
class Leverage:
    """The shares of K units in the information on the q design columns, in J stretches."""

    whiten: Array  # (J, q, q), to columns that are orthonormal in a stretch, or zero there
    root: Array  # (J, q, q), and back
    shares: Array  # (K, J, q, q), on those columns

    @classmethod
    def of(cls, information: Array, total: Array | None = None) -> Leverage:
        """From the units' information (K, J, q, q), and that of all units if there are more."""
        total = information.sum(0) if total is None else total
        overall = np.linalg.inv(np.linalg.cholesky(total.sum(0)))
        values, vectors = np.linalg.eigh(overall @ total @ overall.T)
        is_seen = values > _UNSEEN * values[:, -1:]
        scales = is_seen / np.sqrt(np.where(is_seen, values, 1))
        whiten = (vectors * scales[:, None]).swapaxes(1, 2) @ overall
        back = whiten.swapaxes(1, 2)
        return cls(whiten, total @ back, whiten @ information @ back)

    @cached_property
    def sizes(self) -> Array:
        """(K, J)"""
        return np.trace(self.shares, axis1=2, axis2=3)

    @cached_property
    def _strong(self) -> tuple[Array, Array, Array]:
        is_strong = self.sizes > _SERIES_BELOW
        return is_strong, *np.linalg.eigh(self.shares[is_strong])

    def excess(self, power: float) -> Array:
        """F (K, J, q, q) with I + S F = (I - S)^-power, but zero where no residual is left."""
        is_strong, values, vectors = self._strong
        light, identity = self.shares[~is_strong], np.eye(self.shares.shape[-1])
        series = np.broadcast_to(identity, light.shape)
        for order in range(_SERIES_TERMS - 1, 0, -1):
            series = identity + (power + order) / (order + 1) * light @ series
        bounded = values.clip(1e-12, WHOLE)
        factors = np.where(values < WHOLE, np.expm1(-power * np.log1p(-bounded)), -1) / bounded
        excess = np.empty(self.shares.shape)
        excess[~is_strong] = power * series
        excess[is_strong] = (vectors * factors[:, None]) @ vectors.swapaxes(1, 2)
        return excess

    @cached_property
    def half_excess(self) -> Array:
        return self.excess(0.5)

    def held_alone(self) -> tuple[Array, Array, Array]:
        """D whitened directions (D, q) that rest on one unit, after its number and the stretch."""
        is_strong, values, vectors = self._strong
        which, place = np.nonzero(values >= WHOLE)
        units, stretches = np.nonzero(is_strong)
        return units[which], stretches[which], vectors[which, :, place]

    def reach_alone(self) -> tuple[Array, Array, Array]:
        """`held_alone`, with the design columns (D, q) that each direction reaches."""
        units, stretches, directions = self.held_alone()
        whiten = self.whiten[stretches]
        reach = np.abs(directions[:, None] @ whiten)[:, 0]
        return units, stretches, reach > _NEGLIGIBLE * np.linalg.norm(whiten, axis=1)

    def needs_one_unit(self) -> Array:
        """(J, q): whether a design column cannot do without some one unit in a stretch."""
        _, stretches, reach = self.reach_alone()
        found = np.zeros(self.whiten.shape[:2], bool)
        np.logical_or.at(found, stretches, reach)
        return found

    def unseen(self) -> Array | None:
        """(J, q, q): projects curves on what rests on a single unit, if anything does."""
        _, stretches, directions = self.held_alone()
        if not len(directions):
            return None
        squares = np.zeros(self.whiten.shape)
        np.add.at(squares, stretches, directions[:, :, None] * directions[:, None])
        return self.whiten.swapaxes(1, 2) @ squares @ self.root.swapaxes(1, 2)

    @cached_property
    def column_shares(self) -> Array:
        """(K, q): each unit's share in what is known of each design column."""
        parts = ((self.shares @ self.whiten) * self.whiten).sum((1, 2)).clip(min=0)
        return parts / parts.sum(0)

    def support(self) -> Array:
        """(q,): the effective number of units behind each design column."""
        return 1 / (self.column_shares**2).sum(0)
