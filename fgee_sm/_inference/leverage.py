"""Undoes the fit's pull on each unit's score, and counts the degrees of freedom that are left.

This is Bell and McCaffrey's correction on the q design columns, applied alike all along the grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array
from .._covariance.series import ratio

_SLIGHT = 0.02  # a leverage for which the first order will do
_WHOLE = 0.999  # and one that leaves no residual
_KEPT_UNITS = 64  # the most influential, whose own leverage the degrees of freedom use
_VALUES_AT_ONCE = 2_000_000


def _inflation(shares: Array, power: float) -> Array:
    """(I - share)^-power for each of the shares (U, q, q), and zero where no residual is left."""
    values, vectors = np.linalg.eigh(shares)
    factors = np.where(values < _WHOLE, (1 - values.clip(max=_WHOLE)) ** -power, 0)
    return (vectors * factors[:, None]) @ vectors.transpose(0, 2, 1)


@dataclass(frozen=True)
class Leverage:
    root: Array  # (q, q), lower triangular, of the whole information on the design columns
    shares: Array  # (U, q, q), each unit's share of it, which add up to the identity

    @classmethod
    def of(cls, information: Array) -> Leverage:
        """From each unit's information (U, q, q)."""
        root = np.linalg.cholesky(information.sum(0))
        whiten = np.linalg.inv(root)
        return cls(root, whiten @ information @ whiten.T)

    @cached_property
    def sizes(self) -> Array:
        return np.trace(self.shares, axis1=1, axis2=2)

    def unpenalised(self, scores: Array, expansion: Expansion) -> Array:
        """The scores (U, p) as a fit without a penalty would leave them."""
        if len(expansion.groups) > 1:
            return scores - np.outer(self.sizes / len(self.root), scores.sum(0))
        total = np.linalg.solve(self.root, scores.sum(0).reshape(len(self.root), -1))
        return scores - (self.root @ self.shares @ total).reshape(scores.shape)

    def inflated(self, scores: Array, expansion: Expansion, power: float) -> Array:
        """Each unit's score (U, p) times (I - share)^-power."""
        strong = self.sizes > (_SLIGHT if expansion.n_points > 1 else 0)
        inflation = np.eye(len(self.root)) + power * self.shares
        inflation[strong] = _inflation(self.shares[strong], power)
        if len(expansion.groups) > 1:  # their scores cannot be mixed: one factor for each unit
            factors = ratio((inflation * self.shares).sum((1, 2)), self.sizes, 1.0)
            return scores * factors.clip(min=1)[:, None]
        return expansion.recode(self.root @ inflation @ np.linalg.inv(self.root), scores)

    def unseen(self) -> Array | None:
        """(q, q): projects curves on what rests on a single unit, if anything does."""
        values, vectors = np.linalg.eigh(self.shares[self.sizes >= _WHOLE])
        directions = vectors.transpose(0, 2, 1)[values >= _WHOLE]
        if not len(directions):
            return None
        return np.linalg.solve(self.root.T, directions.T @ directions @ self.root.T)

    def support(self) -> Array:
        """(q,): the effective number of units behind each design column."""
        contrasts = np.linalg.inv(self.root)
        parts = ((self.shares @ contrasts) * contrasts).sum(1)
        return parts.sum(0) ** 2 / (parts**2).sum(0)

    def degrees_of_freedom(self, most: int) -> DegreesOfFreedom:
        q = len(self.root)
        kept = np.argsort(-self.sizes)[: max(_KEPT_UNITS, 4 * q)]
        n_others = int(np.count_nonzero(self.sizes)) - int(np.count_nonzero(self.sizes[kept]))
        whiten = np.linalg.inv(self.root)
        return DegreesOfFreedom(whiten, self.shares[kept], n_others, most, np.ones(q), np.ones(q))


@dataclass(frozen=True)
class DegreesOfFreedom:
    """Of the variance of any combination of the curves, so that no coding of the design matters."""

    whiten: Array  # (q, q), from a combination's weights to those on orthonormal columns
    shares: Array  # (K, q, q), of the most influential units
    n_others: int  # taken as equal
    most: int  # the units less the strata
    variances: Array  # (q,), of the orthonormal columns' curves, up to a factor
    noise: Array  # (q,), the share of the noise in those that is left after borrowing

    @cached_property
    def _inflation(self) -> Array:
        return _inflation(self.shares, 0.5)

    def of(self, weights: Array) -> Array:
        """(m,), for combinations (m, q)."""
        contrasts = weights @ self.whiten.T
        parts = contrasts**2 * self.variances
        return self.own(contrasts) / ratio(parts @ self.noise, parts.sum(1), 1.0)

    def own(self, contrasts: Array) -> Array:
        """Those of the units' own variance, for combinations (m, q) of the orthonormal columns."""
        n_parts = 1 + len(contrasts) * self.shares.size // _VALUES_AT_ONCE
        parts = np.array_split(contrasts, min(n_parts, len(contrasts)))
        return np.concatenate([self._satterthwaite(part) for part in parts]).clip(1, self.most)

    def _satterthwaite(self, contrasts: Array) -> Array:
        # The units' moves have the covariance diag(own) - pulls pulls'.
        inflated = self._inflation @ contrasts.T
        pulls = self.shares @ inflated
        own, lost = (inflated * pulls).sum(1), (pulls**2).sum(1)
        gram = pulls.transpose(2, 1, 0) @ pulls.transpose(2, 0, 1)
        rest = np.eye(len(self.whiten)) - self.shares.sum(0)
        others = ((contrasts @ rest) * contrasts).sum(1) * (self.n_others > 0)
        squares = (own * (own - 2 * lost)).sum(0) + (gram**2).sum((1, 2))
        squares += others**2 / max(self.n_others, 1)
        df = ratio(((own - lost).sum(0) + others) ** 2, squares, 1.0)
        return np.where(contrasts.any(1), df, self.most)
