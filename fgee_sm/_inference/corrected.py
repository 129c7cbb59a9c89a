"""The units' scores with the fit's pull on them undone: Bell and McCaffrey's correction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._correlation.along import IdentityAlong
from .._correlation.between import Between
from .._correlation.working import Working
from .._equations.kernels import score_and_information, scores_of_curves, weighted_stack
from .._equations.problem import MeanModel, Problem
from .._equations.shares import Shares
from .._equations.steps import Evaluation
from .._execution.blocks import SKIP, Curves, runs_of_rows
from .._execution.passes import Passes, Sums
from .leverage import Leverage

# These bound the cost, and change a standard error by a few percent at most.
_SLIGHT = 0.05  # a leverage for which one factor for the whole score will do
_HELD_VALUES = 2_000_000
_VALUES_A_COLUMN = 4  # in a stretch, so that sparse curves leave it residuals


@dataclass(frozen=True)
class Corrected:
    scores: Array  # (U, p)
    leverage: Leverage
    starts: Array  # (J,), the first grid point of each of its stretches
    n_others: float  # the effective number of the units that it leaves out
    has_uneven_design: bool = False  # whether gaps or covariates change it along the grid


def corrected_scores(
    passes: Passes, last: Evaluation, average: Leverage, edf: float, lacking: Array | None
) -> Corrected:
    """`average` is every unit's leverage at an average grid point, and `edf` the largest.

    `lacking` (L, q, q) is the sum of x x' over the curves that lack each point.
    """
    problem, curves = last.problem, passes.curves
    expansion, q = problem.expansion, problem.expansion.n_columns
    scores = problem.units.totals(last.equations.scores)
    is_scalar = expansion.n_points == 1
    is_even = curves.complete and curves.has_one_design
    is_regular = is_even and len(expansion.groups) == 1
    if len(expansion.groups) == 1 and (is_scalar or (is_regular and problem.response.is_linear)):
        # A scalar outcome gets Mancl and DeRouen's stronger correction, as in statsmodels.
        scores = average.corrected(scores.reshape(len(scores), q, -1), is_scalar).reshape(
            scores.shape
        )
        return Corrected(scores, average, np.zeros(1, int), 0.0)

    sizes, starts = average.sizes[:, 0], stretches(problem, round(2 * edf))
    most = _HELD_VALUES // (len(starts) * q * q)
    is_exact = problem.response.is_linear and len(sizes) <= most
    if lacking is not None and len(expansion.groups) == 1 and not is_exact:
        is_regular = bool(sizes.max() < _SLIGHT * _least_left(curves, lacking))
    is_heavy = _largest(sizes, _SLIGHT * is_regular, most)
    shares = sizes / q
    total, scores = scores.sum(0), scores.copy()
    for own in runs_of_rows(0, *scores.shape):
        scores[own] -= np.outer(shares[own], total)
        scores[own] /= np.sqrt(1 - shares[own] * ~is_heavy[own])[:, None]
    if not is_heavy.any():
        return Corrected(scores, average, np.zeros(1, int), 0.0)
    leverage, lost = _by_stretch(passes, last, is_heavy, starts)
    scores[is_heavy] += lost
    light = shares[~is_heavy]
    n_others = light.sum() ** 2 / (light @ light) if light.any() else 0.0
    return Corrected(scores, leverage, starts, float(n_others), not is_even)


def stretches(problem: Problem, finest: int) -> Array:
    """The first points (J,) of at most `finest` equal runs, joined where they hold few values."""
    n_points, least = len(problem.counts), _VALUES_A_COLUMN * problem.expansion.n_columns
    before, starts = np.cumsum(problem.counts) - problem.counts, [0]
    for start in np.unique(np.arange(finest) * n_points // max(finest, 1)).tolist():
        if min(before[start] - before[starts[-1]], problem.n_observed - before[start]) >= least:
            starts.append(start)
    return np.array(starts)


def _least_left(curves: Curves, lacking: Array) -> float:
    """The share of the design's information that gaps leave, at the worst point and contrast."""
    x = curves.covariates.scalars.take(curves.rows, 0)
    whiten = np.linalg.inv(np.linalg.cholesky(x.T @ x))
    return float(1 - np.linalg.eigvalsh(whiten @ lacking @ whiten.T).max())


