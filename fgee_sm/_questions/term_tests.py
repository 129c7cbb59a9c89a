"""Tests of whole terms, which do not depend on how their factors are coded."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._common import Array
from .._curves import significance
from .._curves.curve_set import CurveSet
from .._execution.blocks import Covariates
from .._formula.design import Design
from .._formula.saved_design import SavedDesign
from .._input.specification import Specification
from .lag_curves import kernel_curves

_MOST_WEIGHTS = 5_000_000


def term_test(
    coefficients: CurveSet, spec: Specification, terms: list[str], window: Any, statistic: str
) -> tuple[float, float]:
    """The largest absolute t among the terms' contrasts, and its p-value over all of them."""
    identity = np.eye(len(spec.names.columns))
    weights = np.vstack([_contrasts(spec, t) @ identity[list(spec.names.terms[t])] for t in terms])
    kernels = [own for own in spec.lagged if [own.term] == terms]
    # A kernel that is constant along the grid acts alike in every window.
    if kernels and (not kernels[0].lag.is_varying or (window is None and statistic == "max")):
        coefficients, window, statistic = kernel_curves(coefficients, spec, kernels), None, "max"
        weights = weights[:, [own.columns[0] for own in kernels]]
        weights = weights[weights.any(1)]
    if len(weights) == 1:  # to the last digit as in the summary
        curves, rows = coefficients, [int(weights.argmax())]
    else:
        curves = replace(
            coefficients, weights=Covariates(weights), names=pd.RangeIndex(len(weights)), words=None
        )
        rows = list(range(len(weights)))
    tests = significance.test(curves, window, statistic, len(weights) > 1).iloc[rows]
    return float(tests["statistic"].abs().max()), float(tests["pvalue"].min())


def _contrasts(spec: Specification, term: str) -> Array:
    """On a term's columns: every difference of two levels, and for interactions, of those."""
    design, places = spec.rules.design, spec.names.terms[term]
    if design is None or len(places) == 1:
        return np.eye(len(places))
    saved = SavedDesign.of(design) if isinstance(design, Design) else design
    blocks, first = [], 0
    for coding in (coding for _, codings in saved.terms for coding in codings):
        if first in places:
            levels = [len(own[0]) for own in coding["contrasts"].values()]
            if max(levels, default=0) ** 2 / 2 * len(spec.names.columns) > 2 * _MOST_WEIGHTS:
                return np.eye(len(places))
            parts = [
                _of_factor(coding["contrasts"][code][0])
                if code in coding["contrasts"]
                else np.eye(saved.factors[code]["num_columns"])
                for code in coding["codes"]
            ]
            if np.prod([len(part) for part in parts]) * len(spec.names.columns) > _MOST_WEIGHTS:
                return np.eye(len(places))
            blocks.append(reduce(np.kron, parts[::-1]))  # patsy's first factor changes fastest
        first += coding["num_columns"]
    return linalg.block_diag(*blocks)


def _of_factor(coding: Array) -> Array:
    """From a row for each level. A factor that holds the intercept has its levels tested."""
    if coding.shape[1] >= len(coding):
        return coding
    later, earlier = np.tril_indices(len(coding), -1)
    differences = coding[later] - coding[earlier]
    return differences[differences.any(1)]
