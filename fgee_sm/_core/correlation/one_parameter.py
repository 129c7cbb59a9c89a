"""Independence, exchangeable and AR1: the factors with one parameter and a closed-form inverse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common import Array, check_between
from ..reductions import count_true
from .along import Along, ChainAlong, IdentityAlong, LowRankAlong
from .between import LARGEST_LINK, Between, ChainBetween, UniformBetween
from .factor import AT_BOUND, NO_PAIRS, Estimate, Factor, describe_values
from .series import N_DISTANCE_BINS, Axis, Series, bridge_sums, distance_bins, pair_sums, ratio

_UNIT_BIN = int(distance_bins(np.array(1.0)))


@dataclass(frozen=True)
class Independence(Factor):
    _dense_in = ()
    _is_serial = False

    @property
    def _coordinates(self) -> str:
        return "order"

    @property
    def _name(self) -> str:
        return "independence"

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        return Estimate(None)

    def _matrix(self, params: Any, places: Array) -> Array:
        return np.eye(len(places))

    def _between(self, params: Any, axis: Axis) -> Between:
        return Between()

    def _along(self, params: Any, places: Array) -> Along:
        return IdentityAlong(len(places))


class _OneParameter(Factor):
    _varies = True
    _dense_in = ()

    def _describe(self, params: Any) -> str:
        if np.ndim(params):
            return f"rho = {np.min(params):.3f} to {np.max(params):.3f}"
        return f"rho = {describe_values(params)}"


def _bounded(rho: Array, known: Array, low: float, high: float, axis: Axis) -> Estimate:
    """From an estimate for each owner, where those not `known` take the others' mean."""
    clipped = rho.clip(low, high)
    remark = AT_BOUND if (known & ((rho <= low) | (rho >= high))).any() else ""
    clipped[~known] = clipped[known].mean() if known.any() else 0.0
    params = clipped if axis.n_owners else float(clipped[0])
    return Estimate(params, remark if known.any() else NO_PAIRS)


@dataclass(frozen=True)
class Exchangeable(_OneParameter):
    """The same correlation between any two positions: the string ``"exchangeable"``.

    Parameters
    ----------
    rho : float, optional
        Fixes the correlation. By default it is estimated.
    """

    rho: float | None = None

    _is_serial = False

    def __post_init__(self) -> None:
        if self.rho is not None:
            check_between("rho", self.rho, -1, 1)

    @property
    def _coordinates(self) -> str:
        return "order"

    @property
    def _name(self) -> str:
        return "exchangeable"

    def _moments(self, series: Series, axis: Axis) -> Array:
        """The sum of e_j e_k over pairs, their number, the sum of e_j^2, and its number."""
        values, (c, m, r) = series.values, series.values.shape
        ones = np.ones(m, values.dtype)
        totals = values[..., 0] @ ones if r == 1 else ones @ values
        count = np.array(m) if series.observed is None else count_true(series.observed, 1)
        if series.owners is None:
            diagonal, shared = (float(np.vdot(part, part)) for part in (values, totals))
            n_values, squared = count.sum(), np.vdot(count, count)
            if series.observed is None:
                n_values, squared = c * r * n_values, c * r * squared
            return np.array([[shared - diagonal], [squared - n_values], [diagonal], [n_values]])
        squares = np.einsum("cmr,cmr->cr", values, values)
        totals, count = totals.reshape(c, r), np.broadcast_to(count, (c, r))
        # At one point, small clusters may vary so much less that rho would pass 1.
        weights = count - 1 if axis.weighs_pairs and axis.n_owners else 1
        sums = (totals**2 - squares, count * (count - 1.0), weights * squares, weights * count)
        return np.array([series.by_owner(part, axis) for part in sums])

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        singular = -1 / max(axis.longest - 1, 1)
        if self.rho is not None:
            if self.rho <= singular:
                raise ValueError(
                    f"An exchangeable rho of {self.rho:g} is no correlation among {axis.longest} "
                    f"values; it must be above {singular:.4g}."
                )
            return Estimate(float(self.rho))
        cross, pairs, squares, count = totals
        rho = ratio(cross * count, pairs * squares)
        return _bounded(rho, pairs * squares > 0, 0.9 * singular, LARGEST_LINK, axis)

    def _matrix(self, params: Any, places: Array) -> Array:
        return params + (1 - params) * np.eye(len(places))

    def _between(self, params: Any, axis: Axis) -> Between:
        return UniformBetween(params)

    def _along(self, params: Any, places: Array) -> Along:
        return LowRankAlong(np.ones((len(places), 1)), params)


def unit_step_totals(cross: float, squares: float) -> Array:
    """An AR1's moments, from the sums of e_j e_j+1 and of e_j^2 over pairs one step apart."""
    totals = np.zeros((3, 1, N_DISTANCE_BINS))
    totals[:, 0, _UNIT_BIN] = cross, squares, squares
    return totals


@dataclass(frozen=True)
class AR1(_OneParameter):
    """A correlation of ``rho ** distance``: the string ``"ar1"``.

    Parameters
    ----------
    rho : float, optional
        Fixes the correlation, between 0 and 0.999. By default it is estimated.
    by_position : bool
        Count places in the order, whatever the times. By default the distance is in units of the
        median step wherever the times are numbers or dates.
    """

    rho: float | None = None
    by_position: bool = False

    def __post_init__(self) -> None:
        if self.rho is not None and self.rho not in (0, LARGEST_LINK):
            check_between("An AR1 rho", self.rho, 0, LARGEST_LINK)

    @property
    def _coordinates(self) -> str:
        return "order" if self.by_position else "steps"

    @property
    def _name(self) -> str:
        return "AR1"

    def _moments(self, series: Series, axis: Axis) -> Array:
        if series.places is not None or series.observed is not None or axis.n_owners:
            sums = pair_sums(series, axis, [1], distance_bins, N_DISTANCE_BINS)
            is_bridged = axis.bridges_gaps and series.observed is not None
            return sums + bridge_sums(series, axis) if is_bridged else sums
        # Even, complete and pooled: two long dot products, less what runs over a series' end.
        values, shift = series.values, series.values.shape[2]
        flat, last = values.ravel(), values[:, -1]
        if values.shape[1] == 1:
            return unit_step_totals(0, 0)
        cross = np.dot(flat[:-shift], flat[shift:]) - np.vdot(last[:-1], values[1:, 0])
        return unit_step_totals(float(cross), float(np.dot(flat, flat) - np.vdot(last, last)))

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        if self.rho is not None:
            return Estimate(float(self.rho))
        used = totals[1].any(0)
        cross, squares, moments = totals[:, :, used]
        distance = ratio(moments, squares, 1.0)
        cross, total = cross.sum(1), squares.sum(1)
        if (np.abs(distance - 1) < 1e-12).all():
            return _bounded(ratio(cross, total), total > 0, 0, LARGEST_LINK, axis)
        # Solve sum e_j e_k = sum e_j^2 rho^distance, whose right side increases with rho.
        low, high = np.zeros(len(cross)), np.ones(len(cross))
        for _ in range(50):
            middle = (low + high) / 2
            above = (squares * middle[:, None] ** distance).sum(1) > cross
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        typical = max(1.0, moments.sum() / total.sum())
        return _bounded(low, total > 0, 0, LARGEST_LINK ** (1 / typical), axis)

    def _matrix(self, params: Any, places: Array) -> Array:
        return np.power(params, np.abs(places[:, None] - places))

    def _between(self, params: Any, axis: Axis) -> Between:
        return ChainBetween(params)

    def _along(self, params: Any, places: Array) -> Along:
        return ChainAlong(params, places)
