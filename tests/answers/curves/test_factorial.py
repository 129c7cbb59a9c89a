"""Simple effects, interactions, baselines and their adjustment, against emmeans and t tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import fgee_sm
from fgee_sm._core.functionals.multiplicity import Multiplicity

from ...helpers import FIXTURES, fit, frame
from ..questions.test_marginal_means import scalar_fit

EMMEANS = pd.read_csv(FIXTURES / "emmeans" / "factorial.csv")
WINDOWS = {"early": (1, 6), "middle": (4, 12), "late": (12, 20)}


@pytest.mark.parametrize("which", ["linear", "mean"])
def test_against_emmeans(which):
    simple = scalar_fit("y ~ g * h").marginal_means(["g", "h"], which=which).pairwise(by="h")
    for kind, curves in [("simple", simple), ("interaction", simple.pairwise())]:
        expected = EMMEANS.query("scale == @which and kind == @kind")
        names = zip(expected["g"], expected["h"], strict=True)
        assert list(curves.estimate) == [
            (g, h) if kind == "simple" else f"({g}) \u00d7 ({h})" for g, h in names
        ]
        assert_allclose(curves.estimate.iloc[0], expected["estimate"], rtol=1e-6)
        assert_allclose(curves.se.iloc[0] * np.sqrt(39 / 40), expected["se"], rtol=1e-6)


def test_the_adjustment_is_emmeans_multivariate_one():
    results, expected = scalar_fit("y ~ g * h"), EMMEANS.dropna()
    simple = results.marginal_means(["g", "h"], which="linear").pairwise(by="h")
    family = Multiplicity.of(simple._curves.weights.scalars, results.cov_params().to_numpy())
    single = 2 * stats.norm.sf(np.abs(expected["estimate"] / expected["se"])).clip(max=1)
    assert_allclose(family.adjusted(single), expected["adjusted"], rtol=0.02)


@pytest.mark.parametrize("rho", [0, 0.5, 0.95, 1])
def test_the_level_holds_for_the_family(rho):
    correlation = rho + (1 - rho) * np.eye(8)
    level = Multiplicity.of(np.eye(8), correlation).single_alpha(0.05)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(8), correlation, 200_000)
    assert (np.abs(draws).max(1) > stats.norm.isf(level / 2)).mean() == pytest.approx(
        0.05, abs=0.002
    )
    assert 0.05 / 8 <= level <= 0.05 + 1e-12


@pytest.fixture(scope="module")
def crossed():
    """Nine mice under 2 x 2 conditions, unsmoothed, and their curves (mice, a, b, points)."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(9, 2, 2, 10)) + rng.normal(size=(9, 1, 1, 1)) + np.arange(2)[:, None]
    index = pd.MultiIndex.from_product([range(9), list("xy"), list("uv")], names=["id", "a", "b"])
    model = fgee_sm.fgee(
        "y ~ a * b", "id", index.to_frame(index=False), curves={"y": y.reshape(36, 10)}
    )
    return model.fit(smoothing=0, scale="X2"), y


def assert_is_t_test(row, values):
    assert_allclose(row["estimate"], values.mean())
    assert_allclose(row[["df", "pvalue"]], [8, stats.ttest_1samp(values, 0).pvalue], rtol=1e-6)


def test_against_the_paired_t_test(crossed):
    results, y = crossed
    simple, own = results.marginal_means(["a", "b"]).pairwise(by="b"), y[:, 1] - y[:, 0]
    assert_is_t_test(simple.average(4, 4, across_curves=False).iloc[1], own[:, 1, 3])
    both = own[:, 1] - own[:, 0]
    assert_is_t_test(simple.pairwise().average(4, 4).iloc[0], both[:, 3])
    assert_is_t_test(
        simple.pairwise().average(7, 7, baseline=(2, 2)).iloc[0], both[:, 6] - both[:, 1]
    )
    for statistic in ("max", "area"):
        table = results.wald_test_terms(window=(4, 4), statistic=statistic).table
        assert_allclose(table.loc["a:b", "pvalue"], stats.ttest_1samp(both[:, 3], 0).pvalue, 1e-6)


