"""The curves, cut into blocks (one task each) and batches (one set of array operations each)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..._common import Array
from ..reductions import count_true
from .design_columns import Covariates

BATCH_VALUES = 128_000
# Larger data get batches twice as large. Those suit the cache less, but then threads do not queue
# for the interpreter lock.
_LARGE_DATA = 8_000_000
_MOST_STACKED = 16  # design columns; with more, a batch has fewer values
BLOCK_VALUES = (650_000, 4_000_000)

ClusterRange = tuple[int, int]
"""The first of some clusters, and the one after the last."""

SKIP = -2
"""The label of clusters that a pass leaves out."""


@dataclass(frozen=True)
class Batch:
    """c clusters of m curves each."""

    outcome: Array  # (c, m, L), in the caller's dtype
    covariates: Covariates
    weights: Array | None  # (c, m, 1) or (c, m, L)
    observed: Array | None  # (c, m, L); None if every point is
    places: Array | None  # (c, m, ...), where the curves lie in their cluster
    clusters: Array  # (c,), their numbers in the whole data set
    label: int = 0

    @property
    def n_observed(self) -> int:
        return self.outcome.size if self.observed is None else int(np.count_nonzero(self.observed))

    def count(self, axis: int | tuple[int, ...]) -> Array:
        """The observed points, summed over `axis`."""
        if self.observed is not None:
            return count_true(self.observed, axis)
        axes = np.atleast_1d(axis)
        shape = np.array(self.outcome.shape)
        return np.full(np.delete(shape, axes), shape[axes].prod())


@dataclass(frozen=True)
class Curves:
    """Curves in storage order, with the order that sorts them by cluster and time."""

    outcome: Any  # (rows, L): an array, or anything that yields one when sliced
    covariates: Covariates
    weights: Array | None
    rows: Array  # (n,), the storage row of each sorted curve
    sizes: Array  # (N,)
    places: Array | None = None  # (n, ...), sorted
    complete: bool = False  # whether every point is known to be observed
    first_cluster: int = 0
    skipped: Array | None = None  # (N,), of a block: the clusters that its batches leave out
    batch_values: int = BATCH_VALUES

    @property
    def n_points(self) -> int:
        return int(self.outcome.shape[1])

    @property
    def n_values(self) -> int:
        return len(self.rows) * self.n_points

    @property
    def has_one_design(self) -> bool:
        """Whether a curve's covariates and weight are the same at all points."""
        return not (
            self.covariates.varying or (self.weights is not None and self.weights.shape[1] > 1)
        )

    @cached_property
    def starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def spans(self, *, for_sample: bool = False) -> list[ClusterRange]:
        """The clusters of each block. They depend on the data's shape alone.

        A sample is drawn from many small blocks. Otherwise there are as few as keep eight threads
        busy, as each block needs a batch for every size of cluster in it.
        """
        target = np.clip(self.n_values // 64, *BLOCK_VALUES)
        if not for_sample:
            target = max(target, min(self.n_values // 8 + 1, BLOCK_VALUES[1] // 2))
        n_blocks = -(-self.n_values // target)
        if n_blocks > 1:
            n_blocks += n_blocks % 2  # an odd block would leave one of two threads idle
        cuts = np.searchsorted(self.starts, np.linspace(0, len(self.rows), n_blocks + 1))
        edges = np.unique(cuts).tolist()
        return list(pairwise(edges))

    def rows_of(self, span: ClusterRange) -> Array:
        return self.rows[self.starts[span[0]] : self.starts[span[1]]]

    def block(self, span: ClusterRange, outcome: Any) -> Curves:
        """The clusters in `span`, stored in sorted order, given their outcome."""
        first, last = span
        rows = self.rows_of(span)
        index = as_slice(rows)
        places = self.places
        return Curves(
            outcome,
            self.covariates.take(index),
            None if self.weights is None else self.weights[index],
            np.arange(len(rows)),
            self.sizes[first:last],
            None if places is None else places[self.starts[first] : self.starts[last]],
            self.complete,
            first,
            batch_values=BATCH_VALUES * (2 if self.n_values > _LARGE_DATA else 1),
        )

    def regrouped(self) -> Curves:
        """Each curve as a cluster of its own: full batches for passes that ignore clusters."""
        skipped = None if self.skipped is None else self.skipped.repeat(self.sizes)
        return replace(self, sizes=np.ones(len(self.rows), int), places=None, skipped=skipped)

    def only(self, chosen: Array) -> Curves:
        """Of a block, the clusters that are `chosen` among all (N,)."""
        is_chosen = chosen[self.first_cluster : self.first_cluster + len(self.sizes)]
        return replace(self, skipped=~is_chosen)

    def thinned(self, share: float) -> Curves:
        """An evenly spread share of a block's curves."""
        rows = np.flatnonzero(spread_evenly(len(self.rows)) < share)
        sample = replace(self, rows=rows).regrouped()
        return sample.block((0, len(rows)), self.outcome.take(rows, 0))

    def batches(self, labels: Array | None = None) -> Iterator[Batch]:
        """Batches of a block's clusters that share a size and one of the `labels` (N,)."""
        if labels is None:
            of_block = np.zeros(len(self.sizes), int)
        else:
            of_block = labels[self.first_cluster : self.first_cluster + len(self.sizes)]
        if self.skipped is not None:
            of_block = np.where(self.skipped, SKIP, of_block)
        alikes = [np.arange(len(of_block))]
        if np.ptp(of_block) or np.ptp(self.sizes):
            order = np.lexsort((self.sizes, of_block))
            changes = np.flatnonzero(np.diff(of_block[order]) | np.diff(self.sizes[order])) + 1
            alikes = np.split(order, changes)
        width = self.n_points * max(1, self.covariates.scalars.shape[1] / _MOST_STACKED)
        for alike in alikes:
            label, size = int(of_block[alike[0]]), int(self.sizes[alike[0]])
            if label == SKIP:
                continue
            n_batches = max(1, round(len(alike) * size * width / self.batch_values))
            step = -(-len(alike) // n_batches)
            for first in range(0, len(alike), step):
                yield self._batch(alike[first : first + step], size, label)

    def _batch(self, clusters: Array, size: int, label: int) -> Batch:
        index: slice | Array
        if clusters[-1] - clusters[0] == len(clusters) - 1:
            index = slice(self.starts[clusters[0]], self.starts[clusters[-1] + 1])
        else:
            index = (self.starts[clusters, None] + np.arange(size)).ravel()

        def stack(values: Array) -> Array:
            rows = values[index] if isinstance(index, slice) else values.take(index, 0)
            return rows.reshape(len(clusters), size, *values.shape[1:])

        kind = float if self.outcome.itemsize > 8 else None  # no sum is taken in long doubles
        outcome = np.ascontiguousarray(stack(self.outcome), kind)
        covariates = self.covariates.map(stack)
        weights = None if self.weights is None else stack(self.weights)
        observed = None if self.complete else _observed(outcome, covariates, weights)
        covariates = covariates.expanded() if observed is None else covariates.filled()
        places = None if self.places is None else stack(self.places)
        numbers = clusters + self.first_cluster
        return Batch(outcome, covariates, weights, observed, places, numbers, label)


def _observed(outcome: Array, covariates: Covariates, weights: Array | None) -> Array | None:
    is_plain = weights is None and covariates.offset is None and not covariates.varying
    if is_plain and outcome.dtype.kind != "f":
        return None
    observed = outcome == outcome
    if covariates.varying or covariates.offset is not None:
        observed &= covariates.is_known(with_offset=True)
    if weights is not None:
        observed &= weights > 0
    return None if observed.all() else observed


def spread_evenly(count: int) -> Array:
    """Numbers in [0, 1): multiples of the golden ratio, in step with no experimental design."""
    multiples = np.arange(count) * 0.6180339887498949
    return multiples - np.floor(multiples)


def as_slice(rows: Array) -> slice | Array:
    """A slice if the rows are consecutive, so that indexing copies nothing."""
    consecutive = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(int(rows[0]), int(rows[-1]) + 1) if consecutive else rows


def unmasked(values: Any) -> Array:
    """A plain array, with NaN for what was masked."""
    if np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def read_rows(source: Any, rows: Array) -> Array:
    """Rows of an array in memory or on disk, which is only ever asked for slices."""
    index = as_slice(rows)
    if isinstance(index, slice):
        return unmasked(source[index])
    if isinstance(source, np.ndarray):
        return unmasked(source.take(index, 0) if source.flags.c_contiguous else source[index])
    order = np.argsort(rows)
    wanted = rows[order]
    window = max(1, BLOCK_VALUES[0] // source.shape[1])
    values = np.empty((len(rows), source.shape[1]), source.dtype)
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(wanted // window)) + 1):
        low, high = int(wanted[part[0]]), int(wanted[part[-1]]) + 1
        found = unmasked(source[low:high])[wanted[part] - low]
        values = values.astype(np.result_type(values, found), copy=False)  # NaN needs floats
        values[order[part]] = found
    return values


def runs_of_rows(first: int, last: int, n_points: int) -> Iterator[slice]:
    """Runs of rows that are small enough to hold at every grid point."""
    step = max(1, BATCH_VALUES // n_points)
    return (slice(start, min(start + step, last)) for start in range(first, last, step))
