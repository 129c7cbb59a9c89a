"""A structure tied to a data set: from residuals to moments, estimates and inverses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._common import Array
from ..bases.specs import PSpline
from .along import Along, ByTrial, IdentityAlong, ProductAlong, check_dense
from .between import Between
from .factor import CustomFactor, Estimate, Factor
from .one_parameter import AR1, Exchangeable, Independence
from .series import Axis, Series


@dataclass(frozen=True)
class SharedPart:
    """Components that all of a cluster's curves share, on top of each curve's own correlation."""

    loadings: Array  # (L, rank), in units of `spread`
    spread: Array  # (L,), the standard deviation of a curve's own part


@dataclass(frozen=True)
class Working:
    """The working covariance at given parameters."""

    between: Between
    along: Along
    scale: float | Array = 1.0  # or one for each grid point
    by_trial: bool = False
    estimates: tuple[Estimate, ...] = field(default=())
    shared: SharedPart | None = None

    def levelling(self, n_points: int) -> float:
        """The correlation of two neighbours in the middle of the grid."""
        if n_points == 1:
            return 0.0
        return max(float(self.along.matrix(np.array([-1, 0]) + n_points // 2)[0, 1]), 0.0)


@dataclass(frozen=True)
class Direction:
    factor: Factor
    axis: Axis
    places: Array | None = None  # of the grid points; None stands for 0, 1, 2, ...

    @property
    def positions(self) -> Array:
        return np.arange(self.axis.longest, dtype=float) if self.places is None else self.places


@dataclass(frozen=True)
class Correlation:
    """The longitudinal direction, then one or two along the grid."""

    directions: tuple[Direction, ...]
    smooth_over: tuple[Array, ...] | None = None  # where the separate parameters lie

    @property
    def by_trial(self) -> bool:
        return any(direction.axis.n_owners for direction in self.directions[1:])

    @property
    def is_independent_along(self) -> bool:
        return all(isinstance(direction.factor, Independence) for direction in self.directions[1:])

    @property
    def is_independence(self) -> bool:
        return all(isinstance(direction.factor, Independence) for direction in self.directions)

    @property
    def has_pooled_products(self) -> bool:
        """Whether all moments are sums of the residuals' products, for one set of parameters."""
        return not any(
            direction.axis.n_owners or isinstance(direction.factor, CustomFactor)
            for direction in self.directions
        )

    @property
    def has_one_parameter_each(self) -> bool:
        simple = (Independence, Exchangeable, AR1)
        return self.has_pooled_products and all(
            type(direction.factor) in simple for direction in self.directions
        )

    def check_size(self, observed_share: float) -> None:
        """Refuse, before any pass, a matrix that would be too large."""
        between, *margins = self.directions
        between.factor._check_size(between.axis, between.axis.longest)
        for margin in margins:
            margin.factor._check_size(margin.axis, margin.axis.longest * observed_share)
        if len(margins) == 2 and observed_share < 1 and not self.is_independent_along:
            check_dense(int(margins[0].axis.longest * margins[1].axis.longest * observed_share))

    def as_default(self, n_clusters: int) -> Correlation:
        """With the default's estimators, where the named methods keep those of the paper."""
        changes: dict[str, Any] = {
            "n_clusters": n_clusters,
            "bridges_gaps": True,
            "weighs_pairs": True,
        }
        directions = (
            replace(direction, axis=replace(direction.axis, **changes))
            for direction in self.directions
        )
        return replace(self, directions=tuple(directions))

    def under_independence(self) -> Correlation:
        directions = (
            replace(direction, factor=Independence(), axis=replace(direction.axis, n_owners=0))
            for direction in self.directions
        )
        return Correlation(tuple(directions))

    def moments(
        self, residuals: Array, observed: Array | None, places: Array | None
    ) -> list[Array]:
        """Each direction's sums over a batch of residuals (c, m, L)."""
        pairs = zip(self.directions, self.layouts(residuals, observed, places), strict=True)
        return [direction.factor._moments(series, direction.axis) for direction, series in pairs]

    def layouts(
        self, residuals: Array, observed: Array | None, places: Array | None
    ) -> list[Series]:
        between, *margins = self.directions
        n_points = residuals.shape[2]
        owners = np.arange(n_points).reshape(1, 1, -1) if between.axis.n_owners else None
        layouts = [Series(residuals, observed, None if self.by_trial else places, owners)]
        inner = n_points
        for margin in margins:
            inner //= margin.axis.longest
            shape = (-1, margin.axis.longest, inner)
            trials = None
            if self.by_trial and places is not None:
                trials = np.repeat(places.ravel(), n_points // (shape[1] * inner)).reshape(-1, 1, 1)
            layouts.append(
                Series(
                    residuals.reshape(shape),
                    None if observed is None else observed.reshape(shape),
                    None if margin.places is None else margin.places[None],
                    trials,
                )
            )
        return layouts

    def estimate(self, totals: list[Array]) -> tuple[Estimate, ...]:
        estimates = []
        for direction, total in zip(self.directions, totals, strict=True):
            estimate = direction.factor._estimate(total, direction.axis)
            if self.smooth_over and direction.axis.n_owners and np.ndim(estimate.params):
                estimate = replace(estimate, params=_smoothed(estimate.params, self.smooth_over))
            estimates.append(estimate)
        return tuple(estimates)

    def working(self, estimates: tuple[Estimate, ...], scale: float | Array) -> Working:
        first = self.directions[0]
        between = first.factor._between(estimates[0].params, first.axis)
        pairs = zip(self.directions[1:], estimates[1:], strict=True)
        margins = [_along(direction, estimate.params) for direction, estimate in pairs]
        along = margins[0]
        if len(margins) == 2:
            sizes = [direction.axis.longest for direction in self.directions[1:]]
            along = IdentityAlong(sizes[0] * sizes[1])
            if not all(isinstance(margin, IdentityAlong) for margin in margins):
                rows, columns = map(np.arange, sizes)
                along = ProductAlong((margins[0].matrix(rows), margins[1].matrix(columns)))
        return Working(between, along, scale, self.by_trial, estimates)

    def typical_between(self, estimates: tuple[Estimate, ...]) -> Between:
        """The correlation between curves at an average grid point."""
        return self.directions[0].factor._between(
            self._typical(0, estimates), self.directions[0].axis
        )

    def _typical(self, index: int, estimates: tuple[Estimate, ...]) -> Any:
        params = estimates[index].params
        return float(np.mean(params)) if self.directions[index].axis.n_owners else params

    def matrix(self, index: int, estimates: tuple[Estimate, ...], places: Array) -> Array:
        """The typical correlation between `places` in one direction."""
        return self.directions[index].factor._matrix(self._typical(index, estimates), places)


def _along(direction: Direction, params: Any) -> Along:
    build = partial(direction.factor._along, places=direction.positions)
    return ByTrial(build, params) if direction.axis.n_owners and np.ndim(params) else build(params)


def _smoothed(values: Array, axes: tuple[Array, ...]) -> Array:
    """A P-spline through noisy parameters, chosen by GCV and kept inside their range."""
    if len(values) < 5:
        return np.full(len(values), values.mean())
    # Neighbouring estimates have correlated errors, which GCV would follow given a large basis.
    k = min(10, max(4, len(values) // 3)) if len(axes) == 1 else None
    functions = PSpline(k)._build(axes)
    basis, penalty = functions.evaluate(axes), functions.penalty()
    gram = basis.T @ basis
    best, best_score = values, np.inf
    for smoothing in np.geomspace(1e-3, 1e5, 17) * np.trace(gram) / np.trace(penalty):
        solved = np.linalg.solve(
            gram + smoothing * penalty, np.column_stack([basis.T @ values, gram])
        )
        fitted = basis @ solved[:, 0]
        spare = max(len(values) - 1.4 * np.trace(solved[:, 1:]), 0.5)
        score = ((values - fitted) ** 2).sum() / spare**2
        if score < best_score:
            best, best_score = fitted, score
    return best.clip(values.min(), values.max())
