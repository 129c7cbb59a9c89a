"""One correlation matrix R, over the entries that are observed in each of many vectors."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from .._common import Array

_FACTORED_VALUES = 2_000_000
_LARGEST_STACKED = 40  # entries; larger matrices are factorised faster one by one
_FEW_GAPS = 1 / 3  # of a vector's entries


def whiten_columns(matrix: Array, columns: Array, masks: Array) -> Array:
    """Overwrites columns (n, m, h) with C^-1 times them, where C C' is R over their `masks` (n, m).

    It returns the diagonals of C, (n, m): the spread of each entry's innovation.
    """
    m = len(matrix)
    if m > _LARGEST_STACKED:
        return _whiten_by_pattern(matrix, columns, masks)
    spread = np.empty(masks.shape)
    step = max(1, _FACTORED_VALUES // m**2)
    for first in range(0, len(masks), step):
        part = slice(first, first + step)
        patterns, which = _distinct_rows(masks[part])
        both = patterns[:, :, None] & patterns[:, None, :]
        roots = np.linalg.cholesky(np.where(both, matrix, np.eye(m)))
        spread[part] = np.diagonal(roots, axis1=1, axis2=2)[which]
        values = columns[part]
        if m * len(patterns) < len(values):
            values[...] = np.linalg.inv(roots)[which] @ values
            continue
        for j in range(m):
            values[:, j] -= (roots[which, j, None, :j] @ values[:, :j])[:, 0]
            values[:, j] /= spread[part, j, None]
    return spread


def _whiten_by_pattern(matrix: Array, columns: Array, masks: Array) -> Array:
    spread = np.ones(masks.shape)
    patterns, which = _distinct_rows(masks)
    owners = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for pattern, alike in zip(patterns, owners, strict=True):
        seen = pattern.nonzero()[0]
        if not len(seen):
            continue
        # The transposes are in LAPACK's own order.
        own = matrix[seen].take(seen, 1).T
        root = lapack.dpotrf(own, lower=True, overwrite_a=True, clean=False)[0]
        values = columns[alike].take(seen, 1).swapaxes(1, 2)
        solved = lapack.dtrtrs(root, values.reshape(-1, len(seen)).T, lower=True)[0]
        columns[alike[:, None], seen] = solved.T.reshape(values.shape).swapaxes(1, 2)
        spread[alike[:, None], seen] = root.diagonal()
    return spread


def whitened_by_any_root(matrix: Array, whiten: Array, stack: Array, observed: Array) -> Array:
    """Vectors along m with the products y_o' R_oo^-1 y_o, for a stack (h, c, m, L) of y.

    The stack is zero at its gaps, and `whiten` is C^-1 for the whole R. Each vector costs a
    factorisation over its gaps if those are few, and else over its observed entries.
    """
    _, _, m, n_points = stack.shape
    masks = observed.swapaxes(1, 2).reshape(-1, m)
    has_few = m - np.count_nonzero(masks, axis=1) <= _FEW_GAPS * m
    result = whiten @ _with_gaps_filled(whiten.T @ whiten, stack, ~masks & has_few[:, None])
    if not has_few.all():
        clusters, points = np.divmod(np.flatnonzero(~has_few), n_points)
        columns = stack.transpose(1, 3, 2, 0)[clusters, points]
        whiten_columns(matrix, columns, masks[~has_few])
        result.transpose(1, 3, 2, 0)[clusters, points] = columns
    return result


def _with_gaps_filled(inverse: Array, stack: Array, gaps: Array) -> Array:
    """With y_g = -Q_gg^-1 Q_go y_o at the `gaps` (c L, m), where Q is the `inverse` of R.

    That is what R predicts there, and it makes y' Q y = y_o' R_oo^-1 y_o.
    """
    n_layers, _, m, n_points = stack.shape
    solved, filled = (inverse @ stack).reshape(n_layers, -1), stack.copy().reshape(n_layers, -1)
    counts = np.count_nonzero(gaps, axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        step = max(1, _FACTORED_VALUES // count**2)
        for some in np.split(alike, range(step, len(alike), step)):
            patterns, which = _distinct_rows(gaps[some])
            curves = patterns.nonzero()[1].reshape(-1, count)
            cores = np.linalg.inv(inverse[curves[:, :, None], curves[:, None]])
            cluster, point = np.divmod(some[:, None], n_points)
            places = (cluster * m + curves[which]) * n_points + point
            filled.T[places] = -cores[which] @ solved.T[places]
    return filled.reshape(stack.shape)


def _distinct_rows(masks: Array) -> tuple[Array, Array]:
    """As `np.unique` over the rows, which is slow: these are hashed as numbers or bytes."""
    m = masks.shape[1]
    if m < 63:
        keys = masks @ (1 << np.arange(m, dtype=np.int64))
    else:
        keys = np.array([row.tobytes() for row in np.packbits(masks, axis=1)], object)
    which, distinct = pd.factorize(keys)
    patterns = np.empty((len(distinct), m), bool)
    patterns[which] = masks
    return patterns, which