@pytest.mark.parametrize("statistic", ["max", "area"])
def test_a_factors_test_in_a_window_does_not_depend_on_its_coding(statistic):
    tables = [
        fit(frame(), f"Y ~ X1 + {term}").wald_test_terms(window=(3, 9), statistic=statistic).table
        for term in ("g", "C(g, Treatment('c'))", "C(g, Sum)")
    ]
    assert_allclose([own.iloc[1, :2] for own in tables[1:]], [tables[0].iloc[1, :2]] * 2, rtol=0.01)


@pytest.fixture(scope="module")
def binary():
    data = frame("binomial", 45).assign(
        h=lambda d: np.where(d["trial"] > 2, "v", "u"), k=lambda d: d["trial"] % 2
    )
    return fit(data, "Y ~ g * h * C(k)", family=sm.families.Binomial(), cov_struct=None)


def test_three_factors_and_a_reference(binary):
    means = binary.marginal_means(["g", "h", "k"])
    first = means.pairwise("a", by=["h", "k"])
    assert first.estimate.shape[1] == 8
    third = pickle.loads(pickle.dumps(first)).pairwise(by="k").pairwise()
    signs = np.kron(np.kron([-1, 1, 0], [-1, 1]), [-1, 1])
    assert third.estimate.columns[0] == "(b - a) \u00d7 (v - u) \u00d7 (k: 1 - 0)"
    assert_allclose(third.estimate.iloc[:, 0], means.estimate @ signs, atol=1e-12)


def test_intervals_agree_with_p_values_and_beat_bonferroni(binary):
    pairs = binary.marginal_means(["g", "h"]).pairwise(by="h")
    table = pairs.effect_table(WINDOWS)
    single = np.stack(
        [pairs.average(*w, across_curves=False)["pvalue"] for w in WINDOWS.values()], 1
    )
    assert (table["pvalue"] >= single.ravel()).all()
    assert (table["pvalue"] < np.minimum(len(table) * single.ravel(), 1 + 1e-9)).all()
    row = table["pvalue"].idxmin()
    at_its_level = pairs.effect_table(WINDOWS, table["pvalue"][row]).loc[row]
    assert min(abs(at_its_level["lower"]), abs(at_its_level["upper"])) < 1e-6


def test_a_window_given_twice_costs_nothing(binary):
    table = binary.effect_table({"one": (2, 8), "again": (2, 8)}, "h")
    assert_allclose(table["pvalue"], binary.curves("h").average(2, 8)["pvalue"].item())


def test_a_window_may_be_one_pair(binary):
    assert binary.curves().average((2, 8)).equals(binary.curves().average(2, 8))


def test_a_baseline_on_each_scale(binary):
    means, ratios = binary.marginal_means("h"), binary.ratios("h")
    late, early = (means.average(*w, scale="response")["estimate"] for w in [(10, 20), (1, 5)])
    assert_allclose(means.average(10, 20, baseline=(1, 5))["estimate"], late - early)
    pairs = means.pairwise().average(10, 20, baseline=(1, 5))
    assert_allclose(pairs["estimate"], (late - early).diff().iloc[1])
    assert means.effect_table({"late": (10, 20)}, baseline=(1, 5))["pvalue"].between(0, 1).all()
    late, early = (ratios.average(*w)["estimate"] for w in [(10, 20), (1, 5)])
    assert_allclose(ratios.average(10, 20, baseline=(1, 5))["estimate"], late / early)
    late, early = (means.average(*w)["estimate"] for w in [(10, 20), (1, 5)])
    on_link = means.average(10, 20, scale="link", baseline=(1, 5))
    assert_allclose(on_link["estimate"], np.log(late / (1 - late) / early * (1 - early)))
    assert "logit scale" in repr(on_link)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.marginal_means("g").pairwise(by="h"), "needs means of several variables"),
        (lambda r: r.marginal_means(["g", "h"]).pairwise(by="H"), "Did you mean 'h'"),
        (lambda r: r.marginal_means(["g", "h"]).pairwise(by=["g", "h"]), "none is left"),
        (lambda r: r.curves().average(5, 9, baseline=(-5, 0)), "The baseline runs from"),
        (lambda r: r.wald_test_terms(window=(5, 30)), "outside the fitted grid"),
    ],
)
def test_mistakes_are_named(binary, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(binary)
