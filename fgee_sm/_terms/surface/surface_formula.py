"""s(x) in a formula: a penalised surface over a covariate and the grid."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._common import Array, check_count, warn
from ..._input.formula.parsing import Parsed, factor_variable, name_of, tree, variables
from .natural_splines import natural_splines, orthonormal_splines

_DEFAULT_SIZE = 8
_ALIAS = "_s"  # for the function, in a formula that also has a variable called s


class Splines:
    """A stateful transform, as patsy knows them."""

    levels: Mapping[str, dict[str, Any]] = MappingProxyType({})  # see `learn_levels`

    def memorize_chunk(self, x: Any, k: int | None = None) -> None:
        if not pd.api.types.is_numeric_dtype(x) or np.ndim(x) != 1:
            raise patsy.PatsyError("s() needs one numeric covariate. A factor goes in by=.")
        values = np.asarray(x, float)
        values = values[np.isfinite(values)]
        n_distinct = len(np.unique(values))
        if k is not None:
            k = check_count("k in s()", k, 3)
        if n_distinct < (k or 3):
            raise patsy.PatsyError(
                f"s() needs at least {k or 3} distinct values, but its covariate has {n_distinct}. "
                + ("Lower k, or use" if n_distinct >= 3 else "Use")
                + " the covariate as it is or as a factor."
            )
        size = k or min(_DEFAULT_SIZE, n_distinct)
        self.knots, self.heights, self.roughness = orthonormal_splines(values, size)

    def memorize_finish(self) -> None:
        """All the data come as one chunk."""

    def transform(self, x: Any, k: int | None = None) -> Array:
        return natural_splines(np.asarray(x, float), self.knots, self.heights)

    def position(self, splines: Array) -> Array:
        """The inverse of `transform`, from the first spline, which is a straight line."""
        (low, high), (first, last) = self.knots[[0, -1]], self.heights[[0, -1], 0]
        return low + (splines[:, 0] - first) * ((high - low) / (last - first))


BUILT_IN = dict.fromkeys(["s", _ALIAS], patsy.stateful_transform(Splines))


def surface_call(code: str) -> ast.Call | None:
    node = tree(code)
    return node if isinstance(node, ast.Call) and name_of(node.func) in BUILT_IN else None


def with_smooth_terms(
    parsed: Parsed, scope: Mapping[str, Any], is_factor: Callable[[str], bool]
) -> Parsed:
    """The formula with each ``by=`` as an interaction, unless `s` is the user's own function."""
    uses = variables(parsed.codes)
    if "te" in uses and "te" not in scope:
        _question_tensors(parsed)
    if "s" not in uses or callable(scope.get("s")):
        return parsed
    function = _ALIAS if uses["s"] else "s"
    terms: list[patsy.Term] = []
    written = {}
    alone = {factor_variable(t.factors[0].code)[0] for t in parsed.right if len(t.factors) == 1}
    for term in parsed.right:
        factors, added = [], []
        for factor in term.factors:
            call = surface_call(factor.code)
            if call is None:
                _refuse_nested(factor.code)
                factors.append(factor)
                continue
            code, by = _without_by(call, function, factor.code)
            factors += [patsy.EvalFactor(part) for part in (code, by) if part]
            # The surface averages zero, so its level needs a term, unless the factor has one.
            if by and not (is_factor(by) and factor_variable(by)[0] in alone - {None}):
                added.append(patsy.Term([patsy.EvalFactor(by)]))
        terms += [*added, patsy.Term(factors)]
        if terms[-1] != term:
            written[terms[-1].name()] = term.name()
    rewritten, aliases = parsed.rewritten | written, parsed.aliases | {_ALIAS: "s"}
    return replace(parsed, right=tuple(dict.fromkeys(terms)), rewritten=rewritten, aliases=aliases)


def refuse_smooth_of(grid: list[str], parsed: Parsed) -> None:
    """`grid` names the columns of long data that hold the positions."""
    for call in filter(None, map(surface_call, parsed.codes)):
        name = name_of(call.args[0]) if call.args else None
        if name in grid:
            raise ValueError(
                f"{name!r} is the grid, and every term is a smooth curve along it already. Leave "
                f"s({name}) out, and for s({name}, by=g) write C(g)."
            )


def _question_tensors(parsed: Parsed) -> None:
    for code in parsed.codes:
        node = tree(code)
        is_tensor = isinstance(node, ast.Call) and name_of(node.func) == "te"
        if is_tensor and all(map(name_of, node.args)):  # type: ignore[attr-defined]
            warn(
                f"{code} is patsy's te, which multiplies its arguments and smooths nothing. For a "
                "smooth effect of each, write s(x) + s(z); for splines in both, "
                "te(cr(x, df=4), cr(z, df=4), constraints='center').",
                SpecificationWarning,
            )


def _refuse_nested(code: str) -> None:
    calls = (node for node in ast.walk(tree(code)) if isinstance(node, ast.Call))
    if any(name_of(call.func) == "s" for call in calls):
        raise ValueError(f"s() must be a term of its own, not inside {code}.")


def _without_by(call: ast.Call, function: str, code: str) -> tuple[str, str | None]:
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if len(call.args) != 1 or keywords.keys() - {"k", "by"}:
        raise ValueError(
            f"The term {code} cannot be read: s() takes one covariate, and perhaps k= and by=, as "
            "in s(age, k=6, by=sex). It is a surface over the grid already."
        )
    if keywords.get("by", "").startswith(("'", '"')):
        raise ValueError(f"In {code}, write the name after by= without quotes.")
    size = f", k={keywords['k']}" if "k" in keywords else ""
    return f"{function}({ast.unparse(call.args[0])}{size})", keywords.get("by")
