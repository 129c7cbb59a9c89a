"""Separation is judged by events, and by sizes relative to the outcome."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import (
    PerfectSeparationWarning,
)

import fgee_sm
from fgee_sm._core.estimation import initial

from ...small_studies import attempt, cued, fitted, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_tweedie_effects_do_not_depend_on_the_unit():
    """Under a log link, nanomolar amounts written as molar change only the intercept."""
    data, _ = trials(size=5)
    y = np.random.default_rng(0).gamma(3, 1 / 3, (60, 20)) * np.exp(0.5 * data[["x"]].to_numpy())
    family = sm.families.Tweedie(var_power=1.5)
    nanomolar, molar = (
        fitted("y ~ x", data, y * unit, family=family).curves("x").average()["estimate"].iloc[0]
        for unit in (1, 1e-9)
    )
    assert molar == pytest.approx(nanomolar, rel=0.01)


def in_units(family, weight=1.0, unit=1.0, **options):
    """The effects' bands and the warnings, with all weights and outcomes multiplied."""
    made = fgee_sm.datasets.simulate(40, 5, 30, family=family, rng=0)
    given = {"curves": {"y": made.data.filter(like="Y_").to_numpy() * unit}, "weights": weight}
    model = fgee_sm.fgee("y ~ X1 + X2", "id", made.data, family=made.family, **given)
    results, said = attempt(lambda: model.fit(**options))
    return results.bands().query("term != 'Intercept'")[["estimate", "se"]], said


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("weight", [0.5, 1e-3, 1e-6])
def test_small_weights_give_the_curves_of_the_plain_counts(family, weight):
    (expected, usual), (found, said) = in_units(family), in_units(family, weight)
    assert said == usual
    assert_allclose(found, expected, atol=1e-8)


def test_small_weights_do_not_separate_a_scalar_outcome():
    data = fgee_sm.datasets.simulate(40, 5, 30, family="poisson", rng=0).data
    options = {"family": sm.families.Poisson(), "weights": 1e-6}
    results, said = attempt(fgee_sm.fgee("Y_9 ~ X1", "id", data, **options).fit)
    expected = sm.GLM(data["Y_9"], sm.add_constant(data["X1"]), sm.families.Poisson()).fit()
    assert not said
    assert_allclose(results.coef.iloc[0], expected.params, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"unit": 1e-3}, {"weight": 1e-3, "maxiter": 0}, {"weight": 1e-3, "smoothing": "fastcv"}],
)
def test_a_start_that_is_too_smooth_is_reported_with_a_remedy_that_works(options):
    assert "varies far less" in in_units("poisson", **options)[1]
    found, said = in_units("poisson", **options, scale="X2")
    plain = {key: value for key, value in options.items() if key not in ("unit", "weight")}
    expected = in_units("poisson", **plain, scale="X2")[0]
    assert "varies far less" not in said
    assert ((found - expected).abs().max(axis=1) < 0.02 * expected["se"]).all()


