"""Seeded properties: row order, labels, units, coding and block size change no answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import BlockDiagonal, FunctionalGEE, Kronecker
from fgee_sm._core.execution import blocks

from ..helpers import BAND_VALUES, build, frame
from ..problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STRUCTURES = [
    Kronecker("ar1", "ar1"),
    Kronecker("exchangeable", "fpca"),
    BlockDiagonal(longitudinal="ar1", smooth=True),
    BlockDiagonal(functional="exchangeable"),
    Kronecker(fgee_sm.MA(1), fgee_sm.Matern()),
    None,
    fgee_sm.Multilevel(),
]
RECIPES = [
    ({}, "auto"),
    ({"smoothing": "fastcv", "cov_type": "robust"}, "wild"),
    ({"cov_type": "bootstrap"}, "bootstrap"),
]


def answer(seed, y, x, groups, times, grid, family):
    options, method = RECIPES[seed // 2 % 3]
    model = FunctionalGEE(
        y, x, groups, times, family, STRUCTURES[seed % 7], grid=grid, basis=fgee_sm.PSpline(6)
    )
    bands = model.fit(**options).bands(method=method, n_draws=200)
    return bands[BAND_VALUES].to_numpy().reshape(x.shape[-1], -1, 6)


def parts(seed):
    case = problem(seed, uneven=seed % 2, missing=0.15 * (seed % 3 == 0), varying=seed % 4 == 0)
    return case.twin.y, case.twin.x, case.twin.groups, case.times, case.grid, case.twin.family


def assert_agree(first, second):
    assert_allclose((first - second) / second[..., [1]], 0, atol=1e-3)


@pytest.mark.parametrize("seed", range(14))
def test_row_order_and_labels(seed):
    y, x, groups, times, grid, family = original = parts(seed)
    rng = np.random.default_rng(seed)
    order, labels = rng.permutation(len(y)), rng.permutation(100).astype(str)[groups]
    assert_agree(
        answer(seed, y[order], x[order], labels[order], times[order], grid, family),
        answer(seed, *original),
    )


@pytest.mark.parametrize("seed", range(14))
def test_units(seed):
    y, x, groups, times, grid, family = original = parts(seed)
    factors = 10.0 ** np.random.default_rng(seed).integers(-6, 7, x.shape[-1])
    scaled = answer(seed, y, x * factors, groups, 24 * times + 5, grid / 1000 - 1, family)
    assert_agree(scaled * factors[:, None, None], answer(seed, *original))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(14))
def test_block_size(seed, monkeypatch):
    expected = answer(seed, *parts(seed))
    monkeypatch.setattr(blocks, "BATCH_VALUES", 60)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", (150, 150))
    assert_agree(answer(seed, *parts(seed)), expected)


@pytest.mark.parametrize("smoothing", ["auto", "fastcv"])
def test_a_covariate_far_from_zero_is_smoothed_as_if_centred(smoothing):
    data = frame()
    near, far = (
        build(data.assign(X2=data["X2"] + shift), "Y ~ X2 + X1").fit(smoothing=smoothing)
        for shift in (0, 20_200)
    )
    assert_allclose(far.coef[["X1", "X2"]], near.coef[["X1", "X2"]], atol=1e-3)
    assert_allclose(far.coef_se[["X1", "X2"]], near.coef_se[["X1", "X2"]], rtol=0.03)
    assert_allclose(far.edf, near.edf, atol=0.01)
    with pytest.warns(UserWarning, match="Centre X2"):
        basis = fgee_sm.PSpline(10, penalty_order=2)
        build(data.assign(X2=data["X2"] + 2020), basis=basis).fit(smoothing="fastcv")


def test_unsmoothed_predictions_do_not_depend_on_the_coding():
    data = frame(n_clusters=12)
    shifted = data.assign(X1=data["X1"] + 2000)
    first = build(data, "Y ~ X1 + g").fit(30, smoothing=0, scale="X2").get_prediction(data.head(12))
    second = (
        build(shifted, "Y ~ X1 + C(g, Sum)")
        .fit(30, smoothing=0, scale="X2")
        .get_prediction(shifted.head(12))
    )
    assert_allclose(first.estimate, second.estimate, atol=1e-5)
    assert_allclose(first.se, second.se, rtol=0.1)
