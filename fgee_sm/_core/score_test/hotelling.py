"""Hotelling's statistic with a ridge, against flips of the units' scores.

With K the products of the units' scores, signs s have the statistic

    T(s) = s' K (K + 3 mean(diag K) I)^-1 s.

Fitting the other terms makes the scores dependent, so that some signs give a larger T than others
even without an effect. Each T(s) is therefore divided by what the null would make of it,

    E(s) = s' K0 (K0 + kappa I)^-1 s,

where K0 is as in `unit_scores`, and sum_i K0_ii / (K0_ii + kappa) is the mean of T over all signs.
If K0 is diagonal, all signs have the same E.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..correlation.series import ratio
from ..functionals.sign_flips import flips, share_as_large, units_that_count, with_floor
from .unit_scores import UnitScores

RIDGE = 3.0
_VALUES_AT_ONCE = 1_000_000
_NO_SHARE = 1e-12

Form = Callable[[Array], Array]
"""A quadratic form: from signs (flips, U) to (flips,)."""


@dataclass(frozen=True)
class ScoreTest:
    statistic: float
    pvalue: float
    n_units: int  # that count
    effective_units: float  # (sum h)^2 / sum h^2, of their shares h


def ridge_test(units: UnitScores, n_draws: int, seed: int) -> ScoreTest:
    units = units.take(_order(units))
    n_units, counted = len(units.scores), units_that_count(units.shares)
    effective = float(units.shares.sum() ** 2 / (units.shares**2).sum())
    if not units.scores.any():
        return ScoreTest(0.0, 1.0, counted, effective)
    root = _root_of_statistic(units.scores)
    expected = _expected(units, float(np.vdot(root, root)))
    all_signs = flips(n_units, n_draws, max(1, _VALUES_AT_ONCE // n_units), seed)
    parts = [ratio(((signs @ root) ** 2).sum(1), expected(signs)) for signs in all_signs]
    ratios = np.concatenate(parts)
    pvalue = with_floor(share_as_large(ratios, ratios[0]), counted)
    return ScoreTest(float((root.sum(0) ** 2).sum()), float(pvalue), counted, effective)


def _order(units: UnitScores) -> Array:
    """The units that know anything of the term, in an order that owes nothing to their labels."""
    scores = units.scores
    keys = np.array([scores @ scores.sum(0), (scores**2).sum(1)]) * len(scores)
    order = np.lexsort(keys.round(7))
    return order[units.shares[order] > _NO_SHARE]


def _root_of_statistic(scores: Array) -> Array:
    """R with T(s) = |R' s|^2, from the smaller of the two matrices of products."""
    n_units, width = scores.shape
    ridge = RIDGE * np.vdot(scores, scores) / n_units
    if width < n_units:
        values, vectors = np.linalg.eigh(scores.T @ scores)
        return scores @ (vectors / np.sqrt(values + ridge))
    values, vectors = np.linalg.eigh(scores @ scores.T)
    return vectors * np.sqrt(values.clip(min=0) / (values + ridge))


def _expected(units: UnitScores, mean: float) -> Form:
    """E(s) = U - kappa s' (K0 + kappa I)^-1 s."""
    loadings, offsets, squares = units.loadings, units.offsets, (units.scores**2).sum(1)
    n_units, rank = loadings.shape
    kappa = _matching_ridge((squares + 2 * (loadings * offsets).sum(1)).clip(min=0), mean)
    diagonal = squares + kappa
    if 2 * rank >= n_units:
        half = loadings @ offsets.T
        inverse = np.linalg.inv(np.diag(diagonal) + half + half.T)
        return lambda signs: n_units - kappa * ((signs @ inverse) * signs).sum(1)

    # By Woodbury's identity, as K0 + kappa I = diagonal + [B G] [0 I; I 0] [B G]'.
    both = np.hstack([loadings, offsets])
    solved = both / diagonal[:, None]
    core = np.linalg.inv(np.roll(np.eye(2 * rank), rank, axis=1) + both.T @ solved)

    def form(signs: Array) -> Array:
        totals = signs @ solved
        return (squares / diagonal).sum() + kappa * ((totals @ core) * totals).sum(1)

    return form


def _matching_ridge(diagonal: Array, mean: float) -> float:
    """kappa with sum_i d_i / (d_i + kappa) = `mean`, by bisection in logarithms."""
    low, high = diagonal.sum() / mean * np.array([1e-9, 1])
    for _ in range(50):
        middle = np.sqrt(low * high)
        is_low = (diagonal / (diagonal + middle)).sum() > mean
        low, high = (middle, high) if is_low else (low, middle)
    return float(high)
