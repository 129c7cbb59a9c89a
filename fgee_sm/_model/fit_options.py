"""The arguments of `fit`, checked and translated for the numerical core."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from .._common import Array, check_between, check_choice, check_count, suggest
from .._core.estimation.crossval import METHODS, CrossValidated
from .._core.estimation.rules import Automatic, Fixed, Rule
from .._core.families import is_discrete
from .._input.data.clustered import ClusteredData
from .design.specification import Specification


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Cross-validation over clusters with your own folds or candidates, for ``smoothing=``.

    Parameters
    ----------
    method : {"fastcv", "cv", "iterated-cv"}
        The paper's fast form, the form in which each fold has its own information, or full
        iteration in each fold.
    folds : int, mapping or array_like
        The number of random folds; or each cluster's fold, by its label; or a fold for each row
        of the data, shape (n,), which must be the same within a cluster.
    grid : array_like, shape (candidates,) or (candidates, q), optional
        The smoothing parameters to try, common to all curves or one for each design column. The
        default is the paper's three-stage search.
    """

    method: Literal["fastcv", "cv", "iterated-cv"] = "fastcv"
    folds: int | Mapping[Hashable, Hashable] | ArrayLike = 10
    grid: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_choice("cross-validation method", self.method, METHODS)
        if not isinstance(self.folds, Mapping) and np.ndim(self.folds) == 0:
            check_count("folds", self.folds, 2)


def smoothing_rule(smoothing: Any, spec: Specification, clustered: ClusteredData) -> Rule:
    if isinstance(smoothing, str):
        check_choice("smoothing", smoothing, ["auto", *METHODS])
        if smoothing == "auto":
            return Automatic()
        smoothing = CrossValidation(smoothing)  # type: ignore[arg-type]
    if not isinstance(smoothing, CrossValidation):
        values = _parameters(_by_name(smoothing, spec), (len(spec.functions),), "smoothing")
        is_reused = getattr(smoothing, "attrs", {}).get("rule") == Automatic.name
        return Automatic(values) if is_reused else Fixed(values)
    grid = smoothing.grid
    if grid is not None:
        candidates = np.atleast_1d(grid)
        shape = (max(len(candidates), 1), len(spec.functions))
        grid = _parameters(
            candidates[:, None] if candidates.ndim == 1 else candidates,
            shape,
            "The grid of CrossValidation",
        )
    return CrossValidated(smoothing.method, _folds(smoothing.folds, clustered), grid)


def _by_name(smoothing: Any, spec: Specification) -> Any:
    columns = spec.names.columns
    is_named = isinstance(smoothing, pd.Series) and smoothing.index.dtype.kind == "O"
    if not (is_named or isinstance(smoothing, Mapping)):
        return smoothing
    values = {}
    for name, value in sorted(smoothing.items(), key=lambda item: item[0] in columns):
        if name not in columns and name not in spec.names.terms:
            raise ValueError(
                f"smoothing names {name!r}, which is not a term.{suggest(name, columns)}"
            )
        places = [columns.index(name)] if name in columns else spec.names.terms[name]
        values.update(dict.fromkeys(places, value))
    absent = [name for place, name in enumerate(columns) if place not in values]
    if absent:
        raise ValueError(f"smoothing has no value for {', '.join(map(repr, absent))}.")
    return [values[place] for place in range(len(columns))]


def _parameters(given: Any, shape: tuple[int, ...], what: str) -> Array:
    try:
        values = np.broadcast_to(np.asarray(given, float), shape).copy()
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must hold one number, or one for each of the {shape[-1]} design columns; got "
            f"{given!r}."
        ) from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{what} must be finite and not negative; got {given!r}.")
    return values


def _folds(folds: Any, clustered: ClusteredData) -> int | Array:
    n_units, model_frame = len(np.unique(clustered.units.of_cluster)), clustered.model_frame
    if not isinstance(folds, Mapping) and np.ndim(folds) == 0:
        return min(int(folds), n_units)
    labels = model_frame.groups.levels[clustered.cluster_codes]
    if isinstance(folds, Mapping) or (
        isinstance(folds, pd.Series) and not folds.index.equals(model_frame.index)
    ):
        fold_labels = pd.Series([folds.get(label) for label in labels])
    elif len(folds) == len(model_frame.kept):
        by_curve = pd.Series(np.asarray(folds)[clustered.curves.rows])
        fold_labels = by_curve.iloc[clustered.curves.starts[:-1]]
        differs = fold_labels.repeat(clustered.curves.sizes).to_numpy() != by_curve.to_numpy()
        if differs.any():
            label = labels.tolist()[
                np.searchsorted(clustered.curves.starts, differs.argmax(), "right") - 1
            ]
            raise ValueError(f"folds must keep each cluster whole, but they split {label!r}.")
    else:
        raise ValueError(
            f"folds has {len(folds)} values, but the data have {len(model_frame.kept)} curves. "
            "Give one for each curve, or a dict from cluster to fold."
        )
    codes = pd.factorize(fold_labels, sort=True)[0]
    if codes.min() < 0:
        raise ValueError(
            f"folds gives no fold for the cluster {labels.tolist()[codes.argmin()]!r}."
        )
    if codes.max() < 1:
        raise ValueError("folds must make at least two folds.")
    return codes


def scale_rule(scale: Any, spec: Specification, rule: Rule) -> float | str:
    if scale is None:
        if is_discrete(spec.family):
            return 1.0
        # With a variance at each point, a curve in their shape is nearly free to be smoothed away.
        is_papers = isinstance(spec.family, families.Gaussian) and not rule.is_default
        is_suited = all(term.suits_pointwise_scale for term in spec.terms)
        scale = "pointwise" if is_papers and is_suited else "X2"
    if not isinstance(scale, str):
        check_between("scale", scale, 0)
        return float(scale)
    check_choice("scale", "X2" if scale == "x2" else scale, ["X2", "pointwise"])
    return "pointwise" if scale == "pointwise" and spec.grid.size > 1 else "X2"


def start_coefficients(start: Any, spec: Specification) -> Array | None:
    """From flat coefficients (p,), or from curves (L, q) laid out as `coef`."""
    if start is None:
        return None
    expansion = spec.expansion
    if isinstance(start, pd.DataFrame) and set(start.columns) == set(spec.names.columns):
        start = start[list(spec.names.columns)]
    values = np.array(start, float)
    curves = (expansion.n_points, expansion.n_columns)
    if values.shape == curves:  # `coef` is NaN where nothing is estimated
        values[list(spec.unreached)] = np.nan_to_num(values[list(spec.unreached)])
    if values.shape not in [(expansion.size,), curves] or not np.isfinite(values).all():
        raise ValueError(
            f"start_params must be {expansion.size} finite coefficients, or curves of shape "
            f"{curves}; got shape {values.shape}."
        )
    return values if values.ndim == 1 else expansion.coefficients(values.T)
