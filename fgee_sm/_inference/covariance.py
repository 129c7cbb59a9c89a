"""The covariances of the coefficients. The manual's page on the method gives their formulas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array
from .._covariance.series import ratio
from .._estimation.equations import Equations
from .._estimation.gap import smoothing_gap
from .._estimation.problem import invert
from .._estimation.reml import Linearised
from .._estimation.steps import Evaluation
from . import leverage

_LEAST_BORROWED = 0.2
_PRIOR_CLUSTERS = 30  # what the working model's shape counts for, against the clusters' own
_PRIOR_BIAS = 0.5  # the share of the squared bias that the penalty, read as a prior, expects
_CLEAR_GAP = 1.5  # standard errors


@dataclass(frozen=True)
class Covariance:
    matrix: Array  # (p, p)
    df: Array  # (q,), of each curve's standard errors


@dataclass(frozen=True)
class Sandwiches:
    covariances: dict[str, Covariance]
    support: Array  # (q,), the effective number of clusters behind each curve
    deletions: Array  # (N, p)


def sandwiches(point: Evaluation, smoothing: Array) -> Sandwiches:
    found, penalty = _sandwiches(point.centred(), smoothing), point.problem.penalty
    expansion, back = penalty.expansion, penalty.uncentring
    involves = back != 0

    def least(values: Array) -> Array:
        return np.where(involves, values, np.inf).min(1)

    covariances = {
        name: Covariance(expansion.recode_both(back, own.matrix), least(own.df))
        for name, own in found.covariances.items()
    }
    return Sandwiches(covariances, least(found.support), expansion.recode(back, found.deletions))


def _sandwiches(point: Evaluation, smoothing: Array) -> Sandwiches:
    assert point.review is not None
    expansion, penalty = point.problem.expansion, point.problem.penalty
    matrix, pull = penalty.matrix(smoothing), penalty.gradient(smoothing, point.theta)
    scores, n_clusters = point.equations.scores, len(point.equations.scores)
    naive = invert(point.equations.information + matrix)[0]
    moves = (scores - scores.mean(0)) @ naive
    robust = moves.T @ moves * (n_clusters / (n_clusters - 1))
    df = np.full(expansion.n_columns, n_clusters - 1.0)

    equations, dispersion = point.review.equations, point.nuisance.dispersion
    inverse = naive if equations is point.equations else invert(equations.information + matrix)[0]
    step = inverse @ (equations.score - pull)
    scores = leverage.centred_scores(equations, step)
    corrected = leverage.correct(equations, scores, inverse, expansion)
    modelled = dispersion * inverse @ equations.information @ inverse
    noise = _moderated(corrected, modelled, expansion)
    gap = _clear_gap(point, equations, smoothing, step)
    bias = _PRIOR_BIAS * dispersion * inverse @ matrix @ inverse + np.outer(gap, gap)
    reduced = noise.matrix + bias
    covariances = {
        "bias_reduced": Covariance((reduced + reduced.T) / 2, noise.df),
        "robust": Covariance(robust, df),
        "naive": Covariance(naive, df),
    }
    return Sandwiches(
        covariances, corrected.support, leverage.deletions(equations, scores, inverse)
    )


def _moderated(corrected: leverage.Corrected, modelled: Array, expansion: Expansion) -> Covariance:
    """The clusters' own covariance, steadied by the working model's shape at the same size."""
    n_clusters, q = len(corrected.moves), expansion.n_columns
    # What rests on a single cluster leaves no residual, so only the working model can tell it.
    unseen = np.sqrt(1 - corrected.seen)[expansion.coefficient_columns]
    own = corrected.moves.T @ corrected.moves + modelled * np.outer(unseen, unseen)
    basis = expansion.matrices[0]
    k = basis.shape[1]
    if k == 1 or len(expansion.groups) > 1:  # then there is no common shape to borrow
        return Covariance(own, corrected.df)

    variances = expansion.variances(modelled)
    weights = ratio(np.ones(1), (variances / variances.mean(1, keepdims=True)).mean(0))
    gram = basis.T @ (basis * weights[:, None])
    blocks = modelled.reshape(q, k, q, k)
    sizes = (
        np.einsum("ratb,ab->rt", matrix.reshape(blocks.shape), gram) for matrix in (modelled, own)
    )
    transport, misjudged = _transport(*sizes)
    mix = np.kron(transport, np.eye(k))
    trust = 1 - _borrowed_share(n_clusters, misjudged)
    shaped = mix @ modelled @ mix.T
    # Where the clusters clearly differ more than the model allows, they are believed.
    noise = 1 + 2 * np.sqrt(2 / corrected.df[:, None])
    excess = (ratio(np.diag(own), np.diag(shaped)).reshape(q, k) / noise).max(0).clip(min=1)
    borrowed = np.tile((1 - trust) / excess**2, q)
    matrix = own * np.sqrt(np.outer(1 - borrowed, 1 - borrowed)) + shaped * np.sqrt(
        np.outer(borrowed, borrowed)
    )

    # Satterthwaite: the size is an average over this many independent stretches of the grid.
    products = gram @ blocks[range(q), :, range(q)]
    stretches = np.einsum("raa->r", products) ** 2 / np.einsum("rab,rba->r", products, products)
    df = corrected.df / (trust**2 + (1 - trust**2) / stretches)
    return Covariance(matrix, np.minimum(df, corrected.df + n_clusters / 2))


def _borrowed_share(n_clusters: int, misjudged: float) -> float:
    """A model that understates the size is trusted that much less on the shape.

    Some weight stays, as false findings arise where the clusters' own variance is low by chance.
    """
    right, wrong = (1 / (1 + n_clusters * f / _PRIOR_CLUSTERS) for f in (1, max(misjudged, 1)))
    return max(wrong, min(right, _LEAST_BORROWED))


def _transport(source: Array, target: Array) -> tuple[Array, float]:
    """The K nearest the identity with K source K' = target, and the two's median ratio.

    Neither depends on how the design is coded.
    """
    spread = np.sqrt(np.diag(source))
    values, vectors = np.linalg.eigh(source / np.outer(spread, spread))
    roots = np.sqrt(values.clip(min=1e-15))
    whiten, colour = (vectors / roots).T / spread, spread[:, None] * vectors * roots
    values, vectors = np.linalg.eigh(whiten @ target @ whiten.T)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    return colour @ root @ whiten, float(np.median(values))


def _clear_gap(point: Evaluation, equations: Equations, smoothing: Array, step: Array) -> Array:
    """Where a much less smoothed fit clearly differs, as at a sharp peak: that difference, (p,)."""
    expansion = point.problem.expansion
    model = Linearised(point.theta, equations.information, equations.score)
    gap = smoothing_gap(point.problem, model, smoothing, point.nuisance.dispersion)
    curves = gap.curves + expansion.curves(step)
    clear = curves * (1 - ratio((_CLEAR_GAP * gap.se) ** 2, curves**2)).clip(0, 1)
    return expansion.coefficients(clear)
