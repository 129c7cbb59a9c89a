"""Cross-validation over clusters: the paper's fast, standard and fully iterated forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._common import Array
from ..equations.batch_products import independent_score_and_information
from ..equations.problem import MeanModel
from ..equations.sampling_units import SamplingUnits
from ..equations.solver import Unidentified
from ..equations.steps import Evaluation, evaluate_at, iterate
from ..execution.blocks import SKIP, Curves
from ..execution.passes import Passes, Sums, add_up
from .initial import Initial
from .reml import Criterion, reml
from .rules import Choice, Rule

_DECADES = np.geomspace(1e-3, 1e3, 7)
_NEARBY = np.geomspace(0.1, 10, 7)
_PROFILE = np.geomspace(1e-3, 1e3, 13)
_MOST_SWEEPS = 3
_SOLVED_VALUES = 1_000_000
_FOLD_MAXITER, _FOLD_CTOL = 25, 1e-2


class Search:
    """Minimises `loss`, which maps candidates (n, q) to values (n,), and never asks twice."""

    def __init__(self, loss: Callable[[Array], Array], ceiling: Array, most_crossed: int) -> None:
        self._loss = loss
        self._ceiling = ceiling
        self._free = np.flatnonzero(ceiling > 0)
        self._most_crossed = most_crossed
        self._known: dict[bytes, float] = {}

    def values(self, candidates: Array) -> Array:
        keys = [row.tobytes() for row in np.log(candidates + 1e-300).round(6)]
        new = {key: index for index, key in enumerate(keys) if key not in self._known}
        if new:
            losses = np.nan_to_num(self._loss(candidates[list(new.values())]), nan=np.inf)
            self._known.update(zip(new, losses, strict=True))
        return np.array([self._known[key] for key in keys])

    def best(self, candidates: Array) -> Array:
        candidates = np.where(self._ceiling > 0, candidates, 0.0)
        return candidates[np.argmin(self.values(candidates))]

    def from_centre(self, centre: Array) -> Array:
        """A common factor first, then decades for each column, then finer steps."""
        best = self._best_allowed(_DECADES[:, None] * centre)
        for factors in (_DECADES, _NEARBY):
            best = self._around(best, factors)
        return best

    def profile(self, best: Array) -> tuple[Array, Array]:
        lines = [self._line(best, column, _PROFILE) for column in range(len(best))]
        values = [self.values(line) for line in lines]
        return np.array([line[:, r] for r, line in enumerate(lines)]), np.array(values)

    def _best_allowed(self, candidates: Array) -> Array:
        return self.best(np.minimum(candidates, self._ceiling))

    def _line(self, centre: Array, column: int, factors: Array) -> Array:
        candidates = np.tile(centre, (len(factors), 1))
        candidates[:, column] = np.minimum(centre[column] * factors, self._ceiling[column])
        return candidates

    def _around(self, centre: Array, factors: Array) -> Array:
        if len(self._free) <= self._most_crossed:
            crossed = np.array(list(product(factors, repeat=len(self._free))))
            candidates = np.tile(centre, (len(crossed), 1))
            candidates[:, self._free] *= crossed
            return self._best_allowed(candidates)
        # The same grid, one column at a time: crossing it would cost 7^q.
        best = centre.copy()
        for _ in range(_MOST_SWEEPS):
            before = best.copy()
            for column in self._free.tolist():
                best[column] = centre[column]
                best = self.best(self._line(best, column, factors))
            if np.array_equal(best, before):
                break
        return best


class Folds:
    """The folds at the initial fit, and the held-out loss expanded to second order there."""

    def __init__(self, passes: Passes, point: Evaluation, labels: Array) -> None:
        self.passes, self.point, self.labels = passes, point, labels
        sizes, expansion = passes.curves.sizes, point.problem.expansion
        self.counts = np.bincount(labels)
        folds = range(len(self.counts))
        self.training_share = 1 - np.bincount(labels, sizes) / sizes.sum()
        scores = point.equations.scores
        self.training_scores = scores.sum(0) - np.array([scores[labels == k].sum(0) for k in folds])
        sums = passes.run(_loss_expansion_sums, point.problem.at(point.theta), labels)
        divisor = self.counts * len(self.counts)
        self._slopes = np.array(
            [expansion.project(sums["score", k])[0] / divisor[k] for k in folds]
        )
        self._curvatures = np.array(
            [sums["information", k].matrix(expansion) / divisor[k] for k in folds]
        )

    def loss(self, steps: Array) -> Array:
        """The change in mean held-out loss, (n,), for each fold's steps d (K, n, p).

        It is sum_k d' W_k d / 2 - b_k' d, with fold k's mean score and information under
        independence.
        """
        return ((steps @ self._curvatures / 2 - self._slopes[:, None]) * steps).sum((0, 2))

    def exact_loss(self, fold: int, theta: Array) -> float:
        """One fold's part of the mean held-out loss: half the deviance."""
        held_out = np.where(self.labels == fold, 0, SKIP)
        total = self.passes.run(_deviance_sums, self.point.problem.at(theta), held_out)["loss"]
        return float(total / (self.counts[fold] * len(self.counts)))

    def fast_steps(self, candidates: Array) -> Array:
        """H^-1 (sum_i b_i / f - P theta_0), over the clusters outside each fold.

        They have the share f of the curves. Every fold keeps the whole sample's H.
        """
        penalty = self.point.problem.penalty
        scores = self.training_scores / self.training_share[:, None]
        gradients = scores - penalty.gradient(candidates, self.point.theta)[:, None]
        breads = self.point.equations.information + penalty.matrix(candidates)
        return _solve(breads, gradients.transpose(0, 2, 1)).transpose(2, 0, 1)

    def own_steps(self, candidates: Array) -> Array:
        """(sum_i W_i + f P)^-1 (sum_i b_i - f P theta_0): every fold has its own bread."""
        penalty, equations = self.point.problem.penalty, self.point.equations
        matrices, gradients = (
            penalty.matrix(candidates),
            penalty.gradient(candidates, self.point.theta),
        )
        # A covariate that only the held-out clusters have then stays at its initial curve.
        whole = equations.information + 1e-10 * np.diag(np.diag(equations.information))
        steps = []
        for fold, share in enumerate(self.training_share):
            breads = whole - equations.by_label[fold] + share * matrices
            steps.append(
                _solve(breads, (self.training_scores[fold] - share * gradients)[..., None])
            )
        return np.array(steps)[..., 0]


