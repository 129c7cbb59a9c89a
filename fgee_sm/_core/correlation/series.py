"""Residuals laid out along one direction, and the sums of their products."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._common import Array

N_DISTANCE_BINS = 96


@dataclass(frozen=True)
class Axis:
    """What a factor may know about its whole direction."""

    name: str
    longest: int  # the most positions in one series
    low: float = 0.0
    high: float = 1.0
    step: float = 1.0
    n_slots: int = 0  # distinct positions
    bridges_gaps: bool = False  # whether observed points count as neighbours across a gap
    weighs_pairs: bool = False  # whether each owner's exchangeable rho has the pairs' own variance
    n_owners: int = 0  # separate parameters wanted; 0 pools
    n_clusters: int = 0  # if given, estimated components are shrunk for being few


@dataclass(frozen=True)
class Series:
    """c x r series of m values each. Missing values are zero."""

    values: Array  # (c, m, r)
    observed: Array | None  # (c, m, r)
    places: Array | None  # (c or 1, m, ...); None stands for 0, 1, 2, ...
    owners: Array | None = None  # (c or 1, 1, r or 1): whose parameter a series informs

    @property
    def positions(self) -> Array:
        return (
            np.arange(self.values.shape[1], dtype=float)[None]
            if self.places is None
            else self.places
        )

    @property
    def presence(self) -> Array:
        return np.ones(self.values.shape) if self.observed is None else self.observed.astype(float)

    def compact(self) -> Series:
        """The same series with their observed values moved to the front."""
        if self.observed is None:
            return self
        c, m, r = self.values.shape
        group, replicate, position = np.nonzero(self.observed.transpose(0, 2, 1))
        series = group * r + replicate
        rank = np.arange(len(series)) - np.searchsorted(series, series)
        shape = (c * r, rank.max(initial=0) + 1)
        values, places, observed = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
        values[series, rank] = self.values[group, position, replicate]
        places[series, rank] = np.broadcast_to(self.positions, (c, m))[group, position]
        observed[series, rank] = True
        owners = self.owners
        if owners is not None:
            owners = np.broadcast_to(owners, (c, 1, r)).reshape(-1, 1, 1)
        return Series(values[..., None], observed[..., None], places, owners)

    def by_owner(self, sums: Array, axis: Axis) -> Array:
        """Totals (owners,) of one sum for each series, (c, r)."""
        if self.owners is None:
            return np.array([sums.sum()], float)
        owners = np.broadcast_to(self.owners[:, 0], sums.shape)
        return np.bincount(owners.ravel(), sums.ravel(), axis.n_owners)


def distance_bins(distance: Array) -> Array:
    """Four bins to each doubling of a distance that is given in steps."""
    doublings = np.log2(np.maximum(distance, 1e-300))
    return np.rint(4 * doublings + 24).clip(0, N_DISTANCE_BINS - 1).astype(int)


def pair_sums(
    series: Series, axis: Axis, lags: Iterable[int], bins: Callable[[Array], Array], n_bins: int
) -> Array:
    """Sums over the pairs `lags` places apart, by owner and bin of distance.

    The result is (3, owners, n_bins): of e_j e_k, of e_j^2, and of e_j^2 times the distance.
    """
    n_owners = max(axis.n_owners, 1)
    totals = np.zeros((3, n_owners * n_bins))
    positions, values = series.positions, series.values
    for lag in lags:
        if lag >= values.shape[1]:
            break
        first, second = values[:, :-lag], values[:, lag:]
        paired = first if series.observed is None else first * series.observed[:, lag:]
        distance = (positions[:, lag:] - positions[:, :-lag])[..., None]
        if series.places is None:
            distance = distance[:, :1]
        owners = np.zeros((1, 1, 1), int) if series.owners is None else series.owners
        key = owners * n_bins + bins(distance)
        # Sum first over every axis along which the key does not change.
        kept = "".join(name for name, size in zip("cmr", key.shape, strict=True) if size > 1)
        cross = np.einsum(f"cmr,cmr->{kept}", first, second).reshape(key.shape)
        squares = np.einsum(f"cmr,cmr->{kept}", first, paired).reshape(key.shape)
        for total, sums in zip(totals, (cross, squares, squares * distance), strict=True):
            total += np.bincount(key.ravel(), sums.ravel(), len(total))
    return totals.reshape(3, n_owners, n_bins)


def bridge_sums(series: Series, axis: Axis) -> Array:
    """As `pair_sums` by `distance_bins`, for observed points that face each other over a gap."""
    assert series.observed is not None
    (c, m, r), n_owners = series.values.shape, max(axis.n_owners, 1)
    before, after = jumps(series.observed.transpose(0, 2, 1))
    (group, replicate), ends = np.divmod(before // m, r), (before % m, after % m)
    first, second = (series.values[group, end, replicate] for end in ends)
    low, high = (np.broadcast_to(series.positions, (c, m))[group, end] for end in ends)
    keys = distance_bins(high - low)
    if series.owners is not None:
        keys += N_DISTANCE_BINS * np.broadcast_to(series.owners, (c, 1, r))[group, 0, replicate]
    sums = (first * second, first**2, first**2 * (high - low))
    totals = [np.bincount(keys, values, n_owners * N_DISTANCE_BINS) for values in sums]
    return np.reshape(totals, (3, n_owners, -1))


def jumps(observed: Array) -> tuple[Array, Array]:
    """Flat indices of the observed points that face each other across a gap in the last axis."""
    flat = observed.ravel()
    edges = np.flatnonzero(flat[1:] != flat[:-1])
    edges = edges[0 if flat[0] else 1 :]
    before, after = edges[: len(edges) // 2 * 2 : 2], edges[1::2] + 1
    inside = before // observed.shape[-1] == after // observed.shape[-1]
    return before[inside], after[inside]


def ratio(numerator: Array, denominator: Array, otherwise: float = 0.0) -> Array:
    result = np.full(np.broadcast(numerator, denominator).shape, otherwise)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)
