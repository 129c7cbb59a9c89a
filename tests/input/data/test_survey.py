"""Sampling weights, outer groups and strata, against R's survey and a dense twin."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import Kronecker

from ... import dense
from ...core.estimation.test_smoothing import FIXED, inverse_of
from ...helpers import FIXTURES, OUTCOME, assert_same_fit, build, fit, frame, summary_text, to_long
from ...problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLE = pd.read_csv(FIXTURES / "survey" / "sample.csv")
ANSWERS = pd.read_csv(FIXTURES / "survey" / "svyglm.csv")
FULL = {"sampling_weights": "weight", "outer_groups": "psu", "strata": "stratum"}
DESIGNS = {
    "full": FULL,
    "subset": {**FULL, "subset": SAMPLE["chosen"]},
    "weights": {"sampling_weights": "weight"},
    "strata": {"strata": "stratum"},
    "outer": {"outer_groups": ["stratum", "psu"]},
}
DATA = frame(n_clusters=48).assign(
    psu=lambda d: d["id"] % 4,
    stratum=lambda d: (d["id"] - 1) // 16,
    weight=lambda d: 1.0 + d["id"] % 5,
)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("design", DESIGNS)
def test_against_svyglm(design, family):
    own = getattr(sm.families, family.capitalize())()
    model = fgee_sm.fgee(f"{family} ~ x + age", "id", SAMPLE, family=own, **DESIGNS[design])
    results = model.fit(cov_type="robust")
    expected = ANSWERS.query("design == @design and family == @family")
    assert_allclose(results.params, expected["estimate"], rtol=1e-6)
    assert_allclose(results.bse, expected["se"], rtol=1e-6)
    assert_allclose(results.curves().test()["df"], expected["df"])


@pytest.mark.parametrize("seed", range(3))
def test_against_the_dense_twin(seed):
    case = problem(seed)
    twin, rng = case.twin, np.random.default_rng(seed)
    n = len(twin.clusters)
    weights, outer = rng.uniform(1, 4, n), np.arange(n) % 7
    strata = np.array([0, 0, 0, 1, 1, 2, 2])
    design = {"sampling_weights": weights, "outer_groups": outer, "strata": strata[outer]}
    model = case.model(FIXED, **{name: own[twin.groups] for name, own in design.items()})
    results = model.fit(50, 1e-10, smoothing=3.0, scale=1.0)
    weights /= weights[twin.groups].mean()
    scores, informations = twin.equations(results.params, inverse_of(case))
    dense.assert_close(weights @ scores, twin.penalty(3.0) @ results.params, 1e-6)
    bread = np.linalg.inv(np.tensordot(weights, informations, 1) + twin.penalty(3.0))
    totals = np.array([(weights * (outer == unit)) @ scores for unit in range(7)])
    meat = sum((strata == h).sum() * np.cov(totals[strata == h].T) for h in range(3))
    dense.assert_close(results.cov_robust, bread @ meat @ bread)
    assert (results.curves().test()["df"] <= 4).all()


@pytest.mark.parametrize("cov_struct", [None, Kronecker("exchangeable", "ar1")])
def test_informative_sampling_biases_only_the_unweighted_fit(cov_struct):
    truth = fgee_sm.datasets.simulate(6000, 3, 20, longitudinal="exchangeable", rng=0)
    data = truth.data
    level = data[OUTCOME].mean(axis=1).groupby(data["id"]).transform("mean")
    chance = np.where(level > level.median(), 0.6, 0.15)
    drawn = data.assign(weight=1 / chance)[
        np.random.default_rng(0).random(6001)[data["id"]] < chance
    ]
    errors = [
        ((own.coef - truth.coef) / own.coef_se).abs().max(axis=None)
        for own in (fit(drawn, cov_struct=cov_struct, sampling_weights=w) for w in (None, "weight"))
    ]
    assert errors[0] > 10
    assert errors[1] < 3.5


def test_outer_groups_under_independence_are_the_clusters():
    data = DATA.assign(mouse=DATA["id"] % 9)
    nested = fit(data, cov_struct=None, outer_groups="mouse")
    plain = fit(data, groups="mouse", cov_struct=None)
    assert_same_fit(nested, plain)
    assert "9 outer groups" in summary_text(nested)
    for method in ("wild", "bootstrap"):
        widths = [
            own.bands(method=method, n_draws=20_000).eval("upper - lower")
            for own in (nested, plain)
        ]
        assert_allclose(*widths, rtol=0.05)


def test_only_the_ratios_of_weights_matter():
    assert_same_fit(fit(DATA, sampling_weights=np.full(len(DATA), 7e4)), fit(DATA))
    assert_same_fit(
        fit(DATA, sampling_weights=1e5 * DATA["weight"]), fit(DATA, sampling_weights="weight")
    )


def test_means_are_weighted():
    results = fit(DATA, "Y ~ g + X1", **FULL)
    typical = {"g": ["a", "b", "c"], "X1": [np.average(DATA["X1"], weights=DATA["weight"])] * 3}
    assert_allclose(results.marginal_means("g").estimate.T, results.predict(typical))


def test_every_form_of_the_data_and_a_saved_fit_agree(tmp_path):
    results = fit(DATA, **FULL)
    assert "12 outer groups, 3 strata, weights in a ratio up to 5" in summary_text(results)
    assert_same_fit(fit(to_long(DATA), "y ~ X1 + X2", grid="s", **FULL), results)
    assert_same_fit(fit(DATA.sample(frac=1, random_state=0), **FULL), results)
    np.save(tmp_path / "y", DATA[OUTCOME])
    da = pytest.importorskip("dask.array")
    for outcome in (np.load(tmp_path / "y.npy", "r"), da.from_array(DATA[OUTCOME].to_numpy(), 50)):
        assert_same_fit(fit(DATA, curves={"Y": outcome}, **FULL), results)
    loaded = pickle.loads(pickle.dumps(results))
    assert summary_text(loaded) == summary_text(results)
    assert_same_fit(loaded.model.fit(), results)


def test_folds_keep_outer_groups_whole():
    model = build(DATA.assign(mouse=DATA["id"] % 3), outer_groups="mouse")
    by_mouse = model.fit(smoothing=fgee_sm.CrossValidation(folds=DATA["id"] % 3))
    assert_same_fit(model.fit(smoothing="fastcv"), by_mouse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outer_groups": DATA["stratum"] * 0}, "only one group"),
        ({"outer_groups": "stratum", "strata": "stratum"}, "stratum 0 has only one outer group"),
        ({"strata": np.where(DATA["id"] == 5, "lone", "rest")}, "'lone' has only one cluster"),
        ({"sampling_weights": "trial"}, "varies inside the cluster 1, from 1 to 2"),
        ({"sampling_weights": 3.0 - DATA["id"]}, "cluster 4 has -1"),
        ({"sampling_weights": np.ones((240, 20))}, "one value for each row"),
        ({"outer_groups": "trial"}, "cluster 1 is in more than one outer group: 1 and 2"),
        ({"strata": "trial"}, "cluster 1 is in more than one stratum"),
        ({"strata": "stratun"}, "Did you mean 'stratum'"),
    ],
)
def test_a_faulty_design_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        build(DATA, **options)