def test_separation_is_found_and_held_alike_under_any_small_weight():
    data, _ = trials(size=5)
    y = np.random.default_rng(0).poisson(2, (60, 20)) * (data[["id"]].to_numpy() % 2)
    data = data.assign(g=data["id"] % 2)
    found = []
    for weight in (1e-2, 1e-6):
        options = {"family": sm.families.Poisson(), "weights": np.full(60, weight)}
        results, said = attempt(fgee_sm.fgee("y ~ g", "id", data, curves={"y": y}, **options).fit)
        assert "separat" in said
        found.append(results.coef)
    assert_allclose(*found, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("family", [sm.families.Binomial(), sm.families.Poisson()])
@pytest.mark.parametrize(("n_points", "n_levels"), [(20, 2), (90, 2), (20, 10)])
def test_a_group_without_events_is_separated_at_any_size(family, n_points, n_levels):
    """Its curve must not look well determined."""
    data, _ = trials(size=30)
    data["g"] = np.arange(len(data)) % n_levels
    y = np.random.default_rng(0).random((len(data), n_points)) < 0.5
    y[data["g"] == 1] = False
    model = fgee_sm.fgee("y ~ C(g)", "id", data, curves={"y": y}, family=family)
    results, said = attempt(model.fit)
    assert "ridge penalty" in said
    assert results.curves("C(g)[T.1]").bands()["se"].min() > 0.5


@pytest.mark.parametrize("seed", range(4))
def test_rare_events_are_separated_only_where_a_group_has_none(seed):
    data, _ = trials(size=30)
    y = np.random.default_rng(seed).random((len(data), 20)) < 0.004
    options = {"family": sm.families.Binomial()}
    for outcome, is_separated in [(y, False), (y & (data[["x"]].to_numpy() > 0), True)]:
        _, said = attempt(fgee_sm.fgee("y ~ x", "id", data, curves={"y": outcome}, **options).fit)
        assert ("separated" in said) == is_separated
        assert "varies far less" not in said


def test_a_refractory_period_is_called_separation():
    """No spike ever follows another, so the kernel's first value is infinite, and the fit warns."""
    rng, spikes = np.random.default_rng(0), np.zeros((160, 41))
    for point in range(1, 41):
        spikes[:, point] = (rng.random(160) < 0.25) * (1 - spikes[:, point - 1])
    model = fgee_sm.fgee(
        "y ~ lag(y, (1, 6))",
        "id",
        cued(20),
        curves={"y": spikes[:, 1:]},
        family=sm.families.Binomial(),
    )
    results, said = attempt(model.fit)
    assert "separat" in said, results.kernel().bands().iloc[0].to_dict()


def test_a_condition_that_is_silent_for_a_stretch():
    """One condition has no event at four points, so its rate is near zero, or the fit warns."""
    rng, data = np.random.default_rng(0), cued()
    counts = rng.poisson(1.0, size=(96, 40))
    counts[(data["cue"] == "b").to_numpy(), 10:14] = 0
    model = fgee_sm.fgee(
        "y ~ cue",
        "id",
        data,
        curves={"y": counts},
        grid=np.arange(40),
        family=sm.families.Poisson(),
    )
    results, said = attempt(model.fit)
    rate = results.marginal_means("cue").average(10, 13, scale="response").loc["b"]
    # No event in 192 bins bounds the rate by 3 / 192.
    assert re.search("separat|no events|converge", said) or rate["lower"] < 3 / 192


def test_a_sharp_kernel_in_plenty_of_data():
    """z acts at once and only then, so the default finds no effect at lag 1, as least squares."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 60))
    curves = {"y": z + rng.normal(size=z.shape), "z": z}
    bands = fgee_sm.fgee("y ~ lag(z, 1)", "id", cued(30, 10), curves=curves).fit().kernel().bands()
    assert (bands["joint_lower"] <= [1, 0]).all(), bands
    assert (bands["joint_upper"] >= [1, 0]).all(), bands


@pytest.mark.parametrize("n_clusters", [12, 400])
@pytest.mark.parametrize(("level", "value"), [("a", 0), ("b", 0), ("b", 1)])
def test_any_silent_level_is_found_with_its_place(level, value, n_clusters):
    data = cued(n_clusters)
    y = np.random.default_rng(0).random((len(data), 40)) < 0.4
    y[(data["cue"] == level).to_numpy(), 10:14] = value
    with pytest.warns(PerfectSeparationWarning, match=r"from 11 to 14: .*cue\[T.b\]"):
        fitted("y ~ cue", data, y, family=sm.families.Binomial())


@pytest.mark.parametrize("seed", range(5))
def test_rare_events_are_not_separated(seed):
    rate = 0.02 + np.exp(-(((np.arange(50) - 30) / 5) ** 2))
    y = np.random.default_rng(seed).poisson(rate, (96, 50))
    _, said = attempt(lambda: fitted("y ~ cue", cued(), y, family=sm.families.Poisson()))
    assert "separated" not in said


def test_a_tweedie_group_without_any_amount_is_separated_in_any_unit():
    data = cued()
    y = np.random.default_rng(0).gamma(3, size=(96, 10)) * (data[["cue"]] == "a").to_numpy()
    found = []
    for unit in (1, 1e-9):
        with pytest.warns(PerfectSeparationWarning):
            results = fitted("y ~ cue", data, y * unit, family=sm.families.Tweedie(var_power=1.5))
        found.append(results.marginal_means("cue").estimate / unit)
    assert_allclose(*found, rtol=0.01, atol=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_quick_bound_on_the_predictors_variance_is_one(family, monkeypatch):
    pairs, is_separated = [], initial._is_separated

    def recorded(problem, model, solver):
        exact = np.vdot(solver.inverse, initial._mean_square(problem))
        pairs.append((exact, initial._unsmoothed_variance(problem, model)))
        return is_separated(problem, model, solver)

    monkeypatch.setattr(initial, "_is_separated", recorded)
    made = fgee_sm.datasets.simulate(15, 4, 20, family=family, rng=0)
    fgee_sm.fgee(made.formula, "id", made.data, family=made.family).fit()
    exact, bound = np.transpose(pairs)
    assert (exact <= bound).all()
    assert (bound < 25).all()
