"""Size may change the cost, never the answer: both sides of each threshold in the manual's list."""

import importlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import Kronecker

from ..small_studies import as_long, attempt, fitted, smooth_noise, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NEVER = 10**15
FAMILIES = {
    "gaussian": (sm.families.Gaussian(), lambda rng, eta: eta + rng.normal(size=eta.shape)),
    "poisson": (sm.families.Poisson(), lambda rng, eta: rng.poisson(np.exp(eta))),
    "binomial": (sm.families.Binomial(), lambda rng, eta: rng.logistic(size=eta.shape) < eta),
}


def study(
    family, n_clusters=40, size=6, n_points=24, levels=4, gaps=0.0, ends=0, terms="x", **options
):
    """A factor between clusters and a covariate inside them. `ends` clusters stop halfway."""
    rng, ids = np.random.default_rng(0), np.arange(n_clusters * size) // size
    data = pd.DataFrame({"id": ids, "g": ids % levels, "x": rng.normal(size=len(ids))})
    data["w"], data["z"] = 1 + ids % 3, rng.normal(size=n_clusters)[ids]
    wave = np.sin(np.linspace(0, 5, n_points))
    eta = 0.4 * smooth_noise(rng, n_clusters, n_points)[ids] + 0.3 * np.outer(1 + data["x"], wave)
    y = FAMILIES[family][1](rng, eta)
    if gaps or ends:
        y = np.where(rng.random(y.shape) < gaps, np.nan, y)
        y[ids < ends, n_points // 2 :] = np.nan
    curves = {"y": y, "u": rng.normal(size=y.shape)}
    formula = f"y ~ C(g) + {terms}"
    return fgee_sm.fgee(formula, "id", data, curves=curves, family=FAMILIES[family][0], **options)


SERIAL, SMALL = Kronecker("ar1", "ar1"), fgee_sm.PSpline(8)
STUDIES = {
    "small groups": lambda: study("poisson", 30, 3, 10, 10, gaps=0.05),
    "weighted": lambda: study("poisson", 30, 3, 10, 5, gaps=0.05, sampling_weights="w"),
    "many units": lambda: study("gaussian", 600, 1, 6, 3, terms="z"),
    "one gap in a hundred": lambda: study("gaussian", 120, 10, 60, gaps=1e-3, basis=SMALL),
    "light counts": lambda: study("poisson", 1500, 2),
    "nearly light": lambda: study("binomial", 400, 4, terms="z", cov_struct=SERIAL),
    "ragged": lambda: study("poisson", 400, 3, gaps=0.05, ends=320, cov_struct="exchangeable"),
    "lagged": lambda: study("gaussian", 300, 2, terms="lag(u, 3)"),
    "linear": lambda: study("gaussian", 30, 40, 60, cov_struct=SERIAL, basis=SMALL),
    "binary": lambda: study("binomial", 100, 20, cov_struct=SERIAL),
    "long counts": lambda: study("poisson", n_points=64, gaps=0.1, terms="s(x)"),
    "pooled": lambda: study("poisson", 60, 10, terms="I(x > 0)"),
    "serial gaps": lambda: study("poisson", gaps=0.3, cov_struct=SERIAL),
    "components": lambda: study("gaussian", cov_struct=Kronecker("exchangeable", "fpca")),
    "129 points": lambda: study("gaussian", n_points=129, cov_struct=Kronecker(None, "fpca")),
    "201 points": lambda: study(
        "gaussian", n_points=201, basis=SMALL, cov_struct=Kronecker(None, fgee_sm.MA(8))
    ),
    "holed components": lambda: study("gaussian", gaps=0.05, cov_struct=Kronecker(None, "fpca")),
    "kernel": lambda: study(
        "gaussian", gaps=0.1, cov_struct=Kronecker(fgee_sm.Matern(), fgee_sm.MA(2))
    ),
}

# Each constant, with values that force its two sides and the studies in which it has two.
THRESHOLDS = {
    "_core.inference.local_leverage._SLIGHT": (
        (None, 0),
        ["one gap in a hundred", "light counts", "nearly light", "ragged", "lagged"],
    ),
    "_core.inference.local_leverage._HELD_VALUES": (
        (None, 1),
        ["small groups", "weighted", "ragged"],
    ),
    "_core.inference.satterthwaite._MOST_VALUES": (
        (NEVER, 0),
        ["small groups", "weighted", "many units"],
    ),
    "_core.inference.satterthwaite._MOST_PRODUCTS": ((NEVER, 0), ["ragged"]),
    "_core.inference.satterthwaite._LARGEST_FORM": ((NEVER, 0), ["small groups"]),
    "_core.inference.satterthwaite._MOST_PAIRED": ((NEVER, None), ["many units"]),
    "_core.inference.leverage._SERIES_BELOW": ((None, 0), ["many units", "ragged"]),
    "_core.estimation.score_noise._LIGHT": (
        (None, 0),
        ["many units", "light counts", "nearly light"],
    ),
    "_core.estimation.initial._SAMPLE_ABOVE": (
        (NEVER, 0),
        ["light counts", "binary", "serial gaps"],
    ),
    "_core.estimation.initial._LEAST_LEFT": ((NEVER, 0), ["linear", "kernel", "lagged"]),
    "_core.estimation.pooling._CURVES_TO_A_PATTERN": ((1, NEVER), ["pooled"]),
    "_core.estimation.pooling._MOST_HELD_VALUES": ((NEVER, 0), ["pooled"]),
    "_core.equations.solver._SMALLEST_BANDED": ((NEVER, 0), ["long counts"]),
    "_core.equations.rounding._WORTHWHILE": ((NEVER, 0), ["binary"]),
    "_core.equations.paired._MOST_PAIRED_COLUMNS": ((NEVER, 0), ["binary", "ragged"]),
    "_core.equations.unit_information._VALUES_A_PART": ((NEVER, 1), ["ragged"]),
    "_core.linear.linear_passes._FEW_VALUES": ((NEVER, 0), ["linear", "one gap in a hundred"]),
    "_core.linear.one_pass._MANY_CURVES": ((NEVER, 0), ["linear"]),
    "_core.execution.blocks._LARGE_DATA": ((NEVER, 0), ["light counts"]),
    "_core.execution.blocks.BLOCK_VALUES": ((None, (2000, 2000)), ["ragged", "linear"]),
    "_core.correlation.toeplitz._LONGEST_EXACT": ((None, NEVER), ["201 points"]),
    "_core.correlation.layout._SPARSE_BELOW": ((0, 1), ["serial gaps", "kernel"]),
    "_core.correlation.between._SMALL_CLUSTER": ((NEVER, 0), ["binary"]),
    "_core.correlation.along._MOST_BANDS": ((None, 1), ["kernel"]),
    "_core.correlation.along._TABULATED_POINTS": ((NEVER, 0), ["kernel", "holed components"]),
    "_core.correlation.along._DENSE_IS_FASTER_BELOW": ((NEVER, 0), ["components"]),
    "_core.observed_entries._LARGEST_STACKED": ((NEVER, 0), ["kernel"]),
    "_core.observed_entries._FEW_GAPS": ((0.99, 0), ["kernel"]),
    "_core.reductions._FEW_COLUMNS": ((NEVER, 0), ["serial gaps"]),
    "_core.correlation.precision._MOST_BRIDGED_BANDS": ((50, 1), ["serial gaps"]),
    "_core.correlation.precision._SHORT_GRID": ((NEVER, 0), ["binary"]),
}
# What must be set as well, for the constant to be the one that decides.
BESIDE = {
    "_LARGEST_FORM": {"_core.inference.satterthwaite._MOST_VALUES": 0},
    "_MOST_PAIRED": {
        "_core.inference.satterthwaite._MOST_VALUES": 0,
        "_core.inference.satterthwaite._LARGEST_FORM": 0,
        "_core.inference.satterthwaite._PAIRED_SHARE": 1,
    },
    "_SAMPLE_ABOVE": {"_core.estimation.initial._SMALLEST_SAMPLE": 3000},
    "_FEW_VALUES": {"_core.linear.linear_passes._TIMES_THE_SCORES": 0},
    "_VALUES_A_PART": {"_core.equations.unit_information._FEWEST_ROWS": 20},
}


def set_constant(monkeypatch, name, value):
    module, _, constant = name.rpartition(".")
    module = importlib.import_module(f"fgee_sm.{module}")
    monkeypatch.setattr(module, constant, getattr(module, constant) if value is None else value)


def errors_and_widths(results):
    """Of each column, each difference of two, and some combinations of all."""
    identity = np.eye(results.coef.shape[1])
    first, second = np.triu_indices(len(identity), 1)
    mixed = np.random.default_rng(0).normal(size=(3, len(identity)))
    curves = results.contrast(np.vstack([identity, identity[first] - identity[second], mixed]))
    bands, averages = curves.bands(), curves.average()
    widths = [own["upper"] - own["lower"] for own in (bands, averages)]
    widths.append(bands["joint_upper"] - bands["joint_lower"])
    return np.concatenate([bands["se"], averages["se"]]), np.concatenate(widths)


def assert_alike(first, second):
    assert_allclose(first[0], second[0], rtol=0.02)
    assert_allclose(first[1], second[1], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name, own in THRESHOLDS.items() for case in own[1]]
)
def test_both_sides_agree(name, case, monkeypatch):
    found = []
    for value in THRESHOLDS[name][0]:
        with monkeypatch.context() as patch:
            for other in {**BESIDE.get(name.rpartition(".")[2], {}), name: value}.items():
                set_constant(patch, *other)
            found.append(errors_and_widths(STUDIES[case]().fit()))
    assert_alike(*found)


