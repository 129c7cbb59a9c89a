"""Datasets, stacks of trials and event times give the fit of the wide frame."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm
from fgee_sm import FunctionalGEE, bin_events, stack_curves

from ...helpers import OUTCOME, SERIAL, assert_same_fit, build, design, fit, frame, summary_text

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = frame()
Y = DATA[OUTCOME].to_numpy()
CUBE, TIMES = Y.reshape(24, 5, 20), np.arange(-4, 16) / 10
TABLES = [table[["X1", "X2", "g"]] for _, table in DATA.groupby("id")]
DATASET = xr.Dataset(
    {
        "Y": (("id", "trial", "t"), CUBE),
        "X1": (("id", "trial"), DATA["X1"].to_numpy().reshape(24, 5)),
        "X2": (("id", "trial"), DATA["X2"].to_numpy().reshape(24, 5)),
    },
    {"t": ("t", TIMES, {"units": "s"}), "g": ("id", DATA["g"].to_numpy(str)[::5])},
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_every_form_of_generated_data_agrees(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(12, 20), rng.integers(2, 5), rng.integers(10, 14))
    grid = np.cumsum(rng.integers(1, 3, shape[2])) / 4 - 1
    grid = pd.to_timedelta(grid, unit="s") if seed % 2 else grid
    y, x, z = rng.normal(size=shape), rng.normal(size=shape[0]), rng.normal(size=shape[1:])
    y[rng.random(shape) < 0.1 * (seed % 3)] = np.nan
    dims = ("id", "trial", "t")
    dataset = xr.Dataset(
        {"y": (dims, y), "x": ("id", x), "z": (dims[1:], z)}, {"t": np.asarray(grid)}
    )
    long = dataset.to_dataframe().reset_index()
    table, z = long.iloc[:: shape[2]], np.tile(z, (shape[0], 1))
    exog = np.stack(np.broadcast_arrays(1.0, table[["x"]], z), axis=2)
    options = {"cov_struct": SERIAL, "basis": fgee_sm.PSpline(6)}
    outcome = y.reshape(z.shape)
    expected = FunctionalGEE(outcome, exog, table["id"].to_numpy(), grid=grid, **options).fit()
    stacked = stack_curves(y, table[["x"]], grid).assign(z=list(z))
    for results in (
        fit(dataset.transpose(*rng.permutation(dims).tolist()), "y ~ x + z", grid="t", **options),
        fit(long.sample(frac=1, random_state=seed), "y ~ x + z", grid="t", **options),
        fit(table, "y ~ x + z", curves={"y": outcome, "z": z}, grid=grid, **options),
        fit(stacked.sample(frac=1, random_state=seed), "y ~ x + z", "cluster", **options),
    ):
        assert_same_fit(results, expected)
        assert results.coef.index.equals(expected.coef.index)


def test_a_dataset():
    results = fit(DATASET, "Y ~ X1 + g", offset="X2", weights=DATASET["trial"] + 1)
    assert_same_fit(results, fit(DATA, "Y ~ X1 + g", offset="X2", weights="trial"))
    assert "-0.4 to 1.5 in steps of 0.1 (t (s))" in summary_text(results)
    assert results.resid.index.names == ["id", "trial"]
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(DATASET.transpose()), results.fittedvalues)
    assert_allclose(loaded.predict(DATA), results.fittedvalues)
    chosen = fit(DATASET, subset=DATASET["trial"] < 4)
    assert_same_fit(chosen, fit(DATA[DATA["trial"] < 5]))


def test_coordinates_of_a_stacked_dataset():
    stacked = DATASET.stack(curve=["id", "trial"]).assign_coords(ms=DATASET["t"] * 1000)
    assert_same_fit(fit(stacked, grid="ms"), fit(DATA))
    assert_same_fit(fit(DATASET.stack(point=["id", "trial", "t"]), grid="t"), fit(DATA))


def test_a_dask_backed_outcome_stays_lazy():
    pytest.importorskip("dask")
    lazy = DATASET.transpose("t", "trial", "id").isel(t=slice(None, None, -1)).chunk(id=7)
    model = build(lazy, grid="t")
    assert hasattr(model.endog, "dask")
    assert_same_fit(model.fit(), fit(DATA))
    array = xr.DataArray(Y, dims=["curve", "s"]).chunk(curve=30)
    assert hasattr(FunctionalGEE(array, design(DATA), DATA["id"]).endog, "dask")


def test_mistakes_with_a_dataset():
    with pytest.raises(ValueError, match=r"no dimension or variable 'ID'.*Did you mean 'id'"):
        build(DATASET, groups="ID")
    with pytest.raises(ValueError, match="grid='t'"):
        build(DATASET, time=None)
    with pytest.raises(ValueError, match="'X2' has the dimension 'channel'"):
        build(DATASET.assign(X2=DATASET["X2"].expand_dims(channel=2)))
    with pytest.warns(ValueWarning, match="'channel'.*pooled"):
        build(DATASET.assign(Y=DATASET["Y"].expand_dims(channel=2)), grid="t", cov_struct=None)


@pytest.mark.parametrize(
    "grid",
    [TIMES, TIMES[::-1] * 1e-5, pd.to_timedelta(TIMES, "s"), [datetime.time(h) for h in range(20)]],
)
def test_a_stack_keeps_its_grid(grid):
    stacked = stack_curves([CUBE[0, :3], *CUBE[1:]], [TABLES[0][:3], *TABLES[1:]], grid)
    assert stacked.columns[:5].tolist() == ["cluster", "trial", "X1", "X2", "g"]
    joined = pd.concat([stacked[stacked["g"] == "a"], stacked[stacked["g"] != "a"]])
    results = fit(joined, "y ~ X1 + X2", "cluster")
    assert_same_fit(results, fit(DATA.drop([3, 4]), grid=grid))
    assert results.coef.index.tolist() == sorted(grid)


def test_mne_epochs():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Cz", "Pz"], 10, "eeg")
    epochs = [
        mne.EpochsArray(np.stack([0 * y, y], 1), info, tmin=-0.4, metadata=table, verbose=False)
        for y, table in zip(CUBE, TABLES, strict=True)
    ]
    curves = [own.get_data(picks="Pz") for own in epochs]
    stacked = stack_curves(curves, [own.metadata for own in epochs], epochs[0].times)
    results = fit(stacked, "y ~ X1 + X2", "cluster")
    assert_same_fit(results, fit(DATA))
    assert_array_equal(results.coef.index, epochs[0].times)
    with pytest.raises(ValueError, match="Pick one channel"):
        stack_curves([own.get_data() for own in epochs])


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (
            "Cluster 0 has 5 curves, but its table has 3",
            lambda: stack_curves(CUBE, DATA[:3][["g"]]),
        ),
        ("23 tables", lambda: stack_curves(CUBE, TABLES[1:])),
        (r"curves\[1\] has 5 points", lambda: stack_curves([CUBE[0], CUBE[1].T])),
        ("20 points, but grid has 21", lambda: stack_curves(CUBE, grid=range(21))),
        ("'y' clashes", lambda: stack_curves(CUBE, DATA[["X1"]].assign(y=1))),
        ("stack_curves", lambda: build(DATA, curves={"Y": CUBE})),
        ("stack_curves", lambda: build(DATA[::5], curves={"Y": CUBE}, grid=TIMES)),
        ("stack_curves", lambda: FunctionalGEE(CUBE, design(DATA), DATA["id"])),
        ("stack_curves", lambda: FunctionalGEE([CUBE[0, :3], *CUBE[1:]], design(DATA), DATA["id"])),
        ("stack_curves", lambda: build(CUBE)),
        ("bin_events", lambda: build(DATA.assign(Y=[np.arange(n % 7) for n in range(120)]))),
        ("increasing", lambda: bin_events([1.0], [0.0], [1, 0])),
        ("onsets has a missing", lambda: bin_events([1.0], [np.nan], [0, 1])),
        ("in one way", lambda: bin_events([1.0], [0.0], pd.to_timedelta([0, 1], "s"))),
    ],
)
def test_mistakes_with_stacks(message, call):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_cube_is_not_taken_for_surfaces_in_silence():
    with pytest.warns(ValueWarning, match="stack_curves"):
        build(DATA[::5], curves={"Y": CUBE}, basis=None)


@pytest.mark.parametrize("shape", [(120, 20, 1), (120, 1, 20)])
@pytest.mark.parametrize("grid", [None, TIMES])
def test_an_axis_of_one(shape, grid):
    assert_same_fit(fit(DATA, curves={"Y": Y.reshape(shape)}, grid=grid), fit(DATA))


def test_bin_events():
    rng = np.random.default_rng(0)
    ticks = [rng.integers(0, 60_000, size) for size in (3000, 0, 500)]  # of 1 ms, so some on edges
    onsets, edges = rng.integers(0, 60_000, 9), np.arange(-200, 501, 20)
    expected = np.array([[np.histogram(t - at, edges - 0.5)[0] for at in onsets] for t in ticks])
    assert_array_equal(bin_events([t / 1000 for t in ticks], onsets / 1000, edges / 1000), expected)
    durations = (pd.to_timedelta(times, "ms") for times in (ticks[0], onsets, edges))
    assert_array_equal(bin_events(*durations), expected[0])
    aligned = pd.Series([ticks[0] - at for at in onsets])
    assert_array_equal(bin_events(aligned, None, edges), expected[0])
    assert stack_curves(expected).shape == (27, 37)
    with pytest.warns(ValueWarning, match="share a clock"):
        bin_events(ticks[0] / 1000, onsets + 1000, edges)


def test_stacking_keeps_a_data_arrays_coordinate():
    values = xr.DataArray(np.zeros((2, 3, 2)), {"time": [-0.5, 1.5]}, ["cell", "trial", "time"])
    for curves in (values, list(values)):
        assert list(fgee_sm.stack_curves(curves).columns[-2:]) == ["y_-0.5", "y_1.5"]


def test_events_in_another_unit_than_their_onsets():
    with pytest.warns(UserWarning, match="share a unit"):
        fgee_sm.bin_events(np.arange(0, 60_000, 10.0), np.arange(60), [0, 0.5, 1])


def test_two_columns_of_counts_are_successes_and_failures():
    rng = np.random.default_rng(0)
    counts, exog = rng.poisson([3, 5], (80, 2)) + 1, sm.add_constant(rng.normal(size=80))
    family = sm.families.Binomial()
    results = fgee_sm.FunctionalGEE(counts, exog, np.arange(80) // 4, family=family).fit()
    assert_allclose(results.params, sm.GLM(counts, exog, family).fit().params, atol=1e-6)
