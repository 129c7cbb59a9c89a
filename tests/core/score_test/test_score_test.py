"""The sign-flip score test, against a dense twin built on statsmodels' GLM."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm
from fgee_sm._core.score_test import hotelling, unit_scores

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAMILIES = {
    "gaussian": (sm.families.Gaussian(), lambda rng, eta: eta + rng.normal(size=eta.shape)),
    "poisson": (sm.families.Poisson(), lambda rng, eta: rng.poisson(np.exp(eta + 1))),
    "probit": (
        sm.families.Binomial(sm.families.links.Probit()),
        lambda rng, eta: rng.normal(size=eta.shape) < eta / 2,
    ),
    "gamma": (sm.families.Gamma(), lambda rng, eta: rng.gamma(4, np.exp(eta / 3) / 4)),
}


def study(family="gaussian", n=9, size=8, n_points=6, gaps=0.0, effect=0.3, seed=0):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(n), size)
    data = pd.DataFrame({"id": ids, "g": rng.choice(list("abc"), len(ids)), "few": ids < n // 3})
    data["z"] = rng.normal(size=n)[ids]
    data["x"], data["w"] = data["z"] + rng.normal(size=len(ids)), rng.uniform(1, 2, len(ids))
    data["on"] = np.arange(len(ids)) % 2
    eta = 0.5 * rng.normal(size=(n, n_points))[ids] + effect * data[["x"]].to_numpy()
    y = FAMILIES[family][1](rng, eta).astype(float)
    y[rng.random(y.shape) < gaps] = np.nan
    return data, y


def score_test(formula, data, y, window=None, terms=None, **options):
    curves = {"y": y, **options.pop("curves", {})}
    results = fgee_sm.fgee(formula, "id", data, curves=curves, **options).fit()
    return results.score_test_terms(window, terms=terms)


def all_signs(n):
    return np.array(list(itertools.product([1.0, -1.0], repeat=n)))


def dense_twin(y, term, others, units, family, weights=None, offset=None, rho=0.0, ids=None):
    """The statistic and the p-value. K0 is the average over all refitted flips."""
    members, signs = np.unique(units) == units[:, None], all_signs(len(np.unique(units)))
    weights = np.ones(len(y)) if weights is None else weights
    ids = units if ids is None else ids
    scores, refitted, information = [], [], 0
    for values in y.T:
        seen = ~np.isnan(values)
        shift = None if offset is None else offset[seen]
        null = sm.GLM(values[seen], others[seen], family, offset=shift, var_weights=weights[seen])
        mean = null.fit(tol=1e-13).mu
        sd = np.sqrt(family.variance(mean) / weights[seen])
        w = 1 / family.link.deriv(mean) / sd
        x, z, e = term[seen] * w[:, None], others[seen] * w[:, None], (values[seen] - mean) / sd
        together = ids[seen] == ids[seen, None]
        inverse = np.linalg.inv(rho * together + (1 - rho) * np.eye(len(e)))
        left = np.eye(len(e)) - z @ np.linalg.solve(z.T @ inverse @ z, z.T @ inverse)
        x, e = left @ x, left @ e
        flipped = np.vstack([e, signs @ members[seen].T * e @ left.T])
        found = np.einsum("ni,nd,fn->fid", members[seen], inverse @ x, flipped)
        scores.append(found[0])
        refitted.append(found[1:])
        information = information + x.T @ inverse @ x
    metric = np.linalg.inv(information)
    products = sum(u @ metric @ u.T for u in scores)
    null = sum(np.einsum("fid,de,fje->ij", u, metric, u) for u in refitted) / len(signs)

    def form(square, ridge):
        return square @ np.linalg.inv(square + ridge * np.eye(len(square)))

    observed, diagonal = form(products, 3 * np.diag(products).mean()), np.diag(null)
    kappa = brentq(lambda k: (diagonal / (diagonal + k)).sum() - np.trace(observed), 1e-9, 1e9)
    statistics, expected = (((signs @ a) * signs).sum(1) for a in (observed, form(null, kappa)))
    ratios = statistics / expected
    return statistics[0], (ratios >= ratios[0] * (1 - 1e-7)).mean()


def columns(data, *names):
    return np.column_stack([np.ones(len(data)), *(data[name] for name in names)]).astype(float)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_it_equals_its_dense_twin(family, gaps):
    (data, y), given = study(family, gaps=gaps), FAMILIES[family][0]
    table = score_test("y ~ g + x + z", data, y, family=given, weights="w")
    data["b"], data["c"] = data["g"] == "b", data["g"] == "c"
    for name, term, others in [("g", "bc", "xz"), ("x", "x", "bcz"), ("z", "z", "bcx")]:
        parts = columns(data, *term)[:, 1:], columns(data, *others), data["id"].to_numpy()
        expected = dense_twin(y, *parts, given, data["w"].to_numpy())
        assert_allclose(table.loc[name], expected, rtol=2e-4)


def test_offsets_outer_groups_windows_and_a_working_correlation():
    data, y = study("poisson", n=16, size=4, gaps=0.1)
    data["mouse"], family = data["id"] // 2, sm.families.Poisson()
    options = {"cov_struct": fgee_sm.Exchangeable(rho=0.4), "outer_groups": "mouse"}
    table = score_test("y ~ x + z", data, y, (2, 5), family=family, exposure="w", **options)
    parts = columns(data, "x")[:, 1:], columns(data, "z"), data["mouse"].to_numpy(), family
    offset, ids = np.log(data["w"].to_numpy()), data["id"].to_numpy()
    assert_allclose(table.loc["x"], dense_twin(y[:, 1:5], *parts, None, offset, 0.4, ids), 2e-4)


@pytest.mark.parametrize("cov_struct", [None, "exchangeable"])
def test_a_balanced_design_flips_each_clusters_own_difference(cov_struct):
    data, y = study(n=10, n_points=40)
    y += 0.3 * data[["on"]].to_numpy()
    differences = np.diff(y.reshape(10, 4, 2, 40).mean(1), axis=1)[:, 0]
    products, signs = differences @ differences.T, all_signs(10)
    form = products @ np.linalg.inv(products + 3 * np.diag(products).mean() * np.eye(10))
    statistics = ((signs @ form) * signs).sum(1)
    expected = statistics[0], (statistics >= statistics[0] - 1e-12).mean()
    assert_allclose(score_test("y ~ on", data, y, cov_struct=cov_struct).loc["on"], expected)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_coding_units_and_labels_do_not_matter(family):
    data, y = study(family, n=20, size=4, n_points=24, gaps=0.1, effect=0.05)
    options = {"family": FAMILIES[family][0], "cov_struct": "exchangeable"}
    plain = score_test("y ~ g + x", data, y, **options).iloc[1:]
    order = np.random.default_rng(1).permutation(len(data))
    other = data.assign(id=(7 * data["id"]) % 20, x=2000 - 10 * data["x"]).iloc[order]
    scale = 1e-6 if family == "gaussian" else 1
    recoded = score_test("y ~ C(g, Helmert) + x", other, scale * y[order], **options).iloc[1:]
    assert_allclose(recoded, plain, rtol=1e-5)


def test_smooth_and_lagged_terms_are_found_where_they_act():
    data, y = study(n=30, n_points=20, effect=0)
    lick = np.random.default_rng(1).normal(size=y.shape)
    y[:, 10:] += 0.3 * lick[:, 9:-1] + np.cos(2 * data[["x"]].to_numpy())
    formula, curves = "y ~ s(x, k=5) + lag(lick, 2)", {"lick": lick}
    late, early = (score_test(formula, data, y, w, curves=curves) for w in [(11, 20), (1, 10)])
    assert (late["pvalue"].iloc[1:] < 0.005).all()
    assert (early["pvalue"].iloc[1:] > 0.05).all()


def test_a_constant_term_has_one_score_for_the_whole_grid():
    data, y = study(n=10, n_points=20)
    flat = score_test("y ~ x + z", data, y, basis={"x": fgee_sm.Constant()})
    assert_allclose(flat.loc["x"], score_test("y ~ x + z", data, y.mean(1)[:, None]).loc["x"])


def test_points_without_events_add_nothing():
    data, y = study("poisson", n_points=8)
    y[:, :2], family = 0, sm.families.Poisson()
    whole, rest = (score_test("y ~ x + z", data, part, family=family) for part in (y, y[:, 2:]))
    assert_allclose(whole.iloc[1:], rest.iloc[1:], rtol=1e-3)


def test_many_units_take_another_way_to_the_same_answer():
    """Columns of zeros change nothing, but make the matrices of units the smaller ones."""
    rng = np.random.default_rng(0)
    parts = [size * rng.normal(size=(60, 5)) for size in (1, 0.05, 0.05)]
    narrow, wide = (
        unit_scores.UnitScores(*(np.pad(part, [(0, 0), (0, more)]) for part in parts), np.ones(60))
        for more in (0, 60)
    )
    one, other = (hotelling.ridge_test(units, 2000, 0) for units in (narrow, wide))
    assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue])


def test_too_few_clusters_are_named():
    data, y = study(n=5)
    with pytest.warns(ValueWarning, match=r"Too few clusters .* 'on': flipping 5 .* 0\.0625"):
        table = score_test("y ~ on", data, y + 9 * data[["on"]].to_numpy(), terms="on")
    assert table["pvalue"].item() == 1 / 16
    assert "cannot reach the level" in repr(table)


def test_a_very_small_group_is_named():
    data, y = study(n=24)
    with pytest.warns(ValueWarning, match=r"'few' rests on 2\.4 clusters in effect"):
        score_test("y ~ few", data.assign(few=data["id"] < 2), y, terms="few")


def test_terms_without_a_test_say_why():
    data, y = study("gamma")
    with pytest.warns(ValueWarning, match="'Intercept' has no score test, as without it the mean"):
        table = score_test("y ~ on", data, y, family=sm.families.Gamma())
    assert table["pvalue"].isna().tolist() == [True, False]
    cue = {"cue": np.tile([0.0, 1, 0, 0, 1, 1], (len(y), 1))}
    with pytest.warns(ValueWarning, match="the other terms leave nothing of it"):
        score_test("y ~ cue", data, y, terms="cue", curves=cue, basis=fgee_sm.Constant())


def test_remarks_and_refusals():
    data, y = study(n=12)
    results = fgee_sm.fgee("y ~ on * x", "id", data, curves={"y": y}, strata="few").fit()
    text = repr(results.score_test_terms())
    assert "inside an interaction (on, x)" in text
    assert "ignore the strata" in text
    with pytest.raises(ValueError, match="Unknown term 'X'"):
        results.score_test_terms(terms="X")
    with pytest.raises(ValueError, match="outside the fitted grid"):
        results.score_test_terms((3, 30))
    results.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        results.score_test_terms()


@pytest.mark.slow
def test_a_small_noisy_group_keeps_the_level():
    """Without the division by what the null expects, most of these are rejected."""
    data, rng = pd.DataFrame({"id": range(20), "few": np.arange(20) < 5}), np.random.default_rng(0)
    outcomes = rng.normal(size=(150, 20, 30)) * (1 + 2 * data[["few"]].to_numpy())
    options = {"terms": "few", "basis": fgee_sm.PSpline(5)}
    pvalues = [score_test("y ~ few", data, y, **options)["pvalue"].item() for y in outcomes]
    assert np.mean(np.less_equal(pvalues, 0.05)) < 0.12
