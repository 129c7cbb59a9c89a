"""One correlation matrix, over the entries that are observed in each of many vectors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common import Array

_FACTORED_VALUES = 2_000_000


def whiten_columns(matrix: Array, columns: Array, masks: Array) -> Array:
    """Whiten columns (n, m, h) in place over their masks; return the innovations' spread."""
    m = len(matrix)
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
