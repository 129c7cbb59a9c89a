"""What the names in a formula stand for."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._common import shown_names, suggest
from ..columns import headers, reading
from ..columns.lookup import Curve, find_curve
from ..columns.row_arguments import Rows
from . import parsing, r_spellings

_MODULES = {"np": np, "pd": pd}


@dataclass
class FoundNames:
    """What the names in some expressions stand for."""

    columns: dict[str, pd.Series] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    scope: dict[str, Any] = field(default_factory=dict)


def find_names(
    codes: Sequence[str], rows: Rows, scope: Mapping[str, Any], functions: Collection[str] = ()
) -> FoundNames:
    """`functions` are the package's own, which need not be in scope."""
    found, frame = FoundNames(), rows.frame
    for name, could_be_data in parsing.variables(codes).items():
        curve = find_curve(name, frame, rows.curves, scope) if could_be_data else None
        if curve is not None:
            found.curves[name] = curve
        elif could_be_data and reading.has_column(frame, name):
            found.columns[name] = reading.column(frame, name, "formula")
        elif name in scope and getattr(scope[name], "shape", None) == (len(frame),):
            found.columns[name] = rows.columns(scope[name], name)[0].rename(name)
        elif name in scope and (could_be_data or callable(scope[name])):
            found.scope[name] = scope[name]
        elif name in functions and not could_be_data:
            continue
        elif name in _MODULES:
            found.scope[name] = _MODULES[name]
        elif (name.isupper() or not could_be_data) and (
            advice := r_spellings.function_advice(name)
        ):
            raise ValueError(f"The formula uses R's {name}, which is not defined here. {advice}")
        elif not hasattr(patsy.builtins, name) and (name in codes or not hasattr(builtins, name)):
            raise _unknown(name, rows)
    return found


def _unknown(name: str, rows: Rows) -> ValueError:
    frame = rows.frame
    alike = [
        label
        for label in map(str, frame.columns)
        if label.startswith(name) and any(map(str.isdigit, label[len(name) :]))
    ]
    hint = reading.hint(frame, name, (*headers.stems(frame), *rows.curves))
    if len(alike) > 1:
        longer = [stem for stem in headers.stems(frame) if not any(map(str.isdigit, stem))]
        hint = suggest(name, longer)
        hint = (
            f" The columns {shown_names(alike, headers.MOST_NAMED)} begin with it, but what "
            "follows is not one "
            f"number. If they are the curve, list them in curves={{{name!r}: [...]}}, with their "
            f"positions in grid=.{hint}"
        )
    return ValueError(
        f"The formula name {name!r} matches no column, no wide columns such as '{name}_1', no key "
        f"of curves= and no variable.{hint}"
    )


def check_operands(codes: Iterable[str], found: FoundNames) -> None:
    """Refuse a random effect, or a power written with ^, which Python would read as logic."""

    def is_logical(node: ast.expr) -> bool:
        name = parsing.name_of(node)
        if name in found.columns:
            return parsing.is_binary(found.columns[name])
        if name in found.curves:
            return parsing.is_binary(found.curves[name].values[:])
        if isinstance(node, ast.BinOp):
            return isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
        if isinstance(node, ast.UnaryOp):
            return isinstance(node.op, ast.Invert)
        if isinstance(node, ast.Constant):
            return isinstance(node.value, int) and node.value in (0, 1)
        return name is None

    for code in codes:
        if "|" in code or "^" in code or "&" in code:
            r_spellings.check_precedence(code, parsing.tree(code))
            r_spellings.check_bitwise(code, parsing.tree(code), is_logical)
