"""The independent units on which every covariance is built: clusters, or groups of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..correlation.series import ratio
from ..reductions import totals_by


@dataclass(frozen=True)
class SamplingUnits:
    of_cluster: Array  # (N,), each cluster's unit
    strata: Array  # (U,), each unit's stratum; a unit whose rows were all dropped still counts
    weights: Array | None = None  # (N,), the sampling weights, unless they are all equal

    @classmethod
    def of_clusters(cls, n_clusters: int) -> SamplingUnits:
        return cls(np.arange(n_clusters), np.zeros(n_clusters, int))

    @property
    def are_clusters(self) -> bool:
        return np.array_equal(self.of_cluster, np.arange(len(self.strata)))

    @property
    def is_stratified(self) -> bool:
        return bool(self.strata.any())

    @property
    def df(self) -> int:
        """The units with data, less their strata."""
        used = np.flatnonzero(np.bincount(self.of_cluster))
        return max(len(used) - len(np.unique(self.strata[used])), 1)

    def ranked(self, order: Array) -> Array:
        """The units with data, as they first appear among the clusters in `order`."""
        units = self.of_cluster[order]
        return units[np.sort(np.unique(units, return_index=True)[1])]

    def totals(self, values: Array) -> Array:
        """(U, ...) from each cluster's values (N, ...)."""
        if self.are_clusters:
            return values
        return totals_by(self.of_cluster, values, len(self.strata)).astype(values.dtype, copy=False)

    def unit_weights(self, sizes: Array) -> Array | None:
        """(U,): v_i = sum v^2 n / sum v n over a unit's clusters, of weights v and `sizes` n.

        They are scaled so that sum_i v_i M_i is about I.
        """
        if self.weights is None:
            return None
        information = self.totals(self.weights * sizes)
        weights = ratio(self.totals(self.weights**2 * sizes), information, 1.0)
        return weights * information.sum() / (weights @ information)

    def within_strata(self, totals: Array) -> Array:
        """sqrt(1 - 1 / U) times the `deviations` of totals (U, p) that sum to about zero."""
        if not self.is_stratified:
            return totals
        return self.deviations(totals) * np.sqrt(1 - 1 / len(totals))

    def stratum_means(self, totals: Array) -> Array:
        """(strata, p)"""
        counts = np.bincount(self.strata)
        return totals_by(self.strata, totals, len(counts)) / counts[:, None]

    def deviations(self, totals: Array) -> Array:
        """sqrt(n / (n - 1)) (total - mean), (U, p), in a stratum of n units.

        Their squares sum to the variance of the totals' sum.
        """
        counts = np.bincount(self.strata)
        if len(counts) == 1:
            centred = totals - totals.mean(0)
            centred *= np.sqrt(counts[0] / (counts[0] - 1))
            return centred
        sizes = counts[self.strata, None]
        centred = totals - self.stratum_means(totals)[self.strata]
        return centred * np.sqrt(sizes / (sizes - 1).clip(min=1))
