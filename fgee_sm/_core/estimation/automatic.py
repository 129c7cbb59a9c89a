"""The default smoothing. The manual's page on the method states it.

Each curve is judged in the basis that makes both its information and its penalty diagonal, where
smoothing merely shrinks each coefficient, so that trying a value costs no solve.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, special

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.penalty import Penalty
from ..equations.linearised import Linearised
from ..equations.solver import diagonalised
from ..equations.steps import Evaluation
from ..execution.blocks import runs_of_rows
from ..memo import remembered

_LEAST_EDF = 8
_CHANCE = 0.01  # the alpha at which what smoothing removes at a point counts as signal
TOLERATED_BIAS = 0.3  # in standard errors of the curve
_GROWTH = 2  # the power of that signal's excess by which the edf is multiplied
_NEARLY_ALL = 0.1  # edf short of the whole basis, unless REML itself goes further

# Relative to the value at which penalty and information balance.
_CANDIDATES = np.exp(np.linspace(-18, 18, 91))
_LOGS = np.log(_CANDIDATES)
_LIGHTEST, _MOST_ROUNDS, _NEAR_ENOUGH = 1e-4, 8, 1.1  # of the search


@dataclass(frozen=True)
class DemmlerReinsch:
    """A term's d unsmoothed curves in the Demmler-Reinsch basis, where W = I and S is diagonal.

    Smoothing multiplies each coefficient z by kappa = 1 / (1 + lambda roughness), and the edf is
    sum kappa.
    """

    basis: Array  # (L, k), which the `vectors` turn into that basis
    vectors: Array  # (k, k)
    roughness: Array  # (k,)
    values: Array  # (d, k)
    variances: Array  # (k,)

    @cached_property
    def likelihood(self) -> tuple[Array, Array]:
        """Under the penalty as a prior: twice the negative log likelihood, and the edf.

        Let a rough coefficient have the prior variance tau = median(variances) / (lambda
        roughness). The first is sum log(variance + tau) + z^2 / (variance + tau), with z^2 averaged
        over the d curves. The edf are the free coefficients plus sum tau / (variance + tau).
        """
        rough = self.roughness > 0
        variances = self.variances[rough]
        middle = np.sort(variances)[[(len(variances) - 1) // 2, len(variances) // 2]]
        median = middle.sum() / 2  # NumPy's own is slow for so few
        prior = np.outer(median / _CANDIDATES, 1 / self.roughness[rough])
        precision = 1 / (prior + variances)
        squares = np.square(self.values[:, rough]).sum(0) / len(self.values)
        criterion = precision @ squares - np.log(precision).sum(1)
        return criterion, len(rough) - len(variances) + np.einsum("ck,ck->c", prior, precision)

    def likeliest_edf(self) -> float:
        """At the least of the parabola through the three best candidates."""
        criterion, edf = self.likelihood
        best = int(criterion[1:-1].argmin()) + 1
        before, at, after = criterion[best - 1 : best + 2]
        shift = min(max((before - after) / max(2 * (before - 2 * at + after), 1e-12), -1), 1)
        return float(np.interp(best + shift, np.arange(len(edf)), edf))

    def enough_edf(self, edf: float) -> float:
        """`edf` times max(r, 1)^2, where r is the greatest removed / allowed along the grid.

        For the basis f at a point, removed is the norm over the d curves of sum f (1 - kappa) z.
        What is allowed is the 1% limit of its noise, plus 0.3 times the standard error of sum f
        kappa z. The result is at most k - 0.1, or the likeliest edf if those are more.
        """
        functions = self.basis @ self.vectors
        kept, squares = 1 / (1 + self.smoothing(edf) * self.roughness), functions**2
        removed = np.linalg.norm(((1 - kept) * self.values) @ functions.T, axis=0)
        beyond = np.sqrt(special.chdtri(len(self.values), _CHANCE))
        allowed = beyond * np.sqrt(squares @ ((1 - kept) ** 2 * self.variances))
        allowed += TOLERATED_BIAS * np.sqrt(squares @ (kept**2 * self.variances))
        excess = (removed / allowed.clip(min=1e-300)).max()
        most = max(len(kept) - _NEARLY_ALL, self.likeliest_edf())
        return float(min(edf * max(excess, 1) ** _GROWTH, most))

    def smoothing(self, edf: float | Array) -> Array:
        """The lambda with sum kappa = `edf`."""
        return np.exp(np.interp(-np.asarray(edf), -_edf_of_candidates(self.roughness), _LOGS))


@remembered
def _edf_of_candidates(roughness: Array) -> Array:
    """sum kappa"""
    return (1 / (1 + _CANDIDATES[:, None] * roughness)).sum(1)


def demmler_reinsch(
    model: Linearised, penalty: Penalty, noise: Array | float, terms: Array
) -> tuple[dict[tuple[int, ...], DemmlerReinsch], Array]:
    """Each penalised centred term in that basis, and the unit (q,) of the smoothing parameters.

    The unsmoothed coefficients are z = V' (W_rr theta_r + sum_i b_ir), where V' W_rr V = I.
    `noise` is the working model's dispersion, or deviations (U, p) of the units' own scores.
    `terms` (q,) numbers the columns. A term has one smoothing, so that its coding cannot matter.
    """
    expansion, back = penalty.expansion, penalty.uncentring.T
    balance = penalty.balance(model.information)
    blocks = expansion.diagonal_blocks(back, model.information)
    theta, score = (
        expansion.recode(penalty.centring, model.theta),
        expansion.recode(back, model.score),
    )
    deviations = _by_column(noise, back, expansion) if isinstance(noise, np.ndarray) else None
    found = {}
    for term in range(terms.max() + 1):
        columns = tuple(np.flatnonzero(terms == term).tolist())
        if not balance[list(columns)].min() > 0:
            continue
        group = expansion.column_groups[columns[0]]
        places = expansion.places(columns)
        sizes = np.sqrt(balance[list(columns), None])
        gram = _mean_of(blocks, balance, columns)
        try:
            separable = model.separable
            eigenvalues, vectors = (
                separable.basis.diagonalised if separable else diagonalised(gram, group.penalty)
            )
        except linalg.LinAlgError:  # the data do not determine this curve, as the step will say
            continue
        seen = eigenvalues > 1e-9
        eigenvalues, vectors = eigenvalues[seen], vectors[:, seen] / np.sqrt(eigenvalues[seen])
        roughness = np.where(eigenvalues < 1 - 1e-13, 1 / eigenvalues - 1, 0)
        free = slice(max(len(eigenvalues) - len(gram) + len(group.root), 0), None)
        roughness[free] = 0
        variances = np.full(len(eigenvalues), 0.0 if deviations is not None else noise)
        if deviations is not None:
            # Any rotation of the unpenalised functions would do, so take the uncorrelated one.
            squares = _mean_of(deviations, balance, columns)
            covariance = vectors[:, free].T @ squares @ vectors[:, free]
            vectors[:, free] = vectors[:, free] @ np.linalg.eigh(covariance)[1]
            variances = (squares @ vectors * vectors).sum(0)
        values = (sizes * theta[places] @ gram + score[places] / sizes) @ vectors
        if roughness.any():
            floor = max(1e-20 * float(np.vdot(values, values)), 1e-100)
            found[columns] = DemmlerReinsch(
                group.matrix, vectors, roughness, values, variances.clip(min=floor)
            )
    return found, balance


def _mean_of(squares: list[Array], balance: Array, columns: tuple[int, ...]) -> Array:
    return reduce(np.add, (squares[r] / (balance[r] * len(columns)) for r in columns))


def _by_column(deviations: Array, back: Array, expansion: Expansion) -> list[Array]:
    """The sum of squares (k, k) of each centred column's deviations."""
    squares = [np.zeros((basis.shape[1],) * 2) for basis in expansion.matrices]
    for units in runs_of_rows(0, *deviations.shape):
        centred = expansion.recode(back, deviations[units])
        for square, part in zip(squares, expansion.slices, strict=True):
            square += centred[:, part].T @ centred[:, part]
    return squares


