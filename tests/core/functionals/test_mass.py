"""The mass test, against MNE and a slow twin."""

import pickle
from itertools import groupby, product

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ...helpers import FIXTURES, fit, frame, quietly


def paired(n_mice, bump, **options):
    """Unsmoothed curves of x's effect, and each mouse's own."""
    rng = np.random.default_rng(1)
    own = bump + rng.normal(0, 0.7, (n_mice, 1)) + rng.normal(0, 0.5, (n_mice, len(bump)))
    base = rng.normal(size=own.shape)
    data = {"id": np.tile(range(n_mice), 2), "x": np.repeat([0, 1], n_mice)}
    model = fgee_sm.fgee(
        "y ~ x", "id", data, curves={"y": np.vstack([base, base + own])}, **options
    )
    return model.fit(smoothing=0).curves("x"), own


def largest_mass(t, df, wraps=False):
    sides = np.sign(t) * (np.abs(t) > stats.t.isf(0.025, df))
    if wraps:
        turn = np.argmax(sides != sides[0])
        t, sides = np.roll(t, -turn), np.roll(sides, -turn)
    runs = groupby(zip(t, sides, strict=True), lambda pair: pair[1])
    return max(abs(side * sum(value for value, _ in run)) for side, run in runs)


def slow_test(own, wraps=False):
    def mass(values):
        return largest_mass(stats.ttest_1samp(values, 0).statistic, len(values) - 1, wraps)

    null = [mass(own * np.c_[list(signs)]) for signs in product([1, -1], repeat=len(own))]
    return null[0], np.mean(np.array(null) >= null[0] * (1 - 1e-9))


BUMP = np.exp(-(((np.arange(24) - 10) / 4) ** 2))


def test_a_balanced_design_flips_each_clusters_own_effect():
    curves, own = paired(7, BUMP)
    found = curves.test(statistic="mass").iloc[0]
    assert found["statistic"] > 0
    assert_allclose(found[["statistic", "pvalue"]], slow_test(own))
    assert_allclose(curves.test((9, 14), "mass").iloc[0, [0, 2]], slow_test(own[:, 8:14]))


def test_against_mne():
    mne = pytest.importorskip("mne")
    curves, own = paired(9, BUMP)
    t, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
        own, n_permutations="all", verbose="error"
    )
    found = curves.test(statistic="mass").iloc[0]
    assert found["statistic"] == pytest.approx(max(abs(t[where].sum()) for where in clusters))
    assert found["pvalue"] == pytest.approx(pvalues.min(), abs=1.01 / 256)


def test_a_regression_is_the_wild_bootstrap_with_the_null_imposed():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(8), np.arange(8) % 2, rng.normal(size=8)])
    y = np.outer(x[:, 1], 2 * BUMP) + rng.normal(size=(8, 1)) + rng.normal(0, 0.3, (8, 24))
    with quietly():
        curves = fgee_sm.FunctionalGEE(y, x, range(8)).fit(smoothing=0).curves("x1")
    residuals = y - x[:, [0, 2]] @ np.linalg.lstsq(x[:, [0, 2]], y, rcond=None)[0]
    weights, hat = np.linalg.pinv(x)[1], x @ np.linalg.pinv(x)
    null = []
    for signs in product([1, -1], repeat=8):
        flipped = residuals * np.c_[list(signs)]
        variances = weights**2 / (1 - hat.diagonal()) @ (flipped - hat @ flipped) ** 2
        null.append(largest_mass(weights @ flipped / np.sqrt(variances), 7))
    expected = null[0], np.mean(np.array(null) >= null[0] * (1 - 1e-9))
    assert_allclose(curves.test(statistic="mass").iloc[0, [0, 2]], expected)


@pytest.mark.slow
def test_sparse_counts_from_a_few_clusters_do_not_pass_for_an_effect():
    rejected = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        y = rng.poisson(rng.gamma(0.3, 10, (24, 1)) * (0.1 + BUMP))
        data, family = {"id": range(24), "z": np.arange(24) % 2}, sm.families.Poisson()
        with quietly():
            results = fgee_sm.fgee("y ~ z", "id", data, curves={"y": y}, family=family).fit()
        rejected += results.curves("z").test(statistic="mass")["pvalue"].item() <= 0.05
    assert rejected <= stats.binom.ppf(0.995, 60, 0.05)


def test_a_stretch_runs_through_the_seam_of_a_cycle():
    curves, own = paired(7, np.roll(2 * BUMP, -10), basis=fgee_sm.PSpline(cyclic=True))
    assert_allclose(curves.test(statistic="mass").iloc[0, [0, 2]], slow_test(own, wraps=True))
    assert slow_test(own, wraps=True)[0] > 1.3 * slow_test(own)[0]