def _largest(sizes: Array, least: float, most: int) -> Array:
    """At most `most` of the sizes above `least`. Equal ones stay together."""
    if len(sizes) > most:
        least = max(least, np.partition(sizes, -most - 1)[-most - 1])
    return sizes > least * (1 + 1e-6)


def _by_stretch(
    passes: Passes, last: Evaluation, is_heavy: Array, starts: Array
) -> tuple[Leverage, Array]:
    """The heavy units' leverage in each stretch's own regression, and what their scores lost by it.

    That is found on the residuals: a correlation along the grid has already mixed the scores.
    """
    problem, working, units = last.problem, last.nuisance.working, last.problem.units
    mean, n_heavy, q = problem.at(last.theta), int(is_heavy.sum()), problem.expansion.n_columns
    rows = np.where(is_heavy, np.cumsum(is_heavy) - 1, n_heavy)[units.of_cluster]
    between = problem.correlation.typical_between(working.estimates)
    products = np.zeros((n_heavy + 1, len(starts), q + 1, q + 1))
    for own, part in passes.run(product_sums, mean, working, between, rows, starts)["parts"]:
        np.add.at(products, own, part)
    information = products[:, :, 1:, 1:]
    leverage = Leverage.of(Shares.of_matrices(information[:-1]), information.sum(0))
    pulls = leverage.whiten @ products[:, :, 1:, :1]
    shifts = leverage.shift(pulls[:-1] - leverage.pull(pulls.sum(0)))
    shifts = (leverage.whiten.swapaxes(1, 2) @ shifts)[..., 0].swapaxes(1, 2)
    scores = np.zeros((n_heavy, problem.expansion.size))
    for own, part in passes.run(shifted_score_sums, mean, working, rows, starts, shifts)["parts"]:
        np.add.at(scores, own, part)
    return leverage, scores


def product_sums(
    block: Curves, mean: MeanModel, working: Working, between: Between, rows: Array, starts: Array
) -> Sums:
    """For each of the clusters' `rows`: the products of residuals and columns in each stretch."""
    distinct, places = np.unique(
        rows[block.first_cluster :][: len(block.sizes)], return_inverse=True
    )
    width = mean.expansion.n_columns + 1
    totals = np.zeros((len(distinct), len(starts), width, width))
    step = max(1, _HELD_VALUES // (block.n_points * width**2))
    pointwise = Working(between, IdentityAlong(block.n_points), by_trial=working.by_trial)
    for batch in block.batches(1 * (rows == rows.max())):
        w, e = mean.standardise(batch, working.scale)
        own = places[batch.clusters - block.first_cluster]
        if batch.label and batch.observed is None:  # only their total counts, which is cheaper
            crossed, information = score_and_information(batch, w, e, pointwise, mean.expansion)
            totals[own[0], :, 1:, 1:] += np.add.reduceat(information.bands[0].T, starts)
            totals[own[0], :, 1:, 0] += np.add.reduceat(crossed.sum(0).T, starts)
            continue
        times = None if working.by_trial else batch.places
        stack = between.whiten(weighted_stack(batch.covariates, w, e), times, batch.observed, 0.0)[
            0
        ]
        if (own == own[0]).all():
            stack, own = stack.reshape(width, 1, -1, block.n_points), own[:1]
        for first in range(0, len(own), step):
            part = np.ascontiguousarray(stack[:, first : first + step].transpose(1, 3, 0, 2))
            squares = part @ part.swapaxes(2, 3)
            if len(starts) < block.n_points:
                squares = np.add.reduceat(squares, starts, axis=1)
            for place, square in zip(own[first : first + step], squares, strict=True):
                totals[place] += square
    return {"parts": [(distinct, totals)]}


def shifted_score_sums(
    block: Curves, mean: MeanModel, working: Working, rows: Array, starts: Array, shifts: Array
) -> Sums:
    """What the scores gain when each unit's residuals gain its `shifts` (K, q, J) of the curves."""
    parts, lengths = [], np.diff(starts, append=block.n_points)
    for batch in block.batches(np.where(rows < len(shifts), 0, SKIP)):
        w, own = mean.standardise(batch, working.scale)[0], rows[batch.clusters]
        curves = np.repeat(shifts[own], lengths, axis=2)
        parts.append((own, scores_of_curves(batch, w, curves, working, mean.expansion)))
    return {"parts": parts}
