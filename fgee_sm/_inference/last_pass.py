"""One pass over the residuals of a finished fit, for all that inference needs beyond the scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._correlation.between import Between
from .._equations.kernels import independent_score_and_information
from .._equations.linearised import Linearised
from .._equations.problem import MeanModel
from .._equations.shares import Part
from .._equations.steps import Evaluation
from .._estimation.score_noise import column_information
from .._execution.blocks import Batch, Curves
from .._execution.passes import Passes, Sums, add_up


@dataclass(frozen=True)
class ResidualSums:
    """All but `cluster_information` are as under working independence."""

    cluster_information: list[Part]  # on the design columns, averaged over the grid
    independent: Linearised
    detail_scores: list[Array]  # for each matrix of `detail`, (N, q, its functions)


def residual_sums(passes: Passes, evaluation: Evaluation, detail: list[Array]) -> ResidualSums:
    """`detail` holds further functions (L, k) on which to project the clusters' scores."""
    problem, expansion = evaluation.problem, evaluation.problem.expansion
    between = problem.correlation.typical_between(evaluation.nuisance.working.estimates)
    has_places = not problem.correlation.by_trial
    mean = problem.at(evaluation.theta)
    sums = passes.run(last_sums, mean, between, has_places, detail)
    clusters, *parts = (np.concatenate(part) for part in zip(*sums["clusters"], strict=True))
    order = np.argsort(clusters)
    with_detail = [part[order] for part in parts]
    information, score = sums["information"].matrix(expansion), expansion.project(sums["score"])[0]
    model = Linearised(evaluation.theta, information, score, separable=sums.get("separable"))
    return ResidualSums(sums["own"], model, with_detail)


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
        scores = batch.covariates.cross(e)  # which now holds w e
        rows = scores.reshape(-1, block.n_points)
        finer = [(rows @ functions).reshape(*scores.shape[:2], -1) for functions in detail]
        return {
            "information": information,
            "score": score,
            "own": [own],
            "clusters": [(batch.clusters, *finer)],
        }

    return add_up(map(sums, block.batches()))
