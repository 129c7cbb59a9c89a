"""lag() against shifted copies that are made by hand, in every container."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ..helpers import assert_same_fit, quietly, summary_text

N, SIZE, BEFORE = 120, 16, 5
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"id": np.arange(N) // 4, "trial": np.arange(N) % 4, "g": list("ab") * 60})
WHOLE = RNG.normal(size=(N, BEFORE + SIZE))  # from the position -4 on
Z = WHOLE[:, BEFORE:]
Y = RNG.normal(size=(N, SIZE)) + WHOLE[:, BEFORE - 2 : -2] + np.sin(np.arange(SIZE) / 3)


def shifted(lag, fill=np.nan, z=Z):
    return pd.DataFrame(z).shift(lag, axis=1, fill_value=fill).to_numpy()


def fitted(terms, z=Z, y=Y, data=DATA, smoothing=0, **options):
    curves = {name: own for name, own in {"y": y, "z": z}.items() if own is not None}
    with quietly():
        model = fgee_sm.fgee(f"y ~ {terms}", "id", data, curves=curves, **options)
        return model.fit(smoothing=smoothing)


def least_squares(copies):
    """With a mean for each point, over the points whose history is known."""
    x = np.column_stack([own.ravel() for own in copies] + [np.tile(np.eye(SIZE), (N, 1))])
    known = ~np.isnan(x).any(1)
    return np.linalg.lstsq(x[known], Y.ravel()[known], rcond=None)[0][: len(copies)], known.sum()


def wide(values, name, first):
    return pd.DataFrame(values, columns=[f"{name}_{first + i}" for i in range(values.shape[1])])


HOLED = np.where(RNG.random(Z.shape) < 0.05, np.nan, Z)


@pytest.mark.parametrize(
    ("term", "z", "copies"),
    [
        ("lag(z, 3)", Z, [shifted(t) for t in range(4)]),
        ("lag(z, 3.7, fill=0)", Z, [shifted(t, 0) for t in range(4)]),
        ("lag(z, span=(-2, 3))", Z, [shifted(t) for t in range(-2, 4)]),
        ("lag(z, (2, 2))", Z, [shifted(2)]),
        ("lag(z, (-1, 2), fill='wrap')", Z, [np.roll(Z, t, 1) for t in range(-1, 3)]),
        ("lag(z, 2, fill=0)", HOLED, [shifted(t, 0, HOLED) for t in range(3)]),
        ("lag(z > 0, 1)", HOLED, [shifted(t, z=(HOLED > 0) + 0 * HOLED) for t in range(2)]),
        ("lag(np.clip(z, 0, 1), 1)", Z, [shifted(t).clip(0, 1) for t in range(2)]),
        ("lag(z, 5)", WHOLE, [shifted(t, z=WHOLE)[:, BEFORE:] for t in range(6)]),
    ],
)
def test_without_a_penalty_it_is_a_regression_on_shifted_copies(term, z, copies):
    results, (expected, count) = fitted(term, z), least_squares(copies)
    assert_allclose(results.kernel(term).estimate.iloc[:, 0], expected, atol=1e-6)
    assert results.nobs == count
    assert (f"{Y.size - count} points" in summary_text(results)) == (count < Y.size)


def test_an_unsmoothed_kernel_beside_a_surface():
    # Curves that are centred in each trial leave a surface nothing to explain.
    def centred(values):
        return values - pd.DataFrame(values).groupby(DATA["trial"]).transform("mean").to_numpy()

    beside, alone = (
        fitted(own, centred(Z), centred(Y)).kernel().estimate
        for own in ("s(trial, k=3) + lag(z, 3)", "lag(z, 3)")
    )
    assert_allclose(beside, alone, atol=1e-6)


def test_a_cyclic_grid_does_not_wrap_unasked():
    assert fitted("lag(z, 3)", basis=fgee_sm.PSpline(6, cyclic=True)).nobs == N * (SIZE - 3)


@pytest.mark.parametrize("varying", [False, True])
def test_under_a_link_and_a_correlation_it_is_the_model_of_the_copies(varying):
    copies, basis = {f"c{'abc'[t]}": shifted(t) for t in range(3)}, fgee_sm.PSpline(5)
    options = {"family": sm.families.Binomial(), "cov_struct": fgee_sm.Kronecker("ar1", "ar1")}
    results = fitted(f"lag(z, 2, varying={varying})", y=Y > 0, basis=basis, **options)
    bases = {"Intercept": basis} | dict.fromkeys(copies, basis if varying else fgee_sm.Constant())
    model = fgee_sm.fgee(
        "y ~ ca + cb + cc", "id", DATA, curves={"y": Y > 0, **copies}, basis=bases, **options
    )
    with quietly():
        by_hand = model.fit(smoothing=0)
    rows = slice(2, None) if varying else [0]
    for ours, theirs in [
        (results.kernel().estimate, by_hand.coef),
        (results.kernel().se, by_hand.coef_se),
    ]:
        assert_allclose(
            ours.iloc[:, 0], theirs.iloc[rows, 1:].to_numpy().ravel(), rtol=1e-4, atol=1e-6
        )


def test_a_longer_covariate_in_wide_and_long_data():
    expected = fitted("g + lag(z, 5)", WHOLE, smoothing="auto")
    frame = pd.concat([DATA, wide(Y, "y", 1), wide(WHOLE, "z", 1 - BEFORE)], axis=1)
    long = DATA.merge(pd.DataFrame({"s": range(1 - BEFORE, SIZE + 1)}), how="cross")
    long = long.assign(z=WHOLE.ravel(), y=np.hstack([np.zeros((N, BEFORE)), Y]).ravel())
    long = long.sample(frac=1, random_state=0)
    for data, options in [
        (frame, {}),
        (long, {"grid": "s", "time": "trial", "subset": long["s"] > 0}),
    ]:
        results = fitted("g + lag(z, 5)", None, None, data, "auto", **options)
        assert_same_fit(results, expected)
        loaded = pickle.loads(pickle.dumps(results))
        loaded.remove_data()
        assert_allclose(loaded.predict(data).sort_index(), expected.fittedvalues)


@pytest.mark.parametrize(
    ("grid", "span", "last"),
    [
        (np.arange(SIZE) / 12.5, "0.24", 0.24),
        ((np.arange(SIZE) / 30).round(3), "0.1", 0.1),
        (pd.to_timedelta(np.arange(SIZE) * 80, "ms"), "'240ms'", pd.Timedelta("240ms")),
        (
            pd.to_timedelta(np.arange(SIZE) * 80, "ms"),
            "pd.Timedelta(0.24, 's')",
            pd.Timedelta("240ms"),
        ),
        ([f"{hour:02}:00" for hour in range(SIZE)], "'3h'", pd.Timedelta("3h")),
    ],
)
def test_spans_are_in_the_grids_units(grid, span, last):
    found = fitted(f"lag(z, {span})", grid=grid).kernel().estimate
    assert_allclose(found, fitted("lag(z, 3)").kernel().estimate, atol=1e-6)
    assert found.index[-1] == (last if isinstance(last, pd.Timedelta) else pytest.approx(last))


def test_two_lags_share_one_longer_covariate():
    parts = fitted("lag(z, 2) + lag(z, (3, 5))", WHOLE)
    found = pd.concat(
        [parts.kernel(own).estimate.squeeze() for own in ("lag(z, 2)", "lag(z, (3, 5))")]
    )
    assert_allclose(found, fitted("lag(z, 5)", WHOLE).kernel().estimate.squeeze(), atol=1e-6)


@pytest.mark.parametrize(
    ("term", "subset", "message"),
    [("lag(z, 4)", "s % 2 == 0", "would skip"), ("lag(z, 2, fill='wrap')", "s < 8", "which cycle")],
)
def test_a_subset_of_positions_does_not_change_the_history_in_silence(term, subset, message):
    long = DATA.merge(pd.DataFrame({"s": range(SIZE)}), how="cross").assign(
        y=Y.ravel(), z=Z.ravel()
    )
    with pytest.raises(ValueError, match=message):
        fitted(term, None, None, long, grid="s", time="trial", subset=long.eval(subset))


def test_an_array_that_is_split_over_both_ends_says_how():
    with pytest.warns(ValueWarning, match="start 3 points before the outcome, and to end 2 after"):
        fgee_sm.fgee("y ~ lag(z, (-2, 3))", "id", DATA, curves={"y": Y, "z": WHOLE})


@pytest.mark.filterwarnings("error")
def test_numbered_columns_or_one_end_leave_no_doubt():
    frame = pd.concat([DATA, wide(Y, "y", 1), wide(WHOLE, "z", -2)], axis=1)
    numbered = fgee_sm.fgee("y ~ lag(z, (-2, 3))", "id", frame).fit(smoothing=0)
    assert_same_fit(numbered, fitted("lag(z, (-2, 3))", WHOLE))
    fgee_sm.fgee("y ~ lag(z, 5)", "id", DATA, curves={"y": Y, "z": WHOLE})


def test_one_curve_that_is_given_as_rows_is_questioned():
    with pytest.warns(ValueWarning, match="constant histories"):
        fitted("lag(z, 2)").predict({"z": Z[0]})


@pytest.mark.slow
def test_memory_does_not_grow_with_the_span():
    rng, peaks = np.random.default_rng(0), []
    y, z = rng.normal(size=(2, 1000, 400))
    for span in (20, 160):
        tracemalloc.start()
        fitted(
            f"lag(z, {span}, k=8, fill=0)",
            z,
            y,
            {"id": np.arange(1000) // 10},
            1,
            basis=fgee_sm.PSpline(8),
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_no_effect_is_claimed_where_no_point_has_its_history():
    assert (
        fitted("lag(z, 5)", y=Y + 9, smoothing="auto").significant_intervals()["start"].item() == 6
    )


def test_default_windows_and_predictions_leave_out_the_points_without_history():
    results = fitted("g + lag(z, 5)", smoothing="auto")
    for curves in (results.curves("g"), results.marginal_means("g").pairwise()):
        pd.testing.assert_frame_equal(curves.average(), curves.average(6, SIZE))
        pd.testing.assert_frame_equal(curves.test(None, "area"), curves.test((6, SIZE), "area"))
        pd.testing.assert_frame_equal(curves.peak(), curves.peak((6, SIZE)))
        with pytest.warns(ValueWarning, match="history .* from 6 to 16"):
            curves.average(1, 10)
    predicted = results.predict({"g": ["a"], "z": [0]}).iloc[0]
    assert predicted.isna().tolist() == [True] * 5 + [False] * 11


def test_a_covariate_that_all_curves_share_is_questioned():
    assert "the same in all curves" in summary_text(
        fitted("lag(z, 2)", Z[[0] * N], smoothing="auto")
    )
    assert "the same in all curves" not in summary_text(fitted("lag(z, 2)", Z + 1000))


@pytest.mark.parametrize("form", ["", ", varying=True"])
def test_a_kernel_that_is_too_coarse_is_questioned(form):
    sharp, smooth = (
        Y - WHOLE[:, BEFORE - 2 : -2] + sum(own * shifted(t, 0) for t, own in enumerate(kernel))
        for kernel in (np.arange(11) == 3, np.linspace(1, 0, 11))
    )

    def is_questioned(y, k):
        results = fitted(f"lag(z, 10, k={k}, fill=0{form})", y=y, smoothing="auto")
        return "Too few coefficients" in summary_text(results)

    assert is_questioned(sharp, 5)
    assert not is_questioned(sharp, 11)
    assert not is_questioned(smooth, 5)


def test_the_users_own_function_takes_its_place():
    results = fitted("lag(trial)", eval_env={"lag": np.square})
    assert list(results.coef) == ["Intercept", "lag(trial)"]


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("lag(z, 3)", {"grid": np.arange(SIZE) ** 1.5}, "uneven"),
        ("lag(z, 3)", {"grid": (range(4), range(4))}, "one-dimensional"),
        ("lag(z)", {}, "takes a covariate and a span"),
        ("lag(z, -3)", {}, "For leads"),
        ("lag(z, 0.2)", {}, "no whole step"),
        ("lag(z, 30)", {}, "No point has the whole history"),
        ("lag(z, 30, fill=0)", {}, "too long"),
        ("lag(z, 16, fill='wrap')", {}, "too long"),
        ("lag(y, 3)", {}, "the outcome itself"),
        ("lag(np.exp(z), 3, fill=1)", {}, "fill could be"),
        ("lag(z, 3, fill='wrap')", {"basis": fgee_sm.PSpline(6, cyclic=True, period=15)}, "period"),
        ("lag(z, 4)", {"grid": pd.to_timedelta(range(SIZE), "D")}, "in seconds"),
        ("lag(z, 3, k=9)", {}, "at most 4"),
        ("lag(z, 3, fill='edge')", {}, "fill must be"),
        ("lag(trial, 1)", {}, "one value for each curve"),
        ("lag(center(z), 3)", {}, "Compute it beforehand"),
        ("I(2 * lag(z, 3))", {}, "a term of its own"),
        ("lag(z, 3):z", {}, "Multiply inside it"),
        ("lag(z, 3):s(trial, k=3)", {}, "not supported"),
        ("z + lag(z, 3)", {"basis": fgee_sm.Constant()}, "collinear"),
        ("lag(z, 3)", {"z": WHOLE}, "not clear how they line up"),
        ("lag(z, 3)", {"z": wide(Z, "z", 0), "y": wide(Y, "y", 1)}, "two ways"),
        ("lag(z, 3)", {"basis": {"lag(z, 3)": fgee_sm.PSpline(5)}}, "varying=True"),
    ],
)
def test_mistakes_are_named(terms, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(terms, **options)
