"""The degrees of freedom of any combination of the curves, at any grid point.

Each kind is a ratio of fourth-order forms in the combination's weights. Those forms are sums over
the units, so nothing of a single unit is kept.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._correlation.series import ratio
from .._execution.blocks import Covariates
from .leverage import Leverage, stretches_of

_LEAST_LOCAL = 3.0  # a smoothed curve rests on more than the one place
_MOST_VALUES, _MOST_PRODUCTS = 1_000_000, 1e9  # beyond these, products of two columns are dropped
_MOST_TRIPLES, _MOST_TRIPLE_PRODUCTS = 8_000_000, 2e9


@dataclass(frozen=True)
class Form:
    """df = (mean' f)^2 / f' spread f, with f the r products of a combination's coordinates."""

    starts: Array  # (J,), the first grid point of each stretch
    coordinates: Array  # (J, q, q), from a combination's weights
    mean: Array  # (J, r)
    spread: Array  # (J, r, r)

    def of(self, weights: Covariates, places: Array, shift: int = 0) -> Array:
        """(m, G), for m combinations at the fitted `places` (G,), or `shift` stretches on."""
        stretches = (stretches_of(self.starts, places) + shift).clip(0, len(self.starts) - 1)
        scalars, q = np.nan_to_num(weights.scalars), weights.scalars.shape[1]
        first, second = _pairs(q, self.mean.shape[1] > q)
        chosen, back = stretches, np.arange(len(places))
        if not weights.varying:
            chosen, back = np.unique(stretches, return_inverse=True)
        df = np.empty((len(chosen), len(scalars)))
        step = max(1, _MOST_VALUES // (len(first) * max(len(first), len(scalars))))
        for start in range(0, len(chosen), step):
            part = slice(start, start + step)
            own = chosen[part]
            rows = np.repeat(scalars[None], len(own), axis=0)
            for column, values in weights.varying.items():
                rows[:, :, column] = np.nan_to_num(values[:, part]).T
            rows = rows @ self.coordinates[own].swapaxes(1, 2)
            rows = ratio(rows, np.abs(rows).max(2, keepdims=True))
            products = rows[..., first] * rows[..., second] * (2 - (first == second))
            mean = (products @ self.mean[own, :, None])[..., 0]
            spread = ((products @ self.spread[own]) * products).sum(2)
            df[part] = np.where(spread > 1e-12 * mean**2, ratio(mean**2, spread), np.inf)
        return df.T[:, back]


@dataclass(frozen=True)
class Degrees:
    average: Form  # Bell and McCaffrey's at an average grid point
    local: Form | None  # and in each stretch, if the design changes along the grid
    observed: Form | None  # a cap, where the outcome may be skewed
    most: int  # the units less the strata

    def of(self, weights: Covariates, places: Array, random_share: Array | float = 1.0) -> Array:
        """(m, G). Only the `random_share` of a variance is estimated, as Satterthwaite has it."""
        average = self.average.of(weights, places).clip(1, self.most)
        df, least = average, average.clip(max=_LEAST_LOCAL)
        if self.local is not None:
            df = self.local.of(weights, places).clip(max=self.most)
            if (df < least).any():  # but a smoothed curve rests on no more than its neighbours too
                before, after = (self.local.of(weights, places, shift) for shift in (-1, 1))
                least = np.minimum(least, np.maximum.reduce([before, df, after]).clip(min=1))
        df = df / random_share**2
        if self.observed is not None:
            df = np.minimum(df, self.observed.of(weights, places))
        return np.maximum(df, least)


def _pairs(q: int, is_crossed: bool) -> tuple[Array, ...]:
    return np.triu_indices(q) if is_crossed else (np.arange(q), np.arange(q))


def _may_cross(n_units: int, n_stretches: int, q: int) -> bool:
    size = n_stretches * (q * (q + 1) // 2) ** 2
    return size <= _MOST_VALUES and size * n_units <= _MOST_PRODUCTS


def bell_mccaffrey(
    leverage: Leverage, starts: Array, n_others: float = 0, counts_alone: bool = True
) -> Form:
    """Satterthwaite's, if the working covariance held. `n_others` units share what is left.

    The units' corrected moves have the covariance diag(own) - pulls pulls'.
    """
    shares, whiten = leverage.shares, leverage.whiten
    n_stretches, q, _ = whiten.shape
    is_crossed = _may_cross(shares.n_units, n_stretches, q)
    first, second = _pairs(q, is_crossed)
    mean, spread = (_crossed_sums if is_crossed else _sums_by_column)(leverage)

    def products(squares: Array) -> Array:
        own = squares if is_crossed else whiten.swapaxes(1, 2) @ squares @ whiten
        return own[:, first, second]

    # What one unit holds alone has no residual. Its variance is the working model's, on one df.
    rest, alone = whiten @ leverage.root - shares.total(), leverage.squares_alone()
    for squares, count in [(rest, n_others), (alone, counts_alone)]:
        if count:
            own = products(squares)
            mean, spread = mean + own, spread + own[:, :, None] * own[:, None] / max(count, 1)
    return Form(starts, whiten if is_crossed else _identities(whiten), mean, spread)


def _crossed_sums(leverage: Leverage) -> tuple[Array, Array]:
    n_stretches, q, _ = leverage.whiten.shape
    first, second = _pairs(q, True)
    mean, spread, gram = np.zeros((3, 1))
    for part in leverage.shares.parts:
        inflate = leverage.inflation(part)
        half = inflate @ part.values
        pulls = part.spread(half)
        own, lost = (
            square[..., first, second].swapaxes(0, 1)
            for square in (part.spread(inflate @ half), pulls @ pulls)
        )
        flat = pulls.reshape(len(pulls), n_stretches, -1).swapaxes(0, 1)
        mean, gram = mean + (own - lost).sum(1), gram + flat.swapaxes(1, 2) @ flat
        spread = spread + own.swapaxes(1, 2) @ (own - 2 * lost)
    gram = gram.reshape(-1, q, q, q, q).transpose(0, 2, 4, 1, 3)
    gram = (gram[:, first, second] + gram[:, second, first]).reshape(n_stretches, len(first), -1)
    return mean, spread + gram @ gram.swapaxes(1, 2) / 4


def _sums_by_column(leverage: Leverage) -> tuple[Array, Array]:
    """sum_ij (pulls_i' pulls_j)^2 needs the products of three columns at once.

    Where those are too many it is put at its bound, sum_i own_i lost_i, exact in a balanced design.
    """
    whiten, size = leverage.whiten, leverage.whiten.size * leverage.whiten.shape[1]
    is_exact = size <= _MOST_TRIPLES and size * leverage.shares.n_units <= _MOST_TRIPLE_PRODUCTS
    mean, spread, gram = np.zeros((3, 1))
    for part in leverage.shares.parts:
        inflate = leverage.inflation(part)
        right = inflate @ part.times(whiten)
        left = right if part.is_thin else inflate @ whiten
        own, lost = ((left * x).sum(2).swapaxes(0, 1) for x in (right, part.gram @ right))
        mean = mean + (own - lost).sum(1)
        spread = spread + own.swapaxes(1, 2) @ (own - (1 + is_exact) * lost)
        if is_exact:
            pulls = np.ascontiguousarray(part.spread(right).transpose(1, 3, 2, 0))
            gram = gram + pulls @ pulls.swapaxes(2, 3)
    if not is_exact:
        return mean, spread
    gram = gram.reshape(*whiten.shape[:2], -1)
    return mean, spread + gram @ gram.swapaxes(1, 2)


def effective_units(
    curves: Iterable[tuple[slice, Array]], starts: Array, average: Leverage
) -> Form:
    """2 / sum_i (a_i - 1 / U)^2 for the units' shares a_i of a variance, from `at_middles`."""
    n_units, q = average.shares.n_units, average.root.shape[1]
    is_crossed = _may_cross(n_units, len(starts), q)
    first, second = _pairs(q, is_crossed)
    mean, spread = np.zeros((2, 1))
    for _, moves in curves:
        if is_crossed:
            moves = np.tensordot(average.root[0].T, moves, 1)
        products = (moves[first] * moves[second] if is_crossed else moves * moves).swapaxes(0, 1)
        mean, spread = mean + products.sum(2), spread + products @ products.swapaxes(1, 2)
    spread = (spread - mean[:, :, None] * mean[:, None] / n_units) / 2
    coordinates = np.repeat(average.whiten, len(starts), axis=0)
    return Form(starts, coordinates if is_crossed else _identities(coordinates), mean, spread)


def _identities(like: Array) -> Array:
    return np.broadcast_to(np.eye(like.shape[-1]), like.shape).copy()
