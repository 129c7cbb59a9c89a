"""Finds the curve that a name in a formula stands for."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from . import headers, reading


@dataclass(frozen=True)
class Curve:
    values: Any  # (n, L) or (n, L1, L2), in memory or not
    grid: Any = None  # what the columns' names or coordinates say: one axis, or a pair
    source: str = ""  # the columns that it was read from, in words
    doubt: str = ""  # why `grid` may be wrong


def find_curve(
    name: str, frame: pd.DataFrame, curves: Mapping[str, Any], scope: Mapping[str, Any]
) -> Curve | None:
    """None if the name is an ordinary column, or is not a curve at all."""
    what = repr(name)
    if name in curves:
        return _given_curve(curves[name], frame, f"curves[{what}]")
    if reading.has_column(frame, name):
        if isinstance(frame.columns, pd.MultiIndex):
            part = frame[name]
            if isinstance(part, pd.DataFrame) and part.shape[1] > 1:
                return as_curve(part, what)
        cells = reading.column(frame, name, "formula")
        return Curve(reading.stack_cells(cells, what)) if reading.has_array_cells(cells) else None
    wide = _wide_columns(name, frame)
    if wide is not None:
        return wide
    shape = getattr(scope.get(name), "shape", None)  # of the module numpy, that is a function
    if isinstance(shape, tuple) and len(shape) in (2, 3):
        return as_curve(scope[name], what)
    return None


def is_data(name: str, frame: pd.DataFrame, curves: Mapping[str, Any]) -> bool:
    return name in curves or reading.has_column(frame, name) or name in headers.stems(frame)


def _wide_columns(name: str, frame: pd.DataFrame) -> Curve | None:
    labels = [str(label) for label in frame.columns.tolist()]
    header = headers.numbered(labels, name) or headers.timed(labels, name)
    if header is None:
        return None
    if header.grid.dtype != object:
        headers.check_direction(labels, header)
    source, doubt = headers.account_for(labels, name, header), headers.doubt(labels, header)
    return Curve(reading.frame_matrix(frame, header.places, repr(name)), header.grid, source, doubt)


def as_curve(given: Any, what: str) -> Curve:
    """A frame's columns are sorted by the numbers in their names, if they all have one."""
    given = reading.to_pandas(given)
    if reading.is_xarray(given) and hasattr(given, "dims") and not hasattr(given, "data_vars"):
        return Curve(as_curve(given.data, what).values, coordinates(given))
    if reading.is_out_of_core(given):
        return Curve(reading.checked_lazy(given, what))
    if not isinstance(given, pd.DataFrame):
        return Curve(reading.array(given, what))
    frame = reading.as_frame(given)
    labels = frame.columns.tolist()
    header = headers.common_header(labels)
    if header is None:
        values = reading.frame_matrix(frame, list(range(len(labels))), what)
        return Curve(values, _times(labels), reading.describe_columns(labels))
    headers.check_direction(labels, header)
    source = reading.describe_columns([labels[place] for place in header.places])
    values = reading.frame_matrix(frame, header.places, what)
    return Curve(values, header.grid, source, headers.doubt(labels, header))


def coordinates(given: Any) -> Array | tuple[Array | None, ...] | None:
    """The positions along a DataArray's dimensions after the first, if it has them."""
    if not reading.is_xarray(given) or hasattr(given, "data_vars"):
        return None
    axes = tuple(_coordinate(given, dim) for dim in given.dims[1:] if given.sizes[dim] > 1)
    if not axes or any(axis is None for axis in axes):
        return None
    return axes[0] if len(axes) == 1 else axes


def _coordinate(given: Any, dim: Any) -> Array | None:
    if dim not in given.coords:
        return None
    values = given[dim].to_numpy()
    if pd.isna(values).any() or len(pd.unique(values)) < len(values):
        return None
    return values if values.dtype.kind in "iufm" else _times(values.tolist())


def _times(labels: list[Any]) -> Array | None:
    are_times = all(isinstance(label, datetime.timedelta | datetime.time) for label in labels)
    return np.array(labels, object) if are_times else None


def _given_curve(given: Any, frame: pd.DataFrame, what: str) -> Curve:
    is_list = isinstance(given, list | tuple | pd.Index | range) or getattr(given, "ndim", 0) == 1
    if not (
        is_list
        and len(given)
        and (np.ndim(next(iter(given))) == 0 or reading.has_column(frame, next(iter(given))))
    ):
        return as_curve(given, what)
    if len(given) > 1 and not any(isinstance(item, str) or item in frame.columns for item in given):
        raise ValueError(
            f"{what} has one dimension, and does not list columns. Give one row for each curve: "
            "for one curve that all rows share, np.tile(values, (len(data), 1))."
        )
    labels = [reading.tidy(label) for label in given]
    places = [frame.columns.get_loc(label) if label in frame.columns else None for label in labels]
    for label, place in zip(labels, places, strict=True):
        if not isinstance(place, int | np.integer):
            reading.column(frame, label, what)  # raises, with the reason
    values = reading.frame_matrix(frame, [int(place or 0) for place in places], what)
    header, source = headers.common_header(labels), reading.describe_columns(labels)
    if header is None or header.places != sorted(header.places):
        return Curve(values, _times(labels), source)
    return Curve(values, header.grid, source, headers.doubt(labels, header))
