"""The sign-flip score test of each term, as a frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import check_choice, check_count, generator, listed, warn
from ..._core.equations.problem import MeanModel
from ..._core.execution.backend import open_passes
from ..._core.execution.threads import single_threaded_blas
from ..._core.families import Response
from ..._core.functionals.sign_flips import ALPHA, least_p_value
from ..._core.score_test.hotelling import ridge_test
from ..._core.score_test.null_fit import Columns, fit_null
from ..._core.score_test.unit_scores import UnitScores, unit_scores
from ..._model.design.specification import Specification
from ..._model.record import ModelRecord
from ..curves.averages import read_window
from ..curves.curve_set import CurveSet
from ..report.descriptions import describe_units
from ..report.tables import with_notes

Scores = UnitScores | str
"""A term's scores, or else why it has none."""

_OUT_OF_RANGE = "without it the mean is out of the family's range"
_NO_DATA = "the window has no data"
_INSTEAD = "Test its curves with test(statistic='area') or 'max'."
_METHODS = (
    "Terms were tested by a sign-flip score test (Hemerik, Goeman and Finos, 2020) with a "
    "ridge-regularised Hotelling statistic, on up to {n_draws:,} flips of the {units}."
)
_FEW_UNITS = 5  # as for the summary's note
_NOTHING_LEFT = "the other terms leave nothing of it at any one point"


def scores_of_terms(
    record: ModelRecord, coefficients: CurveSet, family: Family, window: Any, terms: Iterable[str]
) -> Iterator[Scores]:
    spec, clustered, expansion = record.spec, record.clustered, record.spec.expansion
    points = np.arange(spec.grid.size)
    if window is not None:
        points = read_window(coefficients, window, "The window").points(spec.grid)[0]
    (correlation, curves), gram = record.correlated_curves, clustered.summary.gram
    start = MeanModel(expansion, Response(family), expansion.curves(coefficients.fitted.theta))
    with open_passes(curves, None, "auto", repeated=True) as passes:
        for term in terms:
            tested = spec.names.terms[term]
            columns, is_flat = Columns.of(gram, tested), expansion.is_flat[list(tested)].all()
            null = fit_null(passes, start, correlation, columns, gram)
            if null is None:
                yield _OUT_OF_RANGE
            elif not clustered.summary.counts[points].any():
                yield _NO_DATA
            else:
                found = unit_scores(passes, null, columns, clustered.units, points, bool(is_flat))
                yield found or _NOTHING_LEFT


def chosen_terms(spec: Specification, given: Any) -> list[str]:
    names = list(
        spec.names.terms if given is None else [given] if isinstance(given, str) else given
    )
    if not names:
        raise ValueError("terms is empty; name at least one.")
    for name in names:
        check_choice("term", name, spec.names.terms)
    return list(dict.fromkeys(names))


def score_table(
    spec: Specification, terms: list[str], scores: Iterable[Scores], n_draws: int, rng: Any
) -> pd.DataFrame:
    n_draws, seed = (
        check_count("n_draws", n_draws, round(1 / ALPHA)),
        generator(rng).integers(2**63),
    )
    rows, cautions = {}, []
    with single_threaded_blas():
        for term, found in zip(terms, scores, strict=True):
            if isinstance(found, str):
                rows[term] = np.nan, np.nan
                cautions.append(f"{term!r} has no score test, as {found}.")
                continue
            test = ridge_test(found, n_draws, int(seed))
            rows[term] = test.statistic, test.pvalue
            if (least := least_p_value(test.n_units)) > ALPHA:
                cautions.append(
                    f"Too few clusters for the score test of {term!r}: flipping {test.n_units} "
                    f"cannot give a p-value below {least:.3g}, so it cannot reach the level "
                    f"{ALPHA}. A term needs six. {_INSTEAD}"
                )
            elif test.effective_units < _FEW_UNITS:
                cautions.append(
                    f"{term!r} rests on {test.effective_units:.1f} clusters in effect, as when one "
                    f"group is very small, so its score test can miss even a large effect. "
                    f"{_INSTEAD}"
                )
    for caution in cautions:
        warn(caution, ValueWarning)
    frame = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue"])
    frame.attrs["methods"] = _METHODS.format(units=describe_units(spec), n_draws=n_draws)
    return with_notes(frame, (*cautions, *_remarks(spec, terms)))


def _remarks(spec: Specification, terms: list[str]) -> Iterator[str]:
    factors = {name: set(name.split(":")) for name in spec.names.terms}
    inner = [name for name in terms if any(factors[name] < other for other in factors.values())]
    if inner:
        yield (
            f"As in the summary, a term inside an interaction ({listed(inner)}) is tested where "
            "what it is crossed with is zero, or at its reference level."
        )
    if spec.counts.survey is not None and spec.counts.survey.strata > 1:
        yield "The flips ignore the strata, which can make the p-values too large."
