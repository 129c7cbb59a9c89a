"""Marginal means: predictions averaged over the fitted rows, with some variables set."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from itertools import product
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, check_between, check_choice, warn
from ..._core.execution.design_columns import Covariates
from ..._core.functionals.scales import Scale
from ..._model.record import ModelRecord
from ..curves.averaged_means import Mixture, stacked
from ..curves.curve_set import CurveSet
from ..curves.observed import Observed
from .fitted_variables import FittedVariables
from .raw_means import raw_means

Setting = dict[str, Any]

_MOST_REMARKS = 3

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def one_by(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Explain the spelling of R's emmeans, for which Python has only "multiple values"."""

    @wraps(method)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if len(args) > 1 and "by" in kwargs:
            names = [str(name) for given in (args[1], kwargs["by"]) for name in np.ravel(given)]  # type: ignore[call-overload]
            raise TypeError(
                f"The first argument is by=. For every combination, write marginal_means({names}); "
                f"for one level of {names[-1]}, give it in at=."
            )
        return method(*args, **kwargs)

    return checked


def marginal_means(
    record: ModelRecord,
    coefficients: CurveSet,
    by: str | Sequence[str],
    at: Mapping[str, Any] | None,
    which: str,
    amounts: dict[str, float | None],
) -> CurveSet:
    """`amounts` holds the caller's offset and exposure."""
    check_choice("which", which, ["mean", "linear"])
    variables, link = FittedVariables(record), record.spec.family.link
    levels, fixed = _read_settings(variables, by, at)
    keys = list(product(*levels.values()))
    settings = [{**fixed, **dict(zip(levels, key, strict=True))} for key in keys]
    offsets = [_offset(record, setting, amounts) for setting in settings]
    settings = [{k: v for k, v in setting.items() if k in variables.names} for setting in settings]

    scale, shares = Scale.of_means(record.spec.family, which), _row_shares(record)
    beta = coefficients.expansion.curves(coefficients.fitted.theta)

    remarks: dict[str, None] = {}

    def designs() -> Iterator[Covariates]:
        for setting, offset in zip(settings, offsets, strict=True):
            new = variables.design(setting)
            rows = new.covariates
            remarks.update(dict.fromkeys(new.remarks))
            if offset is not None:
                rows = replace(rows, offset=np.full((len(shares), 1), offset))
            yield rows

    model_frame = record.model_frame
    may_vary = bool(model_frame.curve_variables) or _varies_along_grid(model_frame.covariates)
    is_tied = may_vary and any(map(_varies_along_grid, designs()))
    groups = [_condensed(rows, shares, scale.link, beta, is_tied) for rows in designs()]
    mixture, sizes = None, np.array([len(fractions) for _, fractions in groups])
    if sizes.max() > 1:
        mixture = Mixture(link, np.concatenate([fractions for _, fractions in groups]), sizes)

    def observed(per_cluster: bool) -> Observed:
        chosen = [n for n in settings[0] if variables.is_discrete(n) or n in levels]
        members = [
            variables.matches({name: setting[name] for name in chosen}) for setting in settings
        ]
        return raw_means(
            record, members, None if offsets[0] is None else np.c_[offsets], per_cluster
        )

    names = pd.MultiIndex.from_tuples(keys, names=list(levels))
    return replace(
        coefficients,
        weights=stacked([rows for rows, _ in groups]),
        names=names if len(levels) > 1 else names.get_level_values(0),
        scale=scale,
        mixture=mixture,
        are_levels=True,
        outcome=coefficients.outcome + _at_exposure(amounts["exposure"]),
        words=None,
        ordered=tuple(name for name in levels if variables.is_ordered(name)),
        remarks=tuple(remarks)[:_MOST_REMARKS],
        raw_means=None if scale.link_name else observed,
    )


def _at_exposure(exposure: float | None) -> str:
    if exposure is None:
        return ""
    return " per unit of exposure" if exposure == 1 else f" at an exposure of {exposure:g}"


def _row_shares(record: ModelRecord) -> Array:
    """How much each fitted row counts in the average, (n,), summing to one."""
    survey, count = record.model_frame.survey, record.spec.counts.curves
    if survey is not None and survey.weights is not None:
        weights = record.kept(survey.weights)
        return weights / weights.sum()
    return np.full(count, 1 / count)


