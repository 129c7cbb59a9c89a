"""Between and beyond the fitted points, a curve does no more than they allow."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ...small_studies import cued, fitted, licking, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sampled_over_a_day():
    hours = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
    effect = hours / 2 * np.exp(1 - hours / 2)
    data, noise = trials(16, 4, len(hours), seed=5)
    return fitted("y ~ x", data, 0.3 * noise + np.outer(data["x"], effect), grid=hours).curves("x")


def test_peak_on_an_uneven_grid_is_where_the_data_peak():
    """A response that peaks at 1 after 2 h has no higher peak between the last two samples."""
    peak = sampled_over_a_day().peak().iloc[0]
    assert (peak["position"], peak["height"]) == pytest.approx((2, 1), rel=0.4)


def test_average_on_an_uneven_grid_is_near_the_true_one():
    """The true curve averages 0.226 over the day, as the fitted points do by the trapezoid rule."""
    assert sampled_over_a_day().average()["estimate"].iloc[0] == pytest.approx(0.226, abs=0.15)


def test_window_error_of_an_unsmoothed_fit_with_a_lag():
    """A window that lies wholly where there are data has the paired t test's standard error."""
    rng, data = np.random.default_rng(0), cued(20)
    z = (rng.random((160, 30)) < 0.2) * 1.0
    rest = 0.5 * (data["cue"] == "b").to_numpy()[:, None] + rng.normal(size=z.shape)
    curves = {"y": lfilter([0, 0.6, 1, 0.5, 0.2], 1, z) + rest, "z": z}
    model = fgee_sm.fgee("y ~ cue + lag(z, 4)", "id", data, curves=curves, grid=np.arange(30))
    found = model.fit(smoothing=0).curves("cue").average(5, 10).iloc[0]
    means = pd.Series(rest[:, 5:11] @ np.r_[0.5, 1, 1, 1, 1, 0.5] / 5)
    means = means.groupby([data["id"], data["cue"]]).mean().unstack()
    assert found["se"] == pytest.approx((means["b"] - means["a"]).sem(), rel=0.25)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "question", [{"windows": {"pre": (0, 5)}}, {"windows": {"post": (15, 25)}, "baseline": (0, 5)}]
)
def test_table_does_not_print_a_stretch_without_history_as_a_result(question):
    """A window or baseline with no data at all is refused, is NaN, or is remarked on in print."""
    results = licking("signal ~ lag(lick, 10) + drug")
    try:
        table = results.effect_table(**question)
    except ValueError:
        return
    remark = re.search("history|estimable|nothing is estimated|no data", table.to_latex())
    assert remark or table["estimate"].isna().all()


GRIDS = {
    "hours": np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24]),
    "doubling": 2.0 ** np.arange(14),
    "a gap": np.r_[0:7, 40:47],
    "twins": np.r_[0:13, 5.001],
}
BASES = [None, fgee_sm.PSpline(6), fgee_sm.PSpline(cyclic=True), fgee_sm.CustomBasis(np.eye(14))]


@pytest.mark.parametrize("smoothing", ["auto", 1e-6])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("grid", GRIDS)
def test_any_basis_stays_near_its_points(grid, basis, smoothing):
    data, y = trials(n_points=14)
    y += 3 * np.outer(data["x"], np.arange(14) % 2)
    curve = fitted(
        "y ~ x", data, y, {"smoothing": smoothing}, grid=GRIDS[grid], basis=basis
    ).curves("x")
    between = curve.at(np.linspace(GRIDS[grid].min(), GRIDS[grid].max(), 999))
    low, high = curve.estimate.min().item(), curve.estimate.max().item()
    assert between.estimate["x"].between(2 * low - high, 2 * high - low).all()
    assert between.se.max().item() < 2.5 * curve.se.max().item()


@pytest.mark.parametrize("basis", [None, fgee_sm.PSpline("grid", cyclic=True, period=50)])
@pytest.mark.parametrize("grid", [np.arange(2), np.arange(5), GRIDS["hours"], GRIDS["a gap"]])
def test_smoothing_vanishes_as_data_grow(grid, basis):
    rng, truth, shifts = np.random.default_rng(0), np.arange(len(grid)) % 2, []
    for n in (400, 40_000):
        y = truth + rng.normal(size=(n, len(grid)))
        results = fitted("y ~ 1", pd.DataFrame({"id": np.arange(n)}), y, grid=grid, basis=basis)
        shifts.append(np.abs(results.coef["Intercept"] - y.mean(0)).max() * np.sqrt(n))
    assert shifts[1] < min(shifts[0] / 3, 0.1)  # in standard errors


def test_a_straight_line_on_an_uneven_grid_has_no_second_differences():
    data, y = trials(n_points=14)
    line, basis = 5 + GRIDS["hours"], fgee_sm.PSpline(penalty_order=2)
    fits = [
        fitted(
            "y ~ 1", data, own, {"smoothing": 1e4, "scale": 1.0}, grid=GRIDS["hours"], basis=basis
        )
        for own in (y + line, y)
    ]
    assert_allclose((fits[0].coef - fits[1].coef)["Intercept"], line, rtol=0.01)


