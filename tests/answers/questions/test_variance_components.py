"""Variance components against MixedLM and least squares, and the plot of the residuals' spread."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import fgee_sm

from ..channels import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def study(n=20, size=6):
    rng, ids = np.random.default_rng(0), np.arange(n * size) // size
    data = pd.DataFrame({"id": ids, "x": np.arange(n * size) % 2, "z": rng.normal(size=n)[ids]})
    data["w"], data["u"] = rng.uniform(1, 3, n * size), rng.normal(size=n * size)
    shared = rng.normal(size=(n, 6))[ids] * [0, 0, 0.5, 1, 2, 3]
    return data, shared + rng.normal(size=shared.shape) + data[["x"]].to_numpy()


def components(formula, data, y, **options):
    return fgee_sm.fgee(formula, "id", data, curves={"y": y}, **options).fit().variance_components()


@pytest.mark.parametrize("cov_struct", [None, "exchangeable", fgee_sm.Kronecker("ar1", "ar1")])
def test_balanced_data_give_remls_estimates(cov_struct):
    data, y = study()
    found, design = (
        components("y ~ x + z", data, y, cov_struct=cov_struct),
        sm.add_constant(data[["x", "z"]]),
    )
    for values, (_, row) in zip(y.T, found.iterrows(), strict=True):
        mixed = sm.MixedLM(values, design, data["id"]).fit(method="powell", xtol=1e-8, ftol=1e-12)
        between, of_fit = mixed.cov_re.iloc[0, 0], np.var(mixed.predict())
        total = between + mixed.scale
        expected = of_fit / (of_fit + total), between, mixed.scale, between / total
        assert_allclose(row[["explained", "between", "within", "icc"]], expected, 1e-3, 1e-4)


def test_gaps_and_weights_give_hendersons_estimates():
    data, y = study()
    y[np.random.default_rng(1).random(y.shape) < 0.3] = np.nan
    found = components("y ~ u + z", data, y, weights="w")
    for values, (_, row) in zip(y.T[3:], found.iloc[3:].iterrows(), strict=True):
        seen = data.assign(y=values).dropna()
        plain, own = (
            sm.WLS.from_formula(formula, seen, weights=seen["w"]).fit()
            for formula in ("y ~ u + z", "y ~ u + C(id)")
        )
        members = pd.get_dummies(seen["id"]).to_numpy(float) * np.sqrt(seen[["w"]].to_numpy())
        left = members - plain.model.wexog @ np.linalg.pinv(plain.model.wexog) @ members
        between = (plain.ssr - plain.df_resid * own.scale) / (left**2).sum()
        assert_allclose(row[["between", "within"]], [between, own.scale])


def test_the_interval_is_at_least_the_exact_one_for_normal_data():
    data, y = study()
    found = components("y ~ 1", data, y).iloc[3:]
    f = stats.f_oneway(*y[:, 3:].reshape(20, 6, 3)).statistic
    lower, upper = ((r - 1) / (r + 5) for r in f / stats.f.ppf([[0.975], [0.025]], 19, 100))
    assert (found["icc_lower"] <= lower + 1e-9).all()
    assert (found["icc_upper"] >= upper - 1e-9).all()
    assert_allclose(found[["icc_lower", "icc_upper"]], np.c_[lower, upper], atol=0.1)


def test_other_families_are_on_the_response_scale():
    data, y = study()
    found = components("y ~ x", data, y > 0.5, family=sm.families.Binomial())
    assert_allclose(found["icc"], components("y ~ x", data, 1.0 * (y > 0.5))["icc"], atol=0.01)
    assert "on the response scale, not the logit scale" in " ".join(repr(found).split())


def test_a_sampling_weight_counts_a_cluster_again():
    data, y = study(n=300)
    is_doubled = (y[:, 5].reshape(300, 6).mean(1) > 2).repeat(6)
    weighted = components("y ~ x", data, y, sampling_weights=1 + is_doubled)
    again = pd.concat([data, data[is_doubled].eval("id = id + 300")])
    repeated = components("y ~ x", again, np.vstack([y, y[is_doubled]]))
    assert_allclose(weighted.iloc[:, :4], repeated.iloc[:, :4], rtol=0.005, atol=0.002)


def test_designs_without_two_levels_say_why():
    data, y = study()
    with pytest.raises(ValueError, match="Each cluster has one curve"):
        components("y ~ z", data[::6], y[::6])
    with pytest.raises(ValueError, match="leaves nothing to vary between clusters"):
        components("y ~ C(id)", data, y)


def test_channels_and_the_plot():
    results = cases.fit(*cases.recordings())
    alone = results["Fz"].variance_components()
    assert_allclose(results.variance_components().query("channel == 'Fz'").iloc[:, 1:], alone)
    sizes, shares = results["Fz"].plot_variance_components().axes
    drawn = [line.get_ydata() for line in (*sizes.lines, *shares.lines)]
    assert_allclose(np.transpose(drawn), alone[["between", "within", "icc", "explained"]])


def test_the_spread_of_counts_grows_as_the_root_of_their_mean():
    data, _ = study(n=200)
    counts = np.random.default_rng(0).poisson(np.exp(np.linspace(0, 5, 30)), (len(data), 30))
    results = fgee_sm.fgee("y ~ 1", "id", data, curves={"y": counts}).fit()
    lines = {line.get_label(): line for line in results.plot_residuals(kind="spread").axes[0].lines}
    means, spread = lines["residuals"].get_data()
    assert_allclose(spread, np.sqrt(means), rtol=0.08)
    assert_allclose(lines["Poisson"].get_ydata(), spread, rtol=0.08)
    assert np.ptp(lines["this family (Gaussian), scaled"].get_ydata()) == 0
