"""Names and expressions of terms, as weights on the design columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common import Array, suggest
from ..._input.data.model_frame import Names
from ..._model.labels import level_text


def select(terms: Any, names: Names) -> list[int]:
    """The design columns of some terms or columns; all of them for None."""
    if terms is None:
        return list(range(len(names.columns)))
    places: list[int] = []
    for name in [terms] if isinstance(terms, str) else terms:
        if name not in names.columns and name not in names.terms:
            raise _unknown(name, names)
        places += [names.columns.index(name)] if name in names.columns else names.terms[name]
    if not places:
        raise ValueError("terms is empty; name at least one.")
    return places


def _unknown(name: Any, names: Names) -> ValueError:
    return ValueError(
        f"{name!r} is not in the design, whose columns are {', '.join(map(repr, names.columns))}."
        f"{suggest(name, [*names.columns, *names.terms])}"
    )


def read_contrasts(given: Any, names: Names) -> tuple[list[str], Array, Array]:
    """The labels, the weights (m, q) and the constants (m,) to subtract."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return _labelled_contrasts(given, names)
    if not isinstance(given, Mapping | Sequence | np.ndarray) or (
        isinstance(given, np.ndarray) and not given.ndim
    ):
        raise TypeError(
            "contrasts must be a string, a dict, weights, a DataFrame, or a list of those; got "
            f"{given!r}."
        )
    if isinstance(given, Mapping) and all(
        np.isscalar(v) and not isinstance(v, str) for v in given.values()
    ):
        given = [given]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_one = isinstance(given, str) or (
            len(given) and not isinstance(given[0], str | Mapping) and np.ndim(given[0]) == 0
        )
        pairs = [(None, item) for item in ([given] if is_one else given)]
    if not pairs:
        raise ValueError("No contrast was given.")
    rows = [_one_contrast(item, names) for _, item in pairs]
    labels = [
        str(label)
        if label is not None
        else item
        if isinstance(item, str)
        else _spelled(weights, names)
        for (label, item), (weights, _) in zip(pairs, rows, strict=True)
    ]
    return (
        labels,
        np.array([weights for weights, _ in rows]),
        np.array([value for _, value in rows]),
    )


def _labelled_contrasts(
    given: pd.DataFrame | pd.Series, names: Names
) -> tuple[list[str], Array, Array]:
    """A row is a contrast, under its label unless the index only counts the rows."""
    if isinstance(given, pd.Series) and all(isinstance(item, str) for item in given):
        labels, items = given.index, given.tolist()
    else:
        frame = given.to_frame().T if isinstance(given, pd.Series) else given
        labels, items = frame.index, [row for _, row in frame.iterrows()]
    if not items:
        raise ValueError("No contrast was given.")
    spelled, weights, constants = read_contrasts(items, names)
    if not labels.equals(pd.RangeIndex(len(labels))):
        spelled = [level_text(label) for label in labels]
    return spelled, weights, constants


def _one_contrast(item: Any, names: Names) -> tuple[Array, float]:
    if isinstance(item, pd.Series) and item.index.dtype.kind not in "iu":
        if item.index.has_duplicates:
            repeated = item.index[item.index.duplicated()][0]
            raise ValueError(f"A contrast gives {repeated!r} two weights; give it one.")
        item = item.to_dict()
    if isinstance(item, str):
        if item not in names.columns and item in names.terms and len(names.terms[item]) > 1:
            raise ValueError(
                f"{item} has several columns. To compare values of its variable, use "
                "marginal_means(...).pairwise()."
            )
        weights, constants = parse_constraint(item, list(names.columns), "contrast")
        if len(weights) > 1:
            raise ValueError(f"{item!r} holds several contrasts; give them as a list.")
        return weights[0], float(constants[0])
    if isinstance(item, Mapping):
        for name in item:
            if name not in names.columns:
                raise _unknown(name, names)
        item = [item.get(name, 0) for name in names.columns]
    weights = np.array(item, float)
    if (
        weights.shape != (len(names.columns),)
        or not np.isfinite(weights).all()
        or not weights.any()
    ):
        raise ValueError(
            f"A contrast needs {len(names.columns)} finite weights, not all zero; got {item!r}."
        )
    return weights, 0.0


def parse_constraint(given: Any, variables: list[str], what: str) -> tuple[Array, Array]:
    try:
        constraint = patsy.DesignInfo(variables).linear_constraint(given)
    except (patsy.PatsyError, ValueError) as error:
        shown = ", ".join(map(repr, variables[:12])) + (", ..." if len(variables) > 12 else "")
        raise ValueError(
            f"The {what} cannot be read as a linear combination of {shown}: {error}"
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def _spelled(weights: Array, names: Names) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in zip(weights, names.columns, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")
