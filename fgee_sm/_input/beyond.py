"""New rows that lie beyond the data, where a prediction rests on the model's form alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._common import Array
from .._execution.blocks import Covariates
from .design import Description, Design
from .formula import variables
from .sample import Sample
from .surface_columns import surface_columns

_MARGIN = 0.1  # of the range: new values from the same population often pass its ends a little


def beyond_data(
    design: Design,
    described: Mapping[str, Description],
    sample: Sample,
    rows: Covariates,
    tolerated: float,
) -> tuple[str, ...]:
    """A remark for each range that more than the `tolerated` share of the rows are beyond."""
    found: list[str] = []
    for name, values, spread, where in _ranges(design, described, sample, rows):
        remark = remark_beyond(name, values, spread, where, tolerated * sample.n_rows)
        if remark and not any(earlier.startswith(remark.partition(" is ")[0]) for earlier in found):
            found.append(remark)
    return tuple(found)


def remark_beyond(name: str, values: Array, spread: Any, where: str, allowed: float = 0) -> str:
    low, high = spread[0], spread[2]
    excess = np.nan_to_num(np.maximum(low - values, values - high)) - _MARGIN * (high - low)
    if np.count_nonzero(excess > 0) <= allowed:
        return ""
    return (
        f"{name} = {values[excess.argmax()]:.4g} is beyond the data{where}, which run from "
        f"{low:.4g} to {high:.4g}. The estimate is extrapolated, and its band does not allow for "
        "that."
    )


def _ranges(
    design: Design, described: Mapping[str, Description], sample: Sample, rows: Covariates
) -> Iterator[tuple[str, Array, Any, str]]:
    for name, values in sample.columns.items():
        spread = described.get(name)
        if isinstance(spread, tuple) and isinstance(spread[0], float):
            yield name, np.asarray(values, float), spread, ""
    for own in surface_columns(design.info):
        code = own.factor.factor.code
        if "spread" not in own.level or sample.curves.keys() & variables([code]).keys():
            continue
        is_in = np.any(np.nan_to_num(rows.column(own.places[0])) != 0, axis=1)
        yield own.covariate, own.x(sample.by_row)[is_in], own.level["spread"], f" of {own.name}"
