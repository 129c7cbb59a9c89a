"""Estimated curves with their bands: what every question after a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from .._bases.expansion import Expansion
from .._common import Array, check_between, check_choice, check_count
from .._execution.blocks import Covariates
from .._execution.threads import single_threaded_blas
from .._inference.fitted import Fitted
from .._inference.functionals import DRAWS, Functionals
from .._inference.scales import Scale
from .._inference.tube import t_quantile
from .._input.grid import Grid, positions
from .fit_options import generator
from .saving import BUILDERS, reduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_DRAWS = 2000
_WINDOW_POINTS = {1: 513, 2: 65}


@dataclass(frozen=True, eq=False, repr=False)
class CurveEstimates:
    """Some estimated curves, m of them on G grid points, and their uncertainty.

    It comes from the results' ``curves``, ``contrast``, ``ratios`` and ``get_prediction``, and is
    not built directly. Bands are made on the link scale and then transformed.
    """

    _fitted: Fitted
    _expansion: Expansion
    _weights: Covariates
    _names: pd.Index
    _grid: Grid
    _scale: Scale
    _derivative: tuple[int, ...] = (0, 0)

    @cached_property
    def _linear(self) -> Functionals:
        return Functionals(
            self._fitted, self._expansion, self._weights, self._bases(self._grid), self._grid.shape
        )

    def _bases(self, grid: Grid) -> list[Array]:
        groups = self._expansion.groups
        evaluated = {g.functions: g.functions.evaluate(grid.axes, self._derivative) for g in groups}
        return [evaluated[functions] for functions in self._expansion.functions]

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T, self._grid.index, self._names, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = "prediction" if isinstance(self, CurvePrediction) else "curves"
        return reduction(kind, parts=[getattr(self, field.name) for field in fields(self)])

    def __repr__(self) -> str:
        return f"CurveEstimates ({self._scale.label})\n{self.estimate!r}"

    @property
    def estimate(self) -> pd.DataFrame:
        """The curves, shape (G, m)."""
        return self._frame(self._scale.value(self._linear.estimate))

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors, shape (G, m); by the delta method on a transformed scale."""
        return self._frame(self._scale.se(self._linear.estimate, self._linear.se))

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
        self._require_scalar_weights("be moved to another grid")
        return replace(self, _grid=self._inside(tuple(map(np.unique, positions(grid))), "grid"))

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
        if axis not in range(len(self._grid.axes)):
            raise ValueError(f"axis must be below {len(self._grid.axes)}; got {axis!r}.")
        self._require_scalar_weights("be differentiated")
        if not self._scale.is_linear:
            raise ValueError(
                "Derivatives are taken on the link scale: use curves(), contrast() or "
                "which='linear'."
            )
        orders = tuple(own + order * (index == axis) for index, own in enumerate(self._derivative))
        weights = replace(self._weights, offset=None)
        label = "Derivative" if sum(orders) == 1 else f"Derivative of order {sum(orders)}"
        return replace(self, _weights=weights, _derivative=orders, _scale=Scale(label))

    def exp(self) -> CurveEstimates:
        """The exponential of the curves: odds ratios under a logit link, rate ratios under a log.

        Returns
        -------
        CurveEstimates
            Its bands are compared with 1.
        """
        if not self._scale.is_linear or any(self._derivative):
            raise ValueError("exp() applies to curves on the link scale.")
        return replace(self, _scale=self._scale.exponentiated())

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
        check_between("alpha", alpha, 0, 1)
        linear, points = self._linear, self._grid.index
        random = self._generator(method, n_draws, rng)
        with single_threaded_blas():
            pointwise, joint = linear.critical_values(alpha, method, across_curves, n_draws, random)
        columns = {"term": self._names.to_flat_index().repeat(len(points))}
        for name in points.names:
            columns[name] = np.tile(points.get_level_values(name), len(self._names))
        values = {
            "estimate": self._scale.value(linear.estimate),
            "se": self._scale.se(linear.estimate, linear.se),
        }
        for prefix, critical in [("", pointwise), ("joint_", joint)]:
            ends = self._scale.interval(linear.estimate, critical[:, None] * linear.se)
            values[f"{prefix}lower"], values[f"{prefix}upper"] = ends
        return pd.DataFrame({**columns, **{name: part.ravel() for name, part in values.items()}})

    def _generator(self, method: str, n_draws: int, rng: Any) -> np.random.Generator:
        check_choice("method", method, DRAWS)
        check_count("n_draws", n_draws, 1)
        return generator(self._fitted.seed if rng is None else rng)

    def test(self) -> pd.DataFrame:
        """Test that each curve is zero everywhere on the link scale.

        The p-value is below alpha exactly when the default joint band excludes zero somewhere.

        Returns
        -------
        DataFrame, shape (m, 3)
            The largest absolute t as ``statistic``, its ``df`` and the ``pvalue``.
        """
        linear = self._linear
        largest = linear.standardised(linear.estimate).max(1)
        columns = {"statistic": largest, "df": linear.df, "pvalue": linear.tube.p_value(largest)}
        return pd.DataFrame(columns, self._names)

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
        null = self._scale.null
        if null is None:
            raise ValueError("A mean has no null value. Use contrast(), or which='linear'.")
        bands, prefix = self.bands(alpha, method, **options), "joint_" if joint else ""
        shape = (len(self._names), *self._grid.shape)
        sides = {1: bands[f"{prefix}lower"] > null, -1: bands[f"{prefix}upper"] < null}
        rows = []
        for sign, excluded in sides.items():
            for curve, mask in enumerate(excluded.to_numpy().reshape(shape)):
                for box in ndimage.find_objects(ndimage.label(mask)[0]):
                    ends = [
                        axis[[part.start, part.stop - 1]]
                        for axis, part in zip(self._grid.labels, box, strict=True)
                    ]
                    rows.append((curve, *(end for pair in ends for end in pair), sign))
        names = ["start", "stop", "start2", "stop2"][: 2 * len(self._grid.axes)]
        frame = pd.DataFrame(sorted(rows), columns=["term", *names, "sign"])
        return frame.assign(term=self._names.to_flat_index()[frame["term"].to_numpy(int)])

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
        check_between("alpha", alpha, 0, 1)
        self._require_scalar_weights("be averaged over a window")
        window, weights = self._window(start, stop)
        bases = [weights[None] @ basis for basis in self._bases(window)]
        linear = replace(self._linear, bases=bases, shape=(1,))
        estimate, se = linear.estimate[:, 0], linear.se[:, 0]
        lower, upper = self._scale.interval(estimate, t_quantile(linear.df, alpha) * se)
        columns = {"estimate": self._scale.value(estimate), "se": self._scale.se(estimate, se)}
        pvalue = 2 * special.stdtr(linear.df, -linear.standardised(linear.estimate)[:, 0])
        columns.update(
            lower=lower, upper=upper, df=linear.df, pvalue=np.where(np.isnan(se), np.nan, pvalue)
        )
        return pd.DataFrame(columns, self._names)

    def _window(self, start: Any, stop: Any) -> tuple[Grid, Array]:
        axes = self._grid.axes
        lows = [axis[0] for axis in axes] if start is None else np.atleast_1d(start)
        highs = [axis[-1] for axis in axes] if stop is None else np.atleast_1d(stop)
        if not len(lows) == len(highs) == len(axes) or not np.less_equal(lows, highs).all():
            raise ValueError(
                f"The window needs start <= stop in each of {len(axes)} directions; got {start} "
                f"and {stop}."
            )
        n_points = _WINDOW_POINTS[len(axes)]
        simpson = np.r_[1, np.resize([4, 2], n_points - 2), 1] / (3 * (n_points - 1))
        nodes = tuple(
            np.linspace(low, high, n_points) for low, high in zip(lows, highs, strict=True)
        )
        return self._inside(nodes, "The window"), simpson if len(axes) == 1 else np.kron(
            simpson, simpson
        )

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
        random = self._generator(method, n_draws, rng)
        errors = DRAWS[method](self._fitted, self._expansion, n_draws, random)
        if method == "wild":  # its shift serves the paper's critical values, not draws
            errors = errors - errors.mean(0)
        linear = self._linear
        curves = [
            estimate + linear.errors(errors, index)
            for index, estimate in enumerate(linear.estimate)
        ]
        return self._scale.value(np.stack(curves, axis=2))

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

        bands = self.bands(alpha, method, **options)
        return plot_bands(bands, self._grid, self._scale, alpha, ax, xlabel)

    def _require_scalar_weights(self, action: str) -> None:
        offset = self._weights.offset
        if self._weights.varying or (offset is not None and offset.shape[1] > 1):
            raise ValueError(
                f"A prediction whose covariates or offset vary along the grid cannot {action}."
            )

    def _inside(self, axes: tuple[Array, ...], what: str) -> Grid:
        fitted = self._expansion.axes
        if len(axes) != len(fitted):
            raise ValueError(f"{what} has {len(axes)} directions, but the fit has {len(fitted)}.")
        for index, (axis, own) in enumerate(zip(axes, fitted, strict=True)):
            slack = 1e-9 * np.ptp(own)
            wraps = all(functions.wraps(index) for functions in self._expansion.functions)
            if not wraps and (axis[0] < own[0] - slack or axis[-1] > own[-1] + slack):
                raise ValueError(
                    f"{what} runs from {axis[0]:g} to {axis[-1]:g}, outside the fitted grid's "
                    f"range, {own[0]:g} to {own[-1]:g}. Curves are not extrapolated."
                )
        return Grid(axes)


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
        return self.bands(alpha)[["lower", "upper"]].to_numpy().reshape(len(self._names), -1, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The frame of :meth:`~CurveEstimates.bands`, whose ``term`` is the new row's label."""
        return self.bands(alpha)


BUILDERS["curves"] = lambda parts: CurveEstimates(*parts)
BUILDERS["prediction"] = lambda parts: CurvePrediction(*parts)
