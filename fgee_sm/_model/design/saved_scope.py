"""What a formula takes from outside the data, saved so that a namesake cannot stand in for it."""

from __future__ import annotations

import hashlib
import importlib
import pickle
import sys
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType

from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import warn

Stored = str | bytes | None
"""A module's name, a pickle, or None if neither would do."""


def store(value: object) -> Stored:
    if isinstance(value, ModuleType):
        return value.__name__
    with suppress(Exception):  # lambdas and local functions, among others, cannot be pickled
        return pickle.dumps(value, 4)
    return None


def fingerprint(value: object, stored: Stored) -> tuple[str, str, str] | None:
    """Of a function that will be looked up by name in a script: what it uses, and what it does.

    The second part is bytecode, so it holds only for the interpreter that the third names.
    """
    if not isinstance(value, FunctionType) or not (
        stored is None or value.__module__ == "__main__"
    ):
        return None
    uses, does = _contents(value.__code__)
    outside = [value.__globals__.get(name) for name in value.__code__.co_names]
    outside += [cell.cell_contents for cell in value.__closure__ or ()]
    outside += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    uses += [repr(item) for item in outside if isinstance(item, int | float | str)]
    digests = (hashlib.sha256(repr(part).encode()).hexdigest()[:16] for part in (uses, does))
    return next(digests), next(digests), str(sys.implementation.cache_tag)


def _contents(code: CodeType) -> tuple[list[str], list[bytes]]:
    uses, does = list(code.co_names), [code.co_code]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = _contents(constant)
            uses, does = uses + inner[0], does + inner[1]
        elif constant is not None:
            uses.append(
                repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
            )
    return uses, does


def restore(name: str, stored: Stored, expected: tuple[str, str, str] | None) -> object:
    value = _load(name, stored, is_checked=expected is not None)
    if expected is None:
        return value
    found = fingerprint(value, None)
    if found is None or found[0] != expected[0] or (found[2] == expected[2] and found != expected):
        raise ValueError(
            f"The formula uses {name!r}, but this script's {name!r} is not the function that was "
            "fitted with. Define it exactly as it was, or fit again."
        )
    return value


def _load(name: str, stored: Stored, is_checked: bool) -> object:
    with suppress(ImportError, AttributeError):
        if stored is not None:
            return (
                importlib.import_module(stored) if isinstance(stored, str) else pickle.loads(stored)
            )
    script = vars(sys.modules["__main__"])
    if name not in script:
        raise ValueError(
            f"The formula uses {name!r}, which could not be saved with the results. Define it at "
            "the top level of this script before predicting."
        )
    if not is_checked:
        warn(
            f"The formula's {name!r} could not be saved, so this script's {name!r} is used. The "
            "prediction is right only if it is the same.",
            ValueWarning,
        )
    return script[name]
