"""The largest sum of t over a run (Maris and Oostenveld, 2007), against flips of the units.

Each unit's part in a curve is taken with the null imposed, so that flipping its sign gives another
sample from the null. In a balanced design, that part is the unit's own effect curve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..._common import Array
from ..correlation.series import ratio
from ..inference.fitted import UnitParts
from ..inference.leverage import Leverage, rests_on_one_unit
from ..inference.stretches import stretches_of
from ..inference.tube import t_quantile
from .linear_curves import Functionals
from .sign_flips import ALPHA, flips, least_p_value, share_as_large, units_that_count, with_floor

_VALUES_AT_ONCE = 1_000_000
_MOST_LEVERAGE = 0.26  # just above that of two groups of four


class _AlongGrid:
    """The units' leverage at G points. Its methods take values (..., q, G or 1)."""

    def __init__(self, units: UnitParts, places: Array) -> None:
        stretches = stretches_of(units.starts, places)
        self._pieces = [
            (units.in_stretch(stretch), stretches == stretch)
            for stretch in np.unique(stretches).tolist()
        ]

    def _apply(self, function: Callable[[Leverage, Array], Array], values: Array) -> Array:
        values, (first, here) = values[..., None, :, :], self._pieces[0]
        if len(self._pieces) == 1:
            return function(first, values)[..., 0, :, :]
        values = np.broadcast_to(values, (*values.shape[:-1], len(here)))
        parts = [function(leverage, values[..., here]) for leverage, here in self._pieces]
        order = np.concatenate([np.flatnonzero(here) for _, here in self._pieces])
        return np.concatenate(parts, axis=-1)[..., 0, :, :][..., np.argsort(order)]

    def weights(self, values: Array) -> Array:
        """A combination's, on orthonormal columns."""
        return self._apply(lambda leverage, x: leverage.whiten @ x, values)

    def curves(self, values: Array) -> Array:
        """Those of the orthonormal columns."""
        return self._apply(lambda leverage, x: leverage.root.swapaxes(1, 2) @ x, values)

    def hat_times(self, values: Array) -> Array:
        return self._apply(Leverage.hat_times, values)

    def cr2_excess(self, values: Array) -> Array:
        return self._apply(Leverage.cr2_excess, values)


