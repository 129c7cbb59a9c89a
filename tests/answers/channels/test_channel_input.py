"""Each channel's results are those of a fit to it alone, whatever holds the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ...helpers import assert_same_fit
from .cases import NAMES, TIMES, fit, recordings, wide

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def by_column(table, outcome, tmp_path):
    return fgee_sm.fgee_channels("y ~ x", "id", wide(table, outcome).dropna(), "channel")


def long(table, outcome, tmp_path):
    data = wide(table, outcome).melt([*table, "channel"], var_name="s", value_name="y").dropna()
    data["s"] = data["s"].str[2:].astype(int)
    return fgee_sm.fgee_channels("y ~ x", "id", data, "channel", time="trial", grid="s")


def arrays_beside_a_column(table, outcome, tmp_path):
    data = wide(table, outcome)
    y, x = data.filter(like="y_").to_numpy(), data["x"].to_numpy()  # noqa: F841
    return fgee_sm.fgee_channels(
        "y ~ x", list(data["id"]), data[["channel"]], "channel", grid=TIMES
    )


def cells(table, outcome, tmp_path):
    return fgee_sm.fgee_channels("y ~ x", "id", table.assign(y=list(outcome)), NAMES, grid=TIMES)


def dataset(table, outcome, tmp_path):
    xarray = pytest.importorskip("xarray")
    variables = {"y": (["id", "trial", "ch", "t"], outcome.reshape(10, 4, 4, 16))}
    data = xarray.Dataset(variables, {"ch": NAMES, "t": TIMES, "x": ("trial", [0, 1, 0, 1])})
    return fgee_sm.fgee_channels("y ~ x", "id", data.transpose("t", ...), "ch", time="trial")


def on_disk(table, outcome, tmp_path):
    file = pytest.importorskip("h5py").File(tmp_path / "y.h5", "w")
    curves = {"y": file.create_dataset("y", data=outcome)}
    return fgee_sm.fgee_channels("y ~ x", "id", table, NAMES, curves=curves, grid=TIMES)


def lazy(table, outcome, tmp_path):
    curves = {"y": pytest.importorskip("dask.array").from_array(outcome, (15, 2, -1))}
    return fgee_sm.fgee_channels("y ~ x", "id", table, NAMES, curves=curves, grid=TIMES)


def epochs(table, outcome, tmp_path):
    mne, people = pytest.importorskip("mne"), []
    for values, (_, trials) in zip(outcome.reshape(10, 4, 4, 16), table.groupby("id"), strict=True):
        has = ~np.isnan(values[0, :, 0])
        info = mne.create_info(np.compress(has, NAMES).tolist(), 100, "eeg")
        people.append(mne.EpochsArray(values[:, has], info, metadata=trials, verbose="error"))
    data = fgee_sm.stack_curves(
        [person.get_data() for person in people],
        [person.metadata for person in people],
        grid=TIMES,
        channels=[person.ch_names for person in people],
    )
    return fgee_sm.fgee_channels("y ~ x", "cluster", data, "channel")


@pytest.mark.parametrize(
    "build", [by_column, long, arrays_beside_a_column, cells, dataset, on_disk, lazy, epochs]
)
def test_each_channel_is_a_fit_of_its_own(build, tmp_path):
    table, outcome = recordings()
    outcome[table["id"] == 1, 1] = outcome[table["id"] > 7, 3] = np.nan
    results = build(table, outcome, tmp_path).fit()
    assert list(results) == NAMES
    for place, name in enumerate(NAMES):
        alone = fgee_sm.fgee("y ~ x", "id", table, curves={"y": outcome[:, place]}, grid=TIMES)
        assert_same_fit(results[name], alone.fit(), 1e-5)
    expected = fit(table, outcome)
    assert_allclose(results.curves().test()["pvalue"], expected.curves().test()["pvalue"], 1e-4)
    assert_allclose(results.score_test_terms(), expected.score_test_terms())


def test_subsets_and_weights_follow_their_rows():
    table, outcome = recordings()
    data = wide(table, outcome)
    chosen, before = (data["id"] > 0) & (data["channel"] != "Fz"), data.copy()
    model = fgee_sm.fgee_channels(
        "y ~ x", data["id"], data, "channel", chosen, weights=data["w"][chosen].to_numpy()
    )
    assert (list(model), model.left_out) == (["Pz", "Cz", "Oz"], {})
    alone = fgee_sm.fgee("y ~ x", "id", data[chosen & (data["channel"] == "Oz")], weights="w")
    assert_same_fit(model.fit()["Oz"], alone.fit())
    pd.testing.assert_frame_equal(data, before)


def test_flat_and_empty_channels_are_named_and_stop_nothing():
    table, outcome = recordings()
    outcome[:, 1], outcome[:, 2] = 0, np.nan
    with pytest.warns(ValueWarning) as caught:
        results = fit(table, outcome)
    assert [str(one.message)[:13] for one in caught] == ["Left out: Cz.", "Left out: Fz."]
    assert list(results) == ["Pz", "Oz"]
    assert "Cz" not in results
    with pytest.raises(KeyError, match=r"'Cz' was left out.*constant"):
        results["Cz"]
    for text in (str(results.summary()), results.methods(), repr(results)):
        assert "Left out: Cz" in text
    assert len(results.curves("x").mass_regions(np.ones((4, 4))))


def test_a_channel_without_a_level_is_not_compared_with_the_others():
    table, outcome = recordings(size=6)
    table["x"] = table["trial"] % 3
    outcome[table["x"] == 0, 0] = np.nan
    results = fit(table, outcome, formula="y ~ C(x)")
    with pytest.warns(ValueWarning, match="leave out Pz, whose design has other columns"):
        assert list(results.curves()) == NAMES[1:]


def test_equal_names_with_other_references_are_not_compared():
    table, outcome = recordings(size=6)
    table["x"] = table["trial"] % 3
    outcome[table["x"] == 0, :1] = outcome[table["x"] == 1, 1:] = np.nan
    results = fit(table, outcome, formula="y ~ C(x)")
    assert list(results.curves()) == NAMES[1:]
    assert "leave out Pz" in " ".join(str(results.summary()).split())
    assert "leave out Pz" in results.methods()


def test_a_warning_comes_once_with_its_channels():
    table, outcome = recordings()
    outcome[table["id"] > 3, :2] = np.nan
    with pytest.warns(ValueWarning) as caught:
        fit(table, outcome).curves("x").test(statistic="mass")
    (text,) = [str(one.message) for one in caught if "mass test" in str(one.message)]
    assert text.startswith("In Pz, Cz: Too few clusters")


def test_progress_counts_the_channels(capsys):
    fit(*recordings(), fitting={"progress": True})
    assert "0/4" in capsys.readouterr().err


def test_everything_can_be_saved(tmp_path):
    table, outcome = recordings()
    outcome[:, 2] = 1
    model = fgee_sm.fgee_channels("y ~ x", "id", wide(table, outcome), "channel")
    results = pickle.loads(pickle.dumps(model)).fit()
    results.save(tmp_path / "whole")
    loaded, bands = fgee_sm.load(tmp_path / "whole"), results.curves().bands()
    assert b"fgee_sm._" not in (tmp_path / "whole").read_bytes()
    assert (loaded.left_out, loaded.methods()) == (model.left_out, results.methods())
    pd.testing.assert_frame_equal(loaded.curves().bands(), bands)
    pd.testing.assert_frame_equal(loaded.score_test_terms(), results.score_test_terms())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results.curves())).bands(), bands)

    results.save(tmp_path / "small", remove_data=True)
    small = fgee_sm.load(tmp_path / "small").curves()
    assert "Bonferroni's" in repr(small.bands())
    expected = results["Pz"].bands(0.05 / 3)["joint_upper"]
    assert_allclose(small.bands().query("channel == 'Pz'")["joint_upper"], expected)
    with pytest.raises(ValueError, match="remove_data"):
        small.mass_regions()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": "chanel"}, "Did you mean 'channel'"),
        ({"channels": NAMES}, "must be an array of curves x 4 channels"),
        ({"channels": ["a", "a"]}, "has 'a' twice"),
        ({"groups": ["id", "channel"]}, "in both channels and groups"),
        ({"formula": "y ~ nothing"}, "'nothing' matches no column"),
        ({"cov_strcut": None}, "Did you mean 'cov_struct'"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"formula": "y ~ x", "groups": "id", "channels": "channel", **changes}
    with pytest.raises((ValueError, TypeError), match=message):
        fgee_sm.fgee_channels(data=wide(*recordings()), **arguments)


def test_stacking_checks_the_channels():
    with pytest.raises(ValueError, match=r"must have shape \(trials, 3 channels, L\)"):
        fgee_sm.stack_curves(np.zeros((2, 5, 4, 6)), channels=list("abc"))
