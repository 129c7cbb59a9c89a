"""Information criteria, and the mean at which a fit's diagnostics are taken."""

from __future__ import annotations

from statsmodels.genmod.families import Family

from ..._common import check_between
from ..._core.diagnostics.residual_passes import quasi_information
from ..._core.equations.problem import MeanModel
from ..._core.execution.backend import open_passes
from ..._core.families import Response, is_discrete
from ..._core.inference.fitted import Fitted
from ..._model.design.specification import Specification
from ..._model.record import ModelRecord


def mean_model(spec: Specification, fitted: Fitted, family: Family) -> MeanModel:
    return MeanModel(spec.expansion, Response(family), spec.expansion.curves(fitted.theta))


def information_criteria(
    record: ModelRecord, fitted: Fitted, family: Family, scale: float | None = None
) -> tuple[float, float]:
    if scale is None:
        scale = 1.0 if is_discrete(family) else fitted.initial_scale
    check_between("scale", scale, 0)
    mean, covariance = mean_model(record.spec, fitted, family), fitted.covariances["robust"].matrix
    with open_passes(record.clustered.curves) as passes:
        deviance, trace = quasi_information(passes, mean, covariance)
    return (deviance + 2 * trace) / scale, deviance / scale + 2 * float(fitted.smoothing.edf.sum())
