"""Differences between estimated curves."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import Array, shown_names, suggest
from .._model.labels import level_text
from .averaged_means import Mixture, subtract
from .curve_set import CurveSet

_MOST_PAIRS = 5000


def differences(curves: CurveSet, pairs: Array) -> CurveSet:
    weights, mixture, link = curves.weights, curves.mixture, curves.scale.link
    if mixture is None and link is not None:
        mixture = Mixture.of_single_rows(link, len(curves.names))
    if mixture is None:
        weights = weights.map(lambda values: subtract(values, pairs))
    else:
        mixture = replace(mixture, pairs=(*mixture.pairs, pairs))
    names = _spelled([level_text(name) for name in curves.names], pairs)
    labels = names if curves.labels is None else _spelled(curves.labels, pairs)
    if curves.are_levels and not any(isinstance(name, str | tuple) for name in curves.names):
        labels = [f"{curves.names.name}: {name}" for name in names]  # "1 - 0" alone says nothing
    return replace(
        curves,
        weights=weights,
        names=pd.Index(names),
        scale=curves.scale.of_differences(),
        mixture=mixture,
        is_family=True,
        labels=tuple(labels),
        are_levels=False,
        raw_means=None,
    )


def choose_pairs(names: pd.Index, reference: Hashable | None) -> Array:
    """(2, m): the places of each difference's first and second curve."""
    count = len(names)
    if count < 2:
        raise ValueError(f"pairwise() needs at least two curves; there is only {names[0]!r}.")
    if reference is not None:
        place = _place(names, reference)
        return np.array([np.delete(np.arange(count), place), np.full(count - 1, place)])
    if count * (count - 1) // 2 > _MOST_PAIRS:
        raise ValueError(
            f"{count} curves have too many pairs; the limit is {_MOST_PAIRS}. Give a reference."
        )
    return np.array(np.triu_indices(count, 1)[::-1])


def _place(names: pd.Index, reference: Hashable) -> int:
    known = names.tolist()
    wanted = tuple(reference) if isinstance(reference, list) else reference
    places = [place for place, name in enumerate(known) if np.array_equal(name == wanted, True)]
    if not places and isinstance(reference, str):  # as a date is shown, or a part of that
        places = [place for place, name in enumerate(known) if _is_spelled(name, reference)]
    if not places:
        raise ValueError(
            f"Unknown reference {reference!r}; the valid ones are {shown_names(known)}."
            f"{suggest(reference, known) if isinstance(reference, str) else ''}"
        )
    if len(places) > 1:
        raise ValueError(
            f"{len(places)} curves are named {reference!r}; the reference must be one."
        )
    return places[0]


def _is_spelled(name: object, text: str) -> bool:
    is_date = isinstance(name, datetime.date)
    return is_date and text in (str(name), str(name).removesuffix(" 00:00:00"))


def _spelled(names: Sequence[str], pairs: Array) -> list[str]:
    def is_compound(name: str) -> bool:
        return name.startswith("-") or any(sign in name for sign in (" - ", " + ", " = "))

    parts = [f"({name})" if is_compound(name) else name for name in names]
    return [f"{parts[first]} - {parts[second]}" for first, second in pairs.T]
