"""Frames, columns and arrays of any dtype, as NumPy numbers or a clear error."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

from ..._common import Array, suggest, warn
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import unmasked

STACK_ADVICE = (
    "For an array of clusters x trials x points, or one array for each cluster, use "
    "fgee_sm.stack_curves."
)

_LARGEST_COPIED = 64 << 20  # bytes
_COPIED_VALUES, _TILE = 500_000, 256
_NUMBER_KINDS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")


class MissingValues(ValueError, MissingDataError):
    """Caught as either of the errors that a statsmodels user might expect."""


def is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def is_xarray(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "xarray"


def to_pandas(data: Any) -> Any:
    """A polars frame or series as its pandas twin, without needing Arrow."""
    if not is_polars(data):
        return data
    if hasattr(data, "columns"):
        return pd.DataFrame({name: to_pandas(data[name]) for name in data.columns})
    if type(data.dtype).__name__ == "Enum":
        levels = data.dtype.categories.to_list()
        return pd.Series(pd.Categorical(data.to_list(), levels, ordered=True), name=data.name)
    if data.dtype.is_integer() and data.null_count():  # floats would round large ids
        exact = pd.array(data.fill_null(0).to_numpy())
        return pd.Series(exact, name=data.name).mask(data.is_null().to_numpy())
    values = data.to_numpy()
    return pd.Series(list(values) if values.ndim > 1 else values, name=data.name)


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A frame with tidy headers. It shares the caller's values, which nothing writes to."""
    data = to_pandas(data)
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        cells = {k: list(v) if _depth(v) > 1 else v for k, v in data.items()}
        data = pd.DataFrame(cells, index=None if any(map(_depth, data.values())) else [0])
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        is_stack = isinstance(data, np.ndarray | list | tuple) or hasattr(data, "get_data")
        advice = f" {STACK_ADVICE}" if is_stack else ""
        advice = " Pass its .to_dataset(name='y')." if is_xarray(data) else advice
        raise TypeError(
            f"{argument} must be a DataFrame, a dict or an xarray Dataset; got "
            f"{type(data).__name__}.{advice}"
        )
    labels = data.columns.tolist()
    if [tidy(label) for label in labels] != labels:
        data = data.copy(deep=False)
        data.columns = pd.Index([tidy(label) for label in labels])
    return data


def _depth(values: Any) -> int:
    """The number of dimensions, also of a ragged list."""
    if isinstance(values, list | tuple) and values:
        return 1 + _depth(values[0])
    return int(np.ndim(values))


def tidy(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(tidy, label))
    return label.strip().strip("\ufeff") if isinstance(label, str) else label


def has_column(frame: pd.DataFrame, name: Any) -> bool:
    try:
        return tidy(name) in frame.columns
    except TypeError:
        return False


