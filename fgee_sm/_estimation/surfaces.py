"""The smoothing of each s(x) along its covariate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._bases.surfaces import Surface
from .._common import Array
from .automatic import Spectrum
from .problem import invert
from .smoothing import Choice
from .steps import Evaluation

_SPARE_EDF = 1.0  # beyond the likeliest, whose bias the bands could not bear


def with_surfaces(choice: Choice, start: Evaluation) -> Choice:
    """The choice, with a ridge on each column of a surface in proportion to its roughness."""
    problem, penalty, model = start.problem, choice.penalty, start.linearised
    if not problem.surfaces:
        return choice
    expansion, units = problem.expansion, problem.units
    inverse = invert(model.information + penalty.matrix(choice.smoothing))[0]
    theta = model.theta + inverse @ model.gradient(penalty, choice.smoothing)
    moves = units.deviations(units.totals(start.equations.scores)) @ inverse
    across = np.zeros(inverse.shape)
    for surface in problem.surfaces:
        parts = [expansion.slices[column] for column in surface.columns]
        if len({expansion.functions[column] for column in surface.columns}) > 1:
            raise ValueError(f"All columns of {surface.name} need the same basis.")
        # In the shape of the information, a ridge shrinks a column alike all along the grid.
        shape = np.mean([model.information[part, part] for part in parts], axis=0)
        for part, ridge in zip(parts, _ridges(surface, parts, theta, moves, shape), strict=True):
            across[part, part] = ridge * shape
    return replace(choice, penalty=replace(penalty, across=across))


def _ridges(
    surface: Surface, parts: list[slice], theta: Array, moves: Array, shape: Array
) -> Array:
    """From each column's size against its noise, as the default smoothing judges detail."""
    sizes = np.array([theta[part] @ shape @ theta[part] for part in parts])
    noise = np.array([np.vdot(moves[:, part] @ shape, moves[:, part]) for part in parts])
    noise = noise.clip(min=1e-12 * max(sizes.max(), 1e-200))
    spectrum = Spectrum(np.eye(len(parts)), surface.roughness, np.sqrt(sizes), noise)
    return spectrum.smoothing(spectrum.likeliest_edf() + _SPARE_EDF) * surface.roughness
