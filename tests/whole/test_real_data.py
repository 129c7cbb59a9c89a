"""Real data sets, which are not ours to ship. They are read from ../shared/data."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from fgee_sm import Kronecker, Multilevel, PSpline, fgee

from ..helpers import assert_finite, summary_text

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"
EXCHANGEABLE = Kronecker("exchangeable", "ar1")

pytestmark = pytest.mark.skipif(
    not FOLDER.is_dir(), reason=f"the real data sets are not in {FOLDER}"
)
both_structures = pytest.mark.parametrize(
    "cov_struct", [None, EXCHANGEABLE], ids=["independence", "kronecker"]
)


@cache
def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv.gz")


def assert_agrees_with_pointwise_regressions(results, step=1):
    """Nearly all of a GLM's estimates at single grid points lie inside the joint bands."""
    model, inside = results.model, []
    bands = results.bands().set_index(["grid", "term"])
    x = model.exog
    for point in range(0, len(model.grid), step):
        own = x if x.ndim == 2 else x[:, point]
        params = sm.GLM(1.0 * model.endog[:, point], own, model.family, missing="drop").fit().params
        band = bands.loc[model.grid[point]]
        inside.append((band["joint_lower"] < params) & (params < band["joint_upper"]))
    assert np.mean(inside) > 0.9
    assert len(results.plot().axes) == x.shape[-1]


@both_structures
def test_photometry_cue(cov_struct):
    data = read("photometry_cue")
    results = fgee("photometry ~ cs", "id", data, cov_struct=cov_struct).fit()
    assert_agrees_with_pointwise_regressions(results)
    mice = np.array(
        [
            np.linalg.lstsq(sm.add_constant(own["cs"]), own.filter(like="photometry."), rcond=None)[
                0
            ]
            for _, own in data.groupby("id")
        ]
    )
    for index, (_, band) in enumerate(results.bands().groupby("term", sort=False)):
        average = mice[:, index].mean(0)
        peak = np.abs(average).argmax()
        row = band.iloc[peak]
        half_width = row["upper"] - row["estimate"]
        assert row["estimate"] / average[peak] >= 0.85
        assert 0.6 <= half_width / (stats.t.ppf(0.975, 6) * stats.sem(mice[:, index, peak])) <= 1.5
        assert row["lower"] * row["upper"] > 0
        assert row["joint_upper"] - row["estimate"] <= 2.5 * half_width


@pytest.mark.slow
@pytest.mark.parametrize("cov_struct", [None, "exchangeable", EXCHANGEABLE, Multilevel()])
def test_windows_have_the_errors_of_the_mices_own_means(cov_struct):
    data = read("photometry_cue").groupby(["id", "cs"]).head(48)
    mice = data.filter(like="photometry.").groupby([data["cs"], data["id"]]).mean()
    own = np.array([mice.loc[0], mice.loc[1] - mice.loc[0]])
    curves = fgee("photometry ~ cs", "id", data, cov_struct=cov_struct).fit().curves()
    for start in range(121):
        means = own[..., start : start + 5] @ np.array([1, 2, 2, 2, 1]) / 8
        ratios = curves.average(start + 1, start + 5)["se"] / stats.sem(means, axis=1)
        assert ratios.between(0.9, 1.4).all()


@pytest.mark.filterwarnings("ignore:The outcome is skewed")
def test_the_default_basis_follows_a_rush_hour_and_half_of_it_is_too_coarse():
    data = read("bike_departures")
    results = fgee("y ~ x", "id", data, family=sm.families.Poisson()).fit()
    weekdays = data[data["x"] == 0].filter(like="y_").mean()
    assert_allclose(results.predict({"x": [0]}).iloc[0, 6:22], weekdays[6:22], rtol=0.05)
    with pytest.warns(SpecificationWarning, match="too coarse"):
        fgee("y ~ x", "id", data, family=sm.families.Poisson(), basis=PSpline(12)).fit()


def test_photometry_cue_warns_of_a_coarse_basis_and_of_a_lost_condition():
    data = read("photometry_cue")
    with pytest.warns(SpecificationWarning, match="too coarse"):
        fgee("photometry ~ cs", "id", data, basis=PSpline(10)).fit()
    with (
        pytest.warns(ValueWarning, match="cs = 1"),
        pytest.raises(ValueError, match="missing time"),
    ):
        fgee("photometry ~ cs", "id", data, time="trial")


@pytest.mark.parametrize(
    ("formula", "family", "functional"),
    [
        ("lick ~ session + trial + iri", sm.families.Binomial(), "ar1"),
        # Licks at one moment also bear on the signal at others, which rules out AR1 along the grid.
        ("photometry ~ lick + session", None, "independence"),
    ],
)
def test_lick(formula, family, functional):
    options = {"time": ["session", "trial"], "cov_struct": Kronecker("ar1", functional)}
    results = fgee(formula, "id", read("lick"), family=family, **options).fit()
    assert "No. clusters: 8" in summary_text(results)
    assert_agrees_with_pointwise_regressions(results)


