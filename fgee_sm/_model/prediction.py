"""Mean curves and residuals, curves by grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import Array, check_choice, warn
from .._core.execution.backend import is_dask
from .._core.execution.blocks import read_rows
from .._core.execution.design_columns import Covariates
from .._core.families import Response
from .._input.columns.reading import as_frame, has_column
from .design.counterfactual import fitted_variables
from .design.new_data import NewRows, read_new
from .labels import row_labels
from .record import ModelRecord

_MOST_LABELLED = 64

# From the response, the outcome, the linear predictor and the weights.
Elementwise = Callable[[Response, Array, Array, Any], Array]


def _pearson(response: Response, y: Array, eta: Array, weights: Any) -> Array:
    mean = response.mean(eta)
    return (y - mean) * np.sqrt(weights / response.variance(mean))


def _deviance(response: Response, y: Array, eta: Array, weights: Any) -> Array:
    mean = response.mean(eta)
    return np.sign(y - mean) * np.sqrt(weights * response.unit_deviance(y, mean))


RESIDUALS: dict[str, Elementwise] = {
    "response": lambda response, y, eta, _: y - response.mean(eta),
    "working": lambda response, y, eta, _: (y - response.mean(eta)) / response.slope(eta),
    "pearson": _pearson,
    "deviance": _deviance,
}


def covariates_for(
    record: ModelRecord, new: Any, transform: bool, given: dict[str, Any]
) -> NewRows:
    """Those of new data, or the model's own."""
    spec = record.spec
    if given["exposure"] is not None and not isinstance(spec.family.link, links.Log):
        raise ValueError("exposure needs the log link. Use offset instead.")
    if new is not None:
        return read_new(new, spec.rules, spec.names, spec.grid, transform, given)
    if any(value is not None for value in given.values()):
        raise ValueError("offset, exposure and curves belong to new data; pass those data too.")
    model_frame = record.model_frame
    return NewRows(model_frame.covariates.map(record.kept), record.kept(model_frame.index))


def covariate_labels(
    record: ModelRecord, new: Any, transform: bool, rows: Covariates, index: pd.Index
) -> tuple[str, ...] | None:
    """The rows' covariates in words, where their index is mere numbers."""
    if index.dtype.kind not in "iu" or len(index) > _MOST_LABELLED:
        return None
    spec = record.spec
    if spec.rules.design is None or not transform:
        columns = enumerate(spec.names.columns)
        variables = {n: pd.Series(rows.scalars[:, r]) for r, n in columns if r not in rows.varying}
    elif new is None:
        variables = fitted_variables(record.model_frame)
    else:
        frame, design = as_frame(new, "The new data"), spec.rules.design
        found = {n: frame[n] for n in (*design.columns, *design.curves) if has_column(frame, n)}
        variables = {n: v for n, v in found.items() if v.ndim == 1 and not np.ndim(v.iloc[0])}
    labels = row_labels(variables)
    if labels is None or len(labels) != len(index):
        return None
    if len(set(labels)) < len(labels):
        return tuple(f"{label} (row {name})" for label, name in zip(labels, index, strict=True))
    return labels


def predict(
    record: ModelRecord, theta: Any, new: Any, transform: bool, given: dict[str, Any], which: str
) -> Any:
    check_choice("which", which, ["mean", "linear"])
    rows = covariates_for(record, new, transform, given)
    covariates, index = rows.covariates, rows.index
    for remark in rows.remarks:
        warn(remark, ValueWarning)
    beta, response = record.spec.expansion.curves(theta), Response(record.spec.family)
    unreached = record.spec.unreached

    def compute(part: Covariates) -> Array:
        eta = part.predictor(beta)
        if unreached:
            eta[..., list(unreached)] = np.nan
        return eta if which == "linear" else response.mean(eta)

    if new is None and is_dask(record.model_frame.outcome):
        return _lazily(record, lambda _, part, weights: compute(part), covariates, None)
    return _labelled(record, compute(covariates), index, isinstance(new, pd.DataFrame))


def residuals(
    record: ModelRecord, family: Any, theta: Array, kind: str, rows: Array | None = None
) -> Any:
    """Of all rows that are used, or as a plain array for the given storage rows."""
    model_frame, beta = record.model_frame, record.spec.expansion.curves(theta)

    def compute(y: Array, part: Covariates, weights: Array | None) -> Array:
        with np.errstate(all="ignore"):
            y = y.astype(float) if weights is None else np.where(weights > 0, y, np.nan)
            return RESIDUALS[kind](
                Response(family), y, part.predictor(beta), 1.0 if weights is None else weights
            )

    chosen = np.flatnonzero(model_frame.kept) if rows is None else rows
    covariates = model_frame.covariates.take(chosen)
    weights = None if model_frame.weights is None else model_frame.weights[chosen]
    if rows is None and is_dask(model_frame.outcome):
        return _lazily(record, compute, covariates, weights)
    values = compute(read_rows(model_frame.outcome, chosen), covariates, weights)
    return (
        values if rows is not None else _labelled(record, values, model_frame.index[chosen], False)
    )


def _labelled(record: ModelRecord, values: Array, index: pd.Index, always: bool) -> Any:
    if not (always or record.spec.names.is_labelled):
        return values
    return pd.DataFrame(values, index, record.spec.grid.index, copy=False)


def _lazily(
    record: ModelRecord, compute: Any, covariates: Covariates, weights: Array | None
) -> Any:
    outcome = record.kept(record.model_frame.outcome).rechunk({1: -1})

    def block(y: Array, block_info: Any = None) -> Array:
        rows = slice(*block_info[0]["array-location"][0])
        part = covariates.take(rows)
        return compute(y, part, None if weights is None else weights[rows])

    return outcome.map_blocks(block, dtype=float, meta=np.empty((0, 0)))
