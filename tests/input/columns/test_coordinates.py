"""Labelled arrays are joined by their positions, never point by point."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm

from ...helpers import assert_same_fit, fit_curves, people

xr = pytest.importorskip("xarray")
DATA, Y = people()
TIMES = np.arange(12) / 10


def labelled(values, times=TIMES):
    return xr.DataArray(values, {"t": times}, ["row", "t"])


SIZES = labelled(np.random.default_rng(1).uniform(0.5, 2, Y.shape))
BACKWARDS = SIZES.isel(t=slice(None, None, -1))


@pytest.mark.parametrize("argument", ["exposure", "offset", "weights"])
def test_an_argument_in_another_order(argument):
    options = {"y": labelled(np.exp(Y)), "family": sm.families.Poisson()}
    fits = [fit_curves("y ~ x", DATA, **options, **{argument: own}) for own in (SIZES, BACKWARDS)]
    assert_same_fit(*fits)


def test_a_new_covariate_in_another_order():
    results = fit_curves("y ~ v", DATA, labelled(Y), {"v": SIZES})
    assert_allclose(*(results.predict(DATA, curves={"v": own}) for own in (SIZES, BACKWARDS)))


def test_a_surface_keeps_both_coordinates():
    axes = {"t": TIMES[:6], "f": np.geomspace(2, 64, 8)}
    y = xr.DataArray(people(n_points=48)[1].reshape(-1, 6, 8), axes, ["row", "t", "f"])
    grid = fgee_sm.FunctionalGEE(y, np.ones((len(y), 1)), DATA["id"]).grid
    assert_allclose(grid.levels[0], axes["t"])
    assert_allclose(grid.levels[1], axes["f"])


@pytest.mark.parametrize("convert", [lambda array: array, xr.DataArray.to_pandas])
def test_stacked_clusters_are_aligned_or_refused(convert):
    stacked = fgee_sm.stack_curves([convert(SIZES), convert(BACKWARDS)])
    first, second = np.split(stacked.filter(like="y_").to_numpy(), 2)
    assert_allclose(first, second)
    with pytest.raises(ValueError, match=r"curves\[1\] has the positions 0.2"):
        fgee_sm.stack_curves([convert(SIZES), convert(labelled(Y, TIMES + 0.2))])
