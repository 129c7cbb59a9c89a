"""What a figure of curves holds, and the caller's choices about it. Nothing here draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from ..._common import Array
from ..._input.columns.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Colour: TypeAlias = str | tuple[float, ...]
Colours: TypeAlias = Colour | Sequence[Colour] | Mapping[Any, Colour]
AxesLike: TypeAlias = "Axes | Sequence[Axes] | Array"


@dataclass(frozen=True)
class Trace:
    """One curve. Its arrays are (G,), and the bands (2, G)."""

    name: Any
    label: str
    estimate: Array
    pointwise: Array
    joint: Array
    estimable: Array
    raw: tuple[Array, Array] | None = None  # positions, and values (G,) or (clusters, G)
    rank: int | None = None  # among levels that have an order
    is_thin: Array | bool = False  # where it rests on few clusters

    def band(self, joint: bool) -> Array:
        return self.joint if joint else self.pointwise


@dataclass(frozen=True)
class Bar:
    """A row of significant stretches under a panel's curves."""

    spans: Array  # (stretches, 2)
    trace: int | None = None  # the place of the curve whose colour it has
    label: str = ""


@dataclass(frozen=True)
class Panel:
    title: str
    traces: list[Trace]
    grid: Grid
    quantity: str
    null: float | None
    is_mean: bool = False
    legend_title: str = ""
    bars: list[Bar] = field(default_factory=list)
    bar_meaning: str = "significant"
    joint_over: str = ""  # what the joint bands hold for at once, beyond one curve
    is_surface: bool = False  # whether the grid's second axis is a covariate
    cautions: tuple[str, ...] = ()
    keeps_xlabel: bool = False  # as its axis is not the one that the caller's label names


@dataclass(frozen=True)
class Style:
    alpha: float
    joint: bool
    xlabel: str | None
    ylabel: str | None
    title: str | Sequence[str] | None
    color: Colours | None
    figsize: tuple[float, float] | None
    ax: AxesLike | None

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def band_name(self) -> str:
        return f"{self.level} {'joint' if self.joint else 'pointwise'} band"


@dataclass(frozen=True)
class ChannelMap:
    """One curve in C channels."""

    title: str
    values: Array  # (C, G), NaN where the data do not determine it
    excluded: Array | None  # (C, G), where its band excludes the null


@dataclass(frozen=True)
class MapFrame:
    """What the maps of one figure share."""

    channels: list[str]
    grid: Grid
    quantity: str
    centre: float | None  # of the colours
    are_alike: bool  # whether the maps have one colour scale
    dots_meaning: str
    cautions: tuple[str, ...]
