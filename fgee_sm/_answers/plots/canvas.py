"""Figures, axes and labels that all plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..._input.columns.grid import Grid
from ..._input.columns.time_units import SECONDS
from ..report.escaping import latex_text
from .content import Style

_MOST_PANELS = 64
_MOST_TIME_TICKS = 6
_CLOCK_STEPS = [1, 2, 5, 10, 15, 30]
_TIME_STEPS = np.r_[_CLOCK_STEPS, 60 * np.r_[_CLOCK_STEPS], 3600 * np.r_[1, 2, 3, 6, 12, 24, 48]]


def escaped(name: Any, width: int = 36) -> str:
    """A user's name as text that neither matplotlib nor LaTeX will read as mathematics."""
    lines = textwrap.wrap(str(name), width)
    if plt.rcParams["text.usetex"]:
        return "\n".join(map(latex_text, lines))
    return "\n".join(lines).replace("$", r"\$")


def legend(
    owner: Any, entries: Iterable[tuple[str, Any]], *, is_plain: bool = False, **options: Any
) -> None:
    """Of an Axes or a Figure, from labels and their artists. `is_plain` labels are escaped."""
    labels, handles = zip(*entries, strict=True)
    sizes = {"fontsize": "small", "title_fontsize": "small"}
    drawn = owner.legend(handles, ["-"] * len(labels), frameon=False, **sizes, **options)
    # Set afterwards, as some versions leave out a label that begins with an underscore.
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label if is_plain else escaped(label, 80))


def format_ticks(axis: Axis, grid: Grid, direction: int = 0) -> None:
    """Durations and times of day get round ticks in their own units."""
    kind = grid.kind(direction)
    if kind == "number":
        return
    least = np.ptp(grid.axes[direction]) * SECONDS[kind] / (_MOST_TIME_TICKS - 1)
    if 1 <= least <= _TIME_STEPS[-1]:
        axis.set_major_locator(
            MultipleLocator(_TIME_STEPS[least <= _TIME_STEPS][0] / SECONDS[kind])
        )
    else:
        axis.set_major_locator(MaxNLocator(_MOST_TIME_TICKS - 1, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: grid.format(value, direction))


def panels(
    count: int,
    ax: Any,
    size: tuple[float, float] = (3.6, 2.9),
    *,
    overlay: bool = False,
    figsize: tuple[float, float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """`count` axes: new ones, or the caller's, of which one may serve all with `overlay`."""
    if ax is not None:
        if figsize is not None:
            raise ValueError("figsize is for a new figure; give either it or ax.")
        axes = list(np.ravel(ax))
        if not axes or not all(isinstance(one, Axes) for one in axes):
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
    if figsize is not None:
        if np.shape(figsize) != (2,):
            raise ValueError(f"figsize must be (width, height) in inches; got {figsize!r}.")
        shape = figsize
    figure, table = plt.subplots(
        n_rows, n_columns, figsize=shape, layout="constrained", squeeze=False
    )
    for spare in table.flat[count:]:
        spare.remove()
    for one in table.flat[:count]:
        one.spines[["top", "right"]].set_visible(False)
    return figure, list(table.flat[:count])


def finish(
    figure: Figure, first: Axes, keys: dict[str, Any], cautions: list[str], is_new: bool
) -> None:
    """The keys and the cautions go under a new figure. The caller's own gets the cautions alone."""
    if not is_new:
        _write_under(first, cautions)
        return
    n_columns = min(len(keys), 2 if figure.get_figwidth() < 5.5 else 4)
    title = _paragraphs(cautions, figure.get_figwidth()) or None
    entries = keys.items() or [("", Patch(alpha=0))] * bool(cautions)
    if entries:
        legend(figure, entries, loc="outside lower center", ncols=n_columns or 1, title=title)


def _paragraphs(texts: list[str], inches: float) -> str:
    return "\n".join(escaped(text, max(30, int(14 * inches))) for text in texts)


def _write_under(axes: Axes, cautions: list[str]) -> None:
    if cautions:
        axes.annotate(
            _paragraphs(cautions, axes.bbox.width / axes.figure.dpi),
            (0.5, 0),
            (0, -4),
            xycoords=(axes.transAxes, axes.xaxis.label),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="x-small",
        )


def panel_titles(defaults: list[str], style: Style) -> list[str | None]:
    titles = [escaped(title) if title else None for title in defaults]
    if style.title is None or (isinstance(style.title, str) and len(defaults) > 1):
        return titles
    given: list[Any] = [style.title] if isinstance(style.title, str) else list(style.title)
    if len(given) != len(defaults):
        raise ValueError(f"title holds {len(given)} titles for {len(defaults)} panels.")
    return given
