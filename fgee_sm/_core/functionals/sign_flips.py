"""Flips of the units' signs, and how many units it takes for them to show anything."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common import Array

ALPHA = 0.05
"""The level that a test by flips should be able to reach."""

_TIE = 1e-9
_NEARLY_ALL = 0.95


def flips(n_units: int, n_draws: int, step: int, seed: int) -> Iterator[Array]:
    """Signs (`step`, U): no flip, then all others if at most `n_draws`, or else random ones."""
    if n_units - 1 <= np.log2(n_draws):  # flipping all changes nothing, so the last one stays
        for first in range(0, 2 ** (n_units - 1), step):
            numbers = np.arange(first, min(first + step, 2 ** (n_units - 1)))
            yield 1.0 - 2 * (numbers[:, None] >> np.arange(n_units) & 1)
        return
    rng = np.random.default_rng(seed)
    yield np.ones((1, n_units))
    for first in range(1, n_draws, step):
        yield np.where(rng.random((min(step, n_draws - first), n_units)) < 0.5, 1.0, -1.0)


def share_as_large(flipped: Array, observed: Array) -> Array:
    """The p-value: the share of the `flipped` statistics (flips, ...) that reach the `observed`."""
    return (flipped >= observed * (1 - _TIE)).mean(0)


def units_that_count(shares: Array) -> int:
    """The fewest that hold nearly all of the `shares` (U,) of the information."""
    held = np.cumsum(np.sort(shares)[::-1])
    return int(np.searchsorted(held, _NEARLY_ALL * held[-1])) + 1 if held[-1] else len(held)


def least_p_value(n_units: Array | int) -> Array:
    return np.power(2.0, 1 - n_units)


def with_floor(pvalues: Array, n_units: Array | int) -> Array:
    """Where too few units count, flips of the others change little, and are no evidence."""
    least = least_p_value(n_units)
    return np.where(least > ALPHA, np.maximum(pvalues, least), pvalues)
