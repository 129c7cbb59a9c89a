"""Averages and tests in windows, and the table of several."""

import csv
import datetime
import html
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import fgee_sm

from ...helpers import OUTCOME, fit, frame
from ..questions.test_marginal_means import delta_method
from ..report.test_reports import NAMES

NEW = pd.DataFrame({"X1": [0.5], "X2": [1.0]})
WINDOWS = {"early": (1, 4), "middle": (6, 9.5), "late": (15, 20)}


@pytest.fixture(scope="module")
def results():
    return fit(frame("poisson"), family=sm.families.Poisson())


@pytest.fixture(scope="module")
def cyclic():
    return fit(frame(), grid=np.arange(20), basis=fgee_sm.PSpline(8, cyclic=True))


def test_the_largest_t_in_a_window(results):
    curves = results.curves()
    found = curves.test((4.5, 9))
    assert_allclose(found["statistic"], (results.coef / results.coef_se).loc[5:9].abs().max())
    assert_allclose(found, curves.at(np.arange(5, 10)).test())
    pd.testing.assert_frame_equal(curves.test((1, 20)), curves.test())
    point = curves.test((7, 7))
    assert_allclose(point["pvalue"], 2 * stats.t.sf(point["statistic"], point["df"]))


def test_the_area_test_is_that_of_the_average(results):
    found, average = results.curves().test((4.5, 9), "area"), results.curves().average(4.5, 9)
    assert_allclose(found["statistic"], average["estimate"] / average["se"])
    assert_allclose(found["pvalue"], 2 * stats.t.sf(found["statistic"].abs(), found["df"]))


def test_averages_on_both_scales_are_labelled(results):
    predicted = results.get_prediction(NEW)
    link, response = predicted.average(3, 17), predicted.average(3, 17, scale="response")
    basis = results._spec.functions[0].evaluate((np.linspace(3, 17, 28_001)[1::2],))

    def eta(theta):
        return basis @ theta.reshape(3, -1).T @ [1, 0.5, 1]

    for found, function in [
        (link, lambda theta: np.exp(eta(theta).mean())),
        (response, lambda theta: np.exp(eta(theta)).mean()),
    ]:
        assert_allclose(found[["estimate", "se"]].iloc[0], delta_method(results, function), 1e-5)
        assert list(found) == ["estimate", "se", "lower", "upper", "df", "pvalue"]
        assert found.columns.name is None
    assert "link-scale" in str(link.round(2))
    assert "response-scale" in response._repr_html_()
    assert (link.attrs["scale"], response.attrs["scale"]) == ("link", "response")
    assert np.sqrt(response["lower"] * response["upper"]).item() == pytest.approx(
        response["estimate"].item()
    )


def test_a_window_wraps_round_a_cyclic_grid(cyclic):
    curves = cyclic.curves()
    parts = [curves.average(*ends)["estimate"] for ends in [(17, 20), (0, 2)]]
    assert_allclose(curves.average(17, 2)["estimate"], (3 * parts[0] + 2 * parts[1]) / 5)
    assert_allclose(curves.test((17, 2)), curves.at(np.arange(17, 23)).test())
    assert_allclose(curves.test((-3, 2)), curves.test((17, 2)))
    row = cyclic.effect_table({"night": (17, 2)}).iloc[0]
    assert (row["start"], row["stop"]) == (17, 2)
    with pytest.raises(ValueError, match=r"beyond one cycle.*0 to 19"):
        curves.test((200, 500))


def test_curves_tied_to_the_grid_are_averaged_between_its_points(cyclic):
    offset = np.random.default_rng(0).normal(size=(1, 20))
    predicted = cyclic.get_prediction(NEW, offset=offset)
    fine = np.linspace(17.5, 22.25, 20_001)
    expected = np.interp(fine, np.arange(20), predicted.predicted_mean[0], period=20).mean()
    assert predicted.average(17.5, 2.25)["estimate"].item() == pytest.approx(expected, abs=1e-3)


def test_windows_on_a_two_dimensional_grid():
    results = fit(frame(), grid=(range(5), range(4)), basis=None)
    curves, window = results.curves(), ((1, 0), (3, 2))
    assert_allclose(curves.test(window), curves.at(([1, 2, 3], [0, 1, 2])).test())
    table = results.effect_table({"corner": window})
    assert table[["start", "stop", "start2", "stop2"]].iloc[0].tolist() == [1, 3, 0, 2]
    assert_allclose(table["estimate"], curves.average(*window)["estimate"])