def column(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    if not has_column(frame, name):
        raise ValueError(f"{argument}: the data have no column {name!r}.{hint(frame, name)}")
    values = frame[tidy(name)]
    if isinstance(values, pd.DataFrame):
        if values.shape[1] > 1:
            raise ValueError(
                f"{argument}: {values.shape[1]} columns are called {name!r}; keep one."
            )
        values = values.iloc[:, 0]
    return values if values.name == name else values.rename(name)


def hint(frame: pd.DataFrame, name: Any, others: tuple[str, ...] = ()) -> str:
    """The nearest name, or what went wrong in reading the file."""
    labels = [str(label) for label in frame.columns.get_level_values(0)]
    if len(labels) <= 2 or sum(label.startswith("Unnamed:") for label in labels) > len(labels) / 2:
        shown = ", ".join(repr(label[:40]) for label in labels[:3])
        return suggest(name, [*labels, *others]) + (
            f" The columns begin {shown}. If they come from a file, check its separator, its "
            "encoding and its header row (sep=, encoding= and skiprows= in pandas.read_csv)."
        )
    nearest = suggest(name, [*others, *labels])
    return nearest or f" The columns begin {', '.join(map(repr, labels[:6]))}."


def is_text(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "biufmM":
        return False
    return bool(pd.api.types.infer_dtype(values, skipna=True) not in _NUMBER_KINDS)


def numbers(values: pd.Series, what: str) -> Array:
    """NumPy numbers in the narrowest dtype at hand, with NaN for missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values.to_numpy()
    if values.dtype.kind in "mMc":
        raise TypeError(f"{what} must hold real numbers; its dtype is {values.dtype}.")
    if is_text(values):
        raise not_numbers(values, what)
    if values.dtype == object:
        values = values.where(values.notna(), np.nan)
    return values.to_numpy(float, na_value=np.nan)


def not_numbers(values: pd.Series, what: str, alternative: str = "") -> ValueError:
    present = values.dropna()
    unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna().to_numpy()]
    example = (unreadable if len(unreadable) else present).iloc[:1]
    return ValueError(
        f"{what} holds text where numbers are expected, such as {example.iloc[0]!r} in row "
        f"{example.index.tolist()[0]!r}. Convert it with pandas.to_numeric, or read the file with "
        f"the right decimal= and na_values=.{alternative}"
    )


def check_spelling(levels: Any, what: str) -> None:
    """Labels that differ only in spaces would silently become different groups."""
    seen: dict[str, str] = {}
    for level in levels:
        if isinstance(level, str) and seen.setdefault(level.strip(), level) != level:
            raise ValueError(
                f"{what} has both {seen[level.strip()]!r} and {level!r}, which differ only in "
                "spaces. Remove them with .str.strip()."
            )


def warn_of_twins(levels: pd.Index, what: str) -> None:
    """Labels such as 'drug' and 'Drug', or 1 and '1', may be distinct, but are mostly slips."""
    if levels.dtype.kind not in "OU":
        return
    labels = levels.tolist()
    joined = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    keys = [key.strip().rstrip(".,;") for key in joined.split("\0")]
    if len(set(keys)) >= len(labels):
        return
    seen: dict[str, object] = {}
    for key, level in zip(keys, labels, strict=False):
        twin = seen.setdefault(key, level)
        if twin is not level and not (pd.isna(twin) is True or pd.isna(level) is True):
            warn(
                f"{what} has both {twin!r} and {level!r}, which are taken as different. If they "
                "are one, make the labels alike, as with .astype(str).str.strip().str.lower().",
                ValueWarning,
            )
            return


def describe_columns(labels: Sequence[object]) -> str:
    if len(labels) == 1:
        return f"the column {labels[0]}"
    return f"{len(labels)} columns, {labels[0]} to {labels[-1]}"


def frame_matrix(frame: pd.DataFrame, positions: list[int], what: str) -> Array:
    """Some columns as one C-ordered array, copied a few rows at a time to spare memory."""
    dtypes = set(frame.dtypes.to_numpy()[positions])
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        matrix = np.empty((len(frame), len(positions)))
        for index, position in enumerate(positions):
            name = f"Column {frame.columns[position]!r} of {what}"
            matrix[:, index] = numbers(frame.iloc[:, position], name)
        return matrix
    matrix = np.empty((len(frame), len(positions)), np.result_type(*dtypes))
    # A frame may hold each column apart, which makes every slice slow, so take few of them.
    step = max(_COPIED_VALUES // len(positions), min(4000, len(frame) // 4), 64)
    consecutive = positions == list(range(positions[0], positions[-1] + 1))
    columns = slice(positions[0], positions[-1] + 1) if consecutive else positions
    for first in range(0, len(frame), step):
        rows = slice(first, first + step)
        _copy_by_tiles(frame.iloc[rows].iloc[:, columns].to_numpy(), matrix[rows])
    return matrix


def _copy_by_tiles(source: Array, target: Array) -> None:
    """A frame holds its values by column. Tiles that fit the cache turn them twice as fast."""
    height = _TILE * max(1, _TILE // source.shape[1])
    for row, column in product(range(0, len(source), height), range(0, source.shape[1], _TILE)):
        tile = slice(row, row + height), slice(column, column + _TILE)
        target[tile] = source[tile]


def is_out_of_core(values: Any) -> bool:
    """A memmap, or an array-like (HDF5, Zarr, Dask) that is read only when it is sliced."""
    if isinstance(values, np.ndarray | pd.DataFrame | pd.Series) or is_polars(values):
        return isinstance(values, np.memmap)
    if type(values).__module__.startswith(("scipy.sparse", "pandas", "xarray")):
        return False
    has_interface = all(hasattr(values, name) for name in ("shape", "dtype", "__getitem__"))
    return has_interface and isinstance(values.dtype, np.dtype) and len(values.shape) > 0


def checked_lazy(values: Any, what: str) -> Any:
    """An array that is not in memory, with NaN for what a Dask array masks."""
    if not is_dask(values):
        return values
    if np.isnan(values.shape).any():
        raise ValueError(
            f"{what} is a Dask array of unknown size, as after filtering its rows. Call its "
            "compute_chunk_sizes() first."
        )
    if np.ma.isMaskedArray(values._meta):
        return values.astype(float).map_blocks(unmasked, meta=np.empty((0,) * values.ndim))
    return values


def held(outcome: Any, is_own: bool) -> Any:
    """The outcome in C order, and safe from the caller's later edits unless it is very large."""
    if is_out_of_core(outcome):
        return outcome
    if is_own or outcome.nbytes > _LARGEST_COPIED:
        return np.ascontiguousarray(outcome)
    return np.array(outcome, order="C")


def array(values: Any, what: str) -> Array:
    """Anything array-like, as numbers in memory."""
    values = to_pandas(values)
    if isinstance(values, pd.DataFrame):
        return frame_matrix(values, list(range(values.shape[1])), what)
    if isinstance(values, pd.Series):
        return stack_cells(values, what) if has_array_cells(values) else numbers(values, what)
    if is_xarray(values) and not hasattr(values, "data_vars"):
        values = values.data
    if is_out_of_core(values):
        values = values.compute() if is_dask(values) else values[:]
    if np.ma.isMaskedArray(values):
        return unmasked(values)
    if hasattr(values, "toarray"):
        return values.toarray()
    if isinstance(values, list | tuple) and len(values) and np.ndim(values[0]):
        return stack_cells(pd.Series(list(values), dtype=object), what)
    result = np.asarray(values)
    if result.dtype.kind in "biuf":
        return result
    return array(pd.Series(result.ravel()), what).reshape(*result.shape[:-1], -1)


def has_array_cells(values: pd.Series) -> bool:
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    present = np.flatnonzero(values.notna().to_numpy())
    return bool(len(present) and np.ndim(values.iloc[present[0]]))


def stack_cells(values: pd.Series, what: str) -> Array:
    present = values.notna().to_numpy()
    cells = [unmasked(cell) for cell in values[present]]
    for label, cell in zip(values.index[present], cells, strict=True):
        if cell.shape != cells[0].shape:
            raise ValueError(
                f"The curves in {what} differ in length: {cells[0].size} at first, {cell.size} in "
                f"row {label!r}. If they are spike or event times, count them with "
                "fgee_sm.bin_events. If they are values, pad them with NaN or use long data with "
                "grid=; if each is a cluster's trials, use fgee_sm.stack_curves."
            )
    stacked = array(np.stack(cells), what)
    if present.all():
        return stacked
    padded = np.full((len(values), *stacked.shape[1:]), np.nan)
    padded[present] = stacked
    return padded
