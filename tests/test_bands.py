"""Critical values and the bias-reduced covariance, against slow versions and the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats

import fgee_sm
from fgee_sm._inference import covariance
from fgee_sm.datasets import simulate

from . import dense
from .helpers import build, fit, frame
from .problems import problem
from .test_smoothing import FIXED, inverse_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def critical(bands, end="joint_upper"):
    return (
        ((bands[end] - bands["estimate"]) / bands["se"]).groupby(bands["term"], sort=False).mean()
    )


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_leverage_correction_against_its_dense_twin(seed, monkeypatch):
    monkeypatch.setattr(covariance, "_PRIOR_CLUSTERS", 1e-9)
    monkeypatch.setattr(covariance, "_CLEAR_GAP", 1e9)
    case = problem(seed)
    results = case.model(FIXED).fit(maxiter=50, ctol=1e-9, smoothing=3.0)
    scores, informations = case.twin.equations(results.params, inverse_of(case))
    penalty, information = case.twin.penalty(3.0), informations.sum(0)
    bread = np.linalg.inv(information + penalty)
    hat = 2 * bread - bread @ information @ bread
    maps = np.array(
        [
            bread @ np.linalg.inv(linalg.sqrtm(np.eye(len(hat)) - own @ hat).real)
            for own in informations
        ]
    )
    moves = np.einsum("ipq,iq->ip", maps, scores)
    e = case.twin.standardised(results.params)[1]
    dispersion = (e**2).sum() / (e.size - len(hat))
    dense.assert_close(
        results.cov_params(), moves.T @ moves + dispersion * bread @ penalty @ bread / 2, 1e-3
    )

    basis = case.twin.bases[0][0]
    weights = basis[len(basis) // 2] @ maps[:, : basis.shape[1]]
    pulls = np.einsum("ipq,iq->ip", informations, weights)
    between = np.diag((weights * pulls).sum(1)) - pulls @ hat @ pulls.T
    df = np.trace(between) ** 2 / (between**2).sum()
    assert results.curves().test()["df"].iloc[0] == pytest.approx(df, rel=0.05)


def test_equal_clusters_give_the_one_sample_t_interval():
    data = frame(n_clusters=7)
    results = build(data, "Y ~ 1", cov_struct=None, basis=fgee_sm.Constant()).fit(scale="X2")
    means = data.groupby("id").mean(numeric_only=True).filter(like="Y_").mean(axis=1)
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert_allclose(results.bands().loc[0, ["lower", "upper"]].astype(float), expected, rtol=1e-3)


def test_tube_formula_is_close_to_simulation_and_not_below_it():
    results = build(frame(n_clusters=2000, size=2), basis=fgee_sm.PSpline(15)).fit()
    ratio = critical(results.bands()) / critical(results.bands(method="parametric", n_draws=50_000))
    assert ratio.between(0.995, 1.03).all()


def test_tube_formula_on_a_two_dimensional_grid():
    rng = np.random.default_rng(0)
    model = fgee_sm.FunctionalGEE(rng.normal(size=(2000, 12, 10)), np.ones(2000), range(2000))
    results = model.fit(smoothing=0)
    ratio = critical(results.bands()) / critical(results.bands(method="parametric", n_draws=30_000))
    assert ratio.between(0.995, 1.06).all()


def test_bootstrap_covariance_is_near_the_sandwich():
    model = build(frame(n_clusters=200))
    assert_allclose(
        model.fit(cov_type="bootstrap").coef_se, model.fit(cov_type="robust").coef_se, rtol=0.06
    )


@pytest.mark.parametrize("method", ["auto", "wild", "parametric", "bootstrap"])
def test_bands_are_nested_and_repeatable(method):
    results = fit(frame())
    bands = results.bands(method=method)
    assert list(bands) == [
        "term",
        "grid",
        "estimate",
        "se",
        "lower",
        "upper",
        "joint_lower",
        "joint_upper",
    ]
    assert_frame_equal(bands, results.bands(method=method))
    assert (np.diff(bands[["joint_lower", "lower", "estimate", "upper", "joint_upper"]]) > 0).all()
    assert (critical(results.bands(0.01, method)) > critical(bands)).all()
    assert (
        critical(results.bands(method=method, across_curves=True)).mean() > critical(bands).mean()
    )


def test_the_test_agrees_with_the_joint_band():
    results = fit(frame(), "Y ~ g")
    for term, pvalue in results.curves("g").test()["pvalue"].items():
        alpha = min(pvalue, 0.99)
        assert results.curves(term).significant_intervals(alpha * 0.999).empty
        assert results.curves(term).significant_intervals(alpha * 1.001).empty == (pvalue > 0.99)


@pytest.mark.parametrize(
    ("family", "n_clusters"), [("gaussian", 8), ("binomial", 25), ("poisson", 25)]
)
def test_default_bands_cover(family, n_clusters):
    """A guard against gross faults; the study in benchmarks/ measures coverage precisely."""
    joint, pointwise = [], []
    for seed in range(50):
        truth = simulate(n_clusters, 8, 30, family=family, rng=seed)
        bands = fit(truth.data, family=truth.family, basis=None).bands()
        true = truth.coef.to_numpy().T.ravel()
        pointwise.append(((bands["lower"] < true) & (true < bands["upper"])).mean())
        inside = (bands["joint_lower"] < true) & (true < bands["joint_upper"])
        joint.append(inside.groupby(bands["term"]).all().mean())
    assert np.mean(joint) > 0.9
    assert 0.91 < np.mean(pointwise) < 0.985
