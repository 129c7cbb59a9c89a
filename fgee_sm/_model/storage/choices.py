"""Bases and working correlations by name and settings."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..._core.bases import functions
from ..._core.correlation import (
    fpca,
    multilevel,
    one_parameter,
    structures,
    toeplitz,
    without_distance,
)
from . import upstream

# Each saved name, with its class and the saved names of that class's arguments, in their order.
KINDS: dict[str, tuple[type, str]] = {
    "flat": (functions.Flat, ""),
    "b-splines": (functions.BSplines, "start length k degree penalty_order cyclic"),
    "uneven b-splines": (
        functions.UnevenSplines,
        "start length k degree penalty_order cyclic sites",
    ),
    "tabulated": (functions.Tabulated, "points values matrix"),
    "tensor": (functions.Tensor, "first second"),
    "kronecker": (structures.Kronecker, "longitudinal functional"),
    "block diagonal": (structures.BlockDiagonal, "longitudinal functional smooth"),
    "multilevel": (multilevel.Multilevel, "pve"),
    "exchangeable": (one_parameter.Exchangeable, "rho"),
    "ar1": (one_parameter.AR1, "rho by_position"),
    "ar": (toeplitz.AR, "order coefficients"),
    "ma": (toeplitz.MA, "order correlations by_position"),
    "matern": (toeplitz.Matern, "nu length_scale nugget"),
    "rbf": (toeplitz.RBF, "length_scale nugget"),
    "fpca": (fpca.FPCA, "pve"),
    "fixed correlation": (without_distance.FixedCorrelation, "matrix"),
}


def describe(choice: Any) -> Any:
    """Anything else, such as a string, a setting or the user's own factor, stays as it is."""
    if type(choice) in (list, tuple):
        return tuple(map(describe, choice))
    if upstream.is_structure(choice):
        return {"kind": "structure", **upstream.describe_structure(choice)}
    for kind, (cls, names) in KINDS.items():
        if type(choice) is cls:
            parts = (getattr(choice, field.name) for field in fields(cls))
            return {"kind": kind, **dict(zip(names.split(), map(describe, parts), strict=True))}
    return choice


def build(saved: Any) -> Any:
    if type(saved) in (list, tuple):
        return tuple(map(build, saved))
    if type(saved) is not dict:
        return saved
    if saved["kind"] == "structure":
        return upstream.build_structure(saved["name"], saved["settings"])
    cls, names = KINDS[saved["kind"]]
    return cls(*(build(saved[name]) for name in names.split()))
