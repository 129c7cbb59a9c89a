"""The information of complete curves with scalar covariates, from products of pairs of columns."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..._common import Array
from ..correlation.between import Stencil
from ..correlation.precision import Banded
from ..execution.blocks import Covariates

_CACHED_VALUES, _FEWEST_ROWS = 64_000, 128
_FEW_COLUMNS, _MOST_PAIRED_COLUMNS = 4, 64


def can_pair(covariates: Covariates, n_points: int) -> bool:
    """With more columns than grid points, the q^2 products of columns outgrow the batch."""
    most = np.clip(n_points, _FEW_COLUMNS, _MOST_PAIRED_COLUMNS)
    return not covariates.varying and covariates.scalars.shape[-1] <= most


def paired_bands(scalars: Array, w: Array, stencil: Stencil, precision: Banded) -> dict[int, Array]:
    """W[r s, t u] = Q_fun[s, u] sum_jk x_jr w_js Q_lon[j, k] w_ku x_kt, for the bands u - s.

    Each nonzero diagonal of the two inverses costs one product of w with itself, shifted, and
    one (q^2 x m) by (m x L) matrix product.
    """
    n_points, q = w.shape[2], scalars.shape[2]
    x = np.ascontiguousarray(scalars.transpose(2, 0, 1))
    same_curve, next_curve = distinct_pairs(x * stencil.diagonal, x), None
    terms = {(0, offset): same_curve for offset in precision.bands}
    if stencil.next is not None:
        next_curve = ((x * stencil.next)[:, None] * np.roll(x, -1, axis=2)).reshape(q * q, -1)
        terms |= {(0, n_points + offset): next_curve for offset in precision.bands}
        terms |= {(offset, n_points): next_curve for offset in precision.bands}
    sums = _shifted_products(w, terms)
    totals = np.ascontiguousarray((x.transpose(1, 0, 2) @ w).T) if stencil.shared else None
    bands = {}
    for offset, entries in precision.bands.items():
        band = symmetric(sums[0, offset], q)
        if next_curve is not None:
            band += sums[0, n_points + offset].reshape(q, q, -1)
            band += sums[offset, n_points].reshape(q, q, -1).transpose(1, 0, 2)
        if totals is not None:
            shared = totals[: n_points - offset] @ totals[offset:].transpose(0, 2, 1)
            band[..., : n_points - offset] -= stencil.shared * shared.transpose(1, 2, 0)
        bands[offset] = band * entries
    return bands


def paired_by_cluster(scalars: Array, w: Array, stencil: Stencil, summed: bool) -> Array:
    """sum_jk x_j w_js Q_lon[j, k] w_ks x_k', (c, L, q, q), for each cluster or `summed`."""
    (c, m, n_points), q, w = w.shape, scalars.shape[2], w.astype(float, copy=False)
    shape = (1, c * m, -1) if summed else (c, m, -1)

    def weighted(products: Array, left: Array, right: Array) -> Array:
        pairs = (left[..., None] * right[..., None, :]).reshape(shape)
        return (products.reshape(shape).swapaxes(1, 2) @ pairs).reshape(-1, n_points, q, q)

    found = weighted(w * w, scalars * stencil.diagonal[..., None], scalars)
    if stencil.next is not None:
        products, linked = np.zeros(w.shape), scalars * stencil.next[..., None]
        np.multiply(w[:, :-1], w[:, 1:], out=products[:, :-1])
        half = weighted(products, linked, np.roll(scalars, -1, axis=1))
        found += half + half.swapaxes(2, 3)
    if stencil.shared:
        totals = w.swapaxes(1, 2) @ scalars
        totals = totals.swapaxes(0, 1)[None] if summed else totals[:, :, None]
        found -= stencil.shared * (totals.swapaxes(2, 3) @ totals)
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
    run, products = np.empty(min(step, w.size) + reach), np.empty(min(step, w.size))
    sums = {shifts: np.zeros((len(pairs), n_points)) for shifts, pairs in terms.items()}
    for first in range(0, w.size, step):
        piece, size = flat[first : first + step + reach], min(step, w.size - first)
        run[: len(piece)], run[len(piece) :] = piece, 0
        rows = slice(first // n_points, (first + size) // n_points)
        for (lead, lag), pairs in terms.items():
            np.multiply(run[lead : lead + size], run[lag : lag + size], out=products[:size])
            sums[lead, lag] += pairs[:, rows] @ products[:size].reshape(-1, n_points)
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
