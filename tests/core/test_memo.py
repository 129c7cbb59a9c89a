"""What is remembered of a grid never reaches a fit on another."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import fgee_sm
from fgee_sm._core.memo import remembered
from fgee_sm.datasets import simulate


def test_only_small_answers_are_kept_and_by_their_arguments_values():
    calls = []

    @remembered
    def tiled(values, count):
        calls.append(count)
        return np.tile(values, count)

    values = np.arange(3.0)
    tiled(values, 2)[:] = -1
    assert tiled(values.copy(), 2).tolist() == [0, 1, 2, 0, 1, 2]
    values[0] = 7
    assert tiled(values, 2)[0] == 7
    assert len(tiled(values, 10**5)) == len(tiled(values, 10**5))
    assert calls == [2, 2, 10**5, 10**5]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_is_the_same_after_fits_on_other_grids():
    made = simulate(12, 4, 20, family="gaussian", rng=0)

    def bands(grid):
        return fgee_sm.fgee(made.formula, "id", made.data, grid=grid).fit().bands()

    even, uneven = np.arange(20.0), np.arange(20.0) ** 1.5
    first, other = bands(even), bands(uneven)
    assert not np.allclose(first["estimate"], other["estimate"])
    assert_frame_equal(bands(even), first, check_exact=True)
