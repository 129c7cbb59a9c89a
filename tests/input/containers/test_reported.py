"""Awkward data that must fit, with the summary or a warning saying what happened."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools import sm_exceptions as sm_warnings

import fgee_sm
from fgee_sm.datasets import simulate

from ...helpers import (
    OUTCOME,
    assert_finite,
    assert_same_fit,
    build,
    design,
    fit,
    frame,
    quietly,
    summary_text,
    with_outcome,
)

DATA = frame()
F = sm.families


@pytest.mark.parametrize("column", ["X1", "id", "trial", "shift"])
def test_nan_in_a_row_drops_it_everywhere(column):
    data = DATA.assign(shift=DATA["X2"] ** 2)
    holed = data.assign(**{column: data[column].mask(data.index.isin([4, 59]))})
    results = fit(holed, "Y ~ center(X1) + X2", offset="shift")
    assert_same_fit(results, fit(data.drop([4, 59]), "Y ~ center(X1) + X2", offset="shift"))
    assert "2 rows were dropped" in summary_text(results)
    assert results.resid.index.equals(data.index.drop([4, 59]))


def test_subset_applies_to_every_argument():
    chosen, weights = DATA["trial"] < 5, np.linspace(1, 2, 120)
    results = fit(DATA, groups=DATA["id"].to_numpy(), subset=chosen, weights=weights)
    assert_same_fit(results, fit(DATA[chosen], weights=weights[chosen]))


def test_a_level_that_vanishes_is_named():
    with pytest.warns(sm_warnings.ValueWarning, match="every row with g = 'b'"):
        fit(DATA.assign(trial=DATA["trial"].mask(DATA["g"] == "b")), "Y ~ g")


@pytest.mark.parametrize(
    "cov_struct", [None, fgee_sm.Kronecker("ar1", "ar1"), fgee_sm.Kronecker("exchangeable", "fpca")]
)
def test_scattered_gaps_padding_and_an_empty_grid_point(cov_struct):
    y = DATA[OUTCOME].to_numpy().copy()
    y[np.random.default_rng(0).random(y.shape) < 0.1] = y[:30, 15:] = y[:, 7] = np.nan
    results = fit(with_outcome(DATA, y), cov_struct=cov_struct)
    assert_finite(results)
    assert (results.nobs, results.n_curves) == (np.isfinite(y).sum(), 120)
    assert f"Missing points: {np.isnan(y).sum()}" in summary_text(results)
    assert (results.resid.isna().to_numpy() == np.isnan(y)).all()


def test_one_curve_in_every_cluster():
    data = DATA[DATA["trial"] == 1]
    results = fit(data)
    assert "longitudinal correlation cannot be estimated" in summary_text(results)
    assert_same_fit(results, fit(data, cov_struct=fgee_sm.Kronecker(functional="ar1")))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("n_clusters", [3, 4, 10])
def test_few_clusters_give_wide_bands(n_clusters, family):
    with quietly():
        results = fit(frame(family, n_clusters, 12), family=getattr(F, family.capitalize())())
    assert_finite(results)
    assert (results.curves().test()["df"] < 1.5 * n_clusters).all()
    assert np.isfinite(results.wald_test_terms().table.to_numpy()).all()


def test_a_covariate_that_rests_on_few_clusters():
    results = fit(DATA.assign(treated=1 * (DATA["id"] <= 2)), "Y ~ treated")
    assert "very few clusters (the effective number): treated (2." in summary_text(results)


@pytest.mark.parametrize("formula", ["Y ~ treated", "Y ~ 0 + C(treated)", "Y_1 ~ 0 + C(treated)"])
def test_a_covariate_that_rests_on_one_cluster(formula):
    with pytest.warns(sm_warnings.SpecificationWarning, match="rests on one cluster"):
        results = fit(DATA.assign(treated=1 * (DATA["id"] == 1)), formula)
    se = results.coef_se.mean()
    assert se.iloc[1] > 2 * se.iloc[0]  # the plain sandwich would call it the better known


def test_a_baseline_without_variance():
    y = DATA[OUTCOME].to_numpy()
    with quietly():
        assert_finite(fit(with_outcome(DATA, y - y[:, [0]])))
        assert_finite(fit(with_outcome(DATA, y * (np.arange(20) > 5))))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_stretch_without_events(family):
    data = frame(family)
    with quietly():
        results = fit(
            with_outcome(data, data[OUTCOME] * (np.arange(20) > 7)),
            family=getattr(F, family.capitalize())(),
        )
    assert_finite(results)
    assert results.fittedvalues.iloc[:, :5].max(axis=None) < 0.05


def test_separation():
    data = frame("binomial")
    data = with_outcome(data, data[OUTCOME].mask(data["g"] == "b", 0))
    with quietly(), pytest.warns(sm_warnings.PerfectSeparationWarning):
        results = fit(data, "Y ~ g", family=F.Binomial())
    assert_finite(results)
    assert "separated" in summary_text(results)
    assert results.coef["g[T.b]"].between(-30, -4).all()


def test_rho_at_its_bound():
    copies = DATA.groupby("id")[OUTCOME].transform("first")
    results = fit(with_outcome(DATA, copies), "Y ~ X1", cov_struct="exchangeable")
    assert_finite(results)
    assert "longitudinal correlation is at its bound" in summary_text(results)


def test_a_negative_exchangeable_rho_with_unequal_sizes():
    data = simulate(41, [2] * 40 + [8], 20, longitudinal="independence", rng=0).data
    centred = data[OUTCOME] - data.groupby("id")[OUTCOME].transform("mean")
    results = fit(with_outcome(data, centred), "Y ~ X2", cov_struct="exchangeable")
    assert -1 / 7 < results.dep_params["longitudinal"] < 0
    assert "at its bound" in summary_text(results)
    assert_finite(results)


def test_overdispersion_does_not_narrow_the_bands():
    data = frame("poisson")
    inflated = with_outcome(data, 50 * data[OUTCOME])
    plain, results = fit(data, family=F.Poisson()), fit(inflated, family=F.Poisson())
    assert_allclose(results.coef_se, plain.coef_se, rtol=0.05)
    assert "overdispersed" in summary_text(results.model.fit(cov_type="naive"))


def test_no_convergence_warns():
    with pytest.warns(sm_warnings.ConvergenceWarning, match="did not converge"):
        results = build(frame("binomial"), family=F.Binomial()).fit(maxiter=2, ctol=1e-12)
    assert not results.converged
    assert "Converged: no" in summary_text(results)


def test_a_step_that_overshoots_is_halved():
    model = build(frame("poisson"), family=F.Poisson())
    far = np.tile([-4.0, 0, 0], (20, 1))
    with quietly(), pytest.warns(sm_warnings.ConvergenceWarning, match="halved"):
        assert_finite(model.fit(start_params=far, smoothing=5))
    iterated = model.fit(maxiter=100, start_params=far, smoothing=5)
    assert iterated.converged
    assert_same_fit(iterated, model.fit(maxiter=100, smoothing=5), 1e-3)


def test_gammas_default_link_warns():
    with pytest.warns(sm_warnings.DomainWarning, match="Log link"):
        build(frame("gamma"), family=F.Gamma())


@pytest.mark.parametrize("shape", [(120,), (120, 20)])
def test_offset_and_exposure_are_one_linear_predictor(shape):
    data, exposure = frame("poisson"), np.random.default_rng(0).uniform(1, 3, shape)
    results = fit(data, family=F.Poisson(), exposure=exposure)
    assert_same_fit(results, fit(data, family=F.Poisson(), offset=np.log(exposure)))
    expected = exposure.reshape(120, -1) * np.exp(design(data) @ results.coef.to_numpy().T)
    assert_allclose(results.fittedvalues, expected)
    assert_allclose(results.resid, data[OUTCOME] - expected)
    assert_allclose(results.predict(data, exposure=exposure), expected)
    with pytest.warns(sm_warnings.ValueWarning, match="uses none"):
        results.predict(data)


def test_a_named_exposure_is_read_from_new_data():
    data = frame("poisson").assign(seconds=np.linspace(1, 2, 120))
    results = fit(data, family=F.Poisson(), exposure="seconds")
    pd.testing.assert_frame_equal(results.predict(data), results.fittedvalues)
    with pytest.raises(ValueError, match="lack the model's exposure"):
        results.predict(data.drop(columns="seconds"))


def test_a_basis_that_is_too_coarse_warns(recwarn):
    def curves(s):
        return np.column_stack([6 * np.exp(-(((s - 0.4) / 0.04) ** 2)), 0 * s, s])

    data = simulate(40, 10, coef=curves, rng=0).data
    fit(data, basis=fgee_sm.PSpline(40))
    assert not recwarn.list
    with pytest.warns(sm_warnings.SpecificationWarning, match="too coarse for Intercept:"):
        fit(data, basis=fgee_sm.PSpline(8))


def test_stationary_lags_that_statsmodels_would_count_otherwise():
    data = frame().assign(trial=lambda d: 7 * d["trial"])
    with pytest.warns(FutureWarning):
        cov_struct = sm.cov_struct.Stationary(max_lag=2)
    with pytest.warns(UserWarning, match="max_lag=2 counts steps of 7"):
        fit(data, cov_struct=cov_struct)


def test_one_wild_value_leaves_the_correlation_alone():
    data = frame(n_clusters=60)
    spoilt = data.assign(Y_7=data["Y_7"].mask(data.index == 3, 400.0))
    clean, other = (fit(own).dep_params for own in (data, spoilt))
    assert other == pytest.approx(clean, abs=0.1)


@pytest.mark.parametrize("twin", ["a.", "a, ", "A;"])
def test_a_label_with_trailing_punctuation_is_questioned(twin):
    data = frame()
    data["g"] = np.where(data["id"] % 2, "a", np.where(data["id"] % 4, "b", twin))
    with pytest.warns(UserWarning, match="which are taken as different"):
        build(data, "Y ~ g")
