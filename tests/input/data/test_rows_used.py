"""The rows are chosen once, before knots, centres and levels are learnt from them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm

from ...helpers import assert_same_fit, fit_curves, people, summary_text

DATA, Y = people(80, 2)
OLDER = (DATA["age"] > 45).to_numpy()


@pytest.mark.parametrize("convert", [pd.Series, np.array, list])
def test_zeros_and_ones_are_a_mask_and_not_index_labels(convert):
    flags = convert(OLDER.astype(int))
    assert_same_fit(*(fit_curves("y ~ x", DATA, Y, subset=own) for own in (flags, OLDER)))


@pytest.mark.parametrize("argument", ["weights", "sampling_weights"])
def test_rows_without_weight_are_outside_the_subset(argument):
    zeroed, chosen = (
        fit_curves("y ~ s(age)", DATA, Y, subset=subset, **{argument: DATA["w"] * OLDER})
        for subset in (None, OLDER)
    )
    assert_same_fit(zeroed, chosen)
    assert "missing values" not in summary_text(zeroed)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("place", ["dask", "disk"])
def test_empty_curves_are_found_wherever_the_outcome_lies(place, tmp_path):
    y = np.where(OLDER[:, None], Y + DATA[["age"]].to_numpy() / 10, np.nan)
    if place == "dask":
        lazy = pytest.importorskip("dask.array").from_array(y, chunks=(30, -1))
    else:
        np.save(tmp_path / "y.npy", y)
        lazy = np.load(tmp_path / "y.npy", mmap_mode="r")
    assert_allclose(
        *(fit_curves("y ~ center(age)", DATA, own).coef for own in (y, lazy)), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_level_lost_to_missing_values_names_them():
    data = DATA.assign(cue=["plus", "minus"] * 80, trial=[1, np.nan] * 80)
    with pytest.raises(ValueError, match="dropped for missing time"):
        fgee_sm.fgee("y ~ cue", "id", data, curves={"y": Y}, time="trial")


@pytest.mark.parametrize("term", ["center(age)", "bs(age, df=4)", "s(age, k=4, by=arm)"])
def test_centres_and_knots_count_each_curve_once(term):
    data, y = people()
    data["trial"], data["arm"] = data.index % 3, data["age"] > 50
    y[data["age"] > 60, 3:] = np.nan
    data["w"] *= data["age"] > 30
    long = data.merge(pd.DataFrame({"s": range(1, 13)}), how="cross").assign(y=y.ravel())
    options = {"time": "trial", "weights": "w"}
    model = fgee_sm.fgee(f"y ~ {term}", "id", long, grid="s", **options)
    assert_same_fit(model.fit(), fit_curves(f"y ~ {term}", data, y, **options))


def test_a_gap_in_a_covariate_along_the_grid_moves_no_centre():
    data, y = people()
    lick = np.random.default_rng(1).normal(size=y.shape)
    lick[data["age"] > 60, 3:] = np.nan
    results = fit_curves("y ~ center(age) + lick", data, y, {"lick": lick})
    assert_allclose(results.model.exog[:, 0, 1], data["age"] - data["age"].mean())


def test_the_arrays_can_be_edited_after_a_fit():
    data, y = people()
    exog = np.column_stack([np.ones(len(y)), data["x"]])
    results = fgee_sm.FunctionalGEE(y, exog, data["id"].to_numpy()).fit()
    before = results.resid
    y[:], exog[:] = 0, 0
    assert_allclose(results.resid, before)


def test_sampling_weights_have_a_mean_of_one_over_curves_in_long_data():
    data, y = people()
    data["trial"] = data.index % 3
    y[data["w"] > 2, 4:] = np.nan
    long = data.merge(pd.DataFrame({"s": range(1, 13)}), how="cross").assign(y=y.ravel())
    models = [
        fgee_sm.fgee("y ~ x", "id", own, time="trial", sampling_weights="w", **options)
        for own, options in [(long, {"grid": "s"}), (data, {"curves": {"y": y}})]
    ]
    assert_same_fit(*(model.fit(smoothing=50, scale=1) for model in models))
