"""Whether a grid is evenly spaced, once the rounding of its positions is allowed for."""

from __future__ import annotations

import numpy as np

from ..._common import Array

_JITTER = 1 / 6  # of a step
_FEWEST_ROUNDED = 8  # points; fewer may well be meant as they are


def even_step(axis: Array) -> float | None:
    """The step of increasing positions, such as 1/30 for 0, 0.03, 0.07, 0.1; None if uneven."""
    step = float(np.ptp(axis)) / max(len(axis) - 1, 1)
    if len(axis) < 3 or jitter(axis) <= _JITTER:
        return step
    ranks = np.arange(len(axis))
    slope, start = np.polyfit(ranks, axis - axis[0], 1)
    rounding = min(0.6 * _last_digit(axis), slope / 3) * (len(axis) >= _FEWEST_ROUNDED)
    is_rounded = np.abs(axis - axis[0] - start - slope * ranks).max() <= rounding
    return float(slope) if is_rounded else None


def jitter(axis: Array) -> float:
    """How far, in steps, a position lies at most from that of an even grid with the same ends."""
    even = np.linspace(axis[0], axis[-1], len(axis))
    return float(np.abs(axis - even).max() / (even[1] - even[0]))


def _last_digit(axis: Array) -> float:
    """The largest of which all steps are multiples: what they were rounded to, in any unit."""
    sizes = np.unique(np.diff(axis))
    unit = float(sizes[-1] - sizes[0])
    multiples = sizes / unit
    return unit if np.abs(multiples - multiples.round()).max() < 1e-3 else 0.0
