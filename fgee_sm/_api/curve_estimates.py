"""Estimated curves with their bands: what every question after a fit returns."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._answers.curves import averages, bands, latencies, significance
from .._answers.curves.averaged_means import Mixture
from .._answers.curves.bands import N_DRAWS, Method, Seed
from .._answers.curves.by_cluster import by_cluster
from .._answers.curves.curve_set import CurveSet
from .._answers.curves.effect_sizes import effect_size
from .._answers.curves.effect_tables import TableOptions, effect_table
from .._answers.curves.equivalence import equivalence
from .._answers.curves.pairs import pairwise
from .._answers.curves.windows import other_grid
from .._answers.plots.content import AxesLike, Colours, Style
from .._answers.plots.from_curves import Request, plot_curves
from .._answers.report.overview import Displayed, Overview, estimates_overview
from .._common import Array, check_count
from .._core.functionals.scales import Scale
from .._input.columns.time_units import SECONDS
from .._model.storage import schema
from .saving import reduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Position: TypeAlias = float | str | datetime.timedelta | datetime.time | np.timedelta64
Corner: TypeAlias = Position | Sequence[Position] | None
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Margin: TypeAlias = float | tuple[float, float]
Windows: TypeAlias = Mapping[Any, tuple[Corner, Corner]]


class CurveEstimates(Displayed):
    """Some estimated curves, m of them on G grid points, and their uncertainty.

    It comes from the results' ``curves``, ``contrast``, ``ratios``, ``marginal_means``,
    ``kernel`` and ``get_prediction``, and is not built directly. Bands are made on the link scale
    and then transformed. Positions are in the grid's units: numbers, durations or times of day.
    """

    def __init__(self, curves: CurveSet) -> None:
        self._curves = curves

    def _with(self, **changes: Any) -> CurveEstimates:
        return type(self)(replace(self._curves, **changes))

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T, self._curves.grid.index, self._curves.names, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = "prediction" if isinstance(self, CurvePrediction) else "curves"
        return reduction(kind, curves=SAVED_CURVES.save(self._curves))

    def _overview(self) -> Overview:
        title = self._curves.scale.about(self._curves.outcome)
        return estimates_overview(title, self.estimate, self._curves.cautions)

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

    @property
    def estimable(self) -> pd.DataFrame:
        """Whether the data determine each curve at each point, shape (G, m).

        They do not where a covariate along the grid is the same in all curves. The estimate there
        comes from the smoothing alone, and plots leave it out.
        """
        curves = self._curves
        return self._frame(curves.estimable(curves.linear))

    def at(self, grid: ArrayLike) -> CurveEstimates:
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
        return self._with(grid=other_grid(self._curves.grid, self._curves.expansion, grid))

    def derivative(self, order: int = 1, axis: int = 0) -> CurveEstimates:
        """The curves' derivatives, per unit of the grid.

        That is a second for durations, and an hour for times of day and for lags along those.

        Parameters
        ----------
        order : int
        axis : {0, 1}
            The direction, on a two-dimensional grid.

        Returns
        -------
        CurveEstimates
        """
        order = check_count("order", order, 1)
        if axis not in range(len(self._curves.grid.axes)):
            raise ValueError(f"axis must be below {len(self._curves.grid.axes)}; got {axis!r}.")
        self._curves.require_free_of_grid("be differentiated")
        if not self._curves.is_linear:
            raise ValueError(
                "Derivatives are taken on the link scale: use curves(), contrast() or "
                "which='linear'."
            )
        orders = tuple(
            count + order * (index == axis) for index, count in enumerate(self._curves.derivative)
        )
        weights, grid = replace(self._curves.weights, offset=None), self._curves.grid
        if grid.lags_in_hours and axis == len(grid.axes) - 1:  # they are held in seconds
            weights = replace(weights, scalars=weights.scalars * SECONDS["clock"] ** order)
        label = "Derivative" if sum(orders) == 1 else f"Derivative of order {sum(orders)}"
        scale = Scale(label, link_name=self._curves.scale.link_name)
        return self._with(weights=weights, derivative=orders, scale=scale, raw_means=None)

    def exp(self) -> CurveEstimates:
        """The exponential of the curves: odds ratios under a logit link, rate ratios under a log.

        Returns
        -------
        CurveEstimates
            Its bands are compared with 1.
        """
        if not self._curves.is_linear or any(self._curves.derivative):
            raise ValueError("exp() applies to curves on the link scale.")
        return type(self)(self._curves.exponentiated())

    def pairwise(
        self,
        reference: Hashable | None = None,
        by: str | Sequence[str] | None = None,
        *,
        ratio: bool = False,
    ) -> CurveEstimates:
        """The differences between the curves, on the scale shown.

        Means of probabilities or rates give differences of those. For odds ratios, take
        the pairs of means with ``which="linear"``, and then :meth:`exp`.

        Parameters
        ----------
        reference : label, optional
            One curve's name, to subtract from each of the others. The default is all
            m (m - 1) / 2 pairs, each the later curve less the earlier.
        by : str or list of str, optional
            Of means of several variables: compare the others inside each level of these. These
            simple effects are named by the pair and the level, and their own ``pairwise()`` gives
            the differences of differences.
        ratio : bool
            Gives the ratios of means in place of their differences, such as risk ratios from a
            logit fit. Their bands, tests and averages are made on the log scale.

        Returns
        -------
        CurveEstimates
            Named as in ``"b - a"``. Its joint bands, tests and averages hold for all the pairs at
            once, unless they are given ``across_curves=False``.
        """
        return CurveEstimates(
            pairwise(self._curves, reference, by, ratio).questioned(self._curves.remarks)
        )

    def by_cluster(self, window: tuple[Corner, Corner] | None = None) -> pd.DataFrame:
        """Each cluster's own observed mean, under the conditions of each of these means.

        After :meth:`pairwise` it is its own difference or ratio, where it has both levels.
        No model and no smoothing enter, and other covariates are not adjusted for.

        Parameters
        ----------
        window : (start, stop), optional
            Averages each cluster's mean curve over it, by the trapezoid rule, at the points where
            it has values. A ratio is that of two such averages.

        Returns
        -------
        DataFrame
            ``cluster``, the means' variables, ``grid`` unless there is a window, ``mean`` and
            ``n_curves`` with a value there, or the most at a point of the window. A cluster has
            no rows for a level at which it has no curve.
        """
        return by_cluster(self._curves, window)

    def peak(
        self,
        window: tuple[Corner, Corner] | None = None,
        sign: Literal[1, -1] = 1,
        *,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Where each curve is highest, and how high.

        Where no peak stands out, the interval of its position reaches the window's end, and a note
        under the frame says so.

        Parameters
        ----------
        window : (start, stop), optional
            Where to look. The default is the whole grid.
        sign : {1, -1}
            -1 finds the lowest point.
        reference : label, optional
            One curve's name. The rows are then how much later and higher each other curve peaks.
        alpha : float
            One minus each interval's coverage.
        n_draws, rng
            As for :meth:`bands`.

        Returns
        -------
        DataFrame, shape (m, 6)
            ``position`` and ``height``, each with its ``_lower`` and ``_upper``. On a cycle, an
            interval through the seam starts after it stops.
        """
        question = latencies.Question(window, sign, alpha, reference, n_draws, rng)
        return latencies.peak(self._curves, question)

    def onset(
        self,
        window: tuple[Corner, Corner] | None = None,
        fraction: float = 0.5,
        sign: Literal[1, -1] = 1,
        *,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Where each curve last rises through a share of its peak, before that peak.

        The share is of the peak's height above zero, or for ratios above 1. So it suits effects,
        and outcomes whose baseline was subtracted.

        Parameters
        ----------
        fraction : float
            Between 0 and 1.
        window, sign, reference, alpha, n_draws, rng
            As for :meth:`peak`.

        Returns
        -------
        DataFrame, shape (m, 3)
            ``position, position_lower, position_upper``. The position is NaN, with a note, if the
            curve does not rise through that share inside the window.
        """
        question = latencies.Question(window, sign, alpha, reference, n_draws, rng)
        return latencies.onset(self._curves, question, fraction)

    def bands(
        self,
        alpha: float = 0.05,
        method: Method = "auto",
        *,
        across_curves: bool | None = None,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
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
        across_curves : bool, optional
            Whether the joint bands hold for all the curves at once, not each for its own. The
            default is True for the differences from :meth:`pairwise`, and otherwise False.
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

    def test(
        self,
        window: tuple[Corner, Corner] | None = None,
        statistic: Literal["max", "area", "mass"] = "max",
        *,
        alternative: Alternative = "two-sided",
        across_curves: bool | None = None,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Test that each curve is zero throughout a window, on the scale of its bands.

        That is the link scale, except for differences of means.

        Parameters
        ----------
        window : (start, stop), optional
            As for :meth:`average`, and chosen before seeing the curves. The default is the whole
            grid.
        statistic : {"max", "area", "mass"}
            "max" is the largest absolute t at the window's grid points, and finds a brief effect.
            On the whole grid, its p-value is below alpha exactly when the default joint band
            excludes zero somewhere. "area" is the t of the window's :meth:`average`, with its
            sign, and finds a broad and weak effect; lobes of opposite sign cancel in it. "mass"
            is the largest sum of absolute t over a stretch that is significant pointwise at 5%,
            judged against flips of the clusters' signs. It finds a lasting effect in a handful of
            clusters, needs at least six, and does not say where the effect is.
        alternative : {"two-sided", "greater", "less"}
            As in SciPy: "greater" looks only for values above zero, or ratios above 1. The
            statistic of "max" then has its sign.
        across_curves : bool, optional
            Whether to adjust the p-values for the number of curves, as for :meth:`bands`.
        n_draws, rng
            For "mass", which takes every flip if there are at most `n_draws`, and else draws them.

        Returns
        -------
        DataFrame, shape (m, 3)
            ``statistic, df, pvalue``. For "max", `df` is that at the largest t, and for "mass"
            that of its threshold.
        """
        side = averages.read_side(alternative, self._curves.scale)
        return significance.test(self._curves, window, statistic, across_curves, n_draws, rng, side)

    def equivalence(
        self,
        window: tuple[Corner, Corner] | None,
        margin: Margin,
        statistic: Literal["area", "max"] = "area",
        *,
        alpha: float = 0.05,
        across_curves: bool | None = None,
    ) -> pd.DataFrame:
        """Test that each curve is too small to matter, by two one-sided tests.

        A small p-value is evidence that the curve lies inside the margin. Smoothing lowers a sharp
        peak, so confirm a claim near one with ``fit(smoothing=0)``.

        Parameters
        ----------
        window : (start, stop) or None
            As for :meth:`test`. None is the whole grid.
        margin : float or (low, high)
            The smallest effect that would matter, in the units shown. 0.5 means -0.5 to 0.5, and
            for ratios 1.25 means 0.8 to 1.25. One end of a pair may be infinite.
        statistic : {"area", "max"}
            Whether the window's average must lie inside the margin, or every point in it.
        alpha : float
            The limits are those of 1 - 2 alpha, which lie inside the margin exactly when the
            p-value is below alpha.
        across_curves : bool, optional
            Whether to apply Bonferroni's adjustment for the curves, as is the default for pairs.

        Returns
        -------
        DataFrame, shape (m, 5)
            ``estimate, lower, upper, df, pvalue``. For "max", the estimate is that of the point
            with the largest p-value, and the limits are the outermost of any point.
        """
        n_tests = self._curves.family_size(across_curves)
        return equivalence(self._curves, window, margin, statistic, alpha, n_tests)

    def effect_size(
        self, window: tuple[Corner, Corner] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each pair's :meth:`average`, in standard deviations of the clusters' own values.

        If clusters have both levels, that is dz, over the spread of their own differences. If
        none has, it is Cohen's d, over the pooled spread of their own means. The spread is that of
        :meth:`by_cluster`, with no adjustment for other covariates.

        Parameters
        ----------
        window : (start, stop), optional
            The default is the whole grid.
        alpha : float
            One minus each interval's coverage. It comes from the noncentral t, and is not
            adjusted for the other pairs.

        Returns
        -------
        DataFrame, shape (m, 3)
            ``estimate, lower, upper``.
        """
        return effect_size(self._curves, window, alpha)

    def significant_intervals(
        self, alpha: float = 0.05, method: Method = "auto", *, joint: bool = True, **options: Any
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
            ``term, start, stop, sign``, with both ends included. Under a cyclic basis, a stretch
            through the seam starts after it stops. On a two-dimensional grid each
            row is a connected region, within ``start2`` and ``stop2`` in the second direction.
        """
        bands.require_null(self._curves)
        return bands.significant_stretches(
            self._curves, self.bands(alpha, method, **options), joint
        )

    def average(
        self,
        start: Corner = None,
        stop: Corner = None,
        alpha: float = 0.05,
        *,
        window: tuple[Corner, Corner] | None = None,
        scale: Literal["link", "response"] | None = None,
        across_curves: bool | None = None,
        baseline: tuple[Corner, Corner] | None = None,
    ) -> pd.DataFrame:
        """The average of each curve over a window: its integral, divided by the window's length.

        Parameters
        ----------
        start, stop : position, or pairs on a two-dimensional grid, optional
            The window. The default is the whole grid. Under a cyclic basis a `start` after the
            `stop` wraps round, as from 22 to 6 o'clock. One pair serves for both too.
        alpha : float
            One minus the coverage.
        window : (start, stop), optional
            In place of `start` and `stop`, as the other methods take it.
        scale : {"link", "response"}, optional
            "response" averages the rates or probabilities themselves. "link" averages on the link
            scale and transforms back, so under a log link it is a geometric mean. The default is
            "link", except for differences of means, which have only the response scale.
        across_curves : bool, optional
            Whether the intervals and p-values hold for all curves at once, as for :meth:`bands`.
        baseline : (start, stop), optional
            Another window, whose average is subtracted. Means are then averaged as they are by
            default, and ratios are divided.

        Returns
        -------
        DataFrame, shape (m, 6)
            ``estimate, se, lower, upper, df, pvalue``. The scale is printed under the rows, and
            is in ``attrs["scale"]``. The test is of zero on the scale of the bands.
        """
        span = averages.window_to_average(self._curves, start, stop, window)
        return averages.average(self._curves, span, alpha, scale, across_curves, baseline)

    def effect_table(
        self,
        windows: Windows,
        alpha: float = 0.05,
        *,
        scale: Literal["link", "response"] | None = None,
        baseline: tuple[Corner, Corner] | None = None,
        across_curves: bool | None = None,
        digits: int | None = None,
        alternative: Alternative = "two-sided",
        margin: Margin | None = None,
        effect_size: bool = False,
    ) -> pd.DataFrame:
        """Each curve's :meth:`average` over each of some named windows.

        Parameters
        ----------
        windows : dict
            Names and (start, stop) pairs, as in ``{"early": (0, 200), "late": (200, 500)}``.
        alpha, scale, baseline, across_curves
            As for :meth:`average`, but rates and probabilities are averaged as they are by
            default. Without a baseline they have no null value, and so no p-values.
        digits : int, optional
            The decimals that are printed. The default gives the least standard error two digits.
        alternative : {"two-sided", "greater", "less"}
            As for :meth:`test`. One-sided intervals have one finite end.
        margin : float or (low, high), optional
            Adds ``p_equivalence``, the p-value of :meth:`equivalence` for each average.
        effect_size : bool
            Adds ``d, d_lower, d_upper``, as from :meth:`effect_size`.

        Returns
        -------
        DataFrame, shape (m * windows, 11)
            ``term, window, start, stop, estimate, se, lower, upper, df, pvalue, scale``. Intervals
            and p-values agree, and allow for each curve's windows, or for pairs, all rows.
            ``to_string``, ``to_html`` and ``to_latex`` give names in words, and end with a note on
            the level, the scale and the adjustment. They take `digits` too.
        """
        options = TableOptions(
            scale, baseline, across_curves, digits, alternative, margin, effect_size
        )
        return effect_table(self._curves, windows, alpha, options)

    def draws(self, n_draws: int = N_DRAWS, method: Method = "auto", rng: Seed = None) -> Array:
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
        method: Method = "auto",
        *,
        ax: AxesLike | None = None,
        joint: bool = True,
        mark_significant: bool | pd.DataFrame = False,
        raw: bool | Literal["clusters"] = False,
        overlay: bool | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        title: str | Sequence[str] | None = None,
        color: Colours | None = None,
        figsize: tuple[float, float] | None = None,
        **options: Any,
    ) -> Figure:
        """The curves and their bands.

        A curve alone in its panel has a dark pointwise and a light joint band. Overlaid curves
        have one band each. Where a curve is not :attr:`estimable`, the panel is grey. On a
        two-dimensional grid each panel is a heat map, outlined where the band excludes zero.

        Parameters
        ----------
        alpha, method, **options
            As for :meth:`bands`.
        ax : Axes or sequence of Axes, optional
            One for each panel. One Axes for several curves overlays them.
        joint : bool
            False shows, and marks by, the pointwise band alone.
        mark_significant : bool or DataFrame
            Whether to draw bars where a band excludes zero (or 1, for ratios). Under overlaid
            means, the bars show where two of them differ, family-wise over the panel's pairs. A
            frame from any :meth:`significant_intervals` draws those stretches instead.
        raw : bool or "clusters"
            Under means, predictions or their pairs, draws the observed values as dots, or each
            cluster's own as thin lines.
        overlay : bool, optional
            Whether curves share a panel. By default, marginal means do: the first variable
            colours them, and any others make the panels.
        xlabel, ylabel : str, optional
        title : str or list of str, optional
            For the figure, or one for each panel.
        color : colour, or a list of them or a dict by curve, optional
            The default suits colour-blind readers. A heat map also takes a colormap's name.
        figsize : (float, float), optional
            In inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        style = Style(alpha, joint, xlabel, ylabel, title, color, figsize, ax)
        request = Request(style, {"method": method, **options}, mark_significant, raw)
        return plot_curves(self._curves, request, overlay)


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


SAVED_CURVES = schema.curves_section(CurveSet, Mixture)
