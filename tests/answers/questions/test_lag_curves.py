"""A kernel as curves: against mgcv, and with all that other curves have."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm

from ...helpers import FIXTURES, assert_same_fit, summary_text

DATA = pd.read_csv(FIXTURES / "lag" / "curves.csv").assign(g=list("abc") * 20)
MGCV = pd.read_csv(FIXTURES / "lag" / "functional.csv")


def fitted(terms, **options):
    return fgee_sm.fgee(f"y ~ {terms}", "id", DATA).fit(**options)


@pytest.fixture(scope="module")
def results():
    return fitted("lag(z, 12)")


def test_against_mgcvs_linear_functional_term(results):
    bands = results.kernel("lag(z, 12)").bands()
    assert bands["grid"].tolist() == MGCV["lag"].tolist()
    assert (np.abs(bands["estimate"] - MGCV["estimate"]) < 1.5 * MGCV["se"]).all()
    assert 0.7 < (bands["se"] / MGCV["se"]).median() < 1.5
    assert MGCV["truth"].between(bands["joint_lower"], bands["joint_upper"]).all()


def test_the_smoothing_can_be_repeated_or_given(results):
    assert_same_fit(results.model.fit(smoothing=results.smoothing), results)
    assert results.edf.iloc[1:].sum() < 12
    assert np.ptp(fitted("lag(z, 12)", smoothing=1e12).kernel().estimate.to_numpy()) < 1e-5


def test_it_has_what_other_curves_have(results):
    kernel = results.kernel()
    assert all(kernel.test((0, 4), own)["pvalue"].item() < 0.01 for own in ("max", "area", "mass"))
    peak = kernel.peak().iloc[0]
    assert peak["position_lower"] < 2 < peak["position_upper"]
    assert kernel.effect_table({"early": (0, 4)})["lower"].item() > 0
    for method in ("wild", "bootstrap", "parametric"):
        assert_allclose(kernel.bands(method=method)["upper"], kernel.bands()["upper"], atol=0.06)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(kernel)).bands(), kernel.bands())
    assert [axes.get_xlabel() for axes in results.plot().axes] == ["grid", "lag"]


def test_it_is_one_row_of_the_summary(results):
    table = results.summary2().tables[1]
    assert list(table.index) == ["Intercept", "lag(z, 12)"]
    assert "lags [" in summary_text(results)
    assert "[0]" not in summary_text(results) + results.methods()
    assert (
        results.wald_test_terms().table["pvalue"].iloc[1]
        == results.kernel().test()["pvalue"].item()
    )


def test_a_constant_kernel_has_one_test_in_every_window_and_coding():
    results = fitted("g * lag(z, 4)", smoothing=0)
    whole = results.wald_test_terms().table["pvalue"].iloc[2:]
    for options in ({"window": (10, 12)}, {"statistic": "area"}):
        assert_allclose(results.wald_test_terms(**options).table["pvalue"].iloc[2:], whole)
    assert_allclose(whole.iloc[1], results.kernel(by="g").pairwise().test()["pvalue"].min())


def test_the_methods_say_what_the_arguments_were():
    span = 4
    text = fgee_sm.fgee("y ~ lag(np.abs(z), span, k=3, fill=0)", "id", DATA).fit().methods()
    assert (
        f"np.abs(z) over the lags from 0 to {span}, weighted by a penalized kernel (k = 3)" in text
    )
    assert "taken to be 0" in text


def test_a_held_covariate_has_the_kernels_sum(results):
    means = results.marginal_means("z", at={"z": [0, 1]}).pairwise().estimate
    assert_allclose(means, results.kernel().estimate.sum().item())
    assert_allclose(results.predict({"z": [0]}).iloc[0], results.coef["Intercept"])


def test_each_levels_kernel_does_not_depend_on_the_coding():
    treatment, cells = (fitted(own, smoothing=0) for own in ("g * lag(z, 4)", "g + g:lag(z, 4)"))
    levels = treatment.kernel("lag(z, 4)", by="g")
    assert_allclose(levels.estimate, cells.kernel("z").estimate)
    assert_allclose(levels.pairwise("a").se, treatment.kernel("lag(z,4):C(g)").se)
    assert_allclose(*(own.kernel(by="g").se for own in (treatment, cells)))


def test_a_kernel_is_found_by_its_variable():
    assert len(fitted("lag(np.abs(z), 2)").kernel("z").estimate) == 3


def test_a_varying_kernel_is_a_heat_map():
    results = fitted("lag(z, 12, varying=True)")
    bands = results.kernel("lag(z, 12)").bands()
    truth = MGCV["truth"].to_numpy()[bands["grid2"]]
    assert bands[["grid", "grid2"]].nunique().tolist() == [30, 13]
    assert ((bands["lower"] < truth) & (truth < bands["upper"])).mean() > 0.85
    assert results.plot().axes[1].collections
    one_position = results.kernel().at((20, range(13))).bands()
    assert_allclose(one_position["estimate"], bands["estimate"][bands["grid"] == 20])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.kernel("lag(z, 3)"), "one of the terms"),
        (lambda r: r.kernel(by="g"), "multiplied by"),
        (lambda r: r.effect_table({"all": (1, 30)}, "lag(z, 12)"), "results.kernel"),
        (lambda r: r.marginal_means("z"), "acts through its history"),
        (lambda r: r.power("lag(z, 12)", 10, 1.0), "not offered for a lag"),
    ],
)
def test_mistakes_are_named(results, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(results)
