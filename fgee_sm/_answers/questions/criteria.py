"""Information criteria, of one fit and of one model under several working correlations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from ..._common import check_between
from ..._core.diagnostics.residual_passes import quasi_information
from ..._core.equations.problem import MeanModel
from ..._core.execution.backend import open_passes
from ..._core.families import Response, is_discrete
from ..._core.functionals.linear_curves import Functionals
from ..._core.inference.fitted import Fitted
from ..._model.design.specification import Specification
from ..._model.fitting import fit_model
from ..._model.record import ModelRecord
from ..._model.storage.upstream import detached
from ..report.descriptions import describe_correlation, structure_name
from ..report.notes import issue_warnings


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


def compare(record: ModelRecord, cov_structs: Any, fit_arguments: dict[str, Any]) -> pd.DataFrame:
    if not isinstance(cov_structs, Mapping | list | tuple) or not cov_structs:
        raise TypeError(f"cov_structs must be a list or a dict of structures; got {cov_structs!r}.")
    pairs = (
        cov_structs.items()
        if isinstance(cov_structs, Mapping)
        else [(None, s) for s in cov_structs]
    )
    labels, rows, widths = [], [], []
    for label, cov_struct in pairs:
        spec = replace(record.spec, cov_struct=detached(cov_struct), update_dep=True)
        other = ModelRecord.of(spec, record.clustered)
        fitted, family = fit_model(other, **fit_arguments)
        issue_warnings(spec, fitted)
        (qic, qicu), edf = information_criteria(other, fitted, family), fitted.smoothing.edf.sum()
        curves = Functionals.of_coefficients(fitted, spec.expansion)
        multiples = curves.tube.multiples(curves.tube.critical_value(0.05))
        widths.append((multiples * curves.se).mean(1))
        described = describe_correlation(spec, fitted)
        labels.append(structure_name(spec.structure) if label is None else label)
        rows.append(
            {
                "QIC": qic,
                "QICu": qicu,
                "CIC": (qic - qicu) / 2 + edf,
                "band_width": np.exp(np.log(widths[-1] / widths[0]).mean()),
                "edf": edf,
                "converged": fitted.convergence.converged,
                "estimates": "; ".join(text for _, _, text in described if text),
                "disagrees": bool(fitted.cautions.disagrees.any()),
            }
        )
    return pd.DataFrame(rows, pd.Index(labels, name="cov_struct"))
