"""The arguments of a model with channels, as those of one model for each channel."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, check_choice
from ..._core.execution.backend import is_dask
from ..._core.execution.blocks import read_rows
from ..columns import reading
from ..columns.row_arguments import Rows
from ..data.selection import chosen_rows
from .from_dataset import PER_ROW, is_dataset

Arguments = dict[str, Any]
"""Those of `FunctionalGEE.from_formula`, with the caller's scope as ``eval_env``."""

_ALONG_GRID = ("offset", "exposure", "weights")


def channel_labels(given: Any) -> list[Hashable]:
    if isinstance(given, str | set | Mapping) or np.ndim(reading.to_pandas(given)) != 1:
        raise TypeError(f"channels must be a list with a label for each channel; got {given!r}.")
    labels = pd.Series(reading.to_pandas(given))
    if not len(labels) or labels.hasnans:
        raise ValueError("channels must have a label for each channel, and none may be missing.")
    if not labels.is_unique:
        raise ValueError(
            f"channels has {labels[labels.duplicated()].tolist()[0]!r} twice. It takes one label "
            "for each channel, or the name of a column that holds each row's."
        )
    return labels.tolist()


def check_own_labels(values: Any, labels: list[Hashable], what: str) -> None:
    """A DataArray's second axis may name the same channels in another order."""
    if reading.is_xarray(values) and values.dims[1] in values.indexes:
        found = values.indexes[values.dims[1]].tolist()
        if found != labels and set(found) == set(labels):
            raise ValueError(
                f"{what} has its channels in another order than channels=. Sort it with .sel()."
            )


def split_by_channel(channels: Any, arguments: Arguments) -> Iterator[tuple[Hashable, Arguments]]:
    if not isinstance(arguments["curves"], Mapping | None):
        raise TypeError("curves must be a dict from a name to a list of columns or an array.")
    if not isinstance(channels, str):
        return _along_an_axis(channel_labels(channels), arguments)
    name = "groups" if arguments["outer_groups"] is None else "outer_groups"
    given = arguments[name] if isinstance(arguments[name], list | tuple) else [arguments[name]]
    if any(isinstance(part, str) and part == channels for part in given):
        raise ValueError(
            f"{channels!r} is in both channels and {name}. What is independent must keep its label "
            f"in all channels, so leave it out of {name}, or name a larger unit in outer_groups."
        )
    split = _along_a_dimension if is_dataset(arguments["data"]) else _by_column
    return split(channels, arguments)


def _changed(arguments: Arguments, change: Callable[[Any], Any], names: Iterable[str]) -> Arguments:
    """With `change` applied to those `names`, the curves, and what the formula takes from scope."""
    scope, curves = arguments["eval_env"], arguments["curves"]
    words = set(re.findall(r"[^\W\d]\w*", str(arguments["formula"]))) & scope.keys()
    return arguments | {
        **{name: change(arguments[name]) for name in names},
        "curves": curves and {name: change(values) for name, values in curves.items()},
        "eval_env": ChainMap({word: change(scope[word]) for word in words}, scope),
    }


def _places(column: pd.Series, what: str) -> dict[Hashable, Array]:
    """Each channel's, in a categorical's order or else as they first appear."""
    if column.hasnans:
        raise ValueError(f"{what} is missing (NaN) in {column.isna().sum()} rows. Drop them.")
    codes, labels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    labels = pd.Index(labels.tolist())
    reading.check_spelling(labels.tolist(), what)
    reading.warn_of_twins(labels, what)
    places = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels.tolist(), places, strict=False))


def _by_column(name: str, arguments: Arguments) -> Iterator[tuple[Hashable, Arguments]]:
    frame, subset = reading.as_frame(arguments["data"]), arguments["subset"]
    rows = Rows(frame, chosen=chosen_rows(frame, subset))
    for key in PER_ROW:
        rows.check_index(arguments[key], key)
    if rows.chosen is not None:
        mask = pd.Series(rows.chosen, frame.index, name=getattr(subset, "name", None))
        arguments = arguments | {"subset": mask}
    column = reading.column(frame, name, "channels")
    frame = frame.copy()  # which joins columns that are held apart, and so are slow to slice
    for label, places in _places(column, f"channels ({name!r})").items():
        if rows.chosen is None or rows.chosen[places].any():
            part = _changed(arguments, partial(_in_rows, rows, places), (*PER_ROW, "subset"))
            yield label, part | {"data": frame.take(places)}


