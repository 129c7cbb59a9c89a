"""Sums that NumPy's own functions take slowly."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._common import Array

_FEW_COLUMNS = 4  # for which plain products beat a transpose and a matrix product at each point
_ROWS_A_PRODUCT = 192


def totals_by(labels: Array, values: Array, n_labels: int) -> Array:
    """(n_labels, ...): the sum of the `values` (n, ...) that have each of the `labels` (n,)."""
    n = len(labels)
    add = sparse.csc_array((np.ones(n), labels, np.arange(n + 1)), (n_labels, n))
    return (add @ values.reshape(n, -1)).reshape(n_labels, *values.shape[1:])


def count_true(mask: Array, axis: int | tuple[int, ...]) -> Array:
    """Along `axis`. The narrowest integers that can hold the count are added fastest."""
    most = math.prod(mask.shape[each] for each in ([axis] if isinstance(axis, int) else axis))
    return mask.view(np.uint8).sum(axis, np.min_scalar_type(most)).astype(int)


def zero_unless(mask: Array, values: Array) -> None:
    """Overwrites floats with zero where the `mask` is False, even if they are not finite.

    Multiplying their bits takes no branch, so scattered gaps cost no more than long ones.
    """
    bits = values.view(f"i{values.itemsize}")
    bits *= mask


def products_at_points(left: Array, right: Array) -> Array:
    """(q, r, ..., L): sum_n left[q, ..., n, s] right[r, ..., n, s] at each point s."""
    if len(left) <= _FEW_COLUMNS:
        return np.einsum("q...nl,r...nl->qr...l", left, right)
    first = _by_point(left)
    second = first if right is left else _by_point(right)
    return np.moveaxis(first @ second.swapaxes(-1, -2), (-2, -1), (0, 1))


def sums_of_runs(values: Array, starts: Array) -> Array:
    """(..., J): along the last axis, from each of the `starts` (J,) to the next, in double."""
    return np.add.reduceat(values, starts, axis=-1, dtype=float)


def products_in_runs(stack: Array, starts: Array) -> Array:
    """(c, J, h, h): the products of a stack (h, c, m, L), over m and each run of points."""
    (h, c, _, n_points), by_cluster = stack.shape, stack.transpose(1, 0, 3, 2)
    result = np.empty((c, len(starts), h, h))
    for run, (first, last) in enumerate(pairwise([*starts.tolist(), n_points])):
        rows = by_cluster[:, :, first:last].reshape(c, h, -1)
        np.matmul(rows, rows.swapaxes(1, 2), out=result[:, run])
    return result


def _by_point(values: Array) -> Array:
    """(..., L, q, n) from (q, ..., n, L), with rows or columns that BLAS can take as they lie."""
    moved = np.moveaxis(values, (0, -1), (-2, -3))
    return moved if values.strides[0] == values.itemsize else np.ascontiguousarray(moved)


def crossed(x: Array, values: Array) -> Array:
    """(q, c, L): x' values for x (c, m, q) and values (c, m, L), laid out for their products."""
    if x.shape[2] <= _FEW_COLUMNS:
        return (x.swapaxes(1, 2) @ values).swapaxes(0, 1)
    return (values.swapaxes(1, 2) @ x).transpose(2, 0, 1)


def symmetric_product(left: Array, right: Array) -> Array:
    """left right', for two (n, m) that are known to give a symmetric one, in half the products."""
    result = np.empty((len(left), len(left)))
    for first in range(0, len(left), _ROWS_A_PRODUCT):
        rows = slice(first, first + _ROWS_A_PRODUCT)
        np.matmul(left[rows], right[: rows.stop].T, out=result[rows, : rows.stop])
        result[:first, rows] = result[rows, :first].T
    return result