def _read_settings(
    variables: FittedVariables, by: Any, at: Mapping[str, Any] | None
) -> tuple[dict[str, list[Any]], Setting]:
    """The levels of each variable in `by`, and the one value of each other variable in `at`."""
    if not isinstance(at, Mapping | pd.Series | None):
        raise TypeError(f"at must be a dict, as in {{'age': 50}}; got {at!r}.")
    names = list(by) if pd.api.types.is_list_like(by) else [by]
    for name in names or [by]:
        variables.check_name(name, "by")
    if len(set(names)) < len(names):
        raise ValueError(f"by names a variable twice: {names!r}.")
    given = {}
    for name, value in ({} if at is None else at).items():
        values = list(value) if pd.api.types.is_list_like(value) else [value]
        if name not in _amount_columns(variables.record).values() or name in variables.values:
            variables.check_name(name, "at")
        for one in values:
            variables.check_value(name, one)
        if not values or len(set(values)) < len(values):
            raise ValueError(f"at[{name!r}] must hold one or more distinct values; got {value!r}.")
        if len(values) > 1 and name not in names:
            raise ValueError(
                f"at gives {len(values)} values of {name!r}. Give one, or add {name!r} to by."
            )
        given[name] = values
    levels = {name: given.get(name) or variables.levels(name) for name in names}
    return levels, {name: values[0] for name, values in given.items() if name not in names}


def _amount_columns(record: ModelRecord) -> dict[str, str]:
    """The names of the columns that hold the offset and the exposure."""
    arguments = record.spec.rules.arguments
    return {k: arguments[k] for k in ("offset", "exposure") if isinstance(arguments.get(k), str)}


def _offset(record: ModelRecord, setting: Setting, given: dict[str, float | None]) -> float | None:
    """What replaces the rows' own offset and log exposure, if anything does."""
    columns, arguments = _amount_columns(record), record.spec.rules.arguments
    amounts = {name: setting[column] for name, column in columns.items() if column in setting}
    amounts |= {name: value for name, value in given.items() if value is not None}
    if not amounts:
        return None
    if "exposure" in amounts and not isinstance(record.spec.family.link, links.Log):
        raise ValueError("exposure needs the log link. Use offset instead.")
    if given["exposure"] is not None and "offset" not in amounts and "exposure" not in arguments:
        _question_offset(arguments.get("offset", 0))
    if "exposure" not in amounts and "exposure" in arguments and "offset" not in arguments:
        if isinstance(arguments["exposure"], str | list):
            amounts["exposure"] = 1.0  # its log is this model's only offset, as emmeans has it
        else:
            warn(
                f"The model's exposure of {arguments['exposure']:.4g} stays in these means, beside "
                "the offset. To get rates, pass exposure=1.",
                ValueWarning,
            )
    for name, neutral, least in [("offset", 0.0, -np.inf), ("exposure", 1.0, 0.0)]:
        if name not in amounts and isinstance(arguments.get(name), str | list):
            has = "both an offset and an exposure" if "exposure" in arguments else "an offset"
            raise ValueError(
                f"The model has {has}, so set both: add {name}=, with {neutral:g} for none."
            )
        check_between(name, amounts.setdefault(name, arguments.get(name, neutral)), least)
    return float(amounts["offset"] + np.log(amounts["exposure"]))


def _question_offset(offset: Any) -> None:
    if not isinstance(offset, str | list) and offset != 0:
        warn(
            f"The model's offset of {offset:.4g} stays in these means, beside the exposure. If it "
            "is the log of a width or a time at risk, add offset=0 to get rates.",
            ValueWarning,
        )


def _varies_along_grid(rows: Covariates) -> bool:
    return bool(rows.varying) or (rows.offset is not None and rows.offset.shape[1] > 1)


def _condensed(
    rows: Covariates, shares: Array, link: links.Link | None, beta: Array, is_tied: bool
) -> tuple[Covariates, Array]:
    """As few rows, with their shares, as have the same average under `link`."""
    offset = rows.offset
    if is_tied:
        # Such a mean exists only on the fitted grid, where its linear approximation says all.
        mixture = Mixture(link or links.Identity(), shares, np.array([len(shares)]))
        return mixture.linearised(rows, beta), np.ones(1)
    if link is None:
        return rows.map(lambda values: (shares @ values)[None]), np.ones(1)
    keys = pd.DataFrame(rows.scalars if offset is None else np.hstack([rows.scalars, offset]))
    codes = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    firsts = np.unique(codes, return_index=True)[1]
    return rows.take(firsts), np.bincount(codes, shares)
