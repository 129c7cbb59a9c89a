"""The estimated working correlation, in the forms that users read."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as upstream
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common import warn
from .._core.correlation.structures import BlockDiagonal, Kronecker
from .._core.correlation.working import Correlation
from .._core.inference.fitted import Fitted
from .design.specification import Specification


def dep_params(spec: Specification, fitted: Fitted) -> dict[str, Any]:
    between, *along = (copy.deepcopy(estimate.params) for estimate in fitted.estimates)
    if spec.structure.varying == "longitudinal" and np.ndim(between):
        between = pd.Series(between, spec.grid.index, name="rho")
    return {"longitudinal": between, "functional": along[0] if len(along) == 1 else tuple(along)}


def fitted_cov_struct(spec: Specification, fitted: Fitted) -> Any:
    given, params = spec.cov_struct, [estimate.params for estimate in fitted.estimates]
    scale = float(np.mean(fitted.scale)) * fitted.dispersion
    if not isinstance(given, Kronecker | BlockDiagonal):
        return _filled(upstream.Independence() if given is None else given, params[0], scale)
    functional = given.functional
    if isinstance(functional, tuple | list):
        functional = tuple(
            _filled(*pair, scale) for pair in zip(functional, params[1:], strict=False)
        )
    else:
        functional = _filled(functional, params[1], scale)
    return replace(
        given, longitudinal=_filled(given.longitudinal, params[0], scale), functional=functional
    )


def _filled(given: Any, params: Any, scale: float) -> Any:
    """A statsmodels structure with `dep_params` in that structure's own convention."""
    if not isinstance(given, upstream.CovStruct) or params is None:
        return given
    filled = copy.copy(given)
    filled.dep_params = copy.deepcopy(params)
    if isinstance(given, upstream.Stationary):
        filled.dep_params = np.r_[1.0, params]
    elif isinstance(given, upstream.Nested):
        filled.dep_params, filled.scale = params * scale, scale
        filled.vcomp_coeff = filled.dep_params
        filled.model = None  # its summary() looks there for the levels' names
    return filled


def question_lags(cov_struct: Any, correlation: Correlation) -> None:
    """Say where a statsmodels `Stationary` would count other lags than ours."""
    given = [cov_struct]
    if isinstance(cov_struct, Kronecker | BlockDiagonal):
        along = cov_struct.functional
        given = [cov_struct.longitudinal, *(along if isinstance(along, tuple) else [along] * 2)]
    for structure, direction in zip(given, correlation.directions, strict=False):
        step = direction.axis.step
        if (
            isinstance(structure, upstream.Stationary)
            and not structure.grid
            and not np.isclose(step, 1)
        ):
            warn(
                f"Stationary's max_lag={structure.max_lag} counts steps of {step:g} here, where "
                "statsmodels counts units of time. Write Stationary(max_lag=..., grid=True) or "
                "fgee_sm.MA(...) to confirm that.",
                SpecificationWarning,
            )
