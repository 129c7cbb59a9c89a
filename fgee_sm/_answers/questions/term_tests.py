"""Tests of whole terms, which do not depend on how their factors are coded."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._common import Array
from ..._core.execution.design_columns import Covariates
from ..._model.design.design import Design
from ..._model.design.saved_design import SavedDesign
from ..._model.design.specification import Specification
from ..._terms.term import Term
from ..curves import significance
from ..curves.bands import band_frame, significant_stretches, where_any_differs
from ..curves.curve_set import CurveSet
from ..report.summary import WholeTerm
from .term_curves import on_own_axis

_WEIGHTS_AT_ONCE = 2_000_000
_MOST_WEIGHTS = 100_000_000  # of averages, whose adjustment needs them all at once


def term_test(
    coefficients: CurveSet, spec: Specification, terms: list[str], window: Any, statistic: str
) -> tuple[float, float]:
    """The largest absolute t among the terms' contrasts, and its p-value over all of them."""
    identity = sparse.identity(len(spec.names.columns), format="csr")
    parts = [_contrasts(spec, term) @ identity[list(spec.names.terms[term])] for term in terms]
    weights = sparse.vstack(parts, "csr")
    columns = spec.names.terms[terms[0]] if len(terms) == 1 else ()
    on_axis = [term for term in spec.terms if term.has_own_axis and term.columns[0] in columns]
    # A term that is constant along the grid acts alike in every window.
    if on_axis and (not on_axis[0].spans_grid or (window is None and statistic == "max")):
        coefficients, window, statistic = on_own_axis(coefficients, spec, on_axis), None, "max"
        weights = weights[:, [term.columns[0] for term in on_axis]]
        weights = weights[np.flatnonzero(abs(weights).sum(1))]
    count, q = weights.shape
    if count == 1:  # to the last digit as in the summary
        tests = significance.test(coefficients, window, statistic, False).iloc[[weights.argmax()]]
    elif statistic == "area":
        if count * coefficients.expansion.size > _MOST_WEIGHTS:
            raise ValueError(
                f"{', '.join(terms)} has {count:,} contrasts, too many for statistic='area'. "
                "Use statistic='max'."
            )
        tests = significance.test(_curves(coefficients, weights), window, statistic, True)
    else:
        step = max(1, _WEIGHTS_AT_ONCE // max(q, coefficients.grid.size))
        some = (_curves(coefficients, weights[at : at + step]) for at in range(0, count, step))
        tests = pd.concat(significance.test(part, window, statistic, False) for part in some)
        tests["pvalue"] = (count * tests["pvalue"]).clip(upper=1)
    return float(tests["statistic"].abs().max()), float(tests["pvalue"].min())


def whole_term(
    coefficients: CurveSet, spec: Specification, term: Term, tests: pd.DataFrame, alpha: float
) -> WholeTerm:
    """The summary's row, tested as in `term_test`. `tests` are those of all design columns."""
    if term.has_own_axis:
        curve = on_own_axis(coefficients, spec, [term])
        test = significance.test(curve, None, "max", False).iloc[0]
        label = term.own_axis(spec.expansion, spec.grid, spec.counts.unreached).label
        intervals = significant_stretches(curve, band_frame(curve, alpha, "auto"), joint=True)
        return WholeTerm(term, test, intervals, curve.grid, label)
    curves, tests = coefficients.of_rows(list(term.columns)), tests.iloc[list(term.columns)]
    df, statistic, pvalue = tests[["df", "statistic", "pvalue"]].to_numpy(float).T
    adjusted = min(1.0, len(pvalue) * pvalue.min())  # Bonferroni's
    test = pd.Series({"df": df[pvalue.argmin()], "statistic": statistic.max(), "pvalue": adjusted})
    bands = band_frame(curves, alpha, "auto", across_curves=True)
    return WholeTerm(term, test, where_any_differs(curves, bands), spec.grid)


def _curves(coefficients: CurveSet, weights: sparse.csr_matrix) -> CurveSet:
    names = pd.RangeIndex(weights.shape[0])
    return replace(coefficients, weights=Covariates(weights.toarray()), names=names, words=None)


def _contrasts(spec: Specification, term: str) -> sparse.csr_matrix:
    """On a term's columns: every difference of two levels, and for interactions, of those."""
    design, places = spec.rules.design, spec.names.terms[term]
    if design is None or len(places) == 1:
        return sparse.identity(len(places), format="csr")
    saved = SavedDesign.of(design) if isinstance(design, Design) else design
    blocks, first = [], 0
    for coding in (coding for _, codings in saved.terms for coding in codings):
        if first in places:
            parts = [
                _of_factor(coding["contrasts"][code][0])
                if code in coding["contrasts"]
                else sparse.identity(saved.factors[code]["num_columns"])
                for code in coding["codes"]
            ]
            blocks.append(reduce(sparse.kron, parts[::-1]))  # patsy's first factor changes fastest
        first += coding["num_columns"]
    return sparse.block_diag(blocks, "csr")


def _of_factor(coding: Array) -> sparse.csr_matrix:
    """From a row for each level. A factor that holds the intercept has its levels tested."""
    rows = sparse.csr_matrix(coding)
    if coding.shape[1] >= len(coding):
        return rows
    later, earlier = np.tril_indices(len(coding), -1)
    differences = rows[later] - rows[earlier]
    return differences[np.flatnonzero(abs(differences).sum(1))]
