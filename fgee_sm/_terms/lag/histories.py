"""The values that each lag() reaches: on the grid, before it and after it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, listed, warn
from ..._core.execution.design_columns import Covariates
from ..._core.execution.shifted import History, Shifted
from ..._input.columns import reading
from ..._input.columns.grid import Grid, check_same_steps, positions
from ..._input.columns.lookup import Curve
from ..._input.containers.long import curves_of_rows
from ..._input.data.assembly import check_outcome_shape
from ..._input.data.model_frame import ModelFrame
from ..._input.data.unknown_history import without_history
from ..._input.formula.name_lookup import FoundNames
from ..._input.formula.parsing import variables as names_in
from ..._input.formula.parsing import with_truth_values
from ..kind import Source, data_variables
from .lag_basis import Lag
from .lag_formula import column_places, lag_step

_OFF_GRID = 0.25  # of a step


def with_fitted_histories(
    model_frame: ModelFrame, info: patsy.DesignInfo, lags: tuple[Lag, ...], source: Source
) -> ModelFrame:
    grid, values = model_frame.grid, []
    curves = _curves_of_rows(source)
    for lag in lags:
        found = source.found[lag.expression]
        _check_covariate(lag, found, model_frame.names.outcome)
        if curves is None:
            _check_varies(lag, bool(found.curves))
        elif not np.isclose(lag_step(grid, lag.written), lag.step, rtol=0.02):
            raise ValueError(f"{lag.written} needs an evenly spaced grid in the rows used.")
        values.append(_history(lag, lags, source, curves))
        if curves is not None:
            by_curve = pd.DataFrame(found.columns)[curves >= 0].groupby(curves[curves >= 0])
            _check_varies(lag, bool((by_curve.nunique(dropna=False) > 1).any(axis=None)))
        _check_span(lag, values[-1], grid)
    covariates = with_histories(model_frame.covariates, info, lags, values)
    headers = None if source.headers is None or source.long else positions(source.headers)[0]
    model_frame = replace(model_frame, covariates=covariates, headers=headers)
    if (without_history(model_frame) == model_frame.kept.sum()).all():
        raise ValueError(
            f"No point has the whole history of {listed([lag.written for lag in lags])}. "
            + (
                _gap_advice(lags, values, model_frame)
                or "Shorten the span, which is in the grid's units, or pass fill=."
            )
        )
    return model_frame


def new_histories(lags: tuple[Lag, ...], source: Source) -> list[Array]:
    curves = _curves_of_rows(source)
    return [_history(lag, lags, source, curves) for lag in lags]


def counterfactual_histories(
    lags: tuple[Lag, ...],
    model_frame: ModelFrame,
    values: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> list[Array]:
    """A variable that is set has always had that value."""
    found = []
    for lag, history in zip(lags, model_frame.covariates.histories, strict=True):
        used = set(data_variables([lag.expression], scope))
        if not used & values.keys():
            found.append(history.values[model_frame.kept])
        elif used <= values.keys():
            given = {name: np.full((model_frame.kept.sum(), 1), values[name]) for name in used}
            found.append(_constant(lag, _evaluated(lag, given, scope), model_frame.grid))
        else:
            raise ValueError(f"Set all the variables of {lag.written}, or none of them.")
    return found


def _curves_of_rows(source: Source) -> Array | None:
    rows = source.long
    if rows is None:
        return None
    return curves_of_rows(rows.cells, rows.groups, rows.times, rows.at, source.grid.size)


def _history(lag: Lag, lags: tuple[Lag, ...], source: Source, curves: Array | None) -> Array:
    """(n, L + lags - 1). `lags` are all the formula's, and `curves` those of long rows."""
    found = source.found[lag.expression]
    if source.long is None or curves is None:
        return _of_wide(lag, found, source.n_curves, source.grid, source.headers, lags)
    return _of_long(lag, found, curves, source.long.at, source.n_curves, source.grid)


def _check_varies(lag: Lag, varies: bool) -> None:
    if not varies:
        raise ValueError(
            f"{lag.written} needs a covariate that varies along the grid, but {lag.expression} "
            "has one value for each curve. For an earlier trial's value, add a column with "
            "data.groupby(...).shift()."
        )


def _gap_advice(lags: tuple[Lag, ...], histories: list[Array], model_frame: ModelFrame) -> str:
    """If a span would fit the grid, then the gaps in its covariate are to blame."""
    for lag, history in zip(lags, histories, strict=True):
        gaps = np.isnan(history[model_frame.kept])
        gaps = gaps[:, ~gaps.all(0)]
        if gaps.shape[1] >= len(lag.lags) and gaps.any():
            return (
                f"{lag.expression} is missing (NaN or blank) at {gaps.mean():.0%} of the points. "
                "If that means no event, fill the gaps beforehand, as with fillna."
            )
    return ""


