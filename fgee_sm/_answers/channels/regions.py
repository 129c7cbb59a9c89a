"""The mass test over channels and the grid: connected regions, against shared flips."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._common import Array, check_count, shown_names, suggest
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.mass import (
    Flippable,
    Masses,
    flippables,
    joined,
    label_runs,
    threshold_of,
)
from ..._core.functionals.sign_flips import ALPHA, flips, share_as_large, with_floor
from ..curves.averages import read_window
from ..curves.bands import N_DRAWS, require_null, runs, stretch_frame
from ..curves.curve_set import CurveSet
from ..curves.significance import in_words, inside, question_flips
from ..report.tables import with_notes
from .channel_set import ChannelSet, Draws
from .wording import in_each, said_once

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class _Flipped:
    """One curve in C channels, at the points of a window."""

    t: Array  # (C, *shape), without flips
    thresholds: Array  # (C, 1, ...)
    largest: Array  # (flips,), the mass of the largest region
    n_units: Array  # (C,), that count


@dataclass(frozen=True)
class _Search:
    wraps: tuple[bool, ...]
    edges: Array  # (2, E), the places of neighbouring channels

    def regions(self, is_beyond: Array) -> Array:
        """A number for each connected region of masks (flips, C, *shape), and 0 outside them."""
        labels = label_runs(is_beyond.reshape(-1, *is_beyond.shape[2:]), self.wraps)
        labels = labels.reshape(is_beyond.shape)
        return joined(labels, *labels[:, self.edges].swapaxes(0, 1)) if self.edges.size else labels

    def largest(self, t: Array, thresholds: Array) -> Array:
        """(flips,): the largest sum of |t| over a region of one sign."""
        largest = np.zeros(len(t))
        for side in (t, -t):
            is_beyond = side > thresholds
            regions = self.regions(is_beyond)[is_beyond]
            sums = np.bincount(regions, side[is_beyond])
            np.maximum.at(largest, np.flatnonzero(is_beyond) // t[0].size, sums[regions])
        return largest


def _flipped(
    channels: ChannelSet, window: Any, edges: Array, draws: Draws
) -> tuple[_Search, list[_Flipped]]:
    """For each curve. With `across_curves`, all have the largest masses of any."""
    n_draws = N_DRAWS if draws.n_draws is None else draws.n_draws
    n_draws = check_count("n_draws", n_draws, round(1 / ALPHA))
    channels.require_one_grid("The mass test")
    if not channels.can_flip:
        raise ValueError(
            "The mass test needs each cluster's part, which remove_data() discarded. Fit again."
        )
    in_window = channels.each(lambda curves: _in_window(curves, window))
    linear, wraps = next(iter(in_window.values()))
    search, seed = _Search(wraps, edges), channels.seed(draws.rng)
    units = list(map(channels.unit_parts, in_window))
    thresholds = np.reshape(list(map(threshold_of, units)), (-1, *np.ones(len(wraps), int)))
    width = max(len(units) * len(linear.places), channels.n_units)
    step, found, taken = max(1, _VALUES_AT_ONCE // width), [], []

    def ts(parts: tuple[Flippable, ...]) -> Iterator[Array]:
        for signs in flips(channels.n_units, n_draws, step, seed):
            pairs = zip(parts, channels.columns.values(), strict=True)
            t = np.stack([part.t(signs[:, columns]) for part, columns in pairs], axis=1)
            yield t.reshape(len(signs), len(parts), *linear.shape)

    with single_threaded_blas():
        by_channel = map(flippables, (curves for curves, _ in in_window.values()), units)
        for parts in zip(*by_channel, strict=True):
            largest = np.concatenate([search.largest(t, thresholds) for t in ts(parts)])
            counts = np.array([part.n_units for part in parts])
            found.append(_Flipped(next(ts(parts))[0], thresholds, largest, counts))
            taken.append([part.taken for part in parts])
    counts = np.array([curve.n_units for curve in found]).T
    by_label = zip(channels.curves, zip(counts, np.transpose(taken), strict=True), strict=True)
    in_each(lambda pair: question_flips(channels.first.names, Masses(np.zeros(0), *pair)), by_label)
    if channels.first.family_size(draws.across_curves) > 1:
        largest = np.max([curve.largest for curve in found], axis=0)
        found = [replace(curve, largest=largest) for curve in found]
    return search, found


def _in_window(curves: CurveSet, window: Any) -> tuple[Functionals, tuple[bool, ...]]:
    if window is None:
        return curves.linear, curves.wraps(curves.grid.axes)
    return inside(curves, read_window(curves, window, "The window"))


def largest_masses(channels: ChannelSet, window: Any, draws: Draws) -> dict[Hashable, pd.DataFrame]:
    """Each channel's largest mass along the grid, against the largest in any channel."""
    search, found = _flipped(channels, window, np.zeros((2, 0), int), draws)
    masses = np.array([search.largest(c.t[:, None], c.thresholds[:, None]) for c in found])
    pvalues = [
        with_floor(share_as_large(curve.largest[:, None], mass), curve.n_units)
        for curve, mass in zip(found, masses, strict=True)
    ]
    frames = {}
    for place, (label, curves) in enumerate(channels.curves.items()):
        df, pvalue = float(channels.unit_parts(label).df), np.array(pvalues)[:, place]
        columns = {"statistic": masses[:, place], "df": df, "pvalue": pvalue}
        frames[label] = with_notes(pd.DataFrame(columns, curves.names), curves.cautions)
    return frames


