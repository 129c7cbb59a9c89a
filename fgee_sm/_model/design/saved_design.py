"""A formula's design without patsy's objects, which cannot be pickled."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import patsy

from ..._terms.kind import TermKind
from . import saved_scope
from .design import Design, environment


@dataclass(frozen=True)
class SavedDesign:
    """Restored only for a prediction, so a missing function cannot keep a file from opening."""

    column_names: list[str]
    factors: dict[str, dict[str, Any]]  # by their code
    terms: list[tuple[list[str], list[dict[str, Any]]]]  # each term's factors, and its codings
    scope: dict[str, saved_scope.Stored]
    columns: tuple[str, ...]
    curves: tuple[str, ...]
    ordered: dict[str, list[Any]] = field(default_factory=dict)
    contextual: dict[str, dict[str, int]] = field(default_factory=dict)
    fingerprints: dict[str, tuple[str, str, str] | None] = field(default_factory=dict)
    kinds: tuple[TermKind, ...] = ()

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
        scope = {name: saved_scope.store(value) for name, value in design.scope.items()}
        prints = {name: saved_scope.fingerprint(design.scope[name], scope[name]) for name in scope}
        return cls(
            list(info.column_names),
            factors,
            terms,
            scope,
            design.columns,
            design.curves,
            design.ordered,
            design.contextual,
            prints,
            design.kinds,
        )

    def restore(self) -> Design:
        scope = {
            name: saved_scope.restore(name, stored, self.fingerprints.get(name))
            for name, stored in self.scope.items()
        }
        factors = {code: patsy.EvalFactor(code) for code in self.factors}
        infos = {
            factors[code]: _build_factor(factors[code], scope, **details)
            for code, details in self.factors.items()
        }
        codings = OrderedDict(
            (
                patsy.Term([factors[code] for code in codes]),
                [_build_coding(factors, **c) for c in described],
            )
            for codes, described in self.terms
        )
        info = patsy.DesignInfo(self.column_names, infos, codings)
        return Design(
            info, scope, self.columns, self.curves, self.ordered, self.contextual, self.kinds
        )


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
