"""The values of a formula's variables, by row or by point, as patsy is to see them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array

ROWS = "_rows"
"""Any array with one value for each row, which a stand-in for a term needs for its length."""


@dataclass(frozen=True)
class Sample:
    columns: dict[str, Any]  # one value for each row
    curves: dict[str, Array]  # (rows, L)
    n_rows: int
    curve_of_row: Array | None = None  # in long data, numbered by first appearance

    @property
    def by_row(self) -> Any:
        return self.columns or pd.DataFrame(index=pd.RangeIndex(self.n_rows))

    @cached_property
    def present(self) -> Array:
        """(rows, L): where every curve is known."""
        return np.logical_and.reduce([~np.isnan(values) for values in self.curves.values()])

    @cached_property
    def by_point(self) -> Any:
        """One row for each point that is `present`."""
        if not self.curves:
            return self.by_row
        rows = np.nonzero(self.present)[0]
        curves = {name: values[self.present] for name, values in self.curves.items()}
        return curves | {name: take(values, rows) for name, values in self.columns.items()}

    @property
    def n_points(self) -> int:
        return int(self.present.sum()) if self.curves else self.n_rows

    def by_curve(self, names: Iterable[str]) -> dict[str, Any] | None:
        """One row for each curve, unless one of these variables changes along a curve."""
        names = [name for name in names if name in self.columns or name in self.curves]
        if self.curves.keys() & names:
            return None
        if self.curve_of_row is None:
            return {name: self.columns[name] for name in names}
        firsts = np.unique(self.curve_of_row, return_index=True)[1]
        for name in names:
            codes = pd.factorize(self.columns[name])[0]
            if (codes != codes[firsts][self.curve_of_row]).any():
                return None
        return {name: take(self.columns[name], firsts) for name in names}


def take(values: pd.Series | Array, rows: Array) -> pd.Series | Array:
    if isinstance(values, pd.Series):
        return values.take(rows).reset_index(drop=True)
    return values[rows]


def with_rows(data: Any, n_rows: int) -> dict[str, Array]:
    return {**data, ROWS: np.empty(n_rows, bool)}
