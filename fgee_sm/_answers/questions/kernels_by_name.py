"""Finds the kernels of the lag() that a user names, for `results.kernel`."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from ..._common import Array, shown_names
from ..._core.execution.design_columns import Covariates
from ..._input.formula.parsing import variables
from ..._model.design.specification import Specification
from ..._terms.lag.kernel_term import LagKernel
from ..._terms.lag.lag_formula import column_places
from ..curves.curve_set import CurveSet
from ..report.column_words import FACTORS
from .term_curves import on_own_axis


def find_kernel(coefficients: CurveSet, spec: Specification, term: Any, by: Any) -> CurveSet:
    chosen = _chosen(spec, term)
    if by is None:
        return on_own_axis(coefficients, spec, chosen)
    chosen = [kernel for kernel in _kernels(spec) if kernel.lag == chosen[0].lag]
    names, weights = _levels(spec, chosen, [by] if isinstance(by, str) else list(by))
    curves = on_own_axis(coefficients, spec, chosen)
    return replace(curves, weights=Covariates(weights), names=names, words=None, are_levels=True)


def _kernels(spec: Specification) -> list[LagKernel]:
    return [term for term in spec.terms if isinstance(term, LagKernel)]


def _parts(name: str) -> set[str]:
    """A term's factors, however they are spaced, quoted and ordered."""
    bare = re.sub(r"\s|span=", "", name).replace('"', "'")
    return {re.sub(r"^C\((\w+)\)", r"\1", part) for part in re.findall(FACTORS, bare)}


def _chosen(spec: Specification, term: Any) -> list[LagKernel]:
    kernels = _kernels(spec)
    if not kernels:
        raise ValueError("kernel() needs a lag() in the formula, as in 'y ~ lag(z, 8)'.")
    wanted, written = _parts(str(term)), "".join(_parts(str(term)))
    ways = [
        lambda kernel: term is None or wanted in (_parts(kernel.formula_term), _parts(kernel.name)),
        lambda kernel: wanted in (_parts(kernel.lag.written), _parts(kernel.lag.expression)),
        lambda kernel: written in variables([kernel.lag.expression]),
        lambda kernel: (
            written[-1:] == ")"
            and "".join(_parts(kernel.lag.written)).startswith(f"{written[:-1]},")
        ),
    ]
    chosen = next(filter(None, (list(filter(way, kernels)) for way in ways)), [])
    if len({kernel.lag for kernel in chosen}) != 1:
        known = shown_names(list(dict.fromkeys(kernel.formula_term for kernel in kernels)))
        raise ValueError(f"kernel() needs the name of one of the terms {known}; got {term!r}.")
    return chosen


def _levels(spec: Specification, chosen: list[LagKernel], by: list[str]) -> tuple[pd.Index, Array]:
    """Each combination of the factors' levels, and its weights on the `chosen` kernels."""
    design, lag = spec.rules.restored_design(), chosen[0].lag
    found = list(column_places(design.info, lag))
    terms = list(dict.fromkeys(term for term, _ in found))
    used = variables(factor.code for term in terms for factor in term.factors)
    crossed = [name for name in design.columns if name in used]
    levels = [spec.rules.variables.get(name) for name in by]
    if (
        sorted(by) != sorted(crossed)
        or not all(isinstance(described, list) for described in levels)
        or not by
    ):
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
