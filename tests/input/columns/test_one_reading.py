"""The grid alone answers for its unit, order, step and cycle."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

import fgee_sm

from ...helpers import assert_same_fit
from ...small_studies import (
    ageing,
    as_long,
    attempt,
    cued,
    fitted,
    trials,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_power_of_the_mass_test_wraps_round_a_cycle():
    """Turning the data and the effect by half a day changes no test, and so no power."""
    data, y = trials()
    effect = 0.25 * np.exp(3 * (np.cos(2 * np.pi * np.arange(24) / 24) - 1))
    basis = fgee_sm.PSpline(12, cyclic=True)
    at_midnight, at_noon = (
        fitted("y ~ x", data, np.roll(y, turn, 1), basis=basis)
        .power("x", 12, np.roll(effect, turn), statistic="mass")["power"]
        .iloc[0]
        for turn in (0, 12)
    )
    assert at_midnight == pytest.approx(at_noon, abs=0.06)


def test_mass_does_not_join_the_ends_of_part_of_a_cycle():
    """With data from 6 to 18 h of a 24 h cycle, dawn and dusk are two stretches."""
    data, y = trials(n_points=13)
    hours = np.arange(6, 19)
    y = y + np.outer(data["x"], np.abs(hours - 12) > 3)
    basis = fgee_sm.PSpline(12, cyclic=True, period=24)
    curve = fitted("y ~ x", data, y, grid=hours, basis=basis).curves("x")
    morning, evening = (curve.test(own, "mass")["statistic"].iloc[0] for own in [(6, 12), (12, 18)])
    assert curve.test(statistic="mass")["statistic"].iloc[0] == pytest.approx(max(morning, evening))


def test_power_reads_the_effect_in_the_order_of_a_descending_grid():
    """An effect is laid out as the caller's grid is, as offsets and curves are in predict()."""
    data, y = trials()
    grid = np.arange(24)
    effect = 0.5 * np.exp(-(((grid - 5) / 3) ** 2))
    rising, falling = (
        fitted("y ~ x", data, y[:, order], grid=grid[order])
        .power("x", 12, effect[order], (2, 8), "area")["power"]
        .iloc[0]
        for order in (slice(None), slice(None, None, -1))
    )
    assert falling == pytest.approx(rising)


def test_power_on_a_descending_grid():
    """An effect in the order of the caller's grid is read so, as offsets are, or is questioned."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(70), "sex": np.repeat(["f", "m"], 35)})
    torque = 100 + 10 * rng.normal(size=(70, 1)) + 2 * rng.normal(size=(70, 31))
    angle = np.arange(90, 29, -2)
    effect = np.where(angle > 70, 6.0, 0.0)

    def power(order):
        model = fgee_sm.fgee(
            "y ~ sex", "id", data, curves={"y": torque[:, order]}, grid=angle[order]
        )
        return model.fit().power("sex", 70, effect[order], (74, 90), "area")["power"].iloc[0]

    right = power(slice(None, None, -1))
    found, said = attempt(lambda: power(slice(None)))
    assert re.search("order|descending|sorted", said) or found == pytest.approx(right, abs=0.02)


def test_window_of_a_kernel_in_the_unit_of_its_span():
    """On times of day a span of 1.5 is hours, so 0.5 to 1.5 is too, or the unit is questioned."""
    rng = np.random.default_rng(0)
    meal = (rng.random((96, 48)) < 0.1) * 1.0
    y = lfilter([0, 1, 2, 1], 1, meal) + 0.3 * rng.normal(size=meal.shape)
    clock = [datetime.time(half // 2, 30 * (half % 2)) for half in range(48)]
    model = fgee_sm.fgee(
        "y ~ lag(meal, 1.5)", "id", cued(), curves={"y": y, "meal": meal}, grid=clock
    )
    kernel = model.fit().kernel()
    right = kernel.average("30min", "90min")["estimate"].iloc[0]
    found, said = attempt(lambda: kernel.average(0.5, 1.5)["estimate"].iloc[0])
    assert re.search("second|unit|duration", said) or found == pytest.approx(right)


def test_lags_of_long_data_with_times_in_whole_milliseconds():
    """At 60 Hz, a response 54 samples later peaks at 900 ms, as it does from wide data."""
    rng, data = np.random.default_rng(0), cued(12, 4)
    z = rng.normal(size=(48, 121))
    y = lfilter(np.exp(-(((np.arange(61) - 54) / 3) ** 2)), 1, z) + 0.3 * rng.normal(size=z.shape)
    long = as_long(data, np.round(np.arange(121) * 1000 / 60), y=y, z=z)
    model = fgee_sm.fgee("y ~ lag(z, 1000)", "id", long, time="trial", grid="s")
    assert model.fit().kernel().peak()["position"].iloc[0] == pytest.approx(900, abs=4)


def test_lag_on_a_grid_of_30_hz_with_two_decimals():
    """Positions 0.00, 0.03, 0.07, 0.10 are an even grid, whatever their number."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(96, 60))
    y = lfilter([0, 1, 0.5], 1, z) + 0.3 * rng.normal(size=z.shape)
    grid = np.round(np.arange(60) / 30, 2)
    model = fgee_sm.fgee("y ~ lag(z, 0.15)", "id", cued(), curves={"y": y, "z": z}, grid=grid)
    found = model.fit().kernel().estimate.to_numpy().ravel()
    np.testing.assert_allclose(found, [0, 1, 0.5, 0, 0], atol=0.03)


