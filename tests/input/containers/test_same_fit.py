"""Messy input that must give the same fit as clean data."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fgee_sm

from ...helpers import (
    BAND_VALUES,
    OUTCOME,
    SERIAL,
    assert_same_fit,
    build,
    design,
    fit,
    frame,
    to_long,
    with_outcome,
)

DATA = frame()
BINARY = frame("binomial")
BINOMIAL = sm.families.Binomial()


@pytest.fixture(scope="module")
def clean():
    return fit(DATA)


def test_shuffled_rows_come_back_in_the_callers_order(clean):
    shuffled = DATA.sample(frac=1, random_state=0)
    results = fit(shuffled)
    assert_same_fit(results, clean)
    assert_frame_equal(results.fittedvalues, clean.fittedvalues.loc[shuffled.index])
    assert_frame_equal(results.resid, clean.resid.loc[shuffled.index])


def test_without_time_row_order_counts_even_if_a_clusters_rows_are_apart(clean):
    assert_same_fit(fit(DATA.sort_values(["trial", "id"]), time=None), clean)


@pytest.mark.parametrize(
    "index",
    [
        DATA["id"].to_numpy(),
        [f"r{i}" for i in range(120)],
        pd.MultiIndex.from_frame(DATA[["g", "trial"]]),
    ],
)
def test_any_index(clean, index):
    results = fit(DATA.set_axis(index))
    assert_same_fit(results, clean)
    assert results.fittedvalues.index.equals(pd.Index(index))


@pytest.mark.parametrize(
    "ids",
    [
        DATA["id"].map("mouse {}".format),
        DATA["id"].astype(str).astype("string"),
        1000 - 7 * DATA["id"],
        DATA["id"] / 2,
        pd.Categorical(DATA["id"], range(40, -1, -1)),
    ],
)
def test_ids(clean, ids):
    assert_same_fit(fit(DATA.assign(id=ids)), clean)


def test_two_id_columns_mean_their_combination(clean):
    data = DATA.assign(mouse=DATA["id"] // 5, neuron=DATA["id"] % 5)
    assert_same_fit(fit(data, groups=["mouse", "neuron"]), clean)


DATES = pd.Timestamp("2020-03-20") + pd.to_timedelta(7 * DATA["trial"], "D")


@pytest.mark.parametrize(
    "time",
    [
        0.1 * DATA["trial"] - 3,
        DATES,
        DATES.dt.date,
        DATES.dt.tz_localize("UTC"),
        DATES.dt.to_period("W"),
        DATES - DATES.min(),
        pd.Categorical.from_codes(
            DATA["trial"] - 1, ["pre", "early", "mid", "late", "end"], ordered=True
        ),
    ],
)
def test_times(clean, time):
    assert_same_fit(fit(DATA.assign(trial=time).iloc[::-1]), clean)


def test_time_in_several_columns(clean):
    data = DATA.assign(session=DATA["trial"] // 3, within=DATA["trial"] % 3).iloc[::-1]
    assert_same_fit(fit(data, time=["session", "within"]), clean)


@pytest.mark.parametrize(
    "dtype",
    [bool, "int8", "uint8", "float32", "Int64", "Float64", "boolean", "int8[pyarrow]", object],
)
def test_outcome_dtypes(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    data = BINARY.astype(dict.fromkeys(OUTCOME, dtype))
    assert_same_fit(
        fit(data, family=BINOMIAL),
        fit(with_outcome(BINARY, BINARY[OUTCOME] * 1.0), family=BINOMIAL),
    )


def test_nullable_missing_values_are_missing_points():
    data = DATA.copy()
    data.loc[3, "Y_4"] = data.loc[7, "X1"] = np.nan
    assert_same_fit(fit(data.convert_dtypes()), fit(data))


def test_read_only_and_fortran_ordered_arrays(clean):
    y, x = np.asfortranarray(DATA[OUTCOME]), np.asfortranarray(design(DATA))
    y.flags.writeable = x.flags.writeable = False
    model = fgee_sm.FunctionalGEE(
        y, x, list(DATA["id"]), cov_struct=SERIAL, basis=fgee_sm.PSpline(10)
    )
    results = model.fit()
    assert_same_fit(results, clean)
    assert isinstance(results.params, np.ndarray)
    assert isinstance(results.fittedvalues, np.ndarray)


def test_polars(clean):
    polars = pytest.importorskip("polars")
    data = polars.DataFrame(DATA.to_dict("list"))
    results = fit(data)
    assert_same_fit(results, clean)
    assert_allclose(results.predict(data.head(3)), clean.fittedvalues.head(3))


@pytest.mark.parametrize(
    "rename",
    ["Y{}".format, "Y.{}".format, " Y_{} ".format, "Y_{:03}".format, lambda i: f"Y_{i / 2 - 4}"],
)
def test_column_names_and_order(clean, rename):
    data = DATA.rename(columns={f"Y_{i}": rename(i) for i in range(1, 21)} | {"X1": "X1 "})
    data = data.assign(Y_rate_050=1.0)
    assert_same_fit(fit(data[sorted(data.columns)]), clean)


def test_every_way_to_name_a_curve(clean):
    covariates, Y = DATA.drop(columns=OUTCOME), DATA[OUTCOME].to_numpy()
    assert_same_fit(fit(covariates), clean)  # from this function's scope
    assert_same_fit(fit(covariates.assign(Y=list(Y))), clean)
    assert_same_fit(fit(covariates, "z ~ X1 + X2", curves={"z": Y}), clean)
    assert_same_fit(fit(DATA, "z ~ X1 + X2", curves={"z": OUTCOME}), clean)
    nested = pd.concat(
        {"z": pd.DataFrame(Y), **{c: covariates[c].rename("") for c in covariates}}, axis=1
    )
    assert_same_fit(fit(nested, "z ~ X1 + X2"), clean)


def test_long_data(clean):
    long = to_long(DATA).sample(frac=1, random_state=0)
    results = fit(long, "y ~ X1 + X2", grid="s")
    assert_same_fit(results, clean)
    assert_allclose(results.predict(long), results.fittedvalues)

    kept = long.iloc[:1800]
    wide = with_outcome(DATA, kept.pivot(index=["id", "trial"], columns="s", values="y").to_numpy())
    assert_same_fit(fit(kept, "y ~ X1 + X2", grid="s"), fit(wide))


def test_spreadsheet_leftovers(clean):
    data = DATA.assign(**{"Unnamed: 0": range(120), "comment": np.nan}).reindex(range(125))
    assert_same_fit(fit(data), clean)


@pytest.mark.parametrize("options", [{}, {"smoothing": "fastcv"}])
def test_units(options):
    expected = build(DATA).fit(**options).bands()
    data = with_outcome(DATA, DATA[OUTCOME] * 1e-6).assign(X1=DATA["X1"] * 1e6)
    bands = build(data, grid=1000.0 * np.arange(20) - 500).fit(**options).bands()
    factor = np.where(bands["term"] == "X1", 1e12, 1e6)[:, None]
    assert_allclose(bands[BAND_VALUES] * factor, expected[BAND_VALUES], atol=1e-5)


def test_a_decreasing_grid(clean):
    results = fit(DATA, "z ~ X1 + X2", curves={"z": OUTCOME[::-1]}, grid=np.arange(20, 0, -1))
    assert_same_fit(results, clean)
    assert_frame_equal(results.resid, clean.resid)


def test_the_callers_objects_are_left_alone():
    data, structure = DATA.copy(), sm.cov_struct.Exchangeable()
    data.loc[0, "Y_1"] = np.nan
    family, offset = fgee_sm.NegativeBinomial(), np.zeros((120, 20))
    data = with_outcome(data, data[OUTCOME].abs().round())
    before = copy.deepcopy((data, vars(structure), family.alpha))
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    results = build(data, family=family, cov_struct=structure, offset=offset).fit(smoothing="cv")
    results.bands(method="wild")
    assert_frame_equal(data, before[0])
    assert (vars(structure), family.alpha) == before[1:]
    assert not offset.any()
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_both_formula_engines(engine, monkeypatch):
    formula = pytest.importorskip("statsmodels.formula")
    if not hasattr(formula, "options"):
        pytest.skip("statsmodels 0.14 has one formula engine")
    expected = fit(DATA, "Y ~ C(g) * center(X2)")
    monkeypatch.setattr(formula.options, "formula_engine", engine)
    results = fit(DATA, "Y ~ C(g) * center(X2)")
    assert_frame_equal(results.coef, expected.coef)
    assert_frame_equal(results.predict(DATA.head(2)), expected.fittedvalues.head(2))
    assert results.t_test("C(g)[T.b][0] = 0").pvalue == pytest.approx(
        expected.pvalues["C(g)[T.b][0]"]
    )


CSV = DATA.to_csv(index=False)


def read(text, encoding="utf-8"):
    return pd.read_csv(io.BytesIO(text.encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV.replace("\n", "\r\n"),
        DATA.to_csv(),
        DATA.to_csv(index=False, quoting=1),
        CSV.replace(",", ", "),
        CSV.replace("\n", ",,\n") + "," * 26 + "\n\n",
        DATA.to_csv(index=False, float_format="%.12E"),
    ],
    ids=["windows", "index", "quoted", "spaces", "empty cells", "scientific"],
)
def test_csv_files_that_read_alike(clean, text):
    assert_same_fit(fit(read(text)), clean)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DATA.to_csv(index=False, sep=";"), "separator"),
        (DATA.to_csv(index=False, sep="\t"), "separator"),
        (DATA.to_csv(index=False, decimal=","), "decimal="),
        ("Experiment 1" + "," * 24 + "\n" + CSV, "header row"),
        (CSV + CSV, "text where numbers"),
        (DATA.assign(trial=DATES.dt.strftime("%d/%m/%Y")).to_csv(index=False), "to_datetime"),
        (CSV.replace("Y_3,", "Y_2,"), "repeats a grid position"),
    ],
    ids=[
        "semicolons",
        "tabs",
        "decimal commas",
        "title",
        "two headers",
        "dates",
        "repeated header",
    ],
)
def test_csv_files_whose_error_names_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        fit(read(text))
