"""Estimated curves without their public face: what `CurveEstimates` and its helpers share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from .._bases.expansion import Expansion
from .._common import Array
from .._execution.blocks import Covariates
from .._inference.fitted import Fitted
from .._inference.functionals import Functionals
from .._inference.scales import Scale
from .._input.grid import Grid


@dataclass(frozen=True, eq=False)
class CurveSet:
    """The fields are saved in this order, so a new one goes last and has a default."""

    fitted: Fitted
    expansion: Expansion
    weights: Covariates
    names: pd.Index
    grid: Grid
    scale: Scale
    derivative: tuple[int, ...] = (0, 0)

    @property
    def saved_parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    @cached_property
    def linear(self) -> Functionals:
        """The curves on the scale on which their bands are made."""
        return self.linear_on(self.grid)

    def linear_on(self, grid: Grid) -> Functionals:
        return Functionals(self.fitted, self.expansion, self.weights, self.bases(grid), grid.shape)

    def bases(self, grid: Grid) -> list[Array]:
        groups = self.expansion.groups
        evaluated = {g.functions: g.functions.evaluate(grid.axes, self.derivative) for g in groups}
        return [evaluated[functions] for functions in self.expansion.functions]

    @property
    def is_tied_to_grid(self) -> bool:
        """Whether a covariate or the offset is known only at the grid's points."""
        offset = self.weights.offset
        return bool(self.weights.varying) or (offset is not None and offset.shape[1] > 1)

    def require_free_of_grid(self, action: str) -> None:
        if self.is_tied_to_grid:
            raise ValueError(
                f"A prediction whose covariates or offset vary along the grid cannot {action}."
            )
