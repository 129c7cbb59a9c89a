"""Each cluster's design and residuals, in as few rows as its correlation between curves needs.

For an inverse correlation Q, X' Q X and X' Q Z are `left`' x and `left`' z. A large cluster's rows
are sums over its curves; a small one's are the curves themselves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._common import Array
from ..correlation.between import Between, chain_inverse, chain_links
from ..correlation.factor import Factor
from ..correlation.one_parameter import AR1, Exchangeable, Independence, unit_step_totals
from ..correlation.series import Series
from ..correlation.working import Direction
from ..execution.blocks import BATCH_VALUES


@dataclass(frozen=True)
class Rows:
    """Of c clusters of one size: a row for each curve."""

    clusters: Array  # (c,)
    sizes: Array  # (c,)
    places: Array | None  # (c, m)
    x: Array  # (c, r, q), weighted
    z: Array  # (c, r, K), the weighted residuals' coordinates along the grid

    @staticmethod
    def height(size: int, n_columns: int) -> int:
        return size

    @staticmethod
    def summed(x: Array, values: Array) -> Array:
        """(c, r, ...) from values (c, m, ...)."""
        return values

    def take(self, chosen: Array) -> Rows:
        return replace(self, **{k: v[chosen] for k, v in vars(self).items() if v is not None})

    def left(self, between: Between) -> Array:
        """(c or 1, r, q)"""
        stencil = between.stencil(self.places, self.x.shape[1], None)
        assert stencil is not None
        return self.x if between.is_identity else stencil.solve(self.x)

    def residuals(self, change: Array) -> Array:
        """Once the curves have moved by `change` (q, K)."""
        fitted = (self.x.reshape(-1, len(change)) @ change).reshape(self.z.shape)
        return np.subtract(self.z, fitted, out=fitted)

    def increments(self, change: Array, between: Direction) -> tuple[Array, Any]:
        """What that adds to each cluster's sum of squares (c,), and to the moments `between`."""
        after, before = (
            (
                _squares(values),
                between.factor._moments(Series(values, None, self.places), between.axis),
            )
            for values in (self.residuals(change), self.z)
        )
        return after[0] - before[0], after[1] - before[1]


class Summed(Rows):
    """Under independence: X' X and X' Z. The clusters may be of any size."""

    @staticmethod
    def height(size: int, n_columns: int) -> int:
        return n_columns

    @staticmethod
    def summed(x: Array, values: Array) -> Array:
        return x.swapaxes(1, 2) @ values

    def left(self, between: Between) -> Array:
        return np.eye(*self.x.shape[1:])[None]

    def increments(self, change: Array, between: Direction) -> tuple[Array, Any]:
        q = len(change)
        both = self.z + self.residuals(change)
        squares = -np.einsum("cqk,qk->c", both[:, :q], change)
        return squares, self._moments(both[:, q:], change, squares.sum())

    def _moments(self, both: Array, change: Array, squares: float) -> Array:
        """From the further rows of the residuals before the change plus those after it."""
        return np.zeros(0)

    def _squares_of_last(self, both: Array, change: Array) -> float:
        return -float(np.vdot(self.x[:, -1] @ change, both[:, -1]))


class Uniform(Summed):
    """Those, and the sum of the curves."""

    @staticmethod
    def height(size: int, n_columns: int) -> int:
        return n_columns + 1

    @staticmethod
    def summed(x: Array, values: Array) -> Array:
        return np.dstack([x, np.ones(x.shape[:2])]).swapaxes(1, 2) @ values

    def left(self, between: Between) -> Array:
        rho, left = getattr(between, "rho", 0.0), np.repeat(super().left(between), len(self.x), 0)
        left[:, -1] = -(rho / (1 + (self.sizes - 1) * rho))[:, None] * self.x[:, -1]
        return left / (1 - rho)

    def _moments(self, both: Array, change: Array, squares: float) -> Array:
        return np.array([[self._squares_of_last(both, change) - squares], [0], [squares], [0]])


class Chain(Summed):
    """Those, the same with each curve's neighbours, and the first and the last curve."""

    @staticmethod
    def height(size: int, n_columns: int) -> int:
        return 2 * n_columns + 2

    @staticmethod
    def summed(x: Array, values: Array) -> Array:
        neighbours = np.zeros(x.shape)
        neighbours[:, 1:] = x[:, :-1]
        neighbours[:, :-1] += x[:, 1:]
        return np.hstack([np.dstack([x, neighbours]).swapaxes(1, 2) @ values, values[:, [0, -1]]])

    def left(self, between: Between) -> Array:
        (end, inner, _), (link, _, _) = chain_inverse(
            chain_links(getattr(between, "rho", 0.0), np.ones(2))
        )
        c, _, q = self.x.shape
        alike = np.broadcast_to(np.vstack([inner * np.eye(q), link * np.eye(q)]), (c, 2 * q, q))
        return np.hstack([alike, (end - inner) * self.x[:, -2:]])

    def _moments(self, both: Array, change: Array, squares: float) -> Array:
        cross = -np.vdot(both[:, : len(change)].sum(0), change) / 2
        return unit_step_totals(cross, squares - self._squares_of_last(both, change))


SUMMED: dict[type[Factor], type[Rows]] = {Independence: Summed, Exchangeable: Uniform, AR1: Chain}
"""The factors between curves that can be fitted from one pass."""


def joined(parts: list[Rows]) -> list[Rows]:
    """The same clusters, in objects of about a batch's size."""
    runs: dict[tuple[type, int], list[list[Rows]]] = {}
    for part in parts:
        of_kind = runs.setdefault((type(part), part.x.shape[1]), [[]])
        if sum(other.z.size for other in of_kind[-1]) > BATCH_VALUES / 2:
            of_kind.append([])
        of_kind[-1].append(part)
    return [
        kind(*(None if pieces[0] is None else np.concatenate(pieces) for pieces in _by_field(run)))
        for (kind, _), alike in runs.items()
        for run in alike
    ]


def _by_field(parts: list[Rows]) -> Any:
    return zip(*(vars(part).values() for part in parts), strict=True)


def _squares(values: Array) -> Array:
    flat = values.reshape(len(values), 1, -1)
    return (flat @ flat.swapaxes(1, 2)).ravel()