def test_too_few_clusters_are_told_so():
    with pytest.warns(ValueWarning, match=r"flipping 5 cannot give a p-value below 0\.0625"):
        assert paired(5, 9 * BUMP)[0].test(statistic="mass")["pvalue"].item() == 0.0625
    assert paired(6, 9 * BUMP)[0].test(statistic="mass")["pvalue"].item() == 1 / 32


def test_a_curve_that_rests_on_few_of_many_clusters_is_told_so_too():
    data = frame().assign(g=lambda d: d["id"] % 8)
    means = fit(data, "Y ~ C(g) + X2").marginal_means("g")
    with pytest.warns(ValueWarning, match="flipping 3 cannot"):
        assert (means.test(statistic="mass")["pvalue"] >= 0.25).all()


def test_drawn_flips_are_repeatable_whatever_the_labels_and_order():
    data = frame()
    found = fit(data, "Y ~ g").curves().test(statistic="mass")
    relabelled = data.assign(id=-data["id"]).sample(frac=1, random_state=0)
    assert_frame_equal(fit(relabelled, "Y ~ g").curves().test(statistic="mass"), found)
    other = fit(data, "Y ~ g").curves().test(statistic="mass", n_draws=5000, rng=1)
    assert_allclose(other, found, atol=0.04)
    assert not other.equals(found)


@pytest.mark.slow
def test_a_null_between_clusters_is_rejected_about_as_often_as_it_should_be():
    """A guard against gross faults; the benchmarks measure this precisely."""
    rejected = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        y, z = rng.normal(size=(9, 12)).cumsum(1), np.arange(9) % 2
        with quietly():
            results = fgee_sm.fgee("y ~ z", "id", {"id": range(9), "z": z}, curves={"y": y}).fit()
        rejected += results.curves("z").test(statistic="mass")["pvalue"].item() <= 0.05
    assert stats.binom.ppf(0.005, 150, 0.05) <= rejected <= stats.binom.ppf(0.995, 150, 0.05)


def test_pairs_of_means_outer_groups_and_surfaces():
    data = frame("binomial", n_clusters=40)
    results = fit(data, "Y ~ g + X1", family=sm.families.Binomial(), outer_groups=data["id"] // 5)
    pairs = results.marginal_means("g").pairwise()
    together, apart = (pairs.test(None, "mass", across_curves=own) for own in (None, False))
    assert (together["pvalue"] >= apart["pvalue"]).all()
    assert (together["df"] == 8).all()
    assert (apart["pvalue"] * 256 % 1 == 0).all()
    y = np.random.default_rng(0).normal(size=(10, 8, 7))
    y[:, 2:5, 2:5] += 2
    found = fgee_sm.FunctionalGEE(y, np.ones(10), range(10)).fit().curves().test(statistic="mass")
    assert found["pvalue"].item() == 1 / 512


def test_it_needs_each_clusters_part():
    results = fit(frame())
    expected = results.curves().test(statistic="mass")
    assert_frame_equal(
        pickle.loads(pickle.dumps(results)).curves().test(statistic="mass"), expected
    )
    results.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        results.curves().test(statistic="mass")
    earlier = fgee_sm.load(FIXTURES / "saved" / "version_2" / "0.pickle")
    with pytest.raises(ValueError, match="earlier release"):
        earlier.curves().test(statistic="mass")


def ending_early(seed, n_clusters, n_whole):
    rng = np.random.default_rng(seed)
    data = {"id": np.repeat(range(n_clusters), 8), "x": np.arange(8 * n_clusters) % 2}
    own = rng.normal(size=(n_clusters, 1))[data["id"]] * (data["x"][:, None] - 0.5)
    y = own + rng.normal(0, 0.5, (len(own), 20))
    y[data["id"] >= n_whole, 10:] = np.nan
    return fgee_sm.fgee("y ~ x", "id", data, curves={"y": y}).fit().curves("x")


def test_a_window_rests_on_the_clusters_that_have_data_there():
    curves = ending_early(12, 12, 2)
    with pytest.warns(ValueWarning, match="flipping 2 cannot"):
        assert curves.test((14, 20), "mass")["pvalue"].item() >= 0.5
    assert_allclose([curves.average(15, 20)["df"], curves.average(1, 8)["df"]], [[1], [11]])


@pytest.mark.slow
def test_a_null_holds_its_level_when_most_curves_end_early():
    tests = [ending_early(seed, 10, 3).test(statistic="mass", n_draws=100) for seed in range(40)]
    assert sum(own["pvalue"].item() <= 0.05 for own in tests) <= stats.binom.ppf(0.995, 40, 0.05)


def test_one_treated_cluster_cannot_be_flipped_into_evidence():
    data = frame(n_clusters=12).assign(x=lambda own: own["id"] == 1)
    data.loc[data["x"], data.columns.str.startswith("Y_")] += 20
    with quietly():
        assert fit(data, "Y ~ x").curves("x").test(statistic="mass")["pvalue"].item() == 1
