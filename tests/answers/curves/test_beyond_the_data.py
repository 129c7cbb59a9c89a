"""An estimate that the data do not support says so wherever it is shown."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ...helpers import fit_curves, people, quietly, summary_text


def cautions_in(figure):
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    return " ".join(texts.split()) if "beyond the" in texts or "rests on" in texts else ""


def assert_shown_everywhere(curves, words):
    table = curves.effect_table({"early": (1, 4)})
    texts = [repr(curves), repr(curves.average()), repr(curves.test()), cautions_in(curves.plot())]
    texts += [
        repr(table),
        table.to_html(),
        table.to_latex(),
        repr(pickle.loads(pickle.dumps(curves))),
    ]
    texts += [repr(curves.bands()), cautions_in(curves.plot(ax=plt.subplots()[1]))]
    assert [words in text for text in texts] == [True] * len(texts)


@pytest.fixture(scope="module")
def cohorts():
    data, y = people(80)
    return data.assign(g=np.where(data["age"] > 50, "old", "young")), y


@pytest.mark.parametrize("term", ["age", "s(age)", "np.log(age)"])
def test_a_child_from_adults(cohorts, term):
    results, words = fit_curves(f"y ~ x + {term}", *cohorts), "age = 8 is beyond the data"
    child = pd.DataFrame({"x": [0.0, 0.0], "age": [40, 8]})
    with pytest.warns(ValueWarning, match=words):
        results.predict(child)
    with pytest.warns(ValueWarning, match=words):
        assert_shown_everywhere(results.get_prediction(child), words)
    with pytest.warns(ValueWarning, match=words):
        assert_shown_everywhere(results.marginal_means("age", {"age": [8, 40]}).pairwise(), words)


def test_a_surface_outside_its_levels_range(cohorts):
    results = fit_curves("y ~ s(age, k=4, by=g)", *cohorts)
    assert "own curves are not adjusted" in summary_text(results)
    words = "age = 70 is beyond the data of s(age, k=4):g[young]"
    with pytest.warns(ValueWarning, match="beyond the data"):
        assert words in repr(results.get_prediction({"age": [70], "g": ["young"]}))
    with pytest.warns(ValueWarning, match="beyond the data"):
        assert "g[old]" in repr(results.marginal_means("g"))
    assert words in cautions_in(results.plot(at={"age": [70]}))


def test_values_inside_the_data_get_no_remark(cohorts):
    data, y = cohorts
    results = fit_curves("y ~ x + s(age, k=4, by=arm)", data.assign(arm=data["id"] % 2 > 0), y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results.predict({"x": [0, 1], "age": [20, 80], "arm": [True, False]})
        assert not cautions_in(results.marginal_means("arm").pairwise().plot())
        assert not cautions_in(results.plot())


@pytest.mark.parametrize("factor", ["C(site)", "C(site, Sum)", "0 + C(site)"])
def test_a_contrast_that_rests_on_one_cluster(factor):
    data, y = people()
    data["site"] = np.where(data["id"] == 0, "c", np.where(data["id"] % 2, "a", "b"))
    with quietly():
        results = fit_curves(f"y ~ {factor} + x", data, y)
    assert "rests on one cluster" in summary_text(results)
    with pytest.warns(ValueWarning, match="rests on one cluster"):
        pairs = results.marginal_means("site").pairwise()
    assert_shown_everywhere(pairs, "known of c - a, c - b rests on one cluster")
    assert "rests on" not in repr(results.marginal_means("site", {"site": ["a", "b"]}).pairwise())


def test_arrays_and_covariates_along_the_grid_have_ranges_too(cohorts):
    data, y = cohorts
    results = fgee_sm.FunctionalGEE(y, data[["age"]].assign(const=1.0), data["id"]).fit()
    with pytest.warns(ValueWarning, match="age = 8 is beyond"):
        results.predict([[8.0, 1.0]])
    with pytest.warns(ValueWarning, match="age = 8 is beyond"):
        results.marginal_means("age", {"age": [8]})
    results = fit_curves("y ~ z", data, y, {"z": np.random.default_rng(0).normal(size=y.shape)})
    with pytest.warns(ValueWarning, match="z = 50 is beyond"):
        results.predict({"z": [50.0]})


def test_a_factor_is_adjusted_for_a_surface_by_its_levels():
    data, y = people(200)
    data["g"] = data["id"] % 2
    data["age"] = 20 + (data["age"] - 20) * 2 / 3 + 15 * data["g"]
    results = fit_curves("y ~ x + C(g) + s(age, by=C(g))", data, y + data[["age"]].to_numpy() / 10)
    assert abs(results.curves("C(g)").average()["estimate"].item()) < 0.3  # unadjusted, 1.5
    assert "not adjusted" not in summary_text(results)


def test_small_randomised_groups_are_not_beyond_each_other():
    for seed in range(5):
        data, y = people(30, 2)
        data["age"] = np.random.default_rng(seed).uniform(20, 80, 30)[data["id"]]
        with quietly():
            results = fit_curves("y ~ s(age, k=3, by=C(g))", data.assign(g=data["id"] % 3), y)
        assert "beyond" not in repr(results.marginal_means("g"))
