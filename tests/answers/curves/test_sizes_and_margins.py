"""Own differences, effect sizes, ratios, one-sided tests and equivalence, against other tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.weightstats import ttost_paired

import fgee_sm
from fgee_sm._answers.curves import effect_sizes
from fgee_sm._core.functionals.multiplicity import Multiplicity

from ...helpers import FIXTURES
from ..channels import cases
from ..questions.test_marginal_means import scalar_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def mice():
    """Ten mice in two groups, each with the light off and on: the fit, and curves (10, 2, 12)."""
    rng = np.random.default_rng(0)
    y = 5 + rng.normal(size=(10, 2, 12)) + rng.normal(size=(10, 2, 1)) + [[0], [0.8]]
    data = pd.DataFrame({"id": np.arange(20) // 2, "light": ["off", "on"] * 10})
    data["group"] = np.where(data["id"] < 5, "a", "b")

    def fit(formula):
        model = fgee_sm.fgee(formula, "id", data, curves={"y": y.reshape(20, 12)})
        return model.fit(smoothing=0, scale="X2")

    return fit, y


@pytest.fixture(scope="module")
def paired(mice):
    fit, y = mice
    return fit("y ~ light").marginal_means("light").pairwise(), y[:, 1] - y[:, 0]


def cohens_d(values):
    first, second = values[:5], values[5:]
    return (second.mean() - first.mean()) / np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / 2)


def test_each_clusters_own_difference(paired):
    pairs, differences = paired
    assert_allclose(pairs.by_cluster()["mean"], differences.ravel())
    window = pairs.by_cluster((3, 5))
    assert window.columns.tolist() == ["cluster", "term", "mean", "n_curves"]
    assert_allclose(window["mean"], differences[:, 2:5] @ [0.25, 0.5, 0.25])
    lines = [line for line in pairs.plot(raw="clusters").axes[0].lines if line.get_gid() == "raw"]
    assert_allclose([line.get_ydata() for line in lines], differences)


def test_a_cluster_with_one_level_has_no_difference():
    table, outcome = cases.recordings()
    outcome[(table["id"] == 4) & (table["x"] == 1)] = np.nan
    pairs = cases.fit(table, outcome).marginal_means("x").pairwise()
    assert pairs["Pz"].by_cluster((0, 50))["cluster"].tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert pairs.by_cluster((0, 50)).groupby("channel").size().tolist() == [9] * 4


def test_dz_and_its_interval(paired):
    pairs, differences = paired
    found, values = pairs.effect_size((4, 4)).iloc[0], differences[:, 3]
    assert_allclose(found["estimate"], values.mean() / values.std(ddof=1))
    t = stats.ttest_1samp(values, 0).statistic
    assert_allclose(stats.nct.cdf(t, 9, np.sqrt(10) * found[["lower", "upper"]]), [0.975, 0.025])
    means = pairs.by_cluster((2, 9))["mean"]
    assert_allclose(pairs.effect_size((2, 9))["estimate"], means.mean() / means.std(), rtol=0.02)


def test_cohens_d_of_groups_and_of_an_interaction(mice):
    fit, y = mice
    results = fit("y ~ light * group")
    groups = results.marginal_means("group").pairwise()
    assert_allclose(groups.effect_size((4, 4))["estimate"], cohens_d(y[:, :, 3].mean(1)))
    assert "Cohen's d" in repr(groups.effect_size())
    both = results.marginal_means(["light", "group"]).pairwise(by="group").pairwise()
    assert_allclose(both.effect_size((4, 4))["estimate"], cohens_d(y[:, 1, 3] - y[:, 0, 3]))
    with pytest.raises(ValueError, match="No cluster has both levels"):
        groups.by_cluster()


@pytest.mark.parametrize(("t", "df"), [(200, 5), (-200, 30), (200, 5000)])
def test_a_huge_t_has_nearly_the_same_limits(t, df):
    for below in (0.025, 0.975):
        exact, quick = (effect_sizes._noncentrality(t * f, df, below) for f in (1, 1 + 1e-9))
        assert quick == pytest.approx(exact, rel=1e-3)


def test_risk_ratios_are_those_of_emmeans():
    results, expected = scalar_fit("y ~ g * h"), pd.read_csv(FIXTURES / "emmeans" / "ratios.csv")
    main = results.marginal_means("g").pairwise(ratio=True)
    simple = results.marginal_means(["g", "h"]).pairwise(by="h", ratio=True)
    found = [main, simple, pickle.loads(pickle.dumps(simple)).pairwise(ratio=True)]
    bands = pd.concat([one.bands() for one in found])
    assert_allclose(bands["estimate"], expected["ratio"], rtol=1e-6)
    assert_allclose(bands["se"] * np.sqrt(39 / 40), expected["se"], rtol=1e-6)
    assert_allclose(bands["lower"] * bands["upper"], bands["estimate"] ** 2)
    assert list(main.estimate) == expected["term"][:3].tolist()
    assert "Risk ratio for y" in main.effect_table({"all": None}).to_string()


def test_ratios_under_a_log_link_are_the_coefficients(mice):
    data = fgee_sm.datasets.simulate(20, 4, 10, family="poisson", rng=0).data.eval("on = trial % 2")
    results = fgee_sm.fgee("Y ~ on + X1", "id", data, family=sm.families.Poisson()).fit()
    ratios, direct = results.marginal_means("on").pairwise(ratio=True), results.ratios("on")
    assert_allclose(ratios.average(2, 7).iloc[:, :2], direct.average(2, 7).iloc[:, :2], 1e-4)
    fit, y = mice
    plain = fit("y ~ light").marginal_means("light").pairwise(ratio=True)
    assert_allclose(plain.estimate["on / off"], y[:, 1].mean(0) / y[:, 0].mean(0))
    assert_allclose(plain.by_cluster()["mean"], (y[:, 1] / y[:, 0]).ravel())


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("statistic", ["area", "max"])
def test_one_side_is_scipys(paired, alternative, statistic):
    pairs, differences = paired
    expected = stats.ttest_1samp(differences[:, 3], 0, alternative=alternative)
    found = pairs.test((4, 4), statistic, alternative=alternative).iloc[0]
    assert_allclose(found, [expected.statistic, 9, expected.pvalue])
    row = pairs.effect_table({"point": (4, 4)}, alternative=alternative).iloc[0]
    assert_allclose(row[["lower", "upper"]].astype(float), expected.confidence_interval())


def test_one_side_along_the_grid(paired):
    pairs, _ = paired
    both, above, below = (
        pairs.test(alternative=side)["pvalue"].item() for side in ("two-sided", "greater", "less")
    )
    assert above == pytest.approx(both / 2)
    assert below > 0.5


@pytest.mark.parametrize(("alternative", "tail"), [("greater", 1), ("less", -1)])
def test_a_one_sided_mass_is_that_of_mne(paired, alternative, tail):
    mne, (pairs, differences) = pytest.importorskip("mne"), paired
    differences = differences if tail > 0 else differences - 1
    pairs = pairs if tail > 0 else fgee_sm.FunctionalGEE(differences, np.ones(10), range(10))
    pairs = pairs if tail > 0 else pairs.fit(smoothing=0, scale="X2").curves()
    t, runs, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
        differences, n_permutations=2000, tail=tail, verbose="error"
    )
    found = pairs.test(statistic="mass", alternative=alternative).iloc[0]
    assert found["statistic"] == pytest.approx(max(abs(t[run].sum()) for run in runs))
    # Of the 1,024 flips, MNE leaves out that of all signs, and counts the data twice instead.
    assert 1024 * found["pvalue"] == pytest.approx(1024 * pvalues.min() - 1)


def test_opposite_one_sided_tests_are_never_extreme_together():
    family = Multiplicity.of(np.array([[1.0], [-1.0]]), np.eye(1), sides=1)
    assert family.single_alpha(0.05) == pytest.approx(0.025, rel=0.02)


@pytest.mark.parametrize("margin", [2.0, (-0.5, 1.5)])
def test_equivalence_is_statsmodels_tost(paired, margin):
    pairs, differences = paired
    ends = (-margin, margin) if np.isscalar(margin) else margin
    expected = [ttost_paired(values, 0 * values, *ends)[0] for values in differences.T]
    assert_allclose(pairs.equivalence((4, 4), margin)["pvalue"], expected[3])
    assert_allclose(pairs.equivalence((2, 9), margin, "max")["pvalue"], max(expected[1:9]))
    table = pairs.effect_table({"one": (4, 4), "two": (6, 6)}, margin=margin, effect_size=True)
    assert_allclose(table["p_equivalence"], np.minimum(2 * np.take(expected, [3, 5]), 1))
    assert_allclose(table[["d", "d_lower", "d_upper"]][:1], pairs.effect_size((4, 4)))


@pytest.mark.parametrize("statistic", ["area", "max"])
def test_the_limits_agree_with_the_claim(mice, statistic):
    ratios = mice[0]("y ~ light").marginal_means("light").pairwise(ratio=True)
    limits = ratios.equivalence((2, 9), 2, statistic).iloc[0]
    widest = max(limits["upper"], 1 / limits["lower"])
    for margin in (widest, 1 / widest):
        assert_allclose(ratios.equivalence((2, 9), margin, statistic)["pvalue"], 0.05)


def test_channels_adjust_what_they_test():
    pairs = cases.fit(*cases.recordings()).marginal_means("x").pairwise()
    alone, window = pairs["Oz"], (40, 120)
    assert_allclose(
        pairs.equivalence(window, 1)["pvalue"].iloc[3], 4 * alone.equivalence(window, 1)["pvalue"]
    )
    assert_allclose(pairs.effect_size(window).iloc[3:, 1:], alone.effect_size(window))
    one_sided = pairs.test(window, "area", alternative="greater")["pvalue"]
    single = alone.test(window, "area", alternative="greater")["pvalue"].item()
    assert single < one_sided.iloc[3] <= 4 * single
    table = pairs.effect_table({"w": window}, alternative="greater", effect_size=True, margin=1)
    assert_allclose(table["pvalue"], one_sided)
    assert ((table["lower"] > 0) == (table["pvalue"] < 0.05)).all()


def test_the_methods_include_what_is_reported(mice):
    results = mice[0]("y ~ light")
    pairs = results.marginal_means("light").pairwise()
    frames = [pairs.effect_size((2, 5)), pairs.equivalence((6, 9), 0.5), results.score_test_terms()]
    text = results.methods(include=[*frames, pairs.test(alternative="less")])
    for words in ("is dz", "between -0.5 and 0.5", "sign-flip score test", "for a value below 0"):
        assert words in text
    assert "We report the difference in y, from 2 to 5." in text
    assert "from 2 to 5 by the cluster-mass test" in results.methods(
        include=pairs.test((2, 5), "mass")
    )
    with pytest.raises(ValueError, match="include takes the frames"):
        results.methods(include=results.bands())


def test_what_cannot_be_answered_says_why(mice):
    results = mice[0]("y ~ light")
    means, risks = results.marginal_means("light"), scalar_fit("y ~ g").marginal_means("g")
    questions = {
        "is for differences of means": lambda: results.curves().effect_size(),
        "without ratio=": lambda: means.pairwise(ratio=True).effect_size(),
        "ratio=True is for means": lambda: results.curves().pairwise(ratio=True),
        "positive means": lambda: (
            mice[0]("I(y - 5) ~ light").marginal_means("light").pairwise(ratio=True)
        ),
        "pass ratio=True again": lambda: risks.pairwise(ratio=True).pairwise(),
        "no null value to be greater": lambda: risks.test(alternative="greater"),
        "no null value to be equivalent": lambda: risks.equivalence(None, 0.1),
        "margin must be a positive number": lambda: means.pairwise().equivalence(None, (1, -1)),
        "Unknown alternative 'larger'": lambda: means.pairwise().test(alternative="larger"),
    }
    for message, ask in questions.items():
        with pytest.raises(ValueError, match=message):
            ask()


def test_a_margin_with_one_end_is_one_test(mice):
    means = mice[0]("y ~ light").marginal_means("light")
    ratios = means.pairwise(ratio=True)
    found = ratios.equivalence((2, 9), (-np.inf, 1.5))
    assert_allclose(found, ratios.equivalence((2, 9), (0, 1.5)))
    assert "below 1.5 was tested by a one-sided t test" in found.attrs["label"]
    with pytest.raises(TypeError, match="effect_size must be True or False"):
        means.pairwise().effect_table({"all": (1, 12)}, effect_size="hedges")


def test_the_methods_include_tests_over_channels():
    results = cases.fit(*cases.recordings())
    pairs = results.marginal_means("x").pairwise()
    text = results.methods(include=[pairs.mass_regions([("Cz", "Pz")]), pairs.test()])
    assert text.count("Its p-values allow for all 4 channels.") == 2
    assert "joined neighbouring channels" in text
