"""What a fit leaves behind: small arrays, from which every later answer is computed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._bases.centring import uncentred
from .._common import Array
from .._covariance.factor import Estimate
from .._estimation.fit import Estimation
from .._estimation.problem import invert
from .._estimation.reml import Linearised
from .covariance import Covariance, sandwiches
from .resampling import Pivot, bootstrap_errors

COV_TYPES = ("bias_reduced", "robust", "naive", "bootstrap")

_BOOTSTRAP_DRAWS = 2000
_NOTICEABLE_MISFIT = 1.0  # standard errors


@dataclass(frozen=True)
class Fitted:
    theta: Array  # (p,)
    rule: str
    maxiter: int
    smoothing: Array  # (q,)
    edf: Array  # (q,)
    cov_type: str
    covariances: dict[str, Covariance]
    support: Array  # (q,), the effective number of clusters behind each curve
    scale: float | Array
    initial_scale: float  # under independence, so the same for every working correlation
    dispersion: float
    estimates: tuple[Estimate, ...]  # of the correlation, in each direction
    thetas: list[Array]
    distances: list[float]
    halvings: list[int]
    initial_converged: bool
    converged: bool
    is_separated: bool
    too_coarse: Array  # (q,) bool
    uncentred: list[int]  # the columns whose smoothing is distorted by collinearity
    profile: tuple[Array, Array] | None
    # What REML's criterion needs: the model, the dispersion, the design's Gram matrix and the ridge
    search: tuple[Linearised, float, Array, Array | None] | None
    seed: int  # for draws, unless the caller gives an rng
    pivot: Pivot | None
    deletions: Array | None  # (N, p), about what each cluster adds to theta

    @property
    def covariance(self) -> Covariance:
        return self.covariances[self.cov_type]

    def without_clusters(self) -> Fitted:
        return replace(self, search=None, pivot=None, deletions=None)


def conclude(
    estimation: Estimation,
    sizes: Array,
    rule: str,
    maxiter: int,
    ctol: float,
    cov_type: str,
    rng: np.random.Generator,
) -> Fitted:
    path, smoothing = estimation.path, estimation.choice.smoothing
    first, start, point = estimation.start, path.previous, path.last
    expansion, penalty = point.problem.expansion, point.problem.penalty
    pivot = Pivot(
        start.theta,
        start.equations.information,
        invert(start.equations.information + penalty.matrix(smoothing))[0],
        penalty.gradient(smoothing, start.theta),
        start.equations.scores,
        sizes,
        start.nuisance.order,
        start.nuisance.dispersion,
    )
    found = sandwiches(point, smoothing)
    covariances = dict(found.covariances)
    if cov_type == "bootstrap":
        draws = bootstrap_errors(pivot, _BOOTSTRAP_DRAWS, rng)
        covariances[cov_type] = replace(
            covariances["robust"], matrix=np.atleast_2d(np.cov(draws.T))
        )

    variances = expansion.variances(covariances["bias_reduced"].matrix)
    assert point.review is not None
    settled = not any(path.halvings) if maxiter <= 1 else path.distances[-1] < ctol
    return Fitted(
        theta=point.theta,
        rule=rule,
        maxiter=maxiter,
        smoothing=smoothing,
        edf=penalty.edf(pivot.inverse, pivot.information),
        cov_type=cov_type,
        covariances=covariances,
        support=found.support,
        scale=point.nuisance.working.scale,
        initial_scale=estimation.initial_scale,
        dispersion=point.nuisance.dispersion,
        estimates=point.nuisance.working.estimates,
        thetas=path.thetas,
        distances=path.distances,
        halvings=path.halvings,
        initial_converged=estimation.initial_converged,
        converged=bool(settled and (estimation.initial_converged or maxiter > 1)),
        is_separated=penalty.ridge is not None,
        too_coarse=(point.review.misfit**2 - _NOTICEABLE_MISFIT**2 * variances).max(1) > 0,
        uncentred=uncentred(penalty.uncentring, point.problem.gram, np.flatnonzero(smoothing)),
        profile=estimation.choice.profile,
        search=(first.linearised, first.nuisance.dispersion, point.problem.gram, penalty.ridge),
        seed=int(rng.integers(2**63)),
        pivot=pivot,
        deletions=found.deletions,
    )