def mass_regions(channels: ChannelSet, adjacency: Any, window: Any, draws: Draws) -> pd.DataFrame:
    first, labels = channels.first, list(channels.curves)
    require_null(first)
    search, found = _flipped(channels, window, read_adjacency(adjacency, channels), draws)
    points = np.arange(first.grid.size)
    if window is not None:
        points = read_window(first, window, "The window").points(first.grid)[0]
    rows, columns = [], []
    for place, curve in enumerate(found):
        for sign, mask, mass in _regions(search, curve):
            members, on_grid = np.flatnonzero(mask.any(1)), np.zeros(first.grid.size, bool)
            on_grid[points] = mask.any(0)
            pvalue = with_floor(share_as_large(curve.largest, mass), curve.n_units[members].max())
            rows.append((place, *runs(first, on_grid)[0], sign))
            columns.append((tuple(labels[member] for member in members), mass, float(pvalue)))
    frame = stretch_frame(first, rows)
    others = pd.DataFrame(columns, columns=["channels", "mass", "pvalue"])
    frame.insert(1, "channels", others["channels"])
    frame[["mass", "pvalue"]] = others[["mass", "pvalue"]].astype(float)
    frame = frame.sort_values(["term", "mass"], ascending=[True, False], ignore_index=True)
    frame["term"] = first.names.to_flat_index()[frame["term"].to_numpy(int)]
    frame.attrs["methods"] = channels_test_in_words(
        channels, window, "mass", draws
    ) + " Its regions joined neighbouring channels." * bool(search.edges.size)
    return with_notes(frame, said_once(channels.each(lambda curves: curves.cautions)))


def channels_test_in_words(channels: ChannelSet, window: Any, statistic: str, draws: Draws) -> str:
    first = channels.first
    span, count = read_window(first, window, "The window"), first.family_size(draws.across_curves)
    sentence = in_words(first, span, statistic, count > 1, draws.side)
    return f"{sentence} Its p-values allow for all {len(channels.curves)} channels."


def _regions(search: _Search, curve: _Flipped) -> Iterator[tuple[int, Array, Any]]:
    """Each region's sign, its mask (C, G) and its mass."""
    for sign in (1, -1):
        numbers = search.regions(sign * curve.t[None] > curve.thresholds)[0]
        for number in np.unique(numbers[numbers > 0]):
            mask = numbers == number
            yield sign, mask.reshape(len(mask), -1), sign * curve.t[mask].sum()


def read_adjacency(given: Any, channels: ChannelSet) -> Array:
    """(2, E): the places of neighbours among the channels that have curves."""
    pairs = [] if given is None else _neighbours(given, channels.labels)
    places = {label: place for place, label in enumerate(channels.curves)}
    found = {
        tuple(sorted((places[one], places[other])))
        for one, other in pairs
        if one in places and other in places and one != other
    }
    return np.array(sorted(found), int).reshape(-1, 2).T


def _neighbours(given: Any, labels: tuple[Hashable, ...]) -> list[Any]:
    names: Any = labels
    if isinstance(given, tuple) and len(given) == 2 and len(np.shape(given[0])) == 2:
        given, names = given[0], list(given[1])  # as find_ch_adjacency returns them
    elif isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns):
        given, names = given[given.index].to_numpy(), given.index.tolist()
    if not isinstance(given, Mapping) and (sparse.issparse(given) or _is_matrix(given, names)):
        if np.shape(given) != (len(names),) * 2:
            raise ValueError(
                f"adjacency has shape {np.shape(given)}, but there are {len(names)} channels. Give "
                "it with its names, as in adjacency=(matrix, names)."
            )
        if absent := [label for label in labels if label not in names]:
            raise ValueError(f"adjacency lacks the channels {shown_names(absent, 12)}.")
        matrix = given if sparse.issparse(given) else np.asarray(given)
        return [(names[one], names[other]) for one, other in zip(*matrix.nonzero(), strict=True)]
    if isinstance(given, Mapping):
        given = [(one, other) for one, others in given.items() for other in others]
    pairs = given.to_numpy().tolist() if isinstance(given, pd.DataFrame) else given
    pairs = list(pairs) if pd.api.types.is_list_like(pairs) else [pairs]
    for pair in pairs:
        if not pd.api.types.is_list_like(pair) or len(pair) != 2:
            raise ValueError(
                "adjacency must be a square matrix, or pairs of channels such as [('Cz', 'Pz')]; "
                f"it holds {pair!r}."
            )
        for label in pair:
            if label not in labels:
                raise ValueError(
                    f"adjacency names {label!r}, which is no channel.{suggest(label, labels)}"
                )
    return pairs


def _is_matrix(given: Any, labels: Any) -> bool:
    """Two pairs of numbered channels are square too."""
    values = np.asarray(given, object)
    if values.ndim != 2 or len(values) != values.shape[1]:
        return False
    are_pairs = len(values) == 2 != len(labels) and all(value in labels for value in values.flat)
    return np.asarray(given).dtype.kind in "biuf" and not are_pairs
