"""The one-step penalized GEE, in the order of the paper's algorithm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .equations.nuisance import Nuisance, working_covariance
from .equations.problem import Problem
from .equations.rounding import TOO_PRECISE_TO_START, excess_precision, may_start_in_single
from .equations.scores import evaluate_equations
from .equations.steps import Evaluation, iterate
from .estimation.initial import Initial, Purpose, initial_estimate
from .estimation.rules import Fixed, InitialSmoothing, Rule, bridging
from .estimation.term_penalties import TermPenalty, with_term_penalties
from .execution.passes import BlockPasses, Passes
from .families import Response
from .inference.fitted import Convergence, Fitted, Smoothing
from .inference.resampling import LastStep, bootstrap_covariance
from .inference.uncertainty import estimate_uncertainty
from .linear.linear_passes import in_one_pass


@dataclass(frozen=True)
class Settings:
    rule: Rule
    maxiter: int
    ctol: float
    start: Array | None
    cov_type: str
    rng: np.random.Generator
    term_penalties: tuple[TermPenalty, ...] = ()


def one_step_gee(
    blocks: BlockPasses, problem: Problem, settings: Settings
) -> tuple[Fitted, Response]:
    """The fit, and the family with whatever was estimated of it."""
    rule, maxiter, rng = settings.rule, settings.maxiter, settings.rng

    passes = in_one_pass(blocks, problem if maxiter else problem.under_independence())

    # 1 and 2. The initial estimate, and from its residuals the scale and the working correlation.
    purpose = rule.initial(maxiter)
    may_round = purpose.is_quick and may_start_in_single(
        passes.curves, problem.response, problem.gram
    )
    initial, nuisance = _start(passes, problem, settings, replace(purpose, may_round=may_round))
    problem, theta = initial.problem, initial.theta
    if maxiter == 0:
        problem, rule = problem.under_independence(), InitialSmoothing(rule)

    # 3. The smoothing parameters, from each cluster's score and the information.
    folds = rule.folds_of(problem.units, nuisance.order, rng)
    equations = evaluate_equations(passes, problem.at(theta), nuisance.working, folds)
    start = Evaluation(problem, theta, nuisance, equations)
    choice = bridging(rule.choose(passes, start, folds, initial), start, passes.curves)
    choice = with_term_penalties(choice, start, settings.term_penalties, rule.given)
    start = replace(start, problem=replace(problem, penalty=choice.penalty))

    # 4. The one-step update. The scale and the correlation are estimated again where it ends.
    path = iterate(passes, start, choice.smoothing, maxiter, settings.ctol)
    last, step = path.last, LastStep.of(path, choice.smoothing, passes.curves.sizes)
    information = path.previous.equations.information
    edf = choice.penalty.edf(step.inverse, information)
    smoothers = tuple(
        step.inverse[part] @ information[:, part] for part in problem.expansion.slices
    )

    # 5. The sandwich covariances, or the fast cluster bootstrap's.
    found = estimate_uncertainty(passes, last, choice.smoothing, edf)
    covariances = found.covariances
    if settings.cov_type == "bootstrap":
        bootstrap = replace(covariances["robust"], matrix=bootstrap_covariance(step, rng))
        covariances = {**covariances, "bootstrap": bootstrap}

    settled = not any(path.halvings) if maxiter <= 1 else path.distances[-1] < settings.ctol
    converged = bool(settled and (initial.converged or maxiter > 1))
    history = path.thetas, path.distances, path.halvings
    name = Fixed.name if maxiter and rule.given is not None else settings.rule.name
    fitted = Fitted(
        theta=last.theta,
        smoothing=Smoothing(
            name, choice.smoothing, edf, choice.profile, rule.is_default, smoothers
        ),
        convergence=Convergence(maxiter, *history, initial.converged, converged),
        cov_type=settings.cov_type,
        covariances=covariances,
        scale=last.nuisance.working.scale,
        initial_scale=nuisance.pearson,
        dispersion=last.nuisance.dispersion,
        estimates=last.nuisance.working.estimates,
        cautions=found.cautions,
        seed=int(rng.integers(2**63)),
        last_step=step,
        unit_parts=found.parts,
    )
    return fitted, last.problem.response


def _start(
    passes: Passes, problem: Problem, settings: Settings, purpose: Purpose
) -> tuple[Initial, Nuisance]:
    """What the residuals show to be too precise for single precision is done again in double."""
    initial = initial_estimate(passes, problem, settings.start, purpose)
    fitted = initial.problem if settings.maxiter else initial.problem.under_independence()
    nuisance = working_covariance(passes, fitted, initial.theta)
    if not purpose.may_round or nuisance.squares is None:
        return initial, nuisance
    excess = excess_precision(nuisance.weight, nuisance.squares, problem.counts)
    if excess > TOO_PRECISE_TO_START:
        exact = replace(purpose, may_round=False)
        return _start(passes, replace(problem, precision=float), settings, exact)
    if excess > 1 and fitted.precision is not float:
        initial = replace(initial, problem=replace(fitted, precision=float))
        nuisance = working_covariance(passes, initial.problem, initial.theta)
    return initial, nuisance
