"""Headers and positions are read as they were meant, or questioned."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from fgee_sm import PSpline

from ...helpers import OUTCOME, assert_same_fit, build, fit, frame, quietly, summary_text, to_long

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = frame()
Y, TABLE, LONG = DATA[OUTCOME].to_numpy(), DATA.drop(columns=OUTCOME), to_long(DATA)
GRID = np.arange(-400, 1600, 100)


def wide(names):
    return TABLE.join(pd.DataFrame(Y, columns=list(names)))


def from_long(rows, **options):
    return fit(rows, "y ~ X1 + X2", grid="s", **options)


SLIPS = [
    lambda name: name.replace("-", "."),
    lambda name: name.replace("-", "m"),
    lambda name: name.replace("-", "neg"),
    lambda name: name.replace("-", "_"),
    lambda name: name.replace("-", "\u2212"),
    lambda name: name[:2] + name[2:].replace(".", "_"),
    lambda name: name[:2] + name[2:].replace(".", ","),
    lambda name: name[:2] + name[2:].replace(".", "p"),
    lambda name: name + "ms",
    lambda name: name + "_x",
    lambda name: name + " ",
    str.lower,
]


@pytest.mark.parametrize("seed", range(100))
def test_generated_headers_are_read_or_named(seed):
    rng = np.random.default_rng(seed)
    grid, separator = GRID * rng.choice([1, 0.0025]), rng.choice(["_", ".", " "])
    clean = [f"Y{separator}{position:g}" for position in grid]
    slip, share = SLIPS[seed % len(SLIPS)], rng.choice([0.1, 1])
    names = [slip(name) if rng.random() < share else name for name in clean]
    data = wide(names)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model, said = build(data, eval_env={}), ""
        except ValueError as error:
            model, said = None, str(error)
    said += " ".join(str(warning.message) for warning in caught)
    if said:
        assert any(repr(name.strip()) in said for name in names) or "Did you mean 'y'" in said
    else:
        assert_allclose(model.endog, Y)
        read = model._record.spec.grid.axes[0]
        assert_allclose(read / read[-1], grid / grid[-1])


def test_other_measures_of_the_stem_are_only_listed():
    data = DATA.assign(Y_rate_050=1.0, Y_3_sd=1.0, Y2_1=1.0, Year=2020)
    text = summary_text(fit(data))
    assert "Outcome: 20 columns, Y_1 to Y_20; not 'Y_rate_050', 'Y_3_sd' " in text
    assert "Grid: 1 to 20 in steps of 1" in text


QUARTERS = [(8 + i // 4, 15 * (i % 4)) for i in range(20)]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([f"Y.{2000 - 100 * i}" for i in range(20)], "descending"),
        ([f"Y_{2000 - 100 * i}" for i in range(20)], "descending"),
        ([f"Y_{h:02}{m:02}" for h, m in QUARTERS], "clock"),
        ([f"Y{h}{m:02}" for h, m in QUARTERS], "clock"),
        ([f"Y_{h}.{m:02}" for h, m in QUARTERS], "clock"),
        ([f"Y_{h:02}{m:02}00" for h, m in QUARTERS], "clock"),
        (pd.date_range("2024-01-20", periods=20).strftime("Y_%Y%m%d"), "dates"),
        ([*OUTCOME[:-1], "Y_9999"], "jumps from 19 to 9999"),
    ],
)
def test_a_doubtful_header_warns(names, message):
    with quietly(), pytest.warns(ValueWarning, match=message):
        build(wide(names))


@pytest.mark.parametrize("grid", [np.geomspace(1, 1e4, 20), np.r_[0:10, 20:120:10]])
def test_an_uneven_design_is_accepted(grid):
    assert_allclose(build(DATA, grid=grid).grid, grid)


@pytest.mark.parametrize(
    "stray",
    [
        {"s": 99999, "y": 5.0},
        {"id": 1, "trial": 1, "X1": 0.0, "X2": 0.0, "s": 99999},
        {"id": 1, "trial": 1, "X2": 0.0, "s": -50, "y": 1.0},
        {"id": 1, "trial": 1, "X1": 0.0, "X2": 0.0, "s": 99999, "y": 1.0, "w": 0},
    ],
)
def test_an_unused_row_does_not_stretch_the_grid(stray):
    rows = pd.concat([LONG.assign(w=1.0), pd.DataFrame([{"w": 1, **stray}])])
    assert_same_fit(from_long(rows, weights="w"), fit(DATA))


def test_a_position_that_is_empty_in_every_curve_stays():
    rows = LONG.assign(y=LONG["y"].mask(LONG["s"].isin([7, 20])))
    assert_same_fit(from_long(rows), fit(DATA.assign(Y_7=np.nan, Y_20=np.nan)))


@pytest.mark.parametrize(("latest", "dtype"), [(2e9, float), (100, np.float32)])
def test_clock_minus_onset_is_one_grid(latest, dtype):
    onset = np.tile(np.random.default_rng(0).uniform(0, latest, 120), 20).astype(dtype)
    results = from_long(LONG.assign(s=(onset + (LONG["s"] / 10).astype(dtype)) - onset))
    assert_allclose(results.coef.index, np.arange(1, 21) / 10)
    assert_same_fit(results, fit(DATA))


NIGHT = [datetime.time((22 + i // 4) % 24, 15 * (i % 4)) for i in range(20)]
DURATIONS = pd.to_timedelta(GRID, unit="ms")


@pytest.mark.parametrize(
    ("grid", "names", "shown"),
    [
        (DURATIONS, [f"Y_{s}ms" for s in GRID], "-400 ms to 1500 ms in steps of 100 ms"),
        (NIGHT, [f"Y_{t:%H:%M}" for t in NIGHT], "22:00 to 02:45 in steps of 15 min"),
    ],
)
def test_durations_and_times_of_day(grid, names, shown):
    rows = LONG.assign(s=pd.Series(grid)[LONG["s"] - 1].to_numpy()).sample(frac=1, random_state=0)
    for results in (fit(DATA, grid=grid), fit(wide(names)), from_long(rows)):
        assert_same_fit(results, fit(DATA))
        assert results.coef.index.tolist() == list(grid)
        assert shown in summary_text(results)
    assert_allclose(results.predict(rows), results.fittedvalues)


def test_dates_are_not_a_grid():
    with pytest.raises(TypeError, match=r"grid \('s'\) holds dates.*Subtract"):
        from_long(LONG.assign(s=pd.to_datetime(LONG["s"], unit="s")))


def test_the_period():
    results = fit(DATA, grid=NIGHT, basis=PSpline(10, cyclic=True, period="5h"))
    assert "period 5 h" in summary_text(results)
    assert_same_fit(results, fit(DATA, basis=PSpline(10, cyclic=True)))
    with pytest.warns(SpecificationWarning, match="period=100"):
        build(DATA, grid=np.linspace(0, 100, 20), basis=PSpline(cyclic=True))
    with pytest.raises(TypeError, match="period holds durations"):
        build(DATA, basis=PSpline(cyclic=True, period=pd.Timedelta(days=1)))


def test_new_rows_off_the_grid():
    rows = LONG.assign(z=np.random.default_rng(0).normal(size=len(LONG)))
    results = fit(rows, "y ~ z", grid="s")
    new = pd.DataFrame({"id": 0, "trial": 0, "s": [20, 9000], "z": [0.0, 1.0]})
    with pytest.raises(ValueError, match="9000, beyond the grid"):
        results.predict(new)
    with pytest.warns(ValueWarning, match="from 3.4 to 3"):
        results.predict(new.assign(s=[20, 3.4]))
