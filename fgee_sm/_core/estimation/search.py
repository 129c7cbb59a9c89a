"""The paper's three-stage search for smoothing parameters."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from ..._common import Array

_DECADES = np.geomspace(1e-3, 1e3, 7)
_NEARBY = np.geomspace(0.1, 10, 7)
_PROFILE = np.geomspace(1e-3, 1e3, 13)
_MOST_SWEEPS = 3


class Search:
    """Minimises `loss`, which maps candidates (n, q) to values (n,), and never asks twice."""

    def __init__(self, loss: Callable[[Array], Array], ceiling: Array, most_crossed: int) -> None:
        self._loss = loss
        self._ceiling = ceiling
        self._free = np.flatnonzero(ceiling > 0)
        self._most_crossed = most_crossed
        self._known: dict[bytes, float] = {}

    def values(self, candidates: Array) -> Array:
        keys = [row.tobytes() for row in np.log(candidates + 1e-300).round(6)]
        new = {key: index for index, key in enumerate(keys) if key not in self._known}
        if new:
            losses = np.nan_to_num(self._loss(candidates[list(new.values())]), nan=np.inf)
            self._known.update(zip(new, losses, strict=True))
        return np.array([self._known[key] for key in keys])

    def best(self, candidates: Array) -> Array:
        candidates = np.where(self._ceiling > 0, candidates, 0.0)
        return candidates[np.argmin(self.values(candidates))]

    def from_centre(self, centre: Array) -> Array:
        """A common factor first, then decades for each column, then finer steps."""
        best = self._best_allowed(_DECADES[:, None] * centre)
        for factors in (_DECADES, _NEARBY):
            best = self._around(best, factors)
        return best

    def profile(self, best: Array) -> tuple[Array, Array]:
        lines = [self._line(best, column, _PROFILE) for column in range(len(best))]
        values = [self.values(line) for line in lines]
        return np.array([line[:, r] for r, line in enumerate(lines)]), np.array(values)

    def _best_allowed(self, candidates: Array) -> Array:
        return self.best(np.minimum(candidates, self._ceiling))

    def _line(self, centre: Array, column: int, factors: Array) -> Array:
        candidates = np.tile(centre, (len(factors), 1))
        candidates[:, column] = np.minimum(centre[column] * factors, self._ceiling[column])
        return candidates

    def _around(self, centre: Array, factors: Array) -> Array:
        if len(self._free) <= self._most_crossed:
            crossed = np.array(list(product(factors, repeat=len(self._free))))
            candidates = np.tile(centre, (len(crossed), 1))
            candidates[:, self._free] *= crossed
            return self._best_allowed(candidates)
        # The same grid, one column at a time: crossing it would cost 7^q.
        best = centre.copy()
        for _ in range(_MOST_SWEEPS):
            before = best.copy()
            for column in self._free.tolist():
                best[column] = centre[column]
                best = self.best(self._line(best, column, factors))
            if np.array_equal(best, before):
                break
        return best
