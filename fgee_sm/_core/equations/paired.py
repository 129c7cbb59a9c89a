"""The information of curves with scalar covariates, from products of pairs of columns."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import numpy as np

from ..._common import Array
from ..correlation.between import Stencil
from ..execution.design_columns import Covariates
from ..reductions import crossed, products_at_points

_CACHED_VALUES, _FEWEST_ROWS = 64_000, 128
_FEW_COLUMNS, _MOST_PAIRED_COLUMNS = 4, 64


def can_pair(covariates: Covariates, n_points: int) -> bool:
    """With more columns than grid points, the q^2 products of columns outgrow the batch."""
    most = min(max(n_points, _FEW_COLUMNS), _MOST_PAIRED_COLUMNS)
    return not covariates.varying and covariates.scalars.shape[-1] <= most


def paired_bands(
    scalars: Array, w: Array, stencil: Stencil, offsets: Collection[int]
) -> dict[int, Array]:
    """(q, q, L) for each offset u - s: sum_jk x_jr w_js Q_lon[j, k] w_ku x_kt.

    Times Q_fun[s, u], that is the information W[r s, t u]. Each nonzero diagonal of the two
    inverses costs one product of w with itself, shifted, and one (q^2 x m) by (m x L) matrix
    product.
    """
    n_points, q = w.shape[2], scalars.shape[2]
    x = np.ascontiguousarray(scalars.transpose(2, 0, 1))
    same_curve, next_curve = distinct_pairs(x * stencil.diagonal, x), None
    terms = {(0, offset): same_curve for offset in offsets}
    if stencil.next is not None:
        next_curve = ((x * stencil.next)[:, None] * np.roll(x, -1, axis=2)).reshape(q * q, -1)
        terms |= {(0, n_points + offset): next_curve for offset in offsets}
        terms |= {(offset, n_points): next_curve for offset in offsets}
    sums = _shifted_products(w, terms)
    bands = {offset: symmetric(sums[0, offset], q) for offset in offsets}
    if next_curve is not None:
        for offset, band in bands.items():
            band += sums[0, n_points + offset].reshape(q, q, -1)
            band += sums[offset, n_points].reshape(q, q, -1).transpose(1, 0, 2)
    if stencil.has_shared:
        totals = crossed(scalars, w.astype(float, copy=False))
        left = totals * stencil.shared[:, 0] if isinstance(stencil.shared, np.ndarray) else totals
        for offset, band in bands.items():
            first = slice(n_points - offset)
            products = products_at_points(left[..., first], totals[..., offset:])
            band[..., first] -= products if left is not totals else stencil.shared * products
    return bands


def paired_by_cluster(scalars: Array, w: Array, stencil: Stencil) -> Array:
    """(c, q, q, L): `paired_bands` at the offset 0, for each cluster apart."""
    (c, m, q), w = scalars.shape, w.astype(float, copy=False)

    def weighted(products: Array, left: Array, right: Array) -> Array:
        pairs = (left[:, :, None] * right[:, None]).reshape(c, q * q, products.shape[1])
        return (pairs @ products).reshape(c, q, q, -1)

    x = np.ascontiguousarray(scalars.swapaxes(1, 2))
    found = weighted(w * w, x * stencil.diagonal[:, None], x)
    if stencil.next is not None:
        linked = x[..., :-1] * stencil.next[:, None, : m - 1]
        half = weighted(w[:, :-1] * w[:, 1:], linked, x[..., 1:])
        found += half + half.swapaxes(1, 2)
    if stencil.has_shared:
        totals = x @ w
        found -= (stencil.shared * totals)[:, :, None] * totals[:, None]
    return found


def _shifted_products(
    w: Array, terms: dict[tuple[int, int], Array]
) -> dict[tuple[int, int], Array]:
    """For each two shifts of the flat `w`, their product's rows summed with weights (pairs, n).

    Products that wrap round a row or a cluster meet a zero in one of the two inverses. They are
    taken in double precision, as these sums mostly cancel, and in runs that stay in the cache.
    """
    n_points, reach = w.shape[2], max(map(max, terms))
    flat, step = w.ravel(), max(_FEWEST_ROWS, _CACHED_VALUES // n_points) * n_points
    buffer = np.empty(min(step, w.size))
    sums = {shifts: np.zeros((len(pairs), n_points)) for shifts, pairs in terms.items()}
    for first in range(0, w.size, step):
        run = flat[first : first + step + reach].astype(float, copy=False)
        products = buffer[: min(step, len(run))]
        rows = slice(first // n_points, (first + len(products)) // n_points)
        for (lead, lag), pairs in terms.items():
            size = max(0, min(len(products), len(run) - max(lead, lag)))
            np.multiply(run[lead : lead + size], run[lag : lag + size], out=products[:size])
            products[size:] = 0
            sums[lead, lag] += pairs[:, rows] @ products.reshape(-1, n_points)
    return sums


def distinct_pairs(left: Array, right: Array) -> Array:
    """(q (q + 1) / 2, n): each row of `left` times the same and the later ones of `right`."""
    q = len(left)
    products, start = np.empty((q * (q + 1) // 2, *left.shape[1:]), left.dtype), 0
    for row in range(q):
        np.multiply(left[row], right[row:], out=products[start : start + q - row])
        start += q - row
    return products.reshape(len(products), -1)


@cache
def _pair_numbers(q: int) -> Array:
    numbers = np.zeros((q, q), int)
    numbers[np.triu_indices(q)] = np.arange(q * (q + 1) // 2)
    return np.maximum(numbers, numbers.T)


def symmetric(by_pair: Array, q: int) -> Array:
    """(q, q, L), in double precision."""
    return by_pair.astype(float, copy=False)[_pair_numbers(q)]
