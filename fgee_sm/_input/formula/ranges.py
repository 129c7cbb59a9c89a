"""Values beyond a variable's range in the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._common import Array

_MARGIN = 0.1  # of the range: new values from the same population often pass its ends a little

Ranges = Mapping[str, tuple[float, float]]


def find_ranges(variables: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    return {name: (float(np.nanmin(v)), float(np.nanmax(v))) for name, v in variables.items()}


def beyond_ranges(ranges: Ranges, variables: Mapping[str, Any]) -> dict[str, str]:
    """A remark for each of the variables that has a value beyond its range."""
    known = [name for name in variables if name in ranges]
    found = {n: remark_beyond(n, np.asarray(variables[n], float), ranges[n], "") for n in known}
    return {name: remark for name, remark in found.items() if remark}


def beyond_by_chance(n_rows: int, n_values: float) -> float:
    """By chance, a share of 2 / (n + 1) lies beyond n values from the same population."""
    return n_rows * max(_MARGIN, 4 / (n_values + 1))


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
