"""What the residuals still hold: detail that the basis cannot follow, or another curve."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._bases.expansion import Expansion, Group
from .._common import Array
from .._correlation.along import IdentityAlong
from .._correlation.between import Between
from .._correlation.series import ratio
from .._correlation.working import Working
from .._equations.linearised import Linearised
from .._equations.scores import evaluate_equations
from .._equations.solver import Unidentified
from .._equations.steps import Evaluation
from .._execution.passes import Passes
from .leverage import Leverage

_CLEAR = 3.0  # standard errors, of a difference and of the fit together
_SKEWED = 0.2  # of an estimate: about that of the mean of 25 Poisson counts with mean 1
CHANCE = 0.01  # of a false alarm
_CHANCE_OF_ANY = 0.05  # among many columns


def detail_functions(expansion: Expansion, weight: Array) -> list[Array]:
    """For each basis, what one of twice the resolution adds, orthonormal under `weight` (L,)."""
    return [_detail(group, expansion, weight) for group in expansion.groups]


def _detail(group: Group, expansion: Expansion, weight: Array) -> Array:
    refined = group.functions.refined()
    if refined is None or group.matrix.shape[1] >= len(weight):
        return np.zeros((len(weight), 0))
    finer = refined.evaluate(expansion.axes)
    root = np.sqrt(weight / weight.mean())[:, None]
    finer = finer - group.matrix @ np.linalg.lstsq(root * group.matrix, root * finer, rcond=None)[0]
    values, vectors = np.linalg.eigh((root * finer).T @ (root * finer))
    kept = values > max(1e-3 * values[-1], 1e-10)
    return finer @ (vectors[:, kept] / np.sqrt(values[kept] * weight.mean()))


def too_coarse(last: Evaluation, detail: list[Array], scores: list[Array], se: Array) -> Array:
    """(q,): whether detail is clearly there, and large against a curve's errors (q, L)."""
    problem, weight = last.problem, last.nuisance.weight
    spread = np.outer(*[np.sqrt(np.diag(problem.gram))] * 2)
    unmix = np.linalg.pinv(problem.gram / spread, 1e-13) / spread
    flags = np.zeros(len(se), bool)
    for group, functions, own in zip(problem.expansion.groups, detail, scores, strict=True):
        if not functions.size:
            continue
        parts = problem.units.totals(unmix[group.columns] @ own)
        missed = parts.sum(0) @ functions.T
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


def skewed(moves: Array, average: Leverage) -> Array:
    """(q,): whether the units' moves (J, U, q) lean to one side, by much and beyond chance.

    The skewness alone cannot tell a lean from one outlier, so most units must be on the other side.
    """
    scaled = ratio(moves, np.sqrt((moves**2).sum(1, keepdims=True)))
    skewness = (scaled * scaled * scaled).sum(1).mean(0)
    surplus = (np.sign(moves).mean(0) * np.sqrt(average.column_shares)).sum(0)
    # The spread of the signs of normal values about their mean, if alike all along the grid.
    limit = -special.ndtri(min(CHANCE, _CHANCE_OF_ANY / len(surplus))) * np.sqrt(1 - 2 / np.pi)
    return (np.abs(skewness) > _SKEWED) & (-np.sign(skewness) * surplus > limit)


def disagrees(
    passes: Passes, last: Evaluation, independent: Linearised, own_moves: Array, se: Array
) -> Array:
    """(q,): whether a curve is clearly not that of an unsmoothed fit under independence.

    The noise of the difference comes from each unit's moves (U, p) in the two fits.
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
    if not (excess > 0).any():  # then the noise, which takes a pass, cannot matter
        return none
    working = Working(Between(), IdentityAlong(expansion.n_points))
    scores = evaluate_equations(passes, problem.at(last.theta), working).scores
    moves = units.deviations(units.totals(scores)) @ solver.inverse - own_moves
    pairs = zip(expansion.slices, expansion.matrices, strict=True)
    variances = [((b @ (moves[:, r].T @ moves[:, r])) * b).sum(1) for r, b in pairs]
    return (excess > np.sqrt(np.clip(variances, 0, None))).any(1)
