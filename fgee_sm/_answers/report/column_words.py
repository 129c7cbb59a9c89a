"""Design columns' names in words, as in "dose: high vs low" for C(dose)[T.high]."""

from __future__ import annotations

import re

from ..._input.formula.parsing import factor_variable
from ..._model.design.specification import Specification

_BRACKETED = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|\[[^\]]*\]"
FACTORS = rf"(?:{_BRACKETED}|[^:])+"
_LEVEL = re.compile(r"(.+?)\[(T\.)?([^\]]*)\]")
_TRANSFORMS = {"center": "centred", "standardize": "standardised", "scale": "standardised"}


def columns_in_words(spec: Specification) -> tuple[str, ...]:
    columns = spec.names.columns
    if spec.rules.formula is None:
        return columns
    parts = [re.findall(FACTORS, column) for column in columns]
    known = {part for factors in parts for part in factors}
    return tuple(
        " \u00d7 ".join(_in_words(part, known, spec) for part in factors) for factors in parts
    )


def _in_words(part: str, known: set[str], spec: Specification) -> str:
    if transform := re.fullmatch(rf"({'|'.join(_TRANSFORMS)})\((\w+)\)", part):
        return f"{transform[2]} ({_TRANSFORMS[transform[1]]})"
    match = _LEVEL.fullmatch(part)
    name = _variable(match[1] if match else part)
    if not match:
        return name or part
    levels = spec.rules.variables.get(name or "")
    shown = (
        {show(level): str(level) for level in levels for show in (str, repr)}
        if isinstance(levels, list)
        else {}
    )
    if match[3] not in shown:
        return part
    coded = {text for key, text in shown.items() if f"{match[1]}[T.{key}]" in known}
    others = set(shown.values()) - coded
    return f"{name}: {shown[match[3]]}" + (
        f" vs {others.pop()}" if match[2] and len(others) == 1 else ""
    )


def _variable(code: str) -> str | None:
    try:
        return factor_variable(code)[0] or (code if re.fullmatch(r"[\w.]+", code) else None)
    except ValueError:
        return None
