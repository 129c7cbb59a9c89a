"""What a fit leaves behind: small arrays, from which every later answer is computed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..correlation.factor import Estimate
from ..semidefinite import power
from .covariance import Covariance
from .leverage import Leverage
from .resampling import LastStep

COV_TYPES = ("bias_reduced", "robust", "naive", "bootstrap")

Blind = tuple[Array, Array]
"""D directions (D, q) in which the curves can move unseen, after their grid points (D,)."""

Silence = tuple[int, int, tuple[int, ...]]
"""The first and last point of a stretch where some curves have no event, and the design columns."""


@dataclass(frozen=True)
class Smoothing:
    rule: str
    parameters: Array  # (q,)
    edf: Array  # (q,)
    # Each column's criterion as its own parameter moves: (q, points) parameters and values.
    profile: tuple[Array, Array] | None
    is_orthogonal: bool  # whether the parameters are those of the default's orthogonal curves
    smoothers: tuple[Array, ...] = ()  # (k, k) each: what the fit makes of a change in that curve


@dataclass(frozen=True)
class Convergence:
    maxiter: int
    thetas: list[Array]
    distances: list[float]  # of the step that remained at each, in standard errors
    halvings: list[int]
    initial_converged: bool
    converged: bool


@dataclass(frozen=True)
class Cautions:
    """What the summary's notes are made from."""

    support: Array  # (q,), the effective number of clusters behind each curve
    lone: Array  # (q,) bool, whether a part of the grid rests on one cluster
    is_separated: bool
    too_coarse: Array  # (q,) bool
    disagrees: Array  # (q,) bool, with the curve under independence
    skewed: Array  # (q,) bool, the units' contributions
    uncentred: list[int]  # the columns whose smoothing is distorted by collinearity
    blind: Blind | None = None
    one_unit: Array | None = None  # see `Leverage.one_unit`
    of_terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # see `Term.findings`
    unreached: tuple[int, ...] = ()  # the grid points at which no curve has its covariates' history
    empty: tuple[int, ...] = ()  # those, and any others without a value
    thin: Array | None = None  # (q, L), the effective units where they are few; else infinite
    absorbed: Array | None = None  # (q,) bool, whether covariates use up the spread within strata
    few_in_strata: bool = False  # whether a small stratified design's df are too many
    small_groups: tuple[str, ...] = ()  # the terms that compare few units with many
    uneven_sizes: bool = False  # whether the df need a unit's curves to be independent
    silent: tuple[Silence, ...] = ()
    underdispersed: bool = False  # whether counts vary so little that the start was too smooth

    def beyond_the_data(self, expansion: Expansion) -> Array:
        """The grid points without history, and those before the first value or after the last."""
        places = np.arange(expansion.n_points)
        first, last = np.delete(places, self.empty)[[0, -1]]
        has_ends = len(expansion.axes) == 1 and not expansion.is_whole_cycle(0)
        beyond = places[((places < first) | (places > last)) & has_ends]
        return np.union1d(beyond, np.array(self.unreached, int))


@dataclass(frozen=True)
class UnitParts:
    """What the sign-flip test needs of each unit."""

    influences: Array  # (U, p), corrected for leverage, and with the differences between strata
    leverage: Leverage  # at an average grid point; in files of format 3, perhaps in each stretch
    df: int  # the units less the strata
    starts: Array  # (J,), the first grid point of each stretch
    order: Array  # of the units with data; it owes nothing to labels, and `leverage` is in it
    local: Leverage | None = None  # of the heavy units in each stretch, numbered likewise

    def in_stretch(self, stretch: int) -> Leverage:
        """Every unit's leverage. The light ones share what is left as they do on average.

        A light unit's M_i becomes T M_i T', where T = rest^1/2 (sum of the light M_i)^-1/2.
        """
        if self.local is None:
            return self.leverage.of_stretch(stretch)
        local = self.local.of_stretch(stretch)
        heavy = np.concatenate([part.units for part in local.information.parts])
        light = np.setdiff1d(np.arange(len(self.order)), heavy)
        if not len(light):
            return local
        others = self.leverage.of_units(light).information.renumbered(light, len(self.order))
        others = others.recoded(local.whiten @ self.leverage.root)
        others = others.recoded(power(local.rest, 0.5) @ power(others.total(), -0.5))
        parts = local.information.parts + others.parts
        return replace(local, information=replace(local.information, parts=parts))


@dataclass(frozen=True)
class Fitted:
    theta: Array  # (p,)
    smoothing: Smoothing
    convergence: Convergence
    cov_type: str
    covariances: Mapping[str, Covariance]
    scale: float | Array
    initial_scale: float  # under independence, so the same for every working correlation
    dispersion: float
    estimates: tuple[Estimate, ...]  # of the correlation, in each direction
    cautions: Cautions
    seed: int  # for draws, unless the caller gives an rng
    last_step: LastStep | None
    unit_parts: UnitParts | None
    randomness: str = ""  # the folds and the seed, in words
    versions: str = ""  # of the software that made it

    @property
    def covariance(self) -> Covariance:
        return self.covariances[self.cov_type]

    def without_clusters(self) -> Fitted:
        covariances = {
            name: covariance.without_units() for name, covariance in self.covariances.items()
        }
        return replace(self, covariances=covariances, last_step=None, unit_parts=None)
