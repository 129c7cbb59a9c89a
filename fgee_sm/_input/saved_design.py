"""A formula's design without patsy's objects, which cannot be pickled."""

from __future__ import annotations

import importlib
import pickle
import sys
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import patsy

from .design import Design, environment


@dataclass(frozen=True)
class SavedDesign:
    """Restored only for a prediction, so a missing function cannot keep a file from opening."""

    column_names: list[str]
    factors: dict[str, dict[str, Any]]  # by their code
    terms: list[tuple[list[str], list[dict[str, Any]]]]  # each term's factors, and its codings
    scope: dict[str, str | bytes | None]  # a module's name, a pickle, or None if neither would do
    columns: tuple[str, ...]
    curves: tuple[str, ...]
    ordered: dict[str, list[Any]] = field(default_factory=dict)
    contextual: dict[str, dict[str, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design) -> SavedDesign:
        info = design.info
        factors = {
            factor.code: {
                "type": details.type,
                "num_columns": details.num_columns,
                "categories": details.categories,
                "transforms": [dict(vars(t)) for t in details.state["transforms"].values()],
            }
            for factor, details in info.factor_infos.items()
        }
        terms = [
            ([factor.code for factor in term.factors], list(map(_describe_coding, codings)))
            for term, codings in info.term_codings.items()
        ]
        scope = {name: _stored(value) for name, value in design.scope.items()}
        return cls(
            list(info.column_names),
            factors,
            terms,
            scope,
            design.columns,
            design.curves,
            design.ordered,
            design.contextual,
        )

    def restore(self) -> Design:
        scope = {name: _loaded(name, stored) for name, stored in self.scope.items()}
        factors = {code: patsy.EvalFactor(code) for code in self.factors}
        infos = {
            factors[code]: _build_factor(factors[code], scope, **details)
            for code, details in self.factors.items()
        }
        codings = OrderedDict(
            (
                patsy.Term([factors[code] for code in codes]),
                [_build_coding(factors, **c) for c in own],
            )
            for codes, own in self.terms
        )
        info = patsy.DesignInfo(self.column_names, infos, codings)
        return Design(info, scope, self.columns, self.curves, self.ordered, self.contextual)


def _describe_coding(coding: patsy.SubtermInfo) -> dict[str, Any]:
    return {
        "codes": [factor.code for factor in coding.factors],
        "contrasts": {
            factor.code: (contrast.matrix, list(contrast.column_suffixes))
            for factor, contrast in coding.contrast_matrices.items()
        },
        "num_columns": coding.num_columns,
    }


def _build_coding(
    factors: dict[str, patsy.EvalFactor],
    codes: list[str],
    contrasts: dict[str, Any],
    num_columns: int,
) -> patsy.SubtermInfo:
    matrices = {factors[code]: patsy.ContrastMatrix(*parts) for code, parts in contrasts.items()}
    return patsy.SubtermInfo([factors[code] for code in codes], matrices, num_columns)


def _build_factor(
    factor: patsy.EvalFactor,
    scope: dict[str, Any],
    transforms: list[dict[str, Any]],
    **details: Any,
) -> patsy.FactorInfo:
    state: dict[str, Any] = {}
    factor.memorize_passes_needed(state, environment(scope))
    for transform, learnt in zip(state["transforms"].values(), transforms, strict=True):
        vars(transform).update(learnt)
    return patsy.FactorInfo(factor, state=state, **details)


def _stored(value: Any) -> str | bytes | None:
    if isinstance(value, ModuleType):
        return value.__name__
    with suppress(Exception):  # lambdas and local functions, among others, cannot be pickled
        return pickle.dumps(value, 4)
    return None


def _loaded(name: str, stored: str | bytes | None) -> Any:
    with suppress(ImportError, AttributeError):
        if stored is not None:
            return (
                importlib.import_module(stored) if isinstance(stored, str) else pickle.loads(stored)
            )
    script = vars(sys.modules["__main__"])
    if name not in script:
        raise ValueError(
            f"The formula uses {name!r}, which could not be saved with the results. Define it at "
            "the top level of this script before predicting."
        )
    return script[name]
