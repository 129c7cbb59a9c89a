"""The initial fit: a penalised GLM under working independence, smoothed by REML."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from statsmodels.genmod.families import links

from ..._common import Array
from ..bases.centring import orthogonalising
from ..bases.penalty import Penalty
from ..equations.batch_products import independent_score_and_information
from ..equations.linearised import Linearised
from ..equations.nuisance import with_estimated_alpha
from ..equations.problem import MeanModel, Problem, weigh
from ..equations.rounding import is_extreme
from ..equations.solver import Solver, Unidentified
from ..execution.backend import open_passes
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up
from ..families import is_discrete
from .automatic import starting_smoothing
from .pooling import Pool, pool
from .reml import Criterion, reml

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 25
_QUICK_CHOICES = 3  # iterations in which a quick start chooses its smoothing anew
_SAMPLE_ABOVE, _SMALLEST_SAMPLE = 1_000_000, 200_000  # values

# On the last step's root mean square, in standard deviations of one outcome. Newton's method
# leaves an error of about its square, so large data sets stop a costly pass earlier.
_TOLERANCE, _LARGE_DATA_TOLERANCE, _SAMPLE_TOLERANCE = 1e-6, 2e-3, 3e-2
_QUICK_TOLERANCE = 2e-3
_LEAST_LEFT = 1e-4  # of a sum of squares, for the difference to keep 12 digits

_SEPARATED_VARIANCE = 25.0  # of the linear predictor at an average point
_RIDGE_VARIANCE = 100.0


@dataclass(frozen=True)
class Purpose:
    is_start: bool  # of a step; on large data it may then stop a part of a standard error short
    is_quick: bool = False  # whether each curve's smoothing may be chosen by itself, not by REML
    smoothing: Array | None = None  # given, against the information divided by the scale
    may_round: bool = False  # whether it may be in single precision, where the data allow that
    is_sample: bool = False  # which is discarded if it fails, so that only its end needs checking


@dataclass(frozen=True)
class Initial:
    problem: Problem  # with what the fit found: a ridge, or the negative binomial's alpha
    theta: Array
    smoothing: Array | None  # against an information matrix with scale 1
    converged: bool


Linearise = Callable[[Problem, "Array | None"], Linearised]


def initial_estimate(
    passes: Passes, problem: Problem, start: Array | None, purpose: Purpose
) -> Initial:
    """The fit, unless the user's `start` takes its place."""
    if start is not None and purpose.is_start:
        return Initial(with_estimated_alpha(passes, problem, start), start, None, True)
    if purpose.is_quick:
        centring = orthogonalising(problem.expansion, problem.gram)
        problem = replace(problem, penalty=Penalty(problem.expansion, centring))
    precision = np.float32 if purpose.may_round else float
    fit = _fit_with_alpha(passes, replace(problem, precision=precision), purpose)
    if _needs_double(fit, passes):
        fit = _fit_with_alpha(passes, replace(problem, precision=float), purpose)
    elif problem.precision is float:
        fit = replace(fit, problem=replace(fit.problem, precision=float))
    if (penalty := fit.problem.penalty).ridge is not None:  # from here on, the scale is divided out
        scale = 1.0 if problem.has_known_scale else _typical_information(problem)
        penalty = replace(penalty, ridge=penalty.ridge / scale)
        fit = replace(fit, problem=replace(fit.problem, penalty=penalty))
    if purpose.is_start:
        return fit
    theta = fit.theta if start is None else start
    return replace(fit, problem=with_estimated_alpha(passes, fit.problem, theta), theta=theta)


def _needs_double(fit: Initial, passes: Passes) -> bool:
    problem = fit.problem
    return problem.precision is not float and (
        not fit.converged or is_extreme(problem.expansion.curves(fit.theta), passes.curves)
    )


