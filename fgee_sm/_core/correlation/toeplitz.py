"""Stationary factors with several parameters: AR(p), MA(q), Matern and RBF."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_toeplitz, toeplitz

from ..._common import Array, check_between, check_count
from .definite import SMALLEST_EIGENVALUE, shrinkage_to_definite
from .factor import NO_PAIRS, REPAIRED, Estimate, Factor
from .series import N_DISTANCE_BINS, Axis, Series, distance_bins, pair_sums, ratio

_LONGEST_EXACT = 200  # positions, for which a matrix's own eigenvalues are found


def _lag_sums(series: Series, axis: Axis, order: int) -> Array:
    def bins(distance: Array) -> Array:
        return np.rint(distance).clip(0, order + 1).astype(int)

    return pair_sums(series, axis, range(1, order + 1), bins, order + 2)[:2, 0, 1:-1]


def _by_lag(correlations: Array, places: Array) -> Array:
    lags = np.rint(np.abs(places[:, None] - places)).astype(int)
    return np.concatenate([[1.0], correlations, [0.0]])[lags.clip(max=len(correlations) + 1)]


def _fixed(name: str, values: Sequence[float] | None, order: int) -> tuple[float, ...] | None:
    if values is None:
        return None
    if np.shape(values) != (order,) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be {order} finite numbers, one for each lag; got {values}.")
    return tuple(map(float, values))


@dataclass(frozen=True)
class MA(Factor):
    """A moving average: a correlation for each lag up to `order`, and none beyond.

    This is also what the statsmodels ``Stationary(max_lag=order)`` becomes.

    Parameters
    ----------
    order : int
        The last lag.
    correlations : sequence of float, length `order`, optional
        Fixes the correlations at lags 1, 2, ... By default they are estimated.
    by_position : bool
        Whether lags count places in the order. If not, the times must be whole numbers of median
        steps apart.
    """

    order: int = 1
    correlations: Sequence[float] | None = None
    by_position: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_count("order", self.order, 1))
        fixed = _fixed("correlations", self.correlations, self.order)
        object.__setattr__(self, "correlations", fixed)

    @property
    def _coordinates(self) -> str:
        return "order" if self.by_position else "whole steps"

    @property
    def _name(self) -> str:
        return f"MA({self.order})"

    def _moments(self, series: Series, axis: Axis) -> Array:
        return _lag_sums(series, axis, self.order)

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        if self.correlations is not None:
            return Estimate(np.array(self.correlations))
        correlations = ratio(*totals)
        if not totals[1].any():
            return Estimate(correlations, NO_PAIRS)
        span = round((axis.high - axis.low) / axis.step) + 1
        length = axis.longest if self.by_position else span
        if length <= _LONGEST_EXACT:
            smallest = np.linalg.eigvalsh(_by_lag(correlations, np.arange(length)))[0]
        else:  # the spectral density bounds the eigenvalues at any length
            angles = np.outer(np.linspace(0, np.pi, 64 * self.order), np.arange(1, self.order + 1))
            smallest = (1 + 2 * np.cos(angles) @ correlations).min()
        factor = shrinkage_to_definite(smallest)
        return Estimate(factor * correlations, REPAIRED if factor < 1 else "")

    def _matrix(self, params: Any, places: Array) -> Array:
        return _by_lag(params, places)


@dataclass(frozen=True)
class AR(Factor):
    """An autoregression over places in the order, estimated by the Yule-Walker equations.

    Parameters
    ----------
    order : int
        The number of lags.
    coefficients : sequence of float, length `order`, optional
        Fixes the coefficients, which must give a stationary series.
    """

    order: int = 2
    coefficients: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_count("order", self.order, 1))
        fixed = _fixed("coefficients", self.coefficients, self.order)
        object.__setattr__(self, "coefficients", fixed)
        if fixed is not None and np.abs(np.roots([1, *np.negative(fixed)])).max() >= 1:
            raise ValueError(f"The AR coefficients {fixed} do not give a stationary series.")

    @property
    def _coordinates(self) -> str:
        return "order"

    @property
    def _name(self) -> str:
        return f"AR({self.order})"

    def _moments(self, series: Series, axis: Axis) -> Array:
        return _lag_sums(series, axis, self.order)

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        if self.coefficients is not None:
            return Estimate(np.array(self.coefficients))
        coefficients = np.zeros(self.order)
        known = int(np.cumprod(totals[1] > 0).sum())
        if not known:
            return Estimate(coefficients, NO_PAIRS)
        correlations = ratio(*totals)[:known]
        factor = shrinkage_to_definite(np.linalg.eigvalsh(toeplitz([1, *correlations]))[0])
        correlations = factor * correlations
        coefficients[:known] = solve_toeplitz([1, *correlations[:-1]], correlations)
        return Estimate(coefficients, REPAIRED if factor < 1 else "")

    def _matrix(self, params: Any, places: Array) -> Array:
        # The first p correlations solve the Yule-Walker equations; the recursion gives the rest.
        order = len(params)
        system = np.eye(order + 1)
        for lag, other in np.ndindex(order, order):
            system[lag + 1, abs(lag - other)] -= params[other]
        correlations = np.linalg.solve(system, np.eye(order + 1)[0]).tolist()
        weights = params[::-1].tolist()
        for _ in range(int(places[-1] - places[0]) - order):
            correlations.append(sum(map(float.__mul__, weights, correlations[-order:])))
        return _by_lag(np.array(correlations[1:]), places)


class _Kernel(Factor):
    """(1 - nugget) shape(distance / length_scale), fitted to the residuals' correlogram."""

    length_scale: float | None
    nugget: float | None

    @abstractmethod
    def _shape(self, distance: Array) -> Array: ...

    def __post_init__(self) -> None:
        if self.length_scale is not None:
            check_between("length_scale", self.length_scale, 0)
        if self.nugget not in (None, 0):
            check_between("nugget", self.nugget, 0, 1)

    def _moments(self, series: Series, axis: Axis) -> Array:
        lags = np.unique(
            np.geomspace(1, max(1, axis.longest // 3, min(axis.longest, 4)), 8).round()
        )

        def bins(distance: Array) -> Array:
            return distance_bins(distance / axis.step)

        series = series.compact() if axis.bridges_gaps else series
        return pair_sums(series, axis, lags.astype(int), bins, N_DISTANCE_BINS)[:, 0]

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        if self.length_scale is not None and self.nugget is not None:
            return Estimate({"length_scale": self.length_scale, "nugget": self.nugget})
        cross, squares, moments = totals[:, totals[1] > 0]
        if not len(cross):
            return Estimate({"length_scale": axis.step, "nugget": 1.0}, NO_PAIRS)
        correlation, distance = cross / squares, moments / squares
        weight = squares / np.maximum(distance, axis.step)  # the inverse rests on short distances
        scales = np.array([self.length_scale])
        if self.length_scale is None:
            scales = np.geomspace(axis.step / 4, 20 * distance.max(), 1000)
        shapes = self._shape(distance / scales[:, None])
        if self.nugget is None:
            best = ratio(shapes @ (weight * correlation), shapes**2 @ weight)
            heights = best.clip(0, 1 - SMALLEST_EIGENVALUE)
        else:
            heights = np.full(len(scales), 1 - self.nugget)
        index = np.argmin((heights[:, None] * shapes - correlation) ** 2 @ weight)
        return Estimate({"length_scale": float(scales[index]), "nugget": float(1 - heights[index])})

    def _matrix(self, params: Any, places: Array) -> Array:
        distance = np.abs(places[:, None] - places) / params["length_scale"]
        matrix = (1 - params["nugget"]) * self._shape(distance)
        np.fill_diagonal(matrix, 1)
        return matrix


_MATERN_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1, 1]}


