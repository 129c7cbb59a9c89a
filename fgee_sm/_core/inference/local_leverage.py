"""The units' leverage in each stretch's own regression, where the design changes along the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._common import Array
from ..correlation.between import Between
from ..correlation.working import Working
from ..equations.batch_products import products_by_point, scores_of_curves
from ..equations.problem import MeanModel
from ..equations.steps import Evaluation
from ..equations.unit_information import Part, UnitInformation, roots
from ..execution.blocks import SKIP, Batch, Curves, runs_of_rows
from ..execution.passes import Passes, Sums, add_up
from ..reductions import totals_by
from .last_pass import StretchSums
from .leverage import Leverage, orthonormalising

# A leverage that moves an error by under 1%, and leaves over 66 degrees of freedom.
_SLIGHT = 0.015
_HELD_VALUES = 4_000_000  # in the matrices that one pass forms
_ALONE = -1


@dataclass(frozen=True)
class LocalLeverage:
    """Of the K units that are heavy somewhere."""

    starts: Array  # (J,), the first grid point of each stretch
    units: Array  # (K,)
    leverage: Leverage
    residuals: Array  # (K, J, q, 1): their scores on its columns, after each stretch's own fit
    n_others: float  # the effective number of the other units, (sum h)^2 / sum h^2


def local_leverage(
    passes: Passes, last: Evaluation, average: Leverage, sums: StretchSums
) -> LocalLeverage | None:
    """M_ij and r_ij = b_ij - M_ij sum_k b_kj, from X' R^-1 X and X' R^-1 e over each stretch j.

    None if every unit's `average` leverage serves all along the grid.
    """
    candidates = _candidates(last, average, sums)
    if not len(candidates):
        return None
    found = _heavy_units(passes, last, candidates, sums.starts)
    if found is None:
        return None
    heavy, leverage, residuals = found
    light = average.sizes[:, 0].copy()
    light[heavy] = 0
    weights = average.weights
    typical = 1.0 if weights is None or not light.any() else light @ weights / light.sum()
    leverage = replace(
        leverage,
        weights=None if weights is None else weights[heavy],
        others=typical * leverage.rest,
    )
    n_others = light.sum() ** 2 / (light @ light) if light.any() else 0.0
    return LocalLeverage(sums.starts, heavy, leverage, residuals, float(n_others))


def _heavy_units(
    passes: Passes, last: Evaluation, candidates: Array, starts: Array
) -> tuple[Array, Leverage, Array] | None:
    """Those of the `candidates` that are heavy somewhere, with their M_ij and r_ij."""
    step = max(1, _HELD_VALUES // (len(starts) * (last.problem.expansion.n_columns + 1) ** 2))
    known, parts, scores = _total(last, starts), [], []
    for first in range(0, len(candidates), step):
        units = candidates[first : first + step]
        products = _products(passes, last, units, starts, with_others=first == 0 and known is None)
        if first == 0:
            total = reduce(np.add, products) if known is None else known
            whiten = orthonormalising(total[..., 1:])
        for some in runs_of_rows(0, len(units), 1 + total.size // 2):
            part, score = _if_heavy(units[some], np.array(products[some]), whiten)
            parts.append(part)
            scores.append(score)
        del products  # before the next pass holds as many
    heavy = np.concatenate([part.units for part in parts])
    if not len(heavy):
        return None
    numbered = (replace(part, units=np.searchsorted(heavy, part.units)) for part in parts)
    information = UnitInformation.of_parts(numbered, len(heavy))
    leverage = Leverage.of_whitened(information, total[..., 1:], whiten)
    return heavy, leverage, np.concatenate(scores) - leverage.hat_times(whiten @ total[..., :1])


def _if_heavy(units: Array, products: Array, whiten: Array) -> tuple[Part, Array]:
    """M_ij and b_ij on orthonormal columns, of the units that have |M_ij| over the limit."""
    traces = np.einsum("cjrs,jrs->cj", products[..., 1:], whiten.swapaxes(1, 2) @ whiten)
    may_be_heavy = traces.max(1) > _SLIGHT  # as the trace is the greater, and takes no root
    units, products = units[may_be_heavy], products[may_be_heavy]
    part = Part(units, roots(products[..., 1:]))
    part = Part(units, part.times(whiten.swapaxes(1, 2)))
    is_heavy = np.linalg.norm(part.gram, axis=(2, 3)).max(1) > _SLIGHT
    return Part(units[is_heavy], part.roots[is_heavy]), whiten @ products[is_heavy, ..., :1]


def _candidates(last: Evaluation, average: Leverage, sums: StretchSums) -> Array:
    """The units that may be heavy somewhere; none if no unit's leverage changes along the grid.

    Under independence, a unit's leverage in a stretch is tr(T^-1 M_i), where T = sum_i M_i. That
    lies between tr(gram^-1 M_i) times the least and the greatest eigenvalue of T^-1 gram.
    """
    problem, sizes = last.problem, average.sizes[:, 0]
    whiten, traces = orthonormalising(sums.information), problem.units.totals(sums.traces)
    values = np.linalg.eigvalsh(whiten @ problem.gram @ whiten.swapaxes(1, 2))
    least, most = (traces * values[:, 0].clip(min=0)).min(1), (traces * values[:, -1]).max(1)
    # A correlation between curves can make a unit heavier than it is under independence.
    factor = np.maximum(sizes / most.clip(min=1e-300), 1)
    changes = (most - least) * factor > _SLIGHT
    if len(problem.expansion.groups) == 1 and not changes.any():
        return np.zeros(0, int)
    return np.flatnonzero(most * factor > _SLIGHT)


def _total(last: Evaluation, starts: Array) -> Array | None:
    """(J, q, q + 1): `product_sums` of all clusters, if the equations have left that."""
    by_point, between = last.equations.by_point, last.problem.correlation.directions[0]
    if by_point is None or between.axis.n_owners:  # its correlation is then not the typical one
        return None
    return np.add.reduceat(by_point, starts)


def _rows(last: Evaluation, units: Array, others: int) -> Array:
    """(N,): the place of each cluster's unit among `units`, or else `others`."""
    sampled = last.problem.units
    places = np.full(len(sampled.strata), others)
    places[units] = np.arange(len(units))
    return places[sampled.of_cluster]


