"""Estimated curves in several channels, with bands and tests that hold over all of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from .._answers.channels.channel_report import channels_fact
from .._answers.channels.channel_set import ChannelSet, Draws, no_such_channel, with_channel_column
from .._answers.channels.joint_answers import (
    adjusted_averages,
    as_dataset,
    channel_bands,
    channel_stretches,
    channel_tests,
)
from .._answers.channels.regions import mass_regions
from .._answers.channels.wording import in_each
from .._answers.curves.averages import (
    AmongChannels,
    Averages,
    average,
    read_side,
    window_averages,
    window_to_average,
)
from .._answers.curves.bands import N_DRAWS, Seed
from .._answers.curves.curve_set import CurveSet
from .._answers.curves.effect_tables import TableOptions, effect_table, named_averages
from .._answers.curves.equivalence import equivalence
from .._answers.plots.content import AxesLike, Colours, Style
from .._answers.plots.from_channels import plot_channels
from .._answers.plots.from_curves import Request
from .._answers.report.descriptions import describe_grid
from .._answers.report.overview import Displayed, Overview
from .._common import listed
from .curve_estimates import Alternative, Corner, CurveEstimates, Margin, Windows
from .saving import channel_reduction

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class ChannelEstimates(Displayed, Mapping[Hashable, CurveEstimates]):
    """The same m curves in each of C channels, on G grid points.

    It comes from :class:`ChannelResults`, and is not built directly. Its frames are those of
    :class:`CurveEstimates`, with a ``channel`` column. Joint bands and p-values hold over all
    channels and points at once. ``estimates[channel]`` gives one channel's, without that.

    Most methods take three options. `across_curves` is as for :meth:`CurveEstimates.bands`.
    `n_draws` is the most flips of the clusters' signs, by default 2,000 or 20 for each test,
    whichever is more. `rng` draws them, and by default follows from the fit's.
    """

    def __init__(self, channels: ChannelSet) -> None:
        self._channels = channels

    def __getitem__(self, channel: Hashable) -> CurveEstimates:
        if channel not in self._channels.curves:
            raise KeyError(no_such_channel(channel, list(self)))
        return CurveEstimates(self._channels.curves[channel])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._channels.curves)

    def __len__(self) -> int:
        return len(self._channels.curves)

    def __getattr__(self, name: str) -> Any:
        raise for_one_channel(self, name, CurveEstimates, "estimates")

    def __reduce__(self) -> tuple[Any, ...]:
        channels = self._channels
        return channel_reduction("estimates", self, channels.units, labels=channels.labels)

    def _overview(self) -> Overview:
        first = self._channels.first
        facts = [
            ("Curves:", listed(first.in_words)),
            channels_fact(list(self)),
            ("Grid:", describe_grid(first.grid)),
        ]
        title = f"{first.scale.about(first.outcome)}, by channel"
        hint = "Use plot() or bands() for the estimates."
        return Overview(title, facts, notes=[hint, *self._channels.remarks])

    def _each(self, function: Callable[[CurveEstimates], Any]) -> dict[Hashable, Any]:
        return in_each(function, self.items())

    def _mapped(self, function: Callable[[CurveEstimates], CurveEstimates]) -> ChannelEstimates:
        return type(self)(self._channels.mapped(lambda one: function(CurveEstimates(one))._curves))

    @property
    def estimate(self) -> pd.DataFrame:
        """The curves, shape (G, C * m), with the channel as the columns' first level."""
        return pd.concat(self._each(lambda one: one.estimate), axis=1, names=["channel"])

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors, laid out as :attr:`estimate`."""
        return pd.concat(self._each(lambda one: one.se), axis=1, names=["channel"])

    def pairwise(
        self,
        reference: Hashable | None = None,
        by: str | Sequence[str] | None = None,
        *,
        ratio: bool = False,
    ) -> ChannelEstimates:
        """The curves' differences in each channel; see :meth:`CurveEstimates.pairwise`."""
        return self._mapped(lambda one: one.pairwise(reference, by, ratio=ratio))

    def exp(self) -> ChannelEstimates:
        """Odds ratios or rate ratios; see :meth:`CurveEstimates.exp`."""
        return self._mapped(CurveEstimates.exp)

    def by_cluster(self, window: tuple[Corner, Corner] | None = None) -> pd.DataFrame:
        """Each cluster's own values in each channel; see :meth:`CurveEstimates.by_cluster`."""
        return with_channel_column(self._each(lambda one: one.by_cluster(window)))

    def bands(
        self,
        alpha: float = 0.05,
        method: Literal["auto"] = "auto",
        *,
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Pointwise bands, and joint bands that hold over all channels and points.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"auto"}
            The bootstraps are for one channel alone.
        across_curves, n_draws, rng
            See the class.

        Returns
        -------
        DataFrame, shape (C * m * G, 9)
            ``channel, term, grid, estimate, se, lower, upper, joint_lower, joint_upper``.
        """
        _check_method(method)
        frames = channel_bands(self._channels, alpha, Draws(across_curves, n_draws, rng))
        return with_channel_column(frames, self._channels.remarks)

    def significant_intervals(
        self,
        alpha: float = 0.05,
        method: Literal["auto"] = "auto",
        *,
        joint: bool = True,
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The stretches of each channel where the :meth:`bands` exclude zero (or 1, for ratios).

        Returns
        -------
        DataFrame, shape (intervals, 5)
            ``channel, term, start, stop, sign``.
        """
        _check_method(method)
        return channel_stretches(self._channels, alpha, joint, Draws(across_curves, n_draws, rng))

    def test(
        self,
        window: tuple[Corner, Corner] | None = None,
        statistic: Literal["max", "area", "mass"] = "max",
        *,
        alternative: Alternative = "two-sided",
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Test each curve in each channel, with p-values that allow for all channels.

        The arguments are those of :meth:`CurveEstimates.test`.

        Returns
        -------
        DataFrame, shape (C * m, 4)
            ``channel, statistic, df, pvalue``, by curve. A curve's least p-value tests that it
            is zero in all channels.
        """
        draws = Draws(
            across_curves, n_draws, rng, read_side(alternative, self._channels.first.scale)
        )
        return channel_tests(self._channels, window, statistic, draws)

    def equivalence(
        self,
        window: tuple[Corner, Corner] | None,
        margin: Margin,
        statistic: Literal["area", "max"] = "area",
        *,
        alpha: float = 0.05,
        across_curves: bool | None = None,
    ) -> pd.DataFrame:
        """As :meth:`CurveEstimates.equivalence`, with Bonferroni's adjustment for the channels."""
        n_tests = len(self) * self._channels.first.family_size(across_curves)
        return with_channel_column(
            self._channels.each(
                lambda one: equivalence(one, window, margin, statistic, alpha, n_tests)
            )
        )

    def effect_size(
        self, window: tuple[Corner, Corner] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """As :meth:`CurveEstimates.effect_size`, for each channel by itself."""
        return with_channel_column(self._each(lambda one: one.effect_size(window, alpha)))

    def mass_regions(
        self,
        adjacency: Any = None,
        window: tuple[Corner, Corner] | None = None,
        *,
        across_curves: bool | None = None,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The connected regions of channels and points that are significant pointwise at 5%.

        A region's mass is its sum of absolute t, and is judged against the largest mass in each
        flip of the clusters' signs. A small p-value says that there is an effect, but not that it
        is in all of that region.

        Parameters
        ----------
        adjacency : matrix, (matrix, names), or list of pairs, optional
            Which channels are neighbours. ``mne.channels.find_ch_adjacency`` gives a matrix and
            its names. A matrix (C, C) alone follows the order in which the channels were given,
            with those that were left out. By default no channel has a neighbour.
        window : (start, stop), optional
            The default is the whole grid.
        across_curves, n_draws, rng
            See the class.

        Returns
        -------
        DataFrame, shape (regions, 7)
            ``term, channels, start, stop, sign, mass, pvalue``, with each curve's largest first.
        """
        return mass_regions(self._channels, adjacency, window, Draws(across_curves, n_draws, rng))

    def average(
        self,
        start: Corner = None,
        stop: Corner = None,
        alpha: float = 0.05,
        *,
        window: tuple[Corner, Corner] | None = None,
        scale: Literal["link", "response"] | None = None,
        baseline: tuple[Corner, Corner] | None = None,
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Each curve's average over a window, adjusted over the channels.

        The arguments are those of :meth:`CurveEstimates.average`.

        Returns
        -------
        DataFrame, shape (C * m, 7)
            ``channel, estimate, se, lower, upper, df, pvalue``, by curve.
        """

        def averages(curves: CurveSet) -> list[Averages]:
            span = window_to_average(curves, start, stop, window)
            return window_averages(curves, [span], scale, baseline)

        def table(curves: CurveSet, among: AmongChannels) -> pd.DataFrame:
            span = window_to_average(curves, start, stop, window)
            return average(curves, span, alpha, scale, across_curves, baseline, among)

        draws = Draws(across_curves, n_draws, rng)
        return adjusted_averages(self._channels, averages, table, draws)

    def effect_table(
        self,
        windows: Windows,
        alpha: float = 0.05,
        *,
        scale: Literal["link", "response"] | None = None,
        baseline: tuple[Corner, Corner] | None = None,
        digits: int | None = None,
        alternative: Alternative = "two-sided",
        margin: Margin | None = None,
        effect_size: bool = False,
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Each curve's average over each named window, adjusted over the windows and channels.

        The arguments are those of :meth:`CurveEstimates.effect_table`.

        Returns
        -------
        DataFrame, shape (C * m * windows, 12)
        """

        def averages(curves: CurveSet) -> list[Averages]:
            return named_averages(curves, windows, scale, baseline)[1]

        def table(curves: CurveSet, among: AmongChannels) -> pd.DataFrame:
            return effect_table(curves, windows, alpha, options, among)

        options = TableOptions(
            scale, baseline, across_curves, digits, alternative, margin, effect_size
        )
        draws = Draws(across_curves, n_draws, rng, int(alternative != "two-sided"))
        return adjusted_averages(self._channels, averages, table, draws)

    def to_xarray(
        self,
        alpha: float = 0.05,
        *,
        across_curves: bool | None = None,
        n_draws: int | None = None,
        rng: Seed = None,
    ) -> xarray.Dataset:
        """The :meth:`bands`, as a Dataset.

        Returns
        -------
        xarray.Dataset
            ``estimate, se, lower, upper, joint_lower, joint_upper``, each of shape (C, m, G)
            along ``channel``, ``term`` and ``grid``.
        """
        return as_dataset(self._channels, alpha, Draws(across_curves, n_draws, rng))

    def plot(
        self,
        channels: Hashable | Sequence[Hashable] | None = None,
        kind: Literal["map", "panels"] | None = None,
        alpha: float = 0.05,
        *,
        standardize: bool = False,
        sharey: bool = True,
        ax: AxesLike | None = None,
        joint: bool = True,
        mark_significant: bool = True,
        raw: bool | Literal["clusters"] = False,
        overlay: bool | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        title: str | Sequence[str] | None = None,
        color: Colours | None = None,
        figsize: tuple[float, float] | None = None,
        **options: Any,
    ) -> Figure:
        """Each curve as a heat map of channels by the grid, or a panel for each channel.

        The joint bands hold over all channels, whichever are shown.

        Parameters
        ----------
        channels : label or list of labels, optional
            Those to show, in this order. The default is all.
        kind : {"map", "panels"}, optional
            The default is panels for up to six channels, and else maps.
        standardize : bool
            Colours a map by the estimate over its standard error, for channels of unlike size.
        sharey : bool
            Whether panels of means have one scale.
        mark_significant : bool
            Outlines on a map, or bars in a panel, where the band excludes zero (or 1, for ratios).
        alpha, ax, joint, raw, overlay, xlabel, ylabel, title, color, figsize
            As for :meth:`CurveEstimates.plot`.
        **options
            `across_curves`, `n_draws` and `rng`; see the class.

        Returns
        -------
        matplotlib.figure.Figure
        """
        _check_method(options.setdefault("method", "auto"))
        style = Style(alpha, joint, xlabel, ylabel, title, color, figsize, ax)
        request = Request(style, options, mark_significant, raw)
        return plot_channels(self._channels, channels, kind, standardize, overlay, sharey, request)


def _check_method(method: str) -> None:
    if method != "auto":
        raise ValueError(
            f"Over channels the only method is 'auto'; got {method!r}. For one channel alone, use "
            "estimates[channel].bands(method=...)."
        )


def for_one_channel(owner: object, name: str, single: type, word: str) -> AttributeError:
    """For an attribute that a collection lacks."""
    advice = ""
    if not name.startswith("_") and hasattr(single, name):
        advice = f" It is not offered over channels; for one, use {word}[channel].{name}."
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}.{advice}")
