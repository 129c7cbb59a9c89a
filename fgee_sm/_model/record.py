"""A model without its statsmodels face: what the model, its results and their helpers share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.correlation.layout import tie
from .._core.correlation.working import Correlation
from .._core.execution.blocks import Curves
from .._input.columns.reading import is_out_of_core
from .._input.data.clustered import ClusteredData, check_no_ties, reopen
from .._input.data.model_frame import ModelFrame
from .design.specification import Specification
from .storage import schema

_LARGEST_COPIED = 256 << 20  # bytes

_NO_DATA = (
    "This needs the data, which remove_data() discarded, or which were on disk when the results "
    "were saved. Build the model again from the data."
)


@dataclass(frozen=True)
class ModelRecord:
    spec: Specification
    data: ClusteredData | None = None
    _tied: tuple[Correlation, Curves] | None = None

    @classmethod
    def of(cls, spec: Specification, data: ClusteredData | None) -> ModelRecord:
        if data is None:
            return cls(spec)
        structure = spec.structure
        if structure.longitudinal._is_serial:
            check_no_ties(data, structure.longitudinal._name)
        correlation, places = tie(structure, data.times, spec.grid.axes, data.observed_share)
        return cls(spec, data, (correlation, replace(data.curves, places=places)))

    @property
    def clustered(self) -> ClusteredData:
        if self.data is None:
            raise ValueError(_NO_DATA)
        return self.data

    @property
    def model_frame(self) -> ModelFrame:
        return self.clustered.model_frame

    @property
    def correlated_curves(self) -> tuple[Correlation, Curves]:
        """The working correlation on these data, and the curves with the places that it needs."""
        if self._tied is None:
            raise ValueError(_NO_DATA)
        return self._tied

    def saved(self) -> dict[str, Any]:
        """An outcome on disk may be far too large to copy into a file, and is left out."""
        model_frame = None if self.data is None else self.data.model_frame
        if model_frame is not None and is_out_of_core(model_frame.outcome):
            # joblib maps all but the smallest arrays, unasked, when it loads or passes them on.
            is_small = (
                isinstance(model_frame.outcome, np.memmap)
                and model_frame.outcome.nbytes <= _LARGEST_COPIED
            )
            model_frame = model_frame if is_small else None
        return {
            "model": schema.MODEL.save(self.spec),
            "data": model_frame and schema.DATA.save(model_frame),
        }

    @classmethod
    def of_saved(cls, model: dict[str, Any], data: dict[str, Any] | None) -> ModelRecord:
        spec = schema.MODEL.load(model)
        return cls.of(spec, None if data is None else reopen(schema.DATA.load(data), spec.family))

    def kept(self, values: Any) -> Any:
        """The rows of `values` that the fit uses."""
        kept = self.model_frame.kept
        return values if kept.all() else values[kept]
