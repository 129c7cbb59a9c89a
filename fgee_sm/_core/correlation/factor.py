"""What a correlation factor is, and the base class for users' own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array
from .along import Along, DenseAlong
from .between import Between, DenseBetween
from .definite import LARGEST_DENSE
from .series import Axis, Series

AT_BOUND = "is at its bound"
NO_PAIRS = "cannot be estimated, as no two values share a series; it is taken as zero"
REPAIRED = "was shrunk towards zero to be positive definite"


@dataclass(frozen=True)
class Estimate:
    params: Any  # numbers, arrays and dicts of them, so that they can be saved
    remark: str = ""


class Factor(ABC):
    """A correlation along one direction. It holds no estimates: those are passed in."""

    _varies: ClassVar[bool] = False
    """Whether `BlockDiagonal` can give it a parameter for each grid point or trial."""
    _dense_in: ClassVar[tuple[str, ...]] = ("longitudinal", "grid")
    """The directions in which it needs a dense matrix."""
    _is_serial: ClassVar[bool] = True
    """Whether the order of the positions matters, so that ties are an error."""

    @property
    def _coordinates(self) -> str:
        """Positions in the caller's "units", in median "steps", by "order", by "slot" among the
        distinct positions, or the "nesting" codes."""
        return "units"

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _moments(self, series: Series, axis: Axis) -> Array:
        """Sums that, added over all batches, determine the parameters."""
        return np.zeros(0)

    @abstractmethod
    def _estimate(self, totals: Array, axis: Axis) -> Estimate: ...

    @abstractmethod
    def _matrix(self, params: Any, places: Array) -> Array: ...

    def _describe(self, params: Any) -> str:
        if isinstance(params, dict):
            return ", ".join(f"{name} = {describe_values(v)}" for name, v in params.items())
        return "" if params is None else describe_values(params)

    def _check_size(self, axis: Axis, length: float) -> None:
        """Some series has at least `length` observed values."""
        if axis.name in self._dense_in and length > LARGEST_DENSE:
            what = "grid points" if axis.name == "grid" else "curves of one cluster"
            raise ValueError(
                f"{self._name} needs a dense matrix over {length:,.0f} {what}, and the limit is "
                f"{LARGEST_DENSE:,}. Use 'ar1' or 'exchangeable', or along the grid 'fpca'."
            )

    def _between(self, params: Any, axis: Axis) -> Between:
        return DenseBetween(partial(self._matrix, params))

    def _along(self, params: Any, places: Array) -> Along:
        return DenseAlong(lambda points: self._matrix(params, places[points]), len(places))


def describe_values(values: Any) -> str:
    flat = np.ravel(values)
    if flat.dtype.kind not in "iuf":
        return str(values)
    if len(flat) <= 4:
        return ", ".join(f"{value:.3g}" for value in flat)
    return f"{flat.min():.3g} to {flat.max():.3g}"


class CustomFactor(Factor):
    """The base class for your own correlation, in either direction of a `Kronecker`.

    Write `matrix`. If there are parameters to estimate, write `statistics` and `estimate` too.
    The methods are called from several threads, so they must not change the object.
    """

    @abstractmethod
    def matrix(self, params: Any, positions: Array) -> ArrayLike:
        """The correlation between positions.

        Parameters
        ----------
        params : object
            What `estimate` returned.
        positions : ndarray, shape (m,)
            Increasing grid positions, or one cluster's times (dates in days, and 0, 1, 2, ...
            where the times are not numbers).

        Returns
        -------
        array_like, shape (m, m)
            Symmetric and positive definite, with ones on the diagonal.
        """

    def statistics(self, residuals: Array, positions: Array) -> ArrayLike:
        """Sums over some series of residuals. They are added up over the whole data set.

        Parameters
        ----------
        residuals : ndarray, shape (series, m)
            Pearson residuals, with NaN for missing points. Their variance need not be 1, so
            return a sum of squares to divide by.
        positions : ndarray, shape (m,)

        Returns
        -------
        array_like
            Of the same shape in every call.
        """
        return np.zeros(0)

    def estimate(self, statistics: Array) -> Any:
        """The parameters, which ``results.dep_params`` shows, from the summed `statistics`."""
        return None

    def _moments(self, series: Series, axis: Axis) -> Array:
        values = (
            series.values
            if series.observed is None
            else np.where(series.observed, series.values, np.nan)
        )
        rows = values.transpose(0, 2, 1)
        if len(series.positions) == 1:
            rows = rows.reshape(1, -1, rows.shape[2])
        pairs = zip(rows, series.positions, strict=True)
        return np.array([self.statistics(e.copy(), places.copy()) for e, places in pairs]).sum(0)

    def _estimate(self, totals: Array, axis: Axis) -> Estimate:
        return Estimate(self.estimate(totals))

    def _matrix(self, params: Any, places: Array) -> Array:
        matrix = np.array(self.matrix(params, places.copy()), float)
        check_correlation(matrix, len(places), f"{self._name}.matrix")
        return matrix


def check_correlation(matrix: Array, size: int, source: str) -> None:
    if matrix.shape != (size, size):
        raise ValueError(f"{source} must have shape {(size, size)}; got {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ValueError(f"{source} must be symmetric and finite, with ones on the diagonal.")