@dataclass(frozen=True)
class Flippable:
    """One curve at G points, as a sum over U units whose signs can be flipped.

    The symbols are those of `leverage`, at each point. The curve is beta = c' gamma, where gamma
    are the coefficients of the orthonormal columns. With the null imposed in the direction
    d = c / c' c, unit i has the part

        u_i = r_i + pi_i beta,   sum_i pi_i = d,

    where r_i is its residual score and pi_i its portion of the estimate. Signs s_i give the sum
    T = sum_i s_i u_i. Fitting that anew leaves each unit the corrected residual

        e_i = s_i a_i' u_i - k_i' T,   a_i = F_i c,   k_i = M_i a_i + a_i' (pi_i - M_i d) c,

    and the statistic is t = c' T / sqrt(sum_i e_i^2 + fixed). Here F_i = (I - M_i)^-1/2 always.
    Without flips, t is therefore the estimate over its default error, but only nearly so with
    sampling weights or a scalar outcome, whose errors have another F_i.
    """

    contrast: Array  # c, (q, G or 1)
    parts: Array  # u_i, (U, q, G)
    readings: Array  # a_i' u_i, (U, G)
    refit: Array  # k_i, (U, q, G or 1)
    fixed: Array  # (G,), max(se^2 - sum_i (c' m_i)^2, 0): the variance that is not the units'
    n_units: int  # that count, by their shares c' M_i d of what is known of the curve
    taken: float  # sum_i |M_i d|^2 / |d|^2: the share of the units' variance that the fit takes

    @classmethod
    def of(
        cls,
        curves: Functionals,
        curve: int,
        influences: Array,
        leverage: _AlongGrid,
        residuals: Array,
    ) -> Flippable:
        """From the units' `influences` m_i (U, p) and their `residuals` r_i (U, q, G)."""
        weights = curves.weights
        columns = [weights.column(column)[curve] for column in range(curves.expansion.n_columns)]
        c = leverage.weights(np.nan_to_num(np.broadcast_arrays(*columns)))
        d = ratio(c, (c**2).sum(0))
        modelled = leverage.hat_times(d)
        shares = (c * modelled).sum(1).clip(min=0)
        squares = np.nan_to_num(curves.errors(influences, curve)) ** 2

        degrees = curves.fitted.covariances["bias_reduced"].degrees
        is_linear = degrees is None or degrees.observed is None
        pi = modelled if is_linear else _portions_by_noise(modelled, shares, squares, d, leverage)
        u = residuals + pi * np.nan_to_num(curves.estimate[curve])
        a = c + leverage.cr2_excess(c)
        k = leverage.hat_times(a) + (a * (pi - modelled)).sum(1)[:, None] * c

        fixed = (np.nan_to_num(curves.se[curve]) ** 2 - squares.sum(0)).clip(min=0)
        taken = float(ratio((modelled**2).sum(), (d**2).sum()))
        return cls(c, u, (a * u).sum(1), k, fixed, units_that_count(shares.sum(1)), taken)

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """(a_i' u_i) k_i, and sum_i k_i k_i'."""
        k = self.refit.T
        return self.readings[:, None] * self.refit, k @ k.swapaxes(1, 2)

    def t(self, signs: Array) -> Array:
        """(flips, G), for signs (flips, U). The e_i are never formed:

        sum_i e_i^2 = sum_i (a_i' u_i)^2 + T' (sum_i k_i k_i' T - 2 sum_i s_i (a_i' u_i) k_i).
        """
        crossed, gram = self._products
        totals = np.tensordot(signs, self.parts, 1)
        refitted = (gram @ totals.T).T - 2 * np.tensordot(signs, crossed, 1)
        squares = (self.readings**2).sum(0) + (totals * refitted).sum(1)
        return ratio((totals * self.contrast).sum(1), np.sqrt(squares.clip(min=0) + self.fixed))


def _portions_by_noise(
    modelled: Array, shares: Array, squares: Array, d: Array, leverage: _AlongGrid
) -> Array:
    """pi_i = q_i + M_i (d - sum_j q_j), where q_i is the `modelled` M_i d scaled to c' q_i = n_i.

    Under the null the estimate is noise, which comes most from the noisiest units. So n_i is a
    unit's share in the `squares` of the influences, averaged over the grid. Along the grid it
    follows the unit's `shares` c' M_i d, and the n_i sum to 1. A linear model has pi_i = M_i d.
    """
    noise = ratio(squares, squares.sum(0)).mean(1, keepdims=True)
    noise = noise * ratio(shares, shares.mean(1, keepdims=True))
    scaled = modelled * ratio(ratio(noise, noise.sum(0)), shares)[:, None]
    return scaled + leverage.hat_times(d - scaled.sum(0))


def _residuals(curves: Functionals, influences: Array, leverage: _AlongGrid) -> Array:
    """(U, q, G): r_i = (I - M_i) F_i m_i, which undoes that F_i, less M_i sum_j r_j."""
    residuals = leverage.curves(curves.columns(influences, range(curves.expansion.n_columns)))
    residuals += leverage.cr2_excess(residuals)
    residuals -= leverage.hat_times(residuals)
    return residuals - leverage.hat_times(residuals.sum(0))


