"""The design's columns for some curves: those with one value for a curve, and those that vary."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common import Array
from .shifted import History, Shifted


@dataclass(frozen=True)
class Covariates:
    """What the linear predictor needs, for curves along any leading axes."""

    scalars: Array  # (..., q), zero in the columns that vary along the grid
    varying: Mapping[int, Array] = field(default_factory=dict)  # column -> (..., L)
    offset: Array | None = None  # (..., 1) or (..., L)

    def map(self, function: Callable[[Array], Array]) -> Covariates:
        """`function` acts on the leading axes."""
        varying = self.varying
        return Covariates(
            function(self.scalars),
            varying.map(function)
            if isinstance(varying, Shifted)
            else {r: function(varying[r]) for r in varying},
            None if self.offset is None else function(self.offset),
        )

    @property
    def histories(self) -> tuple[History, ...]:
        """What the columns that are sums of shifted copies are made from."""
        return self.varying.histories if isinstance(self.varying, Shifted) else ()

    @property
    def plain(self) -> Mapping[int, Array]:
        """The other columns that vary along the grid."""
        return self.varying.plain if isinstance(self.varying, Shifted) else self.varying

    def is_known(self, *, with_offset: bool = False) -> Array:
        """Where no column is NaN. It broadcasts to (..., L)."""
        known = np.ones((), bool)
        for values in (*self.plain.values(), self.offset if with_offset else None):
            known = known if values is None else known & (values == values)
        for history in self.histories:
            known = known & ~history.is_unknown
        return known

    def expanded(self) -> Covariates:
        """With the columns of each history made once, for repeated use."""
        varying = self.varying
        if not isinstance(varying, Shifted):
            return self
        return replace(self, varying=varying.expanded(History.sums))

    def filled(self) -> Covariates:
        """The same, with finite numbers for what is unknown, which a weight of zero removes."""
        given = self.varying
        varying = given.expanded(History.known_sums) if isinstance(given, Shifted) else {}
        varying |= {column: _without_nan(values) for column, values in self.plain.items()}
        offset = None if self.offset is None else _without_nan(self.offset)
        return Covariates(self.scalars, varying, offset)

    def take(self, index: slice | Array | list[int] | None) -> Covariates:
        if isinstance(index, np.ndarray) and index.dtype.kind == "i":
            return self.map(lambda values: values.take(index, 0))  # much faster for short rows
        return self.map(lambda values: values[index])

    def column(self, index: int) -> Array:
        """One design column, (..., 1) or (..., L)."""
        return self.varying[index] if index in self.varying else self.scalars[..., index, None]

    def predictor(self, beta: Array, factor: float = 1.0) -> Array:
        """`factor` times the linear predictor, (..., L), for curves `beta` (q, L)."""
        beta = factor * beta
        flat = self.scalars.reshape(-1, len(beta)).astype(beta.dtype, copy=False)
        eta = (flat @ beta).reshape(*self.scalars.shape[:-1], beta.shape[1])
        for column, values in self.varying.items():
            eta += values * beta[column]
        if self.offset is not None:
            eta += factor * self.offset
        return eta

    def each_predictor(self, betas: Array) -> Array:
        """(c, m, L), without the offset, when each cluster has curves of its own (c, q, L)."""
        eta = self.scalars @ betas
        for column, values in self.varying.items():
            eta += values * betas[:, column, None]
        return eta

    def cross(self, values: Array) -> Array:
        """Each cluster's X' values, (c, q, L), for values (c, m, L)."""
        sums = self.scalars.transpose(0, 2, 1).astype(values.dtype, copy=False) @ values
        for column, covariate in self.varying.items():
            sums[:, column] = np.einsum("cml,cml->cl", covariate, values)
        return sums


def _without_nan(values: Array) -> Array:
    return np.where(values == values, values, 0.0)
