"""Marginal means and their pairwise differences."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import fgee_sm

from ...helpers import BAND_VALUES, FIXTURES, OUTCOME, fit, fit_curves, frame, people, to_long

BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()
DATA = frame("binomial", n_clusters=45).assign(h=lambda d: np.where(d["trial"] > 2, "v", "u"))
SCALAR = pd.read_csv(FIXTURES / "emmeans" / "data.csv")


@pytest.fixture(scope="module")
def results():
    return fit(DATA, "Y ~ g * X1 + h", family=BINOMIAL)


def scalar_fit(formula):
    model = fgee_sm.fgee(formula, "id", SCALAR, family=BINOMIAL)
    return model.fit(maxiter=50, ctol=1e-10, cov_type="robust")


def delta_method(results, function):
    """The value and standard error of any function of the coefficients, by finite differences."""
    theta = results.params.to_numpy()
    steps = 1e-5 * np.eye(len(theta))
    slopes = np.array([function(theta + step) - function(theta - step) for step in steps]) / 2e-5
    variance = np.einsum("p...,pq,q...->...", slopes, results.cov_params().to_numpy(), slopes)
    return function(theta), np.sqrt(variance)


def dense_means(results, design_of, levels):
    """The function from the coefficients to the averaged predictions, (levels, L)."""
    designs = [design_of(level) for level in levels]
    q = len(results.coef.columns)
    spec = results._spec

    def means(theta):
        beta = spec.expansion.curves(theta)
        etas = [(x.reshape(len(x), -1, q) * beta.T).sum(2) for x in designs]
        return np.array([np.nanmean(results.family.link.inverse(eta), 0) for eta in etas])

    return means


def patsy_rows(results, data):
    return np.asarray(patsy.dmatrix(results.model.data.design_info, data))


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("response", "y ~ g * h", {}),
        ("response at", "y ~ g * x + h", {"at": {"x": 2}}),
        ("link", "y ~ g * x + h", {"which": "linear"}),
    ],
)
def test_against_emmeans(case, formula, options):
    expected = pd.read_csv(FIXTURES / "emmeans" / "means.csv").query("case == @case")
    means = scalar_fit(formula).marginal_means("g", **options)
    found = pd.concat([means.bands(), means.pairwise().bands()])
    assert list(found["term"]) == list(expected["term"])
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(found["se"] * np.sqrt(39 / 40), expected["se"], rtol=1e-6)


def test_against_statsmodels_averaged_predictions():
    theirs = smf.glm("y ~ g * x + h", SCALAR, family=BINOMIAL).fit(
        cov_type="cluster", cov_kwds={"groups": SCALAR["id"], "use_correction": False}
    )
    means = scalar_fit("y ~ g * x + h").marginal_means("g")
    for level in "abc":
        expected = theirs.get_prediction(SCALAR.assign(g=level), which="mean", average=True)
        assert_allclose(means.estimate[level], expected.predicted, rtol=1e-6)
        assert_allclose(means.se[level] * np.sqrt(39 / 40), expected.se, rtol=1e-5)


def test_means_pairs_and_averages_match_the_dense_delta_method(results):
    dense = dense_means(results, lambda g: patsy_rows(results, DATA.assign(g=g)), "abc")
    means = results.marginal_means("g")
    assert_allclose([means.estimate.T, means.se.T], delta_method(results, dense), rtol=1e-6)
    pairs = means.pairwise()
    assert list(pairs.estimate) == ["b - a", "c - a", "c - b"]
    expected = delta_method(results, lambda t: dense(t)[[1, 2, 2]] - dense(t)[[0, 0, 1]])
    assert_allclose([pairs.estimate.T, pairs.se.T], expected, rtol=1e-6)
    assert_allclose(pairs.draws(4000, "parametric").std(0), pairs.se, rtol=0.06)

    fine = means.at(np.linspace(4, 15, 2001)).estimate
    averages = means.average(4, 15, scale="response")["estimate"]
    assert_allclose(averages, fine.mean(), rtol=1e-3)
    assert_allclose(pairs.average(4, 15)["estimate"].iloc[0], averages["b"] - averages["a"])


def test_a_covariate_along_the_grid_with_gaps():
    x = np.random.default_rng(0).normal(size=(len(DATA), 20))
    x[::7, 3] = np.nan
    results = fit(DATA, "Y ~ h * x", family=BINOMIAL, curves={"x": x})

    def design(v):
        return np.stack([1 + 0 * x, v + 0 * x, x, v * x], axis=2)

    dense, means = dense_means(results, design, [0, 1]), results.marginal_means("h")
    assert_allclose([means.estimate.T, means.se.T], delta_method(results, dense), rtol=1e-6)
    weights = np.r_[0, 0.5, np.ones(5), 0.5, np.zeros(12)] / 6
    expected = delta_method(results, lambda t: np.diff(dense(t), axis=0) @ weights)
    assert_allclose(means.pairwise().average(2, 8)[["estimate", "se"]].T, expected, rtol=1e-6)


def test_bands_stay_in_the_familys_range():
    rare = DATA.assign(**{name: DATA[name] * (DATA["id"] % 9 < 2) for name in OUTCOME})
    bands = fit(rare, "Y ~ h + X2", family=BINOMIAL).marginal_means("h").bands(1e-4)
    assert (bands["estimate"] - 4 * bands["se"]).min() < 0 < bands["joint_lower"].min()
    ends = special.logit(bands[["joint_lower", "joint_upper"]])
    assert_allclose(ends.mean(axis=1), special.logit(bands["estimate"]))


def test_linear_pairs_are_contrasts_and_family_wise(results):
    pairs = results.marginal_means("g", {"X1": 0}, "linear").pairwise("a")
    curves = results.curves("g")
    assert_allclose(pairs.bands()[BAND_VALUES], curves.bands(across_curves=True)[BAND_VALUES])
    assert_allclose(pairs.bands(across_curves=False)[BAND_VALUES], curves.bands()[BAND_VALUES])
    for options in [{}, {"window": (3, 9)}]:
        single = curves.test(**options)["pvalue"]
        assert_allclose(pairs.test(**options)["pvalue"], (2 * single).clip(upper=1))
    single, adjusted = (own.test((3, 9), "area")["pvalue"].to_numpy() for own in (curves, pairs))
    assert ((single < adjusted) & (adjusted < 2 * single)).all()
    assert_allclose(pairs.exp().estimate, results.ratios("g").estimate)


def test_the_test_of_pairs_agrees_with_their_bands(results):
    pairs = results.marginal_means("X1", {"X1": [-0.3, 0, 0.2]}).pairwise()
    name, pvalue = next(iter(pairs.test()["pvalue"].items()))
    assert name in set(pairs.significant_intervals(1.05 * pvalue)["term"])
    assert name not in set(pairs.significant_intervals(0.95 * pvalue)["term"])


def test_pairs_of_predictions_and_of_pairs(results):
    new = pd.DataFrame({"g": list("abc"), "X1": 0.5, "h": "u"}, ["one", "two", "three"])
    predicted = results.predict(new)
    pairs = results.get_prediction(new).pairwise("two")
    assert_allclose(pairs.estimate["three - two"], predicted.loc["three"] - predicted.loc["two"])
    twice = pairs.pairwise().estimate["(three - two) - (one - two)"]
    assert_allclose(twice, predicted.loc["three"] - predicted.loc["one"])


def test_levels_in_order_and_in_combination():
    data = DATA.assign(g=pd.Categorical(DATA["g"], ["c", "unused", "a", "b"]))
    data.loc[:6, "X2"] = np.nan
    results = fit(data, "Y ~ g + h + X2", family=BINOMIAL)
    assert list(results.marginal_means("g").estimate) == ["c", "a", "b"]
    both = results.marginal_means(["h", "g"])
    assert list(both.estimate)[:2] == [("u", "c"), ("u", "a")]
    assert_allclose(both.estimate["v", "a"], results.predict(data[7:].assign(h="v", g="a")).mean())
    assert both.pairwise(("u", "c")).estimate.columns[0] == "u, a - u, c"


def test_arrays_and_long_data_give_the_same_means():
    data = DATA.assign(late=1.0 * (DATA["h"] == "v"))
    options = {"family": BINOMIAL, "cov_struct": None}
    expected = fit(data, "Y ~ late + X1", **options).marginal_means("late").bands()[BAND_VALUES]
    exog, basis = sm.add_constant(data[["late", "X1"]]), fgee_sm.PSpline(10)
    arrays = fgee_sm.FunctionalGEE(data[OUTCOME], exog, data["id"], basis=basis, **options).fit()
    for other in (arrays, fit(to_long(data), "y ~ late + X1", grid="s", **options)):
        assert_allclose(other.marginal_means("late").bands()[BAND_VALUES], expected, rtol=1e-5)


def test_exposure_is_the_rows_own_unless_set():
    data = frame("poisson").assign(seconds=lambda d: 1 + d["trial"] / 2)
    results = fit(data, "Y ~ g + X1", family=POISSON, exposure="seconds")
    rows = data.assign(g="b")
    assert_allclose(results.marginal_means("g").estimate["b"], results.predict(rows).mean())
    for options in [{"exposure": 1}, {"at": {"seconds": 1}}]:
        rates = results.marginal_means("g", **options).estimate["b"]
        assert_allclose(rates, results.predict(rows, exposure=1).mean())


def test_means_and_pairs_can_be_saved(results):
    means = results.marginal_means("g")
    for curves in (means, means.pairwise()):
        loaded = pickle.loads(pickle.dumps(curves))
        pd.testing.assert_frame_equal(loaded.bands(), curves.bands())
        pd.testing.assert_frame_equal(loaded.average(2, 9), curves.average(2, 9))
    again = pickle.loads(pickle.dumps(results)).marginal_means("g")
    assert_allclose(again.se, means.se)


def test_memory_is_far_below_curves_by_grid():
    rng, n, size = np.random.default_rng(0), 20_000, 200
    exog = np.column_stack([np.ones(n), rng.integers(2, size=n), rng.normal(size=n)])
    outcome = rng.random((n, size)) < 0.3
    model = fgee_sm.FunctionalGEE(
        outcome, exog, np.arange(n) // 200, family=BINOMIAL, basis=fgee_sm.PSpline(6)
    )
    results = model.fit(maxiter=0)
    tracemalloc.start()
    results.marginal_means("x1").pairwise().bands()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * size / 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.marginal_means("G"), "valid ones are 'g', .*Did you mean 'g'"),
        (lambda r: r.marginal_means([]), "valid ones are"),
        (lambda r: r.marginal_means(["g", "g"]), "twice"),
        (lambda r: r.marginal_means("X1"), "not a factor.*at="),
        (lambda r: r.marginal_means("g", {"X2": 0}), "at names 'X2'.*'X1'"),
        (lambda r: r.marginal_means("g", {"h": "w"}), "valid ones are 'u', 'v'"),
        (lambda r: r.marginal_means("g", {"X1": "high"}), "finite number"),
        (lambda r: r.marginal_means("g", {"X1": [0, 1]}), "add 'X1' to by"),
        (lambda r: r.marginal_means("g", which="response"), "'mean', 'linear'"),
        (lambda r: r.marginal_means("g", exposure=1), "log link"),
        (lambda r: r.marginal_means("g").pairwise("d"), "valid ones are 'a', 'b', 'c'"),
        (lambda r: r.marginal_means("g").pairwise().exp(), "link scale"),
        (lambda r: r.marginal_means("g").pairwise().derivative(), "link scale"),
        (lambda r: r.marginal_means("g").pairwise().average(scale="link"), "'response'"),
        (lambda r: r.curves("X1").pairwise(), "at least two"),
    ],
)
def test_mistakes_are_named(results, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(results)


def test_means_say_which_null_they_test():
    means = fit(frame("binomial"), "Y ~ g", family=sm.families.Binomial()).marginal_means("g")
    assert "against a mean of 0.5" in repr(means.test())
    assert "against a mean of 0.5" in repr(means.average())


def test_a_level_that_switches_off_a_covariate_along_the_grid():
    data, y = people()
    data["z"], lick = data.index % 2, np.random.default_rng(1).normal(1, 1, y.shape)
    results = fit_curves("y ~ z + z:lick", data, y > 0, {"lick": lick}, family=BINOMIAL)
    expected = [results.predict(data.assign(z=z), curves={"lick": lick}).mean() for z in (0, 1)]
    means = results.marginal_means("z")
    assert_allclose(means.estimate.T, expected)
    assert_allclose(means.pairwise().estimate["1 - 0"], expected[1] - expected[0])


def test_raw_dots_are_of_the_rows_at_a_given_indicator():
    data, y = people()
    data = data.assign(g=data["id"] % 2, sex=data["id"] // 2 % 2)
    means = fit_curves("y ~ C(g) + sex", data, y).marginal_means("g", at={"sex": 1})
    lines = means.plot(raw=True).axes[0].lines
    dots = next(line for line in lines if line.get_linestyle() == "None")
    assert_allclose(dots.get_ydata(), y[data["id"] % 4 == 2].mean(0))


def test_an_exposure_beside_a_fitted_offset_is_questioned():
    data, y = people()
    results = fit_curves("y ~ x", data, np.exp(y), family=POISSON, offset=np.log(0.05))
    with pytest.warns(UserWarning, match="add offset=0"):
        counts = results.marginal_means("x", at={"x": [0]}, exposure=1)
    rates = results.marginal_means("x", at={"x": [0]}, exposure=1, offset=0)
    assert_allclose(counts.estimate, 0.05 * rates.estimate)


def test_exponentiated_logits_are_odds(results):
    table = results.marginal_means("g", which="linear").exp().effect_table({"all": (1, 20)})
    assert set(table["scale"]) == {"Odds, link-scale average"}


@pytest.mark.parametrize("text", ["2020-02-17", "2020-02-17 00:00:00"])
def test_a_reference_date_as_text(text):
    data, y = people()
    data["day"] = pd.to_datetime(["2020-01-15", "2020-02-17"])[data["id"] % 2]
    means = fit_curves("y ~ C(day)", data, y).marginal_means("day")
    assert_allclose(means.pairwise(text).estimate, -means.pairwise().estimate)


def test_editing_the_offsets_column_changes_no_result():
    data, y = people()
    results = fit_curves("y ~ x", data, y, offset="w")
    before = results.marginal_means("x", at={"x": [0]}).estimate
    data.loc[data["w"] > 2, "w"] = 2.0
    assert_allclose(results.marginal_means("x", at={"x": [0]}).estimate, before)


def test_the_spelling_of_emmeans_is_explained(results):
    with pytest.raises(TypeError, match=r"write marginal_means\(\['g', 'h'\]\)"):
        results.marginal_means("g", by="h")


def test_the_values_suggested_for_a_timestamp_are_its_own():
    data = DATA.assign(t=1.7e9 + np.arange(len(DATA)) / 2)
    results = fgee_sm.fgee("Y ~ center(t)", "id", data, family=BINOMIAL).fit()
    with pytest.raises(ValueError, match=rf"\[1700000000, {data['t'].max():.12g}\]"):
        results.marginal_means("t")
