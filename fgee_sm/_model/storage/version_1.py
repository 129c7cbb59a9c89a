"""From format 1, which was the package's records field by field, each dict tagged under "@"."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.bases.expansion import Expansion
from ..._core.bases.penalty import Penalty
from ..._sections import Saved
from . import choices
from .plain_values import build_index, plain


def upgraded(content: Saved) -> Saved:
    old = {name: _untagged(value) for name, value in content.items()}
    new: Saved = {"kind": old["kind"]}
    if "parts" in old:
        fitted, bases, weights, names, grid, scale, derivative = old["parts"]
        bases = {"bases": bases["functions"], "axes": bases["axes"]}
        scale |= {"link_name": "", "is_mean": scale["null"] is None}
        new["curves"] = {
            **{"fit": _fit(fitted, None), "bases": bases, "weights": weights, "names": names},
            **{"grid": _grid(grid), "scale": scale, "derivative": derivative, "averages": None},
            **{"family_wise": False, "labels": None, "are_levels": False},
        }
        return dict(plain(new))
    new["model"] = _model(old["specification"])
    new["data"] = old["sample"] and _data(old["sample"]["table"])
    if "fitted" in old:
        new["fit"], new["fitted_family"] = _fit(old["fitted"], new["model"]), old["family"]
    return dict(plain(new))


def _untagged(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_untagged, value))
    if type(value) is not dict:
        return value
    tag, parts = value["@"], {key: _untagged(part) for key, part in value.items() if key != "@"}
    if tag == "dict":
        return dict(parts["items"])
    if tag == "multi-index":
        return pd.MultiIndex.from_arrays(parts["arrays"])
    if tag == "index":
        is_object = getattr(parts["values"], "dtype", None) == np.dtype(object)
        return build_index(**parts | ({"values": parts["values"].tolist()} if is_object else {}))
    if tag in choices.KINDS or tag == "structure":
        return {"kind": tag, **parts}
    return parts


def _renamed(old: Saved, kept: str, **keys: str) -> Saved:
    return {key: old[key] for key in kept.split()} | {new: old[key] for new, key in keys.items()}


def _grid(old: Saved) -> Saved:
    return old | {"units": (), "names": ()}


def _names(old: Saved) -> Saved:
    return _renamed(old, "outcome columns terms", labelled="is_labelled") | {"outcome_source": ""}


def _model(old: Saved) -> Saved:
    formula = _renamed(old["recipe"], "arguments", text="formula", curve_columns="curves")
    coding = old["recipe"]["design"]
    if coding is not None:
        renames = {"scalar_variables": "columns", "curve_variables": "curves"}
        coding = _renamed(coding, "column_names factors terms scope", **renames)
        coding |= {"scope_fingerprints": {}, "ordered_levels": {}, "row_fingerprints": {}}
    renames = {"working_correlation": "cov_struct", "update_correlation": "update_dep"}
    return _renamed(old, "family", bases="functions", **renames) | {
        "design": _names(old["names"]),
        "formula": formula | {"coding": coding, "variables": {}},
        "grid": _grid(old["grid"]),
        "surfaces": (),
        "counts": old["counts"] | {"survey": None},
    }


def _data(old: Saved) -> Saved:
    kept = "outcome weights groups nesting index dropped"
    return _renamed(old, kept, design="covariates", used="kept") | {
        "times": old["times"] and _renamed(old["times"], "values", metric="is_metric"),
        "grid": _grid(old["grid"]),
        "names": _names(old["names"]),
        **{"survey": None, "variables": None, "curve_variables": {}, "long_cells": None},
    }


def _fit(old: Saved, model: Saved | None) -> Saved:
    smoothing = _renamed(old, "rule edf profile", parameters="smoothing") | {"orthogonal": False}
    if old["rule"] == "auto" and old["maxiter"] and old["search"] and model:
        smoothing["profile"] = _profile(old["search"], old["smoothing"], model)
    history = "maxiter distances halvings initial_converged converged"
    notes = _renamed(
        old, "too_coarse uncentred", effective_clusters="support", separated="is_separated"
    )
    kept = "cov_type scale initial_scale dispersion seed"
    return _renamed(old, kept, coefficients="theta", influence="deletions") | {
        "smoothing": smoothing,
        "convergence": _renamed(old, history, coefficients="thetas"),
        "covariances": {
            name: covariance | {"pooled": False, "combined_df": None}
            for name, covariance in old["covariances"].items()
        },
        "correlation": [
            _renamed(estimate, "remark", parameters="params") for estimate in old["estimates"]
        ],
        "notes": notes | {"disagrees": np.zeros(len(old["edf"]), bool), "not_estimable": None},
        "resampling": old["pivot"] and _renamed(old["pivot"], "inverse pull scores sizes order"),
    }


def _profile(search: tuple[Any, ...], smoothing: Array, model: Saved) -> tuple[Array, Array]:
    """The tilted REML criterion that chose the smoothing, which format 1 held only the parts of."""
    start, dispersion, gram, ridge = search
    expansion = Expansion(choices.build(model["bases"]), model["grid"]["axes"])
    penalty = replace(Penalty.of(expansion, gram), ridge=ridge)
    inverse = np.linalg.inv(start["information"] + penalty.matrix(smoothing))
    theta = start["theta"] + inverse @ (
        start["score"] - penalty.gradient(smoothing, start["theta"])
    )
    factors, criteria = np.geomspace(1e-3, 1e3, 13), []
    for root, parameter in zip(
        np.split(penalty.root, np.cumsum(penalty.ranks)), smoothing, strict=False
    ):
        values, vectors = np.linalg.eigh(root @ inverse @ root.T)
        changes = (factors[:, None] - 1) * parameter
        growth = (1 + changes * values).clip(min=1e-300)
        fit = changes * (root @ theta @ vectors) ** 2 / growth / dispersion + np.log(growth)
        criteria.append(fit.sum(1) - max(len(root) - 3, len(root) / 2) * np.log(factors))
    return np.outer(smoothing, factors), np.array(criteria)
