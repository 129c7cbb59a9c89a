"""One array of trials for each cluster, as a wide frame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._common import Array
from ..columns import headers, reading, time_units
from ..columns.grid import grid_of
from ..columns.lookup import Curve
from .by_channel import channel_labels, check_own_labels


def stack_curves(
    curves: ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike],
    tables: pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame] | None = None,
    grid: ArrayLike | None = None,
    channels: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
) -> pd.DataFrame:
    """Stack each cluster's trials into one frame for :func:`fgee`.

    Parameters
    ----------
    curves : list or dict of array_like of shape (trials, L), or array_like, shape (N, trials, L)
        Each cluster's curves; their number may differ. An array of shape (trials, 1, L), as MNE
        gives for one channel, is taken too. A dict's keys label the clusters.
    tables : list or dict of DataFrame, or DataFrame, optional
        For each cluster, a table with one row for each trial, matched by position. A dict's keys
        are the clusters' labels, such as a ``DataArray``'s first coordinate. A single table has the
        rows that all clusters share, or else those of all clusters in turn.
    grid : array_like, shape (L,), optional
        The positions: numbers, durations or times of day. The default is the last coordinate of
        an xarray ``DataArray``, and otherwise 1 to L.
    channels : list of labels, or a list or dict of such lists, optional
        Each cluster's curves then have shape (trials, channels, L), as MNE's ``get_data()`` gives
        them. Clusters that differ in their channels each need their own list.

    Returns
    -------
    DataFrame, one row for each curve
        ``cluster`` and ``trial``, both counted from 0; the tables' columns; and the outcome ``y``,
        as columns ``y_<position>``. A table's own ``trial`` takes the place of the count. With
        `channels`, each trial has a row for each ``channel``, for :func:`fgee_channels`.

    Examples
    --------
    >>> frame = stack_curves(counts, trials, grid=times)  # doctest: +SKIP
    >>> fgee("y ~ stimulus", "cluster", frame, time="trial").fit()  # doctest: +SKIP
    """
    if channels is not None:
        return _with_channels(curves, tables, grid, channels)
    labels, arrays, positions = _read_clusters(curves)
    grid = _numeric(positions) if grid is None else grid
    outcome = _outcome(arrays, grid)
    trials = _trials(_by_own_labels(tables, curves), labels, list(map(len, arrays)))
    return pd.concat([trials, outcome], axis=1)


def _with_channels(curves: Any, tables: Any, grid: Any, channels: Any) -> pd.DataFrame:
    by_cluster = _by_cluster(curves, "clusters x trials x channels x points")
    flat, names, sizes = {}, [], []
    for label, given in zip(by_cluster, _channel_lists(channels, list(by_cluster)), strict=True):
        what, labels = f"curves[{label!r}]", channel_labels(given)
        values = _as_array(by_cluster[label], what)
        if values.ndim != 3 or values.shape[1] != len(labels):
            raise ValueError(
                f"{what} must have shape (trials, {len(labels)} channels, L); got {values.shape}. "
                "If clusters differ in their channels, give a list of names for each."
            )
        check_own_labels(by_cluster[label], labels, what)
        points = _positions(by_cluster[label], values.shape[2])
        flat[label] = pd.DataFrame(values.reshape(-1, values.shape[2]), columns=points)
        names.append(labels)
        sizes.append(len(values))
    clusters, arrays, _ = _read_clusters(flat)
    grid = _numeric(flat[clusters[0]].columns) if grid is None and points is not None else grid
    trials = _trials(_by_own_labels(tables, curves), clusters, sizes)
    if "channel" in trials:
        raise ValueError("The tables' column 'channel' clashes with the frame's own. Rename it.")
    rows = trials.take(trials.index.repeat(np.repeat(list(map(len, names)), sizes)))
    fullest = max(names, key=len)
    order = list(dict.fromkeys(chain(fullest, *names)))
    in_turn = [name for labels, size in zip(names, sizes, strict=True) for name in labels * size]
    rows.insert(2, "channel", pd.Categorical(in_turn, order))
    return pd.concat([rows.reset_index(drop=True), _outcome(arrays, grid)], axis=1)


def _channel_lists(channels: Any, clusters: list[Hashable]) -> list[Any]:
    """For each cluster."""
    if isinstance(channels, Mapping):
        if channels.keys() != set(clusters):
            raise ValueError(
                f"channels has the keys {list(channels)}, but the clusters are {clusters}."
            )
        return [channels[label] for label in clusters]
    if not (isinstance(channels, list | tuple) and channels and np.ndim(channels[0])):
        return [channels] * len(clusters)
    if len(channels) != len(clusters):
        raise ValueError(
            f"channels has {len(channels)} lists, but curves has {len(clusters)} clusters."
        )
    return list(channels)


def _outcome(arrays: list[Array], grid: Any) -> pd.DataFrame:
    return pd.DataFrame(np.concatenate(arrays), columns=_column_names(grid, arrays[0].shape[1]))


def _trials(tables: Any, labels: list[Hashable], sizes: list[int]) -> pd.DataFrame:
    frames = _read_tables(tables, labels, sizes)
    keys = pd.DataFrame({"cluster": pd.Series(labels).repeat(sizes).reset_index(drop=True)})
    keys["trial"] = (
        frames.pop("trial") if "trial" in frames else np.concatenate([np.arange(n) for n in sizes])
    )
    return pd.concat([keys, frames], axis=1)


def _by_own_labels(tables: Any, curves: Any) -> Any:
    """Tables by key, as a list in the order of the labels that the curves carry, if they do."""
    if isinstance(tables, pd.Series) and all(hasattr(table, "columns") for table in tables):
        tables = tables.to_dict()
    labels_of_curves: list[Any] = []
    if isinstance(curves, pd.Series):
        labels_of_curves = curves.index.tolist()
    elif hasattr(curves, "coords") and curves.dims[0] in curves.coords:
        labels_of_curves = curves.get_index(curves.dims[0]).tolist()
    elif isinstance(curves, list | tuple) and all(hasattr(one, "coords") for one in curves):
        # As after `.sel(subject=...)`, each may have its label as a coordinate without a dimension.
        scalars = ({n: c.item() for n, c in one.coords.items() if not c.ndim} for one in curves)
        table = pd.DataFrame(scalars)
        labels_of_curves = next(
            (table[name].tolist() for name in table if table[name].is_unique), []
        )
    if not (
        labels_of_curves and isinstance(tables, Mapping) and tables.keys() == set(labels_of_curves)
    ):
        return tables
    return [tables[label] for label in labels_of_curves]


def _by_cluster(curves: Any, layout: str) -> dict[Any, Any]:
    if not isinstance(curves, Mapping | list | tuple) and not hasattr(curves, "shape"):
        if not hasattr(curves, "__next__"):
            raise TypeError(
                "curves must be a list with one array for each cluster, or a 3-D array; got "
                f"{type(curves).__name__}. For MNE, pass [e.get_data(picks=...) for e in epochs]."
            )
    elif getattr(curves, "ndim", 3) == 2 and not isinstance(curves, Mapping):
        raise ValueError(
            f"curves has shape {curves.shape}, but must be {layout}. A single "
            "array of curves goes to fgee as curves={'y': ...}."
        )
    pairs = dict(curves) if isinstance(curves, Mapping) else dict(enumerate(curves))
    if not pairs:
        raise ValueError("curves is empty: it needs one array for each cluster.")
    return pairs


def _as_array(given: Any, what: str) -> Array:
    if hasattr(given, "get_data"):
        raise TypeError(f"{what} is not an array. Pass its get_data(picks=...).")
    return reading.array(given, what)


def _read_clusters(curves: Any) -> tuple[list[Hashable], list[Array], pd.Index | None]:
    pairs = _by_cluster(curves, "clusters x trials x points")
    arrays: list[Array] = []
    shared = None
    for label, given in pairs.items():
        what = f"curves[{label!r}]"
        values = _as_array(given, what)
        if values.ndim == 3 and 1 in values.shape[1:]:
            values = values.reshape(len(values), max(values.shape[1:]))
        if values.ndim != 2:
            advice = " Pick one channel, or name them all in channels=." if values.ndim == 3 else ""
            raise ValueError(f"{what} must have shape (trials, L); got {values.shape}.{advice}")
        if arrays and values.shape[1] != arrays[0].shape[1]:
            raise ValueError(
                f"{what} has {values.shape[1]} points in each curve, but the first cluster has "
                f"{arrays[0].shape[1]}. Trials must be rows; pad short curves with NaN."
            )
        points = _positions(given, values.shape[1])
        shared = points if shared is None else shared
        arrays.append(values if points is None else values[:, _places(points, shared, what)])
    return list(pairs), arrays, shared if hasattr(given, "coords") else None


def _positions(given: Any, size: int) -> pd.Index | None:
    """The labels of a cluster's points, if it has any."""
    if isinstance(given, pd.DataFrame):
        return given.columns
    if not hasattr(given, "coords") or given.dims[-1] not in given.coords:
        return None
    coordinate = pd.Index(given.coords[given.dims[-1]].to_numpy())
    return coordinate if len(coordinate) == size else None


