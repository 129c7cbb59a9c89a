"""From the last evaluation of a fit to its covariances, and to what users must be told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from statsmodels.genmod import families

from ..._common import Array
from ..bases.centring import uncentred
from ..equations.problem import Problem
from ..equations.sampling_units import SamplingUnits
from ..equations.scores import evaluate_equations
from ..equations.steps import Evaluation
from ..equations.unit_information import Part, UnitInformation
from ..equations.variances import steadied
from ..execution.design_columns import Covariates
from ..execution.passes import Passes
from . import checks
from .corrected import corrected_scores
from .covariance import Bread, Covariance, Covariances, projected
from .degrees import Degrees
from .fitted import Cautions, UnitParts
from .last_pass import residual_sums
from .leverage import Leverage
from .local_leverage import LocalLeverage, local_leverage
from .satterthwaite import BellMcCaffrey, EffectiveUnits
from .strata import are_covariates, stratified
from .stretches import WHOLE_GRID, at_middles, curves_by_unit, stretches

_PROBES = 32  # places along the grid at which the skew is judged
_STRETCHES_AN_EDF = 2
_ABSORBED = 0.7  # of a variance, left in the spread within strata


@dataclass(frozen=True)
class Uncertainty:
    covariances: Mapping[str, Covariance]
    parts: UnitParts
    cautions: Cautions


def estimate_uncertainty(
    passes: Passes, last: Evaluation, smoothing: Array, edf: Array
) -> Uncertainty:
    problem, working, curves = last.problem, last.nuisance.working, passes.curves
    expansion, penalty, units = problem.expansion, problem.penalty, problem.units
    is_even = curves.complete and curves.has_one_design
    is_alike = expansion.n_points == 1 or (is_even and problem.response.is_linear)
    detail = checks.detail_functions(expansion, last.nuisance.weight)
    needs_stretches = not is_alike or len(expansion.groups) > 1
    starts = stretches(problem, round(_STRETCHES_AN_EDF * edf.max())) if needs_stretches else None
    sums = residual_sums(passes, last, detail, starts)

    average, total = _average_leverage(sums.cluster_information, units, curves.sizes)
    df = np.full(expansion.n_columns, float(units.df))
    bread = Bread.of(last.linearised, penalty, smoothing, total[0])
    named, scores = bread, last.equations.scores
    if isinstance(working.scale, np.ndarray) and not problem.correlation.is_independent_along:
        last = _with_steadied_variances(passes, last)
        bread = Bread.of(last.linearised, penalty, smoothing, total[0])

    local = local_leverage(passes, last, average, sums.by_stretch) if sums.by_stretch else None
    support = average.support()[0]
    thin = checks.thin(problem, curves, support, sums.by_stretch, local)
    sums = replace(sums, cluster_information=[], by_stretch=None)  # which grow with the clusters

    influences = bread.to_influences(corrected_scores(passes, last, average, local))
    parts, left = _unit_parts(last, influences, average, None if is_even else local), None
    if units.is_stratified:
        centred, left = stratified(influences, units, average, expansion)
        influences = influences if are_covariates(curves, units) else centred
    default = _bias_reduced(last, bread, influences, average, local)
    covariances = Covariances(
        {
            "bias_reduced": default,
            "robust": lambda: Covariance(named.robust(scores, units), df),
            "naive": lambda: Covariance(named.naive, df),
        }
    )

    se = np.sqrt(expansion.variances(default.matrix).clip(min=0))
    probes = at_middles(expansion, stretches(problem, _PROBES))
    cautions = Cautions(
        support=support,
        lone=thin.min(1) <= 1,
        is_separated=penalty.ridge is not None,
        too_coarse=checks.too_coarse(last, detail, sums.detail_scores, se),
        skewed=checks.skewed(curves_by_unit(influences, probes), average),
        disagrees=checks.disagrees(passes, last, sums.independent, influences, se),
        uncentred=uncentred(
            penalty.centring, problem.gram, np.flatnonzero(smoothing * penalty.ranks)
        ),
        one_unit=average.one_unit(),
        empty=tuple(np.flatnonzero(problem.counts == 0).tolist()),
        thin=thin if np.isfinite(thin).any() else None,
        absorbed=None if left is None else left < _ABSORBED,
    )
    return Uncertainty(covariances, parts, cautions)


def _average_leverage(
    of_clusters: list[Part], units: SamplingUnits, sizes: Array
) -> tuple[Leverage, Array]:
    """The units' leverage at an average grid point, and the information (1, q, q) of all."""
    information = UnitInformation.of_clusters(of_clusters, units.of_cluster, len(units.strata))
    total = information.total()
    return replace(Leverage.of(information, total), weights=units.unit_weights(sizes)), total


