"""Where the curves and grid points lie, in the coordinates that each factor asks for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import Array
from .multilevel import Level, MultilevelCorrelation
from .one_parameter import Independence
from .series import Axis
from .structures import Structure
from .working import Correlation, Direction

# The share of the points that is observed, below which the named methods bridge gaps in estimating
# a correlation. The default always does.
_SPARSE_BELOW = 0.6


@dataclass(frozen=True)
class Positions:
    """Increasing positions within each of several series."""

    name: str
    sizes: Array
    values: Array | None = None  # None stands for 0, 1, 2, ... in each series
    is_metric: bool = True  # whether differences of the values are distances
    nesting: Array | None = None  # (n, levels) codes, distinct between series

    @property
    def order(self) -> Array:
        starts = np.cumsum(self.sizes) - self.sizes
        return np.arange(self.sizes.sum()) - np.repeat(starts, self.sizes)

    @property
    def is_measured(self) -> bool:
        return self.values is not None and self.is_metric

    @cached_property
    def _steps(self) -> tuple[float, bool]:
        """The median step, and whether every step equals it."""
        if self.values is None or not self.is_metric or self.sizes.max() == 1:
            return 1.0, True
        steps = np.delete(np.diff(self.values), np.cumsum(self.sizes)[:-1] - 1)
        low, high = steps.min(), steps.max()
        if high - low <= 1e-9 * high:
            return float(high) or 1.0, True
        return float(np.median(steps[steps > 0])), False

    @cached_property
    def slots(self) -> Array:
        return self.order if self.values is None else np.unique(self.values, return_inverse=True)[1]

    @property
    def trials(self) -> Array:
        """Slots, unless the times are so varied that few curves would share one."""
        return self.slots if self.slots.max() < 2 * self.sizes.max() else self.order

    def coordinates(self, kind: str) -> Array | None:
        if kind == "nesting":
            if self.nesting is None:
                raise ValueError(
                    "Nested needs the groups inside a cluster: pass dep_data='session', or "
                    "time=['session', 'trial']."
                )
            return self.nesting
        if kind == "slot":
            return self.slots
        if kind == "order" or self.values is None or not self.is_metric:
            return None
        if kind == "units":
            return self.values
        step, even = self._steps
        if even:
            return None
        steps = (self.values - np.repeat(self.values[self.order == 0], self.sizes)) / step
        if kind == "whole steps" and np.abs(steps - steps.round()).max() > 1e-6:
            raise ValueError(
                f"A correlation by lag needs {self.name} positions that are whole steps apart. "
                "Count by position (Stationary(grid=True), or MA), or use 'ar1' or Matern."
            )
        return steps

    def axis(self, kind: str, sparse: bool) -> Axis:
        longest = int(self.sizes.max())
        axis = Axis(self.name, longest, high=longest - 1, n_slots=longest, bridges_gaps=sparse)
        if kind == "slot" or (kind == "units" and self.is_measured):
            axis = replace(axis, n_slots=int(self.slots.max()) + 1)
        if kind in ("units", "whole steps") and self.values is not None and self.is_metric:
            low, high = float(self.values.min()), float(self.values.max())
            axis = replace(axis, low=low, high=high, step=self._steps[0])
        return axis


def tie(
    structure: Structure, times: Positions, axes: tuple[Array, ...], observed_share: float
) -> tuple[Correlation, Array | None]:
    """The structure on this data set, and the places that each curve must carry."""
    margins = structure.functional
    if len(margins) > len(axes):
        raise ValueError("functional= has two factors, but the grid has one direction.")
    is_multilevel = isinstance(structure.longitudinal, Level)
    if is_multilevel and len(axes) > 1:
        raise ValueError("Multilevel needs a one-dimensional grid. Use a Kronecker structure.")
    if len(margins) < len(axes):
        margins = margins * 2
    sparse = observed_share < _SPARSE_BELOW
    kind = structure.longitudinal._coordinates
    between, places = times.axis(kind, sparse), times.coordinates(kind)
    directions = []
    for factor, points in zip(margins, axes, strict=True):
        factor = factor if len(points) > 1 or is_multilevel else Independence()
        grid = Positions("grid", np.array([len(points)]), points)
        axis = grid.axis(factor._coordinates, sparse)
        directions.append(Direction(factor, axis, grid.coordinates(factor._coordinates)))

    smooth_over = None
    if structure.varying == "longitudinal":
        between = replace(between, n_owners=int(np.prod([len(points) for points in axes])))
        smooth_over = axes
    elif structure.varying == "functional" and len(axes) == 1:
        places = times.trials
        n_trials = int(places.max()) + 1
        directions[0] = replace(directions[0], axis=replace(directions[0].axis, n_owners=n_trials))
        smooth_over = (np.arange(n_trials, dtype=float),)
    first = Direction(structure.longitudinal, between)
    if is_multilevel:
        return MultilevelCorrelation((first, *directions)), places
    return Correlation((first, *directions), smooth_over if structure.smooth else None), places
