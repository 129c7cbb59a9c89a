"""Whether a lag() has too few coefficients: a score test of the detail that more would add."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from statsmodels.genmod.families import Family

from ..._common import Array
from ..._core.correlation.series import ratio
from ..._core.execution.blocks import runs_of_rows
from ..._core.execution.shifted import History
from ..._core.inference.checks import CHANCE
from ..._core.inference.fitted import Fitted
from ..._core.inference.tube import t_quantile
from ..._model.prediction import residuals
from ..._model.record import ModelRecord
from .lag_basis import Lag

_NEW = 1e-6  # the share of a finer shape that the kernel's own must leave for it to be tested


def with_coarse_kernels(fitted: Fitted, record: ModelRecord, family: Family) -> Fitted:
    histories = record.model_frame.covariates.histories
    if not histories:
        return fitted
    units, coarse = record.clustered.units, []
    for lag, history in zip(record.spec.rules.restored_design().lags, histories, strict=True):
        if lag.k == len(lag.lags) or units.df < 1:
            continue
        scores = units.totals(_detail_scores(record, family, fitted.theta, lag, history))
        sizes = ratio(np.abs(scores.sum(0)), np.linalg.norm(units.deviations(scores), axis=0))
        level = CHANCE / max(len(sizes), 1) / len(histories)
        if (sizes > t_quantile(np.array(units.df), level)).any():
            coarse.append(lag.written)
    return replace(fitted, cautions=replace(fitted.cautions, coarse_kernels=tuple(coarse)))


def _detail_scores(
    record: ModelRecord, family: Family, theta: Array, lag: Lag, history: History
) -> Array:
    """(N, m): each cluster's residuals, summed on finer shapes less what the kernel can do."""
    curves, size = record.clustered.curves, record.spec.grid.size
    shapes = np.hstack([lag.shapes, replace(lag, k=min(2 * lag.k, len(lag.lags))).shapes])
    n_kernels, width = len(history.columns), shapes.shape[1]
    cluster = np.repeat(np.arange(len(curves.sizes)), curves.sizes)
    scores = np.zeros((len(curves.sizes), n_kernels, width))
    grams = np.zeros((n_kernels, width, width))
    # What all curves share belongs to the other curves' check.
    is_known = ~np.isnan(history.values) & record.model_frame.kept[:, None]
    mean = ratio(history.values.sum(0, where=is_known), is_known.sum(0))
    for block in runs_of_rows(0, len(cluster), size * width):
        rows = curves.rows[block]
        errors = residuals(record, family, theta, "pearson", rows)
        copies = replace(history, values=history.values[rows] - mean).sums(shapes)
        is_used = np.isfinite(errors)
        copies[:, ~is_used] = 0
        own, multipliers = copies.swapaxes(0, 1), history.multipliers[rows]
        sums = np.einsum("nkl,nl->nk", own, np.where(is_used, errors, 0))
        np.add.at(scores, cluster[block], multipliers[:, :, None] * sums[:, None])
        grams += np.tensordot(multipliers.T**2, own @ own.swapaxes(1, 2), 1)
    parts = []
    for gram, own in zip(grams, scores.swapaxes(0, 1), strict=True):
        k = lag.k
        explained = np.linalg.lstsq(gram[:k, :k], gram[:k, k:], rcond=None)[0]
        whole = np.diag(gram)[k:]
        is_new = whole - (gram[:k, k:] * explained).sum(0) > _NEW * whole
        parts.append((own[:, k:] - own[:, :k] @ explained)[:, is_new])
    return np.hstack(parts)
