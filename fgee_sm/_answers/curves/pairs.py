"""Differences between estimated curves."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ..._common import Array, check_choice, check_flag, shown_names, suggest
from ..._model.labels import level_text, setting_text
from .averaged_means import Mixture, subtract
from .curve_set import CurveSet
from .observed import ObservedPairs

_MOST_PAIRS = 5000


def pairwise(curves: CurveSet, reference: Hashable | None, by: Any, are_ratios: bool) -> CurveSet:
    """With `by`, or with variables that were compared before, pairs inside each of their levels."""
    _check_ratios(curves, are_ratios)
    held = [
        *curves.compared,
        *(name for name in _read_by(curves, by) if name not in curves.compared),
    ]
    if not held:
        return differences(curves, choose_pairs(curves.names, reference), are_ratios)
    free = [name for name in curves.names.names if name not in held]
    if not free:
        raise ValueError(
            f"{shown_names(held)} are all in by= or compared already, so none is left to "
            "compare. "
            "For differences of differences, call pairwise() without by=."
        )
    levels, inside = curves.names.droplevel(held), curves.names.droplevel(free)
    pairs, keys = [], []
    for key in inside.unique():
        places = np.flatnonzero([label == key for label in inside])
        within_level = choose_pairs(levels[places], reference)
        pairs.append(places[within_level])
        keys += [
            (name, *(key if inside.nlevels > 1 else [key]))
            for name in pair_names(levels[places], within_level, are_ratios)
        ]
    if len(keys) > _MOST_PAIRS:
        raise ValueError(f"These are {len(keys)} pairs; the limit is {_MOST_PAIRS}.")
    names = pd.MultiIndex.from_tuples(keys, names=[", ".join(free), *inside.names])
    compared = (names.names[0], *curves.compared)
    labels = tuple(_simple_effect(names.names, key, compared) for key in keys)
    found = replace(differences(curves, np.hstack(pairs), are_ratios), labels=labels)
    if len(compared) == names.nlevels:
        return replace(found, names=pd.Index(labels))
    return replace(found, names=names, are_levels=True, compared=compared)


def _check_ratios(curves: CurveSet, are_ratios: bool) -> None:
    scale = curves.scale
    check_flag("ratio", are_ratios)
    if not are_ratios:
        if curves.mixture is not None and curves.mixture.takes_logs:
            raise ValueError("Ratios of means are compared by their ratios: pass ratio=True again.")
    elif scale.link_name or not (scale.is_mean or scale.null == 1):
        raise ValueError(
            "ratio=True is for means with which='mean', and for ratios. On the link scale, take "
            "pairwise().exp()."
        )
    elif (is_wrong := (scale.value(curves.linear.estimate) <= 0).any(1)).any():
        raise ValueError(
            f"Ratios need positive means, but some reach zero or less: those at "
            f"{shown_names(curves.names[is_wrong].tolist())}. Take their differences instead."
        )


def _read_by(curves: CurveSet, by: Any) -> list[str]:
    given = [] if by is None else list(by) if pd.api.types.is_list_like(by) else [by]
    if given and not (curves.are_levels and curves.names.nlevels > 1):
        raise ValueError(
            "by= needs means of several variables, as in "
            f"marginal_means(['g', {given[0]!r}]).pairwise(by={given[0]!r})."
        )
    for name in given:
        check_choice("by", name, curves.names.names)
    return list(dict.fromkeys(given))


def _simple_effect(
    variables: Sequence[str], key: tuple[Any, ...], compared: tuple[str, ...]
) -> str:
    """As in "b - a | h = u", and for a difference of differences "(b - a) x (v - u)"."""
    levels = dict(zip(variables, key, strict=True))
    parts = [levels.pop(name) for name in compared[::-1]]
    parts = [
        f"{name}: {part}" if part[0].isdigit() or part.startswith(("True", "False", "(-")) else part
        for name, part in zip(compared[::-1], parts, strict=True)
    ]
    text = parts[0] if len(parts) == 1 else " \u00d7 ".join(f"({part})" for part in parts)
    return f"{text} | {setting_text(list(levels), list(levels.values()))}" if levels else text


def pair_names(names: pd.Index, pairs: Array, are_ratios: bool = False) -> list[str]:
    return _spelled([level_text(name) for name in names], pairs, are_ratios)


def differences(curves: CurveSet, pairs: Array, are_ratios: bool = False) -> CurveSet:
    """Ratios are the differences of logs."""
    weights, mixture, link = curves.weights, curves.mixture, curves.scale.link
    if mixture is None and (link is not None or are_ratios):
        mixture = Mixture.of_single_rows(link or links.Identity(), len(curves.names))
    if mixture is None:
        weights = weights.map(lambda values: subtract(values, pairs))
    else:
        mixture = replace(mixture, pairs=(*mixture.pairs, pairs), takes_logs=are_ratios)
    names, given = pair_names(curves.names, pairs, are_ratios), curves.labels or curves.words
    labels = names if given is None else _spelled(given, pairs, are_ratios)
    if curves.are_levels and not any(isinstance(name, str | tuple) for name in curves.names):
        labels = [f"{curves.names.name}: {name}" for name in names]  # "1 - 0" alone says nothing
    return replace(
        curves,
        weights=weights,
        names=pd.Index(names),
        scale=curves.scale.of_ratios() if are_ratios else curves.scale.of_differences(),
        mixture=mixture,
        is_family=True,
        labels=tuple(labels),
        are_levels=False,
        words=None,
        compared=(),
        raw_means=curves.raw_means and ObservedPairs(curves.raw_means, pairs, are_ratios),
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


def _spelled(names: Sequence[str], pairs: Array, are_ratios: bool) -> list[str]:
    def is_compound(name: str) -> bool:
        return name.startswith("-") or any(
            sign in name for sign in (" - ", " / ", " + ", " = ", ": ")
        )

    parts = [f"({name})" if is_compound(name) else name for name in names]
    between = " / " if are_ratios else " - "
    return [f"{parts[first]}{between}{parts[second]}" for first, second in pairs.T]
