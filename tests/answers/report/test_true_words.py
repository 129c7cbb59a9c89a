"""Text says what the fit did."""

import datetime
import io
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import (
    ValueWarning,
)

import fgee_sm

from ...small_studies import (
    ageing,
    attempt,
    cued,
    fitted,
    licking,
    trials,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_methods_do_not_credit_naive_errors_with_the_design():
    """cov_type="naive" ignores the sampling design, as the manual says."""
    data, y = trials()
    data["psu"] = data["id"] // 2
    results = fitted("y ~ x", data, y, {"cov_type": "naive"}, outer_groups="psu")
    assert "They allow for the sampling design" not in results.methods()


def test_methods_do_not_say_that_given_smoothing_was_chosen():
    """Smoothing that is given was not chosen from these data, nor by REML."""
    data, y = trials()
    given = 100 * fitted("y ~ x", data, y).smoothing
    assert "chosen from the data" not in fitted("y ~ x", data, y, {"smoothing": given}).methods()


def test_methods_count_the_folds_that_were_used():
    """Six outer groups make six folds at most."""
    data, y = trials()
    data["psu"] = data["id"] // 2
    results = fitted("y ~ x", data, y, {"smoothing": "fastcv"}, outer_groups="psu")
    assert "10 random folds" not in results.methods()


def test_methods_describe_a_smooth_covariate():
    """The paragraph says what s(age) is, as it does for lag(), and not only in the formula."""
    paragraph = ageing("y ~ s(age)").methods()
    assert re.search(r"\bage\b", paragraph.replace("y ~ s(age)", ""))


def test_a_mean_rate_is_not_printed_as_a_rate_ratio():
    """ratios() leaves out the intercept and lags, so it does not test the mean rate against 1."""
    rng = np.random.default_rng(0)
    curves = {"y": rng.poisson(2.0, size=(96, 20)), "z": rng.normal(size=(96, 20))}
    model = fgee_sm.fgee("y ~ lag(z, 3)", "id", cued(), curves=curves, family=sm.families.Poisson())
    results, _ = attempt(model.fit)
    text, _ = attempt(lambda: results.ratios().effect_table({"late": (10, 20)}).to_string())
    assert text is None or not ("Intercept" in text and "Rate ratio" in text), text


def test_rows_lost_to_gaps_in_a_lag_are_not_blamed_on_the_outcome():
    """The outcome is complete, so the summary does not say that rows lacked it."""
    rng = np.random.default_rng(0)
    y, z = rng.normal(size=(2, 96, 20))
    z[:8, ::4] = np.nan
    model = fgee_sm.fgee("y ~ lag(z, 4)", "id", cued(), curves={"y": y, "z": z})
    results, _ = attempt(model.fit)
    assert "missing values: y" not in " ".join(results.summary().as_text().split())


def test_kernel_is_not_said_to_rest_on_one_cluster_when_all_lick():
    """A session that only one mouse reached does not make the kernel rest on that mouse."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        licking("signal ~ lag(lick, 5, fill=0) + C(session)")
    messages = [str(warning.message) for warning in caught]
    assert not [text for text in messages if "lag(lick" in text and "one cluster" in text]


def test_qic_of_two_formulas_ranks_them_or_warns():
    """The default QICu clearly prefers a term with 90% of the variance, or warns as GEE's does."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(200) // 5, "x": rng.normal(size=200)})
    y = 3 * data[["x"]].to_numpy() + rng.normal(size=(200, 20))
    fits = [fgee_sm.fgee(f, "id", data, curves={"y": y}).fit() for f in ("y ~ x", "y ~ 1")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        full, empty = (fit.qic()[1] for fit in fits)
    assert caught or full < empty - 500


def test_latex_of_levels_with_inequality_signs():
    """The LaTeX needs no packages, so it holds no sign that pdflatex stops at."""
    rng, data = np.random.default_rng(0), cued()
    data["age"] = np.where(data["id"] % 2, "\u226565", "\u226464")
    results = fgee_sm.fgee("y ~ C(age)", "id", data, curves={"y": rng.normal(size=(96, 10))}).fit()
    latex = results.effect_table({"all": (1, 10)}).to_latex()
    assert not set(latex) & {"\u2264", "\u2265"}


@pytest.mark.parametrize(
    ("formula", "label"),
    [
        ("y ~ cue", "Rate ratio"),
        ("y ~ 1", "Rate"),
        ("y ~ 0 + cue", "Rate"),
        ("y ~ 0 + cue + trial", "Rate or rate ratio"),
    ],
)
def test_ratios_are_labelled_as_what_they_are(formula, label):
    y = np.random.default_rng(0).poisson(2.0, size=(96, 10))
    ratios = fitted(formula, cued(), y, family=sm.families.Poisson()).ratios()
    assert ratios.effect_table({"all": (1, 10)}).attrs["label"].startswith(f"{label} for y")


def test_a_table_and_its_note_share_their_unit():
    results = fitted("y ~ x", *trials(), grid=pd.to_timedelta(50 * np.arange(24), "ms"))
    text = results.effect_table({"late": ("500ms", "1s")}, baseline=("0ms", "200ms")).to_string()
    assert "0.5 s" in text
    assert "from 0 s to 0.2 s" in " ".join(text.split())


def test_excel_keeps_the_note():
    pytest.importorskip("openpyxl")
    table, file = fitted("y ~ x", *trials()).effect_table({"=early": (1, 8)}), io.BytesIO()
    table.to_excel(file, index=False)
    cells = pd.read_excel(file, header=None)
    assert cells.iloc[-1, 0] == table.attrs["label"]
    assert cells.iloc[1, 1] == "'=early"
    assert_allclose(cells.iloc[1:3, 4].astype(float), table["estimate"])


def test_the_tests_of_terms_print_as_a_table():
    assert "class" not in repr(fitted("y ~ x", *trials()).wald_test_terms())


def test_extrapolation_inside_one_level_is_questioned():
    data, y = trials(40, 2)
    data = data.assign(g=np.where(data["id"] < 20, "young", "old"), age=20.0 + data["id"])
    results = fitted("y ~ g * age", data, y)
    assert not attempt(lambda: results.get_prediction({"g": ["old"], "age": [55]}))[1]
    for own in (results, pickle.loads(pickle.dumps(results))):
        with pytest.warns(ValueWarning, match="age = 55 is beyond the data of g = young"):
            own.get_prediction({"g": ["young"], "age": [55]})


def test_a_rho_at_each_point_stays_below_one_where_lone_visits_vary_less():
    rng, ids = np.random.default_rng(0), np.r_[np.arange(100), np.arange(100, 200).repeat(4)]
    y = (3 * rng.normal(size=(200, 5))[ids] + rng.normal(size=(500, 5))) * (
        0.2 + 0.8 * (ids[:, None] >= 100)
    )
    structure = fgee_sm.BlockDiagonal(longitudinal="exchangeable")
    results = fitted("y ~ 1", pd.DataFrame({"id": ids}), y, cov_struct=structure)
    assert_allclose(results.dep_params["longitudinal"], 0.9, atol=0.05)


@pytest.mark.parametrize(
    ("family", "label"),
    [
        (sm.families.Poisson, "Rate ratio"),
        (sm.families.Binomial, "Risk ratio"),
        (sm.families.Gaussian, "Mean ratio"),
    ],
)
def test_a_ratio_under_the_log_link_is_named_by_its_family(family, label):
    data, noise = trials()
    results = fitted("y ~ x", data, 1.0 * (noise > 0.5), family=family(sm.families.links.Log()))
    assert label in results.ratios("x").effect_table({"all": (1, 24)}).to_latex()


def test_qic_says_that_lag_left_points_out():
    with pytest.warns(UserWarning, match="same points"):
        licking("signal ~ lag(lick, 2)").qic(scale=1)
    assert "same points" not in attempt(lambda: licking("signal ~ lag(lick, 2, fill=0)").qic(1))[1]


def test_a_kernel_along_times_of_day_speaks_in_one_unit():
    data, noise = trials(20, 50)
    z = np.random.default_rng(0).normal(size=noise.shape)
    y = noise + sum(lag / 2 * np.roll(z, lag, 1) for lag in range(5))
    grid = [datetime.time(half // 2, 30 * (half % 2)) for half in range(24)]
    results = fgee_sm.fgee("y ~ lag(z, 2)", "id", data, curves={"y": y, "z": z}, grid=grid).fit()
    slope = results.kernel().derivative().average(0.5, 1.5)["estimate"].item()
    assert slope == pytest.approx(1, abs=0.05)
    assert "from 0 min to 120 min" in results.methods()


def test_methods_claim_no_smoothing_that_was_switched_off():
    text = fitted("y ~ x", *trials(), {"smoothing": 0}).methods()
    assert "switched off" in text
    assert "bias of smoothing" not in text
