"""The one pass: all that a linear model will ask of its complete clusters.

The sums are taken about a pilot fit, so that a large mean costs no precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.pieces import Pieces
from ..correlation.one_parameter import AR1, Exchangeable
from ..correlation.working import Correlation
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up, gathered
from .cluster_rows import SUMMED, Chain, Rows, joined

_WIDTHS_A_PIECE = 5  # more pieces make the products cheaper, but repeat directions at each cut
_MANY_CURVES = 2000  # then no whole curve is likely to pass for an outlier, and its size will do


def orthonormal_directions(functions: Array) -> Pieces:
    """They span the `functions` (L, k). Each lives on one piece of the grid, as splines allow."""
    n_points, width = len(functions), np.count_nonzero(functions, axis=1).max()
    count = max(1, functions.shape[1] // (_WIDTHS_A_PIECE * width))
    pieces, size = [], 0
    for first, last in pairwise(np.unique(np.linspace(0, n_points, count + 1).astype(int))):
        piece = functions[first:last]
        piece = piece[:, piece.any(0)]
        vectors, values, _ = np.linalg.svd(piece / np.linalg.norm(piece, axis=0), False)
        vectors = np.ascontiguousarray(vectors[:, values > 1e-11])
        pieces.append((slice(first, last), slice(size, size + vectors.shape[1]), vectors))
        size += vectors.shape[1]
    return Pieces(tuple(pieces), n_points)


def needed_directions(expansion: Expansion, correlation: Correlation) -> Pieces | None:
    """They span the bases, what the correlation along the grid makes of them, and the finer bases
    that check them. None if that is much of the grid."""
    along, n_points = correlation.directions[1], expansion.n_points
    bases = np.hstack([group.matrix for group in expansion.groups])
    if 4 * bases.shape[1] > n_points:
        return None
    finer = [group.functions.refined() for group in expansion.groups]
    parts = [bases, *(basis.evaluate(expansion.axes) for basis in finer if basis is not None)]
    if not correlation.is_independent_along:
        if len(correlation.directions) > 2 or along.places is not None:
            return None
        if type(along.factor) is Exchangeable:
            parts.append(np.ones((n_points, 1)))
        elif type(along.factor) is AR1:
            padded, first = np.pad(bases, ((1, 1), (0, 0))), np.eye(n_points, 1)
            parts += [padded[2:] + padded[:-2], first, first[::-1]]
        else:
            return None
    found = orthonormal_directions(np.hstack(parts))
    return found if 2 * found.size < n_points else None


@dataclass(frozen=True)
class Plan:
    correlation: Correlation
    pilot: Array  # (q, L)
    directions: Pieces | None  # of the coordinates; None for the grid itself
    labels: Array  # (N,), which skip the clusters with gaps

    def coordinates(self, curves: Array) -> Array:
        """(..., K) from (..., L)."""
        return curves if self.directions is None else self.directions.coordinates(curves)

    def on_grid(self, coordinates: Array) -> Array:
        return coordinates if self.directions is None else self.directions.on_grid(coordinates)


@dataclass(frozen=True)
class Stored:
    plan: Plan
    rows: list[Rows]
    squares: Array  # (N,), zero for a cluster with gaps
    moments: list[Array]  # for each direction of the correlation
    largest: float  # no residual is larger
    weight: float  # of all curves


def kind_of(correlation: Correlation, curves: Curves, size: int) -> type[Rows]:
    kind, q = SUMMED[type(correlation.directions[0].factor)], curves.covariates.scalars.shape[1]
    is_even = curves.places is None or kind is not Chain
    return kind if is_even and size > kind.height(size, q) else Rows


def store(passes: Passes, plan: Plan) -> Stored:
    sums = passes.run(_stored_sums, plan, len(passes.curves.rows) > _MANY_CURVES)
    moments = [sums[index] for index in range(len(plan.correlation.directions))]
    squares = gathered(sums["squares"], passes.curves)
    return Stored(
        plan, joined(sums["rows"]), squares, moments, max(sums["largest"]), sums["weight"]
    )


def _stored_sums(block: Curves, plan: Plan, are_many: bool) -> Sums:
    def sums(batch: Batch) -> Sums:
        c, m, _ = batch.outcome.shape
        x, residuals = batch.covariates.scalars, batch.covariates.predictor(plan.pilot)
        np.subtract(batch.outcome, residuals, out=residuals)
        if batch.weights is not None:
            x = x * np.sqrt(batch.weights)
            residuals *= np.sqrt(batch.weights)
        kind = kind_of(plan.correlation, block, m)
        places, z = batch.places if kind is Rows else None, kind.summed(x, residuals)
        squares = np.einsum("cml,cml->cm", residuals, residuals)
        largest = np.sqrt(squares.max()) if are_many else max(residuals.max(), -residuals.min())
        rows = kind(batch.clusters, np.full(c, m), places, kind.summed(x, x), plan.coordinates(z))
        return {
            "rows": [rows],
            "squares": [(batch.clusters, squares.sum(1))],
            "weight": c * m if batch.weights is None else batch.weights.sum(),
            "largest": [largest],
            **dict(enumerate(plan.correlation.moments(residuals, None, batch.places))),
        }

    return add_up(map(sums, replace(block, complete=True).batches(plan.labels)))
