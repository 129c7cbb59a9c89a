"""New rows that lie beyond the data, where a prediction rests on the model's form alone."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._input.formula.parsing import factor_variable, variables
from ..._input.formula.ranges import beyond_by_chance, remark_beyond
from ..._input.formula.sample import Sample
from .design import Design

LevelRange = tuple[str, str, Any, float, float, int]
"""A covariate, a factor that it is crossed with, a level, and the range and count of its values."""


def find_level_ranges(design: Design, values: Mapping[str, pd.Index]) -> tuple[LevelRange, ...]:
    """For each term such as g:age, but for the kinds that know their own."""
    pairs: dict[tuple[str, str], None] = {}
    for term in (candidate for candidate in design.info.terms if len(candidate.factors) > 1):
        types = {part.code: design.info.factor_infos[part].type for part in term.factors}
        factors = [
            factor_variable(code)[0] or ""
            for code, type_name in types.items()
            if type_name == "categorical"
        ]
        numeric = [
            code
            for code, type_name in types.items()
            if type_name != "categorical"
            and not any(kind.knows_its_range(code) for kind in design.kinds)
        ]
        for name, factor in product(variables(numeric), factors):
            if name in values and factor in values and values[name].dtype.kind in "iuf":
                pairs[name, factor] = None
    found = []
    for name, factor in pairs:
        by_level = pd.Series(values[name]).groupby(pd.Series(values[factor]), observed=True)
        for level, low, high, count in (
            by_level.agg(["min", "max", "nunique"]).dropna().itertuples()
        ):
            found.append((name, factor, level, float(low), float(high), int(count)))
    return tuple(found)


def beyond_level_ranges(
    ranges: tuple[LevelRange, ...], sample: Sample, are_averaged: bool
) -> dict[str, str]:
    """As `beyond_ranges`, inside each level."""
    found = {}
    for name, factor, level, low, high, count in ranges:
        if name in sample.columns and factor in sample.columns:
            x = np.asarray(sample.columns[name], float)[np.asarray(sample.columns[factor] == level)]
            few, where = (
                are_averaged * beyond_by_chance(sample.n_rows, count),
                f" of {factor} = {level}",
            )
            if remark := remark_beyond(name, x, (low, high), where, few):
                found[name] = remark
    return found
