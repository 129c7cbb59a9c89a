"""Basis functions, once the grid has fixed their knots."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from ..._common import Array
from ..memo import remembered

# The frequency, in radians over the whole grid, at which the blended penalty's two parts are equal.
_CROSSOVER = 10.0
_CLOSEST = 0.1  # of the mean step; closer points would give the penalty too wide a range


class Functions(ABC):
    @abstractmethod
    def evaluate(self, axes: tuple[Array, ...], derivative: tuple[int, ...] = (0, 0)) -> Array:
        """The functions, or their derivatives along each axis, on a grid: (L, k)."""

    @abstractmethod
    def penalty(self) -> Array:
        """The matrix S, (k, k)."""

    def refined(self) -> Functions | None:
        """A basis with twice the resolution, if that means anything."""
        return None

    def has_default_penalty(self) -> bool:
        return False

    def wraps(self, axis: int) -> bool:
        """Whether the functions hold beyond the grid's ends."""
        return False

    @abstractmethod
    def describe(self) -> str: ...


@dataclass(frozen=True)
class Flat(Functions):
    def evaluate(self, axes: tuple[Array, ...], derivative: tuple[int, ...] = (0, 0)) -> Array:
        return np.full((np.prod([len(axis) for axis in axes]), 1), float(not any(derivative)))

    def penalty(self) -> Array:
        return np.zeros((1, 1))

    def wraps(self, axis: int) -> bool:
        return True

    def describe(self) -> str:
        return "constant"


@dataclass(frozen=True)
class BSplines(Functions):
    start: float
    length: float
    k: int
    degree: int
    penalty_order: int | None  # None blends the third and the first
    cyclic: bool

    @property
    def _intervals(self) -> int:
        return self.k if self.cyclic else self.k - self.degree

    def evaluate(self, axes: tuple[Array, ...], derivative: tuple[int, ...] = (0, 0)) -> Array:
        if derivative[0] > self.degree:
            raise ValueError(
                f"Splines of degree {self.degree} have no derivative of order {derivative[0]}."
            )
        return self._evaluated(axes[0], derivative[0])

    @remembered
    def _evaluated(self, x: Array, derivative: int) -> Array:
        knots, position, width = self._splines()
        coefficients = np.eye(self.k)[np.arange(self._intervals + self.degree) % self.k]
        values = BSpline(knots, coefficients, self.degree)(position(x), nu=derivative)
        return values / width**derivative

    def _splines(self) -> tuple[Array, Callable[[Array], Array], float]:
        """The knots, the map from the grid to their scale, and the grid's length of its unit."""
        width = self.length / self._intervals

        def position(x: Array) -> Array:
            steps = (x - self.start) / width
            return steps % self.k if self.cyclic else steps

        return np.arange(-self.degree, self._intervals + self.degree + 1.0), position, width

    @remembered
    def penalty(self) -> Array:
        if self.penalty_order is not None:
            return self._roughness(self.penalty_order)
        weight = (_CROSSOVER / self._intervals) ** 4
        return (self._roughness(3) + weight * self._roughness(1)) / (1 + weight)

    @property
    def _steps(self) -> Array:
        """Between neighbouring coefficients, with a mean of about 1."""
        return np.ones(self.k - (not self.cyclic))

    def _roughness(self, order: int) -> Array:
        """D' D for divided differences, each weighted by the root of the length that it spans."""
        differences, steps, widths = np.eye(self.k), self._steps, np.ones(self.k)
        for count in range(1, order + 1):
            if self.cyclic:
                differences = np.roll(differences, -1, axis=0) - differences
            else:
                differences = np.diff(differences, axis=0)
            widths = np.mean([np.roll(steps, -lag) for lag in range(count)], 0)[: len(differences)]
            differences /= widths[:, None]
        return differences.T @ (widths[:, None] * differences)

    def refined(self) -> Functions:
        k = self.k + self._intervals
        return BSplines(self.start, self.length, k, self.degree, self.penalty_order, self.cyclic)

    def has_default_penalty(self) -> bool:
        return self.penalty_order is None

    def wraps(self, axis: int) -> bool:
        return self.cyclic

    def describe(self) -> str:
        return f"{'cyclic ' if self.cyclic else ''}P-spline, k={self.k}"


@dataclass(frozen=True)
class UnevenSplines(BSplines):
    """With the knots of the spline that interpolates k `sites`, which may lie anywhere."""

    sites: tuple[float, ...] = ()

    @cached_property
    def _knots(self) -> Array:
        sites, degree = np.array(self.sites), self.degree
        if self.cyclic:
            turns, places = np.divmod(np.arange(-degree - 1, self.k + degree + 1), self.k)
            sites = sites[places] + turns * self.length
            return sites[1:] if degree % 2 else (sites[1:] + sites[:-1]) / 2
        inner = sites if degree % 2 else (sites[1:] + sites[:-1]) / 2
        inner = inner[(degree + 1) // 2 :][: self.k - degree - 1]
        return np.concatenate([[sites[0]] * (degree + 1), inner, [sites[-1]] * (degree + 1)])

    def _splines(self) -> tuple[Array, Callable[[Array], Array], float]:
        first = self._knots[self.degree]
        return self._knots, lambda x: first + (x - first) % self.length if self.cyclic else x, 1.0

    @property
    def _steps(self) -> Array:
        """Those of Greville's abscissae, where a straight line takes its coefficients' values."""
        window = max(self.degree, 1)
        steps = np.diff(np.convolve(self._knots[1:], np.ones(window), "valid"))
        steps = steps[: self.k - (not self.cyclic)]
        return np.maximum(steps / steps.mean(), _CLOSEST)

    def refined(self) -> Functions:
        ends = np.append(self.sites, [self.sites[0] + self.length] * self.cyclic)
        sites = np.union1d(self.sites, (ends[1:] + ends[:-1]) / 2)
        return replace(self, k=len(sites), sites=tuple(sites.tolist()))


@dataclass(frozen=True, eq=False)
class Tabulated(Functions):
    points: Array
    values: Array
    matrix: Array

    # Equal tables are one basis, also after they have been saved apart.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def evaluate(self, axes: tuple[Array, ...], derivative: tuple[int, ...] = (0, 0)) -> Array:
        nearest = np.searchsorted(self.points, axes[0]).clip(max=len(self.points) - 1)
        if not derivative[0] and np.array_equal(self.points[nearest], axes[0]):
            return self.values[nearest]
        return CubicSpline(self.points, self.values)(axes[0], derivative[0])

    def penalty(self) -> Array:
        return self.matrix

    def describe(self) -> str:
        return f"custom, k={self.values.shape[1]}"


@dataclass(frozen=True)
class Tensor(Functions):
    first: Functions
    second: Functions

    def evaluate(self, axes: tuple[Array, ...], derivative: tuple[int, ...] = (0, 0)) -> Array:
        return np.kron(
            self.first.evaluate(axes[:1], derivative[:1]),
            self.second.evaluate(axes[1:], derivative[1:]),
        )

    def penalty(self) -> Array:
        first, second = self.first.penalty(), self.second.penalty()
        return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)

    def refined(self) -> Functions:
        return Tensor(self.first.refined() or self.first, self.second.refined() or self.second)

    def has_default_penalty(self) -> bool:
        return self.first.has_default_penalty() or self.second.has_default_penalty()

    def wraps(self, axis: int) -> bool:
        return (self.first, self.second)[axis].wraps(0)

    def describe(self) -> str:
        return f"tensor, k={len(self.first.penalty())}x{len(self.second.penalty())}"