def test_an_uneven_basis_is_saved():
    curve = sampled_over_a_day()
    assert_frame_equal(
        pickle.loads(pickle.dumps(curve)).at([5, 20]).bands(), curve.at([5, 20]).bands()
    )


def test_the_stretch_without_history_is_in_no_band_or_test():
    results = licking("signal ~ lag(lick, 10) + drug")
    assert results.coef["drug"].isna().tolist() == [True] * 10 + [False] * 20
    assert results.coef.filter(like="lag(").notna().all(axis=None)
    curve = results.curves("drug")
    assert_frame_equal(curve.test(), curve.test((10, 29)))
    assert_allclose(
        curve.bands()["joint_upper"][10:], curve.at(range(10, 30)).bands()["joint_upper"]
    )
    assert np.isfinite(results.influence()).all(axis=None)
    assert results.model.fit(start_params=results.coef).converged
    assert 0 < results.power("drug", 8, results.coef["drug"])["power"].item() < 1


def test_a_window_in_the_unseen_part_of_a_cycle_is_questioned():
    basis = fgee_sm.PSpline(cyclic=True, period=24)
    curve = fitted("y ~ x", *trials(n_points=13), grid=np.arange(6, 19), basis=basis).curves("x")
    assert_frame_equal(curve.average(), curve.average(6, 18))
    with pytest.warns(ValueWarning, match="no data"):
        curve.average(17, 7)


@pytest.mark.parametrize("effect", [np.arange(20) >= 10, np.isin(range(20), [10, 11])])
@pytest.mark.parametrize("smoothing", ["auto", 0])
def test_a_step_neither_overshoots_nor_leaks_into_the_window_before_it(effect, smoothing):
    data, noise = trials(20, 50, 20)
    y = noise + 5 * np.outer(data["x"], effect)
    results = fitted("y ~ x", data, y, {"smoothing": smoothing}, grid=np.arange(20))
    curve, points = results.curves("x"), results.coef["x"].to_numpy()
    assert curve.peak()["height"].item() < points.max() + 0.05
    before = curve.average(7, 9).iloc[0]
    assert abs(before["estimate"] - points[7:10] @ [0.25, 0.5, 0.25]) < 0.3 * before["se"]


def test_a_refractory_kernel_has_no_rebound_between_its_lags():
    rng, data = np.random.default_rng(0), trials(20, 50)[0]
    y = np.zeros((1000, 30))
    for t in range(30):
        y[:, t] = (rng.random(1000) < 0.3) & ~y[:, max(t - 2, 0) : t].any(1)
    kernel = fitted("y ~ lag(y, (1, 6))", data, y, family=sm.families.Binomial()).kernel().exp()
    assert kernel.average(3, 6)["estimate"].item() == pytest.approx(1, abs=0.05)
    assert kernel.peak()["height"].item() < 1.1


def test_a_smooth_peak_between_two_points_is_kept():
    data, noise = trials(20, 50, 12)
    y = 0.01 * noise + np.outer(data["x"], np.cos((np.arange(12) - 5.4) / 2))
    peak = fitted("y ~ x", data, y, grid=np.arange(12)).curves("x").peak().iloc[0]
    assert_allclose(peak[["position", "height"]].astype(float), [5.4, 1], atol=0.02)


def test_a_step_along_either_direction_of_a_surface_does_not_overshoot():
    data, noise = trials(20, 20, 100)
    step = np.maximum.outer(*[np.arange(10) >= 5] * 2)
    y = 0.2 * noise + 5 * np.outer(data["x"], step)
    basis, grid = fgee_sm.PSpline("grid"), (np.arange(10), np.arange(10))
    curve = fitted("y ~ x", data, y, grid=grid, basis=basis).curves("x")
    between = curve.at((np.arange(0, 9, 0.25),) * 2).bands()["estimate"]
    assert between.between(-0.1, 5.1).all()


def precise(effects, terms="x"):
    data = pd.DataFrame({"id": range(40), "x": np.arange(40) % 2, "z": np.arange(40) // 2 % 2})
    y = data[["x", "z"]].to_numpy() @ effects + np.random.default_rng(0).normal(0, 0.03, (40, 20))
    return fitted("y ~ x + z", data, y, grid=np.arange(20)).curves(terms)


def bump(width):
    return np.exp(-(((np.arange(20) - 9.5) / width) ** 2) / 2)


def test_a_step_in_one_curve_leaves_anothers_peak_alone():
    alone, beside = (
        precise([bump(2), step * (np.arange(20) >= 11)]).peak().iloc[0] for step in (0, 1)
    )
    assert_allclose(beside[["position", "height"]].astype(float), [9.5, alone["height"]], 0.005)


def test_errors_between_the_points_follow_each_curves_own_line_or_spline():
    curves = precise([bump(2), np.arange(20) >= 11], None).at(np.arange(8, 12, 0.25))
    draws = curves.draws(40_000, "parametric", rng=0)
    assert_allclose(draws.std(0) / curves.se, np.mean(draws.std(0) / curves.se), rtol=0.03)


def test_the_slope_of_a_step_is_alike_at_its_two_ends():
    slopes = precise([np.arange(20) >= 10, np.zeros(20)]).derivative().estimate["x"]
    assert slopes[9] == pytest.approx(slopes[10], abs=0.03)