def _check_covariate(lag: Lag, found: FoundNames, outcome: str) -> None:
    names = [*found.columns, *found.curves]
    if outcome in names and lag.first <= 0 <= lag.last:
        raise ValueError(f"{lag.written} holds the outcome itself, at lag 0. Start its span later.")
    if not isinstance(lag.fill, float):
        return
    try:
        computed = _evaluated(lag, dict.fromkeys(names, np.array([lag.fill])), found.scope).item()
    except ValueError:  # then it cannot be meant for the variables
        return
    if np.isfinite(computed) and not np.isclose(computed, lag.fill):
        raise ValueError(
            f"In {lag.written}, fill could be a value of {listed(names)} or of {lag.expression}, "
            "which differ. Compute the covariate beforehand."
        )


def _check_span(lag: Lag, history: Array, grid: Grid) -> None:
    ends = history[:, : grid.size], history[:, -grid.size :]
    is_all_fill = isinstance(lag.fill, float) and any((end == lag.fill).all() for end in ends)
    if is_all_fill or (lag.fill == "wrap" and len(lag.lags) > grid.size):
        raise ValueError(
            f"The span of {lag.written} is too long: at its end it meets only what fill supplies. "
            "It is in the grid's units."
        )


def with_histories(
    covariates: Covariates, info: patsy.DesignInfo, lags: tuple[Lag, ...], values: list[Array]
) -> Covariates:
    """From patsy's columns, and for each lag() its values (n, L + lags - 1)."""
    scalars, histories = covariates.scalars.copy(), []
    for lag, history in zip(lags, values, strict=True):
        columns = np.array([places for _, places in column_places(info, lag)])
        if covariates.varying.keys() & set(columns.ravel().tolist()):
            raise ValueError(
                f"{lag.written} is multiplied by a covariate that varies along the grid, which is "
                "not supported. Multiply inside it, as in lag(z * u, 8)."
            )
        histories.append(History(history, scalars[:, columns[:, 0]], lag.shapes, columns))
        scalars[:, columns] = 0
    varying = Shifted(dict(covariates.varying), tuple(histories))
    return replace(covariates, scalars=scalars, varying=varying)


def _evaluated(lag: Lag, variables: Mapping[str, Any], scope: Mapping[str, Any]) -> Array:
    """The covariate's expression, with NaN where a variable is missing."""
    given = with_truth_values(variables, [lag.expression])
    helpers = {"Q": given.__getitem__, "I": patsy.builtins.I}
    try:
        with np.errstate(all="ignore"):
            values = patsy.EvalEnvironment([given, scope, helpers]).eval(lag.expression)
        values = np.array(values, float)
    except (ArithmeticError, AttributeError, NameError, TypeError, ValueError) as error:
        raise ValueError(
            f"The covariate of {lag.written} cannot be computed as numbers: {error}. For one "
            "level of a factor, write a comparison, as in lag(event == 'lick', 8)."
        ) from error
    if np.isinf(values).any():
        raise ValueError(f"The covariate of {lag.written} has infinite values. Use NaN for a gap.")
    for variable in variables.values():
        values[np.broadcast_to(pd.isna(variable), values.shape)] = np.nan
    return values


def _plain(values: pd.Series) -> Array:
    if reading.is_text(values) or isinstance(values.dtype, pd.CategoricalDtype):
        return values.to_numpy(object, na_value=np.nan)
    return reading.numbers(values, f"The covariate {values.name!r}").astype(float)


def _constant(lag: Lag, values: Array, grid: Grid) -> Array:
    """Values (n, 1) that have always been the same."""
    return np.broadcast_to(values, (len(values), grid.size + lag.last - lag.first))


def _of_wide(
    lag: Lag, found: FoundNames, n_rows: int, grid: Grid, headers: Any, lags: tuple[Lag, ...]
) -> Array:
    """`headers` are any positions in the outcome's column names, and `lags` all the formula's."""
    variables = {name: _plain(values)[:, None] for name, values in found.columns.items()}
    places = None
    for name, curve in found.curves.items():
        what = f"The covariate {name!r}"
        values = check_outcome_shape(reading.array(curve.values, what), n_rows, what, "the data")
        if values.ndim > 2:
            values = grid.lay_out(values, what)
        sharing = [other for other in lags if name in names_in([other.expression])]
        its_places = _places(lag, sharing, Curve(values, curve.grid), grid, headers, what)
        if places is not None and not np.array_equal(its_places, places):
            raise ValueError(f"The curves inside {lag.written} must have the same positions.")
        variables[name], places = values.astype(float, copy=False), its_places
    values = _evaluated(lag, variables, found.scope)
    if places is None:
        if n_rows == grid.size:
            warn(
                f"{lag.expression} has one number in each of {n_rows} rows, which are read as that "
                "many constant histories. For one curve, put it in a list.",
                ValueWarning,
            )
        return _constant(lag, values, grid)
    return _laid_out(lag, values, places, grid)