def _fit_with_alpha(passes: Passes, problem: Problem, purpose: Purpose) -> Initial:
    tolerance = _LARGE_DATA_TOLERANCE
    if purpose.is_start:
        tolerance = (problem.expansion.size / problem.n_observed) ** 0.25 / 2
    pooled = pool(passes)
    fit = _fit(passes, pooled, problem, purpose, None, tolerance)
    for _ in range(10):
        problem = with_estimated_alpha(passes, fit.problem, fit.theta)
        if problem is fit.problem:
            break
        change = problem.response.family.alpha / fit.problem.response.family.alpha - 1
        fit = _fit(passes, pooled, problem, purpose, replace(fit, problem=problem), tolerance)
        if abs(change) < 1e-3:
            break
    return fit


def _fit(
    passes: Passes,
    pooled: Pool | None,
    problem: Problem,
    purpose: Purpose,
    start: Initial | None,
    large_data_tolerance: float,
) -> Initial:
    tolerance = _QUICK_TOLERANCE if purpose.is_quick else _TOLERANCE
    if pooled is not None:
        with open_passes(pooled.curves, 1) as few:
            return _iterate(
                partial(_linearise_pool, few, pooled), problem, purpose, start, tolerance
            )
    linearise = partial(_linearise, passes, 1.0)
    n_values = passes.curves.n_values
    if n_values < _SAMPLE_ABOVE or problem.response.is_linear:
        return _iterate(linearise, problem, purpose, start, tolerance)
    if start is None:
        start = _fit_sample(
            passes, problem, purpose, share=max(_SMALLEST_SAMPLE, n_values**0.85 / 2) / n_values
        )
        if start is not None and _needs_double(start, passes):
            problem = replace(problem, precision=float)
    return _iterate(linearise, problem, purpose, start, large_data_tolerance)


def _fit_sample(passes: Passes, problem: Problem, purpose: Purpose, share: float) -> Initial | None:
    """A start from some of the curves, unless they miss something that the model needs."""
    thinned = replace(problem, counts=problem.counts * share)
    try:
        free = replace(purpose, smoothing=None, is_sample=True)
        fit = _iterate(partial(_linearise, passes, share), thinned, free, None, _SAMPLE_TOLERANCE)
    except ValueError:
        return None
    return fit if fit.converged and fit.problem is thinned else None


def _iterate(
    linearise: Linearise,
    problem: Problem,
    purpose: Purpose,
    start: Initial | None,
    tolerance: float,
) -> Initial:
    """Fisher scoring, with the smoothing chosen anew on each linearised model."""
    smoothing = None if start is None else start.smoothing
    model = linearise(problem, None if start is None else start.theta)
    if start is not None and not _is_finite(model):
        return _iterate(linearise, problem, purpose, None, tolerance)
    has_point = start is not None  # the first model is built on the outcomes, not on a theta
    for iteration in range(_MOST_ITERATIONS):
        try:
            if smoothing is None or not purpose.is_quick or iteration < _QUICK_CHOICES:
                smoothing, scale = _choose_smoothing(model, problem, purpose, smoothing)
            solver = model.solver(problem.penalty, smoothing)
            step = solver.solve(model.gradient(problem.penalty, smoothing))
            size = np.sqrt(abs(step @ model.information @ step) / (problem.n_observed * scale))
            is_checked = has_point and (size < tolerance or not purpose.is_sample)
            separated = is_checked and _is_separated(problem, model, solver)
        except Unidentified:
            if not (has_point and _can_separate(problem)):
                raise
            separated = True
        if separated:
            return _iterate(linearise, _with_ridge(problem), purpose, None, min(tolerance, 1e-4))
        assert smoothing is not None
        if has_point and (size < tolerance or problem.response.is_linear):
            return Initial(problem, model.theta + step, smoothing, True)
        if has_point:
            model = _take_step(linearise, problem, model, smoothing, step)
        else:
            model, has_point = _first_point(linearise, problem, model, step), True
    return Initial(problem, model.theta, smoothing, False)


