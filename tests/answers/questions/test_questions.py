"""What users ask after a fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.iolib.summary2 import summary_col

import fgee_sm

from ... import dense
from ...helpers import BAND_VALUES, OUTCOME, build, fit, frame, quietly

DATA = frame("binomial", n_clusters=45)
BASIS = dense.pspline(np.arange(20.0), 10)[0]
NEW = pd.DataFrame({"X1": [0.5, -1], "g": ["b", "a"]}, ["first", "second"])


@pytest.fixture(scope="module")
def results():
    return fit(DATA, "Y ~ X1 + g", family=sm.families.Binomial())


def by_hand(results, weights, basis=BASIS):
    rows = np.kron(weights, basis)
    return rows @ results.params, np.sqrt(np.diag(rows @ results.cov_params().to_numpy() @ rows.T))


def test_it_is_a_statsmodels_model(results):
    assert isinstance(results.model, Model)
    assert isinstance(results._results, LikelihoodModelResults)
    assert list(results.coef) == ["Intercept", "g[T.b]", "g[T.c]", "X1"]
    assert results.model.endog.shape == (225, 20)
    assert (results.model.endog_names, results.model.exog_names) == ("Y", list(results.coef))
    assert_allclose(results.model.predict(results.params), results.fittedvalues)


@pytest.mark.parametrize(
    "given",
    ["g[T.b] - g[T.c]", {"g[T.b]": 1, "g[T.c]": -1}, [0, 1, -1, 0], {"b - c": "g[T.b] = g[T.c]"}],
)
def test_contrasts_use_the_cross_covariances(results, given):
    bands = results.contrast(given).bands()
    assert_allclose(bands[["estimate", "se"]].T, by_hand(results, [0, 1, -1, 0]))


def test_contrasts_from_a_labelled_frame_go_by_name(results):
    weights = pd.DataFrame({"g[T.c]": [-1, 0], "X1": [0, 2], "g[T.b]": [1, 0]}, ["b - c", "twice"])
    found = results.contrast(weights)
    assert_allclose([found.estimate["b - c"], found.se["b - c"]], by_hand(results, [0, 1, -1, 0]))
    assert_allclose(found.estimate["twice"], 2 * results.coef["X1"])
    assert_allclose(results.contrast(weights.loc["twice"]).se, found.se[["twice"]])
    assert list(results.contrast(weights.reset_index(drop=True)).estimate)[1] == "2 * X1"
    with pytest.raises(ValueError, match="'X9' is not in the design, whose columns"):
        results.contrast(weights.rename(columns={"X1": "X9"}))


def test_a_contrast_of_one_term_is_its_curve(results):
    assert_allclose(
        results.contrast("X1").bands()[BAND_VALUES], results.bands(terms="X1")[BAND_VALUES]
    )
    with pytest.raises(ValueError, match="linear combination of 'Intercept'"):
        results.contrast("X1 - X9")


def test_predictions_on_both_scales(results):
    linear, mean = (results.get_prediction(NEW, which=which) for which in ("linear", "mean"))
    assert_allclose([linear.predicted_mean[0], linear.se_mean[0]], by_hand(results, [1, 1, 0, 0.5]))
    assert_allclose(mean.predicted_mean, results.predict(NEW))
    assert_allclose(mean.conf_int(), special.expit(linear.conf_int()))
    assert (
        list(mean.summary_frame()["term"].unique())
        == list(results.predict(NEW).index)
        == list(NEW.index)
    )


def test_predictions_from_a_binned_covariate():
    data = frame().assign(bin=lambda d: pd.qcut(d["X1"], 3))
    results = fit(data, "Y ~ bin")
    assert_allclose(results.predict(data.head(2)), results.fittedvalues.head(2))


def test_a_new_row_with_nan_stays_nan(results):
    predicted = results.predict(NEW.assign(X1=[np.nan, 1]))
    assert predicted.isna().sum(axis=1).tolist() == [20, 0]


def test_ratios(results):
    ends = ["estimate", "lower", "joint_upper"]
    assert_allclose(results.ratios("X1").bands()[ends], np.exp(results.bands(terms="X1")[ends]))
    with pytest.raises(ValueError, match="logit or a log link"):
        fit(frame()).ratios()


def test_other_grids_and_derivatives(results):
    points = np.array([2.25, 7.5, 19])
    around = [results.curves(grid=points + shift).estimate.to_numpy() for shift in (-1e-4, 1e-4)]
    assert_allclose(
        results.curves(grid=points).derivative().estimate, (around[1] - around[0]) / 2e-4, atol=1e-7
    )
    assert_allclose(results.curves(grid=[3, 9]).se, results.coef_se.loc[[3, 9]])
    with pytest.raises(ValueError, match="not extrapolated"):
        results.curves(grid=[25])


def test_window_average(results):
    fine = np.r_[1, np.linspace(5, 12, 20_001), 20]
    estimate, se = by_hand(
        results, [0, 0, 0, 1], dense.pspline(fine, 10)[0][1:-1].mean(0, keepdims=True)
    )
    row = results.curves("X1").average(5, 12).iloc[0]
    assert_allclose(row[["estimate", "se"]], [estimate[0], se[0]], rtol=1e-3)
    assert row["upper"] == pytest.approx(
        row["estimate"] + stats.t.ppf(0.975, row["df"]) * row["se"]
    )


def test_significant_intervals_match_the_band(results):
    bands, found = results.bands(), results.significant_intervals()
    sign = pd.Series(0, bands.index)
    for row in found.itertuples():
        sign[(bands["term"] == row.term) & bands["grid"].between(row.start, row.stop)] = row.sign
    assert len(found) >= 2
    assert (sign == 1 * (bands["joint_lower"] > 0) - (bands["joint_upper"] < 0)).all()


@pytest.mark.parametrize("method", ["auto", "parametric", "bootstrap", "wild"])
def test_draws(results, method):
    draws = results.draws(4000, method)
    assert draws.shape == (4000, 20, 4)
    assert_allclose((draws.mean(0) - results.coef) / results.coef_se, 0, atol=0.1)
    se = (
        results.coef_se
        if method in ("auto", "parametric")
        else results.model.fit(cov_type="robust").coef_se
    )
    if method == "auto":  # they are Student's t
        df = results.curves().test()["df"].to_numpy()
        se = se * np.sqrt(df / (df - 2))
    assert_allclose(draws.std(0), se, rtol=0.12)


def test_coefficient_tests(results):
    name = "X1[3]"
    test = results.t_test(f"{name} = 0")
    assert_allclose(
        [test.tvalue.item(), test.pvalue], [results.tvalues[name], results.pvalues[name]]
    )
    assert_allclose(test.conf_int()[0], results.conf_int().loc[name])
    assert results.wald_test(name).pvalue == pytest.approx(results.pvalues[name])
    assert_allclose(results.bse**2, np.diag(results.cov_params()))

    robust, names = results.model.fit(cov_type="robust"), ["X1[1]", "X1[5]"]
    values = robust.params[names]
    expected = values @ np.linalg.solve(robust.cov_params().loc[names, names], values)
    assert robust.wald_test(", ".join(names)).pvalue == pytest.approx(stats.chi2.sf(expected, 2))


def test_wald_test_terms_takes_a_factors_curves_together(results):
    table = results.wald_test_terms().table
    assert list(table.index) == ["Intercept", "g", "X1"]
    assert table.loc["X1", "pvalue"] == results.curves().test().loc["X1", "pvalue"] < 0.01
    assert table.loc["g", "pvalue"] == pytest.approx(
        results.marginal_means("g", which="linear").pairwise().test()["pvalue"].min()
    )
    assert "P>max|t|" in str(results.wald_test_terms())


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "term", ["C(g, {})", "C(g, {0}) * C(h, {0})", "C(h) * bs(X1, df=3) + C(g, {})"]
)
def test_a_terms_test_does_not_depend_on_its_coding(term, family):
    data = frame(family, n_clusters=45).assign(h=lambda d: d["trial"] % 3)
    shape = np.exp(0.4 * np.sin(np.arange(20)))
    data.loc[data["g"] == "b", OUTCOME] = (data[OUTCOME] * shape).round().astype(data["Y_1"].dtype)
    options = {"family": getattr(sm.families, family.capitalize())()}
    tests = []
    for coding in ("Treatment(0)", "Treatment(1)", "Sum", "Poly"):
        with quietly():
            table = fit(data, f"Y ~ {term.format(coding)}", **options).wald_test_terms().table
        tests.append(table[table.index.str.startswith("C(g")].iloc[-1])
    # Under another link the step keeps a trace of its start, whose smoothing is rougher work.
    assert_allclose(tests, [tests[0]] * 4, rtol=1e-6 if family == "gaussian" else 0.01)


def test_what_would_be_wrong_is_refused(results):
    with pytest.raises(NotImplementedError, match="contrast"):
        results.t_test_pairwise("g")
    with pytest.raises(ValueError, match="contrast"):
        results.t_test("X1 = 0")
    with pytest.raises(ValueError, match="wald_test_terms"):
        fit(frame(n_clusters=8)).wald_test(np.eye(30)[:10])
    assert not hasattr(results, "llf")


def test_summary_col(results):
    text = str(summary_col([results, results.model.fit(smoothing=1)]))
    assert f"{results.params['X1[3]']:.4f}" in text


def test_comparing_structures_prefers_the_true_one():
    model = build(frame(n_clusters=150, size=8))
    table = model.compare_cov_structs([None, "exchangeable", fgee_sm.Kronecker("ar1", "ar1")])
    assert table["CIC"].idxmin() == table["band_width"].idxmin() == "AR1 x AR1"
    assert table["QIC"].iloc[2] == model.fit().qic()[0]


def test_a_statsmodels_structure_holds_its_estimate():
    results = fit(frame(), cov_struct=sm.cov_struct.Exchangeable())
    assert results.cov_struct.dep_params == results.dep_params["longitudinal"] > 0.3
    assert "correlation between two observations" in results.cov_struct.summary()
