"""Ordinary input is accepted, or its refusal names the true cause."""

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

from ...small_studies import as_long, attempt, cued, fitted, right_or_told, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows(clusters=20, trials=4):
    ids = np.repeat(np.arange(clusters), trials)
    return pd.DataFrame({"id": ids, "trial": np.tile(np.arange(trials), clusters), "g": ids % 2})


def test_lag_of_a_trials_one_value_in_long_data():
    """As in wide data, a covariate that is constant along each curve is named as the cause."""
    rng, data = np.random.default_rng(0), cued()
    data["reward"] = rng.normal(size=96)
    before = data.groupby("id")["reward"].shift(fill_value=0.0).to_numpy()
    long = as_long(data, np.arange(20), y=before[:, None] + rng.normal(size=(96, 20)))
    _, said = attempt(
        lambda: fgee_sm.fgee("y ~ lag(reward, (1, 1))", "id", long, time="trial", grid="s").fit()
    )
    assert re.search("varies along the grid|one value for each curve", said)


def test_logic_on_boolean_columns_inside_a_lag():
    """Rewarded licks are lick & rewarded, which goes value by value."""
    rng, data = np.random.default_rng(0), cued()
    data["rewarded"] = data["trial"] < 4
    lick = rng.random((96, 30)) < 0.2
    both = lick & data["rewarded"].to_numpy()[:, None]
    y = lfilter([0, 1, 0.5], 1, both) + 0.1 * rng.normal(size=lick.shape)
    long = as_long(data, np.arange(30), y=y, lick=lick)
    model = fgee_sm.fgee("y ~ lag(lick & rewarded, 2)", "id", long, time="trial", grid="s")
    found = model.fit(smoothing=0).kernel().estimate.iloc[:, 0]
    np.testing.assert_allclose(found, [0, 1, 0.5], atol=0.03)


def test_an_event_column_that_is_blank_between_events():
    """The blanks count as no event, or the refusal blames them and not the span."""
    rng, data = np.random.default_rng(0), cued()
    lick = rng.random((96, 30)) < 0.1
    y = lfilter([0, 1, 0.5], 1, lick) + 0.1 * rng.normal(size=lick.shape)
    long = as_long(data, np.arange(30), y=y, event=np.where(lick, "lick", None))
    results, said = attempt(
        lambda: fgee_sm.fgee(
            "y ~ lag(event == 'lick', 6)", "id", long, time="trial", grid="s"
        ).fit()
    )
    if results is None:
        assert re.search("missing|NaN|blank|gap", said), said
    else:
        np.testing.assert_allclose(results.kernel().estimate.iloc[:3, 0], [0, 1, 0.5], atol=0.03)


def test_events_that_all_come_early_without_fill():
    """Every event lies in the stretch that lacks a history, so the refusal points to fill=."""
    rng = np.random.default_rng(0)
    onset = np.eye(40)[rng.integers(2, 8, 96)]
    y = lfilter(np.hanning(16), 1, onset) + 0.3 * rng.normal(size=onset.shape)
    _, said = attempt(
        lambda: fgee_sm.fgee(
            "y ~ lag(onset, 15)", "id", cued(), curves={"y": y, "onset": onset}
        ).fit()
    )
    assert re.search("fill|history", said), said


def test_prediction_for_one_curve_given_as_a_vector():
    """One impulse as a 1-D array is one curve, or the refusal asks for two dimensions."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(96, 30))
    y = lfilter([0, 1, 0.5], 1, z) + 0.1 * rng.normal(size=z.shape)
    results = fgee_sm.fgee("y ~ cue + lag(z, 2)", "id", cued(), curves={"y": y, "z": z}).fit()
    found, said = attempt(lambda: results.predict({"cue": ["a"]}, curves={"z": np.eye(30)[10]}))
    if found is None:
        assert re.search("2-D|dimension|shape|one curve", said), said
    else:
        np.testing.assert_allclose(np.ravel(found)[10:13], [0, 1, 0.5], atol=0.05)


def test_a_stray_label_that_becomes_the_reference_of_two_factors():
    """One mistyped label leaves a cell empty, so the refusal names that label or an empty cell."""
    rng, data = np.random.default_rng(0), cued()
    data["genotype"] = np.where(data["id"] % 2, "mutant", "control")
    data.loc[0, "genotype"] = "cntrol"
    curves = {"y": rng.normal(size=(96, 10))}
    _, said = attempt(lambda: fgee_sm.fgee("y ~ genotype * cue", "id", data, curves=curves).fit())
    assert re.search("cntrol|empty|no rows|combination", said), said


def test_age_groups_written_with_signs():
    """'<65' and '>=65' are a factor's labels, as in statsmodels, for neither is a number."""
    rng, data = np.random.default_rng(0), cued()
    data["age"] = np.where(data["id"] % 2, ">=65", "<65")
    y = (data["age"] == ">=65").to_numpy()[:, None] + 0.1 * rng.normal(size=(96, 10))
    results = fgee_sm.fgee("y ~ age", "id", data, curves={"y": y}).fit()
    assert results.curves("age").average()["estimate"].iloc[0] == pytest.approx(1, abs=0.03)