def _products(
    passes: Passes, last: Evaluation, units: Array, starts: Array, with_others: bool
) -> list[Array]:
    """(J, q, q + 1) for each unit: see `product_sums`. One more is that of all other units."""
    problem, working = last.problem, last.nuisance.working
    between, q = problem.correlation.typical_between(working.estimates), len(problem.gram)
    rows = _rows(last, units, len(units) if with_others else SKIP)
    arguments = problem.at(last.theta), working, between, rows, starts
    sums = passes.run(product_sums, *arguments, chosen=rows != SKIP)
    none = np.zeros((len(starts), q, q + 1))
    return [sums.get(row, none) for row in range(len(units) + 1)]


def scores_of_changes(
    passes: Passes, last: Evaluation, local: LocalLeverage, changes: list[Array]
) -> Array:
    """(changes, K, p): the units' scores, were their residuals those of `changes` (K, J, q, 1) in
    the coefficients of the orthonormal columns."""
    problem, whiten = last.problem, local.leverage.whiten
    shifts = (whiten.swapaxes(1, 2) @ np.array(changes))[..., 0].swapaxes(2, 3)
    rows, mean = _rows(last, local.units, SKIP), problem.at(last.theta)
    arguments = mean, last.nuisance.working, rows, local.starts, shifts
    sums = passes.run(shifted_score_sums, *arguments, chosen=rows != SKIP)
    return np.stack([sums[row] for row in range(len(local.units))], axis=1)


def product_sums(
    block: Curves, mean: MeanModel, working: Working, between: Between, rows: Array, starts: Array
) -> Sums:
    """For each of the clusters' `rows`: X' R^-1 [e, X] in each stretch, (J, q, q + 1)."""
    block = replace(block, batch_values=block.batch_values // (2 + mean.expansion.n_columns // 16))

    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch, working.scale)
        owners, places = rows[batch.clusters], None if working.by_trial else batch.places
        is_one = batch.label != _ALONE or len(owners) == 1
        products = products_by_point(batch, w, e, between, places, is_one, starts)
        return dict(zip(owners.tolist(), products, strict=False))

    return add_up(map(sums, block.batches(_batch_labels(rows))))


def _batch_labels(rows: Array) -> Array:
    """The clusters of one row share batches. So do all that are alone in their rows."""
    is_alone = np.bincount(rows - SKIP)[rows - SKIP] == 1
    return np.where(is_alone & (rows != SKIP), _ALONE, rows)


def shifted_score_sums(
    block: Curves, mean: MeanModel, working: Working, rows: Array, starts: Array, shifts: Array
) -> Sums:
    """For each row, its clusters' scores (n, p), were their residuals its `shifts` (n, K, q, J)."""
    parts, lengths = [], np.diff(starts, append=block.n_points)
    for batch in block.batches():
        w, owners = mean.standardise(batch, working.scale)[0], rows[batch.clusters]
        distinct, numbers = np.unique(owners, return_inverse=True)
        scores = []
        for shift in shifts:
            curves = np.repeat(shift[distinct], lengths, axis=2)[numbers]
            on_grid = scores_of_curves(batch, w, curves, working, mean.expansion)
            scores.append(mean.expansion.project(totals_by(numbers, on_grid, len(distinct))))
        parts.append(dict(zip(distinct.tolist(), np.stack(scores, axis=1), strict=True)))
    return add_up(parts)
