"""An estimate that the data do not support says so wherever it is shown."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from .helpers import fit_curves, people, quietly, summary_text


def cautions_in(figure):
    texts = [t for axes in figure.axes for t in axes.texts if t.get_gid() == "caution"]
    return " ".join(" ".join(text.get_text().split()) for text in texts)


def assert_shown_everywhere(curves, words):
    table = curves.effect_table({"early": (1, 4)})
    texts = [repr(curves), repr(curves.average()), repr(curves.test()), cautions_in(curves.plot())]
    texts += [
        repr(table),
        table.to_html(),
        table.to_latex(),
        repr(pickle.loads(pickle.dumps(curves))),
    ]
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
