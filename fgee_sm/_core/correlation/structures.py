"""The `cov_struct` argument: what users write, and its translation into factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from statsmodels.genmod import cov_struct as upstream

from ..._common import check_choice
from .factor import Factor
from .fpca import FPCA
from .multilevel import Level, Multilevel
from .one_parameter import AR1, Exchangeable, Independence
from .toeplitz import MA
from .without_distance import FixedCorrelation, Nested, Unstructured

FactorLike: TypeAlias = (
    Factor | upstream.CovStruct | Literal["independence", "exchangeable", "ar1", "fpca"]
)

_NAMED: dict[str, Factor] = {
    "independence": Independence(),
    "exchangeable": Exchangeable(),
    "ar1": AR1(),
    "fpca": FPCA(),
}


@dataclass(frozen=True)
class Kronecker:
    """A correlation between curves times one along the grid, each with pooled parameters.

    Parameters
    ----------
    longitudinal : str, statsmodels structure or factor
        Between the curves of a cluster. The strings are ``"independence"``, ``"exchangeable"``,
        ``"ar1"`` and ``"fpca"``.
    functional : str, statsmodels structure or factor, or a pair of them
        Along the grid. On a two-dimensional grid a pair gives one for each direction, and a single
        one is used for both.
    """

    longitudinal: FactorLike = "independence"
    functional: FactorLike | Sequence[FactorLike] = "independence"

    def __post_init__(self) -> None:
        resolve(self)


@dataclass(frozen=True)
class BlockDiagonal:
    """A correlation in one direction, whose parameter changes along the other.

    Exchangeable and AR1 factors get a parameter at each grid point, or at each trial. Any other
    factor is estimated once, and gives the same block throughout.

    Parameters
    ----------
    longitudinal : str, statsmodels structure or factor, optional
        Between curves, with a parameter at each grid point.
    functional : str, statsmodels structure or factor, optional
        Along the grid, with a parameter at each trial. Give exactly one of the two.
    smooth : bool
        Whether to smooth the parameters over the grid, or over the trials.
    """

    longitudinal: FactorLike | None = None
    functional: FactorLike | None = None
    smooth: bool = False

    def __post_init__(self) -> None:
        if (self.longitudinal is None) == (self.functional is None):
            raise ValueError(
                "BlockDiagonal takes exactly one of longitudinal= and functional=. "
                "For a correlation in both directions, use Kronecker."
            )
        resolve(self)


@dataclass(frozen=True)
class Structure:
    longitudinal: Factor
    functional: tuple[Factor, ...]
    varying: str | None = None  # the direction whose parameter is not pooled
    smooth: bool = False


def resolve(cov_struct: Any, update_dep: bool = True) -> Structure:
    """The factors of any valid `cov_struct`. The user's objects are only read."""
    if isinstance(cov_struct, Multilevel):
        return Structure(Level("between", cov_struct.pve), (Level("within", cov_struct.pve),))
    if isinstance(cov_struct, FPCA) or (isinstance(cov_struct, str) and cov_struct == "fpca"):
        return Structure(Independence(), (_factor(cov_struct, update_dep),))
    if not isinstance(cov_struct, Kronecker | BlockDiagonal):
        return Structure(_factor(cov_struct, update_dep), (Independence(),))
    given = cov_struct.functional
    margins = tuple(given) if isinstance(given, tuple | list) else (given,)
    if len(margins) not in (1, 2):
        raise ValueError(f"functional= takes one factor or a pair; got {len(margins)}.")
    longitudinal = _factor(cov_struct.longitudinal, update_dep)
    functional = tuple(_factor(margin, update_dep) for margin in margins)
    if any(isinstance(factor, Nested) for factor in functional):
        raise ValueError("Nested groups a cluster's curves, so it can only be longitudinal=.")
    if isinstance(cov_struct, Kronecker):
        return Structure(longitudinal, functional)
    direction = "longitudinal" if given is None else "functional"
    varies = (longitudinal if given is None else functional[0])._varies
    return Structure(longitudinal, functional, direction if varies else None, cov_struct.smooth)


def _factor(given: Any, update_dep: bool) -> Factor:
    if given is None:
        return Independence()
    if isinstance(given, Factor):
        return given
    if isinstance(given, str):
        if given.lower() == "multilevel":
            raise ValueError("Write cov_struct=fgee_sm.Multilevel(); it covers both directions.")
        check_choice("correlation structure", given.lower(), _NAMED)
        if not update_dep and given.lower() != "independence":
            raise ValueError(
                f"update_dep=False, but {given!r} has no parameter to keep. Give one, as in "
                "fgee_sm.AR1(rho=0.5)."
            )
        return _NAMED[given.lower()]
    if isinstance(given, type):
        raise TypeError(f"cov_struct needs an instance: write {given.__name__}(), with brackets.")
    if isinstance(given, Multilevel):
        raise TypeError("Multilevel covers both directions: write cov_struct=Multilevel().")
    if not isinstance(given, upstream.CovStruct):
        raise TypeError(
            "A correlation must be a string, a statsmodels structure or an fgee_sm factor; "
            f"got {type(given).__name__}. For a matrix, use fgee_sm.FixedCorrelation."
        )
    return _from_statsmodels(given, None if update_dep else _kept_params(given))


def _kept_params(given: upstream.CovStruct) -> Any:
    if given.dep_params is None and type(given) is not upstream.Independence:
        raise ValueError(f"update_dep=False, but {type(given).__name__}.dep_params is not set.")
    return given.dep_params


def _from_statsmodels(given: upstream.CovStruct, fixed: Any) -> Factor:
    kind = type(given)  # a subclass may redefine anything, so it is not taken for its parent
    if kind is upstream.Independence:
        return Independence()
    if kind is upstream.Exchangeable:
        return Exchangeable(fixed)
    if kind is upstream.Autoregressive:
        distance = getattr(given, "dist_func", None)
        if distance is not None and distance.__module__ != upstream.__name__:
            raise ValueError(
                "Autoregressive(dist_func=...) is not supported. Pass times whose differences are "
                "the distances, or write an fgee_sm.CustomFactor."
            )
        return AR1(fixed, by_position=bool(given.grid))
    if kind is upstream.Stationary:
        return MA(given.max_lag, None if fixed is None else fixed[1:], bool(given.grid))
    if kind is upstream.Unstructured:
        return Unstructured() if fixed is None else FixedCorrelation(fixed)
    if kind is upstream.Nested:
        if fixed is None:
            return Nested()
        total = getattr(given, "scale", None) or 1.0
        return Nested(tuple(np.asarray(fixed, float) / total))
    raise ValueError(
        f"The statsmodels structure {kind.__name__} has no meaning for curves. Use Independence, "
        "Exchangeable, Autoregressive, Stationary, Unstructured or Nested, or write an "
        "fgee_sm.CustomFactor."
    )
