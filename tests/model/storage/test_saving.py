"""Saving, loading and pickling."""

import copy
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fgee_sm

from ...core.correlation.test_dense_kronecker import Triangle
from ...helpers import (
    FIXTURES,
    assert_same_fit,
    build,
    fit,
    fit_curves,
    frame,
    people,
    summary_text,
    to_long,
)

DATA = frame()
FORMULA = "Y ~ C(g, Sum) * center(X2) + bs(X1, df=3) + np.log(trial)"


@pytest.fixture
def results():
    return fit(
        DATA, FORMULA, cov_struct=fgee_sm.Kronecker(sm.cov_struct.Autoregressive(grid=True), "ar1")
    )


@pytest.mark.slow
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_new_process(results, tmp_path, remove_data):
    results.save(tmp_path / "fit", remove_data=remove_data)
    script = """
import pickle, sys
results = pickle.load(open(sys.argv[1], "rb"))
results.plot()
new = {"g": ["c"], "X1": [0.1], "X2": [1.0], "trial": [2]}
pickle.dump((str(results.summary()), results.get_prediction(new).bands()), sys.stdout.buffer)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit"], capture_output=True, check=True
    )
    summary, bands = pickle.loads(done.stdout)
    assert summary == str(results.summary())
    assert_frame_equal(
        bands, results.get_prediction({"g": ["c"], "X1": [0.1], "X2": [1.0], "trial": [2]}).bands()
    )
    assert results.resid.shape == (120, 20)


@pytest.mark.parametrize("load", [fgee_sm.load, sm.load, fgee_sm.FunctionalGEEResults.load])
def test_loaded_results_are_whole(results, tmp_path, load):
    results.experiment = "second"
    results.save(tmp_path / "fit")
    loaded = copy.deepcopy(load(tmp_path / "fit"))
    assert_frame_equal(loaded.resid, results.resid)
    assert_frame_equal(loaded.bands(method="wild"), results.bands(method="wild"))
    assert_frame_equal(loaded.predict(DATA), results.predict(DATA))
    assert (loaded.qic(), loaded.experiment) == (results.qic(), "second")
    assert_same_fit(loaded.model.fit(), results)


DATES = pd.date_range("2020-01-01", periods=120, tz="UTC")


@pytest.mark.parametrize(
    "make",
    [
        lambda: fit(DATA.set_axis(DATES), groups=["g", "id"]),
        lambda: fit(DATA.set_axis(pd.CategoricalIndex(DATA["g"])), cov_struct=Triangle()),
        lambda: fit(to_long(DATA), "y ~ X1 + X2:s", grid="s"),
        lambda: fit(DATA, cov_struct=sm.cov_struct.Nested(), dep_data=DATA["trial"] // 3),
        lambda: fit(frame("poisson"), family=sm.families.Tweedie(sm.families.links.Log(), 1.2)),
        lambda: fit(frame("binomial"), family=fgee_sm.Beta(sm.families.links.Probit())),
        lambda: fit(
            DATA,
            basis=fgee_sm.CustomBasis(lambda s: np.vander(s, 3)),
            cov_struct=sm.cov_struct.Stationary(2, True),
        ),
    ],
)
def test_other_models_survive(make):
    results = make()
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary())
    assert_frame_equal(loaded.resid_pearson, results.resid_pearson, check_freq=False)
    assert_same_fit(pickle.loads(pickle.dumps(results.model)).fit(), results)


def test_curves_can_be_pickled(results):
    curves = results.contrast("Intercept - center(X2)").derivative()
    assert_frame_equal(pickle.loads(pickle.dumps(curves)).bands(), curves.bands())


def test_remove_data_leaves_a_small_result():
    model = build(frame(n_clusters=2000))
    results = model.fit()
    summary = str(results.summary())
    results.remove_data()
    assert len(pickle.dumps(results)) < 40_000
    assert str(results.summary()) == summary
    assert results.predict(DATA).shape == (120, 20)
    assert model.endog.shape == (10_000, 20)
    for needs_data in (
        lambda: results.resid,
        results.qic,
        results.plot_correlation,
        results.influence,
        lambda: results.bands(method="wild"),
    ):
        with pytest.raises(ValueError, match="remove_data"):
            needs_data()


def test_a_local_function_does_not_keep_a_file_from_opening():
    def squared(x):
        return x**2

    loaded = pickle.loads(pickle.dumps(fit(DATA, "Y ~ squared(X1)")))
    assert "squared(X1)" in summary_text(loaded)
    with pytest.raises(ValueError, match="'squared', which could not be saved"):
        loaded.predict(DATA)


def test_the_stored_form_names_nothing_private(results):
    texts = {
        argument
        for _, argument, _ in pickletools.genops(pickle.dumps(results))
        if isinstance(argument, str)
    }
    assert "format_version" in texts
    assert not [
        text for text in texts if text.startswith(("fgee_sm.", "pandas", "patsy", "statsmodels"))
    ]


def test_a_later_format_is_refused(results):
    function, (state,), _ = results.__reduce__()
    with pytest.raises(ValueError, match="Upgrade fgee_sm"):
        function({**state, "format_version": 99})


def test_a_failed_save_leaves_the_file_whole(results, tmp_path):
    results.save(tmp_path / "fit")
    before = (tmp_path / "fit").read_bytes()
    results.unpicklable = (x for x in ())
    with pytest.raises(TypeError):
        results.save(tmp_path / "fit")
    assert (tmp_path / "fit").read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


def test_a_file_that_is_cut_short(results, tmp_path):
    (tmp_path / "fit").write_bytes(pickle.dumps(results)[:500])
    with pytest.raises(ValueError, match="cut short"):
        fgee_sm.load(tmp_path / "fit")


SAVED = sorted((FIXTURES / "saved").glob("version_*"))
if "FGEE_SM_SAVED" in os.environ:  # files that were saved under other dependencies
    SAVED.append(Path(os.environ["FGEE_SM_SAVED"]))
each_folder = pytest.mark.parametrize("folder", SAVED, ids=lambda path: path.name)


@each_folder
def test_earlier_files_still_open(folder):
    expected = json.loads((folder / "expected.json").read_text())
    bands = json.loads((folder / "bands.json").read_text())
    for index, numbers in enumerate(expected["results"]):
        opened = fgee_sm.load(folder / f"{index}.pickle")
        for results in (opened, pickle.loads(pickle.dumps(opened))):
            assert_allclose(results.coef, numbers["coef"])
            assert_allclose(results.coef_se, numbers["se"])
            assert_allclose(results.bands()[["joint_lower", "joint_upper"]], bands[str(index)])
            assert_allclose(results.predict(expected["new"]), numbers["predicted"])
            assert "No. clusters: 12" in summary_text(results)
            is_earlier = folder.name in ("version_1", "version_2")
            assert ("A refit corrects the standard errors" in summary_text(results)) == is_earlier
            if "resid" in numbers:
                assert_allclose(results.resid.head(3), numbers["resid"])


@pytest.mark.slow
@each_folder
def test_earlier_files_can_be_fitted_again(folder):
    *whole, without_data = (fgee_sm.load(path) for path in sorted(folder.glob("*.pickle")))
    for results in whole:
        again = results.model.fit()
        assert_frame_equal(again.fittedvalues + again.resid, results.fittedvalues + results.resid)
        assert results.influence().shape[0] == 12
        assert np.isfinite(results.bands(method="wild")["joint_upper"]).all()
    assert_allclose(whole[3].model.fit(smoothing="cv").coef, whole[3].coef, rtol=1e-4)
    assert whole[3].plot_cv().axes
    with pytest.raises(ValueError, match="remove_data"):
        without_data.model.fit()


@pytest.mark.parametrize("path", sorted(SAVED[1].glob("*.pickle")), ids=lambda path: path.name)
def test_files_hold_only_built_in_types_and_arrays(path):
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.partition(".")[0] in ("builtins", "numpy") or name == "from_state"
            return super().find_class(module, name)

    assert Plain(io.BytesIO(pickle.dumps(fgee_sm.load(path)))).load().nobs > 0


@pytest.mark.parametrize("term", ["center(x)", "standardize(x)"])
def test_files_hold_no_long_doubles(term):
    pickled = pickle.dumps(fit_curves(f"y ~ {term}", *people()))
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    assert "f8" in texts
    assert not texts & {"f12", "f16"}


def test_ids_that_a_formula_groups_by_go_with_the_data():
    data, y = people()
    data["subject"] = "record-" + data["id"].astype(str)
    results = fit_curves("y ~ I(x - x.groupby(subject).transform('mean'))", data, y)
    assert b"record-" in pickle.dumps(results)
    results.remove_data()
    assert b"record-" not in pickle.dumps(results)


@pytest.mark.parametrize("path", sorted(SAVED[1].glob("*.pickle")), ids=lambda path: path.name)
def test_an_earlier_file_loses_its_clusters_but_no_band(path):
    results = fgee_sm.load(path)
    weights = np.random.default_rng(0).normal(size=(3, results.coef.shape[1]))
    before = results.bands(), results.contrast(weights).bands()
    results.remove_data()
    results = pickle.loads(pickle.dumps(results))
    assert_frame_equal(results.bands(), before[0], rtol=1e-9)
    assert_frame_equal(results.contrast(weights).bands(), before[1], rtol=1e-9)
    earlier = results._fitted.covariances["bias_reduced"].earlier.degrees
    assert earlier is None or not earlier.information.size