def _choose_smoothing(
    model: Linearised, problem: Problem, purpose: Purpose, previous: Array | None
) -> tuple[Array, float]:
    known, fixed = problem.has_known_scale, purpose.smoothing
    if purpose.is_quick:
        scale = problem.nominal_scale if known else _quick_scale(model, problem, previous)
        return starting_smoothing(model, problem.penalty, scale, problem.column_terms), scale
    if fixed is None:
        criterion = Criterion(model, problem.penalty, 1.0 if known else None, problem.n_observed)
        return reml(criterion, previous)
    if not isinstance(problem.scale, str):
        return fixed * problem.scale, problem.scale
    scale = _residual_scale(model, problem, fixed * 1e-6 if previous is None else previous)
    return fixed * scale, scale


def _quick_scale(model: Linearised, problem: Problem, previous: Array | None) -> float:
    """sum e^2 / n, once there is a fit."""
    if previous is None:
        return _residual_scale(model, problem, 1e-3 * problem.penalty.balance(model.information))
    return max(model.squares / problem.n_observed, 1e-300)


def _residual_scale(model: Linearised, problem: Problem, smoothing: Array) -> float:
    """(sum e^2 - step' sum_i b_i) / (n - p): the penalised squares after the step, as a scale."""
    step = model.step(problem.penalty, smoothing)
    squares = max(model.squares - float(step @ model.score), 1e-13 * model.squares)
    return squares / max(problem.n_observed - problem.expansion.size, 1)


def _is_finite(model: Linearised) -> bool:
    return bool(np.isfinite(model.squares) and np.isfinite(model.information).all())


def _take_step(
    linearise: Linearise, problem: Problem, model: Linearised, smoothing: Array, step: Array
) -> Linearised:
    """Halve the step until it stays in range and, by the trapezoid rule, gains likelihood."""
    slope = model.gradient(problem.penalty, smoothing) @ step
    for halvings in range(_MOST_HALVINGS):
        trial = linearise(problem, model.theta + step / 2**halvings)
        if _is_finite(trial) and trial.gradient(problem.penalty, smoothing) @ step > -abs(slope):
            return trial
    return model


def _first_point(
    linearise: Linearise, problem: Problem, first: Linearised, theta: Array
) -> Linearised:
    """Move towards the constant mean until every fitted value is in the family's range."""
    if problem.response.is_linear:  # the expansion is then exact, unless nearly all of it cancels
        model = first.moved_to(theta)
        if model.squares > _LEAST_LEFT * first.squares:
            return model
    model = linearise(problem, theta)
    if _is_finite(model):
        return model
    expansion = problem.expansion
    mean_eta = problem.response.link(np.array([problem.mean]))[0]
    constant = np.linalg.lstsq(problem.gram, problem.column_means, rcond=None)[0] * mean_eta
    flat = expansion.coefficients(np.outer(constant, np.ones(expansion.n_points)))
    for share in (0.5, 0.1, 0.0):
        model = linearise(problem, flat + share * (theta - flat))
        if _is_finite(model):
            return model
    family = problem.response.family
    raise ValueError(
        f"No starting curves keep the mean in the range of the {type(family).__name__} family "
        f"under the {type(family.link).__name__} link. Choose another link, or pass start_params."
    )


def _can_separate(problem: Problem) -> bool:
    return problem.response.can_separate and problem.penalty.ridge is None


def _typical_information(problem: Problem) -> float:
    """u = (d mu / d eta)^2 / v(mu) at the mean outcome; for counts and proportions, their scale."""
    response, mean = problem.response, np.array([problem.mean])
    if is_discrete(response.family) or np.isfinite(response.support.high):
        return problem.nominal_scale
    return float((response.slope(response.link(mean)) ** 2 / response.variance(mean))[0])


def _mean_square(problem: Problem) -> Array:
    """K = mean of (x (x) B)(x (x) B)', so that theta' K theta is the mean of eta^2."""
    functions = np.hstack(problem.expansion.matrices)
    columns = problem.expansion.coefficient_columns
    weighted = functions.T * (problem.counts / problem.counts.sum())
    return (weighted @ functions) * problem.gram[np.ix_(columns, columns)]


