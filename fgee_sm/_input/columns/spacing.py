"""Positions that are not what they seem: equal but for rounding, stray, or past midnight."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common import Array
from .time_units import DAY

_ROUNDING = 5e-3  # the widest spread of one position, as a share of the smallest true step


def distinct(values: Array, curve: Array) -> Array:
    """The positions of long data, where those that differ only by rounding are one.

    Rounding is that of 0.1 + 0.2, or the far larger one of a clock minus an onset. That is told by
    steps of two very different sizes, of which no curve has the smaller.
    """
    points = np.sort(pd.unique(values))
    points = points[np.diff(points, prepend=-np.inf) > 1e-12 * np.ptp(points)]
    steps = np.diff(points)
    sizes = np.sort(steps)
    for smallest in sizes[1:][sizes[:-1] < _ROUNDING * sizes[1:]][::-1]:
        breaks = steps >= smallest
        lows, highs = points[np.r_[True, breaks]], points[np.r_[breaks, True]]
        width = (highs - lows).max()
        if width > _ROUNDING * smallest:
            continue
        merged = np.searchsorted((lows[1:] + highs[:-1]) / 2, values)
        if not pd.Index(curve * len(lows) + merged).has_duplicates:
            middles = (lows + highs) / 2
            short = middles.round(-int(np.ceil(np.log10(2 * width)))) + 0.0
            return np.where(np.abs(short - middles) <= width, short, middles)
    return points


def stray_gap(axis: Array) -> int | None:
    """Where sudden gaps take up much of the range, the widest. A log scale widens gradually."""
    steps = np.diff(axis)
    if len(steps) < 4 or steps.max() <= 10 * steps.min():
        return None
    beside = np.minimum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
    sudden = steps * ((steps > 10 * np.median(steps)) & (steps > 10.5 * beside))
    return int(sudden.argmax()) if sudden.sum() > 0.4 * steps.sum() else None


def start_of_day(hours: Array, is_in_order: bool) -> float:
    """The time of day at which curves begin: not midnight, if they run through it."""
    is_rotated = len(hours) > 2 and (np.diff(hours) < 0).sum() == 1 and hours[-1] < hours[0]
    if is_in_order and is_rotated:
        return float(hours[0])
    points = np.sort(pd.unique(hours))
    steps = np.diff(points)
    if len(steps) > 1 and steps.max() > 6:
        over_midnight = points[0] + DAY - points[-1]
        if over_midnight <= 2 * np.median(steps) < steps.max():
            return float(points[steps.argmax() + 1])
    return 0.0


def through_midnight(hours: Array, is_in_order: bool) -> Array:
    """Times of day that go on counting after midnight."""
    start = start_of_day(hours[~np.isnan(hours)], is_in_order)
    return np.where(hours < start, hours + DAY, hours)
