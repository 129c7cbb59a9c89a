"""How a kind of term is written in a formula, and how its design columns are made."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import patsy

from .._common import Array
from .._core.execution.design_columns import Covariates
from .._input.columns.clusters import Labels, Times
from .._input.columns.grid import Grid
from .._input.data.model_frame import ModelFrame, Names
from .._input.formula.name_lookup import FoundNames
from .._input.formula.parsing import Parsed, variables
from .._input.formula.sample import Sample
from .._sections import Section
from .term import Term


@dataclass(frozen=True)
class Context:
    """What a kind may look at while it reads a formula."""

    scope: Mapping[str, Any]
    is_factor: Callable[[str], bool]  # of an expression
    grid: Callable[[], Grid]
    grid_columns: list[str]  # of long data


@dataclass(frozen=True)
class LongRows:
    """Where the rows of long data lie, including those that are not used."""

    cells: Array  # each row's flat place among the curves' points, or -1
    groups: Labels
    times: Times | None
    at: Array  # its position along the grid's first axis


@dataclass(frozen=True)
class Source:
    """The fitted or new rows, for a kind that makes its columns itself."""

    found: Mapping[str, FoundNames]  # for each of `TermKind.expressions`
    grid: Grid
    n_curves: int
    headers: Any  # any positions in the names of the outcome's columns
    long: LongRows | None


@dataclass(frozen=True)
class Reach:
    """How a term with several columns in one variable is drawn as a function of it."""

    spread: tuple[float, float, float]  # the least, median and greatest value to show
    columns: Callable[[Array], Array]  # the design's, from those of patsy's factor


@dataclass(frozen=True)
class TermKind:
    """The use that one formula makes of a kind of term, which may be none.

    A kind must give `find_terms` and `saved_terms`. Every other answer leaves the work to patsy.
    """

    calls: tuple[Any, ...] = ()  # what `read` found that patsy does not keep

    functions: ClassVar[Mapping[str, Any]] = {}
    """Those that patsy may meet in the formula as `read` leaves it.

    A ``k=`` or ``df=`` of theirs is taken for their columns, to refuse a huge design early.
    """

    saved_terms: ClassVar[tuple[str, Section]]
    """The key of its terms in a saved model, and the `Section` of its subclass of `Term`."""

    saved_calls: ClassVar[tuple[str, Section] | None] = None
    """The same for its `calls`, if it has any."""

    @classmethod
    def read(cls, parsed: Parsed, context: Context) -> tuple[Parsed, TermKind]:
        """The formula as patsy is to see it, and this kind's part in it."""
        return parsed, cls()

    def find_terms(self, info: patsy.DesignInfo, names: Names) -> Iterable[Term]:
        """Its columns in the finished design."""
        raise NotImplementedError

    # Columns that patsy makes, and the kind then alters.

    def learn(self, info: patsy.DesignInfo, sample: Sample, matrix: Callable[..., Array]) -> None:
        """Keep what the fitted `sample` says. `matrix` is `Design.matrix`."""

    def complete(self, info: patsy.DesignInfo, data: Any, matrix: Array) -> None:
        """Overwrite columns of the `matrix` that patsy made from any `data`."""

    # Columns that the kind makes itself, where patsy has seen a stand-in.

    @property
    def expressions(self) -> list[str]:
        """Those whose variables it reads itself."""
        return []

    def fitted_columns(
        self, model_frame: ModelFrame, info: patsy.DesignInfo, source: Source
    ) -> ModelFrame:
        return model_frame

    def new_columns(
        self, covariates: Covariates, info: patsy.DesignInfo, source: Source
    ) -> Covariates:
        return covariates

    def counterfactual_columns(
        self,
        covariates: Covariates,
        info: patsy.DesignInfo,
        model_frame: ModelFrame,
        values: Mapping[str, Any],
        scope: Mapping[str, Any],
    ) -> Covariates:
        """For the fitted curves, with some variables set to `values`."""
        return covariates

    def is_on_grid(self, at: Array, grid: Grid) -> Array | bool:
        """Whether new long rows at these positions are points of a curve, and not mere history."""
        return True

    # How far the data reach.

    def knows_its_range(self, code: str) -> bool:
        """Whether `beyond_the_data` answers for this factor, also where it is crossed."""
        return False

    def beyond_the_data(
        self, info: patsy.DesignInfo, sample: Sample, rows: Covariates, are_averaged: bool
    ) -> dict[str, str]:
        """For each variable of new `rows` that is extrapolated, a remark."""
        return {}

    def reach(
        self, info: patsy.DesignInfo, column: int, spread: tuple[float, float, float]
    ) -> Reach | None:
        """For its term that starts at `column`, given the `spread` of its variable in all rows."""
        return None


def inner_expressions(kinds: Iterable[TermKind]) -> list[str]:
    """Those whose variables the `kinds` read themselves."""
    return [code for kind in kinds for code in kind.expressions]


def data_variables(codes: Iterable[str], scope: Collection[str]) -> list[str]:
    """The names in some expressions that are neither functions nor taken from the `scope`."""
    return [name for name, is_data in variables(codes).items() if is_data and name not in scope]


def inner_variables(kinds: Iterable[TermKind], scope: Collection[str]) -> list[str]:
    return data_variables(inner_expressions(kinds), scope)
