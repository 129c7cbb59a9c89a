"""s(x), against mgcv's tensor product, a dense twin and the truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm._terms.surface.natural_splines import natural_splines, orthonormal_splines

from .. import dense
from ..helpers import FIXTURES, assert_same_fit, summary_text

DATA = pd.read_csv(FIXTURES / "surface" / "curves.csv")
DATA = DATA.assign(g=np.array(["a", "b"])[DATA["id"] % 2], z=np.cos(DATA["id"]))
MGCV = pd.read_csv(FIXTURES / "surface" / "tensor.csv")
NEW = pd.DataFrame({"age": MGCV["age"].unique()})
Y = DATA.filter(like="y_").to_numpy()


def fit(formula, data=DATA, **options):
    return fgee_sm.fgee(formula, "id", data, eval_env=1, **options).fit()


@pytest.fixture(scope="module")
def results():
    return fit("y ~ s(age)")


def test_against_mgcv(results):
    bands = results.get_prediction(NEW).bands()
    gaps = (bands["estimate"] - MGCV["estimate"]) / MGCV["se"]
    assert np.sqrt((gaps**2).mean()) < 1
    ours, theirs = (((own["estimate"] - MGCV["truth"]) ** 2).mean() for own in (bands, MGCV))
    assert ours < 1.5 * theirs
    assert MGCV["truth"].between(bands["joint_lower"], bands["joint_upper"]).mean() > 0.98


def test_the_basis_against_numerical_integration():
    x = np.random.default_rng(0).gamma(2, size=200)
    knots, heights, roughness = orthonormal_splines(x, 6)
    values = natural_splines(x, knots, heights)
    assert_allclose(values.sum(0), 0, atol=1e-9)
    assert_allclose(values.T @ values / 200, np.eye(5), atol=1e-9)
    fine = natural_splines(np.linspace(x.min() - 1, x.max() + 1, 20_001), knots, heights)
    bends = np.diff(fine, 2, axis=0).T @ np.diff(fine, 2, axis=0)
    assert_allclose(bends / bends[1, 1], np.diag(roughness), atol=1e-4 * roughness[-1])


def test_the_fit_solves_the_dense_equations_with_a_penalty_in_each_direction():
    model = fgee_sm.fgee("y ~ s(age, k=5)", "id", DATA, basis=fgee_sm.PSpline(6, penalty_order=2))
    results = model.fit(smoothing=2.0, scale=1.0)
    bases = [dense.pspline(np.arange(1.0, 21), 6)] * 5
    twin = dense.Twin(Y, model.exog, DATA["id"].to_numpy(), model.family, bases)
    scores, informations = twin.equations(results.params.to_numpy(), lambda rows: np.eye(20))
    information = informations.sum(0)
    across = np.linalg.inv(results.cov_naive) - information - twin.penalty(2.0)
    roughness = np.r_[0, orthonormal_splines(DATA["age"].to_numpy(), 5)[2]]
    expected = np.kron(np.diag(roughness), information[:6, :6])
    assert across[-1, -1] > 0
    dense.assert_close(across, expected * across[-1, -1] / expected[-1, -1], 1e-6)
    dense.assert_close(scores.sum(0), (across + twin.penalty(2.0)) @ results.params, 1e-6)


def test_the_surface_sums_to_zero_and_a_line_is_smoothed_more(results):
    assert_allclose(results.fittedvalues.mean(), results.coef["Intercept"], atol=1e-9)
    rng = np.random.default_rng(0)
    straight = np.outer(DATA["age"] / 30, np.ones(20)) + rng.normal(size=Y.shape)
    line = fit("y ~ s(age)", curves={"y": straight})
    assert line.edf.iloc[1:].sum() < 0.7 * results.edf.iloc[1:].sum()


def test_one_row_one_test_and_one_panel(results):
    table = results.summary2().tables[1]
    assert list(table.index) == ["Intercept", "s(age)"]
    test = results.wald_test_terms().table.loc["s(age)"]
    assert_allclose(table.loc["s(age)", ["edf", "P>max|t|"]].astype(float), test.iloc[[2, 1]])
    assert test["pvalue"] < 1e-6
    assert fit("y ~ s(age) + s(z)").wald_test_terms().table.loc["s(z)", "pvalue"] > 0.05
    assert [panel.get_title() for panel in results.plot().axes] == ["Intercept", "s(age)"]
    assert results.marginal_means("age", at={"age": [30, 60]}).pairwise().test().shape == (1, 3)


def test_by_a_factor_and_by_a_number():
    flipped = np.where((DATA["g"] == "a").to_numpy()[:, None], Y, -Y)
    results = fit("y ~ g + s(age, k=6, by=g)", curves={"y": flipped})
    assert list(results.summary2().tables[1].index[2:]) == [f"s(age, k=6):g[{g}]" for g in "ab"]
    assert "s(age, k=6, by=g)" in results.wald_test_terms().table.index
    for level, sign in [("a", 1), ("b", -1)]:
        errors = results.predict(NEW.assign(g=level)).to_numpy().ravel() - sign * MGCV["truth"]
        assert np.sqrt((errors**2).mean()) < 0.25
    assert len(results.plot().axes) == 4
    scaled = fit("y ~ s(age, by=z)", curves={"y": Y * DATA[["z"]].to_numpy()})
    errors = scaled.predict(NEW.assign(z=1)).to_numpy().ravel() - MGCV["truth"]
    assert np.sqrt((errors**2).mean()) < 0.25


@pytest.mark.slow
def test_levels_that_cover_different_ranges_of_one_surface_do_not_differ():
    group, rejected, covered = np.arange(200) % 2, 0, 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        age = rng.uniform(20 + 20 * group, 80)
        y = ((age[:, None] - 60) / 20) ** 2 * np.linspace(1, 2, 12) + rng.normal(0, 0.3, (200, 12))
        data = {"id": np.arange(200), "g": group, "age": age}
        results = fit("y ~ s(age, by=C(g))", data, curves={"y": y})
        means = results.marginal_means("g", at={"age": 60})
        rejected += means.pairwise().test()["pvalue"].item() < 0.05
        covered += (means.test()["pvalue"] > 0.05).sum()  # the true surface is zero there
    assert rejected <= 3
    assert covered >= 34


@pytest.mark.parametrize("shift", [2, 4, 7])
def test_a_level_with_a_range_of_its_own_gets_its_own_knots(shift):
    rng, group = np.random.default_rng(0), np.arange(240) % 2
    data = pd.DataFrame({"id": range(240), "g": group, "a": rng.uniform(0, 6, 240) + shift * group})
    truth = np.sin(data[["a"]].to_numpy())
    results = fit("y ~ s(a, by=C(g))", data, curves={"y": truth + rng.normal(0, 0.5, (240, 10))})
    assert np.abs(results.fittedvalues - truth).to_numpy().mean() < 0.1  # as without any smoothing
    assert results.wald_test_terms().table["pvalue"].iloc[2] < 1e-6
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(data[::-7]), results.fittedvalues[::-7])
    assert all(np.ptp(panel.get_ylim()) < 5 for panel in loaded.plot().axes)


def test_a_column_or_a_function_called_s(results):
    data = DATA.assign(s=DATA["z"])
    assert_same_fit(fit("y ~ s", data), fit("y ~ z"))
    both = fit("y ~ s + s(age)", data)
    assert_same_fit(both, fit("y ~ z + s(age)"))
    assert "s(age)" in both.summary2().tables[1].index
    assert_same_fit(fit("y ~ s(s)", DATA.assign(s=DATA["age"])), results)
    s = np.sqrt  # noqa: F841
    assert_same_fit(fit("y ~ s(age)"), fit("y ~ np.sqrt(age)"))


def test_units_dask_and_saving(results):
    assert_same_fit(fit("y ~ s(age)", DATA.assign(age=365 * DATA["age"] + 7)), results, 1e-5)
    da = pytest.importorskip("dask.array")
    assert_same_fit(fit("y ~ s(age)", curves={"y": da.from_array(Y, 40)}), results)
    assert_same_fit(results.model.fit(smoothing=results.smoothing), results)
    loaded = pickle.loads(pickle.dumps(results))
    assert_same_fit(loaded.model.fit(), results)
    loaded.remove_data()
    assert_allclose(loaded.predict(NEW), results.predict(NEW))
    assert summary_text(loaded) == summary_text(results)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(g)", "A factor goes in by="),
        ("s(age, z)", "takes one covariate"),
        ("s(age, bs='cr')", "perhaps k= and by="),
        ("s(age, k=2)", "at least 3"),
        ("s(id % 4, k=6)", "at least 6 distinct values"),
        ("I(2 * s(age))", "a term of its own"),
        ("s(age):s(z)", "two s"),
        ("age + s(age)", "collinear"),
    ],
)
def test_mistakes_are_named(term, message):
    with pytest.raises(ValueError, match=message):
        fit(f"y ~ {term}")


@pytest.mark.parametrize("formula", ["y ~ s(age, k=4, by=g)", "y ~ C(g) + s(age, k=4, by=g)"])
def test_by_a_factor_always_has_one_term_for_it(formula):
    assert_allclose(fit(formula).fittedvalues, fit("y ~ g + s(age, k=4, by=g)").fittedvalues)


def test_the_columns_of_a_surface_are_not_tabulated(results):
    assert list(results.effect_table({"all": None})["term"]) == ["Intercept"]
    assert set(results.significant_intervals()["term"]) <= {"Intercept"}
    with pytest.raises(ValueError, match="marginal_means"):
        results.effect_table({"all": None}, "s(age)")
    with pytest.raises(ValueError, match="marginal_means"):
        results.contrast("s(age)")


def test_spellings_from_mgcv_that_mean_something_else():
    with pytest.warns(UserWarning, match="multiplies its arguments"):
        fit("y ~ te(age, z)")
    with pytest.raises(ValueError, match="without quotes"):
        fit("y ~ s(age, by='g')")


def test_a_smooth_of_the_grids_own_column_is_refused():
    data = pd.DataFrame({"id": np.arange(400) // 20, "t": np.arange(400) % 20})
    data["y"] = np.random.default_rng(0).normal(size=400)
    with pytest.raises(ValueError, match="'t' is the grid"):
        fgee_sm.fgee("y ~ s(t)", "id", data, grid="t")


@pytest.mark.parametrize(
    ("term", "n_waves", "is_coarse"),
    [("s(x)", 4, True), ("s(x, by=C(g))", 4, True), ("s(x, k=24)", 4, False), ("s(x)", 1, False)],
)
def test_too_few_knots_are_reported(term, n_waves, is_coarse, recwarn):
    rng, ids = np.random.default_rng(0), np.arange(400) // 4
    data = pd.DataFrame({"id": ids, "g": ids % 2, "x": rng.uniform(size=400)})
    y = np.sin(2 * np.pi * n_waves * data[["x"]].to_numpy()) + rng.normal(0, 0.5, (400, 10))
    results = fgee_sm.fgee(f"y ~ {term}", "id", data, curves={"y": y}).fit()
    assert any("Too few knots" in str(own.message) for own in recwarn) == is_coarse
    assert ("Too few knots" in str(pickle.loads(pickle.dumps(results)).summary())) == is_coarse
