"""A correlation from functional principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, check_between
from .along import Along, IdentityAlong, LowRankAlong
from .factor import NO_PAIRS, Estimate, Factor
from .linear import SMALLEST_EIGENVALUE
from .series import Axis, Series, ratio

_MOST_BINS = 128
_PAIRS_IN_A_WINDOW = 1000


def _centres(axis: Axis) -> Array:
    return np.linspace(axis.low, axis.high, min(max(axis.n_slots, 2), _MOST_BINS))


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

    def __post_init__(self) -> None:
        if self.pve != 1:
            check_between("pve", self.pve, 0, 1)

    def _moments(self, series: Series, axis: Axis) -> Array:
        centres = _centres(axis)
        width = (centres[1] - centres[0]) or 1.0
        bins = np.rint((series.positions - axis.low) / width).astype(int)
        totals = np.zeros((2, len(centres) + 1, len(centres)))
        for total, values in zip(totals, (series.values, series.presence), strict=True):
            rows = values.transpose(0, 2, 1)
            if (bins == bins[0]).all():
                rows = rows.reshape(1, -1, rows.shape[2])
            for group, own in zip(rows, bins, strict=False):
                used, firsts = np.unique(own, return_index=True)
                binned = group if len(used) == len(own) else np.add.reduceat(group, firsts, axis=1)
                squares = np.add.reduceat(np.einsum("nm,nm->m", group, group), firsts)
                # A point times itself holds the noise, so it is kept apart, in the last row.
                total[used[:, None], used] += binned.T @ binned - np.diag(squares)
                total[-1, used] += squares
        return totals

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        centres = _centres(axis)
        (products, pairs), (squares, counts) = totals[:, :-1], totals[:, -1]
        kernel = _window(pairs)
        spread = np.sqrt(ratio(kernel @ squares, kernel @ counts))
        covariance = ratio(kernel @ products @ kernel, kernel @ pairs @ kernel)
        values, vectors = np.linalg.eigh(ratio(covariance, np.outer(spread, spread)))
        values, vectors = values[::-1].clip(min=0), vectors[:, ::-1]
        explained = ratio(np.cumsum(values), values.sum())
        rank = int(np.searchsorted(explained, self.pve - 1e-9)) + 1 if values.any() else 0
        params = {
            "positions": centres,
            "eigenvalues": values[:rank],
            "eigenfunctions": vectors[:, :rank] * np.where(vectors[:, :rank].sum(0) < 0, -1, 1),
        }
        return Estimate(params, "" if pairs.any() else NO_PAIRS)

    def _describe(self, params: Any) -> str:
        return f"{len(params['eigenvalues'])} components, pve {self.pve:g}"

    def _matrix(self, params: Any, places: Array) -> Array:
        return self._along(params, places).matrix(np.arange(len(places)))

    def _along(self, params: Any, places: Array) -> Along:
        components = params["eigenfunctions"] * np.sqrt(params["eigenvalues"])
        if not components.size:
            return IdentityAlong(len(places))
        loadings = np.column_stack(
            [np.interp(places, params["positions"], c) for c in components.T]
        )
        smooth = (loadings**2).sum(1, keepdims=True) / (1 - SMALLEST_EIGENVALUE)
        return LowRankAlong(loadings / np.sqrt(smooth.clip(min=1)))


def _window(pairs: Array) -> Array:
    """Gaussian weights between bins, wider the fewer pairs there are to average."""
    density = max(pairs.mean(), 1e-3)
    bandwidth = max(0.5, np.sqrt(_PAIRS_IN_A_WINDOW / (4 * np.pi * density)))
    distance = np.subtract.outer(np.arange(len(pairs)), np.arange(len(pairs))) / bandwidth
    return np.exp(-np.minimum(distance**2, 200) / 2)