@pytest.mark.xfail(strict=True, reason="the bins are another working covariance; errors move by 4%")
def test_components_may_be_estimated_on_bins(monkeypatch):
    binned = errors_and_widths(STUDIES["129 points"]().fit())
    set_constant(monkeypatch, "_core.correlation.components._MOST_BINS", NEVER)
    assert_alike(binned, errors_and_widths(STUDIES["129 points"]().fit()))


@pytest.mark.parametrize("case", ["one gap in a hundred", "ragged"])
def test_the_mass_test_takes_light_units_as_it_takes_heavy_ones(case, monkeypatch):
    def masses():
        return STUDIES[case]().fit().curves().test(statistic="mass", n_draws=500)

    usual = masses()
    set_constant(monkeypatch, "_core.inference.local_leverage._SLIGHT", 0)
    exact = masses()
    assert_allclose(usual["statistic"], exact["statistic"], rtol=0.02)
    assert_allclose(usual["pvalue"], exact["pvalue"], atol=0.03)


def test_a_terms_contrasts_may_be_tested_a_few_at_a_time(monkeypatch):
    results = STUDIES["small groups"]().fit()
    whole = results.wald_test_terms().table
    set_constant(monkeypatch, "_answers.questions.term_tests._WEIGHTS_AT_ONCE", 70)
    assert_allclose(results.wald_test_terms().table, whole)


