"""The default covariance and its degrees of freedom: clubSandwich, a dense twin, own means."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

import fgee_sm

from ... import dense
from ...helpers import FIXTURES, fit, frame, quietly, summary_text
from ...problems import problem
from ..estimation.test_smoothing import FIXED, inverse_of

CURVES = pd.read_csv(FIXTURES / "clubsandwich" / "curves.csv")
CLUB = pd.read_csv(FIXTURES / "clubsandwich" / "errors.csv")
CONTRASTS = np.vstack([np.eye(3), [1, 1, -0.5]])


def pointwise_df(curves):
    return np.array([curves.test((point, point))["df"] for point in curves.estimate.index])


@pytest.mark.parametrize(
    ("case", "formula", "outer"),
    [
        ("complete", "y ~ treated + x", None),
        ("gaps", "gaps ~ treated + x", None),
        ("varying", "y ~ treated + z", None),
        ("outer", "gaps ~ treated + x", "litter"),
    ],
)
def test_without_smoothing_it_is_clubsandwichs_cr2(case, formula, outer):
    results = fgee_sm.fgee(formula, "id", CURVES, outer_groups=outer).fit(smoothing=0)
    curves, expected = results.contrast(CONTRASTS), CLUB[CLUB["case"] == case]
    assert_allclose(curves.estimate.to_numpy().ravel(), expected["estimate"], rtol=1e-7)
    assert_allclose(curves.se.to_numpy().ravel(), expected["se"], rtol=1e-7)
    df, theirs = pointwise_df(curves).ravel(), expected["df"].to_numpy()
    assert_allclose(df[theirs >= 3], theirs[theirs >= 3], rtol=1e-7)
    assert (theirs >= 3).mean() > 0.9


@pytest.mark.parametrize("outcome", ["y", "gaps"])
def test_with_sampling_weights_it_is_clubsandwichs_cr2(outcome):
    weights = 1 + CURVES["id"] % 5
    model = fgee_sm.fgee(f"{outcome} ~ treated + x", "id", CURVES, sampling_weights=weights)
    curves = model.fit(smoothing=0, scale="X2").curves()
    expected = pd.read_csv(FIXTURES / "clubsandwich" / "weighted.csv").query("outcome == @outcome")
    assert_allclose(curves.se.to_numpy().ravel(), expected["se"], rtol=1e-7)
    df, theirs = pointwise_df(curves).ravel(), expected["df"].to_numpy()
    assert_allclose(df[theirs >= 3], theirs[theirs >= 3], rtol=1e-7)
    assert (theirs >= 3).mean() > 0.5


def test_a_scalar_outcome_has_cr3_errors():
    curves = fgee_sm.fgee("y_2 ~ treated + x", "id", CURVES).fit().contrast(CONTRASTS)
    expected = CLUB.query("case == 'complete' and point == 2")
    assert_allclose(curves.se.iloc[0], expected["se_cr3"])
    assert_allclose(curves.test()["df"], expected["df"])


@pytest.mark.parametrize("seed", [0, 5, 15])  # Gaussian, where leverage is alike along the grid
def test_against_the_dense_twin(seed):
    case = problem(seed, n_points=40)
    twin, results = case.twin, case.model(FIXED).fit(smoothing=3.0, scale=1.0)
    scores, informations = twin.equations(results.params, inverse_of(case))
    information = informations.sum(0)
    bread = np.linalg.inv(information + twin.penalty(3.0))
    unsmoothed = scores - informations @ np.linalg.solve(information, scores.sum(0))
    root = np.linalg.cholesky(information)
    maps = []
    for own in informations:
        values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, own).T))
        maps.append(root @ (vectors / np.sqrt(1 - values)) @ vectors.T @ np.linalg.inv(root))
    moves = np.einsum("ipq,iq->ip", maps, unsmoothed) @ bread
    expected = moves.T @ moves
    for alone in np.eye(len(twin.bases)):
        own = twin.penalty(3.0 * alone)
        part = bread @ own @ bread
        expected += part * np.vdot(moves @ own, moves) / np.vdot(part, information)
    dense.assert_close(results.cov_params(), expected)


def test_the_effective_number_of_units_caps_the_df_of_counts():
    rng = np.random.default_rng(0)
    y = rng.poisson(rng.lognormal(1, 1, (30, 1)) * np.ones(5))
    with quietly():
        model = fgee_sm.FunctionalGEE(y, np.ones(30), range(30), family=sm.families.Poisson())
        curves = model.fit(maxiter=20, smoothing=0).curves()
    squares = (y - y.mean(0)) ** 2
    effective = 2 / ((squares / squares.sum(0) - 1 / 30) ** 2).sum(0)
    assert_allclose(pointwise_df(curves)[:, 0], effective.clip(3, 29), rtol=1e-5)
    assert effective.max() < 29


def brief_response(n_clusters, **options):
    """A brief response at point 40. Its height, and x's effect on it, vary between clusters."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(n_clusters), 4)
    x = np.tile([0.0, 1.0], 2 * n_clusters)
    height = 4 + rng.normal(size=n_clusters)[cluster] + x * rng.normal(size=n_clusters)[cluster]
    y = np.outer(height, np.exp(-0.5 * ((np.arange(100) - 40) / 2) ** 2))
    y += 0.3 * rng.normal(size=y.shape)
    data = {"id": cluster, "x": x}
    model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": y}, grid=np.arange(100), **options)
    return model.fit(), (y * (2 * x[:, None] - 1)).reshape(n_clusters, 4, 100).sum(1) / 2