def _with_steadied_variances(passes: Passes, last: Evaluation) -> Evaluation:
    mean, working = last.problem.at(last.theta), last.nuisance.working
    scale = steadied(passes, mean, np.asarray(working.scale), last.problem.counts)
    nuisance = replace(last.nuisance, working=replace(working, scale=scale))
    equations = evaluate_equations(passes, mean, nuisance.working)
    return replace(last, nuisance=nuisance, equations=equations)


def _unit_parts(
    last: Evaluation, influences: Array, average: Leverage, local: LocalLeverage | None
) -> UnitParts:
    units = last.problem.units
    order, places = units.ranked(last.nuisance.order), np.zeros(len(influences), int)
    places[order] = np.arange(len(order))
    parts = UnitParts(
        influences, average.renumbered(places, len(order)), units.df, WHOLE_GRID, order
    )
    if local is None:
        return parts
    heavy = local.leverage.renumbered(places[local.units], len(order))
    return replace(parts, starts=local.starts, local=heavy)


def _bias_reduced(
    last: Evaluation,
    bread: Bread,
    influences: Array,
    average: Leverage,
    local: LocalLeverage | None,
) -> Covariance:
    """sum_i m_i m_i' + `Bread.expected_bias` + scale Pi H^-1 Pi'.

    Pi projects on what one unit holds alone, which is mostly nothing. The scale is the greater of
    the dispersion and the design effect.
    """
    problem, dispersion, expansion = last.problem, last.nuisance.dispersion, last.problem.expansion
    bias = bread.expected_bias(influences, problem.column_terms, dispersion)
    matrix = influences.T @ influences
    matrix += bias
    leverage, starts = (average, WHOLE_GRID) if local is None else (local.leverage, local.starts)
    # What one unit holds alone leaves no residual, so it is taken to vary as the rest does.
    if len(leverage.held_alone[0]):
        scale = max(dispersion, bread.design_effect(influences, problem.column_terms))
        alone = projected(bread.naive, average.unseen(), leverage.unseen(), starts, expansion)
        matrix += scale * alone
    degrees = _degrees(problem, influences, average, local)
    df = degrees.of(Covariates(np.eye(expansion.n_columns)), np.arange(expansion.n_points)).of()
    return Covariance(matrix, np.median(df, axis=1), degrees, bias)


def _degrees(
    problem: Problem, influences: Array, average: Leverage, local: LocalLeverage | None
) -> Degrees:
    family, expansion = problem.response.family, problem.expansion
    by_stretch, observed = None, None
    if local is not None:
        by_stretch = BellMcCaffrey(local.starts, local.leverage, local.n_others).summed_if_cheap()
    if not (isinstance(family, families.Gaussian) and type(family.link) is families.links.Identity):
        starts = stretches(
            problem, _STRETCHES_AN_EDF * max(basis.shape[1] for basis in expansion.matrices)
        )
        cap = EffectiveUnits(starts, influences, at_middles(expansion, starts), average.whiten[0])
        observed = cap.summed_if_cheap()
    overall = BellMcCaffrey(WHOLE_GRID, average).summed_if_cheap()
    return Degrees(overall, by_stretch, observed, problem.units.df)
