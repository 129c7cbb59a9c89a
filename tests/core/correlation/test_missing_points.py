"""Gaps: the weight matrix against its dense twin, and the estimates against the truth."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import fgee_sm
from fgee_sm import Kronecker
from fgee_sm.datasets import simulate

from ... import dense
from ...dense import assert_matches
from ...helpers import OUTCOME, build, with_outcome
from ...problems import problem
from .test_dense_kronecker import OTHERS, SIMPLE, identity

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FACTORS = {name: (name, SIMPLE[name], False) for name in ("exchangeable", "ar1")} | OTHERS


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0.15, 0.5])
@pytest.mark.parametrize("name", FACTORS)
def test_one_direction_is_the_exact_marginal_inverse(name, missing):
    factor, matrix, _ = FACTORS[name]
    case = problem(2, missing=missing)

    def marginal(between, along):
        return lambda params: (
            lambda rows: dense.marginal_inverse(
                np.kron(
                    between(params["longitudinal"], case.times[rows]),
                    along(params["functional"], case.grid),
                ),
                case.observed(rows),
            )
        )

    assert_matches(case.model(Kronecker(functional=factor)), case.twin, marginal(identity, matrix))
    assert_matches(
        case.model(Kronecker(longitudinal=factor)), case.twin, marginal(matrix, identity)
    )


def whitened_columns(correlation, observed, root, levelling):
    """The map that whitens each grid column over its observed curves, and its fidelity."""
    m, n_points = observed.shape
    whole = np.linalg.inv(root(correlation))
    whitening, fidelity = np.zeros((m, n_points, m, n_points)), np.zeros(observed.shape)
    for point in np.flatnonzero(observed.any(0)):
        kept = np.ix_(*[np.flatnonzero(observed[:, point])] * 2)
        own = np.zeros((m, m))
        own[kept] = np.linalg.inv(root(correlation[kept]))
        level = np.divide(whole.sum(1), own.sum(1), out=np.ones(m), where=own.sum(1) > 0)
        whitening[:, point, :, point] = own * level[:, None] ** levelling
        fidelity[:, point] = np.diag(own @ correlation @ whole.T)
    return whitening.reshape(m * n_points, -1), fidelity


def damped(correlation, fidelity, _):
    return correlation + np.diag(np.where(fidelity > 0.99, 0, fidelity.clip(1e-3) ** -2 - 1))


def damped_chain(correlation, fidelity, repeats):
    """A Markov chain over the observed points, undamped where the gaps stay the same."""
    points, matrix = np.flatnonzero(fidelity), np.eye(len(fidelity))
    for index, point in enumerate(points[1:]):
        before = points[index]
        is_same = point == before + 1 and repeats[before]
        link = correlation[before, point] * (1 if is_same else fidelity[before] * fidelity[point])
        matrix[point, :point] = matrix[:point, point] = link * matrix[before, :point]
    return matrix


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 7])
@pytest.mark.parametrize("functional", ["ar1", "exchangeable", "FPCA", "Matern 1.5"])
@pytest.mark.parametrize("longitudinal", ["ar1", "exchangeable", "MA"])
def test_both_directions(longitudinal, functional, seed):
    case = problem(seed, missing=0.2)
    (first, between, _), (second, along, _) = FACTORS[longitudinal], FACTORS[functional]
    root = dense.symmetric_root if longitudinal == "exchangeable" else np.linalg.cholesky
    damp = damped_chain if functional == "ar1" else damped

    def inverse(params, rows):
        observed = case.observed(rows)
        middle = len(case.grid) // 2
        levelling = max(along(params["functional"], case.grid)[middle - 1, middle], 0)
        correlation = between(params["longitudinal"], case.times[rows])
        whitening, fidelity = whitened_columns(correlation, observed, root, levelling)
        repeats = (observed[:, 1:] == observed[:, :-1]).all(0)
        blocks = [damp(along(params["functional"], case.grid), own, repeats) for own in fidelity]
        return whitening.T @ dense.marginal_inverse(block_diag(*blocks), observed) @ whitening

    model = case.model(Kronecker(first, second))
    assert_matches(model, case.twin, lambda params: lambda rows: inverse(params, rows))


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.75, 0.98])
@pytest.mark.parametrize("pattern", ["scattered", "cut short"])
def test_no_bias_and_no_loss_against_independence(pattern, rho):
    def curves(s):
        return np.column_stack([1 + s**3, s - s**2, -(s**2)])

    # So many clusters that one sandwich gives the variance, and a small bias would stand out.
    rng = np.random.default_rng(0)
    truth = simulate(8000, 6, 20, rho_functional=rho, coef=curves, rng=rng)
    if pattern == "scattered":
        gaps = rng.random((48_000, 20)) < 0.3
    else:
        gaps = np.arange(20) > rng.uniform(3, 24, (48_000, 1))
    data = with_outcome(truth.data, np.where(gaps, np.nan, truth.data[OUTCOME]))
    plain, ours = (
        build(data, cov_struct=cov_struct, basis=fgee_sm.PSpline(5)).fit(
            smoothing=0, cov_type="robust"
        )
        for cov_struct in (None, Kronecker("ar1", "ar1"))
    )
    assert ((ours.coef - truth.coef) / ours.coef_se).abs().max(axis=None) < 4
    assert (ours.coef_se**2).mean(axis=None) < (plain.coef_se**2).mean(axis=None)
