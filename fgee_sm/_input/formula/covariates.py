"""The columns of a formula's right side, in the dtypes that patsy reads rightly and quickly."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import warn
from ..columns import reading
from .parsing import Usage

# With a sign of a range, as in <65 or 65+, it is a label.
_SIGNS = r"[^\w<>=+\u2264\u2265\u2a7d\u2a7e]{0,2}"
_NUMBER_AS_TEXT = rf"\+?{_SIGNS}[\d.,'\s\u00a0\u202f]*\d([eE][-+]?\d+)?{_SIGNS}"


def clean_column(values: pd.Series, usage: Usage) -> pd.Series:
    name, what = values.name, f"The covariate {values.name!r}"
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories() if name in usage.whole else values
    if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
        is_foreign = not isinstance(values.dtype, np.dtype) and values.dtype.kind != "m"
        return values.astype(object) if is_foreign and name not in usage.computed else values
    if not reading.is_text(values):
        return _widened(values)
    codes, levels = pd.factorize(values.astype(object), sort=True)
    reading.check_spelling(levels, what)
    if name not in usage.as_text:
        digits = pd.Series(levels, dtype=object).astype(str).str.fullmatch(_NUMBER_AS_TEXT)
        if digits.to_numpy(bool)[codes].mean() > 0.5:
            raise reading.not_numbers(values, what, f" If it is a factor, write C({name}).")
    if name in usage.computed:  # an expression must see text as text
        return values.astype(object)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object)), name=name)


def _widened(values: pd.Series) -> pd.Series:
    """Narrow integers would overflow in I(x**2)."""
    if values.dtype in (bool, np.int64, np.float64):
        return values
    if values.hasnans:
        return pd.Series(reading.numbers(values, "").astype(float), name=values.name)
    kind = pd.api.types.infer_dtype(values)
    return values.astype({"boolean": bool, "integer": np.int64}.get(kind, float))


def question_column(values: pd.Series, usage: Usage) -> None:
    """Refuse or warn of a cleaned column that patsy would not read as it was meant."""
    name, what = values.name, f"The covariate {values.name!r}"
    if values.dtype.kind == "f" and np.isinf(values.to_numpy()).any():
        # Before any transform: center() would spread one infinity over every row.
        raise ValueError(f"{what} has infinite values. Replace them with NaN to drop those rows.")
    if values.dtype.kind in "biuf":
        return
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    levels = values.cat.categories if is_categorical else pd.Index(values.unique())
    reading.warn_of_twins(levels, what)
    if name not in usage.bare:
        return
    if values.dtype.kind == "m":
        raise TypeError(
            f"{what} holds durations, which have no unit as numbers. Write "
            f"I({name} / pd.Timedelta('1D')) for days, or C({name}) for a factor."
        )
    kind = pd.api.types.infer_dtype(levels.astype(object), skipna=True)
    if kind in ("date", "datetime", "time", "timedelta", "period") and name not in usage.as_text:
        warn(
            f"{what} holds dates or times, so each of its {len(levels)} values becomes a level. "
            f"Write C({name}) if that is meant; for a trend, convert it to numbers, such as the "
            "days since the start.",
            ValueWarning,
        )
