"""The degrees of freedom of any combination of the curves, at any grid point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..execution.design_columns import Covariates
from .satterthwaite import Count

_LEAST_LOCAL = 3.0  # a smoothed curve rests on more than the one place


@dataclass(frozen=True)
class PointDegrees:
    """Of m combinations at G points. Each is (m, G), or one number."""

    design: Array  # Bell and McCaffrey's
    cap: Array | float
    least: Array

    @property
    def by_design(self) -> Array:
        """Those that owe nothing to the outcome."""
        return np.maximum(self.design, self.least)

    def of(self, random_share: Array | float = 1.0) -> Array:
        """max(min(design / share^2, cap), least).

        Only the `random_share` of a variance is estimated, as Satterthwaite has it.
        """
        return np.maximum(np.minimum(self.design / random_share**2, self.cap), self.least)


@dataclass(frozen=True)
class Degrees:
    average: Count  # Bell and McCaffrey's at an average grid point
    local: Count | None  # and in each stretch, if the design changes along the grid
    observed: Count | None  # a cap, where the outcome may be skewed
    most: int  # the units less the strata
    has_one_multiple: bool = False  # of the error in a joint band, as files of format 3 do

    def of(self, weights: Covariates, places: Array) -> PointDegrees:
        """Bell and McCaffrey's in each place's stretch, within `most`, and their limits.

        The least is min(3, the average's, the greatest of this stretch's and its two neighbours').
        """
        average = self.average.of(weights, places).clip(1, self.most)
        df, least = average, average.clip(max=_LEAST_LOCAL)
        if self.local is not None:
            df = self.local.of(weights, places).clip(max=self.most)
            if (df < least).any():  # but a smoothed curve rests on no more than its neighbours too
                before, after = (self.local.of(weights, places, shift) for shift in (-1, 1))
                least = np.minimum(least, np.maximum.reduce([before, df, after]).clip(min=1))
        cap = np.inf if self.observed is None else self.observed.of(weights, places)
        return PointDegrees(df, cap, least)

    def without_units(self) -> Degrees:
        return replace(
            self,
            average=self.average.without_units(),
            local=self.local and self.local.without_units(),
            observed=self.observed and self.observed.without_units(),
        )