@pytest.mark.slow
@both_structures
def test_it_spikes(cov_struct):
    data, term = read("it_spikes"), 'C(Q("labels.stimulus_ID"))'

    def objects(outer_groups):
        results = fgee(
            f'counts ~ {term} + C(Q("labels.stimulus_position"))',
            "neuron",
            data,
            curves={"counts": list(data.filter(regex="^time").columns)},
            grid=np.arange(-490, 500, 20),
            family=sm.families.Poisson(),
            cov_struct=cov_struct,
            outer_groups=outer_groups,
        ).fit()
        assert_agrees_with_pointwise_regressions(results, step=7)
        return results.curves(term)

    assert objects(None).test((100, 300), across_curves=True)["pvalue"].min() < 0.05
    # A session's neurons share their trials, so only sessions can show that nothing comes early.
    early = objects("site_info.session_ID").significant_intervals(across_curves=True)
    assert (early["start"] > 0).all()


@pytest.mark.parametrize("tract", ["cca", "rcst"])
def test_dti_with_its_gaps(tract):
    data = read("dti").assign(years=lambda d: d["visit.time"] / 365.25)
    results = fgee(
        f"{tract} ~ case + sex + years",
        "ID",
        data,
        time="years",
        cov_struct=Kronecker("ar1", "ar1"),
    ).fit()
    assert f"Missing points: {36 if tract == 'cca' else 738}" in summary_text(results)
    assert_agrees_with_pointwise_regressions(results, step=3)


@pytest.mark.slow
@both_structures
def test_dti_with_case_permuted(cov_struct):
    data, rng = read("dti"), np.random.default_rng(0)
    case = data.groupby("ID")["case"].first()
    rejected = 0
    for _ in range(40):
        permuted = data.assign(case=data["ID"].map(pd.Series(rng.permutation(case), case.index)))
        results = fgee("cca ~ case", "ID", permuted, cov_struct=cov_struct).fit()
        rejected += results.curves("case").test()["pvalue"].item() < 0.05
    assert rejected <= stats.binom.ppf(0.995, 40, 0.05)


def test_nhanes_with_non_wear_masked():
    data = read("nhanes_counts")
    counts = data.filter(regex="^MIN").where(data.filter(regex="^wear").to_numpy() == 1).to_numpy()
    results = fgee(
        "counts ~ Day",
        "ID",
        data,
        time="Day",
        grid=np.arange(1440) / 60,
        family=sm.families.Poisson(),
        cov_struct=EXCHANGEABLE,
        basis=PSpline(cyclic=True),
    ).fit(scale="X2")
    assert_finite(results)
    assert results.scale > 100
    day = slice(8 * 60, 22 * 60)
    fitted = results.fittedvalues.to_numpy()[:, day][np.isfinite(counts[:, day])]
    assert fitted.mean() == pytest.approx(np.nanmean(counts[:, day]), rel=0.1)


@pytest.mark.parametrize(
    "cov_struct", [EXCHANGEABLE, Kronecker("exchangeable", "fpca"), Multilevel()]
)
def test_no_working_correlation_flattens_the_response_of_mice(cov_struct):
    data = read("photometry_sessions").query("session in (1, 4)")
    mice = data.filter(like="photometry.").groupby([data["session"], data["id"]]).mean()
    plain = fgee("photometry ~ C(session)", "id", data, cov_struct="exchangeable").fit(smoothing=0)
    results = fgee("photometry ~ C(session)", "id", data, cov_struct=cov_struct).fit()
    peak = mice.mean().argmax()
    assert_allclose(results.coef.iloc[peak], plain.coef.iloc[peak], atol=0.15)


def test_an_obvious_response_of_seven_mice_is_significant():
    results = fgee(
        "photometry ~ 1", "id", read("photometry_sessions"), cov_struct=EXCHANGEABLE
    ).fit()
    assert results.curves().test()["pvalue"].item() < 0.05


@both_structures
def test_a_main_effect_ignores_how_the_other_covariates_are_coded(cov_struct):
    data = read("chf")
    data = data.copy().assign(weekend=1 * data["day"].isin(["Sat", "Sun"]))
    codings = ["age + bmi", "I(age - 60) + I(bmi / 100 + 7)", "bs(age, df=4) + bmi"]
    first, shifted, splined = (
        fgee(f"activity ~ {others} + weekend", "id", data, cov_struct=cov_struct).fit()
        for others in codings
    )
    for other, tolerance in [(shifted, 1e-4), (splined, 0.1)]:
        tests = [own.curves("weekend").test() for own in (first, other)]
        assert_allclose(*(own[["statistic", "df"]] for own in tests), rtol=tolerance)
        assert_allclose(other.coef_se["weekend"], first.coef_se["weekend"], rtol=tolerance)


@pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.SpecificationWarning")
def test_smooth_noise_is_not_taken_for_signal():
    assert fgee("activity ~ gender + age + bmi", "id", read("chf")).fit().edf.max() < 25


def test_one_outlier_does_not_destroy_rho():
    options = {"family": sm.families.Poisson(), "cov_struct": Kronecker(functional="ar1")}
    results = fgee("y ~ eggs_later", "id", read("medfly_eggs"), **options).fit()
    assert results.dep_params["functional"] > 0.55


def test_a_fit_says_when_it_disagrees_with_independence():
    data = read("d2pvt")
    curves = {
        "y": list(data.filter(regex="^photometry")),
        "r": list(data.filter(regex="^rewarded")),
    }
    with pytest.warns(SpecificationWarning, match=r"\br\b.* clearly disagree"):
        results = fgee("y ~ r + SMS", "id", data, curves=curves, cov_struct=EXCHANGEABLE).fit()
    assert "not estimable" in summary_text(results)
