"""The bases that users choose from."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, check_between, check_count
from ..memo import remembered
from .evenness import even_step
from .expansion import goes_round
from .functions import BSplines, Flat, Functions, Tabulated, Tensor, UnevenSplines

Axes = tuple[Array, ...]
"""The grid: its positions along each of one or two directions."""

_TABLE_POINTS = 2001
_MOST_FUNCTIONS = 80
_WORST_CONDITION = 1000  # of a basis that the grid's points determine without any penalty


class Basis(ABC):
    @abstractmethod
    def _build(self, axes: Axes) -> Functions: ...

    def _least_size(self, axes: Axes) -> int:
        """What is known of its size before it is built."""
        return 1


@dataclass(frozen=True)
class PSpline(Basis):
    """B-splines, with a penalty on differences of their coefficients.

    Parameters
    ----------
    k : int or "grid", optional
        The number of basis functions, at most the number of grid points L. Their knots are then
        equally spaced. "grid" puts a knot at each point, and so can follow any curve on the grid.
        That is the default up to 80 points; a longer grid gets about 80 functions, with knots that
        follow its spacing. The default may change between releases.
    degree : int
        The degree of the splines.
    penalty_order : int, optional
        The order of the differences: 1 shrinks towards a constant, 2 towards a line. The default
        blends third differences, which keep wiggles out, with first differences, which steady the
        ends. It may change between releases.
    cyclic : bool
        Whether the curve joins up with itself, as over a day.
    period : float, timedelta or str, optional
        The length of a cycle, in the grid's units; on a grid of durations or times of day, a
        duration such as "24h". The default is the grid's range plus one step, which is 24 for the
        hours 0 to 23.
    """

    k: int | Literal["grid"] | None = None
    degree: int = 3
    penalty_order: int | None = None
    cyclic: bool = False
    period: float | timedelta | np.timedelta64 | str | None = None

    def __post_init__(self) -> None:
        counts = {"degree": check_count("degree", self.degree, 0)}
        if self.penalty_order is not None:
            counts["penalty_order"] = check_count("penalty_order", self.penalty_order, 0)
        if self.k not in (None, "grid"):
            what = f"k (for degree {self.degree} and this penalty_order)"
            counts["k"] = check_count(what, self.k, max(counts.values()) + 1)
        vars(self).update(counts)
        if self.period is not None:
            if not isinstance(self.period, timedelta | np.timedelta64 | str):
                check_between("period", self.period, 0)
            if not self.cyclic:
                raise ValueError("period applies to a cyclic basis; add cyclic=True.")

    def _build(self, axes: Axes) -> Functions:
        if len(axes) == 2:
            return TensorProduct(self, self)._build(axes)
        (grid,) = axes
        if len(grid) == 1:
            return Flat()
        if self.k not in (None, "grid"):
            return self._of_size(grid, cast("int", self.k))
        most, step = len(grid) if self.k else min(len(grid), _MOST_FUNCTIONS), even_step(grid)
        if step is None or (self.cyclic and not goes_round(grid, self._period(grid))):
            return self._on_uneven_points(grid, most)
        is_full = most == len(grid) and not self.cyclic
        return self._on_points(grid) if is_full else self._determined(grid, most)

    def _least_size(self, axes: Axes) -> int:
        if len(axes) == 2:
            return TensorProduct(self, self)._least_size(axes)
        n_points = len(axes[0])
        if self.k is not None:
            return n_points if self.k == "grid" else min(self.k, n_points)
        is_full = n_points <= _MOST_FUNCTIONS
        return n_points if is_full and not self.cyclic else min(n_points // 2 or 1, _MOST_FUNCTIONS)

    def _on_points(self, grid: Array) -> Functions:
        """The outer pieces reach past their knots, as in a not-a-knot spline.

        With knots across the whole range, as many functions as points are nearly collinear.
        """
        k, step = len(grid), float(np.ptp(grid)) / (len(grid) - 1)
        degree = min(self.degree, k - 1)
        start = float(grid[0]) + step * (degree - 1) / 2
        return BSplines(start, step * (k - degree), k, degree, self.penalty_order, False)

    def _on_uneven_points(self, grid: Array, most: int) -> Functions:
        """Equally spaced knots would leave crowded points too few, and gaps too many."""
        length = self._period(grid) if self.cyclic else float(np.ptp(grid))
        if self.cyclic and np.ptp(grid) > length * (1 - 1e-9):  # its ends are one point
            grid = grid[:-1]
        k = min(most, len(grid))
        sites = tuple(grid[np.linspace(0, len(grid) - 1, k).round().astype(int)].tolist())
        degree = min(self.degree, k - 1)
        return UnevenSplines(sites[0], length, k, degree, self.penalty_order, self.cyclic, sites)

    def _determined(self, grid: Array, most: int) -> Functions:
        """The largest basis that needs no penalty, but at least half as large as the grid."""
        for k in range(most, min(most, max(len(grid) // 2, self.degree + 1)) - 1, -1):
            functions = self._of_size(grid, k)
            if len(grid) >= 2 * k or _condition(functions, grid) < _WORST_CONDITION:
                break
        return functions

    def _of_size(self, grid: Array, k: int) -> Functions:
        if k > len(grid):
            raise ValueError(
                f"The basis has k={k} functions but the grid has {len(grid)} points; "
                f"choose k of at most {len(grid)}."
            )
        degree, order = min(self.degree, k - 1), self.penalty_order
        low, span = float(grid[0]), float(grid[-1] - grid[0])
        if not self.cyclic:
            return BSplines(low - span / 1000, span * 1.002, k, degree, order, False)
        return BSplines(low, self._period(grid), k, degree, order, True)

    def _period(self, grid: Array) -> float:
        span, step = float(np.ptp(grid)), even_step(grid) or float(np.median(np.diff(grid)))
        # The model has turned a duration into the grid's numbers.
        period = cast("float | None", self.period) or span + step
        if period < span * (1 - 1e-9):
            raise ValueError(f"period={period:g} is shorter than the grid's range, {span:g}.")
        return period


@dataclass(frozen=True)
class Constant(Basis):
    """A coefficient that is the same all along the grid, as in ``basis={"age": Constant()}``."""

    def _build(self, axes: Axes) -> Functions:
        return Flat()


@dataclass(frozen=True)
class TensorProduct(Basis):
    """A basis for a two-dimensional grid: every product of two one-dimensional functions.

    The two penalties are added, and share the term's smoothing parameter.

    Parameters
    ----------
    first, second : PSpline, Constant or CustomBasis
        The basis along each direction. A `PSpline` without `k` gets 6 to 12 functions.
    """

    first: Basis = PSpline()
    second: Basis = PSpline()

    def __post_init__(self) -> None:
        for margin in (self.first, self.second):
            if not isinstance(margin, Basis) or isinstance(margin, TensorProduct):
                raise TypeError(f"TensorProduct needs two one-dimensional bases; got {margin!r}.")

    def _least_size(self, axes: Axes) -> int:
        pairs = zip((self.first, self.second), axes, strict=False)
        return math.prod(
            margin._least_size((grid,)) for margin, grid in pairs if getattr(margin, "k", 0)
        )

    def _build(self, axes: Axes) -> Functions:
        if len(axes) != 2:
            raise ValueError("TensorProduct needs a two-dimensional grid: grid=(first, second).")
        margins = []
        for margin, grid in zip((self.first, self.second), axes, strict=True):
            if isinstance(margin, PSpline) and margin.k is None and len(grid) > 1:
                k = min(len(grid), int(np.clip(len(grid) // 2, 6, 12)))
                order = margin.penalty_order and min(margin.penalty_order, k - 1)
                degree = min(margin.degree, k - 1)
                margin = replace(margin, k=k, degree=degree, penalty_order=order)
            margins.append(margin._build((grid,)))
        return Tensor(*margins)


@dataclass(frozen=True, eq=False)
class CustomBasis(Basis):
    """Your own basis functions and penalty.

    Between the points where they are known, the functions are interpolated by a cubic spline.

    Parameters
    ----------
    functions : array_like, shape (L, k), or callable
        The functions on the grid, or a function from m positions to an array of shape (m, k).
    penalty : array_like, shape (k, k), optional
        A symmetric positive semi-definite matrix. The default is no penalty.
    """

    functions: ArrayLike | Callable[[Array], ArrayLike]
    penalty: ArrayLike | None = None

    def _build(self, axes: Axes) -> Functions:
        if len(axes) != 1:
            raise ValueError("On a two-dimensional grid, put each CustomBasis in a TensorProduct.")
        (points,) = axes
        if callable(self.functions):
            between = np.linspace(points[0], points[-1], _TABLE_POINTS)
            apart = np.abs(between - points[np.searchsorted(points, between)])
            behind = np.abs(between - points[np.searchsorted(points, between, "right") - 1])
            clear = np.minimum(apart, behind) > np.ptp(points) / _TABLE_POINTS / 10
            points = np.union1d(points, between[clear])
            values = np.array(self.functions(points.copy()), float)
        else:
            values = np.array(self.functions, float)
        if values.ndim != 2 or len(values) != len(points) or not np.isfinite(values).all():
            raise ValueError(
                f"CustomBasis needs finite functions of shape ({len(points)}, k), a row for each "
                f"position; got shape {values.shape}."
            )
        return Tabulated(points, values, self._checked_penalty(values.shape[1]))

    def _checked_penalty(self, k: int) -> Array:
        penalty = np.zeros((k, k)) if self.penalty is None else np.array(self.penalty, float)
        if penalty.shape != (k, k):
            raise ValueError(f"The penalty must have shape {(k, k)}; got {penalty.shape}.")
        slack = 1e-8 * np.abs(penalty).max()
        symmetric = np.abs(penalty - penalty.T).max() <= slack
        if not symmetric or np.linalg.eigvalsh(penalty)[0] < -slack:
            raise ValueError("The penalty must be symmetric and positive semi-definite.")
        return penalty


@remembered
def _condition(functions: Functions, grid: Array) -> Array:
    return np.array(np.linalg.cond(functions.evaluate((grid,))))
