"""One adjustment for many tests, from flips of the units' signs that all of them share.

Each test keeps its own p-value. The flips only show how often several tests are extreme together:
p becomes the share of the flips in which any test is among its own most extreme share p. That is
the single-step minimum-p method, and it lies between p and Bonferroni's bound.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..correlation.series import ratio

_VALUES_AT_ONCE = 250_000


@dataclass(frozen=True)
class MinP:
    n_tests: int
    chances: Array  # (F,), that any test is among its 1, 2, ... most extreme of F flips

    @classmethod
    def of(cls, statistics: Iterable[Array]) -> MinP:
        """From each test's statistic in each flip, (F,)."""
        best: Array | None = None
        n_tests = 0
        for values in statistics:
            ranks = np.empty(len(values), int)
            ranks[np.argsort(-values, kind="stable")] = np.arange(len(values))
            best, n_tests = ranks if best is None else np.minimum(best, ranks), n_tests + 1
        assert best is not None
        return cls(n_tests, np.cumsum(np.bincount(best, minlength=len(best))) / len(best))

    @classmethod
    def bonferroni(cls, n_tests: int) -> MinP:
        return cls(n_tests, np.ones(1))

    @property
    def _levels(self) -> Array:
        return np.arange(1, len(self.chances) + 1) / len(self.chances)

    def adjusted(self, pvalues: Array) -> Array:
        """Below what one flip can show, only Bonferroni's bound is known."""
        return np.minimum(self.n_tests * pvalues, np.interp(pvalues, self._levels, self.chances))

    def single_alpha(self, alpha: float) -> float:
        """That of a single interval: the p-value that is adjusted to `alpha`."""
        return max(alpha / self.n_tests, float(np.interp(alpha, self.chances, self._levels, 0)))


def largest_sums(signs: Array, parts: Array, is_one_sided: bool = False) -> Array:
    """(F,): the largest |sum_i s_i e_i| / sqrt(sum_i e_i^2) over the points of `parts` (U, G).

    It ranks the `signs` (F, U) as the largest t of the flipped parts does. One-sided, each flip
    and its opposite count apart, which gives (2 F,).
    """
    parts = np.nan_to_num(parts)
    scaled = ratio(parts, np.linalg.norm(parts, axis=0)).T.astype(signs.dtype)
    step = max(1, _VALUES_AT_ONCE // len(scaled))
    sums = (scaled @ signs[first : first + step].T for first in range(0, len(signs), step))
    if is_one_sided:
        return np.concatenate([ends for part in sums for ends in (part.max(0), -part.min(0))])
    return np.concatenate([np.abs(part, out=part).max(0) for part in sums])
