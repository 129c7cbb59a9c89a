"""From a model frame to sorted, checked curves."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from statsmodels.genmod.families import Family

from ..._common import Array
from ..._core.correlation.layout import Positions
from ..._core.equations.problem import Pilot
from ..._core.equations.sampling_units import SamplingUnits
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import Curves, as_slice
from ..._core.families import Response, support
from ..columns import reading
from .data_summary import DataSummary, scan
from .model_frame import ModelFrame
from .survey import Survey
from .unknown_history import history_advice, why_empty

_COLLINEAR = 1e-11  # the share of a column's square that the earlier ones leave unexplained
_MOST_LEVELS, _MOST_CELLS = 50, 100_000  # that are searched for an empty one


@dataclass(frozen=True)
class ClusteredData:
    model_frame: ModelFrame
    curves: Curves
    times: Positions
    summary: DataSummary

    @property
    def first_rows(self) -> Array:
        """(N,), of the clusters."""
        return self.curves.rows[self.curves.starts[:-1]]

    @property
    def cluster_codes(self) -> Array:
        return self.model_frame.groups.codes[self.first_rows]

    @property
    def units(self) -> SamplingUnits:
        return (self.model_frame.survey or Survey(None, None, None)).sampling_units(self.first_rows)

    @property
    def unit_labels(self) -> list[Hashable]:
        survey, levels = self.model_frame.survey, self.model_frame.groups.levels
        return (survey and survey.labels) or levels[self.cluster_codes].tolist()

    @property
    def pilot(self) -> Pilot | None:
        if self.summary.pilot is None:
            return None
        has_gaps = np.zeros(len(self.curves.sizes), bool)
        has_gaps[np.searchsorted(self.curves.starts, self.summary.holed, "right") - 1] = True
        return Pilot(self.summary.pilot, has_gaps)

    @property
    def observed_share(self) -> float:
        return float(self.summary.counts.sum() / self.curves.n_values)


def prepare(model_frame: ModelFrame, family: Family, missing: str) -> ClusteredData:
    curves, times = _sort(model_frame)
    found = scan(curves, Response(family))
    _check_outcome(model_frame, curves, found, family, missing)
    if len(found.empty):
        kept = model_frame.kept.copy()
        kept[curves.rows[found.empty]] = False
        if not kept.any():
            raise ValueError("No rows are left: every point is missing, or has a weight of zero.")
        dropped = dict(model_frame.dropped)
        for reason in why_empty(model_frame, curves.rows[found.empty]):
            dropped[reason] = dropped.get(reason, 0) + 1
        model_frame = replace(model_frame, kept=kept, dropped=dropped)
        (curves, times), found = _sort(model_frame), found.without_empty()
    if len(curves.sizes) < 2:
        raise ValueError(
            "groups has only one cluster, and robust inference needs at least two. If its curves "
            "are independent, give each a label of its own."
        )
    if found.low == found.high:
        raise ValueError(
            f"The outcome {model_frame.names.outcome} is constant: always {found.low:g}."
        )
    _check_rank(model_frame, found)
    return _assembled(model_frame, found, curves, times)


def reopen(model_frame: ModelFrame, family: Family) -> ClusteredData:
    """The sorted curves of a model frame that has passed its checks before."""
    curves, times = _sort(model_frame)
    return _assembled(model_frame, scan(curves, Response(family)), curves, times)


def _assembled(
    model_frame: ModelFrame, found: DataSummary, curves: Curves, times: Positions
) -> ClusteredData:
    complete = bool(found.counts.sum() == curves.n_values)
    return ClusteredData(model_frame, replace(curves, complete=complete), times, found)


def _sort(model_frame: ModelFrame) -> tuple[Curves, Positions]:
    rows = np.flatnonzero(model_frame.kept)
    codes = model_frame.groups.codes[as_slice(rows)]
    if reading.is_out_of_core(model_frame.outcome):
        codes = _by_first_appearance(codes)  # so that a block is read from one stretch
    unsorted = (codes[1:] < codes[:-1]).any()
    if unsorted and is_dask(model_frame.outcome):
        label = model_frame.groups.levels[
            model_frame.groups.codes[rows[1 + np.argmax(codes[1:] < codes[:-1])]]
        ]
        raise ValueError(
            f"With a Dask outcome each cluster's rows must be together, but those of {label!r} "
            "are apart. Sort the rows by groups before making the array."
        )
    values = None if model_frame.times is None else model_frame.times.values[as_slice(rows)]
    if values is not None and not unsorted:
        unsorted = ((values[1:] < values[:-1]) & (codes[1:] == codes[:-1])).any()
    if unsorted:
        order = np.argsort(codes, kind="stable") if values is None else np.lexsort((values, codes))
        rows, values = rows[order], None if values is None else values[order]
    sizes = np.bincount(codes)
    sizes = sizes[sizes > 0]
    is_metric = model_frame.times is None or model_frame.times.is_metric
    nesting = None if model_frame.nesting is None else model_frame.nesting[rows]
    times = Positions("longitudinal", sizes, values, is_metric, nesting)
    return Curves(
        model_frame.outcome, model_frame.covariates, model_frame.fit_weights, rows, sizes
    ), times


def _by_first_appearance(codes: Array) -> Array:
    runs = codes[np.concatenate([[True], codes[1:] != codes[:-1]])]
    distinct, firsts = np.unique(runs, return_index=True)
    if (np.diff(firsts) > 0).all():
        return codes
    renumbered = np.zeros(distinct[-1] + 1, int)
    renumbered[distinct[np.argsort(firsts)]] = np.arange(len(distinct))
    return renumbered[codes]


def _where(model_frame: ModelFrame, row: int, point: int) -> str:
    label, position = model_frame.index[[row]].tolist()[0], model_frame.grid.index.tolist()[point]
    return f"row {label!r} at grid point {position}"


def _check_outcome(
    model_frame: ModelFrame, curves: Curves, found: DataSummary, family: Family, missing: str
) -> None:
    name = model_frame.names.outcome
    if found.offence is not None:
        curve, point, value = found.offence
        where = _where(model_frame, curves.rows[curve], point)
        if np.isinf(value):
            raise ValueError(
                f"The outcome {name} is infinite in {where}. Use NaN for a missing point."
            )
        allowed = support(family)
        advice = (
            " For counts out of n, write 'hit + miss ~ x', or give proportions and weights=n."
            if value > allowed.high
            else ""
        )
        raise ValueError(
            f"The outcome {name} is {value:g} in {where}, outside the range of the "
            f"{type(family).__name__} family: it must be {allowed.describe()}. Check the data, or "
            f"choose another family.{advice}"
        )
    if missing == "raise" and found.first_gap is not None:
        where = _where(model_frame, curves.rows[found.first_gap[0]], found.first_gap[1])
        raise reading.MissingValues(
            f"The outcome {name} is missing (NaN) in {where}. Pass missing='drop' to use the "
            "observed points."
        )


def _check_rank(model_frame: ModelFrame, found: DataSummary) -> None:
    names, spread = model_frame.names.columns, np.sqrt(np.diag(found.gram))
    lost = (
        f" Rows were dropped for missing {', '.join(model_frame.dropped)}."
        if model_frame.dropped
        else ""
    ) + history_advice(model_frame)
    if not spread.all():
        lost += _empty_cell(model_frame, int(spread.argmin()))
        raise ValueError(
            f"The design column {names[spread.argmin()]!r} is constant: zero in every row that is "
            f"used. Remove it.{lost}"
        )
    gram = found.gram / np.outer(spread, spread)
    root, failed = lapack.dpotrf(gram, lower=True)
    weak = np.flatnonzero(np.diag(root)[: failed - 1 if failed else None] ** 2 < _COLLINEAR)
    if not (failed or len(weak)):
        return
    last = weak[0] if len(weak) else failed - 1
    lost += _empty_cell(model_frame, last)
    slopes = np.abs(np.linalg.solve(gram[:last, :last], gram[:last, last]))
    others = ", ".join(repr(names[index]) for index in np.flatnonzero(slopes > 1e-5))
    if 1 - (found.column_means[last] / spread[last]) ** 2 < _COLLINEAR:
        raise ValueError(
            f"The design column {names[last]!r} is constant, or nearly so, and therefore collinear "
            f"with {others}. Remove it, or centre it if it does vary.{lost}"
        )
    raise ValueError(
        f"The design column {names[last]!r} is collinear with {others}. Remove one.{lost}"
    )


def _empty_cell(model_frame: ModelFrame, column: int) -> str:
    """A combination of levels without rows, among the variables of a design column's term."""
    term = next(name for name, places in model_frame.names.terms.items() if column in places)
    given = model_frame.used_variables
    values = {n: column for n, column in given.items() if re.search(rf"\b{re.escape(n)}\b", term)}
    factors = pd.DataFrame(
        {n: column for n, column in values.items() if column.nunique() <= _MOST_LEVELS}
    )
    if factors.shape[1] < 2 or np.prod(factors.nunique().to_numpy(float)) > _MOST_CELLS:
        return ""
    seen = pd.MultiIndex.from_frame(factors.astype(object).drop_duplicates())
    absent = pd.MultiIndex.from_product(seen.levels).difference(seen)
    if not len(absent):
        return ""
    cell = " and ".join(f"{n} = {level!r}" for n, level in zip(factors, absent[0], strict=True))
    return f" The combination of {cell} has no rows: check for a mistyped label."


def check_no_ties(clustered: ClusteredData, structure: str) -> None:
    values, starts = clustered.times.values, clustered.curves.starts
    if values is None:
        return
    tied = values[1:] == values[:-1]
    tied[starts[1:-1] - 1] = False
    if tied.any():
        model_frame, rows = clustered.model_frame, clustered.curves.rows[tied.argmax() :][:2]
        label = model_frame.groups.levels.tolist()[model_frame.groups.codes[rows[0]]]
        first, second = model_frame.index[rows].tolist()
        raise ValueError(
            f"Cluster {label!r} has tied times, in rows {first!r} and {second!r}, so {structure} "
            "cannot order its curves. Add a column to time=, as in ['session', 'trial'], or use "
            "'exchangeable'."
        )
