"""Labels, indexes and other free values as built-in types and NumPy arrays.

The pickles of pandas and of time zones do not travel between versions, so each such value becomes
a dict with the key "@", which says what it was.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

TAG = "@"
_BUILT_IN = (type(None), bool, int, float, complex, str, bytes, range)


def plain(value: Any) -> Any:
    """Objects of the user's own classes are left as they are."""
    if type(value) in _BUILT_IN:
        return value
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, np.ndarray | np.generic) and value.dtype.char == "g":
        return plain(value.astype(float))  # Windows and Apple silicon have no long double
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return np.asarray(value)
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    if type(value) is dict and TAG not in value and all(type(key) is str for key in value):
        return {key: plain(item) for key, item in value.items()}
    for tag, (kinds, describe, _) in _KINDS.items():
        if isinstance(value, kinds):
            return {TAG: tag, **{name: plain(part) for name, part in describe(value).items()}}
    return value


def restored(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(restored, value))
    if type(value) is not dict:
        return value
    parts = {name: restored(part) for name, part in value.items() if name != TAG}
    return _KINDS[value[TAG]][2](**parts) if TAG in value else parts


def _zone(zone: dt.tzinfo | None) -> str | float | None:
    """Its name, or else its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]  # as dateutil holds it
    offset = zone.utcoffset(None) or zone.utcoffset(dt.datetime(2000, 1, 1)) or dt.timedelta()
    return name or file or (offset.total_seconds() if offset else "UTC")


def _in_zone(moments: Any, zone: str | float | None) -> Any:
    if zone is None:
        return moments
    timezone = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    return moments.tz_localize("UTC").tz_convert(timezone)


def _describe_index(index: pd.Index) -> dict[str, Any]:
    parts: dict[str, Any] = {"name": index.name}
    if isinstance(index, pd.RangeIndex):
        return {"values": range(index.start, index.stop, index.step), **parts}
    if isinstance(index, pd.CategoricalIndex):
        parts |= {"categories": index.categories, "ordered": index.ordered}
        return {"values": np.asarray(index.codes), **parts}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return {"values": index.tz_convert(None).to_numpy(), "zone": _zone(index.tz), **parts}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return {"values": index.to_numpy(), **parts}
    is_nullable = index.dtype.kind in "biuf"
    return {"values": index.tolist(), "dtype": str(index.dtype) if is_nullable else None, **parts}


def build_index(
    values: Any, name: Any, zone: Any = None, dtype: str | None = None, **categorical: Any
) -> pd.Index:
    if categorical:
        return pd.CategoricalIndex(pd.Categorical.from_codes(values, **categorical), name=name)
    if dtype is not None and "pyarrow" in dtype:  # which the reader may not have
        return pd.Index(pd.array(values), name=name)
    return _in_zone(pd.Index(values, dtype, name=name, tupleize_cols=False), zone)


def _objects(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _moment(value: dt.datetime) -> dict[str, Any]:
    stamp = pd.Timestamp(value)
    return {"utc": np.asarray(stamp.to_datetime64()), "zone": _zone(stamp.tzinfo)}


# For each tag: the types, a function to the parts, and one from them. The first match counts.
_KINDS: dict[str, tuple[Any, Callable[[Any], dict[str, Any]], Callable[..., Any]]] = {
    "dict": (dict, lambda value: {"items": list(value.items())}, lambda items: dict(items)),
    "objects": (np.ndarray, lambda a: {"items": a.ravel().tolist(), "shape": a.shape}, _objects),
    "multi-index": (
        pd.MultiIndex,
        lambda index: {"arrays": [index.get_level_values(i) for i in range(index.nlevels)]},
        pd.MultiIndex.from_arrays,
    ),
    "index": (pd.Index, _describe_index, build_index),
    "series": (
        pd.Series,
        lambda series: {"data": pd.Index(series), "index": series.index, "name": series.name},
        pd.Series,
    ),
    "missing": (type(pd.NA), lambda _: {}, lambda: pd.NA),
    "no time": (type(pd.NaT), lambda _: {}, lambda: pd.NaT),
    "numpy time": (np.generic, lambda value: {"array": np.asarray(value)}, lambda array: array[()]),
    "moment": (dt.datetime, _moment, lambda utc, zone: _in_zone(pd.Timestamp(utc[()]), zone)),
    "date": (dt.date, lambda day: {"iso": day.isoformat()}, lambda iso: dt.date.fromisoformat(iso)),
    "time": (dt.time, lambda at: {"iso": at.isoformat()}, lambda iso: dt.time.fromisoformat(iso)),
    "duration": (
        dt.timedelta,
        lambda value: {"array": np.asarray(pd.Timedelta(value).to_timedelta64())},
        lambda array: pd.Timedelta(array[()]),
    ),
    "period": (
        pd.Period,
        lambda period: {"ordinal": period.ordinal, "code": _period_code(period.freqstr)},
        lambda ordinal, code: pd.Period(ordinal=ordinal, freq=code),
    ),
    "interval": (
        pd.Interval,
        lambda span: {"left": span.left, "right": span.right, "closed": span.closed},
        pd.Interval,
    ),
}

# pandas 2.2 renamed these frequencies. The saved name is the newer one, which older ones read too.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def _period_code(code: str) -> str:
    return re.sub(
        r"^(\d*)([A-Z])\b", lambda match: match[1] + _RENAMED.get(match[2], match[2]), code
    )
