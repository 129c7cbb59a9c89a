"""Basis functions, once the grid has fixed their knots."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from .._common import Array

# The frequency, in radians over the whole grid, at which the blended penalty's two parts are equal.
_CROSSOVER = 10.0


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
        width = self.length / self._intervals
        position = (axes[0] - self.start) / width
        knots = np.arange(-self.degree, self._intervals + self.degree + 1.0)
        coefficients = np.eye(self.k)[np.arange(self._intervals + self.degree) % self.k]
        splines = BSpline(knots, coefficients, self.degree)
        values = splines(position % self.k if self.cyclic else position, nu=derivative[0])
        return values / width ** derivative[0]

    def penalty(self) -> Array:
        if self.penalty_order is not None:
            return self._roughness(self.penalty_order)
        weight = (_CROSSOVER / self._intervals) ** 4
        return (self._roughness(3) + weight * self._roughness(1)) / (1 + weight)

    def _roughness(self, order: int) -> Array:
        differences = np.eye(self.k)
        for _ in range(order):
            if self.cyclic:
                differences = np.roll(differences, 1, axis=0) - differences
            else:
                differences = np.diff(differences, axis=0)
        return differences.T @ differences

    def refined(self) -> Functions:
        k = self.k + self._intervals
        return BSplines(self.start, self.length, k, self.degree, self.penalty_order, self.cyclic)

    def has_default_penalty(self) -> bool:
        return self.penalty_order is None

    def wraps(self, axis: int) -> bool:
        return self.cyclic

    def describe(self) -> str:
        return f"{'cyclic ' if self.cyclic else ''}P-spline, k={self.k}"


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
