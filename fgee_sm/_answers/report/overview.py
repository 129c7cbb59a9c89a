"""What an object shows of itself in a notebook or a terminal: a title and a short table."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._model.design.specification import Specification
from .descriptions import describe_grid, describe_structure, describe_survey, number, span
from .formats import (
    WIDTH,
    curves_as_html,
    curves_as_text,
    html_paragraph,
    pairs_as_html,
    pairs_as_text,
)
from .summary import Content, Pairs

_MOST_POINTS, _MOST_CURVES = 6, 6


@dataclass(frozen=True)
class Overview:
    title: str
    facts: Pairs = field(default_factory=list)
    table: Content | pd.DataFrame | None = None  # of a summary, only the curves are shown
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        lines = [self.title, *(pairs_as_text(self.facts) if self.facts else [])]
        if isinstance(self.table, Content):
            lines += ["", *curves_as_text(self.table)]
        elif self.table is not None:
            lines.append(self.table.to_string(float_format=number))
        return "\n".join([*lines, *(textwrap.fill(note, WIDTH) for note in self.notes)])

    def as_html(self) -> str:
        parts = [html_paragraph(self.title, "font-weight: bold")]
        if self.facts:
            parts.append(pairs_as_html(self.facts))
        if isinstance(self.table, Content):
            parts.append(curves_as_html(self.table))
        elif self.table is not None:
            options = {"border": 0, "classes": "tex2jax_ignore mathjax_ignore"}
            parts.append(self.table.to_html(float_format=number, **options))
        return "\n".join(["<div>", *parts, *map(html_paragraph, self.notes), "</div>"])


class Displayed:
    """Shows its `_overview`."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._overview().as_text()

    def _repr_html_(self) -> str:
        return self._overview().as_html()


class Paragraph(str):
    """One line of text, which a notebook or a prompt shows wrapped at its words."""

    __slots__ = ()

    def __repr__(self) -> str:
        return textwrap.fill(self, WIDTH, break_long_words=False, break_on_hyphens=False)

    def _repr_html_(self) -> str:
        return html_paragraph(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # so that no pickle names a private class


def model_facts(spec: Specification) -> Pairs:
    counts, family, names = spec.counts, spec.family, spec.names
    curves = "curve" if counts.largest == 1 else "curves"
    sizes = f"{span(counts.smallest, counts.largest)} {curves}"
    facts = [
        ("Formula:", spec.rules.formula or f"{names.outcome} on {len(names.columns)} columns"),
        ("Family:", f"{type(family).__name__}, {type(family.link).__name__.lower()} link"),
        ("Clusters:", f"{counts.clusters}, with {sizes} each"),
        ("Grid:", describe_grid(spec.grid)),
        ("Correlation:", describe_structure(spec.structure)),
    ]
    if counts.survey is not None:
        facts.append(("Sampling:", describe_survey(counts.clusters, counts.survey)))
    return facts


def estimates_overview(title: str, estimate: pd.DataFrame, cautions: Sequence[str]) -> Overview:
    """Of the curves (G, m), the first few at some evenly spread points."""
    n_points, n_curves = estimate.shape
    points = np.unique(np.linspace(0, n_points - 1, _MOST_POINTS).round().astype(int))
    which = f"{_MOST_CURVES} of the {n_curves} curves" if n_curves > _MOST_CURVES else "the curves"
    where = f" at {len(points)} of {n_points} points" * (len(points) < n_points)
    hint = f"These are {which}{where}. Use plot() or bands() for their uncertainty."
    table = estimate.iloc[points, :_MOST_CURVES]
    if table.index.dtype.kind == "m":
        table.index = table.index.total_seconds().rename("seconds")
    return Overview(title, table=table, notes=[hint, *cautions])
