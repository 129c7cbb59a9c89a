"""Objects as nested lists, dicts and arrays, each dict with a tag that says what it was.

The tags, and the fields of the tagged classes, are the format. Changing one needs a new
`FORMAT_VERSION` and an entry in `_MIGRATIONS`; moving or renaming a class does not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from .._bases import functions
from .._bases.expansion import Expansion
from .._covariance import fpca, general, simple, structures, toeplitz
from .._covariance.factor import Estimate
from .._estimation.reml import Linearised
from .._execution.blocks import Covariates
from .._inference.covariance import Covariance
from .._inference.fitted import Fitted
from .._inference.resampling import Pivot
from .._inference.scales import Scale
from .._input import clusters, sample, scan, table
from .._input.design import Design
from .._input.grid import Grid
from .._input.new_data import Recipe
from .._input.saved_design import SavedDesign
from .._input.specification import Counts, Specification
from . import upstream

FORMAT_VERSION = 1

_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
"""For each older version, the function that gives the next version's content."""

_TAG = "@"

_RECORDS: dict[str, Any] = {
    "specification": Specification,
    "counts": Counts,
    "names": table.Names,
    "grid": Grid,
    "recipe": Recipe,
    "design": SavedDesign,
    "table": table.Table,
    "scan": scan.Scan,
    "covariates": Covariates,
    "labels": clusters.Labels,
    "times": clusters.Times,
    "flat": functions.Flat,
    "b-splines": functions.BSplines,
    "tabulated": functions.Tabulated,
    "tensor": functions.Tensor,
    "kronecker": structures.Kronecker,
    "block diagonal": structures.BlockDiagonal,
    "exchangeable": simple.Exchangeable,
    "ar1": simple.AR1,
    "ar": toeplitz.AR,
    "ma": toeplitz.MA,
    "matern": toeplitz.Matern,
    "rbf": toeplitz.RBF,
    "fpca": fpca.FPCA,
    "fixed correlation": general.FixedCorrelation,
    "fitted": Fitted,
    "covariance": Covariance,
    "estimate": Estimate,
    "linearised": Linearised,
    "pivot": Pivot,
    "scale": Scale,
}
_RECORD_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def _describe_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"values": range(index.start, index.stop, index.step), "name": index.name}
    if isinstance(index, pd.CategoricalIndex):
        parts = {"categories": index.categories, "ordered": index.ordered}
        return {"values": np.asarray(index.codes), "name": index.name, **parts}
    return {"values": index.to_numpy(), "name": index.name}


def _build_index(values: Any, name: Any, **categorical: Any) -> pd.Index:
    if categorical:
        return pd.CategoricalIndex(pd.Categorical.from_codes(values, **categorical), name=name)
    is_object = getattr(values, "dtype", None) == np.dtype(object)
    return pd.Index(values.tolist() if is_object else values, name=name, tupleize_cols=False)


# For what is not a record: a test, a function to its fields, and one from them.
_OTHERS: dict[str, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]] = {
    "dict": (
        lambda value: type(value) is dict,
        lambda value: {"items": list(value.items())},
        lambda items: dict(items),
    ),
    "multi-index": (
        lambda value: isinstance(value, pd.MultiIndex),
        lambda value: {"arrays": [value.get_level_values(i) for i in range(value.nlevels)]},
        pd.MultiIndex.from_arrays,
    ),
    "index": (lambda value: isinstance(value, pd.Index), _describe_index, _build_index),
    "sample": (
        lambda value: isinstance(value, sample.Sample),
        lambda value: {"table": value.table, "found": value.scan},
        sample.assemble,
    ),
    "expansion": (
        lambda value: isinstance(value, Expansion),
        lambda value: {"functions": value.functions, "axes": value.axes},
        Expansion,
    ),
    "link": (upstream.is_plain_link, upstream.describe_link, upstream.build_link),
    "family": (upstream.is_plain_family, upstream.describe_family, upstream.build_family),
    "structure": (upstream.is_structure, upstream.describe_structure, upstream.build_structure),
}


def pack(**content: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "content": _encode_fields(content)}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    version, content = state["format_version"], state["content"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"These results were saved in format version {version}, but this fgee_sm reads up to "
            f"version {FORMAT_VERSION}. Upgrade fgee_sm."
        )
    for older in range(version, FORMAT_VERSION):
        content = _MIGRATIONS[older](content)
    return {name: _decode(value) for name, value in content.items()}


def _encode_fields(values: dict[str, Any]) -> dict[str, Any]:
    return {name: _encode(value) for name, value in values.items()}


def _encode(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_encode, value))
    if isinstance(value, Design):
        value = SavedDesign.of(value)
    if type(value) in _RECORD_TAGS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {_TAG: _RECORD_TAGS[type(value)], **_encode_fields(parts)}
    for tag, (applies, describe, _) in _OTHERS.items():
        if applies(value):
            return {_TAG: tag, **_encode_fields(describe(value))}
    return value  # a number, a string, an array, or an object of the user's own


def _decode(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_decode, value))
    if type(value) is not dict:
        return value
    tag = value[_TAG]
    build = _RECORDS[tag] if tag in _RECORDS else _OTHERS[tag][2]
    return build(**{name: _decode(part) for name, part in value.items() if name != _TAG})
