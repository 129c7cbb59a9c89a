"""A term with an axis of its own, as curves along that axis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.bases.expansion import Expansion
from ..._core.bases.functions import Tensor
from ..._core.equations.shares import Shares
from ..._core.execution.blocks import Covariates
from ..._core.inference.covariance import Covariance
from ..._core.inference.fitted import Fitted, UnitParts
from ..._core.inference.leverage import Leverage
from ..._core.inference.stretches import WHOLE_GRID
from ..._input.columns.grid import Grid
from ..._input.columns.time_units import SECONDS, Kind
from ..._model.design.specification import Specification
from ..._terms.lag.lag_basis import LagColumns
from ..curves.curve_set import CurveSet


def kernel_curves(
    coefficients: CurveSet, spec: Specification, chosen: list[LagColumns]
) -> CurveSet:
    """The `chosen` share their lag()."""
    lag, whole, kind = chosen[0].lag, spec.expansion, spec.grid.kind()
    own_kind: Kind = "number" if kind == "number" else "duration"
    if kind != "number":
        lag = replace(lag, step=lag.step * SECONDS[kind])
    functions, grid = [lag.functions] * len(chosen), Grid((lag.lags,), None, (own_kind,), ("lag",))
    if lag.is_varying:
        functions = [Tensor(whole.functions[own.columns[0]], lag.functions) for own in chosen]
        axis = np.delete(spec.grid.axes[0], spec.counts.unreached)
        grid = Grid((axis, lag.lags), None, (kind, own_kind), (spec.grid.axis_label, "lag"))
    places = [whole.places(own.columns).T.ravel() for own in chosen]
    members = np.array([np.isin(range(whole.n_columns), own.columns) for own in chosen])
    words = None
    if coefficients.words is not None:
        first = (coefficients.words[own.columns[0]] for own in chosen)
        words = tuple(own.replace(f"{lag.written}[0]", lag.written) for own in first)
    return replace(
        coefficients,
        fitted=_restricted(coefficients.fitted, np.concatenate(places), members),
        expansion=Expansion(functions, grid.axes),
        weights=Covariates(np.eye(len(chosen))),
        names=pd.Index([own.name for own in chosen]),
        words=words,
        grid=replace(grid, lags_in_hours=kind == "clock"),
        constant=None,
    )


def _restricted(fitted: Fitted, places: Array, members: Array) -> Fitted:
    """The fit as it bears on some coefficients, with each kernel's design columns (g, q) as one."""

    def covariance(own: Covariance) -> Covariance:
        bias = None if own.bias is None else own.bias[np.ix_(places, places)]
        df = np.array([own.df[columns].min() for columns in members])
        return Covariance(own.matrix[np.ix_(places, places)], df, bias=bias)

    smoothing, step, one_unit = fitted.smoothing, fitted.last_step, fitted.cautions.one_unit
    if one_unit is not None:
        one_unit = np.array([members @ own @ members.T for own in one_unit])
    parameters = smoothing.parameters[members.argmax(1)]
    return replace(
        fitted,
        theta=fitted.theta[places],
        smoothing=replace(
            smoothing,
            parameters=parameters,
            edf=members @ smoothing.edf,
            profile=None,
            smoothers=(),
        ),
        covariances={
            n: covariance(fitted.covariances[n]) for n in (fitted.cov_type, "bias_reduced")
        },
        cautions=replace(
            fitted.cautions, blind=None, one_unit=one_unit, unreached=(), empty=(), thin=None
        ),
        last_step=step and replace(step, inverse=step.inverse[:, places]),
        unit_parts=fitted.unit_parts and _unit_parts(fitted.unit_parts, places, members),
    )


def _unit_parts(parts: UnitParts, places: Array, members: Array) -> UnitParts:
    """A unit's share in a kernel is taken to be its share in the kernel's level."""
    directions = parts.leverage.root.swapaxes(1, 2) @ members.T
    information = (directions.swapaxes(1, 2) @ parts.leverage.pull(directions)).sum(
        1, keepdims=True
    )
    leverage = Leverage.of(Shares.of_matrices(information))
    return UnitParts(parts.moves[:, places], leverage, parts.df, WHOLE_GRID, parts.order)
