"""Draws of the estimation error, (draws, p): normal, t, wild and cluster bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..._common import Array
from ..equations.steps import Path

_MULTIPLIERS_AT_ONCE = 2_000_000
_COVARIANCE_DRAWS = 2000


@dataclass(frozen=True)
class LastStep:
    """What the paper's bootstraps repeat, with the sampling units weighted anew."""

    inverse: Array  # (p, p), of the penalised information
    penalty_gradient: Array  # (p,), P theta
    scores: Array  # (U, p)
    sizes: Array  # (U,), in curves
    order: Array  # (U,); random numbers go to the units in this order, not by label

    @classmethod
    def of(cls, path: Path, smoothing: Array, sizes: Array) -> LastStep:
        start, inverse = path.previous, path.solver.inverse
        penalty, units = start.problem.penalty, start.problem.units
        scores, order = units.totals(start.equations.scores), units.ranked(start.nuisance.order)
        if units.is_stratified:  # differences between strata are no sampling noise
            scores = scores.mean(0) + units.within_strata(scores)
        order = np.concatenate([order, np.setdiff1d(np.arange(len(scores)), order)])
        penalty_gradient = penalty.gradient(smoothing, start.theta)
        return cls(inverse, penalty_gradient, scores, units.totals(sizes), order)

    def weighted_scores(self, n_draws: int, multipliers: Callable[[int], Array]) -> Array:
        """(draws, p): sum_i a_i b_i, for `multipliers` a_i."""
        scores = self.scores[self.order]
        step = max(1, _MULTIPLIERS_AT_ONCE // len(scores))
        counts = [min(step, n_draws - first) for first in range(0, n_draws, step)]
        return np.concatenate([multipliers(count) @ scores for count in counts])


def wild_errors(step: LastStep, n_draws: int, rng: np.random.Generator) -> Array:
    """The paper's wild cluster bootstrap: H^-1 (sum_i s_i b_i - P theta), for random signs s_i."""

    def signs(count: int) -> Array:
        return 2.0 * rng.integers(2, size=(count, len(step.sizes)), dtype=np.int8) - 1

    return (step.weighted_scores(n_draws, signs) - step.penalty_gradient) @ step.inverse


def bootstrap_errors(step: LastStep, n_draws: int, rng: np.random.Generator) -> Array:
    """The paper's fast cluster bootstrap, about the estimate: H^-1 sum_i (a_i - 1) b_i.

    a_i is how often unit i is drawn, times the data's curves over the draw's.
    """
    has_part = (step.sizes > 0) | step.scores.any(1)  # which a unit outside the subset may lack
    step = replace(step, order=step.order[has_part[step.order]])
    sizes = step.sizes[step.order]
    n = len(sizes)

    def weights(count: int) -> Array:
        picks = rng.integers(n, size=(count, n)) + n * np.arange(count)[:, None]
        times = np.bincount(picks.ravel(), minlength=count * n).reshape(count, n)
        return times * (sizes.sum() / (times @ sizes).clip(min=1))[:, None] - 1

    return step.weighted_scores(n_draws, weights) @ step.inverse


def bootstrap_covariance(step: LastStep, rng: np.random.Generator) -> Array:
    return np.atleast_2d(np.cov(bootstrap_errors(step, _COVARIANCE_DRAWS, rng).T))


def normal_errors(covariance: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Draws of N(0, `covariance`)."""
    # The symmetric root of the correlation is unique, so the draws survive a change of units.
    spread = np.sqrt(np.diag(covariance)).clip(min=1e-300)
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    root = (vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0))) @ vectors.T
    return rng.standard_normal((n_draws, len(root))) @ root * spread


def t_errors(covariance: Array, df: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Normal draws times sqrt(df / chi^2_df), where `df` is (p,).

    Each draw has one quantile of the variance's uncertainty throughout.
    """
    errors = normal_errors(covariance, n_draws, rng)
    distinct, which = np.unique(df, return_inverse=True)
    return errors * np.sqrt(distinct / chdtri(distinct, rng.random((n_draws, 1))))[:, which]
