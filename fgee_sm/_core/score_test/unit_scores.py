"""Each unit's score for a term, and the dependence that fitting the other terms leaves in them.

At a point, let X be the term's columns and Z the others, each times w, and let r be the residuals
without the term. With X~ = X - Z (Z' R^-1 Z)^-1 Z' R^-1 X, unit i has the scores

    u_i = X~_i' R^-1 r_i,   c_i = Z_i' R^-1 r_i.

Had the units' residuals the signs t_i, fitting Z anew would leave the scores

    t_i u_i - B_i sum_j t_j c_j,   B_i = X~_i' R^-1 Z_i (Z' R^-1 Z)^-1.

B_i is taken from the sums over a stretch of points. It is zero for a term that is balanced inside
each unit. Over random t, those scores have the mean products

    K0_ij = [i = j] |u_i|^2 + tr(B_i G_j') + tr(G_i B_j'),
    G_i = B_i sum_j c_j c_j' / 2 - u_i c_i'.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._common import Array
from ..equations.batch_products import products_by_point
from ..equations.sampling_units import SamplingUnits
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up, gathered
from ..reductions import totals_by
from ..semidefinite import ROUNDING
from .null_fit import Columns, NullFit

_STRETCHES = 16


@dataclass(frozen=True)
class UnitScores:
    """Of U units, scaled so that the squares of the `scores` sum to 1."""

    scores: Array  # (U, n), the u_i at all points, side by side
    loadings: Array  # (U, r), the B_i in all stretches
    offsets: Array  # (U, r), the G_i
    shares: Array  # (U,), of the information on the term

    def take(self, units: Array) -> UnitScores:
        return UnitScores(*(values[units] for values in vars(self).values()))

    @classmethod
    def side_by_side(
        cls, parts: Sequence[UnitScores], numbers: Sequence[Array], n_units: int
    ) -> UnitScores:
        """Of several outcomes, whose units have these `numbers` among all."""

        def stacked(name: str) -> Array:
            pairs = zip(numbers, parts, strict=True)
            return np.column_stack(
                [totals_by(n, getattr(part, name), n_units) for n, part in pairs]
            )

        shares = stacked("shares").sum(1)
        return cls(stacked("scores"), stacked("loadings"), stacked("offsets"), shares)


@dataclass(frozen=True)
class _Readings:
    """What makes a cluster's products X' R^-1 [r, X] at P points into its u, c, B and share."""

    points: Array  # (P,)
    edges: list[int]  # (J + 1,), of the stretches among them
    columns: Array  # (P, q, d + q0), which give X~ and then Z
    effective: Array  # (J, q, d), which give X~ in each stretch
    inverse: Array  # (J, q, q0), which give Z (Z' R^-1 Z)^-1 there


def unit_scores(
    passes: Passes,
    null: NullFit,
    columns: Columns,
    units: SamplingUnits,
    points: Array,
    is_flat: bool,
) -> UnitScores | None:
    """At some `points`, over which they are summed if the term `is_flat` along the grid.

    None if the other terms leave nothing of the term there.
    """
    points = points[null.information[points].any((1, 2))]
    readings = _readings(null.information[points], columns, points) if len(points) else None
    if readings is None:
        return None
    sums, d = passes.run(_score_sums, null, readings), readings.effective.shape[2]
    scores, loadings, shares = (
        units.totals(gathered(sums[key], passes.curves)) for key in ("scores", "loadings", "shares")
    )
    u, c = scores[..., :d], scores[..., d:]
    if is_flat:  # one score, which the fit in each stretch has moved
        u = u.sum(1, keepdims=True)
        c = np.add.reduceat(c, readings.edges[:-1], axis=1).reshape(len(c), 1, -1)
        loadings = loadings.swapaxes(1, 2).reshape(len(c), 1, d, -1)
    offsets: Array = np.empty(loadings.shape)
    for stretch, ends in enumerate(pairwise([0, 1] if is_flat else readings.edges)):
        here = slice(*ends)
        squares = np.tensordot(c[:, here], c[:, here], ((0, 1), (0, 1)))
        crossed = u[:, here].swapaxes(1, 2) @ c[:, here]
        offsets[:, stretch] = loadings[:, stretch] @ squares / 2 - crossed
    size = np.linalg.norm(u) or 1.0
    u, loadings, offsets = (part.reshape(len(u), -1) for part in (u, loadings, offsets))
    return UnitScores(u / size, loadings, offsets / size**2, shares / shares.sum())


def _readings(information: Array, columns: Columns, points: Array) -> _Readings | None:
    """X~ is made orthonormal over all the points, so that the term's coding cancels."""
    term, others = columns.term, columns.others

    def effective(sums: Array) -> Array:
        return term - columns.inverse(sums) @ (others.T @ sums @ term)

    by_point = effective(information)
    values, vectors = np.linalg.eigh((by_point.swapaxes(1, 2) @ information @ by_point).sum(0))
    is_left = values > ROUNDING * np.trace(term.T @ information.sum(0) @ term)
    if not is_left.any():
        return None
    whiten = vectors[:, is_left] / np.sqrt(values[is_left])
    edges = np.linspace(0, len(points), min(len(points), _STRETCHES) + 1).round().astype(int)
    by_stretch = np.add.reduceat(information, edges[:-1])
    both = [by_point @ whiten, np.broadcast_to(others, (len(points), *others.shape))]
    return _Readings(
        points,
        edges.tolist(),
        np.concatenate(both, axis=2),
        effective(by_stretch) @ whiten,
        columns.inverse(by_stretch),
    )


def _score_sums(block: Curves, null: NullFit, readings: _Readings) -> Sums:
    q, n_stretches = len(null.mean.beta), len(readings.effective)
    members = np.zeros((block.n_points, n_stretches))
    members[readings.points] = np.eye(n_stretches).repeat(np.diff(readings.edges), axis=0)
    products_a_value = q * q / block.sizes.mean()
    block = replace(block, batch_values=int(block.batch_values / (1 + products_a_value / 8)) + 1)

    def sums(batch: Batch) -> Sums:
        w, e = null.mean.standardise(batch)
        e -= w * replace(batch.covariates, offset=None).predictor(null.step.T)
        places = batch.places if null.has_places else None
        products = products_by_point(batch, w, e, null.between, places, summed=False)
        scores = products[..., 0].swapaxes(0, 1)[readings.points] @ readings.columns
        by_stretch = np.moveaxis(np.moveaxis(products, 1, -1) @ members, -1, 1)[..., 1:]
        crossed = readings.effective.swapaxes(1, 2) @ by_stretch
        return {
            "scores": [(batch.clusters, scores.swapaxes(0, 1))],
            "loadings": [(batch.clusters, crossed @ readings.inverse)],
            "shares": [(batch.clusters, np.einsum("cjdq,jqd->c", crossed, readings.effective))],
        }

    return add_up(map(sums, block.batches()))
