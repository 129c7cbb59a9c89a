"""The score and information of a batch, without the expanded design matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..correlation.along import Gaps, IdentityAlong
from ..correlation.between import Between, Stencil
from ..correlation.precision import Banded, Information, Precision
from ..correlation.working import Working
from ..execution.blocks import Batch
from ..execution.design_columns import Covariates
from ..reductions import count_true, products_at_points, products_in_runs, sums_of_runs
from .paired import can_pair, distinct_pairs, paired_bands, paired_by_cluster, symmetric


@dataclass(frozen=True)
class Products:
    scores: Array  # (c, q, L)
    information: Information
    by_point: Array | None = None  # `products_by_point`, where that came at next to no cost


def score_and_information(
    batch: Batch,
    w: Array,
    e: Array,
    working: Working,
    expansion: Expansion,
    scores_only: bool = False,
) -> Products:
    """Each cluster's score on the grid (c, q, L), and the information of all.

    With Q the inverse of each correlation, and * a product of entries,

        b_i = X_i' (w * (Q_lon e Q_fun)) B,
        W_i[r, t] = B_r' (Q_fun * sum_jk (x_jr w_j) Q_lon[j, k] (x_kt w_k)') B_t.

    The products with the basis B are left to the caller.
    """
    _, m, n_points = w.shape
    places, trials = (None, batch.places) if working.by_trial else (batch.places, None)
    is_pointwise = isinstance(working.along, IdentityAlong) and working.shared is None
    if (
        working.shared is None
        and can_pair(batch.covariates, n_points)
        and (batch.observed is None or is_pointwise)
        and (stencil := working.between.stencil(places, m, batch.observed)) is not None
    ):
        precision = working.along.precision(None, trials)
        if _is_one_band_matrix(precision):
            e = e if working.between.is_identity else stencil.solve(e)
            return _paired(batch.covariates, w, e, stencil, precision, scores_only)

    shared = working.shared
    if shared is not None:
        w, e = w / shared.spread, e / shared.spread
    stack = weighted_stack(batch.covariates, w, e, spare=shared is not None)
    if shared is not None:
        stack[-1] = 1 if batch.observed is None else batch.observed
    if is_pointwise:
        stack, gaps = working.between.whiten_each_point(stack, places, batch.observed), None
    else:
        levelling = 0.0 if batch.observed is None else working.levelling(n_points)
        stack, fidelity = working.between.whiten(stack, places, batch.observed, levelling)
        gaps = _gaps(batch.observed, fidelity)
    precision = working.along.precision(gaps, trials)
    e, design = stack[0], stack[1 : expansion.n_columns + 1]
    information = Information({})
    if not scores_only:
        information = precision.information(design.reshape(len(design), -1, n_points), expansion)
    if shared is not None:
        constant = stack[-1, :1, :1, :1] if batch.observed is None else stack[-1]
        e, removed = _without_shared_part(
            e, design, constant, shared.loadings, precision, expansion
        )
        information += Information(projected=-removed)
    solved = precision.solve(e.reshape(-1, n_points)).reshape(w.shape)
    scores = np.einsum("rcml,cml->crl", design, solved)
    if scores_only or shared is not None or gaps is not None or not _is_one_band_matrix(precision):
        return Products(scores, information)
    unmixed = scores.sum(0) if is_pointwise else np.einsum("rcml,cml->rl", design, e)
    by_point = _side_by_side(unmixed, information.bands[0] / precision.bands[0])
    return Products(scores, information, by_point)


def _is_one_band_matrix(precision: Precision) -> TypeGuard[Banded]:
    """For all curves, so that it only multiplies their summed products."""
    return isinstance(precision, Banded) and precision.is_shared


def _paired(
    covariates: Covariates,
    w: Array,
    solved: Array,
    stencil: Stencil,
    precision: Banded,
    scores_only: bool,
) -> Products:
    """From the residuals once they are `solved` between curves: Q_lon e."""
    n_points = w.shape[2]
    scores = covariates.cross(w * precision.solve(solved.reshape(-1, n_points)).reshape(w.shape))
    if scores_only:
        return Products(scores, Information())
    bands = paired_bands(covariates.scalars, w, stencil, precision.bands)
    unmixed = scores if precision.is_identity else covariates.cross(w * solved)
    information = Information({d: bands[d] * entries for d, entries in precision.bands.items()})
    return Products(scores, information, _side_by_side(unmixed.sum(0, dtype=float), bands[0]))


def _side_by_side(score: Array, information: Array) -> Array:
    """(..., L, q, q + 1), from (..., q, L) and (..., q, q, L)."""
    return np.moveaxis(np.concatenate([score[..., None, :], information], axis=-2), -1, -3)


def _without_shared_part(
    e: Array,
    design: Array,
    constant: Array,
    loadings: Array,
    precision: Precision,
    expansion: Expansion,
) -> tuple[Array, Array]:
    """The residuals less each cluster's predicted components, and the information (p, p) they take.

    By Woodbury's identity, (V + U U')^-1 = V^-1 - V^-1 U (I + U' V^-1 U)^-1 U' V^-1, where U is the
    `loadings` times what whitening made of a `constant`.
    """
    c, m, n_points = e.shape
    rank = loadings.shape[1]

    def solve(values: Array) -> Array:
        return precision.solve(values.reshape(-1, n_points)).reshape(values.shape)

    inner, reach = np.empty((c, rank, rank)), np.empty((c, rank, expansion.size))
    totals = design.sum(2).transpose(1, 0, 2)
    for index, loading in enumerate(loadings.T):
        solved = solve(constant * loading)
        if constant.shape == e.shape:
            inner[:, index] = (constant * solved).sum(1) @ loadings
            crossed = np.einsum("rcml,cml->crl", design, solved)
        else:
            inner[:, index], crossed = m * (constant * solved)[0] @ loadings, totals * solved
        reach[:, index] = expansion.project(crossed)
    core = np.linalg.inv(inner + np.eye(rank))
    effects = (((constant * solve(e)).sum(1) @ loadings)[:, None] @ core) @ loadings.T
    shape = (c * rank, expansion.size)
    return e - constant * effects, reach.reshape(shape).T @ (core @ reach).reshape(shape)


def scores_of_curves(
    batch: Batch, w: Array, curves: Array, working: Working, expansion: Expansion
) -> Array:
    """D_i' V_i^-1 (d mu / d eta) X_i beta_i on the grid, for `curves` beta_i; both (c, q, L)."""
    e = w * batch.covariates.each_predictor(curves)
    return score_and_information(batch, w, e, working, expansion, scores_only=True).scores


def independent_score_and_information(
    covariates: Covariates, w: Array, e: Array
) -> tuple[Array, Information]:
    """X' (w * e), (1, q, L), and X' diag(w^2) X at each point, for all clusters together.

    It overwrites `w` and `e`.
    """
    e *= w
    score = _together(covariates).cross(e.reshape(1, -1, e.shape[2]))
    return score.astype(float), Information({0: gram_by_point(covariates, w)})


def gram_by_point(covariates: Covariates, w: Array) -> Array:
    """(q, q, L): X' diag(w^2) X of all clusters together. It overwrites `w`."""
    n_points, together = w.shape[2], _together(covariates)
    w = w.reshape(1, -1, n_points)
    if not can_pair(covariates, n_points):
        design = weighted_stack(together, w, w)[1:, 0]
        return products_at_points(design, design)
    w *= w
    x = np.ascontiguousarray(together.scalars[0].T)  # in double precision, which keeps the rank
    return symmetric(distinct_pairs(x, x) @ w[0], len(x))


def _together(covariates: Covariates) -> Covariates:
    return covariates.map(lambda values: values.reshape(1, -1, values.shape[-1]))


def products_by_point(
    batch: Batch,
    w: Array,
    e: Array,
    between: Between,
    places: Array | None,
    summed: bool,
    starts: Array | None = None,
) -> Array:
    """X' R^-1 [e, X] at each point, (c, L, q, q + 1), for each cluster or `summed`.

    Given `starts` (J,), the points are added up from each start to the next.
    """
    covariates, (_, m, n_points) = batch.covariates, w.shape
    stencil = between.stencil(places, m, batch.observed)
    if stencil is not None and can_pair(covariates, n_points):
        x, scores = covariates.scalars, covariates.cross(w * stencil.solve(e))
        if summed:
            scores = scores.sum(0, dtype=float)[None]
            information = paired_bands(x, w, stencil, [0])[0][None]
        else:
            information = paired_by_cluster(x, w, stencil)
        if starts is not None:
            scores, information = (sums_of_runs(part, starts) for part in (scores, information))
        return _side_by_side(scores, information)
    stack = between.whiten_each_point(weighted_stack(covariates, w, e), places, batch.observed)
    if summed:
        stack = stack.reshape(len(stack), 1, -1, n_points)
    if starts is not None:
        return products_in_runs(stack, starts)[:, :, 1:]
    return products_at_points(stack, stack)[1:].transpose(2, 3, 0, 1)


def weighted_stack(covariates: Covariates, w: Array, e: Array, spare: bool = False) -> Array:
    """The residuals, then w times each design column, and perhaps a layer to spare."""
    q = covariates.scalars.shape[-1]
    stack = np.empty((q + 1 + spare, *w.shape))
    stack[0] = e
    for column in range(q):
        np.multiply(w, covariates.column(column), out=stack[column + 1])
    return stack


def _gaps(observed: Array | None, fidelity: Array | None) -> Gaps | None:
    if observed is None:
        return None
    _, m, n_points = observed.shape
    rows = observed.reshape(-1, n_points)
    if fidelity is None:
        return Gaps(rows, None, None)
    repeats = count_true(observed != np.roll(observed, -1, axis=2), 1) == 0
    return Gaps(rows, fidelity.reshape(rows.shape), np.repeat(repeats, m, axis=0))
