"""Cluster labels and times, as codes and numbers."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from . import reading, time_units

_DATE_KINDS = ("date", "datetime", "datetime64")


@dataclass(frozen=True)
class Labels:
    codes: Array  # (n,), in the labels' sorted order, and -1 for missing
    levels: pd.Index

    @property
    def missing(self) -> Array:
        return self.codes < 0


def encode(columns: list[pd.Series], what: str) -> Labels:
    """Several columns mean their combination."""
    parts = [pd.factorize(column, sort=True) for column in columns]
    for column, (_, levels) in zip(columns, parts, strict=True):
        if what != "time":
            _check_labels(levels, f"{what} ({column.name!r})" if column.name else what)
    if len(parts) == 1:
        return Labels(
            parts[0][0], pd.Index(np.asarray(parts[0][1], object).tolist(), name=columns[0].name)
        )
    stacked = np.column_stack([codes for codes, _ in parts])
    present = (stacked >= 0).all(1)
    codes = np.full(len(stacked), -1)
    codes[present] = _ranks(stacked[present])
    firsts = np.flatnonzero(present)[np.unique(codes[present], return_index=True)[1]]
    arrays = [np.asarray(levels, object)[codes[firsts]] for codes, levels in parts]
    return Labels(codes, pd.MultiIndex.from_arrays(arrays, names=[c.name for c in columns]))


def _check_labels(levels: pd.Index, what: str) -> None:
    if isinstance(levels, pd.CategoricalIndex):
        levels = pd.Index(np.asarray(levels))
    if levels.dtype.kind in "OU":
        reading.check_spelling(levels.tolist(), what)
        reading.warn_of_twins(levels, what)
    elif levels.dtype.kind == "f" and len(levels):
        exact = 2.0 ** (24 if levels.dtype.itemsize == 4 else 53)
        if max(-levels[0], levels[-1]) > exact:
            warn(
                f"{what} holds floats as large as {max(-levels[0], levels[-1]):.3g}, which cannot "
                "tell neighbouring ids apart, so some may have merged. Read them as text, or as "
                "dtype='Int64'.",
                ValueWarning,
            )


def _ranks(codes: Array) -> Array:
    """Dense ranks of rows of codes, in lexicographic order."""
    ranks = np.zeros(len(codes), np.int64)
    for column in codes.T:
        ranks = np.unique(ranks * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return ranks


@dataclass(frozen=True)
class Times:
    values: Array  # (n,), NaN for missing
    is_metric: bool  # whether differences are distances, not only an order


def read_times(columns: list[pd.Series]) -> Times:
    parts = [_one_time(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    combined = encode([pd.Series(part.values) for part in parts], "time")
    return Times(np.where(combined.missing, np.nan, combined.codes), False)


def _holds_times(column: pd.Series) -> bool:
    first = column.dropna().iloc[:1].tolist()
    return bool(first) and isinstance(first[0], datetime.time | datetime.timedelta)


def _one_time(column: pd.Series) -> Times:
    what = "time" if column.name is None else f"time ({column.name!r})"
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.ordered:
            return Times(np.where(column.isna(), np.nan, column.cat.codes), False)
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return Times(np.where(column.isna(), np.nan, column.array.asi8), True)
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in _DATE_KINDS:
        dates = pd.to_datetime(
            column.astype(object) if isinstance(column.dtype, pd.ArrowDtype) else column
        )
        if dates.dt.tz is not None and (dates.dropna() == dates.dropna().dt.normalize()).all():
            dates = dates.dt.tz_localize(None)  # calendar days stay even across clock changes
        column = dates - dates.min()
    if column.dtype.kind == "O" and _holds_times(column):
        return Times(time_units.read_axis(column, what)[0], True)
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    if reading.is_text(column):
        raise ValueError(
            f"{what} is text, such as {column.dropna().iloc[0]!r}, which has no order. Convert it "
            "with pandas.to_numeric or pandas.to_datetime, or to an ordered Categorical."
        )
    values = reading.numbers(column, what).astype(float, copy=False)
    if np.isinf(values).any():
        raise ValueError(f"{what} has infinite values. Replace them with NaN to drop those rows.")
    return Times(values, True)
