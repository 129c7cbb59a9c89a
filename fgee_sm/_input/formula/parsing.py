"""Formulas: their two sides, and the variables that these use.

patsy is called directly, so a model does not depend on which engine statsmodels is set to.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from . import r_spellings

_QUOTED = r"'[^']*'|\"[^\"]*\""
_NAMES_TO_QUOTE = re.compile(rf"{_QUOTED}|`([^`]*)`|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)")
_GAP_AWARE = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "isfinite"}


@dataclass(frozen=True)
class Parsed:
    outcome: str  # the left side, as it is shown
    left: tuple[str, ...]  # expressions
    right: tuple[patsy.Term, ...]
    is_bound: bool  # whether the left side is cbind()
    dotted: tuple[str, ...]  # the names that were written with dots and without quotes
    rewritten: dict[str, str] = field(default_factory=dict)  # terms, and how they were written
    stand_ins: dict[str, str] = field(default_factory=dict)  # likewise, factors
    aliases: dict[str, str] = field(default_factory=dict)  # likewise, functions

    def as_written(self, label: str) -> str:
        """The name of a term or column, without the Q() that the user did not write."""
        label = self.rewritten.get(label, label)
        for alias, written in self.aliases.items():
            label = re.sub(rf"\b{alias}\(", f"{written}(", label)
        for code, written in self.stand_ins.items():
            label = label.replace(code, written)
        for name in self.dotted:
            label = label.replace(f"Q({name!r})", name)
        return label

    @property
    def codes(self) -> list[str]:
        """Those of the right side's factors that patsy computes from the data."""
        codes = dict.fromkeys(factor.code for term in self.right for factor in term.factors)
        return [code for code in codes if code not in self.stand_ins]


