"""Small data sets and comparisons that many tests share."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import fgee_sm
from fgee_sm.datasets import simulate

FIXTURES = Path(__file__).parent / "fixtures"
SERIAL = fgee_sm.Kronecker("ar1", "ar1")
OUTCOME = [f"Y_{point}" for point in range(1, 21)]
BAND_VALUES = ["estimate", "se", "lower", "upper", "joint_lower", "joint_upper"]

REFERENCE_FAMILIES = {
    "gaussian_exch_ar1": families.Gaussian(),
    "binomial_ar1_ar1": families.Binomial(),
    "poisson_ar1_indep": families.Poisson(),
    "probit_exch_exch_ragged": families.Binomial(families.links.Probit()),
    "gamma_indep_ar1": families.Gamma(families.links.Log()),
}


def reference_data(name):
    return pd.read_csv(FIXTURES / "fastfgee" / f"{name}.csv")


def frame(family="gaussian", n_clusters=24, size=5, seed=1):
    """id, trial, X1, X2, a factor g, and Y_1 to Y_20."""
    data = simulate(n_clusters, size, 20, family=family, rng=seed).data
    return data.assign(g=np.array(list("abc"))[data["id"] % 3])


def build(data, formula="Y ~ X1 + X2", groups="id", **options):
    options = {"time": "trial", "cov_struct": SERIAL, "basis": fgee_sm.PSpline(10), **options}
    return fgee_sm.fgee(formula, groups, data, eval_env=options.pop("eval_env", 1), **options)


def fit(data, formula="Y ~ X1 + X2", groups="id", **options):
    return build(data, formula, groups, eval_env=2, **options).fit()


def design(data):
    return np.column_stack([np.ones(len(data)), data[["X1", "X2"]]])


def with_outcome(data, outcome):
    curves = pd.DataFrame(outcome, data.index, OUTCOME)
    return pd.concat([data.drop(columns=OUTCOME), curves], axis=1)


def to_long(data):
    long = data.melt([c for c in data if c not in OUTCOME], var_name="s", value_name="y")
    return long.assign(s=long["s"].str[2:].astype(int))


def assert_same_fit(first, second, tolerance=1e-6):
    """Curves and bands agree to within `tolerance` standard errors."""
    one, other = (results.bands()[BAND_VALUES].to_numpy() for results in (first, second))
    assert_allclose((one - other) / other[:, [1]], 0, atol=tolerance)


def assert_finite(results):
    bands = results.bands()
    assert np.isfinite(bands[BAND_VALUES].to_numpy()).all()
    assert (bands["se"] > 0).all()


def summary_text(results):
    return " ".join(str(results.summary()).split())


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def people(n_clusters=40, size=3, n_points=12):
    """Rows with a covariate, an age and a sampling weight, and an outcome (n, L) beside them."""
    rng = np.random.default_rng(0)
    ids = np.arange(n_clusters * size) // size
    age, weight = rng.uniform([[20], [1]], [[80], [4]], (2, n_clusters))[:, ids]
    data = pd.DataFrame({"id": ids, "x": rng.normal(size=len(ids)), "age": age, "w": weight})
    return data, data[["x"]].to_numpy() + rng.normal(size=(len(ids), n_points))


def fit_curves(formula, data, y, curves=None, cov_type="bias_reduced", **options):
    model = fgee_sm.fgee(formula, "id", data, curves={"y": y, **(curves or {})}, **options)
    return model.fit(cov_type=cov_type)
