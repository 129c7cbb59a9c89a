"""The outcome's own means behind some curves, with no model, and their differences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._common import Array, shown_names
from ..._core.correlation.series import ratio


@dataclass(frozen=True)
class Observed:
    """The outcome's own means under the conditions of m curves, in N clusters or in all as one."""

    means: Array  # (m, N, L), NaN where there is no value
    n_curves: Array  # (m, N, L), that have a value
    clusters: pd.Index
    weights: Array  # (N,), the clusters' sampling weights
    ratio_of: tuple[Observed, Observed] | None = None

    def rows(self, places: Array) -> Observed:
        parts = self.ratio_of and (self.ratio_of[0].rows(places), self.ratio_of[1].rows(places))
        return replace(
            self, means=self.means[places], n_curves=self.n_curves[places], ratio_of=parts
        )

    def averages(self, weights: Array) -> Array:
        """(m, N), with `weights` (L,) over the points that have values.

        Of a ratio it is the ratio of two averages, since single points may well divide by zero.
        """
        return self._averages(weights * (self.n_curves > 0))

    def _averages(self, weights: Array) -> Array:
        if self.ratio_of is not None:
            first, second = (part._averages(weights) for part in self.ratio_of)
            return ratio(first, second, np.nan)
        return ratio((np.nan_to_num(self.means) * weights).sum(2), weights.sum(2), np.nan)

    def remarks_on(self, weights: Array) -> tuple[str, ...]:
        """Of the clusters whose averages rest on part of the window."""
        is_known = self.n_curves[..., weights > 0] > 0
        is_partial = is_known.any(2) & ~is_known.all(2)
        if not is_partial.any():
            return ()
        names = shown_names(self.clusters[is_partial.any(0)].tolist())
        return (
            f"Some clusters ({names}) have values at as few as {is_known.sum(2)[is_partial].min()} "
            f"of the window's {is_known.shape[2]} points. Their own averages are over those alone.",
        )


@dataclass(frozen=True)
class ObservedPairs:
    """Gives the differences of observed means, or their ratios, where both are there."""

    of_levels: Callable[[bool], Observed]
    pairs: Array  # (2, m)
    are_ratios: bool

    def __call__(self, per_cluster: bool) -> Observed:
        pairs = self.of(self.of_levels(per_cluster))
        if not pairs.n_curves.any():
            raise ValueError(
                "No cluster has both levels of a pair, so none has a difference of its own. Use "
                "by_cluster() or raw= on the means themselves. For an interaction, first compare "
                "the variable that changes inside clusters."
            )
        return pairs

    def of(self, levels: Observed) -> Observed:
        first, second = map(levels.rows, self.pairs)
        has_both = (first.n_curves > 0) & (second.n_curves > 0)
        counts = (first.n_curves + second.n_curves) * has_both
        if not self.are_ratios:
            return replace(levels, means=first.means - second.means, n_curves=counts)
        values = ratio(first.means, second.means, np.nan)
        return replace(levels, means=values, n_curves=counts, ratio_of=(first, second))