def _places(
    lag: Lag, sharing: list[Lag], curve: Curve, grid: Grid, headers: Any, what: str
) -> Array:
    """Where each of a curve's points lies, in steps from the grid's first."""
    width, order = curve.values.shape[1], slice(None) if grid.order is None else grid.order
    numbered = None if curve.grid is None else positions(curve.grid)[0]
    theirs = grid.axes[0] if headers is None else positions(headers)[0][order]
    steps = (
        None
        if numbered is None
        else (numbered - theirs[0]) / (theirs[-1] - theirs[0]) * (grid.size - 1)
    )
    if steps is not None and not (
        np.abs(steps - steps.round()).max() < _OFF_GRID
        and np.diff(np.sort(steps.round())).min(initial=1) == 1
        and np.median(np.diff(np.sort(steps.round()))) == 1
    ):
        steps = None
    if width == grid.size:
        check_same_steps(curve.grid, headers, what)
        if steps is not None and headers is not None and steps.round().min() != 0:
            raise ValueError(
                f"{what} has as many columns as the outcome, but their numbers start elsewhere, so "
                f"{lag.written} could be read in two ways. Number them alike, or give it as an "
                "array in curves=."
            )
        return np.argsort(np.arange(width)[order])
    before = max(0, *(other.last for other in sharing))
    after = max(0, *(-other.first for other in sharing))
    if steps is not None:
        if before and steps.round().min() == 0 and steps.round().max() >= grid.size + after:
            warn(
                f"{what} starts with the outcome and goes on after it, so it gives {lag.written} "
                "no history. If its first columns are that, number them below the outcome's.",
                ValueWarning,
            )
        return steps.round().astype(int)
    if numbered is None and grid.order is None and width == before + grid.size + after:
        if before and after:  # a history that all lies on one side has the same width
            warn(
                f"{what} has no positions, so for {lag.written} it is taken to start {before} "
                f"points before the outcome, and to end {after} after it. Check that, or give it "
                "columns that are numbered as the outcome's are.",
                ValueWarning,
            )
        return np.arange(width) - before
    raise ValueError(
        f"{what} has {width} points and the outcome {grid.size}, and it is not clear how they line "
        f"up for {lag.written}. Give it columns that are numbered as the outcome's are, in the "
        f"same steps, or an array with exactly {before} more points before and {after} after."
    )


def _laid_out(lag: Lag, values: Array, places: Array, grid: Grid) -> Array:
    """(n, L + lags - 1), from values (n, places)."""
    wanted = np.arange(-lag.last, grid.size - lag.first)
    is_beyond = (wanted < places.min()) | (wanted > places.max())
    if lag.fill == "wrap":
        if is_beyond.any() and (places.min() < 0 or places.max() >= grid.size):
            raise ValueError(
                f"The covariate of {lag.written} goes beyond the outcome's grid, so it is not "
                "clear which cycle to wrap round. Keep the whole cycle, with NaN where the "
                "outcome is not wanted."
            )
        wanted = np.where(is_beyond, wanted % grid.size, wanted)
    sources = pd.Index(places).get_indexer(wanted)
    history = values[:, sources]
    history[:, sources < 0] = np.nan
    if isinstance(lag.fill, float):
        history[:, is_beyond] = lag.fill
    return history


def _of_long(
    lag: Lag, found: FoundNames, curves: Array, at: Array, n_curves: int, grid: Grid
) -> Array:
    """From each row's curve, or -1, and its position."""
    if found.curves:
        raise ValueError(f"In long data, the covariate of {lag.written} must be a column.")
    values = _evaluated(
        lag, {name: _plain(column) for name, column in found.columns.items()}, found.scope
    )
    steps = (at - grid.axes[0][0]) / lag_step(grid, lag.written)
    # One step more than is needed shows whether the covariate goes on.
    is_used = (curves >= 0) & (steps.round() >= min(-1, -lag.last))
    is_used &= steps.round() < grid.size + max(1, -lag.first)
    is_between = np.abs(steps - steps.round()) >= _OFF_GRID
    if (is_used & is_between & ~np.isnan(values)).any():
        raise ValueError(
            f"The covariate of {lag.written} has values between the positions that are fitted, "
            "which it would skip. Keep the outcome at all positions, or thin the data themselves."
        )
    is_used &= ~is_between
    points = steps[is_used].round().astype(int)
    places = np.arange(points.min(initial=0), points.max(initial=grid.size - 1) + 1)
    wide = np.full((n_curves, len(places)), np.nan)
    wide[curves[is_used], points - places[0]] = values[is_used]
    return _laid_out(lag, wide, places, grid)
