"""Degrees of freedom as mean^2 / spread, for any combination of the curves in any stretch.

Both are sums over the units. They are taken when a combination is asked for, or, where the design
columns are few, beforehand for all combinations at once. That changes the cost alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._common import Array
from ..correlation.series import ratio
from ..execution.blocks import runs_of_rows
from ..execution.design_columns import Covariates
from .leverage import Leverage
from .stretches import curves_by_unit, stretches_of

_MOST_VALUES, _MOST_PRODUCTS = 1_000_000, 1e9  # of a `QuadraticForm` that is made with the fit
_LARGEST_FORM = 4_000_000  # that is made later
# The covariances between units count for the largest shares in a variance: for 128, and for any
# above 1 in 2,000. What the others add cannot move a quantile by 1%.
_MOST_PAIRED, _PAIRED_SHARE = 128, 5e-4


class Count(ABC):
    starts: Array  # (J,), the first grid point of each stretch

    @abstractmethod
    def moments(self, stretches: Array, rows: Array) -> tuple[Array, Array]:
        """The mean and the spread (n, m), for combinations (n, m, q) in n stretches."""

    def for_many(self, n_combinations: float) -> Count:
        """The same numbers, in the shape that is cheapest for so many combinations."""
        return self

    def without_units(self) -> Count:
        """The same numbers, without each unit's part, unless the sums would be far larger."""
        return self

    def of(self, weights: Covariates, places: Array, shift: int = 0) -> Array:
        """(m, G), for m combinations at the fitted `places` (G,), or `shift` stretches on."""
        stretches = (stretches_of(self.starts, places) + shift).clip(0, len(self.starts) - 1)
        scalars, chosen, back = np.nan_to_num(weights.scalars), stretches, np.arange(len(places))
        if not weights.varying:
            chosen, back = np.unique(stretches, return_inverse=True)
        df, count = np.empty((len(chosen), len(scalars))), self.for_many(len(scalars))
        for part in runs_of_rows(0, len(chosen), scalars.size):
            rows = np.repeat(scalars[None], len(chosen[part]), axis=0)
            for column, values in weights.varying.items():
                rows[:, :, column] = np.nan_to_num(values[:, part]).T
            mean, spread = count.moments(chosen[part], rows)
            df[part] = np.where(spread > 1e-12 * mean**2, ratio(mean**2, spread), np.inf)
        return df.T[:, back]


