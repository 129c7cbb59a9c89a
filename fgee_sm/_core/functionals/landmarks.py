"""Where a curve peaks and where it sets in, with intervals, from draws of its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import Array
from ..correlation.series import ratio


@dataclass(frozen=True)
class Landmark:
    value: float
    lower: float
    upper: float
    draws: Array  # for differences between curves
    is_clear: bool = True

    def less(self, other: Landmark) -> Landmark:
        """Its interval is recovered from the two, as by Zou and Donner (2008)."""
        known, correlation = np.isfinite(self.draws + other.draws), -1.0
        if self.is_clear and other.is_clear:
            first, second = (
                landmark.draws[known] - landmark.draws[known].mean() for landmark in (self, other)
            )
            correlation = float(ratio(first @ second, np.sqrt((first @ first) * (second @ second))))
        value = self.value - other.value
        if np.isnan(value):
            return Landmark(value, self.lower - other.upper, self.upper - other.lower, self.draws)
        distances = np.array([self.value - self.lower, self.upper - self.value])
        theirs = np.array([other.upper - other.value, other.value - other.lower])
        below, above = np.sqrt(
            (distances**2 + theirs**2 - 2 * correlation * distances * theirs).clip(min=0)
        )
        return Landmark(value, value - below, value + above, self.draws - other.draws)


@dataclass(frozen=True)
class DrawnCurve:
    """On G close nodes, turned so that its peak is its maximum."""

    nodes: Array
    estimate: Array
    normal: Array  # (draws, G), errors with the estimate's covariance
    widening: Array  # (draws, 1), which makes t draws of them

    @cached_property
    def errors(self) -> Array:
        return self.normal * self.widening

    @cached_property
    def _covariance(self) -> Array:
        return self.normal.T @ self.normal / len(self.normal)

    @cached_property
    def _se(self) -> Array:
        return np.sqrt(np.diag(self._covariance))

    @cached_property
    def _se_of_differences(self) -> Array:
        variances = self._se**2
        return np.sqrt((variances + variances[:, None] - 2 * self._covariance).clip(min=0))

    @cached_property
    def _top(self) -> int:
        return int(self.estimate.argmax())

    def _stands_out(self, alpha: float) -> bool:
        """Whether the curve is clearly not flat."""
        centred = self.normal - self.normal.mean(1, keepdims=True)
        se = np.sqrt((centred**2).mean(0))
        limit = np.quantile(ratio(np.abs(centred) * self.widening, se).max(1), 1 - alpha)
        return bool(ratio(np.abs(self.estimate - self.estimate.mean()), se).max() > limit)

    def _candidates(self, alpha: float) -> Array:
        """The nodes that no other is clearly above, by a limit from draws about the estimate."""
        if not self._stands_out(alpha):
            return np.arange(len(self.nodes))
        drawn, se = self.estimate + self.errors, self._se_of_differences
        excess = ratio(drawn - drawn[:, self._top, None], se[self._top]).max(1)
        # A peak at the window's end has one side only, but the true one may lie inside.
        limit = max(np.quantile(excess, 1 - alpha), np.quantile(self._sizes, 1 - alpha))
        return np.flatnonzero(ratio(self.estimate - self.estimate[:, None], se).max(1) <= limit)

    @cached_property
    def _sizes(self) -> Array:
        return ratio(np.abs(self.errors[:, self._top]), self._se[self._top])

    def peak(self, alpha: float) -> tuple[Landmark, Landmark]:
        """Its position and its height."""
        near, drawn, last = (
            self._candidates(alpha),
            self.estimate + self.errors,
            len(self.nodes) - 1,
        )
        ends = np.interp([near[0] - 0.5, near[-1] + 0.5], np.arange(last + 1), self.nodes)
        is_clear = bool(near[0] > 0 and near[-1] < last)
        position = _vertex(self.nodes, self.estimate[None])[0]
        # The highest of several nodes is likely to be too high, which the lower end allows for.
        over = np.quantile(ratio(self.errors[:, near], self._se[near]).max(1), 1 - alpha / 2)
        lower = (self.estimate - over * self._se)[near].max()
        upper = (self.estimate + np.quantile(self._sizes, 1 - alpha) * self._se).max()
        return (
            Landmark(position, ends[0], ends[1], _vertex(self.nodes, drawn), is_clear),
            Landmark(self.estimate.max(), lower, upper, drawn.max(1)),
        )

    def onset(
        self, alpha: float, fraction: float, above_null: Callable[[Array], Array]
    ) -> Landmark:
        """`above_null` gives the values of which the `fraction` is taken."""
        found, drawn = (
            _last_rise(self.nodes, above_null(curves), fraction)
            for curves in (self.estimate[None], self.estimate + self.errors)
        )
        least_height = above_null(np.array([self.peak(alpha)[1].lower]))[0]
        if not (least_height > 0 and self._stands_out(alpha)):
            return Landmark(found[0], self.nodes[0], self.nodes[-1], drawn, False)
        # A draw that never rises through it had set in before the window.
        lower, upper = np.quantile(
            np.nan_to_num(drawn, nan=self.nodes[0]), [alpha / 2, 1 - alpha / 2]
        )
        is_clear = bool(lower > self.nodes[0] and np.isfinite(found[0]))
        return Landmark(
            found[0], np.fmin(lower, found[0]), np.fmax(upper, found[0]), drawn, is_clear
        )


def _vertex(nodes: Array, curves: Array) -> Array:
    """(n,): of the parabola through each curve's highest node and its neighbours."""
    top, each = curves.argmax(1), np.arange(len(curves))
    inner = top.clip(1, len(nodes) - 2)
    before, at, after = (curves[each, inner + step] for step in (-1, 0, 1))
    shift = ratio(after - before, 2 * (2 * at - before - after)) * (inner == top)
    return np.interp(top + shift, np.arange(len(nodes)), nodes)


def _last_rise(nodes: Array, curves: Array, fraction: float) -> Array:
    """(n,): NaN for a curve whose peak is not above zero, or that is never below the `fraction`."""
    each, places = np.arange(len(curves)), np.arange(len(nodes))
    height = fraction * curves.max(1)
    is_below = (curves < height[:, None]) & (places < curves.argmax(1)[:, None])
    last = np.where(is_below, places, 0).max(1)
    low, high = curves[each, last], curves[each, last + 1]
    found = np.interp(last + ratio(height - low, high - low), places, nodes)
    return np.where(is_below.any(1) & (height > 0), found, np.nan)