def _places(points: pd.Index, shared: Any, what: str) -> Array | slice:
    """Where a cluster has each of the first one's positions."""
    if points.equals(shared):
        return slice(None)
    if points.dtype.kind == "f" and shared.dtype.kind in "iuf":
        ours, theirs = np.sort(points), np.sort(shared)
        if np.abs(ours - theirs).max() <= np.diff(theirs).min(initial=np.inf) / 100:
            return np.argsort(points)[np.argsort(np.argsort(shared))]
    elif points.is_unique and set(points) == set(shared):
        return points.get_indexer(shared)
    raise ValueError(
        f"{what} has the positions {points[0]} to {points[-1]}, but the first cluster has "
        f"{shared[0]} to {shared[-1]}. "
        "Put them on one grid, as with xarray.align, or pass plain arrays to join "
        "them point by point."
    )


def _numeric(positions: pd.Index | None) -> Array | None:
    return None if positions is None or positions.dtype.kind not in "iufm" else positions.to_numpy()


def _column_names(grid: Any, size: int) -> list[str]:
    """The names carry the grid, so that it survives filtering, joining and a CSV file."""
    given = np.arange(1, size + 1) if grid is None else grid
    checked = grid_of(Curve(None), given)
    if checked.shape != (size,):
        raise ValueError(
            f"The curves have {size} points, but grid has {' x '.join(map(str, checked.shape))}. "
            "The points must lie along the last axis."
        )
    axis, kind = time_units.read_axis(given, "grid")
    if kind == "duration":
        unit, amounts = time_units.whole_unit(axis)
        return [f"y_{amount}{unit}" for amount in amounts.tolist()]
    if kind == "clock":
        return [
            f"y_{time.isoformat().removesuffix(':00')}" for time in time_units.labels(axis, kind)
        ]
    return [f"y_{position!r}" for position in time_units.labels(axis + 0.0, kind).tolist()]


