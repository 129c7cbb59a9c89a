"""Figures, axes and labels that all plots share."""

from __future__ import annotations

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_MOST_PANELS = 64


def plain(name: Any, width: int = 36) -> str:
    """A user's name as text that matplotlib will not read as mathematics."""
    return textwrap.fill(str(name), width).replace("$", r"\$")


def panels(
    count: int, ax: Any, size: tuple[float, float] = (3.6, 2.9), *, overlay: bool = False
) -> tuple[Figure, list[Axes]]:
    """`count` axes: new ones, or the caller's, of which one may serve all with `overlay`."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(isinstance(one, Axes) for one in axes):
            raise TypeError(f"ax must be a matplotlib Axes or a sequence of them; got {ax!r}.")
        if len(axes) == 1 and overlay:
            axes *= count
        if len(axes) < count:
            raise ValueError(f"This plot has {count} panels, but ax holds {len(axes)} Axes.")
        return axes[0].figure.figure, axes[:count]
    if count > _MOST_PANELS:
        raise ValueError(
            f"{count} panels are too many to draw. Choose some curves, or overlay them with ax=."
        )
    n_columns = 2 if count == 4 else min(count, 3 if count <= 12 else 4)
    n_rows = -(-count // n_columns)
    stretch = 1.4 if count == 1 else 1.0
    shape = (stretch * size[0] * n_columns, stretch * size[1] * n_rows + 0.3)
    figure, table = plt.subplots(
        n_rows, n_columns, figsize=shape, layout="constrained", squeeze=False
    )
    for spare in table.flat[count:]:
        spare.remove()
    for one in table.flat[:count]:
        one.spines[["top", "right"]].set_visible(False)
    return figure, list(table.flat[:count])
