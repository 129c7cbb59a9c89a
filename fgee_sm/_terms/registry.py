"""All kinds of term. Nothing outside this folder lists them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._input.formula.parsing import Parsed
from .._sections import Conversion, Saved, Section, each
from .kind import Context, TermKind
from .lag.lag_kind import LagKind
from .surface.surface_kind import SurfaceKind
from .term import Findings, Term, with_plain_terms

KINDS: tuple[type[TermKind], ...] = (SurfaceKind, LagKind)
"""In the order in which they read a formula, and in which their penalties are chosen."""

FUNCTIONS = {name: function for kind in KINDS for name, function in kind.functions.items()}


def read_kinds(parsed: Parsed, context: Context) -> tuple[Parsed, tuple[TermKind, ...]]:
    """The formula as patsy is to see it, and each kind's part in it."""
    found = []
    for kind in KINDS:
        parsed, part = kind.read(parsed, context)
        found.append(part)
    return parsed, tuple(found)


def _save_calls(kinds: tuple[TermKind, ...]) -> Saved:
    saved = {}
    for kind in kinds:
        if kind.saved_calls is not None:
            key, section = kind.saved_calls
            saved[key] = each(section).save(kind.calls)
    return saved


def _load_calls(saved: Saved) -> tuple[TermKind, ...]:
    return tuple(
        kind(_load(saved, *kind.saved_calls) if kind.saved_calls else ()) for kind in KINDS
    )


def _save_terms(terms: tuple[Term, ...]) -> Saved:
    saved = {}
    for kind in KINDS:
        key, section = kind.saved_terms
        saved[key] = each(section).save([term for term in terms if type(term) is section.record])
    return saved


def _load_terms(saved: Saved) -> tuple[Term, ...]:
    others = [term for kind in KINDS for term in _load(saved, *kind.saved_terms)]
    return with_plain_terms(others, saved["design"]["terms"])


def _load(saved: Saved, key: str, section: Section) -> tuple[Any, ...]:
    """A file from before a kind existed lacks its key."""
    return each(section).load(saved.get(key, ()))


def _all_findings(found: Mapping[str, Any]) -> Findings:
    types = (kind.saved_terms[1].record for kind in KINDS)
    return {key: found.get(key, ()) for term_type in types for key in term_type.findings}


SAVED_CALLS = Conversion(_save_calls, _load_calls)
SAVED_TERMS = Conversion(_save_terms, _load_terms)
SAVED_FINDINGS = Conversion(_all_findings, _all_findings)
