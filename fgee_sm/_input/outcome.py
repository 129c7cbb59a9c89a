"""The left side of a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from . import formula as formulas
from . import values as read
from .arguments import Rows
from .formula import Parsed
from .lookup import Curve
from .table import (
    check_outcome_shape,
)
from .variables import find_variables


def read_outcome(parsed: Parsed, rows: Rows, scope: Mapping[str, Any]) -> Curve:
    found = find_variables(parsed.left, rows, scope)
    namespace = {**found.scope, **{name: curve.values for name, curve in found.curves.items()}}
    grid = next((curve.grid for curve in found.curves.values()), None)
    parts = []
    for code in parsed.left:
        name, _ = formulas.factor_variable(code)
        if name is None and any(map(read.is_out_of_core, namespace.values())):
            raise ValueError(f"{code} cannot be computed on an outcome that is not in memory.")
        for label, values in found.columns.items():
            is_compared = label in formulas.declared_factors([code]) and read.is_text(values)
            numbers = values if is_compared else read.numbers(values, f"The outcome {label!r}")
            namespace[label] = np.asarray(numbers)[:, None]
        parts.append(namespace[name] if name in namespace else _transformed(code, namespace))
    values = parts[0] if len(parts) == 1 else np.hstack(parts)
    if not hasattr(values, "shape"):
        raise ValueError(f"The outcome {parsed.left[0]!r} matches no column or array.")
    what = f"The outcome {' + '.join(parsed.left)}"
    values = check_outcome_shape(values, len(rows.frame), what, "the data")
    return Curve(values, grid if grid is not None and len(grid) == values.shape[1] else None)


def _transformed(code: str, namespace: dict[str, Any]) -> Array:
    # Narrow integers would overflow, or lose digits in np.log.
    widened = {
        name: v.astype(float) if isinstance(v, np.ndarray) and v.dtype.kind in "iu" else v
        for name, v in namespace.items()
    }
    values = read.array(formulas.evaluate(code, widened), code)
    for name in formulas.variables([code]):
        source = widened.get(name)
        if not isinstance(source, np.ndarray) or source.shape != values.shape:
            continue
        absent = pd.isna(source)
        if absent.any():  # a comparison would turn a missing point into False
            values = np.where(absent, np.nan, values)
    return values