def starting_smoothing(
    model: Linearised, penalty: Penalty, dispersion: float, terms: Array
) -> Array:
    """For an initial fit that only starts the step: each term's likeliest, by itself."""
    found, smoothing = demmler_reinsch(model, penalty, dispersion, terms)
    for columns, diagonal in found.items():
        smoothing[list(columns)] *= diagonal.smoothing(diagonal.likeliest_edf())
    return smoothing


def _least_edf(of_mean_curve: float | None) -> float:
    """An effect is seldom smoother than the response that it changes."""
    return _LEAST_EDF if of_mean_curve is None else of_mean_curve


def automatic_smoothing(
    model: Linearised, penalty: Penalty, deviations: Array, terms: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The smoothing parameters (q,), and each curve's criterion as its parameter moves.

    A term's edf is `enough_edf` of max(likeliest, least). The least is 8 for the mean curve, and
    the mean curve's for every other.
    """
    found, smoothing = demmler_reinsch(model, penalty, deviations, terms)
    groups = penalty.expansion.column_groups
    candidates, criteria = np.zeros((2, len(smoothing), len(_CANDIDATES)))
    mean_curve_edf: dict[int, float] = {}  # for each basis, that of its first term
    for columns, diagonal in found.items():
        places, basis = list(columns), id(groups[columns[0]])
        edf = diagonal.enough_edf(
            max(diagonal.likeliest_edf(), _least_edf(mean_curve_edf.get(basis)))
        )
        mean_curve_edf.setdefault(basis, edf)
        criteria[places], edfs = diagonal.likelihood
        candidates[places] = smoothing[places, None] * diagonal.smoothing(edfs)
        smoothing[places] *= diagonal.smoothing(edf)
    return smoothing, (candidates[:, ::3], criteria[:, ::3])


def keeping_averages(
    start: Evaluation, penalty: Penalty, deviations: Array, smoothing: Array
) -> Array:
    """`smoothing`, lowered where it would move a term's weighted average over the grid.

    While smoothing moves that average, or the mean curve's, by r times 0.3 standard errors, lambda
    is divided by min(r, 10)^2. Under a strong correlation along the grid, a shape that looks like
    the noise is nearly free to be penalised away, and real responses do look like their noise.
    """
    if not smoothing.any() or start.problem.correlation.is_independent_along:
        return smoothing
    model, expansion, light = start.linearised, penalty.expansion, _LIGHTEST * smoothing
    rows = linalg.block_diag(*(start.nuisance.weight @ basis for basis in expansion.matrices))
    rows = expansion.recode(penalty.centring.T, rows)
    maps = model.solver(penalty, light).solve(rows).T
    unsmoothed = model.gradient(penalty, light) @ maps
    # On this scale a term's curves are orthonormal, so that their coding does not matter.
    sizes, terms = penalty.balance(model.information), start.problem.column_terms
    noise = np.bincount(terms, sizes * ((deviations @ maps) ** 2).sum(0)).clip(min=1e-300)
    for _ in range(_MOST_ROUNDS):
        shifts = rows @ model.step(penalty, smoothing) - unsmoothed
        excess = np.sqrt(np.bincount(terms, sizes * shifts**2) / noise)[terms] / TOLERATED_BIAS
        excess = np.where(smoothing > light, np.maximum(excess, excess[0]), 0)
        if excess.max() < _NEAR_ENOUGH:
            break
        smoothing = np.maximum(smoothing / excess.clip(1, 10) ** 2, light)
    return smoothing
