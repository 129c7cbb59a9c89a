"""The arguments of a model, checked."""

from __future__ import annotations

import inspect
import numbers
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.tools.sm_exceptions import DomainWarning, SpecificationWarning

from .._common import check_count, suggest, warn
from .._core.correlation.structures import resolve
from .._core.correlation.without_distance import Nested
from .._core.families import NegativeBinomial, has_own_variance, is_binomial
from .._input.data.model_frame import ModelFrame
from .._input.data.options import Options

_LARGEST_LOG, _WIDEST_LOGS = 25.0, 15.0  # beyond any real exposure, and any real ratio of two
_DATA = (
    "groups",
    "time",
    "offset",
    "exposure",
    "weights",
    "sampling_weights",
    "outer_groups",
    "strata",
)
_MOST_NAMES = 3
_KNOWN_AS = {"psu": "outer_groups", "ids": "outer_groups", "pweights": "sampling_weights"}


def refuse_keywords(unknown: dict[str, Any], function: Callable[..., object]) -> None:
    if unknown:
        name = next(iter(unknown))
        valid = [p for p in inspect.signature(function).parameters if p not in ("self", "unknown")]
        advice = " For a model of each channel, use fgee_channels." * (name == "channels")
        raise TypeError(
            f"Unknown keyword {name!r}; the valid ones are "
            f"{', '.join(valid)}.{suggest(_KNOWN_AS.get(name, name), valid)}{advice}"
        )


def keyword_defaults(function: Callable[..., object]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def caller_scope(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(eval_env, Mapping):
        return eval_env
    depth = check_count("eval_env (or a dict)", eval_env, 0)
    frame = inspect.currentframe()
    for _ in range(depth + 2):
        frame = frame.f_back if frame is not None else None
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def question_offset(model_frame: ModelFrame, family: families.Family) -> None:
    offset = model_frame.covariates.offset
    if offset is None or not isinstance(family.link, families.links.Log):
        return
    used = offset if model_frame.kept.all() else offset[model_frame.kept]
    low, high = np.nanmin(used), np.nanmax(used)
    if low >= 0 and (high > _LARGEST_LOG or high - low > _WIDEST_LOGS):
        warn(
            f"The offset runs from {low:.4g} to {high:.4g}, and under the log link it multiplies "
            "the mean by its exponential. If these are amounts, such as times at risk, pass them "
            "as exposure=, which takes their log.",
            SpecificationWarning,
        )


@dataclass(frozen=True)
class Choices:
    """What a model is, apart from its data."""

    family: families.Family
    cov_struct: Any
    update_dep: bool
    basis: Any
    in_words: dict[str, str]  # the arguments that are data


def read_arguments(
    function: Callable[..., object], arguments: dict[str, Any]
) -> tuple[Choices, Options]:
    """From the `arguments` of either constructor, which give them the same names."""
    refuse_keywords(arguments["unknown"], function)
    family = _checked_family(arguments["family"], arguments["exposure"])
    words = {
        name: _in_words(arguments[name], arguments.get("data"))
        for name in _DATA
        if arguments.get(name) is not None
    }
    choices = Choices(
        family, arguments["cov_struct"], arguments["update_dep"], arguments["basis"], words
    )
    is_nested = isinstance(resolve(choices.cov_struct, choices.update_dep).longitudinal, Nested)
    if arguments["dep_data"] is not None and not is_nested:
        raise ValueError("dep_data is only used by a Nested() correlation between curves.")
    given = {
        option.name: arguments[option.name]
        for option in fields(Options)
        if option.name in arguments
    }
    return choices, Options(**given, is_nested=is_nested, is_binomial=is_binomial(family))


def _in_words(given: Any, data: Any) -> str:
    """By its name or value, but never by the values of single rows."""
    if isinstance(given, numbers.Real):
        return f"{float(given):.6g}"
    if isinstance(given, pd.Series) and isinstance(data, pd.DataFrame) and given.name in data:
        # Arithmetic keeps a column's name.
        is_column = given.equals(data[given.name])
        return str(given.name) if is_column else f"values computed from {given.name}"
    names = given if isinstance(given, list | tuple) else [given]
    is_named = 0 < len(names) <= _MOST_NAMES and all(isinstance(name, str) for name in names)
    return ", ".join(names) if is_named else "an array"


def _checked_family(family: Any, exposure: object) -> families.Family:
    family = families.Gaussian() if family is None else family
    if not isinstance(family, families.Family):
        raise TypeError(
            "family must be a statsmodels family instance such as sm.families.Binomial(); got "
            f"{family!r}."
        )
    if isinstance(family, NegativeBinomial) and has_own_variance(family):
        raise ValueError(
            "fgee_sm.NegativeBinomial estimates alpha and sets its own variance, so a changed "
            "alpha or variance would be lost. Use sm.families.NegativeBinomial(alpha=...)."
        )
    link = type(family.link).__name__
    if exposure is not None and not isinstance(family.link, families.links.Log):
        raise ValueError(
            f"exposure needs the log link, but the link is {link}. Use offset instead."
        )
    safe = getattr(family, "safe_links", None)
    if safe and not isinstance(family.link, tuple(safe)):
        warn(
            f"The {link} link does not keep the mean in the range of the {type(family).__name__} "
            f"family. The {safe[0].__name__} link does.",
            DomainWarning,
        )
    return family
