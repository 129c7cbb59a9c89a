"""The rows are chosen once, before knots, centres and levels are learnt from them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm

from .helpers import assert_same_fit, fit_curves, people, summary_text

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
