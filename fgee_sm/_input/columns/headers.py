"""Wide columns, whose names are a stem and a position."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, shown_names, warn
from . import reading

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_TIME = r"[-+]?\d+(?:\.\d+)? ?(?:ns|us|ms|s|min|h)|\d{1,2}:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?"
_NUMBERED = re.compile(rf"(.*?)([_. ]?)({_NUMBER})")
_SIBLING = re.compile(r"([\W_]*)([^\W\d_]*)[\W_]*(\d+(?:\.\d+)?)(.*)")
_SIGNS = {"m", "n", "p", "neg", "pos", "min", "minus", "plus", "pre", "post"}
_REMEDY = "list the columns in order in curves=, with their positions in grid="
MOST_NAMED = 4


@dataclass(frozen=True)
class Header:
    places: list[int]  # among the frame's columns, in the order of `grid`
    grid: Array
    separator: str
    texts: list[str]  # the positions as they are written, in the frame's order


def stems(frame: pd.DataFrame) -> tuple[str, ...]:
    """The names under which the frame has wide columns."""
    matches = (_NUMBERED.fullmatch(str(label)) for label in frame.columns)
    return tuple(dict.fromkeys(match[1] for match in matches if match and match[1]))


def common_header(labels: Sequence[object]) -> Header | None:
    """If every label is one stem and a number."""
    texts = [str(label) for label in labels]
    first = _NUMBERED.fullmatch(texts[0]) if texts else None
    if first is None or not all((m := _NUMBERED.fullmatch(t)) and m[1] == first[1] for t in texts):
        return None
    header = numbered(texts, first[1])
    return header if header is not None and len(header.places) == len(labels) else None


def numbered(labels: list[str], name: str) -> Header | None:
    """The columns name<sep><number>, in order of their numbers."""
    pattern = re.compile(rf"{re.escape(name)}([_. ]?)({_NUMBER})")
    found = [(i, m) for i, label in enumerate(labels) if (m := pattern.fullmatch(label))]
    if not found:
        return None
    spellings = {match[1]: match[0] for _, match in reversed(found)}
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
    return Header([found[index][0] for index in order], grid[order], found[0][1][1], texts)


def timed(labels: list[str], name: str) -> Header | None:
    """The columns such as name_200ms or name_08:45, in the frame's order."""
    pattern = re.compile(rf"{re.escape(name)}([_. ]?)({_TIME})")
    found = [(i, m) for i, label in enumerate(labels) if (m := pattern.fullmatch(label))]
    if len(found) < 2 or len({match[1] for _, match in found}) > 1:
        return None
    texts = [match[2] for _, match in found]
    return Header([place for place, _ in found], np.array(texts, object), found[0][1][1], texts)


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


def account_for(labels: list[str], name: str, header: Header) -> str:
    """Which columns of the stem are used, in words. Warns of any that look as if they belong."""
    used, lowered = set(header.places), name.lower()
    others = [
        label
        for place, label in enumerate(labels)
        if place not in used and label.lower().startswith(lowered)
    ]
    known = set(header.grid.tolist()) if others else set()
    strays = [label for label in others if _looks_like_a_point(label, name, header, known)]
    text = reading.describe_columns([labels[place] for place in header.places])
    if strays:
        warn(
            f"{name!r} is read from {text}. That leaves out {shown_names(strays, MOST_NAMED)}, "
            "whose position "
            f"cannot be read. If they belong to the curve, rename them as in '{name}_-0.5', or "
            f"{_REMEDY}.",
            ValueWarning,
        )
    unused = [
        label
        for label in others
        if label in strays or (label.startswith(name) and not label[len(name) :][:1].isalnum())
    ]
    return f"{text}; not {shown_names(unused, MOST_NAMED)}" if unused else text


def _looks_like_a_point(label: str, name: str, header: Header, known: set[float]) -> bool:
    """Y_.400, Y_m400, Y_0_5 and y_7 do; Y_rate_50, Y2_1, and Y_7_sd beside Y_7, do not."""
    match = _SIBLING.fullmatch(label[len(name) :])
    if match is None:
        return False
    separator, word, number, rest = match.groups()
    if word.lower() in _SIGNS and label.startswith(name):
        return bool(separator) or not header.separator
    if len(word) > 1 or (header.separator and not separator):
        return False
    is_another_measure = word or not label.startswith(name) or re.search(r"[^\W\d_]{2}|_\D$", rest)
    position = -float(number) if separator.endswith("-") else float(number)
    return not (is_another_measure and position in known)


def check_direction(labels: Sequence[object], header: Header) -> None:
    """R writes Y-200 as Y.200, so a curve that leads up to its event would be turned around."""
    if len(header.places) > 2 and (np.diff(header.places) < 0).all() and header.grid[0] >= 0:
        warn(
            f"The columns {labels[header.places[-1]]!r} to {labels[header.places[0]]!r} are in "
            "descending order, and are sorted by their numbers, which reverses the curves. If they "
            f"count down, or R rewrote their minus signs, rename them or {_REMEDY}.",
            ValueWarning,
        )


def doubt(labels: Sequence[object], header: Header) -> str:
    """Why the numbers may not be positions, if their digits are those of a clock or a date."""
    texts = header.texts
    if len(texts) < 3 or header.grid.dtype == object:
        return ""
    start = f"The numbers in the columns {labels[header.places[0]]!r} and on look like"
    remedy = "but are read as decimal numbers, whose steps are uneven. Give the positions in grid="
    steps = np.diff(header.grid)
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", text) for text in texts):
        return f"{start} dates, {remedy}." if steps.max() > 2 * steps.min() else ""
    if steps.max() < 1.5 * steps.min():
        return ""
    clocks = [re.fullmatch(r"([01]?\d|2[0-4])?\.?([0-5]?\d)(00)?", text) for text in texts]
    if not all(clocks):
        return ""
    digits = np.round(header.grid * (100 if any("." in text for text in texts) else 1))
    digits = digits // 100 if digits[-1] > 2400 else digits
    minutes = np.diff(digits // 100 * 60 + digits % 100)
    usual = np.median(minutes)
    is_clock = (digits % 100 < 60).all() and (minutes == usual).mean() > 0.8
    if is_clock and (minutes == usual).sum() > (np.diff(digits) == usual).sum():
        return f"{start} clock times, {remedy}, such as ['08:45', '09:00', ...]."
    return ""