def test_stack_matches_tables_by_the_arrays_own_subject_labels():
    """The array's subject coordinate and the keys of the tables are the same labels."""
    xr = pytest.importorskip("xarray")
    labels = [2, 0, 1]
    values = np.broadcast_to(np.array(labels, float)[:, None, None], (3, 4, 5))
    cube = xr.DataArray(values, {"subject": labels}, ["subject", "trial", "time"])
    tables = {label: pd.DataFrame({"who": [label] * 4}) for label in labels}

    def check():
        frame = fgee_sm.stack_curves(cube, tables)
        return (frame["who"] == frame["y_1"]).all()

    right_or_told(check, "label|keys|coord")


def test_bin_events_questions_aligned_trials_that_miss_every_bin():
    """Aligned spikes are in milliseconds and the edges in seconds, so all counts are zero."""
    trials = [np.arange(-195.0, 800, 50)] * 10
    right_or_told(
        lambda: fgee_sm.bin_events(trials, None, np.linspace(-0.2, 0.8, 21)).any(), "unit"
    )


def test_rates_by_a_zero_offset_in_a_model_with_only_an_exposure():
    """As in emmeans, offset=0 asks for rates; the model has an exposure and no offset."""
    data = rows().assign(span=lambda d: 1.0 + d["trial"])
    y = np.random.default_rng(0).poisson(3 * data[["span"]].to_numpy(), (80, 10))
    options = {"curves": {"y": y}, "family": sm.families.Poisson(), "exposure": "span"}
    fit = fgee_sm.fgee("y ~ C(g)", "id", data, **options).fit()
    right_or_told(
        lambda: abs(fit.marginal_means("g", offset=0).estimate.to_numpy().mean() - 3) < 0.3,
        "^(?!.*has both).*exposure",
    )


@pytest.mark.parametrize("term", ["lag({}, 2)", "I(1 * ({}))"])
@pytest.mark.parametrize(
    ("logic", "meant"), [("a & b", "a * b"), ("a | b", "a + b - a * b"), ("a & ~b", "a * (1 - b)")]
)
def test_logic_on_curves_of_zeros_and_ones(term, logic, meant):
    rng = np.random.default_rng(0)
    a, b = 1.0 * (rng.random((2, 96, 12)) < 0.5)
    a[0, 5] = np.nan
    curves = {"y": rng.normal(size=a.shape), "a": a, "b": b}
    found, expected = (
        fgee_sm.fgee(f"y ~ {term.format(own)}", "id", cued(), curves=curves).fit()
        for own in (logic, meant)
    )
    assert_allclose(found.params, expected.params)
    assert_allclose(found.predict(cued(), curves=curves), expected.fittedvalues)


@pytest.mark.parametrize("labels", [["<65", "65+"], ["\u226464", "\u226565"], ["<=2", ">2"]])
def test_ranges_are_labels(labels):
    data = cued().assign(age=lambda d: np.array(labels)[d["id"] % 2])
    assert fitted("y ~ age", data, np.random.default_rng(0).normal(size=(96, 5))).coef.shape[1] == 2


def test_counts_may_be_floats():
    data, y = trials()
    found, expected = (
        fitted("y ~ x", data, y, {"maxiter": kind(2)}, basis=fgee_sm.PSpline(kind(8)))
        for kind in (float, int)
    )
    assert_frame_equal(found.power("x", 20.0, 0.2), expected.power("x", 20, 0.2))
    assert_frame_equal(
        found.bands(method="wild", n_draws=1e2), expected.bands(method="wild", n_draws=100)
    )
    with pytest.raises(ValueError, match="whole number"):
        found.power("x", 20.5, 0.2)


def test_stack_matches_tables_by_any_labels_that_the_curves_carry():
    xr = pytest.importorskip("xarray")
    values = [np.full((4, 5), float(label)) for label in (2, 0, 1)]
    cube = xr.DataArray(values, {"subject": [2, 0, 1]}, ["subject", "trial", "time"])
    tables = {label: pd.DataFrame({"who": [label] * 4}) for label in range(3)}
    for curves in (cube, list(cube), pd.Series(values, [2, 0, 1])):
        frame = fgee_sm.stack_curves(curves, tables)
        assert (frame["who"] == frame["y_1"]).all()


@pytest.mark.parametrize(("times", "edges"), [(1000, 1), (1, 1000)])
def test_aligned_trials_in_another_unit_than_the_edges(times, edges):
    with pytest.warns(ValueWarning, match="share a unit"):
        fgee_sm.bin_events(
            [times * np.arange(0, 0.8, 0.05)] * 10, None, edges * np.linspace(-0.2, 0.8, 21)
        )
