"""What is known of a model without its data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.genmod.families import Family

from ..._common import Array
from ..._core.bases.expansion import Expansion
from ..._core.bases.functions import Functions
from ..._core.correlation.factor import Factor
from ..._core.correlation.structures import Structure, resolve
from ..._core.correlation.without_distance import FixedCorrelation
from ..._input.columns.grid import Grid
from ..._input.data.clustered import ClusteredData
from ..._input.data.model_frame import Names
from ..._input.data.survey import SurveyCounts
from ..._input.data.unknown_history import without_history
from ..._terms.term import Term
from .new_data import NewDataRules


@dataclass(frozen=True)
class Counts:
    clusters: int
    curves: int
    points: int  # observed
    smallest: int  # cluster
    largest: int
    dropped: dict[str, int]
    survey: SurveyCounts | None
    without_history: int = 0  # points at which a covariate's history is unknown
    unreached: tuple[int, ...] = ()  # the grid points at which that is so of all curves

    @property
    def units(self) -> int:
        """Those that are independent: the clusters, or their outer groups."""
        return self.clusters if self.survey is None else self.survey.outer_groups

    @classmethod
    def of(cls, clustered: ClusteredData) -> Counts:
        sizes = clustered.curves.sizes
        totals = (len(sizes), sizes.sum(), clustered.summary.counts.sum(), sizes.min(), sizes.max())
        clusters, curves, points, smallest, largest = map(int, totals)
        survey = clustered.model_frame.survey
        design = None if survey is None else SurveyCounts.of(survey, clustered.first_rows)
        lacking = without_history(clustered.model_frame)
        return cls(
            clusters,
            curves,
            points,
            smallest,
            largest,
            dict(clustered.model_frame.dropped),
            design,
            int(lacking.sum()),
            tuple(np.flatnonzero(lacking == curves).tolist()),
        )


@dataclass(frozen=True)
class Specification:
    names: Names
    grid: Grid
    functions: tuple[Functions, ...]
    family: Family
    cov_struct: Any
    update_dep: bool
    rules: NewDataRules
    counts: Counts
    terms: tuple[Term, ...]  # the plain ones, and then kind by kind
    arguments: dict[str, str] = field(default_factory=dict)  # those that were given, in words
    constant: Array | None = None  # see `DataSummary.constant`; files of format 3 lack it

    @property
    def unreached(self) -> tuple[int, ...]:
        """The grid points at which curves are unknown for want of history. Constants are not."""
        return () if self.expansion.is_flat.all() else self.counts.unreached

    @cached_property
    def term_of_column(self) -> dict[int, Term]:
        return {column: term for term in self.terms for column in term.columns}

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.functions, self.grid.axes)

    @cached_property
    def structure(self) -> Structure:
        structure = resolve(self.cov_struct, self.update_dep)
        if self.grid.order is None or FixedCorrelation not in map(type, structure.functional):
            return structure
        factors = (structure.functional * 2)[: max(len(self.grid.axes), len(structure.functional))]
        in_order = (self._in_order(factor, axis) for axis, factor in enumerate(factors))
        return replace(structure, functional=tuple(in_order))

    def _in_order(self, factor: Factor, axis: int) -> Factor:
        """A matrix is given in the order of the caller's grid."""
        order = self.grid.order_of(axis % len(self.grid.axes))
        if not isinstance(factor, FixedCorrelation) or np.shape(factor.matrix)[0] != len(order):
            return factor
        return FixedCorrelation(np.asarray(factor.matrix)[order[:, None], order])

    @property
    def coefficient_names(self) -> list[str]:
        sizes = [basis.shape[1] for basis in self.expansion.matrices]
        return [
            name if size == 1 else f"{name}[{index}]"
            for name, size in zip(self.names.columns, sizes, strict=True)
            for index in range(size)
        ]