def test_a_span_in_days():
    """'4D' is pandas' spelling, and the one that lag()'s own error recommends."""
    rng = np.random.default_rng(0)
    rain = rng.normal(size=(96, 30))
    y = lfilter([0, 1, 0.5], 1, rain) + 0.3 * rng.normal(size=rain.shape)
    days = pd.to_timedelta(np.arange(30), unit="D")
    model = fgee_sm.fgee(
        "y ~ lag(rain, '4D')", "id", cued(), curves={"y": y, "rain": rain}, grid=days
    )
    found = model.fit().kernel().estimate.to_numpy().ravel()
    np.testing.assert_allclose(found, [0, 1, 0.5, 0, 0], atol=0.04)


def test_a_window_that_ends_at_midnight():
    """Hourly data take 00:00 to 24:00, so they take 06:00 to 24:00, or quote it as it was given."""
    y = 100 + np.arange(24) + np.random.default_rng(0).normal(size=(96, 24))
    hours = [datetime.time(hour) for hour in range(24)]
    curves = fgee_sm.fgee("y ~ 1", "id", cued(), curves={"y": y}, grid=hours).fit().curves()
    found, said = attempt(lambda: curves.average("06:00", "24:00")["estimate"].iloc[0])
    assert "24:00" in said or found == pytest.approx(114.75, abs=0.5), said


def test_surface_stretch_through_midnight_is_one_interval():
    """Under a cyclic basis the summary joins an s() stretch across the seam, as for any curve."""
    summary = ageing("y ~ s(age)", basis=fgee_sm.PSpline(12, cyclic=True)).summary().as_text()
    row = summary[summary.index("\ns(age)") :]
    stretches = [(float(a), float(b)) for a, b in re.findall(r"\[([\d.]+), ([\d.]+)\]", row)]
    assert any(start > stop for start, stop in stretches), stretches


def test_tables_along_a_descending_grid_are_in_its_order():
    data, y = trials(n_points=6)
    grid, root = np.arange(6.0), np.tril(np.random.default_rng(0).uniform(size=(6, 6))) + np.eye(6)
    functions, matrix = np.column_stack([grid**0, np.exp(-grid)]), np.corrcoef(root)
    rising, falling = (
        fitted(
            "y ~ x",
            data,
            y[:, order],
            grid=grid[order],
            basis=fgee_sm.CustomBasis(functions[order]),
            cov_struct=fgee_sm.Kronecker(
                None, fgee_sm.FixedCorrelation((matrix[order, order] + np.eye(6)) / 2)
            ),
        )
        for order in (slice(None), slice(None, None, -1))
    )
    assert_same_fit(rising, falling)


@pytest.mark.parametrize("n_points", [20, 59, 60, 61, 119])
@pytest.mark.parametrize(("rate", "decimals"), [(30, 2), (60, 2), (60, 3), (256, 3)])
def test_a_rounded_grid_has_the_lags_of_the_exact_one(rate, decimals, n_points):
    y, z = np.random.default_rng(0).normal(size=(2, 24, n_points))
    options = {"curves": {"y": y, "z": z}, "grid": np.round(np.arange(n_points) / rate, decimals)}
    model = fgee_sm.fgee(f"y ~ lag(z, {6 / rate})", "id", cued(6, 4), **options)
    assert len(model.exog_names) > 7
    assert_allclose(model.fit().kernel().estimate.index * rate, range(7), rtol=0.03)


@pytest.mark.parametrize(
    "grid", [[0, 1, 3, 4], np.delete(np.arange(21), 10), np.delete(np.arange(21), 2)]
)
def test_a_grid_that_lacks_a_point_is_not_taken_for_rounded(grid):
    y, z = np.random.default_rng(0).normal(size=(2, 24, len(grid)))
    with pytest.raises(ValueError, match="evenly spaced"):
        fgee_sm.fgee("y ~ lag(z, 2)", "id", cued(6, 4), curves={"y": y, "z": z}, grid=grid)


def test_a_kernel_along_times_of_day_still_takes_seconds():
    y, z = np.random.default_rng(0).normal(size=(2, 96, 24))
    options = {"curves": {"y": y, "z": z}, "grid": [datetime.time(hour) for hour in range(24)]}
    kernel = fgee_sm.fgee("y ~ lag(z, 3)", "id", cued(), **options).fit().kernel()
    for window in [(1, 2), (3600, 7200)]:
        assert_frame_equal(kernel.average(window=window), kernel.average("1h", "2h"))
