"""What objects show of themselves in a notebook and at a prompt."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contrast import ContrastResults

import fgee_sm

from ...helpers import fit, frame
from ..channels import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
_UNREADABLE = re.compile(r"0x[0-9a-f]{4}|<class|fgee_sm\._|np\.float")


@pytest.fixture(scope="module")
def results():
    return fit(frame(), "Y ~ g + X2", cov_struct="exchangeable")


@pytest.fixture(scope="module")
def channels():
    return cases.fit(*cases.recordings())


def words_of(page):
    parser, found = HTMLParser(), []
    parser.handle_data = found.append
    parser.feed(page)
    return "".join(found)


SHOWN = {
    "24, with": lambda results: results.model,
    "joint band excludes 0": lambda results: results,
    "Y ~ g + X2": lambda results: results._results,
    "No. clusters": lambda results: results.summary(),
    "No. curves": lambda results: results.summary2(),
    "the curves at 6 of": lambda results: results.curves(),
    "Difference in Y": lambda results: results.marginal_means("g").pairwise(),
    "6 of the 9 curves": lambda results: results.get_prediction({"g": ["a"] * 9, "X2": range(9)}),
    "P>max|t|": lambda results: results.wald_test_terms(),
    "pvalue": lambda results: results.score_test_terms(),
    "std err": lambda results: results.t_test("X2[3] = 0"),
    "constraints": lambda results: results.f_test("X2[3] = 0, X2[9] = 0"),
    "chi2": lambda results: results.wald_test("X2[3] = 0", use_f=False),
    "15 curves": lambda results: fgee_sm.datasets.simulate(5, 3, 10, rng=0),
}


def check_display(shown, words):
    text, page = repr(shown), shown._repr_html_()
    assert "<table" in page
    for form in (text, words_of(page)):
        assert words in form
        assert not _UNREADABLE.search(form)
    assert len(text.splitlines()) <= 30


@pytest.mark.parametrize("words", SHOWN)
def test_each_object_is_a_short_table(results, words):
    check_display(SHOWN[words](results), words)


def test_so_is_each_over_channels(channels):
    data = frame().assign(site="left")
    models = fgee_sm.fgee_channels("Y ~ g", "id", pd.concat([data, data.assign(site="r")]), "site")
    check_display(models, "2: left")
    check_display(channels, "Oz")
    check_display(channels.marginal_means("x").pairwise(), "by channel")


def test_names_are_not_read_as_markup():
    data = frame().assign(g=lambda d: d["g"].map(lambda level: f"<b>${level}$"))
    results = fit(data, "Y ~ g")
    for shown in (results, results.marginal_means("g")):
        assert "<b>" not in shown._repr_html_()
        assert "<b>$b$" in words_of(shown._repr_html_())


def test_other_grids_and_results_without_data(results):
    data = frame()
    n_points = data.filter(like="Y_").shape[1]
    timed = fit(data, "Y ~ g", grid=pd.to_timedelta(np.arange(n_points) - 3, unit="s"))
    check_display(timed.curves(), "seconds")
    check_display(fit(data, "Y_3 ~ g").curves(), "These are the curves. ")
    small = pickle.loads(pickle.dumps(results))
    small.remove_data()
    assert repr(small) == repr(results)


def test_the_methods_wrap_at_words_and_stay_one_line(results, channels):
    for paragraph in (results.methods(), channels.methods()):
        assert "\n" not in f"{paragraph}{paragraph!s}"
        assert repr(paragraph).split() == paragraph.split()
        assert max(map(len, repr(paragraph).splitlines())) <= 79
        assert words_of(paragraph._repr_html_()) == paragraph
        assert type(pickle.loads(pickle.dumps(paragraph))) is str


def test_a_pickled_test_names_no_private_class(results):
    test = results.t_test("X2[3] = 0")
    loaded = pickle.loads(pickle.dumps(test))
    assert type(loaded) is ContrastResults
    assert loaded.pvalue == test.pvalue


def test_families_and_structures_show_their_settings():
    assert repr(fgee_sm.Beta()) == "Beta(link=Logit())"
    assert repr(fgee_sm.NegativeBinomial()).startswith("NegativeBinomial(link=Log()")


@pytest.mark.parametrize(
    ("cov_struct", "words"),
    [
        (None, "independence"),
        ("exchangeable", "exchangeable between curves"),
        (fgee_sm.Kronecker(None, "ar1"), "independence x AR1"),
    ],
)
def test_a_model_names_its_correlation_and_a_single_curve_in_words(cov_struct, words):
    data = frame().drop_duplicates("id")
    lines = repr(fgee_sm.fgee("Y ~ X2", "id", data, cov_struct=cov_struct)).splitlines()
    assert ["Correlation:", words] in [line.split(None, 1) for line in lines]
    assert any(line.endswith("with 1 curve each") for line in lines)


def test_a_model_shows_the_outer_groups_on_which_its_errors_rest():
    data = frame().assign(mouse=lambda d: d["id"] % 8)
    assert "8 outer groups" in repr(fgee_sm.fgee("Y ~ X2", "id", data, outer_groups="mouse"))


def test_a_notebook_rounds_the_tests_of_terms_as_the_summary_does(results):
    tests = results.wald_test_terms()
    words = words_of(tests._repr_html_()).split()
    row = words[words.index("Intercept") :]
    statistic, pvalue, edf = tests.table.loc["Intercept"]
    assert row[1:4] == [f"{statistic:.2f}", f"{pvalue:.3f}", f"{edf:.1f}"]


def test_the_note_under_a_frame_wraps_at_words(results):
    table = results.curves("X2").equivalence((5, 10), margin=1)
    lines = repr(table).splitlines()[2:]
    assert len(lines) > 1
    assert " ".join(lines) == table.attrs["label"]
