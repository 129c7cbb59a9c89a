"""What the formula explains, and the variance between and within clusters, as a frame."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from ..._common import check_between
from ..._core.diagnostics.variance_split import split_variance
from ..._core.execution.backend import open_passes
from ..._core.inference.fitted import Fitted
from ..._model.record import ModelRecord
from ..report.tables import LabelledFrame
from .criteria import mean_model


def variance_components(
    record: ModelRecord, fitted: Fitted, family: Family, alpha: float
) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    spec, clustered = record.spec, record.clustered
    if spec.counts.largest < 2:
        raise ValueError(
            "Each cluster has one curve, so the variance within clusters cannot be told from that "
            "between them."
        )
    mean = mean_model(spec, fitted, family)
    with open_passes(clustered.curves, None, "auto", repeated=True) as passes:
        found = split_variance(passes, mean, clustered.summary.gram, clustered.units, alpha)
    if np.isnan(found.between).all():
        raise ValueError(
            "The formula leaves nothing to vary between clusters, or nothing within them, as when "
            "the clusters are one of its factors."
        )
    scale = "in its own units, squared"
    if not mean.response.is_linear:
        scale = f"on the response scale, not the {type(family.link).__name__.lower()} scale"
    frame = LabelledFrame(vars(found), spec.grid.index)
    frame.attrs = {
        "scale": "response",
        "label": (
            f"The variances of {spec.names.outcome} between and within clusters are {scale}, "
            "from an analysis of variance at each point"
            + ", for a curve of weight 1"
            * (clustered.model_frame.weights is not None)
            + f". The ICC has a {100 * (1 - alpha):g}% pointwise F interval, widened where a "
            "jackknife finds it to vary more than in normal data."
        ),
    }
    frame.attrs["methods"] = frame.attrs["label"]
    return frame