def parse(formula: str, is_data: Callable[[str], bool]) -> Parsed:
    """`is_data` tells a name with dots, as R allows them, from an attribute."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'Y ~ x'; got {type(formula).__name__}.")
    quoted = _NAMES_TO_QUOTE.sub(lambda match: _quote(match, is_data), formula)
    bare = re.sub(_QUOTED, "''", quoted)
    r_spellings.check_syntax(formula, bare)
    powers = " Write ** for R's ^, as in (a + b)**2 or I(x**2)" if "^" in bare else ""
    with explained(f"The formula {formula!r} cannot be read{'.' * bool(powers)}{powers}"):
        root = parse_formula(quoted)
        terms = []
        if len(root.args) == 2:
            r_spellings.check_operators(root.args[1])
            right = ParseNode("~", root.token, root.args[1:], root.origin)
            terms = patsy.ModelDesc.from_formula(right).rhs_termlist
    if not terms:
        raise ValueError(f"The formula needs an outcome and terms, as in 'Y ~ x'; got {formula!r}.")
    left, is_bound = _left_side(root.args[0])
    shown = [factor_variable(code)[0] or code for code in left]
    outcome = f"cbind({', '.join(shown)})" if is_bound else " + ".join(shown)
    written = re.sub(rf"{_QUOTED}|`[^`]*`", "", formula)
    dotted = tuple(name for name in re.findall(r"Q\('(\w+\.[\w.]+)'\)", quoted) if name in written)
    return Parsed(outcome, left, tuple(terms), is_bound, dotted)


def _quote(match: re.Match[str], is_data: Callable[[str], bool]) -> str:
    if match[1] is not None:  # backticks, as in R and formulaic
        return f"Q({match[1]!r})"
    name = match[2] or ""
    if match.string[match.end() :].lstrip().startswith("("):
        name = name.rpartition(".")[0]
    while "." in name:
        if is_data(name):
            return f"Q({name!r}){match[2][len(name) :]}"
        name = name.rpartition(".")[0]
    return match[0]


def _left_side(node: ParseNode) -> tuple[tuple[str, ...], bool]:
    """A sum lists the parts of the outcome. Any other operator is arithmetic, as in R."""
    parts, text = _summands(node), r_spellings.source(node)
    if len(parts) > 1:  # statsmodels ignores a 0
        parts = [part for part in parts if part.type != "ZERO"]
    if any(part.type != "PYTHON_EXPR" for part in parts):
        if len(parts) > 1 and all(part.args or part.type == "PYTHON_EXPR" for part in parts):
            listed = ", ".join(map(r_spellings.source, parts))
            raise ValueError(
                f"The outcome {text} has two readings. Write I({text}) for one outcome, or "
                f"cbind({listed}) for successes and failures."
            )
        return (text,), False
    codes = tuple(dict.fromkeys(patsy.EvalFactor(r_spellings.source(part)).code for part in parts))
    call = tree(codes[0])
    if len(codes) == 1 and isinstance(call, ast.Call) and name_of(call.func) == "cbind":
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        return tuple(map(ast.unparse, arguments)) or codes, True
    if re.search(r"\|\s*trials\s*\(", text):
        raise ValueError(f"For the outcome {text}, write cbind(successes, trials - successes).")
    return codes, False


def _summands(node: ParseNode) -> list[ParseNode]:
    if node.type == "+" and len(node.args) == 2:
        return [part for side in node.args for part in _summands(side)]
    return [node]


@contextmanager
def explained(context: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # what a transform makes NaN or infinite is checked later
            yield
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"{context}: {error}") from error


@lru_cache(maxsize=1024)
def tree(code: str) -> ast.expr:
    with explained(f"The term {code!r} cannot be read. Write an unusual column name as Q('...')"):
        return ast.parse(code.strip(), mode="eval").body


def name_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and name_of(node.func) == "Q" and node.args:
        return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
    return None


def variables(codes: Iterable[str]) -> dict[str, bool]:
    """The names that expressions use, and whether each could be data rather than a function."""
    names: dict[str, bool] = {}
    for code in codes:
        nodes = list(ast.walk(tree(code)))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        for node in nodes:
            name = name_of(node)
            if name is not None and name not in local:
                names[name] = names.get(name, False) or id(node) not in called
    return names


@dataclass(frozen=True)
class Usage:
    """The variables of some expressions, by how they are used."""

    bare: set[str]  # as a term of their own
    whole: set[str]  # that, or as the first argument of C()
    computed: set[str]  # in any other way
    as_text: set[str]  # where text is meant as text: in C(), a comparison, a method or a function
    with_gaps: set[str]  # only in expressions that deal with NaN themselves


def usage(codes: Iterable[str]) -> Usage:
    found, without_gaps = Usage(set(), set(), set(), set(), set()), set[str]()
    for code in codes:
        name, is_declared = factor_variable(code)
        if name is not None:
            (found.as_text if is_declared else found.bare).add(name)
            found.whole.add(name)
            without_gaps.add(name)
            continue
        nodes, names = list(ast.walk(tree(code))), variables([code])
        found.computed.update(names)
        for node in filter(_takes_text, nodes):
            found.as_text.update(filter(None, map(name_of, ast.walk(node))))
        is_aware = any(getattr(node, "attr", None) in _GAP_AWARE for node in nodes)
        (found.with_gaps if is_aware else without_gaps).update(names)
    found.with_gaps.difference_update(without_gaps)
    return found


def is_binary(values: Any) -> bool:
    """Whether an array or a column holds zeros and ones alone, apart from its gaps."""
    values = np.asarray(values)
    return bool(np.isin(values[pd.notna(values)], (0, 1)).all())


def with_truth_values(values: Mapping[str, Any], codes: Iterable[str]) -> dict[str, Any]:
    """With zeros and ones as truth values wherever &, | or ~ needs them. Gaps become False."""
    operands: list[tuple[str | None, type]] = []
    for node in (node for code in codes for node in ast.walk(tree(code))):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            operands += [(name_of(side), np.int64) for side in (node.left, node.right)]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            operands.append((name_of(node.operand), np.bool_))
    found = dict(values)
    for name, kind in operands:  # as integers, they stay numbers in any other term
        column: Any = found.get(name or "")
        if hasattr(column, "dtype") and column.dtype.kind in "iuf" and is_binary(column):
            found[name or ""] = (column == 1).astype(kind)
    return found


def _takes_text(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return name_of(node.func) == "C" or not _is_known_function(node.func)
    return isinstance(node, ast.Compare | ast.Attribute | ast.Subscript)


def _is_known_function(node: ast.expr) -> bool:
    """One of patsy's, which remember the fit's data, or one of NumPy's that go value by value."""
    if isinstance(node, ast.Attribute) and name_of(node.value) == "np":
        return isinstance(getattr(np, node.attr, None), np.ufunc)
    return name_of(node) in patsy.builtins.__all__


def is_pointwise(code: str, also: Collection[str] = ()) -> bool:
    """Whether an expression is sure to give each row a value from that row alone."""
    for node in ast.walk(tree(code)):
        if isinstance(node, ast.Call | ast.Attribute):
            function = node.func if isinstance(node, ast.Call) else node
            if not (_is_known_function(function) or ast.unparse(function) in also):
                return False
        elif isinstance(node, ast.Subscript | ast.comprehension):
            return False
    return True


def factor_variable(code: str) -> tuple[str | None, bool]:
    """The variable that `x` or `C(x, ...)` is, and whether C() is written."""
    node = tree(code)
    if isinstance(node, ast.Call) and name_of(node.func) == "C" and node.args:
        return name_of(node.args[0]), True
    return name_of(node), False


def evaluate(code: str, namespace: Mapping[str, Any]) -> Any:
    """An expression on the left side."""
    helpers = {"Q": lambda name: namespace[name], "I": patsy.builtins.I}
    try:
        with np.errstate(all="ignore"):
            return patsy.EvalEnvironment([dict(namespace), helpers]).eval(code)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        NameError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(
            f"The outcome {code} cannot be computed: {error}. There a curve is an array of shape "
            "(n, L), and a column one of shape (n, 1)."
        ) from error
