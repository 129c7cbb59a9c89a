"""The data as plain arrays in the caller's row order: what both entry points produce."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..._common import Array
from ..._core.execution.blocks import Covariates
from ..columns.clusters import Labels, Times
from ..columns.grid import Grid
from .survey import Survey


@dataclass(frozen=True)
class Names:
    outcome: str
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]  # each term's design columns
    is_labelled: bool  # whether results come as pandas objects
    source: str = ""  # the columns that the outcome was read from, in words


@dataclass(frozen=True)
class ModelFrame:
    """Dropped rows stay in place, so that an outcome on disk is never copied."""

    outcome: Any  # (rows, L)
    covariates: Covariates
    weights: Array | None
    kept: Array  # (rows,) bool
    groups: Labels
    times: Times | None
    nesting: Array | None  # (rows, levels) codes
    index: pd.Index
    grid: Grid
    names: Names
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by reason
    # The right side's variables in the caller's rows; None if there is no formula to have any.
    variables: dict[str, pd.Index] | None = None
    curve_variables: dict[str, Array] = field(default_factory=dict)
    cells: Array | None = None  # of long data: each row's flat place in `outcome`, or -1
    survey: Survey | None = None
    headers: Array | None = None  # the numbers in the outcome's column names, if a lag() needs them
    subset: str = ""  # in words

    @property
    def used_variables(self) -> dict[str, pd.Index]:
        """`variables` in the caller's rows that are used."""
        used = self.kept
        if self.cells is not None:
            used = (self.cells >= 0) & used[self.cells // self.grid.size]
        return {n: own if used.all() else own[used] for n, own in (self.variables or {}).items()}

    @property
    def fit_weights(self) -> Array | None:
        """A weight that is constant in a cluster multiplies its score under any correlation."""
        if self.survey is None or self.survey.weights is None:
            return self.weights
        return self.survey.weights[:, None] * (1 if self.weights is None else self.weights)
