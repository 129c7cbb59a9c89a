"""Fisher scoring steps on the penalised estimating equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..execution.passes import Passes
from .linearised import Linearised
from .nuisance import Nuisance, estimate_nuisance, with_estimated_alpha
from .problem import Problem
from .scores import Equations, evaluate_equations
from .solver import Solver

_MOST_HALVINGS = 20
_DIVERGED = 10  # times the Pearson statistic before the step


@dataclass(frozen=True)
class Evaluation:
    """Everything that is evaluated at one theta."""

    problem: Problem
    theta: Array
    nuisance: Nuisance
    equations: Equations

    @property
    def linearised(self) -> Linearised:
        equations = self.equations
        return Linearised(
            self.theta, equations.information, equations.score, separable=equations.separable
        )

    def gradient(self, smoothing: Array) -> Array:
        return self.linearised.gradient(self.problem.penalty, smoothing)

    def solver(self, smoothing: Array) -> Solver:
        return self.linearised.solver(self.problem.penalty, smoothing)

    def length(self, step: Array, smoothing: Array) -> float:
        """That of the step, in model-based standard errors: sqrt(step' H step / dispersion)."""
        decrement = abs(self.gradient(smoothing) @ step)
        return float(np.sqrt(decrement / self.nuisance.dispersion))


def evaluate_at(
    passes: Passes, problem: Problem, theta: Array, labels: Array | None = None
) -> Evaluation | None:
    """None if the mean at `theta` is out of range. `labels` may leave clusters out."""
    if labels is None:
        problem = with_estimated_alpha(passes, problem, theta)
    nuisance = estimate_nuisance(passes, problem, theta, labels)
    if nuisance is None:
        return None
    equations = evaluate_equations(passes, problem.at(theta), nuisance.working, labels)
    return Evaluation(problem, theta, nuisance, equations) if equations.is_finite else None


@np.errstate(all="ignore")  # a trial step may overflow, which the checks below catch
def _advance(
    passes: Passes,
    point: Evaluation,
    step: Array,
    smoothing: Array,
    is_first: bool,
    labels: Array | None = None,
) -> tuple[Evaluation, int]:
    """The next point, and how often the step had to be halved to reach it.

    With g = sum_i b_i - P theta, a point is taken if its Pearson statistic is under 10 times the
    present one, and its g' step is at least -0.7 |g' step| of the present point. For the first step
    that limit is -max(|g' step|, p dispersion).
    """
    slope = abs(float(point.gradient(smoothing) @ step))
    # The first step is the estimator, so only an overshoot well beyond noise may alter it.
    allowed = max(slope, len(step) * point.nuisance.dispersion) if is_first else 0.7 * slope
    for halvings in range(_MOST_HALVINGS):
        trial = evaluate_at(passes, point.problem, point.theta + step / 2**halvings, labels)
        if (
            trial is not None
            and trial.nuisance.clipped <= _DIVERGED * point.nuisance.clipped
            and trial.gradient(smoothing) @ step >= -allowed
        ):
            return trial, halvings
    return point, _MOST_HALVINGS


@dataclass(frozen=True)
class Path:
    previous: Evaluation  # where the last step began
    solver: Solver  # there
    last: Evaluation
    thetas: list[Array]
    distances: list[float]
    halvings: list[int]


def iterate(
    passes: Passes,
    point: Evaluation,
    smoothing: Array,
    maxiter: int,
    ctol: float,
    labels: Array | None = None,
) -> Path:
    """theta + H^-1 (sum_i b_i - P theta), up to `maxiter` times."""
    solver = point.solver(smoothing)
    if maxiter == 0:
        return Path(point, solver, point, [point.theta], [], [])
    step = solver.solve(point.gradient(smoothing))
    thetas, distances, halvings = [point.theta], [point.length(step, smoothing)], []
    for iteration in range(maxiter):
        previous = point, solver
        point, halved = _advance(passes, point, step, smoothing, iteration == 0, labels)
        solver = point.solver(smoothing)
        step = solver.solve(point.gradient(smoothing))
        thetas.append(point.theta)
        distances.append(point.length(step, smoothing))
        halvings.append(halved)
        if distances[-1] < ctol or halved == _MOST_HALVINGS:
            break
    return Path(*previous, point, thetas, distances, halvings)
