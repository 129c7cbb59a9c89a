"""Weights, our own families, the bases, and data on unusual grids."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import fgee_sm
from fgee_sm import Constant, CustomBasis, Kronecker, PSpline, TensorProduct

from ... import dense
from ...helpers import (
    OUTCOME,
    assert_same_fit,
    build,
    design,
    fit,
    frame,
    summary_text,
    with_outcome,
)

DATA = frame(n_clusters=100)
S = np.linspace(0, 1, 20)
CURVES = np.array([np.sin(3 * S), S / 2, 0 * S])
ETA = design(DATA) @ CURVES


def assert_recovers(results, curves):
    bands = results.bands(0.001)
    assert pd.Series(np.ravel(curves)).between(bands["joint_lower"], bands["joint_upper"]).all()


def test_negative_binomial_estimates_alpha():
    rng = np.random.default_rng(0)
    data = with_outcome(DATA, rng.poisson(rng.gamma(1 / 0.7, 0.7 * np.exp(ETA))))
    results = fit(data, family=fgee_sm.NegativeBinomial())
    assert results.family.alpha == pytest.approx(0.7, abs=0.06)
    assert (results.resid_pearson**2).to_numpy().mean() == pytest.approx(1, abs=0.01)
    assert_same_fit(
        results, fit(data, family=sm.families.NegativeBinomial(alpha=results.family.alpha)), 0.02
    )
    assert "alpha = 0." in summary_text(results)


def test_beta_estimates_its_precision():
    mean = special.expit(ETA)
    results = fit(
        with_outcome(DATA, np.random.default_rng(0).beta(9 * mean, 9 * (1 - mean))),
        family=fgee_sm.Beta(),
    )
    assert 1 / results.scale - 1 == pytest.approx(9, rel=0.05)
    assert_recovers(results, CURVES)


def test_proportions_with_their_trial_counts_equal_the_trials():
    data = frame("binomial")
    proportions = data.groupby(["id", "X1"], as_index=False)[OUTCOME].mean()
    options = {"family": sm.families.Binomial(), "cov_struct": None, "time": None}
    pooled = build(proportions, "Y ~ X1", weights=5, **options).fit(
        20, smoothing=2, cov_type="robust"
    )
    assert_same_fit(
        pooled, build(data, "Y ~ X1", **options).fit(20, smoothing=2, cov_type="robust"), 1e-5
    )


def test_scales():
    model = build(frame("poisson"), family=sm.families.Poisson())
    assert model.fit().scale == 1
    assert model.fit(scale=2.5).scale == 2.5
    results = model.fit(scale="pointwise")
    assert_allclose(results.scale, results.resid_pearson.var())


def test_a_covariate_along_the_grid_by_name():
    z = np.random.default_rng(0).normal(size=ETA.shape)
    wide = pd.DataFrame(z, columns=[f"z_{i}" for i in range(1, 21)])
    data = pd.concat([with_outcome(DATA, DATA[OUTCOME] + z * S), wide], axis=1)
    results = fit(data, "Y ~ X1 + z + z:X1")
    x = np.stack(
        np.broadcast_arrays(1.0, data[["X1"]].to_numpy(), z, z * data[["X1"]].to_numpy()), axis=2
    )
    model = fgee_sm.FunctionalGEE(
        data[OUTCOME], x, data["id"], cov_struct=Kronecker("ar1", "ar1"), basis=PSpline(10)
    )
    assert_same_fit(results, model.fit())
    assert_allclose(results.predict(data.head(3)), results.fittedvalues.head(3))


def test_a_constant_term():
    results = fit(DATA, basis={"X2": Constant(), "X1": PSpline(6)})
    assert np.ptp(results.coef["X2"]) == 0
    assert len(results.params) == 20 + 6 + 1
    assert f"{results.params['X2']:.3g} (" in summary_text(results)


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("n_points", [2, 3, 7, 24, 80])
def test_the_default_basis_can_follow_any_curve_on_an_even_grid(n_points, cyclic):
    y = np.random.default_rng(0).normal(size=(30, n_points))
    fits = [
        fgee_sm.FunctionalGEE(y, np.ones(30), range(30), basis=PSpline(k, cyclic=cyclic)).fit(
            smoothing=0
        )
        for k in (None, "grid")
    ]
    assert_allclose(fits[0].coef["const"], y.mean(0))
    assert_allclose(fits[0].params, fits[1].params)
    between = fits[0].curves(grid=np.linspace(1, n_points, 500)).se.to_numpy()
    assert between.max() < 1.5 * fits[0].coef_se.to_numpy().max()


@pytest.mark.parametrize(
    "grid", [np.arange(82), np.delete(np.arange(60), [5, 30, 31]), np.arange(1, 41) ** 1.2]
)
def test_the_default_basis_needs_no_penalty_on_other_grids(grid):
    y = np.random.default_rng(0).normal(size=(30, len(grid)))
    results = fgee_sm.FunctionalGEE(y, np.ones(30), range(30), grid=grid).fit(smoothing=0)
    assert len(grid) / 2 < len(results.params) <= min(80, len(grid))
    assert results.coef_se.to_numpy().max() < 2 / np.sqrt(30)


def test_knots_on_an_uneven_grid_are_the_default():
    named, default = (fit(DATA, grid=np.arange(20) ** 2, basis=b) for b in (PSpline("grid"), None))
    assert named.params.equals(default.params)
    assert "k=20, knots on the grid" in str(named.summary())


def test_a_cyclic_basis_joins_up_and_has_no_seam():
    hours = np.arange(20.0)
    basis = PSpline(10, cyclic=True)
    results = fit(DATA, grid=hours, basis=basis, cov_struct=None)
    for curves in (results.curves(), results.curves().derivative(2)):
        assert_allclose(*curves.at([0, 20]).estimate.to_numpy(), atol=1e-12)
    rolled = fit(
        with_outcome(DATA, np.roll(DATA[OUTCOME], 6, axis=1)),
        grid=hours,
        basis=basis,
        cov_struct=None,
    )
    assert_allclose(rolled.coef, np.roll(results.coef, 6, axis=0), atol=1e-6)


def test_a_custom_basis_can_be_the_pspline():
    custom = fit(DATA, basis=CustomBasis(*dense.pspline(np.arange(20.0), 10)))
    assert_same_fit(custom, fit(DATA, basis=PSpline(10, penalty_order=2)), 1e-4)


def test_a_custom_basis_from_a_function():
    results = fit(DATA, basis=CustomBasis(lambda s: np.column_stack([s**0, s])))
    assert_allclose(results.curves().derivative().estimate.iloc[3], results.params.iloc[1::2])


def test_a_two_dimensional_grid():
    rng = np.random.default_rng(0)
    times, bands = np.linspace(0, 1, 12), np.geomspace(1, 30, 9)
    truth = np.array([np.outer(np.sin(3 * times), bands / 30), np.outer(times, np.ones(9))])
    y = np.einsum("nq,qab->nab", design(DATA)[:, :2], truth) + rng.normal(size=(500, 12, 9))
    options = {
        "cov_struct": Kronecker("exchangeable", ("ar1", "ar1")),
        "basis": TensorProduct(PSpline(6), PSpline(5)),
    }
    results = fit(DATA, "y ~ X1", curves={"y": y}, grid=(times, bands), **options)
    assert_recovers(results, truth)
    assert list(results.significant_intervals()) == [
        "term",
        "start",
        "stop",
        "start2",
        "stop2",
        "sign",
    ]

    row, first, second = np.indices(y.shape).reshape(3, -1)
    long = (
        DATA[["id", "trial", "X1"]].iloc[row].assign(t=times[first], f=bands[second], y=y.ravel())
    )
    assert_same_fit(fit(long, "y ~ X1", grid=["t", "f"], **options), results)


@pytest.mark.parametrize("functional", ["independence", "ar1", "fpca"])
def test_curves_at_their_own_positions(functional):
    rng = np.random.default_rng(0)
    long = DATA[["id", "trial", "X1"]].iloc[np.arange(200).repeat(6)].assign(s=rng.random(1200))
    noise = rng.normal(size=200).repeat(6) + rng.normal(0, 0.3, 1200)
    long["y"] = np.sin(3 * long["s"]) + long["X1"] * long["s"] + noise
    results = fit(long, "y ~ X1", grid="s", cov_struct=Kronecker("exchangeable", functional))
    s = results.coef.index.to_numpy()
    assert results.nobs == len(s) == 1200
    assert_recovers(results, [np.sin(3 * s), s])
