"""Type aliases and argument checks that every layer uses."""

from __future__ import annotations

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PACKAGE = os.path.dirname(__file__) + os.sep


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence with the nearest known name, or nothing."""
    by_lower = {str(item).lower(): str(item) for item in known if str(item) != str(name)}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def listed(names: Sequence[Any], most: int = 6, show: Callable[[Any], str] = str) -> str:
    more = len(names) - most
    return ", ".join(map(show, names[:most])) + (f" and {more} more" if more > 0 else "")


def shown_names(names: Sequence[Any], most: int = 50) -> str:
    return listed(names, most, repr)


def check_choice(argument: str, value: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise ValueError(
            f"Unknown {argument} {value!r}; the valid ones are "
            f"{', '.join(map(repr, names))}.{suggest(value, names)}"
        )


def check_flag(argument: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False; got {value!r}.")


def check_count(argument: str, value: Any, least: int) -> int:
    """The count, which may have been computed as a float."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer() and value >= least):
        raise ValueError(f"{argument} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_between(argument: str, value: Any, low: float, high: float = np.inf) -> None:
    """Require a number strictly between `low` and `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low < float(value) < high):
        span = f"above {low:g}" if high == np.inf else f"strictly between {low:g} and {high:g}"
        raise ValueError(f"{argument} must be a number {span}; got {value!r}.")


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(f"rng must be a seed, a numpy Generator or None; got {rng!r}.") from None
