"""Functions of symmetric matrices that may be singular, by their eigenvalues."""

from __future__ import annotations

import numpy as np

from .._common import Array

ROUNDING = 1e-9
"""An eigenvalue that counts as zero, where the largest is about 1."""


def whitening(squares: Array, tolerance: float = ROUNDING) -> Array:
    """W (..., q, q) with W' S W = I, but for a column of zeros where S is singular.

    It is singular in the directions with under `tolerance` times its largest eigenvalue.
    """
    values, vectors = np.linalg.eigh(squares)
    is_seen = values > tolerance * values[..., -1:]
    scales = is_seen / np.sqrt(np.where(is_seen, values, 1))
    return vectors * scales[..., None, :]


def power(squares: Array, exponent: float) -> Array:
    """S^exponent (..., q, q), for parts S of the identity. It is zero wherever S is."""
    values, vectors = np.linalg.eigh(squares)
    factors = np.where(values > ROUNDING, values.clip(min=ROUNDING) ** exponent, 0)
    return (vectors * factors[..., None, :]) @ vectors.swapaxes(-1, -2)
