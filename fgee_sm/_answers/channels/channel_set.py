"""The same curves in each of several channels, and the flips of signs that they share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, check_between, check_count, generator, listed, suggest
from ..._core.correlation.series import ratio
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.min_p import MinP, largest_sums
from ..._core.functionals.sign_flips import ALPHA, flips
from ..._core.inference.fitted import UnitParts
from ..._input.columns.grid import Grid
from ..curves.bands import N_DRAWS, Seed
from ..curves.curve_set import CurveSet
from ..report.tables import EffectTable, with_notes
from .wording import in_each, said_once

_MOST_DRAWS = 20_000
_SIGNS_AT_ONCE = 1_000_000
NO_FLIPS = (
    "The adjustment over channels is Bonferroni's, as remove_data() discarded the clusters' parts."
)

Parts = Callable[[Hashable, int, Array], list[Array]]
"""From a channel, a curve and the units' influences to their parts (U, G) in each of its tests."""


@dataclass(frozen=True)
class Draws:
    """The caller's choices for an adjustment."""

    across_curves: bool | None = None
    n_draws: int | None = None
    rng: Seed = None
    side: int = 0  # of the tests; 0 is both


@dataclass(frozen=True, eq=False)
class ChannelSet:
    curves: dict[Hashable, CurveSet]
    units: Mapping[Hashable, Array]  # for each channel, its units' numbers among those of all
    labels: tuple[Hashable, ...]  # of all channels that were given, also those without curves

    @property
    def first(self) -> CurveSet:
        return next(iter(self.curves.values()))

    def each(self, function: Callable[[CurveSet], Any]) -> dict[Hashable, Any]:
        return in_each(function, self.curves.items())

    def mapped(self, function: Callable[[CurveSet], CurveSet]) -> ChannelSet:
        return replace(self, curves=self.each(function))

    def require_one_grid(self, what: str) -> Grid:
        grid = self.first.grid
        for label, curves in self.curves.items():
            if not curves.grid.index.equals(grid.index):
                raise ValueError(
                    f"{what} needs one grid for all channels, but that of {label!r} differs from "
                    "the first one's. Give all the same positions, with NaN for what is missing."
                )
        return grid

    @property
    def can_flip(self) -> bool:
        return all(curves.fitted.unit_parts is not None for curves in self.curves.values())

    def unit_parts(self, label: Hashable) -> UnitParts:
        parts = self.curves[label].fitted.unit_parts
        assert parts is not None
        return parts

    @cached_property
    def columns(self) -> dict[Hashable, Array]:
        """For each channel's units in their `order`, the columns of the shared signs.

        The columns go by the units' size in all channels, which owes nothing to their labels.
        """
        numbers = {label: self.units[label][self.unit_parts(label).order] for label in self.curves}
        sizes = np.zeros(1 + max(map(np.max, numbers.values())))
        for label, present in numbers.items():
            parts = self.unit_parts(label)
            squares = (parts.influences[parts.order] ** 2).sum(1)
            sizes[present] += ratio(squares, squares.sum())
        used = np.unique(np.concatenate(list(numbers.values())))
        places = np.zeros(len(sizes), int)
        places[used[np.argsort(sizes[used], kind="stable")]] = np.arange(len(used))
        return {label: places[present] for label, present in numbers.items()}

    @property
    def n_units(self) -> int:
        return 1 + int(max(map(np.max, self.columns.values())))

    def seed(self, rng: Seed) -> int:
        return int(generator(self.first.fitted.seed if rng is None else rng).integers(2**63))

    def families(self, parts: Parts, n_tests: int, draws: Draws) -> list[MinP]:
        """For each curve, the adjustment over the channels and its `n_tests` in each."""
        m, shared = len(self.first.names), self.first.family_size(draws.across_curves)
        size = len(self.curves) * shared * n_tests
        # With fewer flips, the most extreme one of each test would already use up the level.
        n_draws = int(np.clip(size / ALPHA, N_DRAWS, _MOST_DRAWS))
        if draws.n_draws is not None:
            n_draws = check_count("n_draws", draws.n_draws, round(1 / ALPHA))
        if not self.can_flip:
            return [MinP.bonferroni(size)] * m
        step = max(1, _SIGNS_AT_ONCE // self.n_units)
        all_signs = flips(self.n_units, n_draws, step, self.seed(draws.rng))
        signs = np.concatenate([some.astype(np.float32) for some in all_signs])

        def statistics(members: Sequence[int]) -> Iterator[Array]:
            for label, columns in self.columns.items():
                units, theirs = self.unit_parts(label), signs[:, columns]
                for curve in members:
                    for part in parts(label, curve, units.influences[units.order]):
                        yield largest_sums(theirs, part, bool(draws.side))

        with single_threaded_blas():
            if shared > 1:
                return [MinP.of(statistics(range(m)))] * m
            return [MinP.of(statistics([curve])) for curve in range(m)]

    def joint_families(self, linear: Mapping[Hashable, Functionals], draws: Draws) -> list[MinP]:
        """Those of the largest t along each channel's curves."""
        return self.families(lambda label, curve, m: [linear[label].errors(m, curve)], 1, draws)

    def joint_alphas(self, alpha: float, draws: Draws) -> Array:
        """(m,): with these in each channel, the joint bands hold for all at `alpha`."""
        check_between("alpha", alpha, 0, 1)
        families = self.joint_families(self.each(lambda curves: curves.linear), draws)
        return np.array([family.single_alpha(alpha) for family in families])

    @property
    def remarks(self) -> tuple[str, ...]:
        return () if self.can_flip else (NO_FLIPS,)


def with_channel_column(
    frames: Mapping[Hashable, pd.DataFrame], remarks: tuple[str, ...] = ()
) -> pd.DataFrame:
    """The channels' frames as one, with the first one's label and all their notes."""
    first, plain = next(iter(frames.values())), [pd.DataFrame(one) for one in frames.values()]
    has_rows = [one for one in plain if len(one)] or plain[:1]
    frame = pd.concat(has_rows, ignore_index=_is_unlabelled(first.index))
    frame.insert(0, "channel", pd.Index(list(frames)).repeat(list(map(len, plain))))
    notes = said_once({label: one.attrs.get("notes", ()) for label, one in frames.items()})
    frame = type(first)(frame)
    frame.attrs = dict(first.attrs)
    if isinstance(frame, EffectTable):
        frame.attrs |= {"notes": notes + remarks, "errors": frame["se"].tolist()}
        return frame
    return with_notes(frame, notes + remarks)


def _is_unlabelled(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None


def unit_numbers(labels: Mapping[Hashable, list[Hashable]]) -> dict[Hashable, Array]:
    """From the labels of each channel's units."""
    numbers: dict[Hashable, int] = {}
    return {
        channel: np.array([numbers.setdefault(unit, len(numbers)) for unit in units])
        for channel, units in labels.items()
    }


def chosen_channels(
    given: Any, known: Sequence[Hashable], all_labels: Sequence[Hashable]
) -> list[Hashable]:
    if given is None:
        return list(known)
    labels = list(given) if pd.api.types.is_list_like(given) else [given]
    if not labels:
        raise ValueError("channels is empty; name at least one.")
    for label in labels:
        if label not in known and label in all_labels:
            raise ValueError(f"The channel {label!r} was left out; the summary says why.")
        if label not in known:
            raise ValueError(no_such_channel(label, known))
    return list(dict.fromkeys(labels))


def no_such_channel(label: Any, known: Sequence[Hashable]) -> str:
    return (
        f"There are no results for the channel {label!r}, only for {listed(known, 12, repr)}."
        f"{suggest(label, known)}"
    )