@dataclass(frozen=True)
class QuadraticForm(Count):
    """mean' f and f' spread f, with f the r products of a combination's coordinates."""

    starts: Array
    coordinates: Array  # (J, q, q), from a combination's weights
    mean: Array  # (J, r); in files of format 3, r may count the squares alone
    spread: Array  # (J, r, r)

    def moments(self, stretches: Array, rows: Array) -> tuple[Array, Array]:
        _, m, q = rows.shape
        first, second = np.triu_indices(q) if self.mean.shape[1] > q else (np.arange(q),) * 2
        rows = _at_unit_size(rows @ self.coordinates[stretches].swapaxes(1, 2))
        mean, spread = np.empty((2, len(rows), m))
        for part in runs_of_rows(0, len(rows), 1 + len(first) * max(len(first), m) // 8):
            chosen = stretches[part]
            products = rows[part][..., first] * rows[part][..., second] * (2 - (first == second))
            mean[part] = (products @ self.mean[chosen, :, None])[..., 0]
            spread[part] = ((products @ self.spread[chosen]) * products).sum(2)
        return mean, spread


class ByUnit(Count):
    """Holds each unit's part, and sums over them for each combination."""

    @property
    @abstractmethod
    def _sizes(self) -> tuple[int, int, int]:
        """The units, the design columns, and the values that are held."""

    @abstractmethod
    def _form(self) -> QuadraticForm: ...

    @cached_property
    def form(self) -> QuadraticForm:
        return self._form()

    @property
    def _form_size(self) -> int:
        q = self._sizes[1]
        return len(self.starts) * (q * (q + 1) // 2) ** 2

    def summed_if_cheap(self) -> Count:
        size = self._form_size
        is_cheap = size <= _MOST_VALUES and size * self._sizes[0] <= _MOST_PRODUCTS
        return self.form if is_cheap else self

    def for_many(self, n_combinations: float) -> Count:
        products = n_combinations * self._sizes[1] * len(self.starts)
        return self.form if self._form_size <= min(products, _LARGEST_FORM) else self

    def without_units(self) -> Count:
        return self.form if self._form_size <= max(self._sizes[2], _LARGEST_FORM) else self


@dataclass(frozen=True)
class BellMcCaffrey(ByUnit):
    """Satterthwaite's, if the working covariance held: mean = tr(V), spread = tr(V V).

    V is the covariance of the units' corrected parts in the combination c. In the symbols of
    `leverage`, with a_i = (I - G_i)^-1/2 Z_i c and p_i = Z_i' a_i,

        V_ii = v_i a_i' (I - G_i) a_i,   V_ij = -p_i' (v_i + v_j - Omega) p_j.
    """

    starts: Array
    leverage: Leverage
    n_others: float = 0.0  # the units that share `Leverage.others`, equally
    counts_alone: bool = True  # what one unit holds alone, with its working variance on one df

    @property
    def _sizes(self) -> tuple[int, int, int]:
        information = self.leverage.information
        held = sum(part.roots.size for part in information.parts)
        return information.n_units, self.leverage.whiten.shape[1], held

    @cached_property
    def _lumps(self) -> list[tuple[Any, float]]:
        """Further variances (J, q, q), each with its degrees of freedom."""
        leverage, lumps = self.leverage, []
        if self.n_others:
            lumps.append((leverage.others, max(self.n_others, 1)))
        if self.counts_alone and len(leverage.held_alone[0]):
            alone = leverage.squares_alone()
            lumps.append((alone @ leverage.omega @ alone, 1))
        return lumps

    def moments(self, stretches: Array, rows: Array) -> tuple[Array, Array]:
        rows = _at_unit_size(rows @ self.leverage.whiten[stretches].swapaxes(1, 2))
        pairs = zip(stretches.tolist(), rows, strict=True)
        mean, spread = np.stack([self._remembered(*pair) for pair in pairs], axis=1)
        for squares, count in self._lumps:
            variance = ((rows @ squares[stretches]) * rows).sum(2)
            mean, spread = mean + variance, spread + variance**2 / count
        return mean, spread

    @cached_property
    def _first_asked(self) -> dict[int, tuple[Array, Array]]:
        """For each stretch, the first combinations and their answer: mostly the design columns."""
        return {}

    def _remembered(self, stretch: int, rows: Array) -> Array:
        """`_in_stretch`, (2, m), for as many combinations as there may be."""
        known = self._first_asked.get(stretch)
        if known is not None and np.array_equal(known[0], rows):
            return known[1]
        _, q, held = self._sizes
        runs = runs_of_rows(0, len(rows), 1 + held // (len(self.starts) * q * 16))
        found = np.hstack([self._in_stretch(stretch, rows[some]) for some in runs])
        self._first_asked.setdefault(stretch, (rows, found))
        return found

    def _in_stretch(self, stretch: int, rows: Array) -> tuple[Array, Array]:
        """(m,) each: sum_i V_ii, and sum_ij V_ij^2."""
        leverage, parts = self.leverage, self.leverage.information.parts
        inflated, diagonal = [], []
        for part in parts:
            adjustment, roots = leverage.adjustments[part], part.roots[:, stretch]
            plain = (roots.reshape(-1, roots.shape[2]) @ rows.T).reshape(*roots.shape[:2], -1)
            a = adjustment.inflation[:, stretch] @ plain
            left = (a * (a - adjustment.gram[:, stretch] @ a)).sum(1)
            inflated.append(a)
            diagonal.append(leverage.weights_of(part)[:, 0, 0] * left)
        variances = np.concatenate(diagonal)
        mean, spread = variances.sum(0), (variances**2).sum(0)
        count = int(np.clip((variances > 1e-9 * mean).sum(0).max(), 1, _MOST_PAIRED))
        count = max(count, int((variances > _PAIRED_SHARE * mean).sum(0).max()))
        largest = np.argpartition(variances, -count, axis=0)[-count:].T
        for some in runs_of_rows(0, len(rows), 1 + count * rows.shape[1] // 4):
            some_inflated = [a[..., some] for a in inflated]
            spread[some] += self._between_units(stretch, some_inflated, largest[some])
        return mean, spread

    def _between_units(self, stretch: int, inflated: list[Array], chosen: Array) -> Array:
        """(m,): the sum of V_ij^2 over the pairs of each combination's `chosen` units (m, n)."""
        leverage, first = self.leverage, 0
        p, weights = np.empty((*chosen.shape, leverage.root.shape[1])), np.ones(chosen.shape)
        for part, a in zip(leverage.information.parts, inflated, strict=True):
            row, place = np.nonzero((chosen >= first) & (chosen < first + len(a)))
            units, first = chosen[row, place] - first, first + len(a)
            roots = part.roots[:, stretch]
            if 2 * chosen.shape[1] > leverage.information.n_units:  # picking first would be slower
                p[row, place] = (a.swapaxes(1, 2) @ roots)[units, row]
            else:
                p[row, place] = np.einsum("nr,nrq->nq", a[units, :, row], roots[units])
            weights[row, place] = leverage.weights_of(part).ravel()[units]
        others = p
        if leverage.weights is not None:  # V = -(p middle' + middle p')
            middle = weights[..., None] * p - p @ leverage.omega[stretch] / 2
            p, others = np.dstack([p, middle]), np.dstack([middle, p])
        diagonal = np.einsum("mnq,mnq->mn", p, others)
        if p.shape[1] > p.shape[2]:  # tr(V V) is the same in either order of the product
            p, others = p.swapaxes(1, 2), others.swapaxes(1, 2)
        product = p @ others.swapaxes(1, 2)
        return np.einsum("mij,mji->m", product, product) - (diagonal**2).sum(1)

    def _form(self) -> QuadraticForm:
        """Here V = diag(v_i a_i' a_i) - U U' + Y Y', with the rows (v_i +- 1/2 - Omega / 2) p_i."""
        leverage, (n_stretches, q, _) = self.leverage, self.leverage.whiten.shape
        first, second = np.triu_indices(q)
        signs = np.ones(q) if leverage.weights is None else np.repeat([1.0, -1.0], q)
        mean, spread, gram = np.zeros((3, 1))
        for part in leverage.information.parts:
            adjustment, weights = leverage.adjustments[part], leverage.weights_of(part)
            a = adjustment.inflation @ part.roots
            diagonal, lost = (
                (weights * (a.swapaxes(2, 3) @ right))[..., first, second].swapaxes(0, 1)
                for right in (a, adjustment.gram @ a)
            )
            mean, spread = (
                mean + (diagonal - lost).sum(1),
                spread + diagonal.swapaxes(1, 2) @ (diagonal - 2 * lost),
            )
            p = part.spread(a)
            if leverage.weights is not None:
                middle = weights * p - leverage.omega @ p / 2
                p = np.concatenate([middle + p / 2, middle - p / 2], axis=2)
            flat = p.reshape(len(p), n_stretches, -1).swapaxes(0, 1)
            gram = gram + flat.swapaxes(1, 2) @ flat
        gram = gram.reshape(-1, len(signs), q, len(signs), q).transpose(0, 2, 4, 1, 3)
        gram = (gram[:, first, second] + gram[:, second, first]).reshape(*mean.shape, -1)
        spread = spread + (gram * np.outer(signs, signs).ravel()) @ gram.swapaxes(1, 2) / 4
        for squares, count in self._lumps:
            diagonal = squares[:, first, second]
            mean, spread = (
                mean + diagonal,
                spread + diagonal[:, :, None] * diagonal[:, None] / count,
            )
        return QuadraticForm(self.starts, leverage.whiten, mean, spread)


@dataclass(frozen=True)
class EffectiveUnits(ByUnit):
    """2 / sum_i (a_i - 1 / U)^2, for the U units' observed shares a_i of a variance."""

    starts: Array
    influences: Array  # (U, p)
    bases: tuple[Array, ...]  # see `at_middles`
    whiten: Array  # (q, q), to orthonormal columns, on which the sums keep their precision

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return len(self.influences), len(self.bases), self.influences.size

    def moments(self, stretches: Array, rows: Array) -> tuple[Array, Array]:
        """With s_i = (c' m_i)^2: sum_i s_i, and (sum_i s_i^2 - (sum_i s_i)^2 / U) / 2."""
        rows, (mean, spread) = _at_unit_size(rows), np.zeros((2, *rows.shape[:2]))
        for _, curves in curves_by_unit(
            self.influences, [basis[stretches] for basis in self.bases]
        ):
            for some in runs_of_rows(0, rows.shape[1], 1 + curves[0].size // 8):
                squares = (rows[:, some] @ curves.swapaxes(0, 1)) ** 2
                mean[:, some] += squares.sum(2)
                spread[:, some] += np.einsum("jmu,jmu->jm", squares, squares)
        return mean, (spread - mean**2 / len(self.influences)) / 2

    def _form(self) -> QuadraticForm:
        (first, second), back = np.triu_indices(len(self.bases)), np.linalg.inv(self.whiten).T
        mean, spread = np.zeros((2, 1))
        for _, curves in curves_by_unit(self.influences, self.bases):
            curves = np.tensordot(back, curves, 1)
            products = (curves[first] * curves[second]).swapaxes(0, 1)
            mean, spread = mean + products.sum(2), spread + products @ products.swapaxes(1, 2)
        spread = (spread - mean[:, :, None] * mean[:, None] / len(self.influences)) / 2
        return QuadraticForm(
            self.starts, np.repeat(self.whiten[None], len(self.starts), 0), mean, spread
        )


def _at_unit_size(rows: Array) -> Array:
    """Their fourth powers could overflow."""
    return ratio(rows, np.abs(rows).max(2, keepdims=True))
