"""Against fastFGEE, mgcv, geepack and statsmodels."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.genmod import cov_struct as upstream
from statsmodels.genmod.families import links

import fgee_sm
from fgee_sm import AR1, BlockDiagonal, Kronecker, PSpline

from .. import dense
from ..helpers import (
    FIXTURES,
    OUTCOME,
    REFERENCE_FAMILIES,
    build,
    design,
    frame,
    reference_data,
    with_outcome,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

R = json.loads((FIXTURES / "r" / "answers.json").read_text())


def reference_model(name, **options):
    return build(reference_data(name), family=REFERENCE_FAMILIES[name], **options)


def fastfgee_case(name):
    answer = json.loads((FIXTURES / "fastfgee" / f"{name}.json").read_text())
    factors = {
        key: answer[key] for key in ("longitudinal", "functional") if answer[key] != "independence"
    }
    cov_struct = (Kronecker if len(factors) == 2 else BlockDiagonal)(**factors)
    model = reference_model(name, cov_struct=cov_struct, basis=PSpline(12, penalty_order=1))
    return model, answer, {"scale": 1.0} if answer["family"] == "gamma" else {}


@pytest.mark.parametrize("name", REFERENCE_FAMILIES)
def test_fastfgee(name):
    model, answer, options = fastfgee_case(name)
    results = model.fit(smoothing=answer["smoothing"], cov_type="robust", **options)
    se = np.array(answer["se"])
    assert np.abs((results.coef.T.to_numpy() - answer["coef"]) / se).max() < 0.02
    assert_allclose(results.coef_se.T, se, rtol=0.01)
    assert_allclose(results.edf, answer["edf"], rtol=0.02)
    for direction, estimate in results.dep_params.items():
        if estimate is not None:
            assert_allclose(estimate, answer[f"rho_{direction}"], atol=0.02)
    initial = model.fit(maxiter=0, **options)
    assert np.abs((initial.coef.T.to_numpy() - answer["initial"]) / se).max() < 0.03


@pytest.mark.parametrize("name", REFERENCE_FAMILIES)
def test_fastfgee_wild_critical_values(name):
    model, answer, options = fastfgee_case(name)
    results = model.fit(smoothing=answer["smoothing"], cov_type="robust", **options)
    bands = results.bands(method="wild", n_draws=20_000)
    for end, key in [("upper", "pointwise_crit"), ("joint_upper", "joint_crit")]:
        critical = ((bands[end] - bands["estimate"]) / bands["se"]).groupby(bands["term"]).mean()
        assert_allclose(critical, answer[key], rtol=0.04)


@pytest.mark.parametrize("answer", R["initial"], ids=lambda a: f"{a['data']}-{a['penalty_order']}")
def test_initial_fit_matches_mgcv(answer):
    model = reference_model(
        answer["data"], basis=PSpline(12, penalty_order=answer["penalty_order"])
    )
    results = model.fit(maxiter=0, cov_type="naive")
    # mgcv's gam maximises the Laplace approximation; we, like its bam, the working model's REML.
    tolerance = 1e-3 if answer["data"].startswith("gaussian") else 0.1
    assert np.abs((results.coef.to_numpy() - answer["coef"]) / answer["se"]).max() < tolerance


@pytest.mark.parametrize("answer", R["scalar"], ids=lambda a: f"{a['data']}-{a['structure']}")
def test_scalar_outcome_matches_geepack(answer):
    data, family = reference_data(answer["data"]), REFERENCE_FAMILIES[answer["data"]]
    model = build(data, "Y_10 ~ X1 + X2", family=family, cov_struct=answer["structure"], basis=None)
    results = model.fit(maxiter=100, ctol=1e-9, cov_type="robust")
    n = data["id"].nunique()
    assert results.converged
    assert_allclose(results.params, answer["coef"], atol=1e-6)
    assert_allclose(results.bse * np.sqrt((n - 1) / n), answer["se"], rtol=1e-5)


@pytest.mark.parametrize("answer", R["functional"], ids=lambda a: a["data"])
def test_iterated_curves_match_geepack(answer):
    model = reference_model(
        answer["data"], cov_struct=Kronecker(AR1(0.4), AR1(0.5)), basis=PSpline(5)
    )
    results = model.fit(maxiter=100, ctol=1e-9, smoothing=0, cov_type="robust")
    n = results.n_clusters
    assert_allclose(results.params, answer["params"], atol=1e-7)
    assert_allclose(results.bse * np.sqrt((n - 1) / n), answer["se"], rtol=1e-6)


class Given(upstream.CovStruct):
    def __init__(self, matrix):
        super().__init__()
        self.matrix = matrix

    def update(self, params):
        pass

    def covariance_matrix(self, expval, index):
        return self.matrix.copy(), True


F = sm.families
EVERY_FAMILY = [
    *((F.Gaussian(link()), "positive") for link in (links.Identity, links.Log, links.InversePower)),
    *(
        (F.Binomial(link()), "binary")
        for link in (
            links.Logit,
            links.Probit,
            links.CLogLog,
            links.LogLog,
            links.Cauchy,
            links.Log,
            links.LogC,
            links.Identity,
        )
    ),
    *((F.Poisson(link()), "count") for link in (links.Log, links.Sqrt, links.Identity)),
    *((F.Gamma(link()), "positive") for link in (links.Log, links.InversePower, links.Identity)),
    *((F.InverseGaussian(link()), "positive") for link in (links.InverseSquared, links.Log)),
    (F.NegativeBinomial(alpha=0.3), "count"),
    (F.NegativeBinomial(links.Power(0.3), alpha=0.3), "count"),
    (F.Tweedie(var_power=1.5), "count"),
]


@pytest.mark.parametrize(
    ("family", "kind"),
    EVERY_FAMILY,
    ids=lambda f: f if isinstance(f, str) else type(f).__name__ + type(f.link).__name__,
)
def test_unpenalised_fit_matches_statsmodels_on_the_expanded_data(family, kind):
    rng, data = np.random.default_rng(3), frame(n_clusters=60, size=3)
    mean = np.exp(0.1 * data[["X1"]].to_numpy() * np.linspace(-1, 1, 20))
    y = {
        "positive": rng.gamma(20, mean / 10),
        "binary": rng.binomial(1, 0.4 * mean),
        "count": rng.poisson(4 * mean),
    }[kind]
    cov_struct = Kronecker(fgee_sm.Exchangeable(0.2), AR1(0.3))
    model = build(with_outcome(data, y), family=family, cov_struct=cov_struct, basis=PSpline(4))
    ours = model.fit(maxiter=200, ctol=1e-9, smoothing=0, cov_type="robust", scale="X2")

    grid = np.arange(20.0)
    expanded = np.kron(design(data), dense.pspline(grid, 4)[0])
    matrix = np.kron(dense.exchangeable(0.2, range(3)), dense.ar1(0.3, grid))
    gee = sm.GEE(
        y.ravel(),
        expanded,
        data["id"].repeat(20).to_numpy(),
        family=family,
        cov_struct=Given(matrix),
    )
    theirs = gee.fit(
        maxiter=200, ctol=1e-9, start_params=0.99 * np.asarray(ours.params), scale="X2"
    )
    assert ours.converged
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.bse * np.sqrt(59 / 60), theirs.bse, rtol=1e-5)
    assert_allclose(ours.scale, theirs.scale, rtol=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson"])
def test_scalar_outcome_matches_statsmodels(name):
    data = frame(name, n_clusters=60)
    family = getattr(F, name.capitalize())()
    options = {"family": family, "cov_struct": upstream.Exchangeable()}
    ours = fgee_sm.fgee("Y_3 ~ X1 + X2", "id", data, **options).fit(maxiter=50)
    assert options["cov_struct"].dep_params == 0
    theirs = sm.GEE.from_formula("Y_3 ~ X1 + X2", "id", data, **options).fit()
    assert list(ours.params.index) == list(theirs.params.index)
    # Upstream takes the number of parameters off the count of pairs; geepack and we do not.
    assert_allclose(ours.dep_params["longitudinal"], theirs.cov_struct.dep_params, atol=0.01)
    assert_allclose((ours.params - theirs.params) / theirs.bse, 0, atol=0.02)

    options["update_dep"] = False
    ours = fgee_sm.fgee("Y_3 ~ X1 + X2", "id", data, **options).fit(maxiter=50, ctol=1e-9)
    theirs = sm.GEE.from_formula("Y_3 ~ X1 + X2", "id", data, **options).fit(
        cov_type="bias_reduced", ctol=1e-9
    )
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert_allclose(ours.standard_errors("naive"), theirs.standard_errors("naive"), rtol=1e-6)


def test_residuals_match_a_glm_on_the_expanded_data():
    data = frame("poisson")
    exposure = np.random.default_rng(0).uniform(1, 2, len(data))
    model = build(data, family=F.Poisson(), cov_struct=None, exposure=exposure)
    ours = model.fit(maxiter=20, smoothing=0)
    expanded = np.kron(design(data), dense.pspline(np.arange(20.0), 10)[0])
    glm = sm.GLM(
        data[OUTCOME].to_numpy().ravel(), expanded, F.Poisson(), exposure=exposure.repeat(20)
    ).fit()
    for name in (
        "fittedvalues",
        "resid_response",
        "resid_pearson",
        "resid_working",
        "resid_deviance",
    ):
        assert_allclose(getattr(ours, name).to_numpy().ravel(), getattr(glm, name), atol=1e-6)
    trace = np.trace(np.linalg.solve(glm.cov_params(), ours.cov_robust))
    assert_allclose(ours.qic(), [glm.deviance + 2 * trace, glm.deviance + 2 * 30], rtol=1e-7)
