"""Bands, tests and averages of each channel's curves, adjusted over all channels."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common import Array, check_choice
from ..._model.labels import level_text
from ..curves import significance
from ..curves.averages import AmongChannels, Averages, read_window, window_averages
from ..curves.bands import band_frame, require_null, significant_stretches
from ..curves.curve_set import CurveSet
from ..curves.windows import Window
from .channel_set import ChannelSet, Draws, with_channel_column
from .regions import channels_test_in_words, largest_masses

if TYPE_CHECKING:
    import xarray


def channel_bands(channels: ChannelSet, alpha: float, draws: Draws) -> dict[Hashable, pd.DataFrame]:
    alphas = channels.joint_alphas(alpha, draws)
    return channels.each(lambda curves: band_frame(curves, alpha, "auto", joint_alphas=alphas))


def channel_stretches(
    channels: ChannelSet, alpha: float, joint: bool, draws: Draws
) -> pd.DataFrame:
    require_null(channels.first)
    frames = {
        label: significant_stretches(channels.curves[label], frame, joint)
        for label, frame in channel_bands(channels, alpha, draws).items()
    }
    return with_channel_column(frames, channels.remarks)


def channel_tests(channels: ChannelSet, window: Any, statistic: str, draws: Draws) -> pd.DataFrame:
    check_choice("statistic", statistic, ["max", "area", "mass"])
    if statistic == "mass" and draws.side:
        raise ValueError("Over channels, the mass test is two-sided only. Use 'max' or 'area'.")
    if statistic == "mass":
        frame = with_channel_column(largest_masses(channels, window, draws))
        frame.attrs["methods"] = channels_test_in_words(channels, window, statistic, draws)
        return frame

    def alone(curves: CurveSet) -> tuple[pd.DataFrame, Any]:
        frame, span = (
            significance.test(curves, window, statistic, False, side=draws.side),
            _span(curves, window),
        )
        if statistic == "area":
            return frame, window_averages(curves, [span], None)
        return frame, curves.linear if window is None else significance.inside(curves, span)[0]

    found = channels.each(alone)
    frames, tested = ({label: pair[part] for label, pair in found.items()} for part in (0, 1))
    if statistic == "area":
        families = _among(channels, tested, draws).families
    else:
        families = channels.joint_families(tested, draws)
    for frame in frames.values():
        pairs = zip(families, frame["pvalue"], strict=True)
        frame["pvalue"] = [family.adjusted(pvalue) for family, pvalue in pairs]
    frame = with_channel_column(frames, channels.remarks)
    frame.attrs["methods"] = channels_test_in_words(channels, window, statistic, draws)
    return frame


def _span(curves: CurveSet, window: Any) -> Window:
    return read_window(curves, window, "The window")


def _among(
    channels: ChannelSet, averages: Mapping[Hashable, list[Averages]], draws: Draws
) -> AmongChannels:
    def parts(label: Hashable, curve: int, influences: Array) -> list[Array]:
        return [influences @ found.gradient[curve, :, None] for found in averages[label]]

    n_windows = len(next(iter(averages.values())))
    return AmongChannels(len(averages), channels.families(parts, n_windows, draws))


def adjusted_averages(
    channels: ChannelSet,
    averages: Callable[[CurveSet], list[Averages]],
    table: Callable[[CurveSet, AmongChannels], pd.DataFrame],
    draws: Draws,
) -> pd.DataFrame:
    """Each channel's `table`, given how its `averages` and those of the others vary together."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the tables warn of the same
        among = _among(channels, channels.each(averages), draws)
    frames = channels.each(lambda curves: table(curves, among))
    return with_channel_column(frames, channels.remarks)


def as_dataset(channels: ChannelSet, alpha: float, draws: Draws) -> xarray.Dataset:
    import xarray

    grid, first = channels.require_one_grid("to_xarray()"), channels.first
    frames = list(channel_bands(channels, alpha, draws).values())
    terms = (
        list(map(level_text, first.names)) if first.names.nlevels > 1 else first.names.to_numpy()
    )
    coordinates = {"channel": list(channels.curves), "term": terms}
    coordinates |= dict(zip(grid.index.names, grid.labels, strict=True))
    shape = (len(frames), len(terms), *grid.shape)
    variables = {
        name: (list(coordinates), np.reshape([frame[name].to_numpy() for frame in frames], shape))
        for name in frames[0].columns.difference(list(coordinates), sort=False)
    }
    attributes = {"quantity": first.scale.about(first.outcome), "alpha": alpha}
    return xarray.Dataset(variables, coordinates, attributes)
