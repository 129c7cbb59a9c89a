"""Whether a lag() has too few coefficients, or cannot be told from the other curves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._common import Array
from ..._core.correlation.series import ratio
from ..._core.execution.blocks import runs_of_rows
from ..._core.execution.shifted import History
from ..._core.inference.checks import CHANCE
from ..._core.inference.tube import t_quantile
from ..._input.data.model_frame import COLLINEAR
from ..term import FinishedFit
from .lag_basis import Lag

_NEW = 1e-6  # the share of a finer shape that the kernel's own must leave for it to be tested


def coarse_kernels(lags: Iterable[Lag], fit: FinishedFit) -> tuple[str, ...]:
    """Of all the formula's `lags`, those that fail a score test of the detail that more adds."""
    histories, units, coarse = (
        fit.clustered.model_frame.covariates.histories,
        fit.clustered.units,
        [],
    )
    for lag, history in zip(lags, histories, strict=True):
        if lag.k == len(lag.lags) or units.df < 1:
            continue
        scores = units.totals(_detail_scores(fit, lag, history))
        sizes = ratio(np.abs(scores.sum(0)), np.linalg.norm(units.deviations(scores), axis=0))
        alpha = CHANCE / max(len(sizes), 1) / len(histories)
        if (sizes > t_quantile(np.array(units.df), alpha)).any():
            coarse.append(lag.written)
    return tuple(coarse)


def _detail_scores(fit: FinishedFit, lag: Lag, history: History) -> Array:
    """(N, m): each cluster's residuals, summed on finer shapes less what the kernel can do."""
    curves, size = fit.clustered.curves, fit.expansion.n_points
    shapes = np.hstack([lag.shapes, replace(lag, k=min(2 * lag.k, len(lag.lags))).shapes])
    n_kernels, width = len(history.columns), shapes.shape[1]
    cluster = np.repeat(np.arange(len(curves.sizes)), curves.sizes)
    scores = np.zeros((len(curves.sizes), n_kernels, width))
    grams = np.zeros((n_kernels, width, width))
    # What all curves share belongs to the other curves' check.
    is_known = ~np.isnan(history.values) & fit.clustered.model_frame.kept[:, None]
    mean = ratio(history.values.sum(0, where=is_known), is_known.sum(0))
    for block in runs_of_rows(0, len(cluster), size * width):
        rows = curves.rows[block]
        errors = fit.residuals(rows)
        copies = replace(history, values=history.values[rows] - mean).sums(shapes)
        is_used = np.isfinite(errors)
        copies[:, ~is_used] = 0
        part, multipliers = copies.swapaxes(0, 1), history.multipliers[rows]
        sums = np.einsum("nkl,nl->nk", part, np.where(is_used, errors, 0))
        np.add.at(scores, cluster[block], multipliers[:, :, None] * sums[:, None])
        grams += np.tensordot(multipliers.T**2, part @ part.swapaxes(1, 2), 1)
    parts = []
    for gram, part in zip(grams, scores.swapaxes(0, 1), strict=True):
        k = lag.k
        explained = np.linalg.lstsq(gram[:k, :k], gram[:k, k:], rcond=None)[0]
        whole = np.diag(gram)[k:]
        is_new = whole - (gram[:k, k:] * explained).sum(0) > _NEW * whole
        parts.append((part[:, k:] - part[:, :k] @ explained)[:, is_new])
    return np.hstack(parts)


def is_confounded(columns: list[int], fit: FinishedFit) -> bool:
    """Whether the curves that are not constant can make these `columns` at every grid point."""
    gram, free = fit.gram(), np.flatnonzero(~fit.expansion.is_flat)
    spread = np.sqrt(np.einsum("lrr->r", gram))
    gram = gram / spread / spread[:, None]
    crossed = gram[:, free][:, :, columns]
    explained = np.vdot(crossed, np.linalg.pinv(gram[:, free][:, :, free], COLLINEAR) @ crossed)
    return bool(explained > (1 - COLLINEAR) * len(columns))
