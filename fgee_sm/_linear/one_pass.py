"""The one pass: all that a linear model will ask of its complete clusters.

The sums are taken about a pilot fit, so that a large mean costs no precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array
from .._correlation.one_parameter import AR1, Exchangeable
from .._correlation.working import Correlation
from .._execution.blocks import Curves
from .._execution.passes import Passes, Sums, add_up
from .cluster_rows import SUMMED, Chain, Rows, joined


@dataclass(frozen=True)
class Stored:
    rows: list[Rows]
    directions: Array | None  # (L, K), orthonormal, of the coordinates; None for the grid itself
    pilot: Array  # (q, L)
    squares: Array  # (N,), zero for a cluster with gaps
    moments: list[Array]  # for each direction of the correlation
    largest: float  # absolute residual
    weight: float  # of all curves

    def coordinates(self, curves: Array) -> Array:
        """(..., K) from (..., L)."""
        return curves if self.directions is None else curves @ self.directions

    def on_grid(self, coordinates: Array) -> Array:
        return coordinates if self.directions is None else coordinates @ self.directions.T


def needed_directions(expansion: Expansion, correlation: Correlation) -> Array | None:
    """(L, K): they span the bases, the largest first, what the correlation along the grid makes of
    them, and the finer bases that check them. None if that is much of the grid."""
    along, n_points = correlation.directions[1], expansion.n_points
    groups = sorted(expansion.groups, key=lambda group: -group.matrix.shape[1])
    if 4 * groups[0].matrix.shape[1] > n_points:
        return None
    bases = np.hstack([group.matrix for group in groups])
    finer = [group.functions.refined() for group in groups]
    parts = [bases, *(own.evaluate(expansion.axes) for own in finer if own is not None)]
    if correlation.is_independent_along:
        pass
    elif len(correlation.directions) > 2 or along.places is not None:
        return None
    elif type(along.factor) is Exchangeable:
        parts.append(np.ones((n_points, 1)))
    elif type(along.factor) is AR1:
        padded = np.pad(bases, ((1, 1), (0, 0)))
        parts += [padded[2:] + padded[:-2], np.eye(n_points, 1), np.eye(n_points, 1)[::-1]]
    else:
        return None
    functions = np.hstack(parts)
    return np.linalg.qr(functions)[0] if 2 * functions.shape[1] < n_points else None


def kind_of(correlation: Correlation, curves: Curves, size: int) -> type[Rows]:
    kind, q = SUMMED[type(correlation.directions[0].factor)], curves.covariates.scalars.shape[1]
    is_even = curves.places is None or kind is not Chain
    return kind if is_even and size > kind.height(size, q) else Rows


def store(
    passes: Passes, correlation: Correlation, pilot: Array, directions: Array | None, labels: Array
) -> Stored:
    sums = passes.run(_stored_sums, correlation, pilot, directions, labels)
    squares = np.zeros(len(labels))
    for clusters, own in sums["squares"]:
        squares[clusters] = own
    moments = [sums[index] for index in range(len(correlation.directions))]
    return Stored(
        joined(sums["rows"]),
        directions,
        pilot,
        squares,
        moments,
        max(sums["largest"]),
        sums["weight"],
    )


def _stored_sums(
    block: Curves, correlation: Correlation, pilot: Array, directions: Array | None, labels: Array
) -> Sums:
    parts = []
    for batch in replace(block, complete=True).batches(labels):
        c, m, n_points = batch.outcome.shape
        x, residuals = batch.covariates.scalars, batch.covariates.predictor(pilot)
        np.subtract(batch.outcome, residuals, out=residuals)
        if batch.weights is not None:
            x = x * np.sqrt(batch.weights)
            residuals *= np.sqrt(batch.weights)
        kind = kind_of(correlation, block, m)
        places = batch.places if kind is Rows else None
        z = kind.summed(x, residuals)
        if directions is not None:
            z = (z.reshape(-1, n_points) @ directions).reshape(c, z.shape[1], -1)
        flat = residuals.reshape(c, 1, -1)
        sums: Sums = {
            "rows": [kind(batch.clusters, np.full(c, m), places, kind.summed(x, x), z)],
            "squares": [(batch.clusters, (flat @ flat.swapaxes(1, 2)).ravel())],
            "weight": c * m if batch.weights is None else batch.weights.sum(),
            "largest": [max(residuals.max(), -residuals.min())],
        }
        parts.append(sums | dict(enumerate(correlation.moments(residuals, None, batch.places))))
    return add_up(parts)
