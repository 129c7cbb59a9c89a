"""Spike or event times, as counts in bins."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..columns import time_units

_ENOUGH_TIMES, _UNLIKELY_RATIO = 5, 200  # to tell seconds from milliseconds
_MOST_TRIALS_IN_A_WINDOW = 50
_ON_THE_EDGE = 1e-6  # in bins: what is left of a clock's rounding after an onset was subtracted


def bin_events(
    events: ArrayLike | Sequence[ArrayLike], onsets: ArrayLike | None, edges: ArrayLike
) -> Array:
    """Count events in bins around each onset.

    Parameters
    ----------
    events : array_like, shape (events,), or a list of them
        The times of one unit's spikes or events, in any order; or one such array for each unit.
    onsets : array_like, shape (trials,), or None
        The times that trials are aligned to, on the events' clock. None means that `events` holds
        one array for each trial, which is aligned already.
    edges : array_like, shape (L + 1,)
        The bins' increasing edges, relative to an onset. A bin includes its left edge and not its
        right. All times are numbers in one unit, or all are durations.

    Returns
    -------
    ndarray of int, shape (trials, L), or (units, trials, L) for several units
        For ``curves=`` or :func:`stack_curves`, whose `grid` is the bins' centres. An event counts
        in every trial whose window holds it.
    """
    bins, kind = _times(edges, "edges", None)
    if len(bins) < 2 or (np.diff(bins) <= 0).any():
        raise ValueError("edges must be at least two increasing times, as from np.linspace.")
    if isinstance(events, Mapping):
        raise TypeError("events must be an array of times or a list of them; pass its values().")
    given: Any = list(events) if isinstance(events, Iterator) else events
    is_column = onsets is not None and getattr(given, "shape", ())[1:] == (1,)
    is_several = np.iterable(given) and np.ndim(next(iter(given), 0)) > 0 and not is_column
    if onsets is None and not is_several:
        raise ValueError("Without onsets, events must hold one array of times for each trial.")
    starts, clock = (np.zeros(1), kind) if onsets is None else _times(onsets, "onsets", kind)
    trains = [
        _times(train, "events", kind, padded=True)[0]
        for train in (given if is_several else [given])
    ]
    days = np.array([-1, 0, 1] if clock == "clock" else [0])  # a clock wraps at midnight
    shifts = days[:, None] * time_units.DAY * time_units.SECONDS["clock"]
    counts = np.stack([_count((train + shifts).ravel(), starts, bins) for train in trains])
    if counts.size and not counts.any():
        warn(
            "No event falls in any bin. Check that events, onsets and edges share a clock and a "
            "unit.",
            ValueWarning,
        )
    elif _differ_in_unit(np.concatenate(trains), bins if onsets is None else starts):
        warn(
            f"The events and the {'edges' if onsets is None else 'onsets'} span times that "
            "differ hundreds of times. Check that they share a unit.",
            ValueWarning,
        )
    elif _is_absurd(float(np.ptp(bins)), starts, counts):
        warn(
            f"The edges span {np.ptp(bins):.4g}, but the onsets are about "
            f"{np.ptp(starts) / (len(starts) - 1):.4g} apart. Check that they share a unit.",
            ValueWarning,
        )
    if onsets is None:
        return counts[:, 0]
    return counts if is_several else counts[0]


def _is_absurd(window: float, onsets: Array, counts: Array) -> bool:
    """Whether a window holds dozens of trials, or is a nearly empty sliver of one."""
    if len(onsets) < _ENOUGH_TIMES or not np.ptp(onsets):
        return False
    trials = window * (len(onsets) - 1) / np.ptp(onsets)
    is_sliver = trials < 1 / _UNLIKELY_RATIO and counts.any(2).mean() < 0.1
    return bool(trials > _MOST_TRIALS_IN_A_WINDOW or is_sliver)


def _differ_in_unit(events: Array, onsets: Array) -> bool:
    if min(len(events), len(onsets)) < _ENOUGH_TIMES:
        return False
    shorter, longer = sorted([np.ptp(events), np.ptp(onsets)])
    return bool(longer > _UNLIKELY_RATIO * shorter)


def _times(
    given: Any, what: str, kind: time_units.Kind | None, padded: bool = False
) -> tuple[Array, time_units.Kind]:
    try:
        times, times_kind = time_units.read_axis(given, what)
    except ValueError as error:
        raise ValueError(f"{what} must be one vector of times: {error}") from error
    if times.ndim == 2 and 1 in times.shape:  # a vector as MATLAB saves it
        times = times.ravel()
    if times.ndim != 1:
        raise ValueError(f"{what} must be one vector of times; got shape {times.shape}.")
    if padded:
        times = times[~np.isnan(times)]
    if not np.isfinite(times).all():
        raise ValueError(f"{what} has a missing or infinite time. Leave it out.")
    if len(times) and kind is not None and (times_kind == "number") != (kind == "number"):
        raise TypeError(
            f"{what} holds {time_units.KIND_NAMES[times_kind]}, but edges holds "
            f"{time_units.KIND_NAMES[kind]}. Give all times in one way."
        )
    return times * time_units.SECONDS.get(times_kind, 1.0), times_kind


def _count(times: Array, onsets: Array, edges: Array) -> Array:
    bounds = onsets[:, None] + edges
    # An event on an edge, as with sampled times, must not change bins by rounding.
    slack = 4 * np.spacing(np.abs(onsets)[:, None] + np.abs(edges).max())
    slack += _ON_THE_EDGE * np.diff(edges).min()
    return np.diff(np.searchsorted(np.sort(times), bounds - slack), axis=1)
