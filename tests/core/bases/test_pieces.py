"""Products by pieces, against the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgee_sm._core.bases.functions import BSplines
from fgee_sm._core.bases.pieces import Pieces


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("k", [5, 16, 17, 50])
def test_splines_on_a_grid_that_misses_some_of_them(k, cyclic):
    grid = np.r_[np.linspace(0, 0.1, 30), np.linspace(0.8, 1, 40)]
    matrix = BSplines(0, 1, k, 3, None, cyclic).evaluate((grid,))
    pieces, rng = Pieces.of(matrix), np.random.default_rng(0)
    curves, coefficients = rng.normal(size=(2, 3, 70)), rng.normal(size=(4, k))
    assert_allclose(pieces.coordinates(curves), curves @ matrix, atol=1e-13)
    assert_allclose(pieces.on_grid(coefficients), coefficients @ matrix.T, atol=1e-13)
