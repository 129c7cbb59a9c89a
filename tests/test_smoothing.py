"""The rules that choose the smoothing, against slow versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import fgee_sm
from fgee_sm import CrossValidation, Kronecker
from fgee_sm.datasets import simulate

from . import dense
from .helpers import assert_same_fit, build, frame
from .problems import problem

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
    ours = results._fitted.profile[1][0]
    assert_allclose(ours - ours.mean(), exact - exact.mean(), atol=tolerance * np.ptp(exact))
    assert results.smoothing.iloc[0] == CANDIDATES[ours.argmin()]


def test_auto_minimises_the_tilted_reml_criterion():
    case = problem(1)
    twin, model = case.twin, case.model(FIXED)
    start = model.fit(maxiter=0).params
    score, information = (part.sum(0) for part in twin.equations(start, inverse_of(case)))
    e = twin.standardised(start)[1]
    dispersion = (e**2).sum() / (e.size - len(start))
    target = information @ start + score
    rank = np.linalg.matrix_rank(twin.bases[0][1])

    def criterion(logs):
        bread = information + twin.penalty(np.exp(logs))
        fit = -target @ np.linalg.solve(bread, target) / dispersion
        return fit + np.linalg.slogdet(bread)[1] - max(rank - 3, rank / 2) * logs.sum()

    best = optimize.minimize(criterion, np.zeros(len(twin.bases)))
    assert_allclose(model.fit().smoothing, np.exp(best.x), rtol=1e-3)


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


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_shortcuts_of_the_initial_fit_change_nothing(family, monkeypatch):
    truth = simulate(300, 20, 20, family=family, rng=0)
    data = truth.data.assign(X1=truth.data["X1"].round(), X2=truth.data["X2"].round())
    model = build(data, family=truth.family)
    pooled = model.fit(maxiter=0)
    monkeypatch.setattr("fgee_sm._estimation.initial.pool", lambda passes: None)
    assert_same_fit(model.fit(maxiter=0), pooled, 1e-3)
    monkeypatch.setattr("fgee_sm._estimation.initial._SAMPLE_ABOVE", 1000)
    monkeypatch.setattr("fgee_sm._estimation.initial._SMALLEST_SAMPLE", 20_000)
    assert_same_fit(model.fit(maxiter=0), pooled, 0.01)
