"""Each cluster's own means, against pandas."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from ...helpers import OUTCOME, fit, frame

DATA = frame(size=6).sample(frac=1, random_state=0).assign(h=lambda d: d["trial"] % 2)
DATA.loc[DATA.index[:9], "Y_5"] = np.nan


def test_against_a_groupby():
    chosen = DATA["trial"] > 1
    means = fit(DATA, "Y ~ g * h + X2", subset=chosen).marginal_means(["g", "h"])
    groups = DATA[chosen].groupby(["id", "g", "h"])
    expected, whole = groups[OUTCOME].mean(), means.by_cluster()
    assert list(whole) == ["cluster", "g", "h", "grid", "mean", "n_curves"]
    assert_allclose(whole["mean"], expected.to_numpy().ravel())
    assert whole["n_curves"].tolist() == groups[OUTCOME].count().to_numpy().ravel().tolist()
    found = means.by_cluster((8, 14)).set_index(["cluster", "g", "h"])
    assert found.index.tolist() == expected.index.tolist()
    assert_allclose(found["mean"], trapezoid(expected.iloc[:, 7:14]) / 6)
    assert found["n_curves"].tolist() == groups.size().tolist()


def test_rates_and_thin_lines():
    data = frame("poisson").assign(time_at_risk=lambda d: d["trial"] / 2)
    results = fit(data, "Y ~ g", family=sm.families.Poisson(), exposure="time_at_risk")
    means, totals = (
        results.marginal_means("g", exposure=1),
        data.groupby("id").sum(numeric_only=True),
    )
    assert_allclose(means.by_cluster((3, 3))["mean"], totals["Y_3"] / totals["time_at_risk"])
    lines = [own for own in means.plot(raw="clusters").axes[0].lines if own.get_gid() == "raw"]
    assert len(lines) == 24
    with pytest.raises(ValueError, match="are for marginal_means"):
        results.curves().by_cluster()
    with pytest.raises(ValueError, match="No cluster has both levels"):
        means.pairwise().by_cluster()


def test_a_windows_ratio_is_that_of_the_averages():
    data = frame("binomial", size=4).assign(h=lambda d: d["trial"] % 2)
    means = fit(data, "Y ~ h", family=sm.families.Binomial()).marginal_means("h")
    single = means.by_cluster((2, 15)).pivot(index="cluster", columns="h", values="mean")
    ratios = means.pairwise(ratio=True)
    assert ratios.by_cluster()["mean"].isna().any()
    expected = (single[1] / single[0]).replace(np.inf, np.nan)
    assert_allclose(ratios.by_cluster((2, 15))["mean"], expected)


def test_a_cluster_that_lacks_part_of_the_window_is_named():
    data = frame(size=6).assign(h=lambda d: d["trial"] % 2)
    data.loc[(data["id"] == 3) & (data["h"] == 0), ["Y_5", "Y_6"]] = np.nan
    pairs = fit(data, "Y ~ h").marginal_means("h").pairwise()
    table = pairs.effect_table({"early": (4, 8)}, effect_size=True)
    for found in (pairs.by_cluster((4, 8)), pairs.effect_size((4, 8)), table):
        assert "(3) have values at as few as 3 of the window's 5 points" in found.attrs["notes"][-1]
    assert not pairs.by_cluster((7, 9)).attrs
