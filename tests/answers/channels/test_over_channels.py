"""Bands, tests and pictures that hold over all channels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fgee_sm
from fgee_sm._core.functionals.min_p import MinP

from .cases import NAMES, TIMES, fit, recordings, wide

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CHAIN = [("Pz", "Cz"), ("Cz", "Fz"), ("Fz", "Oz")]
WINDOWS = {"early": (0, 50), "late": (60, 110)}


@pytest.fixture(scope="module")
def results():
    return fit(*recordings())


def multiples(bands):
    return ((bands["joint_upper"] - bands["estimate"]) / bands["se"]).to_numpy()


def test_independent_tests_get_sidaks_adjustment():
    family = MinP.of(np.random.default_rng(0).random((10, 100_000)))
    pvalues = np.array([1e-3, 1e-2, 0.1])
    assert_allclose(family.adjusted(pvalues), 1 - (1 - pvalues) ** 10, rtol=0.01)
    assert family.adjusted(family.single_alpha(0.05)) == pytest.approx(0.05)
    assert family.adjusted(1e-9) == pytest.approx(1e-8)


def test_the_adjustment_is_that_of_every_flip(results):
    """A slow twin: the flips' ranks by the largest t of each channel's own residual differences."""
    table, outcome = recordings()
    unsmoothed = fit(table, outcome, fitting={"smoothing": 0, "scale": "X2"}).curves("x")
    differences = np.diff(outcome.reshape(10, 2, 2, 4, 16).mean(1), axis=1)[:, 0]
    signs = np.array(list(itertools.product([1, -1], repeat=10)))[:512]
    flipped = signs[:, :, None, None] * (differences - differences.mean(0))
    largest = np.abs(flipped.mean(1) / flipped.std(1)).max(2)
    least = ((largest[:, None] <= largest).mean(1)).min(1)
    alone = np.array([unsmoothed[name].test()["pvalue"].item() for name in NAMES])
    expected = (least[:, None] <= alone).mean(0)
    assert_allclose(unsmoothed.test()["pvalue"], expected, atol=4 / 512)


def test_the_joint_band_lies_between_one_channels_and_bonferronis():
    table, outcome = recordings(n=20)
    results = fit(table, outcome + outcome.mean(1, keepdims=True))
    joint = multiples(results.curves("x").bands())
    for alpha, side in [(0.05, np.less), (0.05 / 4, np.greater)]:
        alone = pd.concat([one.bands(alpha, terms="x") for one in results.values()])
        assert side(multiples(alone), joint).all()


def test_copies_of_a_channel_cost_nothing():
    table, outcome = recordings(effect=0.3)
    copies = fit(table, outcome[:, [0, 0, 0, 0]] * np.c_[[1, -1, 1e-6, 1e3]])
    curves, alone = copies.curves("x"), copies["Pz"].curves("x")
    assert_allclose(multiples(curves.bands()), multiples(alone.bands())[0], rtol=1e-4)
    assert_allclose(
        curves.average(60, 110)["pvalue"], alone.average(60, 110)["pvalue"].item(), 1e-4
    )
    assert_allclose(copies.score_test_terms(), copies["Pz"].score_test_terms())


def test_a_test_agrees_with_its_band_and_its_table(results):
    pairs = results.marginal_means("x").pairwise()
    tests = pairs.test().set_index("channel")["pvalue"]
    assert set(pairs.significant_intervals()["channel"]) == set(tests.index[tests < 0.05]) != set()
    for factor in (0.99, 1.01):
        found = pairs.significant_intervals(factor * tests["Fz"])
        assert ("Fz" in set(found["channel"])) == (factor > 1)
    table, alone = pairs.effect_table(WINDOWS), pairs["Fz"].effect_table(WINDOWS)
    assert ((table["pvalue"] < 0.05) == (table["lower"] * table["upper"] > 0)).all()
    assert (table.query("channel == 'Fz'")["pvalue"].to_numpy() > alone["pvalue"]).all()
    assert "adjusted for 4 channels and 2 windows" in " ".join(table.to_latex().split())
    assert_allclose(pairs.test((60, 110), "area")["pvalue"], pairs.average(60, 110)["pvalue"])


def test_flips_follow_the_clusters_not_their_places():
    table, outcome = recordings(n=20, effect=0.3)
    outcome[table["id"] < 3, 0] = np.nan
    data = wide(table, outcome).dropna()
    other = data.assign(id=(7 * data["id"]) % 20).sample(frac=1, random_state=0)
    one, two = (fgee_sm.fgee_channels("y ~ x", "id", d, "channel").fit() for d in (data, other))
    assert_allclose(one.score_test_terms(), two.score_test_terms())
    for statistic in ("max", "area", "mass"):
        first, second = (
            r.curves("x").test(None, statistic).set_index("channel") for r in (one, two)
        )
        assert_allclose(first, second.loc[first.index], rtol=1e-4)


def test_outer_groups_are_flipped_together_where_channels_have_other_clusters():
    table, outcome = recordings(effect=0.3)
    data = wide(table, outcome)
    data["neuron"] = data["channel"] + data["id"].astype(str)
    apart = fgee_sm.fgee_channels("y ~ x", "neuron", data, "channel", outer_groups="id").fit()
    same = fit(table, outcome)
    assert_allclose(apart.score_test_terms(), same.score_test_terms())
    assert_allclose(apart.curves().test()["pvalue"], same.curves().test()["pvalue"], rtol=1e-4)


def test_the_score_test_favours_no_channel_for_its_unit(results):
    table, outcome = recordings()
    rescaled = fit(table, outcome * np.c_[[1e-6, 1, 1e4, 1]])
    assert_allclose(rescaled.score_test_terms((40, 120)), results.score_test_terms((40, 120)))
    assert_allclose(results.score_test_terms(channels="Fz"), results["Fz"].score_test_terms())
    assert results.score_test_terms(terms="x")["pvalue"].item() < 0.05


def test_regions_are_those_of_mne():
    mne = pytest.importorskip("mne")
    table, outcome = recordings(effect=0.6)
    matrix = sparse.csr_matrix(np.eye(4, k=1) + np.eye(4, k=-1) + np.eye(4))
    unsmoothed = fit(table, outcome, fitting={"smoothing": 0, "scale": "X2"})
    found = unsmoothed.curves("x").mass_regions(matrix)
    differences = np.diff(outcome.reshape(10, 2, 2, 4, 16).mean(1), axis=1)[:, 0].swapaxes(1, 2)
    t, regions, pvalues, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        differences, n_permutations="all", adjacency=matrix, verbose="error"
    )
    expected = sorted(
        (
            abs(t[times, places].sum()),
            p,
            *TIMES[[min(times), max(times)]],
            np.unique(places).tolist(),
        )
        for (times, places), p in zip(regions, pvalues, strict=True)
    )[::-1]
    assert len(found) == len(expected) > 1
    assert_allclose(found[["mass", "start", "stop"]], [[r[0], *r[2:4]] for r in expected], 1e-6)
    assert_allclose(found["pvalue"], [row[1] for row in expected], atol=1.01 / 512)
    assert list(found["channels"]) == [tuple(NAMES[place] for place in r[4]) for r in expected]


def test_every_spelling_of_the_adjacency(results):
    curves, matrix = results.curves("x"), np.eye(4, k=1, dtype=bool)
    expected = curves.mass_regions(CHAIN, (20, 140))
    assert expected["channels"][0][:2] == ("Pz", "Cz")
    order, more = [2, 0, 3, 1], sparse.block_diag([[[1]], matrix])
    labelled = pd.DataFrame(matrix, NAMES, NAMES).iloc[order, order[::-1]]
    for given in (matrix, matrix.tolist(), labelled, (more, ["EOG", *NAMES])):
        pd.testing.assert_frame_equal(curves.mass_regions(given, (20, 140)), expected)
    apart, tests = curves.mass_regions(), curves.test(statistic="mass")
    assert {len(names) for names in apart["channels"]} == {1}
    assert_allclose(
        apart.loc[0, ["mass", "pvalue"]].astype(float),
        [tests["statistic"].max(), tests["pvalue"].min()],
    )
    with pytest.raises(ValueError, match="there are 4 channels"):
        curves.mass_regions(np.eye(5))
    with pytest.raises(ValueError, match="Did you mean 'Cz'"):
        curves.mass_regions([("Pz", "CZ")])


def test_the_dataset_holds_the_bands(results):
    pytest.importorskip("xarray")
    dataset, bands = results.curves().to_xarray(), results.curves().bands()
    assert dict(dataset.sizes) == {"channel": 4, "term": 2, "grid": 16}
    expected = bands.query("channel == 'Cz' and term == 'x'")["joint_lower"]
    assert_allclose(dataset["joint_lower"].sel(channel="Cz", term="x"), expected)
    assert_allclose(results.curves().estimate["Cz"], results["Cz"].coef)


def test_the_summary_and_the_methods_cover_all_channels():
    table, outcome = recordings()
    outcome[table["id"] == 0, 3] = np.nan
    results = fit(table, outcome)
    text, tests = " ".join(str(results.summary()).split()), results.curves("x").test()
    assert "No. clusters: 9 to 10" in text
    shown = tests[tests["pvalue"] < 0.05].sort_values("pvalue")
    assert f"{shown['pvalue'].iloc[0]:.3f} {', '.join(shown['channel'])} =" in text
    assert "36 to 40 curves of y at 16 points" in results.methods()
    assert "The channels differ in their clusters" in text
    assert "In Oz: Rows with missing y were dropped" in results.methods()


def test_the_summary_tests_a_kernel_as_its_estimates_do():
    table, outcome = recordings()
    curves = {"y": outcome + outcome[:, :1], "z": np.random.default_rng(1).normal(size=(40, 16))}
    results = fgee_sm.fgee_channels("y ~ lag(z, 3)", "id", table, NAMES, curves=curves).fit()
    assert f" {results.kernel().test()['pvalue'].min():.3f} " in str(results.summary())


def test_a_map_outlines_what_the_joint_band_excludes(results):
    curves = results.curves("x")
    axes = curves.plot(["Oz", "Cz"], "map").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Oz", "Cz"]
    assert_allclose(axes.collections[0].get_array().reshape(2, -1)[1], results["Cz"].coef["x"])
    (outline,) = [one for one in axes.collections if one.get_gid() == "significant"]
    corners, found = np.concatenate(outline.get_segments()), curves.significant_intervals()
    start, stop = found.set_index("channel").loc["Cz", ["start", "stop"]]
    assert_allclose([corners.min(0), corners.max(0)], [[start - 5, 0.5], [stop + 5, 1.5]])


def test_panels_mark_the_differences_over_all_channels(results):
    means = results.marginal_means("x")
    figure, found = means.plot(["Cz", "Fz"]), means.pairwise().significant_intervals()
    assert [axes.get_title() for axes in figure.axes] == ["Cz", "Fz"]
    (bar,) = [line for line in figure.axes[0].lines if line.get_gid() == "significant"]
    assert (
        list(bar.get_xdata()[:2])
        == found.set_index("channel").loc["Cz", ["start", "stop"]].tolist()
    )
    assert "joint band over all channels" in figure.legends[-1].get_texts()[0].get_text()


def test_what_is_for_one_channel_says_so(results):
    with pytest.raises(AttributeError, match=r"use results\[channel\].coef"):
        results.coef  # noqa: B018
    with pytest.raises(AttributeError, match=r"use estimates\[channel\].peak"):
        results.curves().peak()
    with pytest.raises(ValueError, match="the only method is 'auto'"):
        results.curves().bands(method="wild")
