"""Fisher scoring steps on the penalised estimating equations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._execution.blocks import ALONE
from .._execution.passes import Passes
from .audit import Audit
from .equations import Equations, evaluate_equations
from .nuisance import Nuisance, estimate_nuisance, with_estimated_alpha
from .problem import MeanModel, Problem
from .reml import Linearised

_MOST_HALVINGS = 20
_DIVERGED = 10  # times the Pearson statistic before the step

# The most influential clusters keep their own W_i: all that fit the first budget of values, and
# within the second never fewer than _MOST_ALONE. The others have too little leverage to matter.
_MOST_ALONE, _CHEAP_VALUES, _AFFORDABLE_VALUES = 64, 50_000, 30_000_000


@dataclass(frozen=True)
class Review:
    """What inference needs at the last point."""

    equations: Equations  # with the influential clusters' own W_i, and steadied variances
    misfit: Array  # (q, L)


@dataclass(frozen=True)
class Evaluation:
    """Everything that is evaluated at one theta."""

    problem: Problem
    theta: Array
    nuisance: Nuisance
    equations: Equations
    review: Review | None = None

    @property
    def linearised(self) -> Linearised:
        return Linearised(self.theta, self.equations.information, self.equations.score)

    def centred(self) -> Evaluation:
        """In terms of the curves that are penalised, which are also far better conditioned."""
        penalty, review = self.problem.penalty, self.review
        equations = self.equations.in_terms_of(penalty)
        if review is not None:
            is_shared = review.equations is self.equations
            review = replace(
                review, equations=equations if is_shared else review.equations.in_terms_of(penalty)
            )
        problem = replace(self.problem, penalty=penalty.centred())
        return Evaluation(
            problem,
            penalty.expansion.recode(penalty.centring, self.theta),
            self.nuisance,
            equations,
            review,
        )

    def gradient(self, smoothing: Array) -> Array:
        return self.linearised.gradient(self.problem.penalty, smoothing)

    def step(self, smoothing: Array) -> Array:
        return self.linearised.step(self.problem.penalty, smoothing)

    def distance(self, smoothing: Array) -> float:
        """The length of the next step, in model-based standard errors."""
        decrement = abs(self.gradient(smoothing) @ self.step(smoothing))
        return float(np.sqrt(decrement / self.nuisance.dispersion))


def evaluate_at(
    passes: Passes,
    problem: Problem,
    theta: Array,
    labels: Array | None = None,
    audit: Audit | None = None,
) -> Evaluation | None:
    """The point at `theta`, or None if it is out of range. An audit prepares it for inference."""
    if labels is None:
        problem = with_estimated_alpha(passes, problem, theta)
    nuisance = estimate_nuisance(passes, problem, theta, labels, audit)
    if nuisance is None:
        return None
    mean, working = problem.at(theta), nuisance.working
    if audit is None:
        equations, review = evaluate_equations(passes, mean, working, labels), None
    else:
        equations, review = _review(passes, problem, mean, nuisance, audit)
    return Evaluation(problem, theta, nuisance, equations, review) if equations.is_finite else None


def _review(
    passes: Passes, problem: Problem, mean: MeanModel, nuisance: Nuisance, audit: Audit
) -> tuple[Equations, Review]:
    n_clusters, working = len(passes.curves.sizes), nuisance.working
    misfit = audit.misfit(nuisance.audited, n_clusters)
    leverage = audit.leverage(nuisance.audited, n_clusters)
    labels = _label_influential(leverage, nuisance.order, problem.expansion.size)
    if nuisance.steady is None:
        equations = evaluate_equations(passes, mean, working, labels)
        return equations, Review(equations, misfit)
    steady = replace(working, scale=nuisance.steady)
    review = Review(evaluate_equations(passes, mean, steady, labels), misfit)
    return evaluate_equations(passes, mean, working), review


def _label_influential(leverage: Array, order: Array, p: int) -> Array:
    count = max(_CHEAP_VALUES // p**2, min(_MOST_ALONE, _AFFORDABLE_VALUES // p**2))
    ranked = order[np.argsort(-leverage[order].astype(np.float32), kind="stable")]
    labels = np.zeros(len(order), int)
    labels[ranked[:count]] = ALONE
    return labels


@np.errstate(all="ignore")  # a trial step may overflow, which the checks below catch
def advance(
    passes: Passes,
    point: Evaluation,
    smoothing: Array,
    is_first: bool,
    labels: Array | None = None,
    audit: Audit | None = None,
) -> tuple[Evaluation, int]:
    """The next point, and how often the step had to be halved to reach it."""
    step = point.step(smoothing)
    slope = abs(float(point.gradient(smoothing) @ step))
    # The first step is the estimator, so only an overshoot well beyond noise may alter it.
    allowed = max(slope, len(step) * point.nuisance.dispersion) if is_first else 0.7 * slope
    for halvings in range(_MOST_HALVINGS):
        trial = evaluate_at(passes, point.problem, point.theta + step / 2**halvings, labels, audit)
        if (
            trial is not None
            and trial.nuisance.pearson <= _DIVERGED * point.nuisance.pearson
            and trial.gradient(smoothing) @ step >= -allowed
        ):
            return trial, halvings
    return evaluate_at(passes, point.problem, point.theta, labels, audit) or point, _MOST_HALVINGS


@dataclass(frozen=True)
class Path:
    previous: Evaluation  # where the last step began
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
    audit: Audit | None = None,
) -> Path:
    thetas, distances, halvings = [point.theta], [point.distance(smoothing)], []
    previous = point
    for iteration in range(maxiter):
        previous = point
        is_last = iteration == maxiter - 1
        point, halved = advance(
            passes, point, smoothing, iteration == 0, labels, audit if is_last else None
        )
        thetas.append(point.theta)
        distances.append(point.distance(smoothing))
        halvings.append(halved)
        if distances[-1] < ctol or halved == _MOST_HALVINGS:
            break
    if audit is not None and point.review is None:
        point = evaluate_at(passes, point.problem, point.theta, labels, audit) or point
    return Path(previous, point, thetas, distances, halvings)
