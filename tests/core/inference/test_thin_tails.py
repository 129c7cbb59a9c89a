"""Curves that end at different times."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import fgee_sm

from ...helpers import summary_text
from ...small_studies import attempt, fitted, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_a_thin_tail():
    """Twenty clusters end at point 20, and two more of them go on to point 30."""
    data, y = trials(22, 6, 30)
    y = y + data[["x"]].to_numpy()
    y[data["id"] >= 2, 20:] = np.nan
    return data, y


def test_a_thin_tail_leaves_the_joint_band_narrow_elsewhere():
    """Where all clusters have data, the band is about that of the fit without the tail."""
    data, y = with_a_thin_tail()
    whole, cut = (fitted("y ~ x", data, own).curves("x").bands().iloc[8] for own in (y, y[:, :20]))
    multiples = [(own["joint_upper"] - own["estimate"]) / own["se"] for own in (whole, cut)]
    assert multiples[0] < 1.3 * multiples[1]


def test_a_thin_tail_does_not_hide_a_clear_effect():
    """An effect of many standard errors at twenty points is significant far below 5%."""
    data, y = with_a_thin_tail()
    assert fitted("y ~ x", data, y).curves("x").test()["pvalue"].item() < 1e-4


@pytest.mark.parametrize("window", [None, (5, 28)])
def test_the_band_agrees_with_the_test(window):
    data, y = with_a_thin_tail()
    curve = fitted("y ~ x", data, y - 0.7 * data[["x"]].to_numpy()).curves("x")
    alpha = curve.test(window)["pvalue"].item()
    curve = curve if window is None else curve.at(np.arange(5, 29))
    assert 1e-6 < alpha < 0.5
    assert curve.significant_intervals(alpha * 0.999).empty
    assert not curve.significant_intervals(alpha * 1.001).empty


def test_the_warning_says_where_and_the_plot_stays_readable():
    data, y = with_a_thin_tail()
    y[data["id"] == 1, 26:] = np.nan
    with pytest.warns(SpecificationWarning, match=r"one cluster.*from 2\d to 30.*thin from 2\d to"):
        curve = fitted("y ~ x", data, y).curves("x")
    bands, axes = curve.bands(), curve.plot().axes[0]
    firm = bands.iloc[:19]
    assert bands["joint_upper"].max() > 10 * firm["joint_upper"].max()
    assert np.ptp(axes.get_ylim()) < 3 * firm["joint_upper"].max()
    assert [patch for patch in axes.patches if patch.get_gid() == "thin"]
    plt.close("all")


def test_a_condition_that_ends_early_is_named():
    data, y = trials(300, 2, 30)
    y[data["x"] == 1, 20:] = np.nan
    with pytest.warns(SpecificationWarning, match="x rests on one cluster or none"):
        fitted("y ~ x", data, y)


def test_points_after_the_last_value_are_marked_in_print():
    data, y = trials()
    y[:, 18:] = np.nan
    results = fitted("y ~ x", data, y)
    assert "No curve has a value from 19 to 24" in summary_text(results)
    assert results.curves().estimable.all(axis=1).tolist() == [True] * 18 + [False] * 6
    with pytest.warns(ValueWarning, match="no data"):
        assert "no data" in results.effect_table({"late": (20, 24)}).to_latex()
    assert_frame_equal(results.curves().average(), results.curves().average(1, 18))


def test_multilevel_fits_a_tail_of_one_curve():
    data, y = trials(14, 40, 200)
    y[1:, 120:] = np.nan
    results = fitted("y ~ x", data, y, cov_struct=fgee_sm.Multilevel())
    assert results.coef_se.iloc[:100].max(axis=None) < 0.3


def test_a_stretch_of_zeros_is_not_significant():
    data, y = trials(n_points=40)
    y[:, 10:] = 0
    curves = fitted("y ~ x", data, y, {"smoothing": 0, "scale": "X2"}).curves()
    for statistic in ("max", "area"):
        assert (curves.test((30, 40), statistic)["pvalue"] > 0.5).all()


def test_complete_counts_that_one_cluster_dominates_for_a_stretch_only_get_a_note():
    """There X2 rests on 1.2 clusters in effect, but the others still leave it residuals."""
    made = fgee_sm.datasets.simulate(12, 5, 30, family="poisson", rng=34)
    results, said = attempt(fgee_sm.fgee(made.formula, "id", made.data, family=made.family).fit)
    assert "along part of the grid" not in said
    assert "The data are thin" in summary_text(results)
