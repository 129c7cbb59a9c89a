"""Steadies the units' own covariance by averaging it over nearby stretches of the grid."""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._bases.expansion import Expansion
from .._common import Array

_SHIFTS = 0.08 * np.array([-3, -2, -1, 1, 2, 3]) / 3  # in lengths of the grid
_OWN_SHARE = 1 / 3
_LEAST_DF, _MOST_DF = 0.75, 1.6  # times those without pooling
_HEAVY_TAILED_DF = 5  # below this, tails are heavy enough


def _neighbours(expansion: Expansion) -> tuple[Array, Array]:
    """The grid's points (shifts, L), moved and mirrored at its ends, and each shift's weight."""
    shape = [len(axis) for axis in expansion.axes]
    points = np.arange(expansion.n_points).reshape(shape)
    moved = []
    for axis, size in enumerate(shape):
        for shift in np.rint(_SHIFTS * size).astype(int):
            places = (np.arange(size) + shift) % (2 * size)
            moved.append(points.take(np.minimum(places, 2 * size - 1 - places), axis).ravel())
    weights = np.r_[_OWN_SHARE, np.full(len(moved), (1 - _OWN_SHARE) / len(moved))]
    return np.array([points.ravel(), *moved]), weights


def pooled_covariance(moves: Array, spread: Array, expansion: Expansion) -> Array:
    """(p, p), from the units' `moves` (U, p), each shifted in units of `spread` (L,)."""
    basis, q = expansion.matrices[0], expansion.n_columns
    k = basis.shape[1]
    points, weights = _neighbours(expansion)
    shifted = (basis / spread[:, None])[points] * spread[:, None]
    maps = np.linalg.pinv(basis, 1e-6) @ (shifted - basis) + np.eye(k)
    maps *= np.sqrt(weights)[:, None, None]
    if len(moves) * len(maps) < 4 * moves.shape[1]:
        rows = (moves.reshape(-1, k) @ maps.transpose(0, 2, 1)).reshape(-1, q * k)
        return rows.T @ rows
    own = (moves.T @ moves).reshape(-1, k)
    parts = (one @ (own @ one.T).reshape(q, k, -1) for one in maps)
    return reduce(np.add, parts).reshape(q * k, -1)


def pooled_df(
    moves: Array, spread: Array, expansion: Expansion, own_df: Array, lost: Array
) -> Array:
    """(q,), from how evenly the units share each pooled variance, so heavy tails count.

    `lost` (q,) is the share of each variance that the fit takes out of the residuals.
    """
    points, weights = _neighbours(expansion)
    probed = points[:, :: -(-expansion.n_points // 50)]
    needed, places = np.unique(probed, return_inverse=True)
    pooling = np.zeros((len(needed), probed.shape[1]))
    np.add.at(pooling, (places.reshape(probed.shape), np.arange(probed.shape[1])), weights[:, None])
    basis = (expansion.matrices[0] / spread[:, None])[needed]
    n, df = len(moves), np.empty(len(own_df))
    for column, part in enumerate(expansion.slices):
        shares = (moves[:, part] @ basis.T) ** 2 @ pooling
        shares /= shares.sum(0).clip(min=1e-300)
        unevenness = max(float(((shares - 1 / n) ** 2).sum(0).mean()), 1e-12)
        # What normal moves with these degrees of freedom would give, solved for them.
        df[column] = 2 * (n * (1 - lost[column]) - 1) / (n * unevenness) - 2
    return df.clip(
        np.maximum(_LEAST_DF * own_df, own_df.clip(max=_HEAVY_TAILED_DF)), _MOST_DF * own_df
    )
