"""An xarray Dataset as a frame with one row for each curve, and curves beside it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import suggest, warn
from ..columns import reading
from ..columns.grid import Grid, grid_of
from ..columns.lookup import Curve
from ..data.options import Options
from ..formula import parsing
from .long import is_long

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

PER_ROW = (
    "groups",
    "time",
    "offset",
    "exposure",
    "weights",
    "dep_data",
    "sampling_weights",
    "outer_groups",
    "strata",
)


def is_dataset(data: object) -> TypeGuard[Dataset]:
    return reading.is_xarray(data) and isinstance(data, Mapping)


@dataclass(frozen=True)
class Flattener:
    """Broadcasts a Dataset's variables to rows, or to rows by grid points."""

    dataset: Dataset
    rows: list[Any]  # dimensions, the slowest first
    along: list[Any]  # and those of the grid

    def __call__(self, variable: Variable, what: str) -> Any:
        extra = [dim for dim in variable.dims if dim not in (*self.rows, *self.along)]
        if extra:
            raise ValueError(
                f"{what} has the dimension {extra[0]!r}, which the outcome lacks. Select or "
                "average along it."
            )
        along = self.along if set(variable.dims) & set(self.along) else []
        sizes = {dim: self.dataset.sizes[dim] for dim in (*self.rows, *along)}
        if not along:
            return _column(variable, sizes)
        spread = variable.to_base_variable().set_dims(sizes).transpose(*sizes).data
        return spread.reshape(-1, *(sizes[dim] for dim in along))

    def split(self, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The named variables that the Dataset has, as columns and as curves."""
        known = [name for name in dict.fromkeys(names) if _has(self.dataset, name)]
        flat = {name: self(self.dataset[name].variable, repr(name)) for name in known}
        curves = {name: values for name, values in flat.items() if values.ndim > 1}
        columns = {name: values for name, values in flat.items() if name not in curves}
        return pd.DataFrame(columns, self._index()), curves

    def argument(self, given: Any, what: str) -> Any:
        if not reading.is_xarray(given):
            return given
        for dim in given.indexes.keys() & self.dataset.indexes.keys():
            if not given.indexes[dim].equals(self.dataset.indexes[dim]):
                raise ValueError(
                    f"{what} has other labels along {dim!r} than the data, or another order. Use "
                    "its reindex_like(data)."
                )
        return self(given.variable, what)

    def _index(self) -> pd.Index:
        indexes = [self.dataset.get_index(dim) for dim in self.rows]
        if len(indexes) < 2:
            return indexes[0] if indexes else pd.RangeIndex(1)
        return pd.MultiIndex.from_product(
            [index.to_flat_index() for index in indexes], names=self.rows
        )


@dataclass(frozen=True)
class Flattened:
    """The arguments of a model, as if its data had been a wide frame."""

    frame: pd.DataFrame
    subset: Any
    curves: dict[str, Any]
    options: Options


def flatten(
    formula: str, dataset: Dataset, subset: Any, curves: Mapping[str, Any] | None, options: Options
) -> Flattened:
    parsed = parsing.parse(formula, lambda name: _has(dataset, name))
    left, right = list(parsing.variables(parsed.left)), list(parsing.variables(parsed.codes))
    dims = _dimensions(dataset, [name for name in left if _has(dataset, name)], "The outcome")
    if not dims:
        raise ValueError(
            f"The outcome {parsed.outcome} is not among the Dataset's variables, "
            f"{', '.join(map(repr, dataset.data_vars))}."
            f"{suggest(parsed.outcome, dataset.data_vars)}"
        )
    outer = _dimensions(dataset, options.groups, "groups") + _dimensions(
        dataset, options.time, "time"
    )
    coordinates = _grid_coordinates(dataset, options.grid, dims, outer)
    along = _dimensions(dataset, coordinates, "grid")
    rows = [dim for dim in dict.fromkeys([*outer, *dims]) if dim in dims and dim not in along]
    flat = Flattener(dataset, rows, along)
    named = [name for key in (*PER_ROW, "grid") for name in _names(getattr(options, key))]
    if isinstance(options.dep_data, str):
        named += [term.strip() for term in options.dep_data.split("+")]
    # Every variable with one value in each row stays, so that a misspelt one gets a suggestion.
    small = [
        name
        for name, variable in dataset.variables.items()
        if isinstance(name, str) and name not in rows and set(variable.dims) <= set(rows)
    ]
    used = [*left, *right, *(name for name in named if name not in coordinates)]
    frame, found = flat.split([*used, *small])
    if options.time is not None and (coordinates or not is_long(options.grid)):
        _warn_of_pooling(
            dataset, rows, outer + _dimensions(dataset, [n for n in right if _has(dataset, n)], "")
        )
    changes = {key: flat.argument(getattr(options, key), key) for key in PER_ROW}
    if coordinates:
        axes = [dataset[name].to_numpy() for name in coordinates]
        if options.grid is None or is_long(options.grid):
            changes["grid"] = _one_or_two(axes)
            changes["grid_names"] = tuple(_label(dataset[name]) for name in coordinates)
    changes["dimensions"] = {"rows": rows, "coordinates": coordinates}
    # A ragged Dataset is filled up with rows in which all that belongs to a row is missing.
    of_rows = [name for name in frame if set(dataset[name].dims) >= set(rows)]
    changes["padding"] = frame[of_rows].isna().all(axis=1).to_numpy() & (len(rows) > 1)
    flat_curves = {name: flat.argument(given, name) for name, given in (curves or {}).items()}
    return Flattened(
        frame, flat.argument(subset, "subset"), found | flat_curves, replace(options, **changes)
    )


def flatten_new(
    dataset: Dataset, names: Sequence[str], dimensions: Mapping[str, list[Any]], grid: Grid
) -> tuple[pd.DataFrame, dict[str, Any], Flattener]:
    """New data for a model whose own had these `dimensions`, if they were a Dataset too."""
    coordinates = [name for name in dimensions.get("coordinates", []) if _has(dataset, name)]
    along = _dimensions(dataset, coordinates, "grid")
    dims = _dimensions(dataset, [name for name in names if _has(dataset, name)], "")
    rows = [dim for dim in dimensions.get("rows", []) if dim in dataset.dims]
    flat = Flattener(dataset, [d for d in dict.fromkeys(rows + dims) if d not in along], along)
    frame, curves = flat.split(names)
    if curves and grid.names:
        given_grid = grid_of(
            Curve(None), _one_or_two([dataset[name].to_numpy() for name in coordinates])
        )
        is_same = given_grid.shape == grid.shape and all(
            map(np.allclose, given_grid.axes, grid.axes)
        )
        if not is_same or not np.array_equal(given_grid.order, grid.order):  # type: ignore[arg-type]
            raise ValueError(
                f"The new data have other positions along {', '.join(map(repr, coordinates))} than "
                "the fit, or another order. Reindex them like the fitted data."
            )
    return frame, curves, flat


def _column(variable: Variable, sizes: dict[Any, int]) -> Any:
    """By position, as broadcasting the values would lose a categorical's order."""
    base = variable.to_base_variable()
    places = type(base)(base.dims, np.arange(base.size).reshape(base.shape))
    is_numpy = isinstance(variable.dtype, np.dtype)
    values = variable.to_numpy().ravel() if is_numpy else pd.array(variable.data, variable.dtype)
    return values[places.set_dims(sizes).transpose(*sizes).to_numpy().ravel()]


def _one_or_two(axes: list[Any]) -> Any:
    return axes[0] if len(axes) == 1 else tuple(axes)


def _has(dataset: Dataset, name: str) -> bool:
    return name in dataset.variables or name in dataset.dims


def _names(given: Any) -> list[str]:
    return [] if not is_long(given) else [given] if isinstance(given, str) else list(given)


def _dimensions(dataset: Dataset, given: Any, argument: str) -> list[Any]:
    """Those that some names, or a DataArray, span."""
    if reading.is_xarray(given):
        return list(given.dims)
    for name in _names(given):
        if not _has(dataset, name):
            known = list(dict.fromkeys([*dataset.dims, *dataset.variables]))
            raise ValueError(
                f"{argument}: the Dataset has no dimension or variable {name!r}; it has "
                f"{', '.join(map(repr, known))}.{suggest(name, known)}"
            )
    return list(dict.fromkeys(dim for name in _names(given) for dim in dataset[name].dims))


def _grid_coordinates(dataset: Dataset, grid: Any, dims: list[Any], outer: list[Any]) -> list[Any]:
    """The names that hold the grid; none if each curve has its own positions, as in long data."""
    if is_long(grid):
        along = _dimensions(dataset, grid, "grid")
        for dim in along:
            if dim not in dims:
                raise ValueError(f"grid lies along {dim!r}, but the outcome has only {dims}.")
        is_shared = len(along) == len(_names(grid)) and not set(along) & set(outer)
        return _names(grid) if is_shared else []
    left = [dim for dim in dims if dim not in outer and dataset.sizes[dim] > 1]
    if reading.is_xarray(grid) and set(grid.dims) <= set(left):
        return list(grid.dims)
    if len(left) > 1:
        raise ValueError(
            f"The outcome has the dimensions {left} beside those of groups and time. Name the one "
            f"that curves run along, as in grid={left[-1]!r}."
        )
    return left


def _warn_of_pooling(dataset: Dataset, rows: list[Any], explained: list[Any]) -> None:
    for dim in rows:
        if dim not in explained and dataset.sizes[dim] > 1:
            warn(
                f"The outcome's dimension {dim!r} is not in groups, time, grid or the formula, so "
                f"its {dataset.sizes[dim]} entries are pooled as repeated curves. Select one with "
                ".sel(), or add it to groups or time.",
                ValueWarning,
            )


def _label(coordinate: DataArray) -> str:
    unit = coordinate.attrs.get("units") if coordinate.dtype.kind in "iuf" else None
    return f"{coordinate.name} ({unit})" if unit else str(coordinate.name)