def _read_tables(tables: Any, labels: list[Hashable], sizes: list[int]) -> pd.DataFrame:
    tables = reading.to_pandas(tables)
    if isinstance(tables, Mapping) and tables.keys() == set(labels):
        tables = [tables[label] for label in labels]
    if tables is None or (isinstance(tables, list | tuple) and all(t is None for t in tables)):
        return pd.DataFrame(index=pd.RangeIndex(sum(sizes)))
    if isinstance(tables, Mapping) and all(hasattr(t, "columns") for t in tables.values()):
        raise ValueError(f"tables has the keys {list(tables)}, but the clusters are {labels}.")
    if isinstance(tables, pd.DataFrame | Mapping):
        table = reading.as_frame(tables, "tables")
        is_whole = len(table) == sum(sizes)
        parts = [table] if is_whole else _checked([table] * len(labels), labels, sizes)
    else:
        parts = _checked(list(tables), labels, sizes)
    joined = pd.concat(parts, ignore_index=True)
    for name, dtype in parts[0].dtypes.items():
        columns = [part.get(name) for part in parts]
        if isinstance(dtype, pd.CategoricalDtype) and not isinstance(
            joined[name].dtype, type(dtype)
        ):
            joined[name] = _united(joined[name], columns)
    names = [str(name) for name in joined.columns]
    for name in names:
        if name in ("cluster", "y") or headers.numbered([name], "y") is not None:
            raise ValueError(
                f"The tables' column {name!r} clashes with the frame's own. Rename it."
            )
    return joined


def _united(joined: pd.Series, columns: list[Any]) -> Any:
    """Categoricals with different levels, which pandas joins as text, losing their order."""
    levels = [
        c.cat.categories
        for c in columns
        if isinstance(getattr(c, "dtype", None), pd.CategoricalDtype)
    ]
    fullest = max(levels, key=len)
    if not joined.dropna().isin(fullest).all():
        return joined
    return pd.Categorical(joined, fullest, ordered=columns[0].cat.ordered)


def _checked(tables: list[Any], labels: list[Hashable], sizes: list[int]) -> list[pd.DataFrame]:
    if len(tables) != len(labels):
        raise ValueError(f"There are {len(tables)} tables, but curves has {len(labels)} clusters.")
    parts = []
    for label, size, given in zip(labels, sizes, tables, strict=True):
        table = reading.as_frame(given, f"The table of cluster {label!r}")
        if len(table) != size:
            raise ValueError(
                f"Cluster {label!r} has {size} curves, but its table has {len(table)} rows. If "
                "trials were rejected, drop their rows too."
            )
        parts.append(table)
    return parts
