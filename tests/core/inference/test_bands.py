"""Critical values and bands, against simulation and the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import fgee_sm
from fgee_sm.datasets import simulate

from ...helpers import build, fit, frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def critical(bands, end="joint_upper"):
    return (
        ((bands[end] - bands["estimate"]) / bands["se"]).groupby(bands["term"], sort=False).mean()
    )


def test_degrees_of_freedom_are_bell_and_mccaffreys_for_any_contrast():
    data = frame(n_clusters=14).query("trial <= 1 + id % 5")
    results = build(data, "Y_3 ~ X1 + X2", cov_struct=None, basis=None).fit()
    x, contrast = results.model.exog, np.array([1, 2.0, -1])
    residual = np.eye(len(x)) - x @ np.linalg.pinv(x)
    columns = []
    for rows in data.groupby("id").indices.values():
        values, vectors = np.linalg.eigh(residual[np.ix_(rows, rows)])
        adjusted = (vectors / np.sqrt(values)) @ vectors.T @ (contrast @ np.linalg.pinv(x))[rows]
        columns.append(residual[:, rows] @ adjusted)
    values = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    expected = values.sum() ** 2 / (values**2).sum()
    assert results.contrast(contrast).test()["df"].item() == pytest.approx(expected)


@pytest.mark.slow
def test_few_clusters_reject_a_null_about_as_often_as_they_should():
    """A guard against gross faults; the study in benchmarks/ measures this precisely."""
    rejected = 0
    for seed in range(200):
        data = simulate(5 + seed % 4, 6, 20, coef=lambda s: np.zeros((20, 3)), rng=seed).data
        results = fit(data.assign(z=data["id"] % 2), "Y ~ z", cov_struct=None, basis=None)
        rejected += results.curves("z").test()["pvalue"].item() < 0.05
    assert stats.binom.ppf(0.005, 200, 0.05) <= rejected <= stats.binom.ppf(0.995, 200, 0.05)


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


def test_the_joint_multiple_of_two_points_is_that_of_the_bivariate_t():
    y = np.random.default_rng(0).normal(size=(6, 2)).cumsum(1)
    results = fgee_sm.FunctionalGEE(y, np.ones(6), range(6)).fit(smoothing=0)
    c = np.full(2, critical(results.bands()).item())
    law = stats.multivariate_t(shape=np.corrcoef(y.T), df=5)
    inside = law.cdf(c, lower_limit=-c, maxpts=200_000, random_state=0)
    assert inside == pytest.approx(0.95, abs=3e-4)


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


@pytest.mark.slow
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


def test_a_stretch_without_a_covariate_leaves_the_levels_band_alone():
    rng = np.random.default_rng(0)
    x = (np.arange(60) > rng.integers(25, 50, (200, 1))).astype(float)
    curves = {"y": x + rng.normal(size=x.shape), "x": x}
    model = fgee_sm.fgee("y ~ x", "id", {"id": np.arange(200) // 10}, curves=curves)
    se = model.fit(smoothing=1e-4).coef_se["Intercept"]
    assert se.iloc[:25].max() < 2 / np.sqrt(200)
