"""Grid points at which the design cannot tell its columns apart, so only smoothing fills in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common import Array
from .._core.execution.design_columns import Covariates
from .._core.inference.fitted import Blind, Fitted
from .._input.data.model_frame import COLLINEAR, pointwise_gram
from .record import ModelRecord

_NEGLIGIBLE = 1e-6


def with_blind_directions(
    fitted: Fitted, record: ModelRecord, gram: Callable[[], Array] | None = None
) -> Fitted:
    """`gram` gives the `pointwise_gram`, if others need it too."""
    if record.data is None or fitted.cautions.blind is not None:
        return fitted
    model_frame, spec = record.data.model_frame, record.spec
    if not model_frame.covariates.varying:
        return fitted
    # A coefficient that is constant along the grid is learnt at the other points.
    free = np.flatnonzero(~spec.expansion.is_flat)
    blind = _blind_directions(gram() if gram else pointwise_gram(model_frame), free)
    return replace(fitted, cautions=replace(fitted.cautions, blind=blind, unreached=spec.unreached))


def _blind_directions(whole: Array, free: Array) -> Blind | None:
    gram = whole[:, free][:, :, free]
    spread = np.sqrt(np.einsum("lrr->lr", gram))
    spread[spread == 0] = 1
    values, vectors = np.linalg.eigh(gram / spread[:, None] / spread[:, :, None])
    points, which = np.nonzero(values < COLLINEAR)
    if not len(points):
        return None
    found = vectors[points, :, which]
    directions = np.zeros((len(points), whole.shape[1]))
    directions[:, free] = np.where(np.abs(found) > _NEGLIGIBLE, found, 0) / spread[points]
    return points, directions


def is_estimable(blind: Blind, weights: Covariates, nearest: Array) -> Array:
    """(m, G), where each position goes by the `nearest` fitted point."""
    estimable = np.ones((len(weights.scalars), len(nearest)), bool)
    for point, direction in zip(*blind, strict=True):
        here = nearest == point
        parts = np.array(
            [
                np.broadcast_to(weights.column(column), estimable.shape)[:, here]
                * direction[column]
                for column in np.flatnonzero(direction).tolist()
            ]
        )
        estimable[:, here] &= ~(np.abs(parts.sum(0)) > _NEGLIGIBLE * np.abs(parts).sum(0))
    return estimable
