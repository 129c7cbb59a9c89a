"""lag(z, span) in a formula. patsy sees k columns of ones, and so codes what multiplies them."""

from __future__ import annotations

import ast
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common import check_count
from ..._core.bases.evenness import even_step, jitter
from ..._input.columns.grid import Grid
from ..._input.formula.parsing import Parsed, is_pointwise, name_of, tree
from ..._input.formula.sample import ROWS
from ..crossing import column_groups
from ..surface.surface_formula import surface_call
from .lag_basis import Lag

STAND_IN = {"_lag": lambda rows, k, number: np.ones((len(rows), k))}

_ARGUMENTS = ("z", "span", "k", "varying", "fill")
_MOST_FUNCTIONS = {False: 40, True: 10}  # by default, by whether the kernel varies along the grid
_SLACK = 0.01  # of a step
_UNITS = {
    "number": "It is in the grid's units.",
    "duration": "A number is in seconds; write a duration such as '800ms' or '4D'.",
    "clock": "A number is in hours; write a duration such as '30min'.",
}
_TRANSFORMS = {"center", "standardize", "scale", "bs", "cr", "cc", "te", "C"}


def with_lag_terms(
    parsed: Parsed, scope: Mapping[str, Any], grid: Callable[[], Grid]
) -> tuple[Parsed, tuple[Lag, ...]]:
    """The formula with a stand-in for each lag(), unless `lag` is the user's own function."""
    codes = [code for code in parsed.codes if any(map(_is_lag, ast.walk(tree(code))))]
    if not codes or callable(scope.get("lag")):
        return parsed, ()
    lags = {code: _read(code, number, scope, grid()) for number, code in enumerate(codes)}
    terms = []
    for term in parsed.right:
        factor_codes = [factor.code for factor in term.factors]
        n_wide = sum(code in lags or surface_call(code) is not None for code in factor_codes)
        if n_wide > 1 and lags.keys() & factor_codes:
            raise ValueError(
                f"The term {parsed.as_written(term.name())} multiplies a lag() by another, or by "
                "an s(), which is not supported."
            )
        terms.append(
            patsy.Term([patsy.EvalFactor(lags[c].code if c in lags else c) for c in factor_codes])
        )
    stand_ins = {lag.code: code for code, lag in lags.items()}
    found = (replace(lag, written=parsed.as_written(code)) for code, lag in lags.items())
    return replace(parsed, right=tuple(terms), stand_ins=parsed.stand_ins | stand_ins), tuple(found)


def _is_lag(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and name_of(node.func) == "lag"


def _read(code: str, number: int, scope: Mapping[str, Any], grid: Grid) -> Lag:
    call = tree(code)
    if sum(map(_is_lag, ast.walk(call))) > 1 or not (isinstance(call, ast.Call) and _is_lag(call)):
        raise ValueError(f"lag() must be a term of its own, not inside {code}.")
    nodes = dict(zip(_ARGUMENTS[:2], call.args, strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(nodes) != len(call.args) + len(call.keywords) or not (
        {"z", "span"} <= nodes.keys() <= set(_ARGUMENTS)
    ):
        raise ValueError(
            f"The term {code} cannot be read: lag() takes a covariate and a span, and perhaps k=, "
            "varying= and fill=, as in lag(z, 8, fill=0). For a kernel by group write "
            "lag(z, 8) * g, and round a cycle fill='wrap'."
        )
    expression = _expression(nodes.pop("z"), code)
    given = {name: _value(node, scope, code) for name, node in nodes.items()}
    step = lag_step(grid, code)
    first, last = _steps(given["span"], grid, step, code)
    varying, n_lags = given.get("varying", False), last - first + 1
    if not isinstance(varying, bool | np.bool_):
        raise ValueError(f"In {code}, varying must be True or False.")
    k = given.get("k")
    k = min(n_lags, _MOST_FUNCTIONS[bool(varying)]) if k is None else k
    k = check_count(f"k in {code}", k, 1)
    if k > n_lags:
        raise ValueError(f"{code} has {n_lags} lags, so k can be at most {n_lags}.")
    fill, stand_in = _fill(given.get("fill"), code), f"_lag({ROWS}, {k}, {number})"
    return Lag(code, stand_in, expression, first, last, step, int(k), bool(varying), fill)


def _expression(node: ast.expr, code: str) -> str:
    expression = ast.unparse(node)
    if isinstance(node, ast.Constant):
        raise ValueError(f"In {code}, write the covariate's name first, without quotes.")
    called = {name_of(inner.func) for inner in ast.walk(node) if isinstance(inner, ast.Call)}
    if not is_pointwise(expression, ("np.clip", "np.where")) or called & _TRANSFORMS:
        raise ValueError(
            f"In {code}, the covariate may use only arithmetic, comparisons and functions such as "
            "np.log1p, which go value by value. Compute it beforehand."
        )
    return expression


def _value(node: ast.expr, scope: Mapping[str, Any], code: str) -> Any:
    try:
        return patsy.EvalEnvironment([scope, {"np": np, "pd": pd}]).eval(ast.unparse(node))
    except (NameError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"In {code}, {ast.unparse(node)} cannot be evaluated: {error}.") from error


def _fill(given: Any, code: str) -> float | str | None:
    if isinstance(given, numbers.Real) and np.isfinite(float(given)):
        return float(given)
    if given is None or (isinstance(given, str) and given == "wrap"):
        return given
    raise ValueError(f"In {code}, fill must be a number, or 'wrap' to go round a cycle.")


def lag_step(grid: Grid, code: str) -> float:
    if len(grid.axes) > 1 or grid.size < 2:
        raise ValueError(f"{code} needs curves on a one-dimensional grid.")
    (axis,), step = grid.axes, even_step(grid.axes[0])
    if step is None:
        steps = (grid.format_length(end(np.diff(axis))) for end in (np.min, np.max))
        raise ValueError(
            f"{code} needs an evenly spaced grid, but this one is uneven, with steps of "
            f"{' to '.join(steps)}. Resample it, or keep the absent positions, with NaN as the "
            "outcome."
        )
    return step


def _steps(span: Any, grid: Grid, step: float, code: str) -> tuple[int, int]:
    is_pair = isinstance(span, tuple | list) and len(span) == 2
    what = f"The span of {code}"
    if any(np.ndim(end) or isinstance(end, bool | None) for end in (span if is_pair else [span])):
        raise ValueError(f"{what} must be a length, or a pair such as (-2, 8).")
    low, high = (grid.to_length(end, what) / step for end in (span if is_pair else (0, span)))
    if not np.isfinite([low, high]).all() or low > high:
        raise ValueError(
            f"{what} must run from a shorter lag to a longer. For leads write (-2, 0)."
        )
    slack = _SLACK + jitter(grid.axes[0])  # a span may be rounded as the positions are
    first, last = int(np.ceil(low - slack)), int(np.floor(high + slack))
    units = _UNITS[grid.kind()]
    if first > last or (first == last == 0 and high > low):
        raise ValueError(
            f"{what} holds no whole step of the grid, which is {grid.format_length(step)}. {units}"
        )
    if last - first > 10 * grid.size:
        raise ValueError(
            f"{what} is {last - first:,} steps of {grid.format_length(step)}, over ten times the "
            f"grid's length. {units}"
        )
    return first, last


def column_places(info: patsy.DesignInfo, lag: Lag) -> Iterator[tuple[patsy.Term, list[int]]]:
    """Each kernel that `lag` has a part in."""
    for term in info.terms:
        if any(factor.code == lag.code for factor in term.factors):
            yield from ((term, places) for places in column_groups(info, term, lag.code))