@dataclass(frozen=True)
class Matern(_Kernel):
    """A Matern correlation plus white noise.

    Parameters
    ----------
    nu : {0.5, 1.5, 2.5}
        The smoothness.
    length_scale : float, optional
        Fixes the range, in the units of the grid or of the times (days, for dates).
    nugget : float, optional
        Fixes the share of white noise, from 0 to below 1.
    """

    nu: float = 1.5
    length_scale: float | None = None
    nugget: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in _MATERN_POLYNOMIALS:
            raise ValueError(f"nu must be 0.5, 1.5 or 2.5; got {self.nu!r}. RBF() is the limit.")

    @property
    def _name(self) -> str:
        return f"Matern({self.nu})"

    def _shape(self, distance: Array) -> Array:
        scaled = np.sqrt(2 * self.nu) * distance
        return np.polyval(_MATERN_POLYNOMIALS[self.nu], scaled) * np.exp(-scaled)


@dataclass(frozen=True)
class RBF(_Kernel):
    """A correlation of ``exp(-(distance / length_scale) ** 2 / 2)`` plus white noise.

    Parameters
    ----------
    length_scale : float, optional
        Fixes the range, in the units of the grid or of the times (days, for dates).
    nugget : float, optional
        Fixes the share of white noise, from 0 to below 1.
    """

    length_scale: float | None = None
    nugget: float | None = None

    def _shape(self, distance: Array) -> Array:
        return np.exp(-(np.minimum(distance, 20) ** 2) / 2)  # denormal numbers would slow BLAS
