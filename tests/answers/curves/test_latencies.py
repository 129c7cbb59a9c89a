"""Peaks and onsets, against a fine grid and the truth."""

import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import fgee_sm

from ...helpers import quietly

GRID = np.arange(40.0)
HALF_WAY = 4 * np.sqrt(2 * np.log(2))


def bumps(seed=0, height=2.0, centres=(15, 19), draw=None, **options):
    rng = np.random.default_rng(seed)
    data = {"id": np.arange(120) // 6, "g": np.tile(["a", "b"], 60)}
    distance = (GRID - np.tile(centres, 60)[:, None] + 20) % 40 - 20
    mean = height * rng.normal(1, 0.2, (20, 1))[data["id"]] * np.exp(-((distance / 4) ** 2) / 2)
    y = mean + rng.normal(size=mean.shape) if draw is None else draw(rng, mean)
    with quietly():
        model = fgee_sm.fgee("y ~ g", "id", data, curves={"y": y}, **{"grid": GRID, **options})
        return model.fit().marginal_means("g")


def holds(row, name, truth):
    return row[f"{name}_lower"] <= truth <= row[f"{name}_upper"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_estimates_are_those_of_a_fine_grid(sign):
    pairs = bumps().pairwise()
    fine = sign * pairs.at(np.linspace(5, 30, 5001)).estimate.iloc[:, 0]
    peak = pairs.peak((5, 30), sign).iloc[0]
    assert_allclose(peak[["position", "height"]], [fine.idxmax(), sign * fine.max()], atol=0.01)
    before = fine[: fine.idxmax()]
    expected = before.index[before < 0.3 * fine.max()][-1]
    assert_allclose(pairs.onset((5, 30), 0.3, sign)["position"], expected, atol=0.01)


@pytest.mark.slow
def test_intervals_cover():
    covered = []
    for seed in range(30):
        means = bumps(seed)
        peak, later = (
            means.peak(n_draws=400).iloc[0],
            means.peak(reference="a", n_draws=400).iloc[0],
        )
        onset = means.onset(n_draws=400).iloc[1]
        truths = [(peak, "position", 15), (peak, "height", 2), (later, "position", 4)]
        covered.append([holds(*own) for own in [*truths, (onset, "position", 19 - HALF_WAY)]])
        assert peak["position_upper"] - peak["position_lower"] < 6
    assert np.sum(covered, 0).min() >= stats.binom.ppf(0.002, 30, 0.95)


def test_a_flat_curve_has_no_clear_peak():
    means = bumps(height=0)
    for frame in (means.peak((3, 35)), means.onset((3, 35))):
        assert_allclose(frame[["position_lower", "position_upper"]], [[3, 35]] * 2)
        assert "no clear" in repr(frame)
    assert "no clear" not in repr(bumps().peak())
    assert "no clear peak" in repr(bumps().peak((5, 13)))


def test_rates_and_durations():
    grid = pd.to_timedelta(GRID * 10, "ms")
    means = bumps(
        draw=lambda rng, mean: rng.poisson(np.exp(mean)), family=sm.families.Poisson(), grid=grid
    )
    peak = means.peak(("50ms", "300ms")).loc["a"]
    assert holds(peak, "position", pd.Timedelta("150ms"))
    assert peak["height"] == pytest.approx(means.estimate["a"].max(), rel=0.02)
    assert "days" not in repr(means.peak(reference="b"))
    assert holds(means.onset(reference="a").iloc[0], "position", pd.Timedelta("40ms"))


def test_a_peak_and_a_stretch_at_midnight():
    clock = [(datetime.datetime.min + datetime.timedelta(minutes=36 * i)).time() for i in range(40)]
    means = bumps(centres=(20, 0), grid=clock, basis=fgee_sm.PSpline(20, cyclic=True))
    peak = means.peak().loc["b"]
    assert peak["position_lower"].hour >= 22
    assert peak["position_upper"].hour <= 1
    stretches = means.pairwise().significant_intervals()
    assert stretches["sign"].tolist() == [-1, 1]
    assert stretches["start"].iloc[1] > stretches["stop"].iloc[1]
    assert means.plot(mark_significant=stretches).axes


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda means: means.peak(sign=0), "sign must be 1"),
        (lambda means: means.onset(fraction=1.5), "fraction"),
        (lambda means: means.peak((4, 4)), "too short"),
        (lambda means: means.peak(reference="c"), "Unknown reference"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(bumps())
