"""Colours and line styles that readers with colour blindness can tell apart."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import is_color_like

from .content import Colours, Panel

# Okabe and Ito's, less the yellow, which is too faint for a line.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_FURTHER = ["#882255", "#999933", "#332288", "#888888", "#8C510A"]
_DASHES = ["-", "--", "-.", ":"]


def line_styles(
    panel: Panel, given: Colours | None, n_drawn: int, first: int
) -> list[dict[str, Any]]:
    """`n_drawn` curves are in the Axes already, and `first` in the figure's earlier panels."""
    colours = _colours(panel, given, n_drawn, first)
    repeats = [colours[:place].count(colour) for place, colour in enumerate(colours)]
    repeats = [
        repeat + (colour in _FURTHER) for colour, repeat in zip(colours, repeats, strict=True)
    ]
    return [
        {"color": colour, "linestyle": _DASHES[repeat % len(_DASHES)]}
        for colour, repeat in zip(colours, repeats, strict=True)
    ]


def _colours(panel: Panel, given: Any, n_drawn: int, first: int) -> list[Any]:
    count = len(panel.traces)
    ranks = [trace.rank for trace in panel.traces if trace.rank is not None]
    if given is None and len(set(ranks)) == count > 2 and not n_drawn:
        fractions = np.argsort(np.argsort(ranks)) / (count - 1)
        return [tuple(row) for row in mpl.colormaps["viridis"](0.85 * fractions)]
    if given is None:
        colours = COLOURS if count <= len(COLOURS) else COLOURS + _FURTHER
        return [colours[(n_drawn + place) % len(colours)] for place in range(count)]
    if isinstance(given, Mapping):
        absent = [t.name for t in panel.traces if t.name not in given and t.label not in given]
        if absent:
            raise ValueError(f"color needs an entry for each curve, and lacks {absent!r}.")
        chosen = [given.get(trace.name, given.get(trace.label)) for trace in panel.traces]
    elif is_color_like(given) or not np.iterable(given) or isinstance(given, str):
        chosen = [given] * count
    else:
        listed = list(given)
        if len(listed) < count:
            raise ValueError(f"color holds {len(listed)} colours for {count} curves.")
        start = first if count == 1 else 0  # panels of single curves take the colours in turn
        chosen = [listed[(start + place) % len(listed)] for place in range(count)]
    for colour in chosen:
        if not is_color_like(colour):
            raise ValueError(
                f"color must be a matplotlib colour such as 'black' or '#0072B2', or a list or a "
                f"dict of those; got {colour!r}."
            )
    return [colour if isinstance(colour, str) else tuple(colour) for colour in chosen]
