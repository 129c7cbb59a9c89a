"""Strata and sampling weights, beside the leverage."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import fgee_sm

from ...small_studies import fitted, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_strata_as_covariates_leave_a_standard_error():
    """In matched pairs, naming the pairs as strata cannot make the treatment's error vanish."""
    data, y = trials(30, 4, 12)
    data = data.assign(pair=data["id"] // 2, treated=data["id"] % 2)
    plain, stratified = (
        fitted("y ~ treated + C(pair)", data, y, **options)
        .curves("treated")
        .average()["se"]
        .iloc[0]
        for options in ({}, {"strata": "pair"})
    )
    assert stratified == pytest.approx(plain, rel=0.3)


def test_sampling_weights_are_not_taken_for_precisions():
    """clubSandwich's CR2 for lm(y ~ 1, weights = w) has the df 1.96."""
    ids = np.arange(30)
    data = pd.DataFrame({"id": ids, "w": 2.0 ** (ids // 5) * np.where(ids >= 28, 4, 1)})
    y = np.sin(ids[:, None] ** 2 + np.arange(6))
    options = {"smoothing": 0, "scale": "X2"}
    results = fitted("y ~ 1", data, y, options, sampling_weights="w")
    assert results.curves().average()["df"].iloc[0] == pytest.approx(1.96, rel=0.1)


def matched_pairs():
    data, y = trials(30, 4, 12)
    return data.assign(pair=data["id"] // 2, treated=data["id"] % 2, site=data["id"] // 4), y


@pytest.mark.parametrize("basis", [None, {"treated": fgee_sm.Constant()}])
def test_matched_pairs_have_the_paired_t_tests_error(basis):
    data, y = matched_pairs()
    options = {"smoothing": 0, "scale": "X2"}
    results = fitted("y ~ treated + C(pair)", data, y, options, strata="pair", basis=basis)
    means = y.reshape(15, 2, 4, 12).mean(2)
    differences = means[:, 1] - means[:, 0]
    expected = stats.sem(differences if basis is None else differences.mean(1))
    assert_allclose(results.coef_se["treated"], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["treated", "treated + C(site)", "treated + C(pair)"])
def test_the_stratified_variance_is_unbiased_under_the_working_model(terms):
    """Each of the 1,500 grid points is a study of its own."""
    data = matched_pairs()[0].iloc[:48:4].assign(w=lambda d: 1 + d["id"] % 3)
    y = np.random.default_rng(0).normal(size=(12, 1500))
    found = []
    for part in np.hsplit(y, 25):
        options = {"smoothing": 0, "scale": 1.0}
        results = fitted(f"y ~ {terms}", data, part, options, strata="pair", sampling_weights="w")
        found.append([results.coef["treated"] ** 2, results.coef_se["treated"] ** 2])
    true, estimated = np.mean(found, axis=(0, 2))
    assert estimated == pytest.approx(true, rel=0.12)


def test_robust_errors_that_the_strata_absorb_are_questioned():
    with pytest.warns(
        SpecificationWarning, match="robust standard errors of .*treated.* too small"
    ):
        fitted("y ~ treated + C(pair)", *matched_pairs(), {"cov_type": "robust"}, strata="pair")


def test_the_mass_test_of_matched_pairs_is_questioned():
    with pytest.warns(ValueWarning, match="may reject too often"):
        fitted("y ~ treated + C(pair)", *matched_pairs()).curves("treated").test(statistic="mass")


@pytest.mark.slow
def test_strata_in_the_formula_keep_the_noise_that_their_units_share():
    """Each of the 1,500 grid points is a study of its own, whose units have levels of their own."""
    rng, ids = np.random.default_rng(0), np.arange(60) // 5
    data = pd.DataFrame({"id": ids, "block": ids // 2, "x": rng.normal(size=60)})
    y, found = rng.normal(size=(60, 1500)) + 2 * rng.normal(size=(12, 1500))[ids], []
    for part in np.hsplit(y, 25):
        options = {"smoothing": 0, "scale": 1.0}
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The strata leave few")
            results = fitted("y ~ x + C(block)", data, part, options, strata="block")
        found.append([results.coef["x"] ** 2, results.coef_se["x"] ** 2])
    true, estimated = np.mean(found, axis=(0, 2))
    assert estimated == pytest.approx(true, rel=0.12)
