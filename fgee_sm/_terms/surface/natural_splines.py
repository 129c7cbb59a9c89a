"""The covariate's side of a penalised surface f(x, s): natural cubic splines in x."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from ..._common import Array


def natural_splines(x: Array, knots: Array, heights: Array) -> Array:
    """(n, m): the splines through `heights` (knots, m), which go on straight beyond the ends."""
    splines = CubicSpline(knots, heights, bc_type="natural")
    x, places = np.unique(x, return_inverse=True)  # a cluster's curves mostly share their x
    inside = np.where(np.isnan(x), knots[0], x).clip(knots[0], knots[-1])
    return (splines(inside) + (x - inside)[:, None] * splines(inside, 1))[places]


def orthonormal_splines(x: Array, k: int) -> tuple[Array, Array, Array]:
    """The knots (k,), heights (k, k - 1) and roughness (k - 1,) of splines that sum to zero over x.

    Both their squares over x and their integrated squared second derivatives are diagonal.
    """
    knots = np.quantile(np.unique(x), np.linspace(0, 1, k))
    unit = (knots - knots[0]) / np.ptp(knots)
    values = natural_splines(x, knots, np.eye(k))
    centred = linalg.null_space(values.mean(0)[None])
    bends, widths = CubicSpline(unit, centred, bc_type="natural")(unit, 2), np.diff(unit)[:, None]
    middle, change = (bends[1:] + bends[:-1]) / 2, bends[1:] - bends[:-1]
    penalty = middle.T @ (widths * middle) + change.T @ (widths * change) / 12
    values = values @ centred
    roughness, vectors = linalg.eigh(penalty, values.T @ values / len(x))
    heights = centred @ vectors
    roughness[0] = 0
    return knots, heights * np.where(heights[-1] < 0, -1, 1), roughness / roughness[1]
