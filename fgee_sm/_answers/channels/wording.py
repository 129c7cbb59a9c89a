"""What several channels have to say, said once."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from ..._common import listed, warn
from ..._model.labels import level_text

T = TypeVar("T")
R = TypeVar("R")

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
_RANGE = re.compile(rf"(?<![\w.\[])({_NUMBER}(?: to {_NUMBER})?)(?!\w|\.\d)")


def channel_names(labels: Sequence[Hashable], most: int = 6) -> str:
    return listed(labels, most, level_text)


def in_each(function: Callable[[T], R], items: Iterable[tuple[Hashable, T]]) -> dict[Hashable, R]:
    """`function` of each channel's item. A warning comes once, with the channels that gave it."""
    found: dict[Hashable, R] = {}
    raised: dict[Hashable, list[warnings.WarningMessage]] = {}
    for label, item in items:
        with warnings.catch_warnings(record=True) as raised[label]:
            warnings.simplefilter("always", UserWarning)
            found[label] = function(item)
    for category in dict.fromkeys(one.category for some in raised.values() for one in some):
        texts = {
            label: [str(one.message) for one in some if one.category is category]
            for label, some in raised.items()
        }
        for text in said_once(texts):
            warn(text, category)
    return found


def said_once(notes: Mapping[Hashable, Iterable[str]]) -> tuple[str, ...]:
    """Of notes that differ only in their numbers, the first channel's stands for the rest."""
    said = []
    for texts in _alike(notes):
        (first, *others), text = texts, next(iter(texts.values()))
        if len(set(texts.values())) > 1:
            said.append(f"In {level_text(first)}, and likewise in {channel_names(others)}: {text}")
        else:
            said.append(_where(list(texts), len(notes)) + text)
    return tuple(said)


def as_ranges(sentences: Mapping[Hashable, Iterable[str]]) -> list[str]:
    """Sentences that differ only in their numbers become one, with the range of each number."""
    said = []
    for texts in _alike(sentences):
        pieces = zip(*map(_RANGE.split, texts.values()), strict=True)
        said.append(_where(list(texts), len(sentences)) + "".join(map(_range, pieces)))
    return said


def _where(labels: list[Hashable], n_channels: int) -> str:
    return f"In {channel_names(labels)}: " * (len(labels) < n_channels)


def _alike(texts: Mapping[Hashable, Iterable[str]]) -> list[dict[Hashable, str]]:
    groups: dict[tuple[int, str], dict[Hashable, str]] = {}
    for label, some in texts.items():
        seen: list[str] = []
        for text in dict.fromkeys(some):
            seen.append(words := _RANGE.sub("#", text))
            groups.setdefault((seen.count(words), words), {})[label] = text
    return list(groups.values())


def _range(pieces: Sequence[str]) -> str:
    if len(set(pieces)) == 1:
        return pieces[0]
    ends = [end for piece in pieces for end in piece.split(" to ")]
    ends.sort(key=lambda end: float(end.replace(",", "")))
    return f"{ends[0]} to {ends[-1]}"


def reasons(left_out: Mapping[Hashable, str]) -> tuple[str, ...]:
    """Why some channels were left out. All of them are named."""
    groups = _alike({label: [reason] for label, reason in left_out.items()})
    return tuple(
        f"Left out: {channel_names(list(texts), len(texts))}. {next(iter(texts.values()))}"
        for texts in groups
    )
