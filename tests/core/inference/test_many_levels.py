"""Errors and degrees of freedom of small groups, however many there are."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fgee_sm

from ...small_studies import attempt, fitted, smooth_noise, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_one_gap_keeps_the_correction_of_many_small_groups():
    """Each of 36 means rests on three clusters, so it has 2 df, with or without one gap."""
    rng = np.random.default_rng(0)
    ids = np.arange(216) // 2
    data = pd.DataFrame({"id": ids, "g": ids // 3})
    y = smooth_noise(rng, 108, 16)[ids] + 0.5 * rng.normal(size=(216, 16))
    whole = fitted("y ~ 0 + C(g)", data, y).curves().average()
    y[0, 3] = np.nan
    holed = fitted("y ~ 0 + C(g)", data, y).curves().average()
    assert whole["df"].median() == pytest.approx(2, abs=0.1)
    found = holed["df"].median(), (holed["se"] / whole["se"]).median()
    assert found == pytest.approx((2, 1), rel=0.05)


def test_df_of_a_pair_ignore_the_reference_level():
    """Two levels with ten clusters each differ on 18 df, however few the reference level has."""
    rng = np.random.default_rng(0)
    level = np.r_[0, 0, np.repeat(np.arange(1, 45), 10)]
    data = pd.DataFrame({"id": np.arange(len(level)), "g": level})
    results = fitted("y ~ C(g)", data, rng.normal(size=(len(level), 6)))
    pair = results.marginal_means("g", at={"g": [1, 2]}).pairwise().average()
    assert pair["df"].iloc[0] == pytest.approx(18, rel=0.1)


def test_df_of_a_small_level_among_many():
    """A mean of three clusters has 2 df, beside 43 other levels or 44."""
    level = np.r_[np.repeat(np.arange(44), 8), 44, 44, 44]
    data = pd.DataFrame({"id": np.arange(len(level)), "g": level})
    y = np.random.default_rng(0).normal(size=(len(level), 12))
    mean = fitted("y ~ C(g)", data, y, {"smoothing": 0}).contrast("Intercept + C(g)[T.44]")
    assert mean.test()["df"].item() == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("cov_struct", [None, fgee_sm.Kronecker("exchangeable", "ar1")])
@pytest.mark.parametrize("to_a_level", [2, 3])
def test_one_gap_moves_no_error_elsewhere(to_a_level, cov_struct):
    rng, ids = np.random.default_rng(0), np.arange(12 * to_a_level) // 2
    data = pd.DataFrame({"id": ids, "g": ids // to_a_level})
    y = smooth_noise(rng, ids.max() + 1, 60)[ids] + 0.5 * rng.normal(size=(len(ids), 60))
    whole = fitted("y ~ C(g)", data, y, cov_struct=cov_struct)
    y[0, 3] = np.nan
    holed = fitted("y ~ C(g)", data, y, {"smoothing": whole.smoothing}, cov_struct=cov_struct)
    pairs = (own.marginal_means("g").pairwise().se.iloc[15:] for own in (holed, whole))
    assert_allclose(*pairs, rtol=0.02)


def test_a_wide_model_is_saved_with_its_degrees_of_freedom():
    rng, ids = np.random.default_rng(0), np.arange(400) // 2
    y = np.where(rng.random((400, 4)) < 0.05, np.nan, rng.poisson(5, (400, 4)))
    data = pd.DataFrame({"id": ids, "g": ids % 66})
    results = fitted("y ~ C(g)", data, y, family=sm.families.Poisson())
    before = results.contrast("C(g)[T.3] - C(g)[T.4]").bands()
    results.remove_data()
    after = pickle.loads(pickle.dumps(results)).contrast("C(g)[T.3] - C(g)[T.4]").bands()
    assert_frame_equal(before, after)


@pytest.mark.slow
def test_a_term_of_many_levels_is_tested_alike_in_any_coding():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(690), "g": np.arange(690) // 3})
    y = rng.normal(size=(690, 1)) + 40 * np.eye(230)[[5]].T[data["g"]]
    tables = [
        fitted(f"y ~ {term}", data, y).wald_test_terms(skip_single=True).table
        for term in ("C(g)", "C(g, Treatment(5))")
    ]
    assert_allclose(*(own[["statistic", "pvalue"]] for own in tables), rtol=1e-6)


@pytest.mark.parametrize(
    ("sizes", "n_treated", "cov_struct", "words"),
    [
        (np.geomspace(2, 120, 20), 10, None, "differ much in size"),
        (np.geomspace(2, 120, 20), 10, "exchangeable", None),
        (np.full(15, 5), 3, None, "five or fewer"),
        (np.full(8, 5), 4, None, None),
    ],
)
def test_imbalance_that_strains_the_df_is_named(sizes, n_treated, cov_struct, words):
    rng, ids = np.random.default_rng(0), np.arange(len(sizes)).repeat(sizes.astype(int))
    data = pd.DataFrame({"id": ids, "t": (ids * 7 % len(sizes)) < n_treated})
    y = rng.normal(size=(len(ids), 12))
    _, said = attempt(lambda: fitted("y ~ t", data, y, cov_struct=cov_struct))
    assert words in said if words else not said


@pytest.mark.parametrize("weights", [None, np.ones(400)])
def test_a_hundred_matched_pairs_have_the_df_of_the_paired_t_test(weights):
    rng, ids = np.random.default_rng(0), np.arange(400) // 2
    data = pd.DataFrame({"id": ids, "g": ids % 2, "pair": ids // 2})
    curves = {"y": rng.normal(size=(400, 5))}
    model = fgee_sm.fgee("y ~ g + C(pair)", "id", data, curves=curves, sampling_weights=weights)
    assert model.fit().curves("g").average()["df"].item() == pytest.approx(99, rel=0.01)


@pytest.mark.parametrize(
    ("formula", "n_pairs", "warns"),
    [
        ("treated", 6, True),
        ("treated", 15, False),
        ("treated + C(pair)", 6, False),
        ("x", 6, False),
    ],
)
def test_few_strata_warn_if_covariates_use_up_their_df(formula, n_pairs, warns):
    data, y = trials(2 * n_pairs, 4)
    data = data.assign(pair=data["id"] // 2, treated=data["id"] % 2)
    said = attempt(lambda: fitted(f"y ~ {formula}", data, y, strata="pair"))[1]
    assert ("strata leave few" in said) == warns
