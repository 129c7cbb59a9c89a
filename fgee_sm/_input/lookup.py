"""Finds the curve that a name in a formula stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from . import values as read

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_NUMBERED = re.compile(rf"(.*?)([_. ]?)({_NUMBER})")


@dataclass(frozen=True)
class Curve:
    values: Any  # (n, L) or (n, L1, L2), in memory or not
    grid: Array | None = None  # what the columns' names say
    source: str = ""  # the columns that it was read from, in words


def find_curve(
    name: str, frame: pd.DataFrame, curves: Mapping[str, Any], scope: Mapping[str, Any]
) -> Curve | None:
    """None if the name is an ordinary column, or is not a curve at all."""
    what = repr(name)
    if name in curves:
        return _given_curve(curves[name], frame, f"curves[{what}]")
    if read.has_column(frame, name):
        if isinstance(frame.columns, pd.MultiIndex):
            part = frame[name]
            if isinstance(part, pd.DataFrame) and part.shape[1] > 1:
                return as_curve(part, what)
        cells = read.column(frame, name, "formula")
        return Curve(read.stack_cells(cells, what)) if read.has_array_cells(cells) else None
    numbered = _numbered_columns(frame.columns.tolist(), name)
    if numbered is not None:
        return Curve(read.frame_matrix(frame, numbered[0], what), numbered[1])
    shape = getattr(scope.get(name), "shape", None)  # of the module numpy, that is a function
    if isinstance(shape, tuple) and len(shape) in (2, 3):
        return as_curve(scope[name], what)
    return None


def is_data(name: str, frame: pd.DataFrame, curves: Mapping[str, Any]) -> bool:
    return name in curves or read.has_column(frame, name) or name in stems(frame)


def stems(frame: pd.DataFrame) -> tuple[str, ...]:
    """The names under which the frame has wide columns."""
    matches = (_NUMBERED.fullmatch(str(label)) for label in frame.columns)
    return tuple(dict.fromkeys(match[1] for match in matches if match and match[1]))


def as_curve(given: Any, what: str) -> Curve:
    """A frame's columns are sorted by the numbers in their names, if they all have one."""
    given = read.to_pandas(given)
    if read.is_out_of_core(given):
        return Curve(given)
    if not isinstance(given, pd.DataFrame):
        return Curve(read.array(given, what))
    frame = read.as_frame(given)
    grid = _positions(frame.columns.tolist())
    order = np.arange(frame.shape[1]) if grid is None else np.argsort(grid)
    return Curve(
        read.frame_matrix(frame, order.tolist(), what), None if grid is None else grid[order]
    )


def _given_curve(given: Any, frame: pd.DataFrame, what: str) -> Curve:
    is_list = isinstance(given, list | tuple | pd.Index | range) or getattr(given, "ndim", 0) == 1
    if not (
        is_list
        and len(given)
        and (np.ndim(next(iter(given))) == 0 or read.has_column(frame, next(iter(given))))
    ):
        return as_curve(given, what)
    labels = [read.tidy(label) for label in given]
    places = [frame.columns.get_loc(label) if label in frame.columns else None for label in labels]
    for label, place in zip(labels, places, strict=True):
        if not isinstance(place, int | np.integer):
            read.column(frame, label, what)  # raises, with the reason
    grid = _positions(labels)
    in_order = grid is not None and (np.diff(grid) > 0).all()
    return Curve(
        read.frame_matrix(frame, [int(p or 0) for p in places], what), grid if in_order else None
    )


def _positions(labels: list[Any]) -> Array | None:
    matches = [_NUMBERED.fullmatch(str(label)) for label in labels]
    if not all(matches) or len({match[1] for match in matches if match}) != 1:
        return None
    numbered = _numbered_columns(
        [str(label) for label in labels], matches[0][1] if matches[0] else ""
    )
    if numbered is None or len(numbered[0]) != len(labels):
        return None
    return numbered[1][np.argsort(numbered[0])]


def _numbered_columns(labels: list[Any], name: str) -> tuple[list[int], Array] | None:
    """The places of the columns name<sep><number> in order of their numbers, and the numbers."""
    pattern = re.compile(rf"{re.escape(name)}([_. ]?)({_NUMBER})")
    found = [(i, m) for i, label in enumerate(labels) if (m := pattern.fullmatch(str(label)))]
    if not found:
        return None
    spellings = {match[1]: match[0] for _, match in found}
    if len(spellings) > 1:
        raise ValueError(
            f"The name {name!r} matches columns of different patterns, "
            f"{' and '.join(map(repr, spellings.values()))}. List the right ones in curves=."
        )
    texts = [match[2] for _, match in found]
    grid = np.array(texts, float)
    if "" in spellings and all(text.startswith("-") for text in texts) and grid[0] > grid[-1]:
        grid = -grid  # Y-1, Y-2, ...: the hyphen is a separator
    _check_distinct([match[0] for _, match in found], texts, grid)
    order = np.argsort(grid)
    return [found[index][0] for index in order], grid[order]


def _check_distinct(labels: list[str], texts: list[str], grid: Array) -> None:
    repeats = pd.Index(grid).duplicated()
    fractional = [index for index, text in enumerate(texts) if "." in text]
    if len(fractional) < len(texts) / 3 and all(
        texts[index].endswith(".1") and texts[index][:-2] in texts for index in fractional
    ):
        repeats[fractional] = True  # how pandas.read_csv renames a repeated header
    if repeats.any():
        raise ValueError(
            f"The column {labels[repeats.argmax()]!r} repeats a grid position. Drop or rename it, "
            "or list the right columns in curves=."
        )
