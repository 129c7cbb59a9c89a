"""From the last evaluation of a fit to its covariances, and to what users must be told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from statsmodels.genmod import families

from .._bases.centring import uncentred
from .._common import Array
from .._equations.problem import Problem
from .._equations.scores import evaluate_equations
from .._equations.shares import Shares
from .._equations.steps import Evaluation
from .._equations.variances import steadied
from .._execution.blocks import Covariates
from .._execution.passes import Passes
from . import checks
from .corrected import Corrected, corrected_scores, stretches
from .covariance import Bread, Covariance, Covariances, projected
from .degrees import Degrees, bell_mccaffrey, effective_units
from .fitted import Cautions, UnitParts
from .last_pass import residual_sums
from .leverage import Leverage
from .moves import at_middles

_PROBES = 32  # places along the grid at which the skew is judged


@dataclass(frozen=True)
class Uncertainty:
    covariances: Mapping[str, Covariance]
    parts: UnitParts
    cautions: Cautions


def estimate_uncertainty(
    passes: Passes, last: Evaluation, smoothing: Array, edf: Array
) -> Uncertainty:
    problem, working = last.problem, last.nuisance.working
    expansion, penalty, units = problem.expansion, problem.penalty, problem.units
    detail = checks.detail_functions(expansion, last.nuisance.weight)
    sums = residual_sums(passes, last, detail)
    information = Shares.of_clusters(sums.cluster_information, units.of_cluster, len(units.strata))
    total, df = information.total(), np.full(expansion.n_columns, float(units.df))
    average, gram = Leverage.of(information, total), total[0]

    bread = Bread.of(last.linearised, penalty, smoothing, gram)
    named, scores = bread, last.equations.scores
    if isinstance(working.scale, np.ndarray) and not problem.correlation.is_independent_along:
        mean = problem.at(last.theta)
        working = replace(working, scale=steadied(passes, mean, working.scale, problem.counts))
        equations = evaluate_equations(passes, mean, working)
        last = replace(last, nuisance=replace(last.nuisance, working=working), equations=equations)
        bread = Bread.of(last.linearised, penalty, smoothing, gram)

    corrected = corrected_scores(passes, last, average, float(edf.max()), sums.lacking)
    moves = bread.to_moves(units.within_strata(corrected.scores))
    default = _bias_reduced(last, bread, corrected, moves, average)
    covariances = Covariances(
        {
            "bias_reduced": default,
            "robust": lambda: Covariance(named.robust(scores, units), df),
            "naive": lambda: Covariance(named.naive, df),
        }
    )

    se = np.sqrt(expansion.variances(default.matrix).clip(min=0))
    cautions = Cautions(
        support=average.support(),
        lone=corrected.leverage.needs_one_unit().sum(0) > 1,
        is_separated=penalty.ridge is not None,
        too_coarse=checks.too_coarse(last, detail, sums.detail_scores, se),
        skewed=checks.skewed(at_middles(moves, expansion, stretches(problem, _PROBES)), average),
        disagrees=checks.disagrees(passes, last, sums.independent, moves, se),
        uncentred=uncentred(
            penalty.centring, problem.gram, np.flatnonzero(smoothing * penalty.ranks)
        ),
        one_unit=average.one_unit(),
    )
    parts = _unit_parts(last, moves, corrected, average)
    return Uncertainty(covariances, parts, cautions)


def _unit_parts(
    last: Evaluation, moves: Array, corrected: Corrected, average: Leverage
) -> UnitParts:
    units = last.problem.units
    order = units.ranked(last.nuisance.order)
    if corrected.has_uneven_design and corrected.leverage.shares.n_units == len(order):
        leverage = corrected.leverage.in_order(np.searchsorted(np.sort(order), order))
        return UnitParts(moves, leverage, units.df, corrected.starts, order)
    return UnitParts(moves, average.in_order(order), units.df, np.zeros(1, int), order)


def _bias_reduced(
    last: Evaluation, bread: Bread, corrected: Corrected, moves: Array, average: Leverage
) -> Covariance:
    """The units' own corrected sandwich, plus the smoothing's likely bias."""
    problem, dispersion = last.problem, last.nuisance.dispersion
    expansion, bias = (
        problem.expansion,
        bread.expected_bias(moves, problem.column_terms, dispersion),
    )
    matrix = moves.T @ moves
    matrix += bias
    unseen = corrected.leverage.unseen()
    if unseen is not None:  # it leaves no residual, so it is taken to vary as the rest does
        scale = max(dispersion, bread.design_effect(moves, problem.column_terms))
        matrix += scale * projected(bread.naive, unseen, corrected.starts, expansion)
    degrees = _degrees(problem, corrected, moves, average)
    df = degrees.of(Covariates(np.eye(expansion.n_columns)), np.arange(expansion.n_points))
    return Covariance(matrix, np.median(df, axis=1), degrees, bias)


def _degrees(problem: Problem, corrected: Corrected, moves: Array, average: Leverage) -> Degrees:
    family, local, observed = problem.response.family, None, None
    if corrected.leverage is not average:
        local = bell_mccaffrey(corrected.leverage, corrected.starts, corrected.n_others)
    if not (isinstance(family, families.Gaussian) and type(family.link) is families.links.Identity):
        starts = stretches(problem, 2 * max(b.shape[1] for b in problem.expansion.matrices))
        observed = effective_units(at_middles(moves, problem.expansion, starts), starts, average)
    return Degrees(bell_mccaffrey(average, np.zeros(1, int)), local, observed, problem.units.df)
