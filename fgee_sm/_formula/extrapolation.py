"""New rows that lie beyond the data, where a prediction rests on the model's form alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common import Array
from .._execution.blocks import Covariates
from .design import Design
from .parsing import variables
from .sample import Sample
from .surface_columns import surface_columns

_MARGIN = 0.1  # of the range: new values from the same population often pass its ends a little


Ranges = Mapping[str, tuple[float, float]]


def find_ranges(variables: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    return {name: (float(np.nanmin(v)), float(np.nanmax(v))) for name, v in variables.items()}


def beyond_ranges(ranges: Ranges, variables: Mapping[str, Any]) -> dict[str, str]:
    """A remark for each of the variables that has a value beyond its range."""
    known = [name for name in variables if name in ranges]
    found = {n: remark_beyond(n, np.asarray(variables[n], float), ranges[n], "") for n in known}
    return {name: remark for name, remark in found.items() if remark}


def beyond_levels(
    design: Design, sample: Sample, rows: Covariates, are_averaged: bool
) -> dict[str, str]:
    """The same for the levels of each s(). A few such rows do not move an average far."""
    found = {}
    for own in surface_columns(design.info):
        level, used = own.level, variables([own.factor.factor.code])
        if "spread" not in level or sample.curves.keys() & used.keys():
            continue
        is_in = np.any(np.nan_to_num(rows.column(own.places[0])) != 0, axis=1)
        # By chance, a share of 2 / (n + 1) lies beyond n values from the same population.
        few = are_averaged * sample.n_rows * max(_MARGIN, 4 / (level.get("distinct", np.inf) + 1))
        x, where = own.x(sample.by_row)[is_in], f" of {own.name}"
        if remark := remark_beyond(own.covariate, x, level["spread"], where, few):
            found[own.covariate] = remark
    return found


def remark_beyond(name: str, values: Array, spread: Any, where: str, allowed: float = 0) -> str:
    values, low, high = values.ravel(), spread[0], spread[-1]
    excess = np.nan_to_num(np.maximum(low - values, values - high)) - _MARGIN * (high - low)
    if np.count_nonzero(excess > 0) <= allowed:
        return ""
    return (
        f"{name} = {values[excess.argmax()]:.4g} is beyond the data{where}, which run from "
        f"{low:.4g} to {high:.4g}. The estimate is extrapolated, and its band does not allow for "
        "that."
    )