@pytest.mark.parametrize("cov_struct", [None, "exchangeable", FIXED])
@pytest.mark.parametrize("start", [30, 38, 70])
def test_a_windows_error_is_that_of_the_clusters_own_means(cov_struct, start):
    results, differences = brief_response(200, cov_struct=cov_struct)
    own = stats.sem(differences[:, start : start + 5].mean(1))
    assert 0.9 < results.curves("x").average(start, start + 4)["se"].item() / own < 1.4


def test_it_tends_to_the_sandwich():
    gaps = []
    for n_clusters in (50, 5000):
        rng = np.random.default_rng(0)
        y = (np.arange(20) % 7 == 0) / 5 + rng.normal(size=(n_clusters, 20))
        model = fgee_sm.FunctionalGEE(y, np.ones(n_clusters), range(n_clusters))
        gaps.append(np.abs(model.fit().coef_se / model.fit(cov_type="robust").coef_se - 1).max())
    assert gaps[1].item() < 0.02 < gaps[0].item()


@pytest.mark.parametrize("cov_struct", [None, "exchangeable", fgee_sm.Kronecker("ar1", "ar1")])
@pytest.mark.parametrize(("n_clusters", "size"), [(25, 50), (625, 2)])
def test_a_covariate_that_switches_on_along_the_grid(cov_struct, n_clusters, size):
    rng, ids, points = np.random.default_rng(0), np.arange(1250) // size, np.arange(121)
    reward = 1.0 * (points >= (30 + rng.exponential(15, (1250, 1))).astype(int).clip(max=108))
    y = 8 * np.exp(-0.5 * ((points - 42) / 1.5) ** 2) + reward + rng.normal(size=reward.shape)
    y += 0.3 * rng.normal(size=(n_clusters, 1))[ids]
    curves = {"y": y, "reward": reward}
    results = fgee_sm.fgee("y ~ reward", "id", {"id": ids}, curves=curves, cov_struct=cov_struct)
    se = results.fit().coef_se["reward"].to_numpy()
    for point in (31, 33, 60, 90):
        alone = sm.OLS(y[:, point], sm.add_constant(reward[:, point])).fit().bse[1]
        assert 0.4 < se[point] / alone < 1.5


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_removing_the_data_changes_no_band(family):
    data = frame(family)
    data.loc[::3, "Y_4"] = np.nan
    results = fit(data, "Y ~ g + X1", family=getattr(sm.families, family.capitalize())())

    def answers(own):
        predicted = own.get_prediction({"g": ["a", "c"], "X1": [1, -1]})
        return own.bands(), predicted.pairwise().bands(), predicted.effect_table({"w": (3, 9)})

    before = answers(results)
    results.remove_data()
    for old, new in zip(before, answers(pickle.loads(pickle.dumps(results))), strict=True):
        assert_frame_equal(old, new)


def test_a_stretch_that_one_cluster_holds_is_named_and_its_band_is_wide():
    rng, ids = np.random.default_rng(0), np.arange(120) // 6
    y = rng.normal(size=(20, 1))[ids] + rng.normal(0, 0.5, (120, 30))
    y[ids > 0, 20:] = np.nan
    with pytest.warns(SpecificationWarning, match="part of the grid: there const rests on one"):
        results = fgee_sm.FunctionalGEE(y, np.ones(120), ids).fit()
    assert results.coef_se["const"].iloc[24:].between(0.6, 2).all()  # the clusters' spread is 1


def test_a_point_without_variance_is_not_significant_by_rounding():
    y = np.random.default_rng(0).normal(size=(40, 12))
    data = {"id": np.arange(40) // 2, "x": np.arange(40) % 2}
    results = fgee_sm.fgee("y ~ x", "id", data, curves={"y": y - y[:, :1]}).fit(smoothing=0)
    assert 1 not in results.significant_intervals(joint=False)["start"].tolist()
    assert (results.curves().test((1, 1))["pvalue"] > 0.99).all()


def test_skewed_clusters_are_named_but_one_outlier_is_not():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(40, 20))
    with pytest.warns(SpecificationWarning, match="skewed .* a few clusters .* const"):
        skewed = rng.lognormal(0, 1.5, (40, 1)) + noise / 5
        results = fgee_sm.FunctionalGEE(skewed, np.ones(40), range(40)).fit()
    assert "skewed" in summary_text(results)
    noise[0] += 5
    assert "skewed" not in summary_text(fgee_sm.FunctionalGEE(noise, np.ones(40), range(40)).fit())
