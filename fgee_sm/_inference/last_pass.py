"""One pass over the residuals of a finished fit, for all that inference needs beyond the scores."""

from __future__ import annotations

from dataclasses import dataclass

from .._common import Array
from .._correlation.between import Between
from .._equations.kernels import independent_score_and_information
from .._equations.linearised import Linearised
from .._equations.paired import can_pair, distinct_pairs, symmetric
from .._equations.problem import MeanModel
from .._equations.shares import Part
from .._equations.steps import Evaluation
from .._estimation.score_noise import column_information
from .._execution.blocks import Batch, Curves
from .._execution.passes import Passes, Sums, add_up, gathered


@dataclass(frozen=True)
class ResidualSums:
    """All but `cluster_information` are as under working independence."""

    cluster_information: list[Part]  # on the design columns, averaged over the grid
    independent: Linearised
    detail_scores: list[Array]  # for each matrix of `detail`, (N, q, its functions)
    lacking: Array | None  # (L, q, q), x x' summed over the gaps, if only those vary the design


def residual_sums(passes: Passes, evaluation: Evaluation, detail: list[Array]) -> ResidualSums:
    """`detail` holds further functions (L, k) on which to project the clusters' scores."""
    problem, expansion = evaluation.problem, evaluation.problem.expansion
    between = problem.correlation.typical_between(evaluation.nuisance.working.estimates)
    has_places = not problem.correlation.by_trial
    mean = problem.at(evaluation.theta)
    sums = passes.run(last_sums, mean, between, has_places, detail)
    with_detail = [gathered(sums["detail", i], passes.curves) for i in range(len(detail))]
    information, score = sums["information"].matrix(expansion), expansion.project(sums["score"])[0]
    model = Linearised(evaluation.theta, information, score, separable=sums.get("separable"))
    return ResidualSums(sums["own"], model, with_detail, sums.get("lacking"))


def last_sums(
    block: Curves,
    mean: MeanModel,
    between: Between,
    has_places: bool,
    detail: list[Array],
) -> Sums:
    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch)
        own = column_information(batch, w, between, has_places)
        score, information = independent_score_and_information(
            batch.covariates, w, e, mean.expansion
        )
        found: Sums = {"information": information, "score": score, "own": [own]}
        if (
            batch.observed is not None
            and block.has_one_design
            and can_pair(batch.covariates, block.n_points)
        ):
            x = batch.covariates.scalars.reshape(-1, mean.expansion.n_columns).T
            by_pair = distinct_pairs(x, x) @ (~batch.observed).reshape(-1, block.n_points).astype(
                float
            )
            found["lacking"] = symmetric(by_pair, len(x)).T
        scores = batch.covariates.cross(e)  # which now holds w e
        for index, functions in enumerate(detail):
            finer = scores.reshape(-1, block.n_points) @ functions.astype(e.dtype)
            found["detail", index] = [(batch.clusters, finer.reshape(*scores.shape[:2], -1))]
        return found

    return add_up(map(sums, block.batches()))
