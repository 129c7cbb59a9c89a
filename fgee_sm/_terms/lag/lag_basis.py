"""The lag's side of a kernel: a spline through its values at k evenly spaced lags."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import Array
from ..._core.bases.functions import BSplines, Flat, Functions, Tabulated


@dataclass(frozen=True)
class Lag:
    """One lag() of a formula."""

    written: str
    code: str  # the factor that stands for it in patsy's design
    expression: str  # of the covariate
    first: int  # in steps of the grid; a lead is negative
    last: int
    step: float
    k: int
    is_varying: bool  # along the grid
    fill: float | str | None  # a number, or "wrap"

    @property
    def lags(self) -> Array:
        return np.arange(self.first, self.last + 1) * self.step

    @cached_property
    def functions(self) -> Functions:
        if self.k == 1:
            return Flat()
        penalty = BSplines(0.0, 1.0, self.k, 1, None, False).penalty()
        return Tabulated(np.linspace(self.lags[0], self.lags[-1], self.k), np.eye(self.k), penalty)

    @cached_property
    def shapes(self) -> Array:
        """(lags, k)"""
        return self.functions.evaluate((self.lags,))
