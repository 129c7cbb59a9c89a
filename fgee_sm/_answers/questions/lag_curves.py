"""A lag()'s kernel as curves of their own, whose grid is the lag."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, shown_names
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
from ..._input.formula.parsing import variables
from ..._model.design.specification import Specification
from ..._terms.lag.lag_basis import LagColumns
from ..._terms.lag.lag_formula import column_places
from ..curves.curve_set import CurveSet
from ..report.column_words import FACTORS


def find_kernel(coefficients: CurveSet, spec: Specification, term: Any, by: Any) -> CurveSet:
    chosen = _chosen(spec, term)
    if by is None:
        return kernel_curves(coefficients, spec, chosen)
    chosen = [own for own in spec.lagged if own.lag == chosen[0].lag]
    names, weights = _levels(spec, chosen, [by] if isinstance(by, str) else list(by))
    curves = kernel_curves(coefficients, spec, chosen)
    return replace(curves, weights=Covariates(weights), names=names, words=None, are_levels=True)


def _parts(name: str) -> set[str]:
    """A term's factors, however they are spaced, quoted and ordered."""
    bare = re.sub(r"\s|span=", "", name).replace('"', "'")
    return {re.sub(r"^C\((\w+)\)", r"\1", part) for part in re.findall(FACTORS, bare)}


def _chosen(spec: Specification, term: Any) -> list[LagColumns]:
    if not spec.lagged:
        raise ValueError("kernel() needs a lag() in the formula, as in 'y ~ lag(z, 8)'.")
    wanted, written = _parts(str(term)), "".join(_parts(str(term)))
    ways = [
        lambda own: term is None or wanted in (_parts(own.term), _parts(own.name)),
        lambda own: wanted in (_parts(own.lag.written), _parts(own.lag.expression)),
        lambda own: written in variables([own.lag.expression]),
        lambda own: (
            written[-1:] == ")" and "".join(_parts(own.lag.written)).startswith(f"{written[:-1]},")
        ),
    ]
    chosen = next(filter(None, (list(filter(way, spec.lagged)) for way in ways)), [])
    if len({own.lag for own in chosen}) != 1:
        known = shown_names(list(dict.fromkeys(own.term for own in spec.lagged)))
        raise ValueError(f"kernel() needs the name of one of the terms {known}; got {term!r}.")
    return chosen


def _levels(spec: Specification, chosen: list[LagColumns], by: list[str]) -> tuple[pd.Index, Array]:
    """Each combination of the factors' levels, and its weights on the `chosen` kernels."""
    design, lag = spec.rules.restored_design(), chosen[0].lag
    found = list(column_places(design.info, lag))
    terms = list(dict.fromkeys(term for term, _ in found))
    used = variables(factor.code for term in terms for factor in term.factors)
    crossed = [name for name in design.columns if name in used]
    levels = [spec.rules.variables.get(name) for name in by]
    if sorted(by) != sorted(crossed) or not all(isinstance(own, list) for own in levels) or not by:
        raise ValueError(
            f"by must name all that {lag.written} is multiplied by, which is "
            f"{shown_names(crossed) or 'nothing'}, and those must be factors, as C(x) is; "
            f"got {by!r}."
        )
    rows = pd.DataFrame(product(*levels), columns=by)  # type: ignore[arg-type]
    matrix = design.matrix(terms, design.with_known_levels(dict(rows.items())), len(rows))
    order = [place for term in terms for place in design.terms[term.name()]]
    names = pd.MultiIndex.from_frame(rows) if len(by) > 1 else pd.Index(rows[by[0]])
    return names, matrix[:, [order.index(places[0]) for _, places in found]]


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
