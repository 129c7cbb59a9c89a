"""The arguments that give one value for each row: by name, or as an array."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import unmasked
from . import reading
from .clusters import Labels, Times, encode, read_times
from .grid import Grid
from .lookup import find_curve

_WEIGHTS_RULE = (
    "weights must be finite and not negative (they are precisions: a survey's belong in "
    "sampling_weights=)"
)


@dataclass(frozen=True)
class Rows:
    """Reads per-row arguments against a frame, which has no columns for a model from arrays."""

    frame: pd.DataFrame
    curves: dict[str, Any] = field(default_factory=dict)
    chosen: Array | None = None  # the rows of subset=

    def columns(self, given: Any, argument: str) -> list[pd.Series]:
        given = reading.to_pandas(given)
        if self.are_names(given):
            names = given if isinstance(given, list | tuple) else [given]
            return [reading.column(self.frame, name, argument) for name in names]
        if (
            isinstance(given, list | tuple)
            and 0 < len(given) < len(self.frame)
            and np.ndim(given[0]) == 1
            and len(given[0]) == len(self.frame)
        ):
            return [column for part in given for column in self.columns(part, argument)]
        if isinstance(given, pd.MultiIndex):
            given = given.to_frame(index=False).set_axis(self.frame.index[: len(given)])
        self.check_index(given, argument)
        if reading.is_out_of_core(given):
            given = unmasked(given.compute() if is_dask(given) else given[:])
        if np.ndim(given) == 0:
            raise TypeError(
                f"{argument} must be a column name or one value for each row; got {given!r}."
            )
        if np.ndim(given) == 1:
            parts = [pd.Series(given, copy=False)]
        else:
            parts = [part for _, part in pd.DataFrame(given).items()]
        expanded = self._expansion(len(parts[0]), argument)
        if expanded is None:
            return parts
        # Rows outside the subset are never used, and NaN there would turn ids into floats.
        return [part.iloc[expanded.clip(0)].reset_index(drop=True) for part in parts]

    def known(self, given: Any) -> Array:
        """(rows,): where `given` has values, which may be for the subset alone."""
        is_whole = self.are_names(given) or len(self.frame) in np.shape(given)
        return np.ones(len(self.frame), bool) if is_whole or self.chosen is None else self.chosen

    def are_names(self, given: Any) -> bool:
        if isinstance(given, str):
            return True
        if not isinstance(given, list | tuple):
            return np.ndim(given) == 0 and reading.has_column(self.frame, given)
        all_text = len(given) > 0 and all(isinstance(item, str) for item in given)
        return all_text and self.frame.shape[1] > 0 and len(given) <= min(8, len(self.frame) - 1)

    def check_index(self, given: Any, argument: str) -> None:
        index = self.frame.index
        if not isinstance(given, pd.Series | pd.DataFrame) or given.index.equals(index):
            return
        if len(given) == len(index) and index.is_unique and index.isin(given.index).all():
            raise ValueError(
                f"{argument} has the data's index in another order, so its rows could be matched "
                "by label or by position. Reindex it, or pass its .to_numpy()."
            )

    def _expansion(self, length: int, argument: str) -> Array | None:
        """For values given only for the subset: where each row of the frame finds its own."""
        if length == len(self.frame):
            return None
        if self.chosen is None or length != self.chosen.sum():
            advice = f" {reading.STACK_ADVICE}" if length % max(len(self.frame), 1) == 0 else ""
            raise ValueError(
                f"{argument} has {length} rows, but the data have {len(self.frame)}.{advice}"
            )
        return np.where(self.chosen, np.cumsum(self.chosen) - 1, -1)

    def groups(self, given: Any) -> Labels:
        if given is None:
            raise ValueError("groups is required: the cluster that each curve belongs to.")
        return encode(self.columns(given, "groups"), "groups")

    def times(self, given: Any) -> Times | None:
        return None if given is None else read_times(self.columns(given, "time"))

    def nesting(self, dep_data: Any, time: Any) -> list[pd.Series]:
        """The groups inside a cluster, outermost first."""
        if isinstance(dep_data, str) and not reading.has_column(self.frame, dep_data):
            terms = [term.strip() for term in dep_data.split("+")]
            dep_data = [term for term in terms if term not in ("0", "1")]
        if dep_data is not None:
            return self.columns(dep_data, "dep_data")
        return [] if time is None else self.columns(time, "time")[:-1]

    def values(
        self, given: Any, argument: str, grid: Grid | None, by_row: bool = False
    ) -> Array | None:
        """A number, or one for each curve (n, 1), or one for each point (n, L)."""
        if given is None:
            return None
        if isinstance(given, str):
            name, curve = given, find_curve(given, self.frame, self.curves, {})
            given = reading.column(self.frame, name, argument) if curve is None else curve.values
            given = self.curves[name] if reading.is_xarray(self.curves.get(name)) else given
        self.check_index(given, argument)
        values = np.array(reading.array(given, argument), float)  # the caller may go on to edit it
        if values.ndim == 0:
            return np.broadcast_to(values, (len(self.frame), 1))
        if values.shape[0] == 1 and values.ndim > 1:
            values = np.broadcast_to(values, (len(self.frame), *values.shape[1:]))
        expanded = self._expansion(len(values), argument)
        if expanded is not None:
            values = values[expanded]
        if values.size == len(values):
            return values.reshape(-1, 1)
        if by_row:
            raise ValueError(f"{argument} must have one value for each row, not for each point.")
        if grid is None:
            raise ValueError(f"With long data, {argument} must have one value for each row.")
        return grid.aligned(given, values, argument)

    def offset(
        self, offset: Any, exposure: Any, grid: Grid | None, used: Array | None = None
    ) -> Array | None:
        """The offset plus the log of the exposure."""
        total = self.values(offset, "offset", grid)
        amounts = self.values(exposure, "exposure", grid)
        self._require(total, np.isinf, "offset must be finite", used)
        self._require(
            amounts, lambda x: (x <= 0) | np.isinf(x), "exposure must be positive and finite", used
        )
        if amounts is None:
            return total
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(amounts) if total is None else total + np.log(amounts)

    def weights(self, given: Any, grid: Grid | None, used: Array | None = None) -> Array | None:
        values = self.values(given, "weights", grid)
        self._require(values, lambda x: (x < 0) | np.isinf(x), _WEIGHTS_RULE, used)
        return values

    def _require(
        self, values: Array | None, is_bad: Callable[[Array], Array], rule: str, used: Array | None
    ) -> None:
        if values is None:
            return
        bad = is_bad(values) if used is None else is_bad(values) & used[:, None]
        if bad.any():
            row, point = np.argwhere(bad)[0]
            raise ValueError(f"{rule}; row {self.label(row)!r} has {values[row, point]:g}.")

    def label(self, row: int) -> Any:
        return self.frame.index[[row]].tolist()[0]
