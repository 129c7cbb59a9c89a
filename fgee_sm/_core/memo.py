"""Answers that depend on the grid and the basis alone, kept for the next fit on the same grid."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_KEPT, _MOST_VALUES = 4, 250_000  # answers of each function, and the size of each


class _TooLarge(Exception):
    """Carries an answer past the cache."""


@dataclass(frozen=True)
class _Arguments:
    key: Hashable
    values: tuple[Any, ...] = field(compare=False)


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    return tuple(map(_key, value)) if isinstance(value, tuple) else value


def remembered(function: F) -> F:
    """For a pure function that gives an array or a tuple of them. Each caller gets a copy."""

    @lru_cache(_KEPT)
    def answer(arguments: _Arguments) -> Any:
        found = function(*arguments.values)
        arrays = found if isinstance(found, tuple) else (found,)
        if sum(array.size for array in arrays) > _MOST_VALUES:
            raise _TooLarge(found)
        return found

    @wraps(function)
    def wrapper(*values: Any) -> Any:
        try:
            return copy.deepcopy(answer(_Arguments(_key(values), values)))
        except _TooLarge as large:
            return large.args[0]

    return cast(F, wrapper)
