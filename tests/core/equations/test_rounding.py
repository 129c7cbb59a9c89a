"""Single precision inside a pass moves no result by 1e-4 standard errors."""

import numpy as np
import pytest
import statsmodels.api as sm

import fgee_sm
from fgee_sm import Kronecker, PSpline
from fgee_sm._core import method
from fgee_sm._model import fitting

from ...helpers import assert_same_fit, quietly


def binary(level, origin, shared, serial, size=50):
    """A million outcomes, from covariates with so few values that their rounding is alike."""
    rng, n = np.random.default_rng(0), 25_000
    data = {
        "id": np.arange(n) // size,
        "g": np.arange(n) // size % 2,
        "x": origin + np.arange(n) % 3,
    }
    noise = rng.normal(size=(n, 40))
    for point in range(1, 40):
        noise[:, point] = serial * noise[:, point - 1] + np.sqrt(1 - serial**2) * noise[:, point]
    noise = noise + shared * rng.normal(size=(n // size, 1))[data["id"]]
    latent = level + 0.2 * np.outer(data["g"], np.sin(np.arange(40) / 6)) + noise / noise.std()
    return data, latent > 0


def both_fits(data, y, cov_struct, monkeypatch, family=sm.families.Binomial, **options):
    options |= {"family": family(), "cov_struct": cov_struct, "basis": PSpline(12)}
    model = fgee_sm.fgee("y ~ g + x", "id", data, curves={"y": y}, **options)
    with quietly():
        quick = model.fit()
        monkeypatch.setattr(fitting, "may_be_single", lambda *_: False)
        monkeypatch.setattr(method, "may_start_in_single", lambda *_: False)
        return quick, model.fit()


@pytest.mark.parametrize("n_points", [10, 40])
def test_a_level_without_events(n_points, monkeypatch):
    data, y = binary(0, 0, 0.5, 0.5)
    y[data["g"] == 0, :n_points] = False
    assert_same_fit(*both_fits(data, y, "exchangeable", monkeypatch), 1e-4)


def test_a_few_curves_that_are_nearly_certain(monkeypatch):
    data, _ = binary(0, 0, 0.5, 0.5)
    rng = np.random.default_rng(1)
    data["x"] = rng.normal(size=len(data["x"]))
    y = rng.logistic(size=(len(data["x"]), 40)) < np.outer(data["x"], np.linspace(0, 5, 40))
    quick, exact = both_fits(data, y, Kronecker("ar1", "ar1"), monkeypatch)
    assert_same_fit(quick, exact, 1e-4)
    assert not quick.params.equals(exact.params)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "cov_struct", "is_single"),
    [
        ((0, 0, 0.5, 0.7), Kronecker("ar1", "ar1"), True),
        ((-3, 0, 0.3, 0.5), Kronecker("exchangeable", "ar1"), True),
        ((-3.9, 0, 0.0, 0.0), None, False),
        ((3, 0, 0.3, 0.5), "ar1", True),
        ((0, 2, 2.0, 0.0), "exchangeable", True),
        ((0, 0, 3.0, 0.999), Kronecker("exchangeable", "ar1"), True),
        ((0, 0, 0.5, 0.5, 2500), "exchangeable", True),
        ((0, 0, 0.3, 0.97), Kronecker(None, "ar1"), True),
        ((0, 2020, 0.5, 0.7), Kronecker("ar1", "ar1"), False),
    ],
)
def test_against_double_precision(shape, cov_struct, is_single, monkeypatch):
    quick, exact = both_fits(*binary(*shape), cov_struct, monkeypatch)
    assert_same_fit(quick, exact, 1e-4)
    assert quick.params.equals(exact.params) != is_single


@pytest.mark.parametrize("level", [-2, 1, 6, 12])
def test_counts_with_gaps(level, monkeypatch):
    """One group has no data at the last points, so the information there is singular."""
    data, _ = binary(0, 0, 0.5, 0.5, size=10)
    rng = np.random.default_rng(2)
    y = rng.poisson(np.exp(level + 0.2 * np.outer(data["x"], np.sin(np.arange(40) / 6))))
    y = np.where(rng.random(y.shape) < 0.2, np.nan, y)
    y[data["g"] == 0, -6:] = np.nan
    quick, exact = both_fits(data, y, "exchangeable", monkeypatch, sm.families.Poisson)
    assert_same_fit(quick, exact, 1e-4)
    assert quick.params.equals(exact.params) == (level == 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cov_struct", ["exchangeable", "ar1", Kronecker("exchangeable", "ar1"), Kronecker("ar1", "ar1")]
)
def test_gaps_a_thin_end_and_weights(cov_struct, monkeypatch):
    data, y = binary(0, 0, 0.5, 0.7)
    y = np.where(np.random.default_rng(3).random(y.shape) < 0.1, np.nan, y)
    y[data["id"] > 5, -5:] = np.nan
    weights = {"sampling_weights": 1.0 + data["id"] % 7}
    quick, exact = both_fits(data, y, cov_struct, monkeypatch, **weights)
    assert_same_fit(quick, exact, 1e-4)
    assert not quick.params.equals(exact.params)


@pytest.mark.slow
@pytest.mark.parametrize("cov_struct", ["exchangeable", Kronecker("ar1", "ar1")])
def test_large_overdispersed_counts(cov_struct, monkeypatch):
    data, _ = binary(0, 0, 0.5, 0.5, size=10)
    rng = np.random.default_rng(4)
    rates = np.exp(5 + 0.2 * np.outer(data["g"], np.sin(np.arange(40) / 6)))
    y = rng.poisson(rates * rng.exponential(size=rates.shape))
    assert_same_fit(*both_fits(data, y, cov_struct, monkeypatch, sm.families.Poisson), 1e-4)


@pytest.mark.parametrize(("count", "n_points"), [(1000, 40), (3, 40), (3, 20)])
def test_counts_that_are_nearly_constant_along_some_of_the_grid(count, n_points, monkeypatch):
    data, _ = binary(0, 0, 0.5, 0.5)
    rng = np.random.default_rng(3)
    y = rng.poisson(count, (25_000, 40))
    y[:, :n_points] = count + (rng.random((25_000, n_points)) < 0.001)
    assert_same_fit(*both_fits(data, y, "exchangeable", monkeypatch, sm.families.Poisson), 1e-4)
