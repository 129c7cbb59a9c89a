"""Other libraries' objects keep all their state on the way in, and in a file."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from ...helpers import OUTCOME, assert_same_fit, build, fit, frame

DATA = frame()
Y, F = DATA[OUTCOME].to_numpy(), sm.families
MASKED = np.ma.masked_equal(np.where(np.random.default_rng(1).random(Y.shape) < 0.1, -999, Y), -999)


class MasksOnReading:
    """As a netCDF4 variable does."""

    shape, dtype = Y.shape, Y.dtype

    def __getitem__(self, rows):
        return MASKED[rows]


def test_masks_are_kept():
    da = pytest.importorskip("dask.array")
    data = DATA.assign(trial=-DATA["trial"])
    expected = fit(data, curves={"Y": MASKED.filled(np.nan)})
    for outcome in (da.from_array(MASKED, 30, asarray=False), list(MASKED), MasksOnReading()):
        results = fit(data, curves={"Y": outcome})
        assert_same_fit(results, expected)
        assert_allclose(results.resid, expected.resid, atol=1e-9)


def test_unknown_dask_chunks():
    lazy = pytest.importorskip("dask.array").from_array(Y, 30)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        build(DATA, curves={"Y": lazy[lazy[:, 0] > -99]})


def test_a_worker_without_the_package(monkeypatch):
    distributed, da = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    monkeypatch.setattr("fgee_sm._core.execution.distributed._PACKAGE", "not_installed")
    client = distributed.Client(processes=False, n_workers=1, dashboard_address=None)
    with client, pytest.raises(ValueError, match="cannot import not_installed"):
        build(DATA, curves={"Y": da.from_array(Y, 30)})


def test_large_ids_are_not_rounded():
    pl = pytest.importorskip("polars")
    ids = [None, *(10**17 + DATA["id"][1:]).tolist()]
    data = pl.DataFrame(
        {"id": ids, **{name: DATA[name].to_numpy() for name in ("trial", "X1", "X2")}}
    )
    assert_same_fit(fit(data, curves={"Y": Y}), fit(DATA[1:]))
    assert build(DATA, groups=np.array(ids[1:]), subset=DATA.index > 0).num_group == 24
    with pytest.warns(ValueWarning, match="may have merged"):
        build(DATA, groups=1e17 + DATA["id"], cov_struct=None)


@pytest.mark.parametrize("kind", ["binomial", "poisson"])
def test_a_family_with_its_own_variance(kind):
    data, family = DATA.assign(Y_1=stats.norm.cdf(Y[:, 0] / 4)), getattr(F, kind.capitalize())()
    family.variance = F.varfuncs.constant
    model = build(data, "Y_1 ~ X1 + X2", family=family, cov_struct=None, basis=None)
    gaussian = F.Gaussian(family.link, check_link=False)
    expected = sm.GLM(model.endog[:, 0], model.exog, gaussian).fit(np.zeros(3), tol=1e-12)
    for own in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(own.fit(maxiter=100, ctol=1e-9).params, expected.params, atol=1e-5)


def test_a_link_with_its_own_distribution():
    results = fit(frame("binomial"), family=F.Binomial(F.links.Probit(dbn=stats.t(3))))
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(DATA), results.predict(DATA))


def test_results_pass_through_memory_maps(tmp_path):
    joblib, results = pytest.importorskip("joblib"), fit(DATA)
    joblib.dump(results, tmp_path / "fit")
    mapped = joblib.load(tmp_path / "fit", mmap_mode="r")
    assert_allclose(pickle.loads(pickle.dumps(mapped)).resid, results.resid)


def test_a_summary_can_be_added_to_and_labelled():
    summary = fit(DATA).summary2()
    summary.add_df(pd.DataFrame({"a<b": [1.5]}))
    assert "a<b" in summary.as_text() and "1.5000" in summary.as_csv()
    assert "a&lt;b" in summary.as_html()
    latex = summary.as_latex(label="tab:one")
    assert r"\label{tab:one}" in latex and r"a\textless{}b" in latex


def test_nested_has_a_summary():
    results = fit(DATA, cov_struct=sm.cov_struct.Nested(), dep_data=DATA["trial"] // 3)
    assert_allclose(
        results.cov_struct.summary()["Variance"].sum(), np.mean(results.scale), rtol=0.2
    )
