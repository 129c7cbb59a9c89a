"""What the rest of the package may ask of a term, once its design columns are known."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, ClassVar

from .._common import Array
from .._core.bases.expansion import Expansion
from .._core.bases.functions import Functions
from .._core.bases.specs import Axes, Basis, PSpline
from .._core.estimation.term_penalties import TermPenalty
from .._core.inference.fitted import Smoothing
from .._input.columns.grid import Grid
from .._input.data.clustered import ClusteredData

Findings = dict[str, tuple[str, ...]]
"""For some keys of `Term.findings`, the names of the terms of which that was found."""


@dataclass(frozen=True)
class OwnAxis:
    """A term as one curve. In its coefficients, the term's columns change fastest."""

    functions: Functions
    grid: Grid
    written: str  # the term's factor, as it stands in its columns' names
    label: str  # of its intervals in the summary


@dataclass(frozen=True)
class FinishedFit:
    """What a term's checks may look at."""

    clustered: ClusteredData
    expansion: Expansion
    residuals: Callable[[Array], Array]  # Pearson's, (rows, L), in some rows of the model frame
    gram: Callable[[], Array]  # X'X at each grid point, (L, q, q)


@dataclass(frozen=True)
class Term:
    """The design columns of a term, or of its part for one column of what it is crossed with.

    Every answer here is that of a plain term, so a kind overrides only where it differs.
    """

    name: str
    columns: tuple[int, ...]

    in_messages: ClassVar[str] = "a penalised term"
    """What its kind is called there."""

    # Its basis along the grid.

    def default_basis(self, common: Basis | None, axes: Axes) -> Basis:
        """Unless a dict names it. `common` is the user's one basis for all terms."""
        return PSpline() if common is None else common

    def check_bases(self, bases: Sequence[Basis]) -> None:
        """Refuse what the user chose for its columns."""

    def check_expansion(self, expansion: Expansion) -> None:
        """Refuse the bases of the whole model, once they are built."""

    # Its penalty, and how that is chosen.

    shares_smoothing: ClassVar[bool] = True
    """Whether the columns of its formula term have one default smoothing along the grid."""

    ignores_given_smoothing: ClassVar[bool] = False
    """Whether its penalty ignores ``smoothing=``, so that the methods must not say it is off."""

    suits_pointwise_scale: ClassVar[bool] = True
    """Whether the paper's variance at each point may be the default beside it."""

    @property
    def penalty(self) -> TermPenalty | None:
        """The one across its columns."""
        return None

    # Whether its basis is too coarse, and what else a fit may find of it.

    findings: ClassVar[Mapping[str, str]] = {}
    """For the saved key of each finding, its warning, with {names} for the terms."""

    @classmethod
    def check(cls, terms: Sequence[Any], fit: FinishedFit) -> Findings:
        """For all `terms` of this kind at once, as they share the chance of a false alarm."""
        return {}

    # Its curves, their axis and its test.

    @property
    def refusal(self) -> str | None:
        """Why its columns mean nothing one by one. Such a term is summarised in one row."""
        return None

    has_own_axis: ClassVar[bool] = False
    """Whether it is shown and tested along its `own_axis`, and not column by column."""

    @property
    def spans_grid(self) -> bool:
        """Whether its curves lie along the grid, so that a window of the grid bears on them."""
        return True

    def own_axis(self, expansion: Expansion, grid: Grid, unreached: tuple[int, ...]) -> OwnAxis:
        raise NotImplementedError

    # Its words.

    def column_name(self, name: str) -> str:
        """What notes call the column of this name."""
        return name

    def describe_basis(self, along_grid: str) -> str:
        """For the summary, from the words for its basis along the grid."""
        return along_grid

    def describe(self, grid: Grid, smoothing: Smoothing) -> str:
        """Its sentences in the methods."""
        return ""

    @classmethod
    def remarks(cls, terms: Sequence[Any]) -> list[str]:
        """The summary's notes on the design of all `terms` of this kind."""
        return []


def by_kind(terms: Iterable[Term]) -> list[tuple[type[Term], list[Term]]]:
    return [(kind, list(alike)) for kind, alike in groupby(terms, type)]


def with_plain_terms(
    others: Sequence[Term], formula_terms: Mapping[str, tuple[int, ...]]
) -> tuple[Term, ...]:
    """A plain term for the columns that the `others` leave of each formula term, and then those."""
    taken = {column for term in others for column in term.columns}
    left = {
        name: tuple(c for c in places if c not in taken) for name, places in formula_terms.items()
    }
    return (*(Term(name, columns) for name, columns in left.items() if columns), *others)
