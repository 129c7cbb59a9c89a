"""Curves' names in words, for legends and messages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def level_text(level: Any) -> str:
    if isinstance(level, tuple):
        return ", ".join(map(level_text, level))
    return f"{level:.10g}" if isinstance(level, float) else str(level)


def setting_text(names: Sequence[Any], values: Sequence[Any]) -> str:
    """As in ``dose = 2, sex = F``."""
    return ", ".join(f"{n} = {level_text(value)}" for n, value in zip(names, values, strict=True))


def row_labels(variables: Mapping[str, pd.Series]) -> tuple[str, ...] | None:
    """Each row's values of the variables that tell the rows apart; of all, if none does."""
    telling = {name: v for name, v in variables.items() if v.nunique(dropna=False) > 1}
    columns = {name: _rounded(values) for name, values in (telling or variables).items()}
    rows = zip(*columns.values(), strict=True)
    return tuple(setting_text(list(columns), row) for row in rows) or None


def _rounded(values: pd.Series) -> list[Any]:
    """As few digits as keep the values distinct."""
    exact = values.tolist()
    for digits in range(4, 10):
        short = [float(f"{v:.{digits}g}") if isinstance(v, float) and v % 1 else v for v in exact]
        if len(set(short)) == len(set(exact)):
            return short
    return exact
