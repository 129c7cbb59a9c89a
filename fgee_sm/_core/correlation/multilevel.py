"""A covariance between a cluster's curves and one within each, with components of their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..._common import Array
from .along import IdentityAlong, LowRankAlong
from .between import Between, UniformBetween
from .components import (
    binned_products,
    check_pve,
    leading_components,
    loadings_at,
    smoothed,
    white_share,
    window,
)
from .definite import SMALLEST_EIGENVALUE
from .factor import NO_PAIRS, Estimate, Factor
from .series import Axis, Series, ratio
from .working import Correlation, SharedPart, Working

_CLUSTERS_A_POLYNOMIAL, _FEWEST_SMOOTH, _MOST_SMOOTH = 4, 4, 16


@dataclass(frozen=True)
class Multilevel:
    """A working covariance that is not a product of two directions.

    On the Pearson scale, the covariance of ``y_ij(s)`` and ``y_ik(t)`` is ``K_between(s, t)``,
    plus ``K_within(s, t)`` if ``j == k`` (Li et al., 2022). `K_within` is estimated as principal
    components plus white noise. `K_between` is a multiple of it plus smooth components of its own,
    so clusters may differ from each other in other ways than their curves do.

    Parameters
    ----------
    pve : float
        The share of each smooth part's variance that its components keep, above 0 and at most 1.
    """

    pve: float = 0.95

    def __post_init__(self) -> None:
        check_pve(self.pve)


@dataclass(frozen=True)
class Level(Factor):
    """Describes one of the two parts. `MultilevelCorrelation` estimates them together."""

    part: str
    pve: float

    _dense_in = ()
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
        return f"rank {len(params['eigenvalues'])}, {params['share']:.0%} of the variance"


def _noise(params: dict[str, Any], places: Array) -> Array:
    if "noise" not in params:
        return np.zeros(len(places))
    return np.interp(places, params["positions"], params["noise"])


def _smooth_functions(n_bins: int, n_clusters: float) -> Array:
    """Orthonormal polynomials, (bins, d).

    Components that could follow a few clusters' own wiggles would explain their noise away.
    """
    count = int(np.clip(n_clusters / _CLUSTERS_A_POLYNOMIAL, _FEWEST_SMOOTH, _MOST_SMOOTH))
    count = min(count, n_bins // 2)
    return np.linalg.qr(legendre.legvander(np.linspace(-1, 1, n_bins), count - 1))[0]


def _with_diagonal(covariance: Array, variances: Array) -> Array:
    return covariance + np.diag(variances - np.diag(covariance))


class MultilevelCorrelation(Correlation):
    def moments(
        self, residuals: Array, observed: Array | None, places: Array | None
    ) -> list[Array]:
        """The products that tell the two parts apart, and those of each curve with itself."""
        c, m, n_points = residuals.shape
        series, axis = self.layouts(residuals, observed, places)[1], self.directions[1].axis
        inside = binned_products(series, axis)
        totals = np.zeros((3, *inside.shape))
        if m > 1:
            counts = np.full((c, n_points), m) if observed is None else observed.sum(1)
            sums = Series(residuals.sum(1)[..., None], counts[..., None], series.places)
            # So weighted, a cluster of any size counts in both as in an analysis of variance.
            totals[0], totals[1], totals[2] = (
                inside,
                (binned_products(sums, axis) - inside) / (m - 1),
                c,
            )
        return [totals, inside]

    def estimate(self, totals: list[Array]) -> tuple[Estimate, ...]:
        (repeated, crossed, n_clusters), everything = totals
        outer, inner = self.directions
        # Where no cluster has two curves, only rounding is left, which smoothing would magnify.
        has_pairs, crossed = crossed[1].any(), crossed * (crossed[1] > 0)
        if not has_pairs:
            repeated = everything
        smoother = window(repeated[1, :-1] + np.diag(repeated[1, -1]))
        total, inside, shared = (
            smoothed(part, smoother) for part in (everything, repeated, crossed)
        )
        size = total[1].mean() or 1.0
        smooth, variances = ((a - b) / size for a, b in zip(inside, shared, strict=True))
        second = inner.factor._estimate(smooth, inner.axis).params
        noise = variances - second["eigenfunctions"] ** 2 @ second["eigenvalues"]
        second["noise"] = noise.clip(min=SMALLEST_EIGENVALUE * np.maximum(variances, 1))

        white = white_share(
            second, max(n_clusters.flat[0], everything[1, -1].max() * (not has_pairs))
        )
        second["eigenvalues"] = (1 - white) * second["eigenvalues"]
        second["noise"] = (1 - white) * second["noise"] + white * max(variances.mean(), 0)
        within = _with_diagonal(smooth, variances)
        between = _with_diagonal(*total) / size - within
        functions = _smooth_functions(len(within), n_clusters.flat[0])
        rough_between, rough_within = (
            np.trace(part) - np.trace(functions.T @ part @ functions) for part in (between, within)
        )
        multiple = float(ratio(rough_between, rough_within).clip(0, 1 / SMALLEST_EIGENVALUE))
        rest = functions @ (functions.T @ (between - multiple * within) @ functions) @ functions.T
        first = outer.factor._estimate(np.where(np.abs(rest) > 1e-10, rest, 0), inner.axis).params
        second["share"] = float(np.clip(variances.mean(), SMALLEST_EIGENVALUE, 1))
        first.update(multiple_of_within=multiple, share=1 - second["share"])
        return Estimate(first, "" if has_pairs else NO_PAIRS), Estimate(second)

    def working(self, estimates: tuple[Estimate, ...], scale: float | Array) -> Working:
        """Exchangeable curves with the within part's covariance, plus the shared components."""
        places, multiple = self.directions[1].positions, estimates[0].params["multiple_of_within"]
        between, within = (loadings_at(estimate.params, places) for estimate in estimates)
        spread = np.sqrt((within**2).sum(1) + _noise(estimates[1].params, places))[:, None]
        along = LowRankAlong(within / spread) if within.size else IdentityAlong(len(places))
        spread = spread * np.sqrt(1 + multiple)
        shared = SharedPart(between / spread, spread[:, 0])
        curves = UniformBetween(multiple / (1 + multiple))
        return Working(curves, along, scale, False, estimates, shared)

    def typical_between(self, estimates: tuple[Estimate, ...]) -> Between:
        return UniformBetween(estimates[0].params["share"])

    def matrix(self, index: int, estimates: tuple[Estimate, ...], places: Array) -> Array:
        first, second = (estimate.params for estimate in estimates)
        if index == 0:
            return first["share"] + second["share"] * np.eye(len(places))
        between, within = (
            self.directions[1].factor._matrix(estimate, places) for estimate in (first, second)
        )
        total = between + (1 + first["multiple_of_within"]) * within
        return total / np.diag(total).mean()
