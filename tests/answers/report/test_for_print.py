"""The methods paragraph, and summaries and tables that can go into a paper."""

import pickle
import re

import numpy as np
import pytest
import statsmodels.api as sm

import fgee_sm

from ...helpers import FIXTURES, fit, fit_curves, frame, people, summary_text

DATA = frame("poisson", 40).assign(width=0.05, **{"lick rate": lambda d: d["X2"]})
FORMULA = "Y ~ C(g, Treatment('b')) * center(X1) + Q('lick rate')"
WINDOWS = {"early": (1, 8), "late": (8, 20)}


@pytest.fixture(scope="module")
def results():
    options = {"family": sm.families.Poisson(), "exposure": "width", "subset": DATA["trial"] != 2}
    return fit(DATA, FORMULA, **options)


def test_the_paragraph_has_what_is_needed_to_repeat_the_fit(results):
    text = results.methods()
    facts = [FORMULA, "Poisson", "log link", "width as the exposure", "160 of 200 rows", "k=10"]
    facts += ["trial = 1 or 3 or 4 or 5", "40 clusters (id)", "AR1 (rho", "ordered by trial"]
    facts += [
        "in one step",
        "McCaffrey",
        "95%",
        "arXiv:2506.20437",
        f"fgee_sm {fgee_sm.__version__}",
    ]
    assert [fact for fact in facts if fact not in text] == []
    saved = pickle.loads(pickle.dumps(results))
    saved.remove_data()
    assert saved.methods() == text


def test_the_paragraph_follows_the_options():
    data, y = people()
    model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": y}, sampling_weights="w")
    assert "sampling weights (w)" in model.fit().methods()
    assert "10 random folds and the seed 3" in model.fit(smoothing="fastcv", rng=3).methods()
    assert "fixed at 3, 3" in model.fit(smoothing=3, cov_type="robust").methods()
    assert "volume-of-tubes" not in fit_curves("y ~ x", data, y[:, :1]).methods()
    assert "an earlier release" in fgee_sm.load(FIXTURES / "saved/version_2/0.pickle").methods()


def test_a_computed_series_is_not_called_by_its_columns_name():
    options = {"family": sm.families.Poisson(), "subset": DATA["id"] != 3}
    text = fit(
        DATA, "Y ~ X1", exposure=DATA["width"] / 60, weights=DATA["width"], **options
    ).methods()
    assert "values computed from width as the exposure, width as the weights" in text
    assert "leaving out 1 of the labels in id" in text


def test_rounding_and_selecting_print_nothing_false(results):
    table = results.effect_table(WINDOWS, "center(X1)").assign(pvalue=[0.004, 0.03])
    assert "<0.01" in table.round(2).to_string()
    assert "0.004" in table.to_latex(float_format="%.1f")
    assert table[["estimate"]].to_string().split()[1] in table.to_string().split()
    assert r"{95\% bands}" in table.to_latex(caption="95% bands")


def test_the_summary_shows_what_was_fitted_and_no_p_of_zero(results):
    text = summary_text(results)
    assert all(own in text for own in [f"Formula: {FORMULA}", "Subset: 160 of", "Exposure: width"])
    assert "<0.001" in text
    assert " 0.000 " not in text + results.summary().as_csv().replace(",", " ")


def test_a_table_has_words_even_decimals_and_one_note(results):
    table = results.ratios().effect_table(WINDOWS, 0.1)
    assert table["term"][0] == "C(g, Treatment('b'))[T.a]"
    for text in (table.to_string(), table.to_html(), table.to_latex()):
        text = " ".join(text.replace("\\", "").split())
        assert all(own in text for own in ["g: a vs b", "X1 (centred)", "lick rate"])
        assert not re.search(r"Treatment|Q\(", text)
        assert [text.count(own) for own in ("Rate ratio", "90%", "adjusted for 2 windows")] == [
            1
        ] * 3
    for own, digits in [
        (table.to_latex(digits=1), 1),
        (results.effect_table(WINDOWS, digits=4).to_latex(), 4),
    ]:
        cells = np.array(
            [line.split(" & ")[-6:-2] for line in own.splitlines() if " & " in line][1:]
        )
        assert {len(cell.partition(".")[2]) for cell in cells.ravel()} == {digits}


def test_the_options_that_count_columns_still_count_the_scale(results):
    table = results.effect_table(WINDOWS)
    assert "j & k" in table.to_latex(header=list("abcdefghijk"))
    assert "link-scale" in table.to_string(columns=["term", "scale"])
