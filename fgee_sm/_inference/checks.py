"""What the residuals still hold: detail that the basis cannot follow, or another curve."""

from __future__ import annotations

import numpy as np

from .._bases.expansion import Expansion, Group
from .._common import Array
from .._estimation.problem import Problem, Unidentified, invert
from .residuals import ResidualSums

_CLEAR = 3.0  # standard errors, of the fit and of what it is compared with


def detail_functions(expansion: Expansion, weight: Array) -> list[Array]:
    """For each basis, what one of twice the resolution adds, orthonormal under `weight` (L,)."""
    return [_detail(group, expansion, weight) for group in expansion.groups]


def _detail(group: Group, expansion: Expansion, weight: Array) -> Array:
    refined = group.functions.refined()
    if refined is None:
        return np.zeros((len(weight), 0))
    finer = refined.evaluate(expansion.axes)
    root = np.sqrt(weight / weight.mean())[:, None]
    finer = finer - group.matrix @ np.linalg.lstsq(root * group.matrix, root * finer, rcond=None)[0]
    values, vectors = np.linalg.eigh((root * finer).T @ (root * finer))
    kept = values > max(1e-3 * values[-1], 1e-10)
    return finer @ (vectors[:, kept] / np.sqrt(values[kept] * weight.mean()))


def too_coarse(problem: Problem, detail: list[Array], scores: list[Array], se: Array) -> Array:
    """(q,): whether the detail exceeds a curve's standard errors (q, L), beyond its own noise."""
    spread = np.outer(*[np.sqrt(np.diag(problem.gram))] * 2)
    unmix = np.linalg.inv(problem.gram / spread) / spread
    flags = np.zeros(len(se), bool)
    for group, functions, own in zip(problem.expansion.groups, detail, scores, strict=True):
        parts = np.tensordot(unmix[group.columns], own, (1, 1))
        missed = parts.sum(1) @ functions.T
        parts -= parts.mean(1, keepdims=True)
        noise = np.sqrt(((functions @ (parts.transpose(0, 2, 1) @ parts)) * functions).sum(2))
        # Few clusters fix the noise at one point poorly, so it counts as at least typical.
        noise = np.maximum(noise, np.sqrt((noise**2).mean(1, keepdims=True)))
        flags[group.columns] = (np.abs(missed) > _CLEAR * noise + se[group.columns]).any(1)
    return flags


def disagrees(problem: Problem, sums: ResidualSums, se: Array) -> Array:
    """(q,): whether a curve is clearly not that of an unsmoothed fit under independence."""
    expansion, penalty, units = problem.expansion, problem.penalty, problem.units
    if problem.correlation.is_independence:
        return np.zeros(len(se), bool)
    slight = penalty.matrix(1e-6 * penalty.balance(sums.information))
    try:
        inverse = invert(sums.information + slight)[0]
    except Unidentified:
        return np.zeros(len(se), bool)
    moves = units.deviations(units.totals(sums.scores)) @ inverse
    pairs = zip(expansion.slices, expansion.matrices, strict=True)
    variances = [((b @ (moves[:, r].T @ moves[:, r])) * b).sum(1) for r, b in pairs]
    limit = _CLEAR * (np.sqrt(np.clip(variances, 0, None)) + se)
    return (np.abs(expansion.curves(inverse @ sums.scores.sum(0))) > limit).any(1)
