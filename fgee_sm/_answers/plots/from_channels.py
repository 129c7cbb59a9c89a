"""From the curves of several channels to panels, or to a heat map of channels by the grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._common import Array, check_choice
from ..._core.correlation.series import ratio
from ..._model.labels import level_text
from ..channels.channel_set import ChannelSet, Draws, chosen_channels
from ..channels.wording import in_each, said_once
from ..curves.pairs import differences
from .content import ChannelMap, MapFrame, Panel
from .from_curves import Request, panels_of, traces_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_CHANNELS = 6


def plot_channels(
    channels: ChannelSet,
    given: Any,
    kind: str | None,
    standardize: bool,
    overlay: bool | None,
    sharey: bool,
    request: Request,
) -> Figure:
    shown, first = chosen_channels(given, list(channels.curves), channels.labels), channels.first
    if kind is None:
        kind = "map" if standardize or len(shown) > _FEW_CHANNELS else "panels"
    check_choice("kind", kind, ["map", "panels"])
    if not isinstance(request.marks, bool):
        raise TypeError("With channels, mark_significant must be True or False.")
    request, over = _among(channels, request), "channels"
    if first.family_size(request.band_options.get("across_curves")) > 1:
        over = "channels and curves"
    if kind == "map":
        return _maps(channels, shown, standardize, request, over)
    if standardize:
        raise ValueError(
            "standardize=True colours a map. For panels of unlike size, use sharey=False."
        )
    overlay = first.are_levels if overlay is None else overlay
    if first.scale.is_mean and (len(first.names) == 1 or not overlay):
        request = replace(request, marks=False)  # a mean alone is compared with nothing
    found = in_each(
        lambda curves: panels_of(curves, request, overlay),
        ((label, channels.curves[label]) for label in shown),
    )
    cautions = said_once({label: panels[0].cautions for label, panels in found.items()})
    content = [
        replace(panel, title=_title(label, panel), joint_over=over, cautions=cautions)
        for label, panels in found.items()
        for panel in panels
    ]
    from .line_panels import plot_panels

    return plot_panels(content, request.style, sharey)


def _title(label: Hashable, panel: Panel) -> str:
    return ": ".join(filter(None, [level_text(label), panel.title]))


def _among(channels: ChannelSet, request: Request) -> Request:
    """With joint bands that hold over all the channels, whichever are shown."""
    options = {name: value for name, value in request.band_options.items() if name != "method"}
    known: dict[bytes, Array] = {}

    def joint_alphas(pairs: Array | None) -> Array:
        key = b"" if pairs is None else pairs.tobytes()
        if key not in known:
            compared = (
                channels if pairs is None else channels.mapped(partial(differences, pairs=pairs))
            )
            known[key] = compared.joint_alphas(request.style.alpha, Draws(**options))
        return known[key]

    of_one = {"method": "auto", "across_curves": options.get("across_curves")}
    return replace(request, band_options=of_one, joint_alphas=joint_alphas)


def _maps(
    channels: ChannelSet, shown: list[Hashable], standardize: bool, request: Request, over: str
) -> Figure:
    grid, scale = channels.require_one_grid("A map of the channels"), channels.first.scale
    if len(grid.axes) == 2 or request.raw:
        raise ValueError("On a two-dimensional grid, and with raw=, use kind='panels'.")
    traces = [traces_of(channels.curves[label], request) for label in shown]
    quantity, null = scale.about(channels.first.outcome), scale.null
    marks = bool(request.marks and null is not None and not scale.is_mean)
    content = []
    for place, rows in enumerate(zip(*traces, strict=True)):
        values, (lower, upper) = (
            np.array([trace.estimate for trace in rows]),
            np.stack([trace.band(request.style.joint) for trace in rows], axis=1),
        )
        if standardize:
            linear = [channels.curves[label].linear for label in shown]
            values = np.array([ratio(one.estimate[place], one.se[place]) for one in linear])
        known = np.array([trace.estimable for trace in rows])
        excluded = known & ((lower > null) | (upper < null)) if marks else None
        content.append(ChannelMap(rows[0].label, np.where(known, values, np.nan), excluded))
    band = request.style.band_name + f" over all {over}" * request.style.joint
    frame = MapFrame(
        list(map(level_text, shown)),
        grid,
        "Estimate over its standard error" if standardize else quantity,
        0.0 if standardize else None if scale.is_mean else null,
        scale.is_mean,
        f"the {band} includes {null:g}" if marks else "",
        said_once({label: channels.curves[label].cautions for label in shown}),
    )
    from .channel_maps import plot_maps

    return plot_maps(content, frame, request.style)