def _is_separated(problem: Problem, model: Linearised, solver: Solver) -> bool:
    """Whether that is known, or u tr(H^-1 K), the linear predictor's mean variance, is over 25."""
    if not _can_separate(problem):
        return False
    if problem.is_separated:  # in much data, the iterations settle before that variance is reached
        return True
    limit = _SEPARATED_VARIANCE / _typical_information(problem)
    if _unsmoothed_variance(problem, model) < limit:  # which is larger, and takes no inverse
        return False
    return bool(np.vdot(solver.inverse, _mean_square(problem)) > limit)


def _unsmoothed_variance(problem: Problem, model: Linearised) -> float:
    """The mean over the values of tr(W_s^-1 gram), for the information W_s at their point."""
    if model.pointwise is None:
        return np.inf
    whiten = np.linalg.inv(np.linalg.cholesky(problem.gram))
    values = np.linalg.eigvalsh(whiten @ model.pointwise.T @ whiten.T)
    return float(np.average((1 / values.clip(min=1e-100)).sum(1), weights=problem.counts))


def _with_ridge(problem: Problem) -> Problem:
    """With u q K / 100 added to P: a prior under which eta has a large variance."""
    ridge = (
        _mean_square(problem)
        * problem.expansion.n_columns
        * _typical_information(problem)
        / _RIDGE_VARIANCE
    )
    return replace(problem, penalty=replace(problem.penalty, ridge=ridge))


def _linearise(passes: Passes, share: float, problem: Problem, theta: Array | None) -> Linearised:
    point = np.zeros(problem.expansion.size) if theta is None else theta
    centre = problem.mean if theta is None and not problem.response.is_linear else None
    sums = passes.run(independent_sums, problem.at(point), centre, share=share)
    with np.errstate(invalid="ignore"):
        information = sums["information"].matrix(problem.expansion)
        score = problem.expansion.project(sums["score"])[0]
    pointwise = None if passes.is_stored else sums["information"].bands[0]
    squares, separable = float(sums["squares"]), sums.get("separable")
    return Linearised(point, information, score, squares, separable, pointwise)


def _linearise_pool(few: Passes, pooled: Pool, problem: Problem, theta: Array | None) -> Linearised:
    model = _linearise(few, 1.0, problem, theta)
    if theta is not None:
        return replace(model, squares=model.squares + pooled.squares_within(problem.at(theta)))
    typical = problem.response.variance(np.array([problem.mean]))[0]
    return replace(model, squares=model.squares + pooled.within.sum() / typical)


def independent_sums(block: Curves, mean: MeanModel, centre: float | None) -> Sums:
    """sum e^2, X' (w * e) and X' diag(w^2) X. With a `centre`, see `_from_outcomes`."""

    def sums(batch: Batch) -> Sums:
        w, e = mean.standardise(batch) if centre is None else _from_outcomes(batch, mean, centre)
        squares = float(np.vdot(e, e))
        score, information = independent_score_and_information(batch.covariates, w, e)
        return {"squares": squares, "score": score, "information": information}

    return add_up(map(sums, block.regrouped().batches()))


def _from_outcomes(batch: Batch, mean: MeanModel, centre: float) -> tuple[Array, Array]:
    """The working model at means halfway between each outcome and their average.

    Its residual is e + w (eta - offset), as theta is zero.
    """
    response = mean.response
    start = np.add(batch.outcome, centre, dtype=float) / 2
    if response.support.low < 0 and not isinstance(response.family.link, links.Identity):
        start = np.where(start * np.sign(centre) > abs(centre) / 10, start, centre / 10)
    eta = response.link(start)
    w, e = response.standardise(eta * response.eta_factor, batch.outcome)
    e += w * (eta if batch.covariates.offset is None else eta - batch.covariates.offset)
    return weigh(batch, w, e)
