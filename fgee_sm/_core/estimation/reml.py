"""Smoothing parameters by restricted maximum likelihood on a linearised model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..bases.penalty import Penalty
from ..equations.linearised import Linearised

# Bounds on log lambda, relative to the value at which penalty and information balance.
_LOWEST, _HIGHEST = np.log(1e-9), np.log(1e7)
# The criterion flattens out as lambda grows, so a search that began up there could not leave.
_HIGHEST_START = np.log(1e2)


@dataclass(frozen=True)
class Criterion:
    """Twice the negative restricted log likelihood, as a function of log lambda.

    With the penalised deviance D = sum e^2 + theta' P theta after the step, it is

        D / scale + log |H| - sum_r rank(S_r) log lambda_r.

    If the scale is profiled out, the first term is df log D, and the scale is D / df, where df is n
    less the unpenalised coefficients.
    """

    model: Linearised
    penalty: Penalty
    scale: float | None  # None profiles it out
    n_observed: int = 0
    tilt: float = 0.0  # adds min(tilt, rank / 2) log lambda, towards less smoothing

    def __call__(self, smoothing: Array) -> tuple[float, Array, Array, float]:
        """The value, its gradient and Hessian in log lambda, and the scale.

        With P_r = lambda_r S_r, the gradient is theta' P_r theta / scale + tr(H^-1 P_r) -
        rank(S_r). The Hessian is its diagonal without the rank, less 2 theta' P_r H^-1 P_t theta /
        scale and tr(H^-1 P_r H^-1 P_t). A profiled scale takes off (theta' P_r theta) (theta' P_t
        theta) / (D scale).
        """
        model, penalty = self.model, self.penalty
        solver = model.solver(penalty, smoothing)
        inverse, log_determinant = solver.inverse, solver.log_determinant
        step = inverse @ model.gradient(penalty, smoothing)
        theta = model.theta + step
        row_columns = np.repeat(np.arange(len(smoothing)), penalty.ranks)
        root = penalty.root * np.sqrt(smoothing[row_columns, None])
        rough = root @ theta
        deviance = (
            model.squares + step @ (model.information @ step - 2 * model.score) + rough @ rough
        )
        if penalty.ridge is not None:
            deviance += theta @ penalty.ridge @ theta

        member = (row_columns[:, None] == np.arange(len(smoothing))).astype(float)
        inner = root @ inverse @ root.T
        roughness, traces = rough**2 @ member, np.diag(inner) @ member
        spread = member * rough[:, None]
        curvature = np.diag(roughness) - 2 * spread.T @ inner @ spread
        if self.scale is None:
            df = max(self.n_observed - (len(theta) - len(root)), 1)
            # Rounding can leave nothing, or less, when the fit is exact.
            deviance = max(deviance, 1e-13 * model.squares, 1e-300)
            scale, fit = deviance / df, df * np.log(deviance)
            curvature -= np.outer(roughness / deviance, roughness)
        else:
            scale, fit = self.scale, deviance / self.scale
        ranks = np.maximum(penalty.ranks - self.tilt, penalty.ranks / 2)
        value = fit + log_determinant - ranks[ranks > 0] @ np.log(smoothing[ranks > 0])
        gradient = roughness / scale + traces - ranks
        hessian = curvature / scale + np.diag(traces) - member.T @ inner**2 @ member
        return float(value), gradient, hessian, float(scale)


def reml(criterion: Criterion, start: Array | None = None) -> tuple[Array, float]:
    """The smoothing parameters (q,) and the scale, by Newton's method."""
    balance = criterion.penalty.balance(criterion.model.information)
    free = balance > 0
    logs = np.full(len(balance), np.log(0.1))
    if start is not None:
        logs[free] = np.log(np.maximum(start[free] / balance[free], 1e-9)).clip(max=_HIGHEST_START)
    value, gradient, hessian, scale = criterion(balance * np.exp(logs))
    for _ in range(100):
        blocked = np.where(gradient < 0, logs >= _HIGHEST, logs <= _LOWEST)
        active = free & ~blocked
        if np.abs(gradient[active]).max(initial=0) < 1e-5:
            break
        values, vectors = np.linalg.eigh(hessian[np.ix_(active, active)])
        step = np.zeros(len(logs))
        newton = -(vectors.T @ gradient[active]) / np.maximum(np.abs(values), 1e-7)
        step[active] = vectors @ newton.clip(-3, 3)
        for _ in range(6):
            trial = (logs + step).clip(_LOWEST, _HIGHEST)
            result = criterion(balance * np.exp(trial))
            if result[0] <= value + 1e-7 + 1e-12 * abs(value):
                break
            step /= 3
        else:
            break
        logs, (value, gradient, hessian, scale) = trial, result
    return balance * np.exp(logs), scale
