"""What is too large is refused before it is built, and what is not stays small."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import PSpline
from fgee_sm._core.execution.passes import BlockPasses
from fgee_sm._core.functionals import linear_curves

from ..helpers import BAND_VALUES, fit_curves, people


@pytest.fixture
def peak_megabytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("terms", "shape", "basis"),
    [
        ("s(x, k=1000)", (3000, 10), None),
        ("C(id.astype(str))", (3000, 10), None),
        ("x", (10, 55, 55), PSpline(k=55)),
        ("x", (10, 3000), {"Intercept": PSpline(k=3000), "x": PSpline(k=3000)}),
    ],
)
def test_too_large_a_model_is_never_built(terms, shape, basis, peak_megabytes):
    data, y = people(shape[0], 1)[0], np.random.default_rng(0).normal(size=shape)
    with pytest.raises(ValueError, match="too large"):
        fgee_sm.fgee(f"y ~ {terms}", "id", data, curves={"y": y}, basis=basis)
    assert peak_megabytes() < 30


def test_draws_are_not_held_at_every_point_of_a_long_grid(peak_megabytes):
    results = fit_curves("y ~ 1", *people(10, 2, 8000), basis=PSpline(k=10))
    tracemalloc.reset_peak()
    results.bands(method="wild")
    assert peak_megabytes() < 100


def test_bands_do_not_depend_on_how_many_draws_are_held(monkeypatch):
    results = fit_curves("y ~ x", *people())
    whole = results.bands(method="wild", rng=0)[BAND_VALUES]
    monkeypatch.setattr(linear_curves, "_VALUES_AT_ONCE", 100)
    assert_allclose(results.bands(method="wild", rng=0)[BAND_VALUES], whole)


def test_multilevel_holds_no_product_of_its_components_and_the_basis(peak_megabytes):
    fit_curves("y ~ x", *people(20, 2, 6000), cov_struct=fgee_sm.Multilevel())
    assert peak_megabytes() < 120


@pytest.mark.parametrize("design", [{}, {"outer_groups": "pair"}])
def test_memory_does_not_grow_with_clusters_times_columns_squared(design, peak_megabytes):
    data, y = people(3000, 2, 1)
    data["site"], data["pair"] = data["id"] % 60, data["id"] // 2
    results = fit_curves("y ~ C(site)", data, y, **design)
    results.influence()
    assert peak_megabytes() < 60


@pytest.mark.parametrize(
    ("shape", "cov_struct"),
    [
        ((2, 6001, 2), fgee_sm.Matern()),
        ((3, 2, 6001), fgee_sm.Kronecker(None, fgee_sm.MA())),
        ((3, 301, 2), sm.cov_struct.Unstructured()),
    ],
)
def test_too_large_a_correlation_is_refused_before_any_pass(shape, cov_struct, monkeypatch):
    data, y = people(*shape)
    model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": y}, cov_struct=cov_struct)
    monkeypatch.setattr(BlockPasses, "run", None)
    with pytest.raises(ValueError, match="the limit is"):
        model.fit()
