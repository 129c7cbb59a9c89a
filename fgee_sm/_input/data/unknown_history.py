"""Points that are left out as they lack the history of a lag(), and what is said of them."""

from __future__ import annotations

import numpy as np

from ..._common import Array
from .model_frame import ModelFrame

AMONG_THE_MISSING = "They include those whose history under lag() was not observed."
IN_A_WINDOW = "no curve has the history that lag() needs, so averages over it are NaN."
OF_THE_QIC = (
    "lag() left out points without history, so this QIC compares only with fits to the same "
    "points. Give lag() a fill=, or the covariate a longer grid."
)


def without_history(model_frame: ModelFrame) -> Array:
    """(L,): the curves in use that lack some of a lag()'s history at each point."""
    histories = model_frame.covariates.histories
    if not histories:
        return np.zeros(model_frame.grid.size, int)
    is_unknown = np.logical_or.reduce([history.is_unknown for history in histories])
    return is_unknown[model_frame.kept].sum(0)


def why_empty(model_frame: ModelFrame, rows: Array) -> list[str]:
    """What each of the `rows` lacks. Those without any outcome are gone already."""
    lacks_history = np.zeros((len(rows), model_frame.grid.size), bool)
    for history in model_frame.covariates.take(rows).histories:
        lacks_history |= history.is_unknown
    mixed = f"{model_frame.names.outcome} or a covariate at each point"
    return ["the history of a lag()" if lacks.all() else mixed for lacks in lacks_history]


def history_advice(model_frame: ModelFrame) -> str:
    if not without_history(model_frame).any():
        return ""
    return (
        " Points that lack the history of a lag() are left out, and with them what its covariate "
        "does there; fill= can supply what lies beyond the grid."
    )


def note_on_history(n_lacking: int, share: float, n_unreached: int) -> str:
    """For the summary, given the points that lack it and the grid points at which all do."""
    return (
        f"{n_lacking} points ({share:.1%}) are left out, as the history that lag() needs is not "
        "observed there; fill= can supply what lies beyond the grid."
        + f" At {n_unreached} grid points that leaves no data, and the curves are not estimable."
        * bool(n_unreached)
    )
