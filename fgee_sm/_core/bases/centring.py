"""Keeps the default penalty from depending on where a covariate's zero lies.

With a year as covariate, the intercept is the curve in the year 0. Smoothing that would force the
year's own curve flat, so the penalty goes on the curve at the average year instead. In general, a
column that earlier ones mostly explain hands that part of its curve over to theirs.
"""

from __future__ import annotations

import numpy as np

from ..._common import Array
from .expansion import Expansion

_MOSTLY_EXPLAINED = 0.6  # of a column's mean square; a mean of 1.2 standard deviations
_HARMFUL = 0.99


def _regression(gram: Array, column: int, earlier: Array) -> tuple[Array, float]:
    """The coefficients on the earlier columns, and the share that they explain."""
    spread = np.sqrt(np.diag(gram))
    scaled = gram / np.outer(spread, spread)
    slopes = np.linalg.solve(scaled[np.ix_(earlier, earlier)], scaled[earlier, column])
    return slopes * spread[column] / spread[earlier], float(slopes @ scaled[earlier, column])


def centring(expansion: Expansion, gram: Array) -> Array:
    """(q, q): from the design's curves to those that are penalised. `gram` is the mean of x x'."""
    matrix = np.eye(len(gram))
    for group in expansion.groups:
        if not group.functions.has_default_penalty():
            continue
        for place, column in enumerate(group.columns.tolist()):
            slopes, explained = _regression(gram, column, group.columns[:place])
            if explained > _MOSTLY_EXPLAINED:
                matrix[group.columns[:place], column] = slopes
    return matrix


def orthogonalising(expansion: Expansion, gram: Array) -> Array:
    """As `centring`, but every column hands over all that earlier ones of its basis explain."""
    matrix = np.eye(len(gram))
    for group in expansion.groups:
        block = np.ix_(group.columns, group.columns)
        try:
            root = np.linalg.cholesky(gram[block])
        except np.linalg.LinAlgError:  # the fit will name the column that is at fault
            continue
        matrix[block] = (root / np.diag(root)).T
    return matrix


def uncentred(matrix: Array, gram: Array, penalised: Array) -> list[int]:
    """Which `penalised` columns a centring leaves so collinear that smoothing distorts them."""
    undo = np.linalg.inv(matrix)
    left = undo.T @ gram @ undo
    pairs = enumerate(penalised.tolist())
    return [
        column
        for place, column in pairs
        if _regression(left, column, penalised[:place])[1] > _HARMFUL
    ]