def test_many_averages_may_be_adjusted_from_fewer_draws(monkeypatch):
    pairs, widths = STUDIES["small groups"]().fit().marginal_means("g").pairwise(), []
    for count in (256, 8192):
        set_constant(monkeypatch, "_core.functionals.multiplicity._DRAWS", (count, count))
        table = pairs.average()
        widths.append(table["upper"] - table["lower"])
    assert_allclose(*widths, rtol=0.05)


@pytest.mark.parametrize("is_separated", [False, True])
def test_separation_may_be_sought_in_a_sample_first(is_separated, monkeypatch):
    data, noise = trials(40, 20)
    y = (noise > 0) & ~(is_separated & np.outer(data["x"], np.arange(24) // 4 == 2).astype(bool))
    for count in (NEVER, 20):
        set_constant(monkeypatch, "_core.diagnostics.silence._SAMPLED_CURVES", count)
        said = attempt(lambda: fitted("y ~ x", data, y, family=sm.families.Binomial()))[1]
        assert ("separated from 9 to 12" in said) == is_separated


def test_positions_may_be_rounded_where_they_are_too_many(monkeypatch):
    """At one smoothing. Moving the data can move the default's choice; the manual says how far."""
    rng, data = np.random.default_rng(0), pd.DataFrame({"id": np.arange(120) // 3})
    long = as_long(data.assign(trial=np.arange(120) % 3, x=np.arange(120) % 2), np.arange(12.0))
    long["s"] += rng.uniform(size=len(long))
    long["y"] = np.sin(long["s"] / 2) + rng.normal(size=40)[long["id"]] + rng.normal(size=len(long))
    found = []
    for most in (NEVER, 0):
        set_constant(monkeypatch, "_input.containers.long.MOST_EXACT_CELLS", most)
        results = fgee_sm.fgee("y ~ x", "id", long, time="trial", grid="s").fit(smoothing=1e4)
        bands = results.bands(grid=np.arange(1, 12))
        found.append((bands["se"], bands["upper"] - bands["lower"]))
    assert_alike(*found)


@pytest.mark.parametrize("grid", [np.arange(81.0), np.arange(81.0) ** 1.5])
def test_the_default_basis_of_81_points_is_as_good_as_a_full_one(grid):
    bases = None, fgee_sm.PSpline("grid")
    assert_alike(
        *(
            errors_and_widths(study("gaussian", n_points=81, grid=grid, basis=b).fit())
            for b in bases
        )
    )
