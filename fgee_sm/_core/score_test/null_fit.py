"""The model without a term, fitted at each grid point without smoothing.

Nothing here depends on how the term or the other columns are coded.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..correlation.between import Between
from ..correlation.one_parameter import Independence
from ..correlation.series import ratio
from ..correlation.working import Correlation
from ..equations.batch_products import independent_score_and_information, products_by_point
from ..equations.nuisance import moment_sums
from ..equations.problem import MeanModel
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up
from ..semidefinite import whitening

_MOST_PASSES = 60
# Squared lengths of a step, in standard errors. A mean that heads for zero is never settled.
_SETTLED, _DRIFTING = 1e-8, 1e-4
_DIVERGED, _OVERSHOT = 10, 0.7  # as for the steps of a fit


@dataclass(frozen=True)
class Columns:
    """Combinations of the design columns that are orthonormal in the data."""

    others: Array  # (q, q - d), which span all but the term's
    term: Array  # (q, d), which span what the term adds

    @classmethod
    def of(cls, gram: Array, tested: tuple[int, ...]) -> Columns:
        order = [*np.delete(np.arange(len(gram)), tested), *tested]
        basis = np.zeros(gram.shape)
        basis[order] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(order, order)])).T
        return cls(basis[:, : -len(tested)], basis[:, -len(tested) :])

    def inverse(self, information: Array) -> Array:
        """(..., q, q - d): O (O' A O)^-1 for the `others` O, or zero where A is singular."""
        root = whitening(self.others.T @ information @ self.others)
        return self.others @ root @ root.swapaxes(-1, -2)

    def step(self, score: Array, information: Array) -> Array:
        """(L, q): O (O' A O)^-1 O' b, from b (L, q) and A (L, q, q)."""
        return np.einsum("lqr,lr->lq", self.inverse(information), score @ self.others)


@dataclass(frozen=True)
class NullFit:
    """Its residuals are e - w x' step, with e and w from the `mean`."""

    mean: MeanModel
    step: Array  # (L, q)
    information: Array  # (L, q, q): X' R^-1 X of all design columns
    between: Between  # R
    has_places: bool


def fit_null(
    passes: Passes,
    start: MeanModel,
    correlation: Correlation,
    columns: Columns,
    gram: Array,
) -> NullFit | None:
    """To convergence under independence, and then one step under the correlation between curves.

    None if the mean is out of the family's range without the term.
    """
    mean = replace(start, beta=columns.others @ (columns.others.T @ gram @ start.beta))
    mean, sums = _converged(passes, mean, columns)
    if not _is_finite(sums).all():
        return None
    score, information = _finite_parts(sums)
    between, has_places = Between(), not correlation.by_trial
    if not isinstance(correlation.directions[0].factor, Independence):
        if mean.response.is_linear:
            mean = replace(mean, beta=mean.beta + columns.step(score, information).T)
        moments = passes.run(moment_sums, mean, correlation, 1.0, None, None)
        totals = [moments[index] for index in range(len(correlation.directions))]
        between = correlation.typical_between(correlation.estimate(totals))
        products = passes.run(_correlated_sums, mean, between, has_places)["products"]
        score, information = products[..., 0], products[..., 1:]
    return NullFit(mean, columns.step(score, information), information, between, has_places)


def _converged(passes: Passes, mean: MeanModel, columns: Columns) -> tuple[MeanModel, Sums]:
    """Fisher scoring, with a point's step halved while it overshoots. A linear model needs none."""
    sums = passes.run(_independent_sums, mean)
    n_points = mean.beta.shape[1]
    is_open = np.full(n_points, not mean.response.is_linear)
    fractions, earlier = np.ones(n_points), np.full(n_points, np.inf)
    for _ in range(_MOST_PASSES if _is_finite(sums).all() else 0):
        score, information = _finite_parts(sums)
        step = columns.step(score, information)
        slope = (score * step).sum(1)
        length = ratio(slope * sums["count"].sum(), sums["squares"].sum())
        is_drifting = (length < _DRIFTING) & (length > earlier / 10)
        is_open &= (length > _SETTLED) & ~is_drifting
        if not is_open.any():
            break
        beta = mean.beta + step.T * fractions * is_open
        trial = passes.run(_independent_sums, replace(mean, beta=beta))
        is_taken = (
            _is_finite(trial)
            & (trial["squares"] <= _DIVERGED * sums["squares"])
            & ((_finite_parts(trial)[0] * step).sum(1) >= -_OVERSHOT * slope)
        )
        mean = replace(mean, beta=np.where(is_taken, beta, mean.beta))
        sums = {key: np.where(is_taken, trial[key], sums[key]) for key in sums}
        fractions = np.where(is_taken, 1, fractions / 2)
        earlier = np.where(is_taken, length, earlier)
    return mean, sums


def _is_finite(sums: Sums) -> Array:
    """(L,)"""
    return np.isfinite(sums["squares"]) & np.isfinite(sums["information"]).all((0, 1))


def _finite_parts(sums: Sums) -> tuple[Array, Array]:
    """The score (L, q) and the information (L, q, q), or zeros where the mean is out of range."""
    is_finite = _is_finite(sums)
    return np.where(is_finite, sums["score"], 0).T, np.where(is_finite, sums["information"], 0).T


def _independent_sums(block: Curves, mean: MeanModel) -> Sums:
    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch)
        squares = np.einsum("cml,cml->l", e, e)
        score, information = independent_score_and_information(batch.covariates, w, e)
        return {
            "score": score[0],
            "information": information.bands[0],
            "squares": squares,
            "count": batch.count((0, 1)),
        }

    return add_up(map(sums, block.regrouped().batches()))


def _correlated_sums(block: Curves, mean: MeanModel, between: Between, has_places: bool) -> Sums:
    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch)
        places = batch.places if has_places else None
        return {"products": products_by_point(batch, w, e, between, places, summed=True)[0]}

    return add_up(map(sums, block.batches()))