def _in_rows(rows: Rows, places: Array, given: Any) -> Any:
    """At some `places`, if it has a value for each row, or for each that is chosen."""
    given, n_rows = reading.to_pandas(given), len(rows.frame)
    if isinstance(given, list | tuple):
        if not given or rows.are_names(given):
            return given
        if len(given) < n_rows and np.shape(given[0]) == (n_rows,):
            return [_in_rows(rows, places, part) for part in given]
        shape: Any = (len(given),)
    else:
        shape = getattr(given, "shape", None)
    if not (isinstance(shape, tuple) and shape):
        return given
    if shape[0] != n_rows:
        if rows.chosen is None or shape[0] != rows.chosen.sum():
            return given
        places = np.cumsum(rows.chosen)[places[rows.chosen[places]]] - 1
    if isinstance(given, list | tuple):
        return [given[place] for place in places]
    if isinstance(given, pd.Series | pd.DataFrame):
        return given.take(places)
    if reading.is_out_of_core(given) and not is_dask(given):
        return read_rows(given, places)
    return given[places]


def _along_a_dimension(name: str, arguments: Arguments) -> Iterator[tuple[Hashable, Arguments]]:
    dataset = arguments["data"]
    check_choice("channels", name, map(str, dict.fromkeys([*dataset.dims, *dataset.variables])))
    if dataset[name].ndim != 1:
        raise ValueError(
            f"channels must lie along one dimension, but {name!r} has {dataset[name].ndim}."
        )
    (dim,) = dataset[name].dims
    by_label = _places(pd.Series(dataset[name].to_numpy()), f"channels ({name!r})")
    are_distinct = len(by_label) == dataset.sizes[dim]

    def select(index: Any, given: Any) -> Any:
        if not (reading.is_xarray(given) and dim in given.dims):
            return given
        if dim in given.indexes and not given.indexes[dim].equals(dataset.get_index(dim)):
            raise ValueError(
                f"An array has other labels along {dim!r} than the data, or another order. Use "
                "its reindex_like(data)."
            )
        return given.isel({dim: index})

    for label, places in by_label.items():
        change = partial(select, places[0] if are_distinct else places)
        part = _changed(arguments, change, (*PER_ROW, "subset", "data"))
        if not reading.is_xarray(part["subset"]) or part["subset"].any():
            yield label, part


def _along_an_axis(
    labels: list[Hashable], arguments: Arguments
) -> Iterator[tuple[Hashable, Arguments]]:
    if is_dataset(arguments["data"]):
        raise TypeError("With a Dataset, channels names a dimension, as in channels='channel'.")
    frame, curves = reading.as_frame(arguments["data"]), dict(arguments["curves"] or {})
    for name in re.findall(r"[^\W\d]\w*", str(arguments["formula"])):
        if name not in curves and reading.has_column(frame, name):
            cells = frame[name]
            if isinstance(cells, pd.Series) and reading.has_array_cells(cells):
                curves[name] = reading.stack_cells(cells, repr(name))
    arguments = arguments | {"data": frame, "curves": curves}
    left = re.findall(r"[^\W\d]\w*", str(arguments["formula"]).partition("~")[0])
    shapes = [getattr(curves.get(n, arguments["eval_env"].get(n)), "shape", None) for n in left]
    shapes = [shape for shape in shapes if isinstance(shape, tuple) and len(shape) > 2]
    if not any(shape[1] == len(labels) for shape in shapes):  # type: ignore[index]
        found = f"its shape is {shapes[0]}" if shapes else "it has no such axis"
        raise ValueError(
            f"channels lists {len(labels)} labels, so the outcome must be an array of curves x "
            f"{len(labels)} channels x grid points, but {found}. For a column of channels, give "
            "its name, and choose among them with subset=."
        )

    def select(place: int, given: Any) -> Any:
        shape = getattr(given, "shape", None)
        if not (isinstance(shape, tuple) and len(shape) > 2 and shape[1] == len(labels)):
            return given
        check_own_labels(given, labels, "An array")
        is_stored = reading.is_out_of_core(given) and not isinstance(given, np.ndarray)
        return _OneChannel(given, place) if is_stored and not is_dask(given) else given[:, place]

    for place, label in enumerate(labels):
        yield label, _changed(arguments, partial(select, place), _ALONG_GRID)


@dataclass(frozen=True)
class _OneChannel:
    """Of an array on disk, which stays there."""

    source: Any
    place: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.source.shape[0], *self.source.shape[2:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def __getitem__(self, rows: slice) -> Array:
        return self.source[rows, self.place]
