"""Each cluster's own observed means, as a frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..report.tables import with_notes
from .averages import read_window
from .curve_set import CurveSet


def by_cluster(curves: CurveSet, window: Any) -> pd.DataFrame:
    observed = curves.observed(per_cluster=True)
    grid = curves.grid.with_axes(curves.expansion.axes)
    clusters, levels = np.nonzero(observed.n_curves.any(2).T)
    columns: dict[Any, Any] = {"cluster": observed.clusters.to_flat_index()[clusters]}
    names = curves.names.to_frame(index=False) if curves.are_levels else {"term": curves.names}
    columns |= {name: pd.Index(values)[levels] for name, values in names.items()}
    values, counts = observed.means[levels, clusters], observed.n_curves[levels, clusters]
    remarks: tuple[str, ...] = ()
    if window is None:
        columns = {name: column.repeat(grid.size) for name, column in columns.items()}
        points = {n: np.tile(grid.index.get_level_values(n), len(values)) for n in grid.index.names}
        observed_columns = points | {"mean": values.ravel(), "n_curves": counts.ravel()}
    else:
        weights = read_window(curves, window, "The window").trapezoid(grid)
        observed_columns = {
            "mean": observed.averages(weights)[levels, clusters],
            "n_curves": counts[:, weights > 0].max(1),
        }
        remarks = observed.remarks_on(weights)
    # A variable may be called what one of these columns is.
    columns |= {f"{n}_" if n in columns else n: v for n, v in observed_columns.items()}
    return with_notes(pd.DataFrame(columns), remarks)
