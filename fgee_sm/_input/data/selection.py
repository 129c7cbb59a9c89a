"""Which rows are used, and why each of the others is not."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, check_choice
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import BLOCK_VALUES, runs_of_rows, unmasked
from ..columns import reading
from ..columns.row_arguments import Rows


class Selection:
    """One mask for everything, with a count of the rows that each cause removes."""

    def __init__(self, rows: Rows, missing: str) -> None:
        check_choice("missing", missing, ["drop", "raise", "none"])
        self._rows, self._missing = rows, missing
        self.kept = np.ones(len(rows.frame), bool) if rows.chosen is None else rows.chosen.copy()
        self.dropped: dict[str, int] = {}
        if not self.kept.any():
            raise ValueError("No rows are left: the data, or the subset, are empty.")

    def drop(self, absent: Array, what: str, always: bool = False) -> None:
        """Drop the rows where `what` is absent; `always` does so even under missing="none"."""
        absent = absent & self.kept
        if not absent.any():
            return
        if self._missing == "raise" or (self._missing == "none" and not always):
            raise reading.MissingValues(
                f"{what} is missing (NaN) in {absent.sum()} rows, the first being "
                f"{self._rows.label(int(absent.argmax()))!r}. Pass missing='drop' to leave them "
                "out."
            )
        self.kept &= ~absent
        self.dropped[what] = self.dropped.get(what, 0) + int(absent.sum())
        if not self.kept.any():
            raise ValueError(f"No rows are left: {what} is missing in all that remained.")

    def drop_empty(
        self, values: Any, what: str, always: bool = False, padding: Array | None = None
    ) -> None:
        """Drop the rows of `values` that are NaN throughout. `padding` goes without a count."""
        if values is None or values.dtype.kind != "f":
            return
        empty = _are_empty(values)
        if padding is not None and not (empty | ~self.kept).all():
            self.kept &= ~(empty & padding)
        self.drop(empty, what, always)

    def leave_out(self, unwanted: Array, what: str) -> None:
        """Rows without any weight, which go as those outside the subset do."""
        self.kept &= ~unwanted
        if not self.kept.any():
            raise ValueError(f"No rows are left: {what} is zero in every row.")

    @property
    def explanation(self) -> str:
        return f" Rows were dropped for missing {', '.join(self.dropped)}." if self.dropped else ""


def _are_empty(values: Any) -> Array:
    if is_dask(values):
        return np.isnan(values).all(1).compute()
    if reading.is_out_of_core(values):
        step = max(1, BLOCK_VALUES[1] // values.shape[1])  # a store unpacks a chunk for each read
        parts = (
            unmasked(values[first : first + step]) for first in range(0, values.shape[0], step)
        )
        return np.concatenate([_are_empty(part) for part in parts])
    empty = np.isnan(values[:, 0]) & np.isnan(values[:, values.shape[1] // 2])
    suspects = np.flatnonzero(empty)
    for run in runs_of_rows(0, len(suspects), values.shape[1]):
        empty[suspects[run]] = np.isnan(values[suspects[run]]).all(1)
    return empty


def chosen_rows(frame: pd.DataFrame, subset: Any) -> Array | None:
    if subset is None:
        return None
    subset = reading.to_pandas(subset(frame) if callable(subset) else subset)
    if (
        np.shape(subset) == (len(frame),)
        and len(frame) > 2
        and pd.Series(subset).isin([0, 1]).all()
    ):
        subset = subset.astype(bool) if isinstance(subset, pd.Series) else np.asarray(subset, bool)
    mask = subset if isinstance(subset, pd.Series) else None
    if mask is not None and mask.dtype.kind == "b" and mask.index.equals(frame.index):
        return mask.fillna(False).to_numpy(bool)
    rows = pd.Series(np.arange(len(frame)), frame.index)
    try:
        chosen = rows.loc[subset]
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a mask over the data's {len(frame)} rows, or index labels: {error}"
        ) from error
    if not np.ndim(chosen) or (frame.index.is_unique and chosen.index.has_duplicates):
        raise ValueError(
            "subset must be a mask, or distinct index labels. To repeat rows, use .loc."
        )
    return np.isin(rows, chosen)
