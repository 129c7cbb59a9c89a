"""The whole estimation, in order: initial fit, nuisance parameters, smoothing, steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._execution.passes import Passes
from .audit import Audit
from .equations import evaluate_equations
from .initial import Initial, fit_initial
from .nuisance import Nuisance, estimate_nuisance, with_estimated_alpha
from .problem import Problem
from .smoothing import Choice, Fixed, Rule
from .steps import Evaluation, Path, evaluate_at, iterate


@dataclass(frozen=True)
class Estimation:
    start: Evaluation  # where the smoothing was chosen
    path: Path
    choice: Choice
    initial_converged: bool
    initial_scale: float


def estimate(
    passes: Passes,
    problem: Problem,
    rule: Rule,
    maxiter: int,
    ctol: float,
    start: Array | None,
    rng: np.random.Generator,
) -> Estimation:
    if maxiter == 0:
        return _without_steps(passes, _under_independence(problem), rule, start)
    initial = None
    if start is None:
        initial = fit_initial(passes, problem, is_start=True)
        problem, start = initial.problem, initial.theta
    else:
        problem = with_estimated_alpha(passes, problem, start)
    nuisance = _nuisance(passes, problem, start)
    labels = rule.labels(nuisance.order, rng)
    equations = evaluate_equations(passes, problem.at(start), nuisance.working, labels)
    point = Evaluation(problem, start, nuisance, equations)
    choice = rule.choose(passes, point, labels, _rescaled(initial, nuisance))
    audit = Audit.of(problem.expansion, problem.gram, nuisance.weight)
    path = iterate(passes, point, choice.smoothing, maxiter, ctol, audit=audit)
    return Estimation(point, path, choice, initial is None or initial.converged, nuisance.pearson)


def _without_steps(passes: Passes, problem: Problem, rule: Rule, start: Array | None) -> Estimation:
    initial = fit_initial(passes, problem, rule.smoothing if isinstance(rule, Fixed) else None)
    problem, theta = initial.problem, initial.theta if start is None else start
    nuisance = _nuisance(passes, problem, theta)
    audit = Audit.of(problem.expansion, problem.gram, nuisance.weight)
    point = evaluate_at(passes, problem, theta, audit=audit)
    assert point is not None
    if isinstance(rule, Fixed):
        choice = rule.choose(passes, point, None, None)
    else:
        choice = Choice(initial.smoothing / point.nuisance.working.scale)
    return Estimation(
        point, Path(point, point, [theta], [], []), choice, initial.converged, nuisance.pearson
    )


def _under_independence(problem: Problem) -> Problem:
    scale = "X2" if problem.scale == "pointwise" else problem.scale
    return replace(problem, correlation=problem.correlation.under_independence(), scale=scale)


def _nuisance(passes: Passes, problem: Problem, theta: Array) -> Nuisance:
    nuisance = estimate_nuisance(passes, problem, theta)
    if nuisance is None:
        raise ValueError(
            "The starting curves give means outside the range of the "
            f"{type(problem.response.family).__name__} family. Pass other start_params, or choose "
            "a link that keeps the mean in range."
        )
    return nuisance


def _rescaled(initial: Initial | None, nuisance: Nuisance) -> Array | None:
    return None if initial is None else initial.smoothing / np.mean(nuisance.working.scale)
