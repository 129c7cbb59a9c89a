"""A linear model from one pass, against the general path as its twin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import Constant, Kronecker, PSpline
from fgee_sm._core import method as _method
from fgee_sm._core.equations import linearised
from fgee_sm._core.execution import blocks, threads

from ...helpers import assert_same_fit, fit_curves, people, quietly

CHOICES = {
    "between": ["independence", "exchangeable", "ar1"],
    "along": ["independence", "independence", "exchangeable", "ar1", "ar1", "fpca"],
    "sizes": [(1, 4), (5, 6), (2, 30)],
    "points and basis": [
        (12, None),
        (90, PSpline(8)),
        (90, PSpline(7, cyclic=True)),
        (70, {"Intercept": PSpline(9), "x": Constant(), "z": PSpline(5)}),
    ],
    "uneven": [(), (), ("times",), ("grid",)],
    "extra": [{}, {"weights": "w"}, {"offset": "w"}, {"offset": "drift"}, {"outer_groups": "pair"}],
    "holed": [0, 0, 3],
    "fit": [{}, {}, {}, {"maxiter": 0}, {"maxiter": 3}, {"smoothing": 20.0, "scale": "X2"}],
}


def drawn_model(seed):
    rng = np.random.default_rng(seed)
    drawn = {name: own[rng.integers(len(own))] for name, own in CHOICES.items()}
    (n_points, basis), sizes = drawn["points and basis"], rng.integers(*drawn["sizes"], 24)
    ids = np.repeat(np.arange(24), sizes)
    data = pd.DataFrame({"id": ids, "pair": ids // 2, "z": 2020 + rng.normal(size=24)[ids]})
    data["x"], data["w"] = rng.normal(size=len(ids)), rng.uniform(0.5, 2, len(ids))
    data["t"] = np.cumsum(rng.integers(1, 2 + 2 * ("times" in drawn["uneven"]), len(ids)))
    grid = np.cumsum(rng.uniform(1, 1 + ("grid" in drawn["uneven"]), n_points))
    noise = rng.normal(size=(len(ids), n_points)) + rng.normal(size=(24, n_points))[ids]
    y = np.outer(1 + data["x"], np.sin(6 * grid / grid[-1])) + noise + np.roll(noise, 1, 1) + 1e4
    y[rng.choice(len(y), drawn["holed"]), 2:7] = np.nan
    options = {"cov_struct": Kronecker(drawn["between"], drawn["along"]), **drawn["extra"]}
    curves = {"y": y, "drift": rng.normal(size=y.shape)}
    model = fgee_sm.fgee(
        "y ~ x + z", "id", data, time="t", curves=curves, grid=grid, basis=basis, **options
    )
    return model, drawn["fit"]


def both_fits(model, monkeypatch, **options):
    with quietly():
        quick = model.fit(**options)
        monkeypatch.setattr(_method, "in_one_pass", lambda passes, problem: passes)
        return quick, model.fit(**options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_the_general_path_is_its_twin(seed, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", (3000, 3000))
    model, options = drawn_model(seed)
    quick, general = both_fits(model, monkeypatch, **options)
    assert_same_fit(quick, general, 1e-5)
    assert_allclose(quick.standard_errors("robust"), general.standard_errors("robust"), 1e-5)
    assert (
        str(quick.summary()).split("P>max|t| tests")[1] == str(general.summary()).split("tests")[1]
    )


@pytest.mark.parametrize("size", [3, 20])
@pytest.mark.parametrize("along", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize("between", ["independence", "exchangeable", "ar1"])
def test_one_read_and_no_dense_factorisation(between, along, size, monkeypatch):
    data = fgee_sm.datasets.simulate(20, size, 100, rng=0).data
    options = {"cov_struct": Kronecker(between, along), "basis": PSpline(10)}
    model, reads = fgee_sm.fgee("Y ~ X1 + X2", "id", data, **options), []
    monkeypatch.setattr(threads, "read_rows", lambda y, rows: reads.append(len(rows)) or y[rows])
    monkeypatch.setattr(linearised, "Solver", None)
    with quietly():
        model.fit().bands()
    assert sum(reads) == len(data)


def test_a_gap_costs_only_its_cluster_further_passes():
    data, y = people(100, 30, 100)
    y[70, 3], reads = np.nan, np.zeros(len(y))

    class Counted:
        shape, dtype = y.shape, y.dtype

        def __getitem__(self, rows):
            reads[rows] += 1
            return y[rows]

    model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": Counted()}, basis=PSpline(10))
    reads[:] = 0
    assert_same_fit(model.fit(), fit_curves("y ~ x", data, y, basis=PSpline(10)), 1e-9)
    assert set(reads[data["id"] != 2]) == {1}


@pytest.mark.parametrize(("mean", "noise"), [(1e9, 1.0), (0.0, 1e-7)])
def test_a_large_mean_or_a_close_fit_costs_no_precision(mean, noise, monkeypatch):
    rng = np.random.default_rng(0)
    data = {"id": np.arange(400) // 20, "x": rng.normal(size=400)}
    y = mean + data["x"][:, None] + noise * rng.normal(size=(400, 60))
    options = {"cov_struct": Kronecker("ar1", "ar1"), "basis": PSpline(6)}
    model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": y}, **options)
    assert_same_fit(*both_fits(model, monkeypatch), 1e-3)


def test_an_outlier_is_still_kept_out_of_the_correlation(monkeypatch):
    data = fgee_sm.datasets.simulate(20, 8, 30, rng=0).data
    data.loc[5, "Y_7"] = 3000
    model = fgee_sm.fgee("Y ~ X1", "id", data, cov_struct="exchangeable")
    quick, general = both_fits(model, monkeypatch)
    assert quick.dep_params["longitudinal"] == pytest.approx(general.dep_params["longitudinal"])
    assert_same_fit(quick, general, 1e-5)
