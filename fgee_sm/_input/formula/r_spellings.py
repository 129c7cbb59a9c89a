"""Spellings from R and lme4 that patsy would misread or not know, and those that work here."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

import patsy
from patsy.infix_parser import ParseNode
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._common import warn

_RANDOM_EFFECT = (
    "A GEE has no random effects: remove the term, name the cluster in groups=, and model the "
    "likeness of its curves with cov_struct='exchangeable'."
)
_IN_NUMPY = "log log2 log10 log1p exp expm1 sqrt sin cos tan tanh floor sign mean median"
_FUNCTIONS = {
    **{name: f"Write np.{name}(x)." for name in _IN_NUMPY.split()},
    **dict.fromkeys(["factor", "ordered", "as.factor", "as.character"], "Write C(x)."),
    **dict.fromkeys(["as.numeric", "as.integer", "as.double"], "Write x.astype(float)."),
    **dict.fromkeys(["Error", "cluster", "re", "pcre", "gr"], _RANDOM_EFFECT),
    **dict.fromkeys(["ff", "sff", "lf"], "A curve named on the right side acts point by point."),
    "poly": "Write x + I(x**2), or a spline such as bs(x, df=4).",
    "ns": "Write cr(x, df=4, constraints='center') for a natural spline.",
    "offset": "Pass offset= as an argument, or exposure= in place of offset(log(x)).",
    "relevel": "Write C(x, Treatment('reference')).",
    "ifelse": "Write np.where(condition, a, b).",
    "cut": "Write pd.cut(x, edges).",
    "interaction": "Write C(a):C(b).",
    "is.na": "Write x.isna().",
    "ln": "Write np.log(x).",
    "sd": "Write standardize(x) to divide by the standard deviation.",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "ceiling": "Write np.ceil(x).",
    "c": "Write a list as [a, b], a factor as C(x), and a coefficient that is constant along the "
    "grid as basis={'x': fgee_sm.Constant()}.",
    "cbind": "It can only be the whole left side, as in cbind(hit, miss) ~ x.",
    "TRUE": "Write True.",
    "FALSE": "Write False.",
}
_SYNTAX = {
    r"\|\|": f"If || is lme4's random effect: {_RANDOM_EFFECT} For 'or', write (a) | (b).",
    r"%in%": "Write a:b for a nested term, and x.isin([...]) for membership.",
    r"[~+]\s*\.\s*($|[-+*^:])": "The dot does not stand for the other columns here: list them.",
    r"\w\$\w": "Name a column alone, without data$.",
    r"!(?!=)": "Write np.logical_not(x) for !x.",
    r"&&": "Write (a) & (b) for 'and'.",
}


def function_advice(name: str) -> str | None:
    return _FUNCTIONS.get(name)


def check_syntax(formula: str, bare: str) -> None:
    """Refuse R's own syntax. `bare` is the formula without its quoted text."""
    for pattern, advice in _SYNTAX.items():
        if re.search(pattern, bare):
            raise ValueError(f"The formula {formula!r} is in R's syntax. {advice}")
    for name in re.findall(r"(?<![\w.])((?:as|is)\.\w+)\s*\(", bare):
        advice = function_advice(name) or "Convert the column beforehand."
        raise ValueError(f"The formula uses R's {name}(). {advice}")


def source(node: ParseNode) -> str:
    """A node's text, with the brackets that patsy leaves out of its ends."""
    text = node.origin.relevant_code()
    depth = lowest = 0
    for bracket in re.findall(r"[()]", re.sub(r"'[^']*'|\"[^\"]*\"", "", text)):
        depth += 1 if bracket == "(" else -1
        lowest = min(lowest, depth)
    return f"{'(' * -lowest}{text}{')' * (depth - lowest)}"


def check_operators(node: ParseNode) -> None:
    """Question the operators on the right side that look like arithmetic and are not."""
    for part in node.args:
        check_operators(part)
    if len(node.args) != 2 or node.type == "+":
        return
    left, right = node.args
    if node.type == "**":
        does_nothing = source(right) != "1" and len(_terms(left)) == 1
        # A program that joins its columns in brackets may happen to have one.
        is_arithmetic = does_nothing and not source(node).startswith("(")
        if does_nothing and not is_arithmetic:
            warn(
                f"In a formula, ** crosses terms, so {source(node)!r} has no effect. For a power, "
                f"write I({source(node)}).",
                SpecificationWarning,
            )
    elif node.type == "-":
        is_arithmetic = any(part.type == "NUMBER" for part in node.args)
        if not is_arithmetic and _removes_nothing(left, right):
            warn(
                f"'- {source(right)}' removes a term that the formula does not have, so it does "
                f"nothing. To subtract, write I({source(left.args[-1] if left.args else left)} - "
                f"{source(right)}).",
                SpecificationWarning,
            )
    else:
        is_square = left.type == "PYTHON_EXPR" and source(left) == source(right)
        is_arithmetic = is_square or any(part.type == "NUMBER" for part in node.args)
    if is_arithmetic:
        text = source(node)
        square = f" or I({source(left)}**2)" if source(left) == source(right) else ""
        raise ValueError(
            f"In a formula, {node.type} combines terms, so {text!r} is not arithmetic. Write "
            f"I({text}){square}."
        )


def _terms(node: ParseNode) -> set[patsy.Term]:
    terms = patsy.ModelDesc.from_formula(ParseNode("~", node.token, [node], node.origin))
    return {term for term in terms.rhs_termlist if term.factors}


def _removes_nothing(left: ParseNode, right: ParseNode) -> bool:
    removed = _terms(right)
    return bool(removed) and not removed & _terms(left)


def check_precedence(code: str, tree: ast.expr) -> None:
    """In R a comparison binds more tightly than & and |; in Python, less."""
    text = code.strip().encode()
    for node in ast.walk(tree):
        for side in [node.left, *node.comparators] if isinstance(node, ast.Compare) else ():
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                before, after = (
                    text[: side.col_offset].rstrip(),
                    text[side.end_col_offset :].lstrip(),
                )
                if not (before.endswith(b"(") and after.startswith(b")")):
                    raise ValueError(
                        f"In {code!r}, Python applies & and | before the comparison. Put each "
                        "comparison in brackets, as in I((a > 1) & (b < 2))."
                    )


def check_bitwise(code: str, tree: ast.expr, is_logical: Callable[[ast.expr], bool]) -> None:
    """Refuse | and ^ on anything but truth values."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.BitOr | ast.BitXor):
            continue
        logical = is_logical(node.left) and is_logical(node.right)
        if isinstance(node.op, ast.BitXor) and not logical:
            power = code.replace("^", "**")
            raise ValueError(
                f"In {code!r}, ^ is Python's exclusive or, not a power. Write "
                f"{f'I({power})' if node is tree else power}."
            )
        is_term = node is tree and isinstance(node.op, ast.BitOr)
        if is_term and (not logical or isinstance(node.left, ast.Constant)):
            raise ValueError(
                f"The term ({code}) looks like a random effect. {_RANDOM_EFFECT} For a bitwise "
                f"or, write I({code})."
            )
