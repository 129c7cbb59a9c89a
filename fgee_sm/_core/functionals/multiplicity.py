"""One adjustment for a family of estimates, which uses their correlation.

A p-value p becomes the chance that any of the family's is as small, if their normal scores have
the estimates' correlation. That chance is Bonferroni's bound times the mean of 1 / (the number of
p-values so small, given that one is), which few draws find well even far in the tail (the
"at least one" importance sampler of Owen, Maximov and Chertkov).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._common import Array
from ..correlation.series import ratio

_SCORES = np.array([0.7, 1.2, 1.6, 2.0, 2.4, 2.8, 3.3, 4.0, 5.0, 7.0, 12.0])
_VALUES_AT_ONCE, _DRAWS = 2_000_000, (256, 8192)


@dataclass(frozen=True)
class Multiplicity:
    counts: Array  # at each of `_SCORES`: the independent tests that the family is as good as
    sides: int = 2  # of each test

    @classmethod
    def of(cls, gradients: Array, covariance: Array, sides: int = 2) -> Multiplicity:
        """For the estimates whose gradients in the coefficients are (m, p)."""
        if len(gradients) == 1:
            return cls(np.ones(len(_SCORES)))
        loadings = _loadings(np.nan_to_num(gradients), covariance)
        m, rng = len(loadings), np.random.default_rng(0)
        n_draws = int(np.clip(_VALUES_AT_ONCE // m, *_DRAWS))
        chosen, each = rng.permutation(max(m, n_draws))[:n_draws] % m, np.arange(n_draws)
        draws = rng.standard_normal((n_draws, loadings.shape[1])) @ loadings.T
        with_chosen = loadings[chosen] @ loadings.T
        draws -= with_chosen * draws[each, chosen, None]
        single, counts = sides * special.ndtr(-_SCORES), []
        for score, p in zip(_SCORES, single, strict=True):
            beyond = -special.ndtri(p / sides * (each + 0.5) / n_draws)
            scores = draws + with_chosen * beyond[:, None]
            n_beyond = ((np.abs(scores) if sides == 2 else scores) > score).sum(1).clip(min=1)
            chance = min(m * p * (1 / n_beyond).mean(), 1 - 1e-12)
            counts.append(np.log1p(-chance) / np.log1p(-p))
        # The count grows towards the tail, where it is also known best.
        return cls(np.minimum.accumulate(counts[::-1])[::-1].clip(1, m), sides)

    def adjusted(self, pvalues: Array) -> Array:
        counts = np.interp(-special.ndtri(pvalues / self.sides), _SCORES, self.counts)
        with np.errstate(divide="ignore"):
            return np.where(counts > 1, -np.expm1(counts * np.log1p(-pvalues)), pvalues)

    def single_alpha(self, alpha: float) -> float:
        """That of a single interval: the p-value that is adjusted to `alpha`."""
        single_alpha = alpha
        for _ in range(30 * (self.counts[-1] > 1)):
            count = np.interp(-special.ndtri(single_alpha / self.sides), _SCORES, self.counts)
            single_alpha = float(-np.expm1(np.log1p(-alpha) / count))
        return single_alpha


def _loadings(gradients: Array, covariance: Array) -> Array:
    """(m, rank), whose rows' products are the correlations. One without variance has zeros."""
    is_wide = len(gradients) <= len(covariance)
    square = gradients @ covariance @ gradients.T if is_wide else covariance
    spread = np.sqrt(np.diag(square).clip(min=0))
    values, vectors = np.linalg.eigh(ratio(square, np.outer(spread, spread)))
    kept = values > 1e-12 * values[-1]
    root = spread[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    if is_wide:  # the symmetric root is unique, so rounding cannot change the draws
        root = root @ vectors[:, kept].T
    loadings = root if is_wide else gradients @ root
    return ratio(loadings, np.linalg.norm(loadings, axis=1, keepdims=True))
