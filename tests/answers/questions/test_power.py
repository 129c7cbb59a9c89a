"""Power, against the t test's and against studies that are run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.power import TTestPower

import fgee_sm

from ...helpers import OUTCOME, fit, frame, quietly, with_outcome

EFFECT = 0.55 * np.exp(-(((np.arange(20) - 9) / 4) ** 2))


def study(n_clusters, seed, **options):
    rng = np.random.default_rng(seed)
    own = rng.normal(0, 0.4, (n_clusters, 1)) + rng.normal(0, 0.5, (n_clusters, 20)) + EFFECT
    data = {"id": np.tile(range(n_clusters), 2), "x": np.repeat([0, 1], n_clusters)}
    base = rng.normal(size=own.shape)
    with quietly():
        model = fgee_sm.fgee("y ~ x", "id", data, curves={"y": np.vstack([base, base + own])})
        return model.fit(**options), own


def test_one_point_has_the_power_of_a_paired_t_test():
    results, own = study(20, 0, smoothing=0, scale="X2")
    sizes, effect_size = [8, 20, 40], EFFECT[9] / own[:, 9].std(ddof=1)
    expected = [TTestPower().power(effect_size, n, 0.05) for n in sizes]
    assert_allclose(results.power("x", sizes, EFFECT, (10, 10), "area")["power"], expected, 1e-6)
    assert_allclose(results.power("x", sizes, EFFECT, (10, 10))["power"], expected, atol=0.05)


@pytest.mark.slow
def test_against_studies_that_are_run():
    statistics = ["max", "area", "mass"]
    pilots = [study(20, seed)[0] for seed in range(8)]
    studies = [study(12, seed)[0].curves("x") for seed in range(100, 180)]
    for statistic in statistics:
        told = np.mean([own.power("x", 12, EFFECT, None, statistic)["power"] for own in pilots])
        seen = np.mean(
            [own.test(None, statistic, n_draws=200)["pvalue"] <= 0.05 for own in studies]
        )
        assert told == pytest.approx(seen, abs=0.15)  # the 80 studies alone err by 0.05


def test_no_effect_has_the_level_and_the_assumptions_are_shown():
    results = study(20, 0)[0]
    results.remove_data()
    for statistic in ("max", "area", "mass"):
        assert results.power("x", 30, 0, statistic=statistic)["power"].item() <= 0.06
    assert results.power("x", 5, 9, statistic="mass")["power"].item() == 0
    assert "assumes clusters like the pilot's 20" in repr(results.power("x", [10, 20], EFFECT))


def test_only_what_the_basis_can_follow_counts():
    results = fit(frame(), "Y ~ X1", basis=fgee_sm.Constant())
    assert_allclose(
        results.power("X1", 20, 2.0 * (np.arange(20) == 5)), results.power("X1", 20, 0.1)
    )


def test_the_effect_is_smoothed_as_the_noise_is():
    data, spike = frame(), 1.0 * (np.arange(20) == 9)
    moved = with_outcome(data, data[OUTCOME].to_numpy() + np.outer(data["X1"], spike))
    models = (fgee_sm.fgee("Y ~ X1", "id", own) for own in (data, moved))
    with quietly():
        pilot, later = (model.fit(smoothing=50.0, scale=1.0) for model in models)
    seen = (later.coef - pilot.coef)["X1"].iloc[9]
    assert seen < 0.7
    point = (pilot.coef.index[9],) * 2
    size = 2 * pilot.bands(terms="X1")["se"].iloc[9] / seen
    told = pilot.power("X1", 24, size * spike, point, "area")["power"].item()
    flat = pilot.power("X1", 24, size * seen, point, "area")["power"].item()
    assert 0.1 < told < 0.9
    assert told == pytest.approx(flat, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("g", 10, 1.0), "takes one curve"),
        (("X1", 1, 1.0), "n_clusters"),
        (("X1", 2, 1.0), "too few"),
        (("X1", 10, [1, 2]), r"of shape \(20,\)"),
        (("X1", 10, None), "effect must be"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(frame(), "Y ~ g + X1").power(*arguments)
