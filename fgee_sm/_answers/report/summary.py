"""What the summary says, apart from any format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from ..._core.inference.fitted import Fitted
from ..._input.columns.grid import Grid
from ..._model.design.specification import Specification
from ..._terms.term import Term
from .descriptions import (
    describe_basis,
    describe_correlation,
    describe_grid,
    describe_method,
    describe_survey,
    p_value,
    span,
)
from .notes import notes

_MOST_INTERVALS = 6

Pairs = list[tuple[str, str]]


@dataclass(frozen=True)
class WholeTerm:
    """The row of a term whose columns mean nothing one by one."""

    term: Term
    test: pd.Series  # with the df, the statistic and the pvalue
    intervals: pd.DataFrame
    grid: Grid
    label: str = ""  # of the intervals, if they are not along the grid


@dataclass(frozen=True)
class CurveTests:
    """The frames of `CurveEstimates` for all coefficient curves."""

    tests: pd.DataFrame
    bands: pd.DataFrame
    intervals: pd.DataFrame
    alpha: float
    whole_terms: list[WholeTerm]


@dataclass(frozen=True)
class Content:
    title: str
    left: Pairs
    right: Pairs  # as many as on the left
    wide: Pairs
    curves: pd.DataFrame  # edf, df, statistic, p-value and intervals
    notes: list[str]

    @property
    def design_rows(self) -> list[list[str]]:
        return [[*left, *right] for left, right in zip(self.left, self.right, strict=True)]

    @property
    def curve_header(self) -> list[str]:
        return ["", *self.curves.columns]

    @property
    def curve_rows(self) -> list[list[str]]:
        return [
            [name, f"{edf:.1f}", f"{df:.1f}", f"{statistic:.2f}", p_value(pvalue), intervals]
            for name, edf, df, statistic, pvalue, intervals in self.curves.itertuples()
        ]


def summarise(
    spec: Specification,
    fitted: Fitted,
    family: Family,
    found: CurveTests,
    yname: str | None,
    xname: list[str] | None,
    title: str | None,
) -> Content:
    columns = [str(name) for name in (spec.names.columns if xname is None else xname)]
    if len(columns) != len(spec.names.columns):
        raise ValueError(
            f"xname has {len(columns)} names, but there are {len(spec.names.columns)} curves."
        )
    counts, grid = spec.counts, spec.grid
    missing = counts.curves * grid.size - counts.points
    is_reml = fitted.smoothing.rule != "fixed" and fitted.convergence.maxiter == 0
    left = [
        ("Dep. Variable:", str(yname or spec.names.outcome)),
        ("Family:", type(family).__name__),
        ("Link:", type(family.link).__name__),
        ("Method:", describe_method(fitted)),
        ("Smoothing:", "REML" if is_reml else fitted.smoothing.rule),
        ("Covariance type:", fitted.cov_type),
        ("Scale:", span(*(float(f"{f(fitted.scale):.3g}") for f in (np.min, np.max)))),
    ]
    right = [
        ("No. clusters:", str(counts.clusters)),
        ("No. curves:", str(counts.curves)),
        ("Cluster size:", span(counts.smallest, counts.largest)),
        ("Grid points:", " x ".join(map(str, grid.shape))),
        ("No. Observations:", str(counts.points)),
        (
            "Missing points:",
            f"{missing} ({missing / (missing + counts.points):.1%})" if missing else "0",
        ),
        ("Converged:", "yes" if fitted.convergence.converged else "no"),
    ]
    given = ("subset", "exposure", "offset", "weights")
    wide = [
        *([("Formula:", spec.rules.formula)] if spec.rules.formula else []),
        *(
            (f"{name.capitalize()}:", spec.arguments[name])
            for name in given
            if name in spec.arguments
        ),
        *([("Outcome:", spec.names.source)] if spec.names.source else []),
        ("Grid:", describe_grid(grid)),
        ("Basis:", describe_basis(spec)),
    ]
    if counts.survey is not None:
        wide.append(("Sampling:", describe_survey(counts.clusters, counts.survey)))
    if hasattr(family, "alpha"):
        wide.append(("Dispersion:", f"alpha = {family.alpha:.3g}"))
    for direction, name, estimates in describe_correlation(spec, fitted):
        wide.append(
            (f"{direction.capitalize()} corr.:", f"{name}, {estimates}" if estimates else name)
        )
    remarks = [note.text for note in notes(spec, fitted, columns)]
    legend = "P>max|t| tests that a curve is zero everywhere; (+) and (-) give its sign."
    table = _with_whole_terms(
        _curve_table(spec, fitted, found).set_axis(columns), found.whole_terms
    )
    return Content(
        str(title or "Functional GEE Regression Results"),
        left,
        right,
        wide,
        table,
        [legend, *remarks],
    )


def _curve_table(spec: Specification, fitted: Fitted, found: CurveTests) -> pd.DataFrame:
    texts = []
    for place, name in enumerate(spec.names.columns):
        if spec.expansion.is_flat[place]:
            texts.append(_constant(found.bands.iloc[place * spec.grid.size]))
        else:
            texts.append(_intervals(found.intervals[found.intervals["term"] == name], spec.grid))
    columns = {
        "edf": fitted.smoothing.edf,
        "df": found.tests["df"],
        "max|t|": found.tests["statistic"],
        "P>max|t|": found.tests["pvalue"],
        f"{100 * (1 - found.alpha):g}% joint band excludes 0": texts,
    }
    return pd.DataFrame(columns)


def _with_whole_terms(table: pd.DataFrame, whole_terms: list[WholeTerm]) -> pd.DataFrame:
    """With one row in place of those of each such term's columns."""
    rows: list[tuple[str, list[object]] | None] = [
        (name, list(row)) for name, row in table.iterrows()
    ]
    for whole in whole_terms:
        columns, text = list(whole.term.columns), _intervals(whole.intervals, whole.grid)
        if whole.label and len(whole.intervals):
            text = f"{whole.label} {text}"
        for place in columns:
            rows[place] = None
        edf = table["edf"].iloc[columns].sum()
        rows[columns[0]] = whole.term.name, [edf, *whole.test[["df", "statistic", "pvalue"]], text]
    names, values = zip(*filter(None, rows), strict=True)
    return pd.DataFrame(values, list(names), table.columns)


def _constant(band: pd.Series) -> str:
    where = "yes" if band["joint_lower"] > 0 or band["joint_upper"] < 0 else "no"
    return (
        f"{where}: {band['estimate']:.3g} ({band['joint_lower']:.3g} to {band['joint_upper']:.3g})"
    )


def _intervals(found: pd.DataFrame, grid: Grid) -> str:
    parts = []
    for row in found.head(_MOST_INTERVALS).itertuples(index=False):
        ends = [
            grid.format(float(grid.to_numbers(end, "interval", place // 2)), place // 2)
            for place, end in enumerate(row[1:-1])
        ]
        boxes = (f"[{ends[i]}, {ends[i + 1]}]" for i in range(0, len(ends), 2))
        parts.append("x".join(boxes) + {1: " (+)", -1: " (-)", 0: ""}[row.sign])
    if len(found) > _MOST_INTERVALS:
        parts.append(f"and {len(found) - _MOST_INTERVALS} more")
    return "; ".join(parts) or "nowhere"
