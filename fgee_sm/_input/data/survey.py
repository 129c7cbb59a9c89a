"""Sampling weights, outer groups and strata: checked, and turned into the sandwich's units."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.equations.sampling_units import SamplingUnits
from ..columns.clusters import Labels, encode
from ..columns.row_arguments import Rows


@dataclass(frozen=True)
class Survey:
    weights: Array | None  # (rows,), with a mean of 1 over the curves that are used
    units: Array | None  # (rows,), each row's sampled unit, unless those are simply the clusters
    strata: Array | None  # (U,), each unit's
    labels: list[Hashable] | None = None  # of the units, by which channels are matched; not saved

    def of_rows(self, rows: Array) -> Survey:
        """Of some rows that are used, such as one for each curve of long data."""
        weights, units = (
            None if part is None else part[rows] for part in (self.weights, self.units)
        )
        return replace(
            self, weights=None if weights is None else weights / weights.mean(), units=units
        )

    def sampling_units(self, firsts: Array) -> SamplingUnits:
        """`firsts` holds a row of each cluster."""
        weights = None if self.weights is None else self.weights[firsts]
        weights = weights if weights is not None and np.ptp(weights) else None
        if self.units is None or self.strata is None:
            return replace(SamplingUnits.of_clusters(len(firsts)), weights=weights)
        return SamplingUnits(self.units[firsts], self.strata, weights)


@dataclass(frozen=True)
class SurveyCounts:
    outer_groups: int  # with data
    strata: int
    weights: float | None  # the largest over the smallest

    @classmethod
    def of(cls, survey: Survey, firsts: Array) -> SurveyCounts:
        units = survey.sampling_units(firsts)
        used, weights = np.unique(units.of_cluster), survey.of_rows(firsts).weights
        spread = None if weights is None else float(weights.max() / weights.min())
        return cls(len(used), len(np.unique(units.strata[used])), spread)


@dataclass(frozen=True)
class SurveyColumns:
    """As given, before it is known which rows are used."""

    weights: Array | None
    outer: Labels | None
    strata: Labels | None

    @classmethod
    def read(
        cls, rows: Rows, weights: Any, outer: Any, strata: Any, drop: Callable[[Array, str], None]
    ) -> SurveyColumns | None:
        if weights is None and outer is None and strata is None:
            return None
        labels = []
        for name, given in [("outer_groups", outer), ("strata", strata)]:
            coded = None if given is None else encode(rows.columns(given, name), name)
            if coded is not None:
                drop(coded.missing, name)
                coded = replace(coded, codes=np.where(rows.known(given), coded.codes, -1))
            labels.append(coded)
        values = rows.values(weights, "sampling_weights", None, by_row=True)
        if values is not None:
            values = values[:, 0]
            drop(np.isnan(values), "sampling_weights")
        return cls(values, *labels)

    def checked(self, groups: Labels, kept: Array) -> Survey:
        for name, labels in [("outer group", self.outer), ("stratum", self.strata)]:
            if labels is not None:
                _check_one_each(groups, kept, labels, name)
        weights = self.weights
        if weights is not None:
            weights = np.where(kept, weights, 0) / pd.Series(weights[kept]).mean()
        has_all_clusters = len(np.unique(groups.codes[kept])) == len(groups.levels)
        if self.outer is None and self.strata is None and has_all_clusters:
            return Survey(weights, None, None)
        inner = self.outer or groups
        strata = np.zeros(len(kept), int) if self.strata is None else self.strata.codes
        # A survey's units were sampled even if the subset or missing values leave them no row.
        is_survey = self.strata is not None or self.weights is not None
        counted = (inner.codes >= 0) & (strata >= 0) if is_survey else kept
        units = np.full(len(kept), -1)
        keys = strata[counted] * len(inner.levels) + inner.codes[counted]
        distinct, units[counted] = np.unique(keys, return_inverse=True)
        codes, unit_strata = np.unique(distinct // len(inner.levels), return_inverse=True)
        for code in codes[np.bincount(unit_strata) < 2].tolist():
            if self.strata is not None and (strata[kept] == code).any():
                raise ValueError(
                    f"The stratum {self.strata.levels.tolist()[code]!r} has only one "
                    f"{'cluster' if self.outer is None else 'outer group'}, so its variance cannot "
                    "be estimated. Merge it with a similar stratum."
                )
        if len(np.unique(units[kept])) < 2:
            raise ValueError("outer_groups has only one group, and inference needs at least two.")
        names = inner.levels[distinct % len(inner.levels)].tolist()
        if self.strata is not None:
            names = list(zip(self.strata.levels[codes[unit_strata]], names, strict=True))
        return Survey(weights, units, unit_strata, names)


def _first_conflict(groups: Labels, kept: Array, values: Array) -> tuple[Any, int, int] | None:
    """A cluster's label, and two of its rows whose values differ."""
    rows = np.flatnonzero(kept)
    firsts = np.zeros(len(groups.levels), int)
    firsts[groups.codes[rows[::-1]]] = rows[::-1]
    of_first = firsts[groups.codes[rows]]
    differs = values[of_first] != values[rows]
    if not differs.any():
        return None
    row = int(rows[differs.argmax()])
    return groups.levels.tolist()[groups.codes[row]], int(of_first[differs.argmax()]), row


def _check_one_each(groups: Labels, kept: Array, labels: Labels, what: str) -> None:
    conflict = _first_conflict(groups, kept, labels.codes)
    if conflict is not None:
        first, second = (labels.levels.tolist()[labels.codes[row]] for row in conflict[1:])
        raise ValueError(
            f"The cluster {conflict[0]!r} is in more than one {what}: {first!r} and {second!r}. If "
            f"its label is used again in each {what}, list both columns in groups=."
        )


def check_weights(weights: Array, groups: Labels, kept: Array) -> None:
    bad = kept & ~((weights >= 0) & np.isfinite(weights))
    if bad.any():
        label = groups.levels.tolist()[groups.codes[bad.argmax()]]
        raise ValueError(
            f"sampling_weights must be finite and not negative; the cluster {label!r} has "
            f"{weights[bad.argmax()]:g}."
        )
    conflict = _first_conflict(groups, kept, weights)
    if conflict is not None:
        label, first, second = conflict
        raise ValueError(
            f"sampling_weights varies inside the cluster {label!r}, from {weights[first]:g} to "
            f"{weights[second]:g}. It is one weight for each cluster; a precision goes in weights=."
        )
