"""The outcome's own means behind some curves, with no model, and their differences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.correlation.series import ratio


@dataclass(frozen=True)
class Observed:
    """The outcome's own means under the conditions of m curves, in N clusters or in all as one."""

    means: Array  # (m, N, L), NaN where there is no value
    n_curves: Array  # (m, N, L), that have a value
    clusters: pd.Index
    weights: Array  # (N,), the clusters' sampling weights


@dataclass(frozen=True)
class ObservedPairs:
    """Gives the differences of observed means, or their ratios, where both are there."""

    of_levels: Callable[[bool], Observed]
    pairs: Array  # (2, m)
    are_ratios: bool

    def __call__(self, per_cluster: bool) -> Observed:
        levels = self.of_levels(per_cluster)
        (first, second), counts = levels.means[self.pairs], levels.n_curves[self.pairs]
        if not counts.all(0).any():
            raise ValueError(
                "No cluster has both levels of a pair, so none has a difference of its own. Use "
                "by_cluster() or raw= on the means themselves."
            )
        values = ratio(first, second, np.nan) if self.are_ratios else first - second
        return replace(levels, means=values, n_curves=counts.sum(0) * counts.all(0))
