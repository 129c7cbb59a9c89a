"""The outcome's own means in groups of rows, to draw behind a fit."""

from __future__ import annotations

from functools import partial

import numpy as np
from statsmodels.genmod.families import links

from ..._common import Array
from ..._core.execution.blocks import read_rows, runs_of_rows
from ..._core.execution.design_columns import Covariates
from ..._core.reductions import totals_by
from ..._model.record import ModelRecord
from ..curves.observed import Observed


def raw_means(
    record: ModelRecord, members: list[Array], offsets: Array | None, per_cluster: bool
) -> Observed:
    """For m masks (n, 1) or (n, L) on the fitted rows.

    With `offsets`, (m, 1) or (m, L), the means are moved from the rows' own offsets to those.
    """
    model_frame, link = record.model_frame, record.spec.family.link
    is_log = isinstance(link, links.Log)
    if offsets is not None and not (is_log or isinstance(link, links.Identity)):
        raise ValueError(
            "An observed mean at another offset than the data's needs a log or identity link."
        )
    kept, n_points, row_offsets = (
        np.flatnonzero(model_frame.kept),
        model_frame.grid.size,
        model_frame.covariates.offset,
    )
    given = model_frame.fit_weights
    groups = model_frame.groups
    used, codes = np.unique(groups.codes[kept] * per_cluster, return_inverse=True)
    sums, totals = np.zeros((2, len(members), len(used), n_points))
    counts = np.zeros(sums.shape, int)
    for block in runs_of_rows(0, len(kept), n_points):
        rows = kept[block]
        outcome = read_rows(model_frame.outcome, rows).astype(float)
        weights = 1.0 if given is None else given[rows]
        if offsets is not None and row_offsets is not None and is_log:
            outcome, weights = (
                outcome / np.exp(row_offsets[rows]),
                weights * np.exp(row_offsets[rows]),
            )
        elif offsets is not None and row_offsets is not None:
            outcome -= row_offsets[rows]
        weighted = outcome * weights
        weights, weighted = np.where(np.isnan(weighted), 0, weights), np.nan_to_num(weighted)
        present, own_codes = np.unique(codes[block], return_inverse=True)
        add = partial(totals_by, own_codes, n_labels=len(present))
        for group, mask in enumerate(members):
            sums[group, present] += add(weighted * mask[block])
            totals[group, present] += add(weights * mask[block])
            counts[group, present] += add((weights > 0) & mask[block]).astype(int)
    if not totals.any():
        raise ValueError("There are no observed means: no fitted row has these covariates.")
    means = sums / np.where(totals > 0, totals, np.nan)
    if offsets is not None:
        means = means * np.exp(offsets[:, None]) if is_log else means + offsets[:, None]
    survey, sampled = model_frame.survey, np.ones(len(used))
    if per_cluster and survey is not None and survey.weights is not None:
        sampled[codes] = survey.weights[kept]
    return Observed(means, counts, groups.levels[used], sampled)


def raw_means_like(record: ModelRecord, new: Covariates, per_cluster: bool) -> Observed:
    """For each new row, of the fitted rows that have the same design."""
    fitted = record.model_frame.covariates.map(record.kept)
    members = []
    for row in range(len(new.scalars)):
        same = np.ones((len(fitted.scalars), 1), bool)
        for column in range(fitted.scalars.shape[1]):
            same = same & np.isclose(fitted.column(column), new.column(column)[row], 1e-9, 0)
        members.append(same)
    has_offset = fitted.offset is not None or new.offset is not None
    offsets = np.zeros((len(members), 1)) if new.offset is None else new.offset
    return raw_means(record, members, offsets if has_offset else None, per_cluster)
