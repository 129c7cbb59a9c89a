"""A term with an axis of its own, as curves along that axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common import Array
from ..._core.bases.expansion import Expansion
from ..._core.equations.unit_information import UnitInformation
from ..._core.execution.design_columns import Covariates
from ..._core.inference.covariance import Covariance
from ..._core.inference.fitted import Fitted, UnitParts
from ..._core.inference.leverage import Leverage
from ..._core.inference.stretches import WHOLE_GRID
from ..._model.design.specification import Specification
from ..._terms.term import Term
from ..curves.curve_set import CurveSet


def on_own_axis(coefficients: CurveSet, spec: Specification, chosen: Sequence[Term]) -> CurveSet:
    """The `chosen` terms share their axis."""
    whole = spec.expansion
    axes = [term.own_axis(whole, spec.grid, spec.counts.unreached) for term in chosen]
    grid, written = axes[0].grid, axes[0].written
    places = [whole.places(term.columns).T.ravel() for term in chosen]
    members = np.array([np.isin(range(whole.n_columns), term.columns) for term in chosen])
    words = None
    if coefficients.words is not None:
        first = (coefficients.words[term.columns[0]] for term in chosen)
        words = tuple(word.replace(f"{written}[0]", written) for word in first)
    return replace(
        coefficients,
        fitted=_restricted(coefficients.fitted, np.concatenate(places), members),
        expansion=Expansion([axis.functions for axis in axes], grid.axes),
        weights=Covariates(np.eye(len(chosen))),
        names=pd.Index([term.name for term in chosen]),
        words=words,
        grid=grid,
        constant=None,
    )


def _restricted(fitted: Fitted, places: Array, members: Array) -> Fitted:
    """The fit as it bears on some coefficients, with each term's design columns (g, q) as one."""

    def covariance(whole: Covariance) -> Covariance:
        bias = None if whole.bias is None else whole.bias[np.ix_(places, places)]
        df = np.array([whole.df[columns].min() for columns in members])
        return Covariance(whole.matrix[np.ix_(places, places)], df, bias=bias)

    smoothing, step, one_unit = fitted.smoothing, fitted.last_step, fitted.cautions.one_unit
    if one_unit is not None:
        one_unit = np.array([members @ square @ members.T for square in one_unit])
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
    """A unit's share in a term is taken to be its share in the sum of the term's columns."""
    directions = parts.leverage.root.swapaxes(1, 2) @ members.T
    information = (directions.swapaxes(1, 2) @ parts.leverage.hat_times(directions)).sum(
        1, keepdims=True
    )
    leverage = Leverage.of(UnitInformation.of_matrices(information))
    return UnitParts(parts.influences[:, places], leverage, parts.df, WHOLE_GRID, parts.order)