def _solve(breads: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(breads, right)
    except np.linalg.LinAlgError:
        if len(breads) == 1:
            return np.full(right.shape, np.nan)
        return np.concatenate(
            [_solve(a[None], b[None]) for a, b in zip(breads, right, strict=True)]
        )


def _by_steps(
    steps: Callable[[Folds, Array], Array],
) -> Callable[[Folds], Callable[[Array], Array]]:
    def build(folds: Folds) -> Callable[[Array], Array]:
        def loss(candidates: Array) -> Array:
            n_parts = -(-len(candidates) * len(folds.point.theta) ** 2 // _SOLVED_VALUES)
            parts = np.array_split(candidates, min(n_parts, len(candidates)))
            return np.concatenate([folds.loss(steps(folds, part)) for part in parts])

        return loss

    return build


def _by_iteration(folds: Folds) -> Callable[[Array], Array]:
    passes, point = folds.passes, folds.point
    trainings = [np.where(folds.labels == fold, SKIP, 0) for fold in range(len(folds.counts))]
    starts = [evaluate_at(passes, point.problem, point.theta, training) for training in trainings]

    def fold_loss(fold: int, smoothing: Array) -> float:
        start = starts[fold]
        if start is None:
            return 0.0
        smoothing = smoothing * folds.training_share[fold]
        try:
            path = iterate(passes, start, smoothing, _FOLD_MAXITER, _FOLD_CTOL, trainings[fold])
        except Unidentified:  # the fold holds all of a covariate, and cannot judge any candidate
            return folds.exact_loss(fold, point.theta)
        return folds.exact_loss(fold, path.last.theta)

    return lambda candidates: np.array(
        [sum(fold_loss(fold, row) for fold in range(len(starts))) for row in candidates]
    )


# Each method's loss, and the most design columns for which the paper's grid is crossed in full.
METHODS = {
    "fastcv": (_by_steps(Folds.fast_steps), 3),
    "cv": (_by_steps(Folds.own_steps), 3),
    "iterated-cv": (_by_iteration, 1),
}


@dataclass(frozen=True)
class CrossValidated(Rule):
    name: str
    folds: int | Array = 10  # a count, or each cluster's fold from 0
    grid: Array | None = None  # (n, q)

    def folds_of(self, units: SamplingUnits, order: Array, rng: np.random.Generator) -> Array:
        if isinstance(self.folds, np.ndarray):
            return self.folds
        ranked = units.ranked(order)
        folds = np.zeros(len(units.strata), int)
        folds[ranked] = rng.permutation(len(ranked)) % self.folds
        return folds[units.of_cluster]

    def choose(
        self, passes: Passes, start: Evaluation, folds: Array | None, initial: Initial
    ) -> Choice:
        assert folds is not None
        penalty, (build, most_crossed) = start.problem.penalty, METHODS[self.name]
        highest = 1e7 * penalty.balance(start.equations.information)  # no more is worth searching
        search = Search(build(Folds(passes, start, folds)), highest, most_crossed)
        if self.grid is not None:
            grid = np.where(highest > 0, self.grid, 0.0)
            profile = grid.T, np.tile(search.values(grid), (len(highest), 1))
            return Choice(penalty, search.best(grid), profile)
        if initial.smoothing is None:
            centre = _centre_without_initial_fit(start)
        else:
            centre = initial.smoothing / np.mean(start.nuisance.working.scale)
        best = search.from_centre(centre)
        return Choice(penalty, best, search.profile(best))


def _centre_without_initial_fit(start: Evaluation) -> Array:
    """REML on the working model, halved while a much lighter fit clearly differs.

    That is where |difference| > 2.5 se(difference) + se / 2, for a hundredth of the smoothing.
    The search tries multiples of this, so its constants are part of the named methods' numbers.
    """
    penalty, model = start.problem.penalty, start.linearised
    expansion, dispersion = penalty.expansion, start.nuisance.dispersion
    smoothing = reml(Criterion(model, penalty, dispersion, tilt=3.0))[0]
    for _ in range(12):
        both = (smoothing, smoothing / 100)
        tight, loose = (model.solver(penalty, candidate).inverse for candidate in both)
        gap = expansion.curves(model.step(penalty, both[1]) - model.step(penalty, smoothing))
        parts = ((loose - tight) @ model.information @ (loose - tight), tight)
        gap_se, se = (np.sqrt(dispersion * expansion.variances(v).clip(min=0)) for v in parts)
        is_clear = (np.abs(gap) > 2.5 * gap_se + se / 2).any(1)
        if not is_clear.any():
            break
        smoothing = np.where(is_clear, smoothing / 2, smoothing)
    return smoothing


def _loss_expansion_sums(block: Curves, mean: MeanModel, labels: Array) -> Sums:
    """Each fold's sum of b_i / n_i and of W_i / n_i under independence, for n_i values."""
    total: Sums = {}
    for batch in block.batches(labels):
        # As a scale, each cluster's count turns its summed loss into its mean loss.
        w, e = mean.standardise(batch, batch.count((1, 2))[:, None, None])
        score, information = independent_score_and_information(batch.covariates, w, e)
        total = add_up(
            [total, {("score", batch.label): score, ("information", batch.label): information}]
        )
    return total


def _deviance_sums(block: Curves, mean: MeanModel, labels: Array) -> Sums:
    losses = (mean.deviance(batch) / batch.count((1, 2)) for batch in block.batches(labels))
    return {"loss": sum(loss.sum() for loss in losses) / 2}
