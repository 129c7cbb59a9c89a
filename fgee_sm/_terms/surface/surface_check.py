"""Whether an s(x) has too few knots: a score test of the shapes that more knots would add."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from ..._common import Array
from ..._core.correlation.series import ratio
from ..._core.execution.blocks import runs_of_rows
from ..._core.inference.checks import CHANCE
from ..._core.semidefinite import whitening
from ..term import FinishedFit
from .natural_splines import natural_splines, orthonormal_splines

_REFINEMENT = 3  # times the knots
_WAVES = 4  # cosines along the grid, on which the residuals are summed
_NEW = 0.1  # the share of a finer spline that the design must leave for it to be tested


def coarse_surfaces(columns: Mapping[str, tuple[int, ...]], fit: FinishedFit) -> tuple[str, ...]:
    """The names of those surfaces, given the `columns` of each."""
    clustered = fit.clustered
    rows, survey = clustered.curves.rows, clustered.model_frame.survey
    design = clustered.model_frame.covariates.scalars[rows]
    weights = (
        np.ones(len(rows)) if survey is None or survey.weights is None else survey.weights[rows]
    )
    roots = np.sqrt(weights)[:, None]
    sums = roots * _residual_waves(fit)
    coarse = []
    for name, places in columns.items():
        shapes = _further_shapes(design, design[:, places], roots)
        parts = [
            np.add.reduceat(shapes * wave[:, None], clustered.curves.starts[:-1]) for wave in sums.T
        ]
        scores = clustered.units.totals(np.hstack(parts))
        # Scaled by their own squares, the sums have tails no heavier than the normal's.
        sizes = ratio(np.abs(scores.sum(0)), np.sqrt((scores**2).sum(0)))
        n_tests = len(sizes) * len(columns)
        if n_tests and sizes.max() > -special.ndtri(CHANCE / 2 / n_tests):
            coarse.append(name)
    return tuple(coarse)


def _residual_waves(fit: FinishedFit) -> Array:
    """(n, waves), in the order of the sorted curves."""
    rows, size = fit.clustered.curves.rows, fit.expansion.n_points
    waves = np.cos(np.pi * np.outer((np.arange(size) + 0.5) / size, range(min(_WAVES, size))))
    parts = (fit.residuals(rows[b]) for b in runs_of_rows(0, len(rows), size))
    return np.concatenate([np.where(np.isfinite(part), part, 0) @ waves for part in parts])


def _further_shapes(design: Array, columns: Array, roots: Array) -> Array:
    """(n, m): finer splines than a surface's `columns`, less what the design can do already."""
    is_in = columns.any(1)
    x = columns[is_in, 0]  # the first spline is a straight line
    n_knots = columns.shape[1] + 1
    n_finer = min(_REFINEMENT * n_knots, len(np.unique(x.round(9))))
    if n_finer <= n_knots:
        return np.zeros((len(design), 0))
    finer = np.zeros((len(design), n_finer - 1))
    finer[is_in] = natural_splines(x, *orthonormal_splines(x.round(9), n_finer)[:2])
    finer, design = roots * finer, roots * design
    design = ratio(design, np.linalg.norm(design, axis=0))
    whiten = whitening(design.T @ design, 1e-13)
    left = finer - design @ (whiten @ whiten.T @ (design.T @ finer))
    return left[:, (left**2).sum(0) > _NEW * (finer**2).sum(0)]
