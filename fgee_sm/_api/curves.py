"""Estimated curves with their bands: what every question after a fit returns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._common import Array, check_count
from .._inference.scales import Scale
from .._input.grid import positions
from . import bands, windows
from .curve_set import CurveSet
from .saving import BUILDERS, reduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_DRAWS = 2000


class CurveEstimates:
    """Some estimated curves, m of them on G grid points, and their uncertainty.

    It comes from the results' ``curves``, ``contrast``, ``ratios`` and ``get_prediction``, and is
    not built directly. Bands are made on the link scale and then transformed.
    """

    def __init__(self, curves: CurveSet) -> None:
        self._curves = curves

    def _with(self, **changes: Any) -> CurveEstimates:
        return type(self)(replace(self._curves, **changes))

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T, self._curves.grid.index, self._curves.names, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = "prediction" if isinstance(self, CurvePrediction) else "curves"
        return reduction(kind, parts=self._curves.saved_parts)

    def __repr__(self) -> str:
        return f"CurveEstimates ({self._curves.scale.label})\n{self.estimate!r}"

    @property
    def estimate(self) -> pd.DataFrame:
        """The curves, shape (G, m)."""
        return self._frame(self._curves.scale.value(self._curves.linear.estimate))

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors, shape (G, m); by the delta method on a transformed scale."""
        return self._frame(
            self._curves.scale.se(self._curves.linear.estimate, self._curves.linear.se)
        )

    def at(self, grid: Any) -> CurveEstimates:
        """The same curves at other positions.

        Parameters
        ----------
        grid : array_like, shape (G,), or a pair of axes
            Inside the fitted grid's range, unless the basis is cyclic. It is sorted.

        Returns
        -------
        CurveEstimates
        """
        self._curves.require_free_of_grid("be moved to another grid")
        axes = tuple(map(np.unique, positions(grid)))
        return self._with(grid=windows.inside(self._curves, axes, "grid"))

    def derivative(self, order: int = 1, axis: int = 0) -> CurveEstimates:
        """The curves' derivatives, per unit of the grid.

        Parameters
        ----------
        order : int
        axis : {0, 1}
            The direction, on a two-dimensional grid.

        Returns
        -------
        CurveEstimates
        """
        check_count("order", order, 1)
        if axis not in range(len(self._curves.grid.axes)):
            raise ValueError(f"axis must be below {len(self._curves.grid.axes)}; got {axis!r}.")
        self._curves.require_free_of_grid("be differentiated")
        if not self._curves.scale.is_linear:
            raise ValueError(
                "Derivatives are taken on the link scale: use curves(), contrast() or "
                "which='linear'."
            )
        orders = tuple(
            own + order * (index == axis) for index, own in enumerate(self._curves.derivative)
        )
        weights = replace(self._curves.weights, offset=None)
        label = "Derivative" if sum(orders) == 1 else f"Derivative of order {sum(orders)}"
        return self._with(weights=weights, derivative=orders, scale=Scale(label))

    def exp(self) -> CurveEstimates:
        """The exponential of the curves: odds ratios under a logit link, rate ratios under a log.

        Returns
        -------
        CurveEstimates
            Its bands are compared with 1.
        """
        if not self._curves.scale.is_linear or any(self._curves.derivative):
            raise ValueError("exp() applies to curves on the link scale.")
        return self._with(scale=self._curves.scale.exponentiated())

    def bands(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        across_curves: bool = False,
        n_draws: int = N_DRAWS,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Pointwise and joint confidence bands.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"auto", "wild", "parametric", "bootstrap"}
            "auto" uses t quantiles and the volume-of-tubes formula, draws nothing, and may improve
            between releases. "wild" is the paper's wild cluster bootstrap, "parametric" the
            largest absolute t among normal draws, and "bootstrap" resamples clusters.
        across_curves : bool
            Whether the joint bands hold for all the curves at once, not each for its own.
        n_draws : int
            For the methods that draw.
        rng : int or numpy.random.Generator, optional
            The default follows from the fit's `rng`, so a repeated call gives the same bands.

        Returns
        -------
        DataFrame, shape (m * G, 8)
            ``term, grid, estimate, se, lower, upper, joint_lower, joint_upper``, and ``grid2`` on
            a two-dimensional grid.
        """
        return bands.band_frame(self._curves, alpha, method, across_curves, n_draws, rng)

    def test(self) -> pd.DataFrame:
        """Test that each curve is zero everywhere on the link scale.

        The p-value is below alpha exactly when the default joint band excludes zero somewhere.

        Returns
        -------
        DataFrame, shape (m, 3)
            The largest absolute t as ``statistic``, its ``df`` and the ``pvalue``.
        """
        linear = self._curves.linear
        largest = linear.standardised(linear.estimate).max(1)
        columns = {"statistic": largest, "df": linear.df, "pvalue": linear.tube.p_value(largest)}
        return pd.DataFrame(columns, self._curves.names)

    def significant_intervals(
        self, alpha: float = 0.05, method: str = "auto", *, joint: bool = True, **options: Any
    ) -> pd.DataFrame:
        """The stretches of the grid where a band excludes zero (or 1, for ratios).

        Parameters
        ----------
        alpha, method, **options
            As for :meth:`bands`.
        joint : bool
            Whether to use the joint band. The pointwise one gives false stretches far more often.

        Returns
        -------
        DataFrame, shape (intervals, 4)
            ``term, start, stop, sign``, with both ends included. On a two-dimensional grid each
            row is a connected region, within ``start2`` and ``stop2`` in the second direction.
        """
        if self._curves.scale.null is None:
            raise ValueError("A mean has no null value. Use contrast(), or which='linear'.")
        return bands.stretches(self._curves, self.bands(alpha, method, **options), joint)

    def average(self, start: Any = None, stop: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The average of each curve over a window: its integral, divided by the window's length.

        The average is taken on the link scale, so for ratios it is a geometric mean.

        Parameters
        ----------
        start, stop : float, or pairs on a two-dimensional grid, optional
            The window. The default is the whole grid.
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame, shape (m, 6)
            ``estimate, se, lower, upper, df, pvalue``. The test is of zero on the link scale.
        """
        return windows.average(self._curves, start, stop, alpha)

    def draws(self, n_draws: int = N_DRAWS, method: str = "auto", rng: Any = None) -> Array:
        """Plausible curves, for the uncertainty of any function of them, such as a peak's time.

        Parameters
        ----------
        n_draws : int
        method : {"auto", "parametric", "bootstrap", "wild"}
            "auto" is a parametric bootstrap from the t distribution behind the default bands. The
            others are as for :meth:`bands`, and are too narrow with few clusters.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (n_draws, G, m)
            Each draw is laid out as `estimate`.
        """
        return bands.draws(self._curves, n_draws, method, rng)

    def plot(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        ax: Any = None,
        xlabel: str | None = None,
        **options: Any,
    ) -> Figure:
        """A panel for each curve, with dark pointwise and light joint bands.

        On a two-dimensional grid each panel is a heat map, outlined where the joint band excludes
        zero.

        Parameters
        ----------
        alpha, method, **options
            As for :meth:`bands`.
        ax : Axes or sequence of m Axes, optional
            One Axes for several curves overlays them.
        xlabel : str, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._report.plots import plot_bands

        frame = self.bands(alpha, method, **options)
        return plot_bands(frame, self._curves.grid, self._curves.scale, alpha, ax, xlabel)


class CurvePrediction(CurveEstimates):
    """Predicted mean curves, with the statsmodels names besides those of `CurveEstimates`."""

    @property
    def predicted_mean(self) -> Array:
        """The curves, shape (m, G), laid out as by ``predict``."""
        return self.estimate.to_numpy().T

    @property
    def se_mean(self) -> Array:
        """Their standard errors, shape (m, G)."""
        return self.se.to_numpy().T

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The pointwise intervals, shape (m, G, 2)."""
        return (
            self.bands(alpha)[["lower", "upper"]].to_numpy().reshape(len(self._curves.names), -1, 2)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The frame of :meth:`~CurveEstimates.bands`, whose ``term`` is the new row's label."""
        return self.bands(alpha)


BUILDERS["curves"] = lambda parts: CurveEstimates(CurveSet(*parts))
BUILDERS["prediction"] = lambda parts: CurvePrediction(CurveSet(*parts))
