"""Keeps the default smoothing to a curve's detail.

Under a strong working correlation, a broad shape that looks like the noise is nearly free to be
penalised away, and real responses do look like their noise.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._bases.penalty import Penalty
from .._common import Array
from .._covariance.series import ratio
from .problem import solve
from .reml import Linearised

_OUTLINE_FUNCTIONS = 4
_OUTLINE_SHIFT = 0.25  # standard errors
_LIGHTEST, _MOST_ROUNDS = 1e-4, 8

_SPARED_SHRINKAGE = 0.02


def sparing(shapes: Array, information: Array, penalty: Penalty, smoothing: Array) -> Penalty:
    """The penalty with next to no pull along some shapes (L, m), in any of the curves."""
    if not (shapes.size and smoothing.any()):
        return penalty
    groups = penalty.expansion.groups
    own = {group.functions: np.linalg.pinv(group.matrix, 1e-3) @ shapes for group in groups}
    directions = linalg.block_diag(*(own[functions] for functions in penalty.expansion.functions))
    directions = penalty.expansion.recode(penalty.uncentring, directions.T).T
    pulls = penalty.matrix(smoothing) @ directions
    inner = directions.T @ (pulls + _SPARED_SHRINKAGE * information @ directions)
    spread = np.sqrt(np.diag(inner)).clip(min=1e-150)
    values, vectors = np.linalg.eigh(inner / np.outer(spread, spread))
    kept = values > 1e-12 * values[-1]
    return replace(penalty, spared=pulls / spread @ (vectors[:, kept] / np.sqrt(values[kept])))


def keeping_outlines(
    model: Linearised, penalty_at: Callable[[Array], Penalty], deviations: Array, smoothing: Array
) -> Array:
    """`smoothing`, lowered where it would move a curve's outline."""
    if not smoothing.any():
        return smoothing
    light = _LIGHTEST * smoothing
    penalty = penalty_at(light)
    outlines, owners = _outlines(model.information, penalty)
    maps = solve(model.information + penalty.matrix(light), outlines.T)
    unsmoothed = model.gradient(penalty, light) @ maps
    noise = np.bincount(owners, ((deviations @ maps) ** 2).sum(0)).clip(min=1e-300)
    for _ in range(_MOST_ROUNDS):
        shifts = outlines @ model.step(penalty_at(smoothing), smoothing) - unsmoothed
        excess = np.sqrt(np.bincount(owners, shifts**2) / noise) / _OUTLINE_SHIFT
        excess = np.where(smoothing > light, np.maximum(excess, excess[0]), 0)
        if excess.max() < 1.1:
            break
        smoothing = np.maximum(smoothing / excess.clip(1, 10) ** 2, light)
    return smoothing


def _outlines(information: Array, penalty: Penalty) -> tuple[Array, Array]:
    """Rows (m, p) that project each centred curve on the smoothest functions, and their curves."""
    expansion = penalty.expansion
    diagonal = np.diag(expansion.recode_both(penalty.uncentring.T, information)).clip(min=1e-300)
    smoothest = {}
    for group in expansion.groups:
        gram = group.matrix.T @ group.matrix
        gram += 1e-9 * np.trace(gram) * np.eye(len(gram))
        vectors = linalg.eigh(group.penalty, gram)[1][:, :_OUTLINE_FUNCTIONS]
        smoothest[group.functions] = group.matrix @ vectors
    blocks = []
    for part, group in zip(expansion.slices, expansion.column_groups, strict=True):
        squares = group.matrix**2  # a grid point counts by the information near it
        root = np.sqrt(
            squares @ ratio(diagonal[part], squares.sum(0)) / squares.sum(1).clip(min=1e-300)
        )[:, None]
        blocks.append((root * np.linalg.qr(root * smoothest[group.functions])[0]).T @ group.matrix)
    owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return expansion.recode(penalty.centring.T, linalg.block_diag(*blocks)), owners
