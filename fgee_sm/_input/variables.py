"""What the names in a formula stand for."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import patsy.builtins

from . import formula as formulas
from . import values as read
from .arguments import Rows
from .lookup import Curve, find_curve, stems


@dataclass
class Variables:
    """What the names in some expressions stand for."""

    columns: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    scope: dict[str, Any] = field(default_factory=dict)


def find_variables(codes: Any, rows: Rows, scope: Mapping[str, Any]) -> Variables:
    found, frame = Variables(), rows.frame
    for name, could_be_data in formulas.variables(codes).items():
        curve = find_curve(name, frame, rows.curves, scope) if could_be_data else None
        if curve is not None:
            found.curves[name] = curve
        elif could_be_data and read.has_column(frame, name):
            found.columns[name] = read.column(frame, name, "formula")
        elif name in scope and getattr(scope[name], "shape", None) == (len(frame),):
            found.columns[name] = rows.columns(scope[name], name)[0].rename(name)
        elif name in scope and (could_be_data or callable(scope[name])):
            found.scope[name] = scope[name]
        elif name == "np":
            found.scope[name] = np
        elif not hasattr(patsy.builtins, name) and (name in codes or not hasattr(builtins, name)):
            raise ValueError(
                f"The formula name {name!r} matches no column, no wide columns such as "
                f"'{name}_1', no key of curves= and no variable."
                f"{read.hint(frame, name, (*stems(frame), *rows.curves))}"
            )
    return found
