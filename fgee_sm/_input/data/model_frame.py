"""The data as plain arrays in the caller's row order: what both entry points produce."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.equations.batch_products import weighted_stack
from ..._core.execution.blocks import runs_of_rows
from ..._core.execution.design_columns import Covariates
from ..._core.reductions import products_at_points
from ..columns.clusters import Labels, Times
from ..columns.grid import Grid
from .survey import Survey

COLLINEAR = 1e-11
"""An eigenvalue of the columns' correlation in `pointwise_gram` that counts as zero."""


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
    headers: Array | None = None  # the numbers in the outcome's column names, if a term needs them
    subset: str = ""  # in words

    @property
    def used_variables(self) -> dict[str, pd.Index]:
        """`variables` in the caller's rows that are used."""
        used = self.kept
        if self.cells is not None:
            used = (self.cells >= 0) & used[self.cells // self.grid.size]
        return {
            n: column if used.all() else column[used]
            for n, column in (self.variables or {}).items()
        }

    @property
    def fit_weights(self) -> Array | None:
        """A weight that is constant in a cluster multiplies its score under any correlation."""
        if self.survey is None or self.survey.weights is None:
            return self.weights
        return self.survey.weights[:, None] * (1 if self.weights is None else self.weights)


def pointwise_gram(model_frame: ModelFrame) -> Array:
    """X'X at each grid point, (L, q, q), over the rows whose covariates are known there."""
    kept, q = np.flatnonzero(model_frame.kept), model_frame.covariates.scalars.shape[1]
    n_points = model_frame.grid.size
    gram = np.zeros((n_points, q, q))
    for block in runs_of_rows(0, len(kept), n_points * (1 + q // 4)):
        part = model_frame.covariates.take(kept[block])
        known = np.broadcast_to(part.is_known(), (len(part.scalars), n_points))
        design = weighted_stack(part.filled(), known, known)[1:]
        gram += products_at_points(design, design).T
    return gram
