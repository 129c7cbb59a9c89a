"""The arguments that say how to read the data, for formulas and arrays alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._common import Array


@dataclass(frozen=True, kw_only=True)
class Options:
    groups: Any
    time: Any = None
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    dep_data: Any = None
    grid: Any = None
    missing: str = "drop"
    is_nested: bool = False
    is_binomial: bool = False
    grid_names: tuple[str, ...] = ()
    dimensions: dict[str, list[Any]] | None = None  # how a Dataset became rows and a grid
    padding: Array | None = None  # its rows that are no data, unless they have an outcome
    sampling_weights: Any = None
    outer_groups: Any = None
    strata: Any = None