@dataclass(frozen=True)
class Masses:
    largest: Array  # (flips, m), with the data as they are first
    n_units: Array  # (m,), the fewest that hold nearly all that is known of each curve
    leverages: Array  # (m,), see `Flippable.taken`
    is_one_sided: bool = False

    @property
    def are_too_dependent(self) -> Array:
        """The units' parts are flipped as if independent, which a close fit leaves them not."""
        return (self.leverages > _MOST_LEVERAGE) & ~self.are_too_few

    @property
    def least_p_values(self) -> Array:
        return least_p_value(self.n_units + self.is_one_sided)

    @property
    def are_too_few(self) -> Array:
        return self.least_p_values > ALPHA

    def p_values(self, together: bool) -> Array:
        """(m,): the share of flips whose largest mass is at least that of the data."""
        null = self.largest.max(1, keepdims=True) if together else self.largest
        return with_floor(share_as_large(null, self.largest[0]), self.n_units + self.is_one_sided)


def flippables(curves: Functionals, units: UnitParts) -> Iterator[Flippable]:
    """Each of the curves in turn, with the units in their `order`."""
    influences, leverage = units.influences[units.order], _AlongGrid(units, curves.places)
    residuals = _residuals(curves, influences, leverage)
    is_lone = rests_on_one_unit(curves.fitted.cautions.one_unit, curves.weights)
    for curve in range(len(curves.estimate)):
        flippable = Flippable.of(curves, curve, influences, leverage, residuals)
        yield replace(flippable, n_units=1) if is_lone[curve] else flippable


def threshold_of(units: UnitParts, side: int = 0) -> float:
    """The t that a run must pass: that which is significant pointwise."""
    return float(t_quantile(np.array(units.df), 2 * ALPHA if side else ALPHA))


def masses(
    curves: Functionals,
    units: UnitParts,
    wraps: tuple[bool, ...],
    n_draws: int,
    seed: int,
    side: int = 0,
) -> Masses:
    """`wraps` says of each direction whether its ends are neighbours. A `side` of 0 is both."""
    n_units, threshold = len(units.order), threshold_of(units, side)
    step = max(1, _VALUES_AT_ONCE // max(len(curves.places) * curves.expansion.n_columns, n_units))
    largest, counts, taken = [], [], []
    for flippable in flippables(curves, units):
        all_signs = flips(n_units, n_draws, step, seed)
        ts = (flippable.t(signs).reshape(-1, *curves.shape) for signs in all_signs)
        if side:  # flipping all units then changes the statistic, so each flip gives two
            ts = (sign * t for t in ts for sign in (side, -side))
        found = (largest_mass(t, threshold, wraps, (1,) if side else (1, -1)) for t in ts)
        largest.append(np.concatenate(list(found)))
        counts.append(flippable.n_units)
        taken.append(flippable.taken)
    return Masses(np.column_stack(largest), np.array(counts), np.array(taken), bool(side))


def largest_mass(
    t: Array, threshold: float, wraps: tuple[bool, ...], signs: tuple[int, ...] = (1, -1)
) -> Array:
    """(flips,): the largest sum of |t| over a connected run beyond `threshold`, of one sign.

    `t` is (flips, *shape).
    """
    largest = np.zeros(len(t))
    for side in (sign * t for sign in signs):
        is_beyond = side > threshold
        runs = label_runs(is_beyond, wraps)[is_beyond]
        sums = np.bincount(runs, side[is_beyond])
        np.maximum.at(largest, np.nonzero(is_beyond)[0], sums[runs])
    return largest


def label_runs(masks: Array, wraps: tuple[bool, ...]) -> Array:
    """A number for each connected run in each of the `masks` (n, *shape), and 0 outside them."""
    neighbours = ndimage.generate_binary_structure(masks.ndim, 1)
    neighbours[[0, 2]] = False
    labels = ndimage.label(masks, neighbours)[0]
    for axis in np.flatnonzero(wraps) + 1:
        labels = joined(labels, labels.take(0, axis), labels.take(-1, axis))
    return labels


def joined(labels: Array, first: Array, second: Array) -> Array:
    """The `labels`, with one number for any two that `first` and `second` hold in one place."""
    both = (first > 0) & (second > 0)
    size = int(labels.max(initial=0)) + 1
    links = sparse.coo_array((np.ones(both.sum()), (first[both], second[both])), (size, size))
    return connected_components(links, directed=False)[1][labels]
