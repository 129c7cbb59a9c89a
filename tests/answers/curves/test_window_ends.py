"""Where a window starts and stops: at bins' edges, in single precision and round the clock."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgee_sm

from ...helpers import fit_curves, people


def daily(first):
    data, y = people(n_points=24)
    hours = (first + np.arange(24)) % 24
    y = 5 + 3 * np.cos((hours + 0.5) * np.pi / 12) + 0.1 * y
    grid = [f"{hour:02d}:00" for hour in hours]
    return fit_curves("y ~ 1", data, y, grid=grid, basis=fgee_sm.PSpline(cyclic=True)), y


def test_a_window_reaches_the_outer_bins_edges_and_no_further():
    data, y = people(n_points=10)
    curves = fit_curves("y ~ 1", data, y + np.arange(10), grid=np.arange(10) + 0.5).curves()
    assert curves.average(0, 10)["estimate"].item() == pytest.approx(y.mean() + 4.5, abs=0.02)
    with pytest.raises(ValueError, match="not extrapolated"):
        curves.average(0, 10.1)


def test_single_precision_loses_no_end_point():
    data, y = people(n_points=11)
    y[:, 3] += 3
    statistics = [
        fit_curves("y ~ 1", data, y, grid=(np.arange(11) / 10).astype(dtype))
        .curves()
        .test((0.1, 0.3))["statistic"]
        for dtype in (np.float32, float)
    ]
    assert_allclose(*statistics, rtol=1e-3)


@pytest.mark.parametrize("first", [0, 12])
@pytest.mark.parametrize("window", [(), ("00:00", "24:00")])
def test_the_whole_day_is_the_mean_of_its_hours(first, window):
    results, y = daily(first)
    assert results.coef.index[0] == datetime.time(first)
    assert results.curves().average(*window)["estimate"].item() == pytest.approx(y.mean(), abs=0.01)


def test_plain_hours_are_read_as_the_clock():
    curves = daily(12)[0].curves()
    assert_allclose(curves.average(2, 6)["estimate"], curves.average("02:00", "06:00")["estimate"])
