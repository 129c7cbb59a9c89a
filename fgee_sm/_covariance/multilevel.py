"""A covariance between a cluster's curves and one within each, with components of their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, check_between
from .along import IdentityAlong, LowRankAlong
from .between import Between
from .components import binned_products, leading_components, loadings_at, smoothed, window
from .factor import NO_PAIRS, Estimate, Factor
from .linear import SMALLEST_EIGENVALUE
from .series import Axis, Series
from .working import Correlation, SharedPart, Working


@dataclass(frozen=True)
class Multilevel:
    """A working covariance that is not a product of two directions.

    On the Pearson scale, the covariance of ``y_ij(s)`` and ``y_ik(t)`` is ``K_between(s, t)``,
    plus ``K_within(s, t)`` if ``j == k`` (Li et al., 2022). Each is estimated as a few smooth
    components, and `K_within` also has white noise. Clusters may then differ from each other in
    other ways than their curves do.

    Parameters
    ----------
    pve : float
        The share of each smooth part's variance that its components keep, above 0 and at most 1.
    """

    pve: float = 0.95

    def __post_init__(self) -> None:
        if self.pve != 1:
            check_between("pve", self.pve, 0, 1)


@dataclass(frozen=True)
class Level(Factor):
    """Describes one of the two parts. `MultilevelCorrelation` estimates them together."""

    part: str
    pve: float

    _is_serial = False

    @property
    def _coordinates(self) -> str:
        return "order" if self.part == "between" else "units"

    @property
    def _name(self) -> str:
        return f"multilevel ({self.part})"

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        return Estimate(leading_components(totals, self.pve, axis))

    def _matrix(self, params: Any, places: Array) -> Array:
        """The part's covariance along the grid."""
        loadings = loadings_at(params, places)
        return loadings @ loadings.T + np.diag(_noise(params, places))

    def _describe(self, params: Any) -> str:
        return f"{len(params['eigenvalues'])} components, {_share(params):.0%} of the variance"


def _noise(params: dict[str, Any], places: Array) -> Array:
    if "noise" not in params:
        return np.zeros(len(places))
    return np.interp(places, params["positions"], params["noise"])


def _share(params: dict[str, Any]) -> float:
    smooth = params["eigenvalues"].sum() / len(params["positions"])
    return float(smooth + np.mean(params.get("noise", 0.0)))


class MultilevelCorrelation(Correlation):
    def moments(
        self, residuals: Array, observed: Array | None, places: Array | None
    ) -> list[Array]:
        """The products that tell the two parts apart, and those of each curve with itself."""
        c, m, n_points = residuals.shape
        series, axis = self.layouts(residuals, observed, places)[1], self.directions[1].axis
        own = binned_products(series, axis)
        if m == 1:
            return [np.zeros((2, *own.shape)), own]
        counts = np.full((c, n_points), m) if observed is None else observed.sum(1)
        sums = Series(residuals.sum(1)[..., None], counts[..., None], series.places)
        # So weighted, a cluster counts in both as in an analysis of variance, whatever its size.
        return [np.array([own, (binned_products(sums, axis) - own) / (m - 1)]), own]

    def estimate(self, totals: list[Array]) -> tuple[Estimate, ...]:
        (repeated, crossed), everything = totals
        has_pairs = crossed[1].any()
        if not has_pairs:
            repeated = everything
        kernel = window(repeated[1, :-1] + np.diag(repeated[1, -1]))
        total, own, shared = (smoothed(part, kernel) for part in (everything, repeated, crossed))
        size = total[1].mean() or 1.0
        within, variances = ((a - b) / size for a, b in zip(own, shared, strict=True))
        between = total[0] / size - within
        if self.directions[1].axis.longest == 1:  # no two points, so no smooth part but this
            between = np.full(between.shape, 1 - variances.mean())

        axis = self.directions[1].axis
        first, second = (
            direction.factor._estimate(part, axis).params
            for direction, part in zip(self.directions, (between, within), strict=True)
        )
        noise = variances - second["eigenfunctions"] ** 2 @ second["eigenvalues"]
        second["noise"] = noise.clip(min=SMALLEST_EIGENVALUE * np.maximum(variances, 1))
        return Estimate(first, "" if has_pairs else NO_PAIRS), Estimate(second)

    def working(self, estimates: tuple[Estimate, ...], scale: float | Array) -> Working:
        places = self.directions[1].positions
        between, within = (loadings_at(estimate.params, places) for estimate in estimates)
        spread = np.sqrt((within**2).sum(1) + _noise(estimates[1].params, places))[:, None]
        along = LowRankAlong(within / spread) if within.size else IdentityAlong(len(places))
        shared = SharedPart(between / spread, spread[:, 0])
        return Working(Between(), along, scale, False, estimates, shared)

    def matrix(self, index: int, estimates: tuple[Estimate, ...], places: Array) -> Array:
        parts = [estimate.params for estimate in estimates]
        if index == 0:
            rho = _share(parts[0]) / sum(map(_share, parts))
            return rho + (1 - rho) * np.eye(len(places))
        total = np.sum([self.directions[1].factor._matrix(part, places) for part in parts], axis=0)
        return total / np.diag(total).mean()
