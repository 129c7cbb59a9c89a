"""The rules that choose the smoothing, against slow versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import fgee_sm
from fgee_sm import CrossValidation, Kronecker
from fgee_sm._core.bases.expansion import Expansion
from fgee_sm._core.bases.penalty import Penalty
from fgee_sm._core.equations.linearised import Linearised
from fgee_sm._core.estimation.automatic import starting_smoothing
from fgee_sm.datasets import simulate

from ... import dense
from ...helpers import OUTCOME, assert_same_fit, build, frame, with_outcome
from ...problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIXED = Kronecker(fgee_sm.Exchangeable(0.3), fgee_sm.AR1(0.4))
CANDIDATES = np.geomspace(0.3, 3000, 5)


def inverse_of(case):
    return lambda rows: np.linalg.inv(
        np.kron(dense.exchangeable(0.3, rows), dense.ar1(0.4, case.grid))
    )


def exact_held_out_loss(case, start, folds, method, smoothing):
    twin = case.twin
    scores, informations = twin.equations(start, inverse_of(case))
    sizes, penalty = np.bincount(twin.groups), twin.penalty(smoothing)
    losses = []
    for fold in np.unique(folds):
        training = folds != fold
        share = sizes[training].sum() / sizes.sum()
        theta, own_scores, own = start, scores, informations
        for _ in range(30 if method == "iterated-cv" else 1):
            bread = informations.sum(0) if method == "fastcv" else own[training].sum(0) / share
            theta = theta + np.linalg.solve(
                bread + penalty, own_scores[training].sum(0) / share - penalty @ theta
            )
            own_scores, own = twin.equations(theta, inverse_of(case))
        deviance = twin.family.resid_dev(twin.y, twin.mean(theta)) ** 2
        losses.append(
            np.mean([deviance[twin.clusters[i]].mean() for i in np.flatnonzero(~training)])
        )
    return np.mean(losses) / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fastcv", "cv", "iterated-cv"])
@pytest.mark.parametrize(("seed", "tolerance"), [(0, 1e-8), (1, 0.1), (2, 0.1)])
def test_cross_validated_loss_against_the_exact_one(method, seed, tolerance):
    case = problem(seed)
    model, folds = case.model(FIXED), np.arange(len(case.twin.clusters)) % 3
    start = model.fit(maxiter=0, scale=1.0).params
    results = model.fit(
        smoothing=CrossValidation(method, dict(enumerate(folds)), CANDIDATES), scale=1.0
    )
    exact = np.array(
        [exact_held_out_loss(case, start, folds, method, value) for value in CANDIDATES]
    )
    ours = results._fitted.smoothing.profile[1][0]
    assert_allclose(ours - ours.mean(), exact - exact.mean(), atol=tolerance * np.ptp(exact))
    assert results.smoothing.iloc[0] == CANDIDATES[ours.argmin()]


def test_the_likeliest_smoothing_of_one_curve_is_remls():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 40)
    y = np.sin(9 * grid) + rng.normal(size=(30, 40))
    basis, penalty = dense.pspline(grid, 15)
    information, target = 30 * basis.T @ basis, basis.T @ y.sum(0)

    def criterion(log):
        bread = information + np.exp(log) * penalty
        return np.linalg.slogdet(bread)[1] - target @ np.linalg.solve(bread, target) - 13 * log

    expansion = Expansion([fgee_sm.PSpline(15, penalty_order=2)._build((grid,))], (grid,))
    model = Linearised(np.zeros(15), information, target)
    ours = starting_smoothing(model, Penalty(expansion, np.eye(1)), 1.0, np.zeros(1, int))
    assert_allclose(ours, np.exp(optimize.minimize_scalar(criterion, (-3, 3)).x), rtol=0.02)


def test_auto_is_one_smoother_for_all_curves_unless_one_shows_more():
    def curves(s):
        return np.column_stack([np.sin(12 * s), 0 * s, 3 * (np.abs(s - 0.5) < 0.03)])

    data = simulate(60, 8, 60, coef=curves, rng=0).data
    edf = build(data.assign(z=data["id"] % 2), "Y ~ z + X2", basis=None).fit().edf
    assert edf["z"] == pytest.approx(edf["Intercept"], rel=0.05)
    assert edf["X2"] > 1.5 * edf["z"]


def test_a_sharp_level_does_not_leak_into_an_effect():
    data = frame(n_clusters=40).assign(x=lambda d: 1.0 * (d["trial"] > 2))
    fits = []
    for height in (0, 30):
        outcome = data[OUTCOME] + height * (np.arange(20) == 10)
        model = build(with_outcome(data, outcome), "Y ~ x", cov_struct=FIXED)
        fits.append(model.fit(smoothing=fits[0].smoothing if fits else "auto", scale=10.0))
    assert_allclose(fits[1].coef["x"], fits[0].coef["x"], atol=1e-8)


def test_auto_keeps_a_sharp_peak_under_smooth_noise():
    def curves(s):
        return np.column_stack([4 * np.exp(-(s - 0.4).clip(0) / 0.1) * (s > 0.4), 0 * s, 0 * s])

    model = build(simulate(30, 10, 60, rho_functional=0.98, coef=curves, rng=0).data, basis=None)
    assert (
        model.fit().coef["Intercept"].max() > 0.95 * model.fit(smoothing=0).coef["Intercept"].max()
    )


@pytest.mark.parametrize("rule", ["auto", "fastcv", "cv"])
def test_the_reported_smoothing_reproduces_the_fit(rule):
    model = build(frame())
    results = model.fit(smoothing=rule)
    assert_same_fit(model.fit(smoothing=results.smoothing), results)


def test_a_huge_smoothing_parameter_gives_a_line():
    results = build(frame(), basis=fgee_sm.PSpline(10, penalty_order=2)).fit(smoothing=1e20)
    assert_allclose(results.edf, 2, atol=0.01)


def test_many_columns_are_searched_one_at_a_time():
    data = frame(n_clusters=60)
    results = build(data.assign(g=data["id"] % 12), "Y ~ X1 + C(g)").fit(smoothing="fastcv")
    assert results.edf["X1"] > results.edf.filter(like="C(g)").median()


def test_own_folds_by_row_and_by_label():
    data = frame()
    model = build(data)
    by_row = model.fit(smoothing=CrossValidation("cv", data["id"] % 4))
    assert_same_fit(
        by_row, model.fit(smoothing=CrossValidation("cv", {i: i % 4 for i in data["id"]}))
    )
    with pytest.raises(ValueError, match="split 1"):
        model.fit(smoothing=CrossValidation(folds=data["trial"]))


def test_maxiter_zero_ignores_the_working_correlation():
    data = frame()
    assert_same_fit(build(data).fit(maxiter=0), build(data, cov_struct=None).fit(maxiter=0))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_shortcuts_of_the_initial_fit_change_nothing(family, monkeypatch):
    truth = simulate(300, 20, 20, family=family, rng=0)
    data = truth.data.assign(X1=truth.data["X1"].round(), X2=truth.data["X2"].round())
    model = build(data, family=truth.family)
    # A linear model's one pass would take the place of both shortcuts.
    monkeypatch.setattr("fgee_sm._core.method.in_one_pass", lambda passes, problem: passes)
    pooled = model.fit(maxiter=0)
    monkeypatch.setattr("fgee_sm._core.estimation.initial.pool", lambda passes: None)
    plain = model.fit(maxiter=0)
    assert_same_fit(plain, pooled, 1e-3)
    assert not plain.params.equals(pooled.params)  # so they took different paths
    if family != "gaussian":  # which needs no start, and so takes no sample
        monkeypatch.setattr("fgee_sm._core.estimation.initial._SAMPLE_ABOVE", 1000)
        monkeypatch.setattr("fgee_sm._core.estimation.initial._SMALLEST_SAMPLE", 20_000)
        sampled = model.fit(maxiter=0)
        assert_same_fit(sampled, pooled, 0.01)
        assert not sampled.params.equals(plain.params)


def test_a_slight_excess_of_noise_does_not_undo_the_smoothing():
    example = fgee_sm.datasets.simulate_calcium()
    options = {"family": example.family, "basis": fgee_sm.PSpline(56)}
    assert fgee_sm.fgee(example.formula, "neuron", example.data, **options).fit().edf["speed"] < 15
