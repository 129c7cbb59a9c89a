"""Durations and times of day as numbers, and back.

Durations are held in seconds, and times of day in hours since midnight.
"""

from __future__ import annotations

import datetime
import numbers
import re
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._common import Array
from . import reading

Kind = Literal["number", "duration", "clock"]

DAY = 24.0
SECONDS: dict[str, float] = {"duration": 1.0, "clock": 3600.0}  # in one unit of each kind
KIND_NAMES = {"number": "plain numbers", "duration": "durations", "clock": "times of day"}

_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DURATION = re.compile(r"[-+]?\d[\d.]*\s*[a-zµ]+.*", re.IGNORECASE)
_NANOSECONDS = {"h": 3600 * 10**9, "min": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}


def read_axis(given: Any, what: str) -> tuple[Array, Kind]:
    """Positions of any shape as floats, with NaN for missing, and what they were."""
    given = reading.to_pandas(given)
    if isinstance(given, pd.Series | pd.Index):
        column = pd.Series(given)
        try:
            return _read_column(column, what)
        except ValueError:
            raise reading.not_numbers(column, what) from None
    values = np.asanyarray(given)
    if values.dtype.kind in "biuf":
        return reading.array(values, what).astype(float), "number"
    if values.dtype.kind == "U":  # NumPy has made text of any numbers beside it
        values = np.array(given, object)
    flat, kind = _read_column(pd.Series(values.ravel()), what)
    return flat.reshape(values.shape), kind


def _read_column(values: pd.Series, what: str) -> tuple[Array, Kind]:
    if values.dtype.kind in "biuf":
        return reading.numbers(values, what).astype(float), "number"
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "m":
        return values.to_numpy() / np.timedelta64(1, "s"), "duration"
    codes, distinct = pd.factorize(values)
    pairs = [read_position(value, what) for value in distinct]
    kinds = {kind for number, kind in pairs if number or kind != "number"} or {
        "number"
    }  # 0 has no unit
    if len(kinds) > 1:
        mixed = " and ".join(sorted(KIND_NAMES[kind] for kind in kinds))
        raise TypeError(f"{what} mixes {mixed}. Convert them to one kind.")
    return np.array([*(number for number, _ in pairs), np.nan])[codes], kinds.pop()


def read_position(value: object, what: str) -> tuple[float, Kind]:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(seconds=1), "duration"
    if isinstance(value, datetime.time):
        return _hours(value.hour, value.minute, value.second + value.microsecond / 1e6), "clock"
    if isinstance(value, datetime.date | np.datetime64 | pd.Period):
        raise TypeError(
            f"{what} holds dates, such as {value}, but positions must be comparable between "
            "curves. Subtract each curve's start to get durations, or take .dt.time."
        )
    if isinstance(value, str):
        clock = _CLOCK.fullmatch(value.strip())
        if clock and int(clock[1]) <= DAY:
            return _hours(int(clock[1]), int(clock[2]), float(clock[3] or 0)), "clock"
        if _DURATION.fullmatch(value.strip()):
            with suppress(ValueError):
                return read_position(pd.Timedelta(value), what)
    elif isinstance(value, numbers.Number):
        return float(value), "number"  # type: ignore[arg-type]
    raise ValueError(
        f"{what} must hold numbers, durations such as '200ms', or times of day such as '08:45'; "
        f"got {value!r}."
    )


def is_position(text: str) -> bool:
    """Whether it is a duration or a time of day, and so not a column's name."""
    with suppress(ValueError):
        return bool(read_position(text, ""))
    return False


def _hours(hour: int, minute: int, second: float) -> float:
    return (3600 * hour + 60 * minute + second) / 3600


def labels(axis: Array, kind: Kind) -> Array:
    """The positions as the user knows them: numbers are integers where all are whole."""
    if kind == "duration":
        return np.round(axis * 1e9).astype(np.int64).astype("timedelta64[ns]")
    if kind == "clock":
        return np.array([_time_of_day(hours) for hours in axis], object)
    is_whole = (axis == axis.round()).all() and np.abs(axis).max() < 2**53
    return axis.astype(int) if is_whole else axis


def _time_of_day(hours: float) -> datetime.time:
    return (datetime.datetime.min + datetime.timedelta(hours=float(hours % DAY))).time()


def whole_unit(seconds: Array) -> tuple[str, Array]:
    """The largest unit in which all the durations are whole, and the durations in it."""
    nanoseconds = np.round(seconds * 1e9).astype(np.int64)
    unit = next(unit for unit, size in _NANOSECONDS.items() if not (nanoseconds % size).any())
    return unit, nanoseconds // _NANOSECONDS[unit]


def as_text(number: float, kind: Kind, reach: float = 0.0) -> str:
    """One position. A duration's unit suits `reach`, the largest that will stand beside it."""
    if kind == "clock":
        time = _time_of_day(round(number * 3.6e6) / 3.6e6)
        if time.microsecond:
            return time.isoformat("milliseconds")
        return time.isoformat("seconds" if time.second else "minutes")
    if kind == "duration":
        reach = max(reach, abs(number))
        sizes = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0}
        unit = next((unit for unit, size in sizes.items() if reach >= 3 * size), "ms")
        return f"{as_text(round(number / sizes.get(unit, 1e-3), 9), 'number')} {unit}"
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e10 else f"{number + 0.0:.4g}"
