"""A correlation from functional principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common import Array
from .along import Along, IdentityAlong, LowRankAlong
from .components import (
    binned_products,
    check_pve,
    leading_components,
    loadings_at,
    smoothed,
    white_share,
    window,
)
from .definite import SMALLEST_EIGENVALUE
from .factor import NO_PAIRS, Estimate, Factor
from .series import Axis, Series, ratio


@dataclass(frozen=True)
class FPCA(Factor):
    """The leading components of the residuals' smoothed correlation, plus white noise.

    This is the string ``"fpca"``. It suits dense and sparse curves. Given alone as `cov_struct`,
    it acts along the grid.

    Parameters
    ----------
    pve : float
        The share of the smooth part's variance that the components keep, above 0 and at most 1.
    """

    pve: float = 0.95

    _dense_in = ("longitudinal",)

    def __post_init__(self) -> None:
        check_pve(self.pve)

    def _moments(self, series: Series, axis: Axis) -> Array:
        return binned_products(series, axis)

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        pairs = totals[1, :-1]
        covariance, variances = smoothed(totals, window(pairs))
        spread = np.sqrt(variances)
        params = leading_components(ratio(covariance, np.outer(spread, spread)), self.pve, axis)
        if axis.n_clusters:
            params["white_share"] = white_share(params, axis.n_clusters)
        return Estimate(params, "" if pairs.any() else NO_PAIRS)

    def _describe(self, params: Any) -> str:
        return f"{len(params['eigenvalues'])} components, pve {self.pve:g}"

    def _matrix(self, params: Any, places: Array) -> Array:
        return self._along(params, places).matrix(np.arange(len(places)))

    def _along(self, params: Any, places: Array) -> Along:
        loadings = loadings_at(params, places)
        if not loadings.size:
            return IdentityAlong(len(places))
        smooth = (loadings**2).sum(1, keepdims=True) / (1 - SMALLEST_EIGENVALUE)
        loadings *= np.sqrt(1 - params.get("white_share", 0.0))
        return LowRankAlong(loadings / np.sqrt(smooth.clip(min=1)))
