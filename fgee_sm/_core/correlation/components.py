"""Principal components of a covariance along the grid, from binned and smoothed products."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._common import Array, check_between
from .series import Axis, Series, ratio

_MOST_BINS = 128
_PAIRS_IN_A_WINDOW = 1000
_CLUSTERS_A_COMPONENT = 2  # at which half of a covariance is taken to be white


def check_pve(pve: float) -> None:
    if pve != 1:
        check_between("pve", pve, 0, 1)


def bin_centres(axis: Axis) -> Array:
    return np.linspace(axis.low, axis.high, min(max(axis.n_slots, 2), _MOST_BINS))


def binned_products(series: Series, axis: Axis) -> Array:
    """(2, bins + 1, bins): the sums of products between bins, and their counts.

    A point times itself holds the noise, so it is kept apart, in the last row.
    """
    centres = bin_centres(axis)
    width = (centres[1] - centres[0]) or 1.0
    bins = np.rint((series.positions - axis.low) / width).astype(int)
    totals = np.zeros((2, len(centres) + 1, len(centres)))
    for total, values in zip(totals, (series.values, series.presence), strict=True):
        rows = values.transpose(0, 2, 1)
        if (bins == bins[0]).all():
            rows = rows.reshape(1, -1, rows.shape[2])
        for group, group_bins in zip(rows, bins, strict=False):
            used, firsts = np.unique(group_bins, return_index=True)
            binned = (
                group if len(used) == len(group_bins) else np.add.reduceat(group, firsts, axis=1)
            )
            squares = np.add.reduceat(np.einsum("nm,nm->m", group, group), firsts)
            total[used[:, None], used] += binned.T @ binned - np.diag(squares)
            total[-1, used] += squares
    return totals


def window(pairs: Array) -> Array:
    """Gaussian weights between bins, wider the fewer pairs there are to average."""
    density = max(pairs.mean(), 1e-3)
    bandwidth = max(0.5, np.sqrt(_PAIRS_IN_A_WINDOW / (4 * np.pi * density)))
    distance = np.subtract.outer(np.arange(len(pairs)), np.arange(len(pairs))) / bandwidth
    return np.exp(-np.minimum(distance**2, 200) / 2)


def smoothed(totals: Array, smoother: Array) -> tuple[Array, Array]:
    """From `binned_products`: the covariance without the noise, and the variances with it."""
    (products, pairs), (squares, counts) = totals[:, :-1], totals[:, -1]
    covariance = ratio(smoother @ products @ smoother, smoother @ pairs @ smoother)
    return covariance, ratio(smoother @ squares, smoother @ counts)


def leading_components(covariance: Array, pve: float, axis: Axis) -> dict[str, Any]:
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1].clip(min=0), vectors[:, ::-1]
    explained = ratio(np.cumsum(values), values.sum())
    rank = int(np.searchsorted(explained, pve - 1e-9)) + 1 if values.any() else 0
    return {
        "positions": bin_centres(axis),
        "eigenvalues": values[:rank],
        "eigenfunctions": vectors[:, :rank] * np.where(vectors[:, :rank].sum(0) < 0, -1, 1),
    }


def white_share(components: dict[str, Any], n_clusters: float) -> float:
    """How far to shrink a covariance towards white noise, the more components per cluster.

    Weights that follow the residuals too closely explain them away, and the bands collapse.
    """
    rank = len(components["eigenvalues"])
    return rank / (rank + n_clusters / _CLUSTERS_A_COMPONENT) if rank else 0.0


def loadings_at(components: dict[str, Any], places: Array) -> Array:
    """(places, rank), whose product with its transpose is the covariance."""
    scaled = components["eigenfunctions"] * np.sqrt(components["eigenvalues"])
    columns = [np.interp(places, components["positions"], component) for component in scaled.T]
    return np.reshape(columns, (-1, len(places))).T
