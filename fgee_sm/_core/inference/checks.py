"""What the residuals still hold: detail that the basis cannot follow, or another curve."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import special

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.functions import Functions
from ..correlation.series import ratio
from ..equations.linearised import Linearised
from ..equations.problem import MeanModel, Problem
from ..equations.solver import Solver, Unidentified
from ..equations.steps import Evaluation
from ..execution.blocks import Curves
from ..execution.passes import Passes, Sums, gathered
from ..memo import remembered
from .last_pass import StretchSums
from .leverage import Leverage, orthonormalising
from .local_leverage import LocalLeverage
from .stretches import stretches_of

_CLEAR = 3.0  # standard errors, of a difference and of the fit together
_SUSPECTS = 6  # parts of the grid, in each of which a curve's worst point is examined
_SKEWED = 0.2  # of an estimate: about that of the mean of 25 Poisson counts with mean 1
CHANCE = 0.01  # of a false alarm
_CHANCE_OF_ANY = 0.05  # among many columns
FEW_UNITS, ONE_UNIT = 4.95, 1.5  # effective numbers behind a curve


def detail_functions(expansion: Expansion, weight: Array) -> list[Array]:
    """For each basis, what one of twice the resolution adds, orthonormal under `weight` (L,)."""
    return [_detail(group.functions, expansion.axes, weight) for group in expansion.groups]


@remembered
def _detail(functions: Functions, axes: tuple[Array, ...], weight: Array) -> Array:
    """The principal components of B2 - B (B' w B)^-1 B' w B2, for the finer basis B2."""
    basis, refined = functions.evaluate(axes), functions.refined()
    if refined is None or basis.shape[1] >= len(weight):
        return np.zeros((len(weight), 0))
    root = np.sqrt(weight / weight.mean())[:, None]
    finer = refined.evaluate(axes)
    finer = finer - basis @ _least_squares(root * basis, root * finer)
    if len(finer) < finer.shape[1]:  # the same components, from the smaller of the two squares
        values, vectors = np.linalg.eigh((root * finer) @ (root * finer).T)
        vectors = (root * finer).T @ vectors / np.sqrt(values.clip(min=1e-300))
    else:
        values, vectors = np.linalg.eigh((root * finer).T @ (root * finer))
    kept = values > max(1e-3 * values[-1], 1e-10)
    return finer @ (vectors[:, kept] / np.sqrt(values[kept] * weight.mean()))


def _least_squares(design: Array, values: Array) -> Array:
    gram = design.T @ design
    try:
        solver = Solver(gram + 1e-13 * np.trace(gram) / len(gram) * np.eye(len(gram)))
    except Unidentified:
        return np.linalg.lstsq(design, values, rcond=None)[0]
    return solver.solve(values.T @ design).T


def too_coarse(last: Evaluation, detail: list[Array], scores: list[Array], se: Array) -> Array:
    """(q,): whether detail is clearly there, and large against a curve's errors (q, L).

    What a curve misses is d = f (X' X / n)^-1 sum_i X_i' (w * e) f, for the `detail` functions f.
    It counts where |d| is above both the curve's error and its own at Bonferroni's 1% limit.
    """
    problem, weight = last.problem, last.nuisance.weight
    spread = np.outer(*[np.sqrt(np.diag(problem.gram))] * 2)
    unmix = np.linalg.pinv(problem.gram / spread, 1e-13) / spread
    flags = np.zeros(len(se), bool)
    for group, functions, detail_scores in zip(
        problem.expansion.groups, detail, scores, strict=True
    ):
        if not functions.size:
            continue
        missed = unmix[group.columns] @ detail_scores.sum(0) @ functions.T
        if not (np.abs(missed) > se[group.columns]).any():
            continue
        parts = problem.units.totals(unmix[group.columns] @ detail_scores)
        parts = problem.units.deviations(parts.reshape(len(parts), -1)).reshape(parts.shape)
        squares = parts.transpose(1, 2, 0) @ parts.transpose(1, 0, 2)
        variances = ((functions @ squares) * functions).sum(2)
        # Few units fix the noise at one point poorly, so it counts as at least typical.
        modelled = (functions**2).sum(1)
        typical = np.outer(variances @ weight / (modelled @ weight), modelled)
        noise = np.sqrt(np.maximum(variances, typical))
        clear = -special.ndtri(CHANCE / 2 / (len(se) * functions.shape[1])) * noise
        flags[group.columns] = (np.abs(missed) > np.maximum(clear, se[group.columns])).any(1)
    return flags


def skewed(curves: Iterable[tuple[slice, Array]], average: Leverage) -> Array:
    """(q,): whether the influences, from `curves_by_unit`, lean to one side beyond chance.

    The skewness is sum_i m_i^3 / (sum_i m_i^2)^1.5, averaged over the grid. That alone cannot tell
    a lean from one outlier, so most units must be on the other side, by sum_i sqrt(share_i)
    sign(m_i).
    """
    squares, cubes, surplus = np.zeros((3, 1))
    for units, influences in curves:
        squared = influences * influences
        squares, cubes = (
            squares + squared.sum(2),
            cubes + np.einsum("qju,qju->qj", squared, influences),
        )
        signs = np.sign(influences, out=squared).mean(1)
        surplus = surplus + (signs * np.sqrt(average.column_shares[units, 0].T)).sum(1)
    skewness = ratio(cubes, squares**1.5).mean(1)
    # The spread of the signs of normal values about their mean, if alike all along the grid.
    limit = -special.ndtri(min(CHANCE, _CHANCE_OF_ANY / len(surplus))) * np.sqrt(1 - 2 / np.pi)
    return (np.abs(skewness) > _SKEWED) & (-np.sign(skewness) * surplus > limit)


def thin(
    problem: Problem,
    curves: Curves,
    support: Array,
    sums: StretchSums | None,
    local: LocalLeverage | None,
) -> Array:
    """(q, L): a curve's effective number of units, where that is few and under half its `support`.

    Elsewhere it is infinite, and so it is for a constant, which is learnt all along the grid. It is
    exactly 1 where the curve cannot do without some unit.
    """
    expansion = problem.expansion
    if sums is None:
        return np.full((expansion.n_columns, expansion.n_points), np.inf)
    is_curve = ~expansion.is_flat
    counts = np.full((len(sums.starts), len(support)), np.inf)
    if local is not None:
        counts = np.where(local.leverage.needs_one_unit(), 1, local.leverage.support())
    # Where a covariate along the grid tells nothing, that is reported as not estimable.
    plain = np.flatnonzero(
        is_curve & ~np.isin(range(len(support)), list(curves.covariates.varying))
    )
    if len(plain) and not curves.complete:
        is_seen = _is_estimable(sums.information[:, plain[:, None], plain])
        counts[:, plain] = np.where(is_seen, counts[:, plain], 0)
    is_thin = is_curve & (counts < np.clip(support / 2, ONE_UNIT, FEW_UNITS))
    if curves.complete:  # a lone stretch is then a sparse covariate, which the smoothing bridges
        is_thin &= is_thin.sum(0) > 1
    return np.where(is_thin, counts, np.inf)[
        stretches_of(sums.starts, np.arange(len(problem.counts)))
    ].T


def _is_estimable(information: Array) -> Array:
    """(J, q): whether each stretch's `information` M_j (J, q, q) determines each coefficient.

    Then M_j^+ M_j (sum_j M_j)^-1 has the diagonal entry of (sum_j M_j)^-1.
    """
    whiten, overall = orthonormalising(information), np.linalg.inv(information.sum(0))
    seen = np.einsum("jrq,jrq->jq", whiten, whiten @ information @ overall)
    return seen > (1 - 1e-4) * np.diag(overall)


def disagrees(
    passes: Passes, last: Evaluation, independent: Linearised, influences: Array, se: Array
) -> Array:
    """(q,): whether a curve is clearly not that of an unsmoothed fit under independence.

    That is where |difference| > 3 (se + se of the difference). The latter is the root of the sum of
    squared differences between each unit's `influences` (U, p) and those under independence.
    """
    problem, none = last.problem, np.zeros(len(se), bool)
    expansion, penalty, units = problem.expansion, problem.penalty, problem.units
    if problem.correlation.is_independence:
        return none
    try:
        solver = independent.solver(penalty, 1e-6 * penalty.balance(independent.information))
    except Unidentified:
        return none
    excess = np.abs(expansion.curves(solver.solve(independent.score))) / _CLEAR - se
    places = [
        (column, run[np.argmax(ratio(excess[column, run], se[column, run]))])
        for column in range(len(se))
        for run in np.array_split(np.arange(expansion.n_points), _SUSPECTS)
        if excess[column, run].max(initial=0) > 0
    ]
    if not places:  # then the noise, which takes a pass, cannot matter
        return none
    maps = np.zeros((len(places), expansion.size))
    for row, (column, point) in zip(maps, places, strict=True):
        row[expansion.slices[column]] = expansion.matrices[column][point]
    parts = passes.run(probe_sums, problem.at(last.theta), expansion.curves(solver.solve(maps)))
    noise = units.deviations(units.totals(gathered(parts["parts"], passes.curves)))
    columns, points = np.transpose(places)
    for column in np.unique(columns).tolist():
        is_column, part = columns == column, expansion.slices[column]
        noise[:, is_column] -= influences[:, part] @ maps[is_column, part].T
    is_clear = excess[columns, points] > np.linalg.norm(noise, axis=0)
    return np.bincount(columns, is_clear, len(se)) > 0


def probe_sums(block: Curves, mean: MeanModel, probes: Array) -> Sums:
    """Each cluster's score under independence, in the directions of some curves (d, q, L)."""
    weights: Array = probes.reshape(len(probes), -1).T.astype(mean.precision)
    parts = []
    for batch in block.batches():
        w, e = mean.standardise(batch)
        e *= w
        parts.append((batch.clusters, batch.covariates.cross(e).reshape(len(e), -1) @ weights))
    return {"parts": parts}
