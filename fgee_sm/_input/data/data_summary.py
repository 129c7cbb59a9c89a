"""The first pass: what is observed, and whether the family allows it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..._core.equations.batch_products import weighted_stack
from ..._core.execution.backend import open_passes
from ..._core.execution.blocks import Batch, Curves
from ..._core.execution.passes import Sums, add_up
from ..._core.families import Response, Support


@dataclass(frozen=True)
class DataSummary:
    counts: Array  # (L,)
    low: float
    high: float
    typical: float  # near the mean, and strictly between low and high
    column_means: Array  # (q,)
    gram: Array  # (q, q)
    empty: Array  # the curves without an observed point, in sorted order
    offence: tuple[int, int, float] | None  # the curve, grid point and value of a forbidden outcome
    first_gap: tuple[int, int] | None
    holed: Array  # the curves that lack a point, in sorted order
    pilot: Array | None  # (q, L), least squares on the other curves, if the model is linear

    def without_empty(self) -> DataSummary:
        """As a scan of the other curves would have it, for data that passed their checks."""
        holed = np.setdiff1d(self.holed, self.empty, assume_unique=True)
        holed -= np.searchsorted(self.empty, holed)
        return replace(self, empty=self.empty[:0], first_gap=None, holed=holed)

    @property
    def constant(self) -> Array:
        """(q,): the combination of design columns that is 1 in every row, or zeros."""
        spread = np.sqrt(np.diag(self.gram))
        scaled = self.column_means / spread
        found = np.linalg.solve(self.gram / spread / spread[:, None], scaled)
        return np.where((np.abs(found) > 1e-6) & (found @ scaled > 1 - 1e-9), found / spread, 0)


def scan(curves: Curves, response: Response) -> DataSummary:
    is_linear = response.is_linear and curves.has_one_design and curves.n_points > 1
    with open_passes(curves.regrouped(), 1, "auto") as passes:
        sums = passes.run(_scan_sums, response.support, is_linear)
    n = max(sums["counts"].sum(), 1)
    low, high = min(sums["range"], default=0.0), max(sums["range"], default=0.0)
    typical = (sums["total"][0] + (low + high) / 2) / (sums["total"][1] + 1)
    return DataSummary(
        sums["counts"],
        low,
        high,
        typical,
        sums["totals"] / n,
        sums["gram"] / n,
        np.array(sums["empty"], int),
        min(sums["offences"], default=None),
        min(sums["gaps"], default=None),
        np.concatenate(sums["holed"]),
        _least_squares(sums["whole gram"], sums["crossed"]) if is_linear else None,
    )


def _least_squares(gram: Array, crossed: Array) -> Array:
    spread = np.sqrt(np.diag(gram)).clip(min=1e-150)[:, None]
    inverse = np.linalg.pinv(np.nan_to_num(gram / spread / spread.T), 1e-13, hermitian=True)
    with np.errstate(all="ignore"):  # an infinite outcome is refused next
        return inverse @ (crossed / spread) / spread


def _scan_sums(block: Curves, support: Support, is_linear: bool) -> Sums:
    return add_up(
        _batch_sums(batch, support) | (_pilot_sums(batch) if is_linear else {})
        for batch in block.batches()
    )


def _pilot_sums(batch: Batch) -> Sums:
    whole = slice(None) if batch.observed is None else batch.observed.all((1, 2))
    x, offset = batch.covariates.scalars[whole, 0], batch.covariates.offset
    crossed = x.T @ batch.outcome[whole, 0] - (0 if offset is None else x.T @ offset[whole, 0])
    return {"whole gram": x.T @ x, "crossed": crossed}


def _batch_sums(batch: Batch, support: Support) -> Sums:
    outcome, per_curve = batch.outcome[:, 0], batch.count((1, 2))
    observed = None if batch.observed is None else batch.observed[:, 0]
    values = outcome.ravel() if observed is None else outcome[observed]
    ends = [float(values.min()), float(values.max())] if values.size else []
    offences, gaps = [], []
    if any(np.isinf(end) or support.excludes(end) for end in ends):
        bad = np.isinf(outcome) | support.excludes(outcome)
        row, point = np.argwhere(bad if observed is None else bad & observed)[0]
        offences.append((int(batch.clusters[row]), int(point), float(outcome[row, point])))
    if observed is not None and outcome.dtype.kind == "f":
        row, point = divmod(int(np.isnan(outcome).argmax()), outcome.shape[1])
        gaps = [(int(batch.clusters[row]), point)] if np.isnan(outcome[row, point]) else []
    totals, gram = _design_sums(batch, per_curve)
    return {
        "counts": batch.count((0, 1)),
        "range": ends,
        "total": np.array([_sum(values), values.size]),
        "totals": totals,
        "gram": gram,
        "empty": batch.clusters[per_curve == 0].tolist(),
        "holed": [batch.clusters[per_curve < outcome.shape[1]]],
        "offences": offences,
        "gaps": gaps,
    }


def _sum(values: Array) -> float:
    if values.dtype == float:
        return float(np.einsum("n->", values))
    return float(
        values.sum(dtype=np.int32 if values.itemsize == 1 and values.size < 1e6 else float)
    )


def _design_sums(batch: Batch, per_curve: Array) -> tuple[Array, Array]:
    covariates = batch.covariates
    x = covariates.scalars[:, 0]
    if covariates.varying:
        seen = np.ones(batch.outcome.shape) if batch.observed is None else batch.observed
        design = weighted_stack(covariates, seen, seen).reshape(x.shape[1] + 1, -1)
        products = design @ design.T
        return products[0, 1:], products[1:, 1:]
    return per_curve @ x, (x.T * per_curve) @ x
