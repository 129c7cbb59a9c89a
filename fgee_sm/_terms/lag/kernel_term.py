"""What a fit asks of a lag()."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._core.bases.expansion import Expansion
from ..._core.bases.functions import BSplines, Functions, Tensor
from ..._core.bases.specs import Axes, Basis, Constant, PSpline
from ..._core.estimation.term_penalties import SPARE_IN_WORDS, TermPenalty
from ..._core.inference.fitted import Smoothing
from ..._input.columns.grid import Grid
from ..._input.columns.time_units import SECONDS, Kind
from ..term import Findings, FinishedFit, OwnAxis, Term
from .kernel_check import coarse_kernels, is_confounded
from .kernel_penalty import KernelPenalty
from .lag_basis import Lag

_VARYING_KERNEL = 20  # functions along the grid, by default


@dataclass(frozen=True)
class LagKernel(Term):
    formula_term: str  # the name of the term that it is a part of
    lag: Lag

    in_messages = "lag()"
    suits_pointwise_scale = False
    has_own_axis = True
    findings: ClassVar[Mapping[str, str]] = {
        "confounded_kernels": (
            "The covariate of {names} is the same in all curves, or in all of a condition. Only "
            "the smoothness of the other curves then tells its kernel from them. Give those the "
            "basis Constant(), or leave the lag() out."
        ),
        "coarse_kernels": (
            "Too few coefficients in {names}: the data show finer detail along the lag. A sharp "
            "feature is then flattened, with false lobes beside it, and the bands do not allow for "
            "that. Raise its k=, up to one for each lag, or shorten the span."
        ),
    }

    def default_basis(self, common: Basis | None, axes: Axes) -> Basis:
        if not self.lag.is_varying:
            return Constant()
        if common is not None:
            return common
        return PSpline(_VARYING_KERNEL if len(axes[0]) > 1.2 * _VARYING_KERNEL else None)

    def check_bases(self, bases: Sequence[Basis]) -> None:
        if len(set(bases)) > 1 or not (self.lag.is_varying or isinstance(bases[0], Constant)):
            raise ValueError(
                f"basis is along the grid, so {self.name} can have one only as a whole, and with "
                "varying=True. Its basis along the lag is set by its k=."
            )

    def check_expansion(self, expansion: Expansion) -> None:
        """It wraps from the grid's last point to its first, which must be one step apart."""
        lag = self.lag
        cycle = expansion.n_points * lag.step
        for basis in expansion.functions if lag.fill == "wrap" else ():
            if (
                isinstance(basis, BSplines)
                and basis.cyclic
                and abs(basis.length - cycle) > lag.step / 2
            ):
                raise ValueError(
                    f"{lag.written} would wrap round {cycle:g}, but the basis has the period "
                    f"{basis.length:g}. The grid must hold each point of the cycle once."
                )

    @property
    def penalty(self) -> TermPenalty:
        return KernelPenalty(self.name, self.columns, self.lag)

    @classmethod
    def check(cls, terms: Sequence[LagKernel], fit: FinishedFit) -> Findings:
        constant = (term for term in terms if not term.lag.is_varying)
        confounded = (term.name for term in constant if is_confounded(list(term.columns), fit))
        return {
            "confounded_kernels": tuple(confounded),
            "coarse_kernels": coarse_kernels(dict.fromkeys(term.lag for term in terms), fit),
        }

    @property
    def refusal(self) -> str:
        return f"A lag() has a kernel: use results.kernel({self.formula_term!r})."

    @property
    def spans_grid(self) -> bool:
        return self.lag.is_varying

    def own_axis(self, expansion: Expansion, grid: Grid, unreached: tuple[int, ...]) -> OwnAxis:
        lag, kind = self.lag, grid.kind()
        lag_kind: Kind = "number" if kind == "number" else "duration"
        if kind != "number":
            lag = replace(lag, step=lag.step * SECONDS[kind])
        if lag.is_varying:
            functions: Functions = Tensor(expansion.functions[self.columns[0]], lag.functions)
            axes = np.delete(grid.axes[0], unreached), lag.lags
            lags = Grid(axes, None, (kind, lag_kind), (grid.axis_label, "lag"))
        else:
            functions, lags = lag.functions, Grid((lag.lags,), None, (lag_kind,), ("lag",))
        label = "grid x lag" if lag.is_varying else "lags"
        return OwnAxis(functions, replace(lags, lags_in_hours=kind == "clock"), lag.written, label)

    def column_name(self, name: str) -> str:
        return self.name

    def describe_basis(self, along_grid: str) -> str:
        return f"{along_grid}, by " * self.lag.is_varying + f"k={self.lag.k} along the lag"

    def describe(self, grid: Grid, smoothing: Smoothing) -> str:
        lag = self.lag
        first, last = (
            grid.format_length(end, 0, np.abs(lag.lags).max()) for end in lag.lags[[0, -1]]
        )
        # A given parameter holds along the lag, unless the kernel has the grid to smooth along.
        is_given = smoothing.rule == "fixed"
        is_chosen = lag.k > 1 and (
            not is_given or (lag.is_varying and bool(smoothing.parameters.any()))
        )
        beyond = "from the other end" if isinstance(lag.fill, str) else f"to be {lag.fill or 0:g}"
        return (
            f"{lag.written} is the sum of {lag.expression} over the lags from {first} to "
            f"{last}, weighted by a penalized kernel (k = {lag.k})"
            + " that also changes along the grid" * lag.is_varying
            + f"; beyond its ends, the covariate was taken {beyond}" * (lag.fill is not None)
            + "."
            + f" Its smoothing along the lag {SPARE_IN_WORDS}." * is_chosen
        )
