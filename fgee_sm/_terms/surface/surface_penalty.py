"""The smoothing of each s(x) along its covariate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.equations.steps import Evaluation
from ..._core.estimation.rules import Choice
from ..._core.estimation.term_penalties import apart, ridge_weight, trial_step


def with_surfaces(choice: Choice, start: Evaluation) -> Choice:
    """The choice, with a ridge on each column of a surface in proportion to its roughness."""
    problem, penalty, model = start.problem, choice.penalty, start.linearised
    if not problem.surfaces:
        return choice
    expansion = problem.expansion
    inverse, theta, moves = trial_step(choice, start)
    across, traces = np.zeros(inverse.shape), expansion.traces(model.information)
    for surface in problem.surfaces:
        if len({expansion.functions[column] for column in surface.columns}) > 1:
            raise ValueError(f"All columns of {surface.name} need the same basis.")
        places = expansion.places(surface.columns)
        # In the shape of the information, a ridge shrinks a column alike all along the grid.
        shape = model.information[places[:, :, None], places[:, None]].sum(0)
        gram = np.eye(len(places)) * np.trace(shape) / len(places)
        if surface.is_crossed:
            gram = apart(traces, np.array(surface.columns))
        shape /= np.trace(shape)
        weight = ridge_weight(surface.roughness, gram, theta[places], moves[:, places], shape)
        across[places[:, :, None], places[:, None]] = np.multiply.outer(
            weight * surface.roughness, shape
        )
    return replace(choice, penalty=replace(penalty, across=across))
