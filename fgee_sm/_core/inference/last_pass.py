"""One pass over the residuals of a finished fit, for all that inference needs beyond the scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..correlation.between import Between
from ..correlation.precision import Information
from ..equations.batch_products import (
    gram_by_point,
    weighted_stack,
)
from ..equations.linearised import Linearised
from ..equations.problem import MeanModel
from ..equations.steps import Evaluation
from ..equations.unit_information import Part, PartsOfRows
from ..estimation.score_noise import whitened_design
from ..execution.blocks import Batch, Curves
from ..execution.design_columns import Covariates
from ..execution.passes import Passes, Sums, add_up, gathered
from .leverage import orthonormalising


@dataclass(frozen=True)
class StretchSums:
    """The design in J stretches, under working independence."""

    starts: Array  # (J,)
    information: Array  # (J, q, q), of all clusters
    traces: Array  # (N, J), of each cluster's, on columns that are orthonormal in the data


@dataclass(frozen=True)
class ResidualSums:
    """All but `cluster_information` are as under working independence."""

    cluster_information: list[Part]  # on the design columns, averaged over the grid
    independent: Linearised
    detail_scores: list[Array]  # for each matrix of `detail`, (N, q, its functions)
    by_stretch: StretchSums | None


def residual_sums(
    passes: Passes, evaluation: Evaluation, detail: list[Array], starts: Array | None
) -> ResidualSums:
    """`detail` holds further functions (L, k) on which to project the clusters' scores."""
    problem, expansion = evaluation.problem, evaluation.problem.expansion
    between = problem.correlation.typical_between(evaluation.nuisance.working.estimates)
    has_places = not problem.correlation.by_trial
    mean, whiten = problem.at(evaluation.theta), orthonormalising(problem.gram[None])[0]
    sums = passes.run(last_sums, mean, between, has_places, detail, starts, whiten)
    with_detail = [gathered(sums["detail", i], passes.curves) for i in range(len(detail))]
    information, score = sums["information"].matrix(expansion), expansion.project(sums["score"])[0]
    model = Linearised(evaluation.theta, information, score, separable=sums.get("separable"))
    by_stretch = None
    if starts is not None:
        by_stretch = StretchSums(starts, sums["stretches"], gathered(sums["traces"], passes.curves))
    return ResidualSums(sums["parts"], model, with_detail, by_stretch)


def last_sums(
    block: Curves,
    mean: MeanModel,
    between: Between,
    has_places: bool,
    detail: list[Array],
    starts: Array | None,
    whiten: Array,
) -> Sums:
    designs = PartsOfRows()

    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch)
        covariates = batch.covariates
        designs.add(batch.clusters, whitened_design(batch, w, between, has_places))
        found: Sums = {}
        if starts is not None:
            traces = np.add.reduceat(_traces(covariates, w, whiten), starts, axis=1)
            found["traces"] = [(batch.clusters, traces)]
        e *= w
        scores = covariates.cross(e)
        found["score"] = scores.sum(0, dtype=float)[None]
        found["information"] = Information({0: gram_by_point(covariates, w)})
        for index, functions in enumerate(detail):
            finer = scores.reshape(-1, block.n_points) @ functions.astype(e.dtype)
            found["detail", index] = [(batch.clusters, finer.reshape(*scores.shape[:2], -1))]
        return found

    total = add_up(map(sums, block.batches()))
    if starts is not None and total:
        total["stretches"] = np.add.reduceat(total["information"].bands[0].T, starts)
    return total | {"parts": designs.parts()}


def _traces(covariates: Covariates, w: Array, whiten: Array) -> Array:
    """(c, L): the sum of w^2 |whiten x|^2 over each cluster's curves."""
    if not covariates.varying:
        lengths = ((covariates.scalars @ whiten.T) ** 2).sum(2).astype(w.dtype)
        return (lengths[:, None] @ (w * w))[:, 0]
    design = np.tensordot(whiten, weighted_stack(covariates, w, w)[1:], 1)
    return np.einsum("qcml,qcml->cl", design, design)