def test_windows_in_durations_and_times_of_day():
    data, basis = frame(), fgee_sm.PSpline(8, cyclic=True, period=24)
    plain = fit(data, grid=np.arange(20) * 0.1 - 0.5).curves()
    timed = fit(data, grid=pd.to_timedelta(np.arange(20) * 100 - 500, unit="ms")).curves()
    window = (pd.Timedelta("-200ms"), "300ms")
    assert_allclose(timed.test(window), plain.test((-0.2, 0.3)), rtol=1e-5)
    assert_allclose(timed.at(window).estimate, plain.at([-0.2, 0.3]).estimate, rtol=1e-5)
    starts = timed.significant_intervals()["start"].dt.total_seconds()
    assert_allclose(starts, plain.significant_intervals()["start"], atol=1e-12)
    assert "-0.2 s" in timed.effect_table({"onset": window}).to_string()

    hours = fit(data, grid=np.arange(20), basis=basis).curves()
    clock = fit(data, grid=[datetime.time(hour) for hour in range(20)], basis=basis).curves()
    table = clock.effect_table({"night": ("18:30", datetime.time(3))})
    assert_allclose(table["estimate"], hours.average(18.5, 3)["estimate"], rtol=1e-5)
    assert table["stop"].iloc[0] == datetime.time(3)


def test_the_table_holds_the_averages_adjusted_over_the_windows(results):
    table = results.effect_table(WINDOWS, alpha=0.1)
    assert isinstance(table, pd.DataFrame)
    assert list(table["window"]) == [*WINDOWS] * 3
    for term, rows in table.groupby("term"):
        single = pd.concat([results.curves(term).average(*w, 0.1) for w in WINDOWS.values()])
        columns = ["estimate", "se", "df"]
        assert_allclose(rows[columns], single[columns])
        assert (rows["lower"].to_numpy() < single["lower"]).all()
        assert (
            rows["pvalue"]
            .between(single["pvalue"].to_numpy(), 3 * single["pvalue"].to_numpy())
            .all()
        )
    assert set(table["scale"]) == {"Coefficient (log scale), link-scale average"}


def test_a_table_of_means_averages_the_means(results):
    predicted = results.get_prediction(NEW)
    table = predicted.effect_table({"all": (1, 20)})
    assert_allclose(table["estimate"], predicted.average(scale="response")["estimate"])
    assert "pvalue" not in table


def test_exports_keep_text_as_text(results, tmp_path):
    names = [*NAMES, "-1+1", 'two\nlines, "quoted"']
    table = results.effect_table(dict.fromkeys(names, (2, 6)))
    for shown in (table, table.round(2)[table["term"] != "X1"], table.set_index("window")):
        assert all(name in shown.to_string() for name in NAMES)
        assert all(html.escape(name, False) in shown.to_html() for name in NAMES)
        latex = shown.to_latex(caption="Effects")
        assert r"\textless{}b\textgreater{}\&\_\%, é.x" in latex
        assert r"\$\textbackslash{}bad\$ \{\textasciitilde{}\textasciicircum{}\#" in latex
        assert len({line.count(" & ") for line in latex.splitlines() if " & " in line}) == 1
        rows = list(csv.DictReader(io.StringIO(shown.to_csv())))
        assert [row["window"] for row in rows[:6]] == [
            f"'{name}" if name[0] in "=-" else name for name in names
        ]
        assert_allclose([float(row["estimate"]) for row in rows], shown["estimate"])
    table.to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text(encoding="utf-8") == table.to_latex()
    assert list(table["window"][:6]) == names


def test_a_window_where_a_covariate_does_not_vary_warns():
    data = frame()
    x = 1.0 * (np.arange(1, 21) > np.random.default_rng(0).integers(5, 17, (len(data), 1)))
    curves = fit(data, "Y ~ x", curves={"x": x, "Y": OUTCOME}).curves()
    for ask in (lambda: curves.test((2, 9)), lambda: curves.average(2, 9)):
        with pytest.warns(ValueWarning, match="at which 'x' is not estimable"):
            ask()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda c: c.test((5, 25)), "range, 1 to 20"),
        (lambda c: c.test((9, 5)), "start <= stop, within 1 to 20"),
        (lambda c: c.test(5), r"pair \(start, stop\) within 1 to 20"),
        (lambda c: c.test((np.nan, 5)), "finite ends"),
        (lambda c: c.test((5.2, 5.4)), "nearest are 5 and 6"),
        (lambda c: c.test(statistic="sum"), "'max', 'area', 'mass'"),
        (lambda c: c.average(scale="mean"), "'link', 'response'"),
        (lambda c: c.average(scale="response"), "on the log scale"),
        (lambda c: c.effect_table({"late": (15, 30)}), "'late'.*1 to 20"),
        (lambda c: c.effect_table({}), "empty"),
        (lambda c: c.effect_table([(1, 2)]), "must be a dict"),
    ],
)
def test_mistakes_are_named(results, ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask(results.curves())
