"""Formulas: their two sides, and the variables that these use.

patsy is called directly, so a model does not depend on which engine statsmodels is set to.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins


@dataclass(frozen=True)
class Parsed:
    left: tuple[str, ...]  # expressions
    right: tuple[patsy.Term, ...]

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(factor.code for term in self.right for factor in term.factors))


def parse(formula: Any) -> Parsed:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'Y ~ x'; got {type(formula).__name__}.")
    quoted = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", formula)  # formulaic's quotes
    with explained(f"The formula {formula!r} cannot be read"):
        description = patsy.ModelDesc.from_formula(quoted)
    left = tuple(factor.code for term in description.lhs_termlist for factor in term.factors)
    if not left or not description.rhs_termlist:
        raise ValueError(f"The formula needs an outcome and terms, as in 'Y ~ x'; got {formula!r}.")
    return Parsed(left, tuple(description.rhs_termlist))


@contextmanager
def explained(context: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # what a transform makes NaN or infinite is checked later
            yield
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"{context}: {error}") from error


def _tree(code: str) -> ast.AST:
    with explained(f"The term {code!r} cannot be read. Write an unusual column name as Q('...')"):
        return ast.parse(code, mode="eval")


def _name_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _name_of(node.func) == "Q" and node.args:
        return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
    return None


def variables(codes: Iterable[str]) -> dict[str, bool]:
    """The names that expressions use, and whether each could be data rather than a function."""
    names: dict[str, bool] = {}
    for code in codes:
        nodes = list(ast.walk(_tree(code)))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        for node in nodes:
            name = _name_of(node)
            if name is not None and name not in local:
                names[name] = names.get(name, False) or id(node) not in called
    return names


def declared_factors(codes: Iterable[str]) -> set[str]:
    """The variables that appear inside C() or in a comparison, where text is meant as text."""
    found: set[str] = set()
    for code in codes:
        for node in ast.walk(_tree(code)):
            if isinstance(node, ast.Compare) or (
                isinstance(node, ast.Call) and _name_of(node.func) == "C"
            ):
                found.update(filter(None, map(_name_of, ast.walk(node))))
    return found


def factor_variable(code: str) -> tuple[str | None, bool]:
    """The variable that `x` or `C(x, ...)` is, and whether C() is written."""
    node = _tree(code).body  # type: ignore[attr-defined]
    if isinstance(node, ast.Call) and _name_of(node.func) == "C" and node.args:
        return _name_of(node.args[0]), True
    return _name_of(node), False


def evaluate(code: str, namespace: Mapping[str, Any]) -> Any:
    """An expression on the left side."""
    helpers = {"Q": lambda name: namespace[name], "I": patsy.builtins.I}
    with np.errstate(all="ignore"):
        return patsy.EvalEnvironment([dict(namespace), helpers]).eval(code)
