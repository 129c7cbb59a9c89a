"""Summaries in each format, plots, the data sets and the example."""

import csv
import io
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm.datasets import simulate

from ...helpers import OUTCOME, build, fit, frame

NAMES = ["<b>&_%, é.x", "=SUM(A1)", r"$\bad$ {~^#", "a very long name " * 4 + "!"]


@pytest.fixture(scope="module")
def results():
    return fit(frame())


@pytest.fixture(scope="module")
def named():
    data, rng = frame(), np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(size=(120, 4)), columns=NAMES)
    return fgee_sm.FunctionalGEE(data[OUTCOME], exog, data["id"].map("${}$_".format)).fit()


def test_the_summary_fits_a_screen_and_holds_the_findings(results, named):
    for fitted in (results, named):
        lines = str(fitted.summary()).splitlines()
        assert len(lines) <= 30
        assert max(map(len, lines)) <= 79
    text, test = str(results.summary()), results.curves().test().loc["Intercept"]
    interval = results.significant_intervals().query("term == 'Intercept'").iloc[0]
    assert f"AR1, rho = {results.dep_params['functional']:.3g}" in text
    row = next(line for line in text.splitlines() if line.startswith("Intercept"))
    assert row.split()[1:5] == [
        f"{results.edf['Intercept']:.1f}",
        f"{test['df']:.1f}",
        f"{test['statistic']:.2f}",
        "<0.001",
    ]
    assert f"[{interval['start']}, {interval['stop']}]" in row


def test_summary_arguments(results):
    summary = results.summary("signal", ["a", "b", "c"], "My title", 0.1)
    summary.add_extra_txt(["My note"])
    assert all(
        part in str(summary) for part in ("signal", "\nb ", "My title", "90% joint", "My note")
    )
    assert isinstance(summary, sm.iolib.summary.Summary)
    assert_allclose(results.summary2().tables[1]["edf"], results.edf)
    assert str(results.summary2()) == str(results.summary())


def test_html_keeps_names_as_text(named):
    texts, tags, parser = [], set(), HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.add(tag)
    parser.feed(named.summary(title="<script>")._repr_html_())
    assert all(name in "".join(texts) for name in NAMES)
    assert not tags & {"b", "script"}
    assert "<b>" not in named.summary().tables[1].as_html()


def test_latex_keeps_names_as_text(named):
    latex = named.summary().as_latex()
    assert r"\textless{}b\textgreater{}\&\_\%, é.x" in latex
    assert r"\$\textbackslash{}bad\$ \{\textasciitilde{}\textasciicircum{}\#" in latex


def test_csv_keeps_names_as_text(named):
    rows = list(csv.reader(io.StringIO(named.summary().as_csv())))
    assert {len(row) for row in rows} == {6}
    assert {NAMES[0], "'=SUM(A1)"} <= {row[0] for row in rows}
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row)


def test_plot_draws_the_bands(results):
    figure, bands = results.plot(), results.bands(terms="X2")
    assert [panel.get_title() for panel in figure.axes] == list(results.coef)
    panel = figure.axes[2]
    assert_allclose(panel.lines[0].get_ydata(), bands["estimate"])
    assert list(panel.lines[1].get_ydata()) == [0, 0]
    joint, pointwise = (band.get_paths()[0].vertices[:, 1].max() for band in panel.collections)
    assert_allclose([joint, pointwise], bands[["joint_upper", "upper"]].max())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["plot", "plot_influence", "plot_correlation", "plot_residuals", "plot_cv"]
)
def test_plots_take_axes_and_odd_names(named, name):
    figure, panel = plt.subplots()
    assert getattr(named, name)(ax=panel) is figure
    assert panel.has_data()
    for drawn in (figure, getattr(named, name)()):
        drawn.savefig(io.BytesIO())


def test_the_correlation_plot_shows_residuals_against_the_model():
    results = fit(frame(n_clusters=200))
    for panel, rho in zip(
        results.plot_correlation(3).axes, results.dep_params.values(), strict=True
    ):
        residual, working = (line.get_ydata() for line in panel.lines[:2])
        assert_allclose(working, rho ** np.arange(1, 4))
        assert_allclose(residual, 0.75 ** np.arange(1, 4), atol=0.05)


def test_the_cv_plot_has_its_minimum_at_the_choice():
    results = build(frame()).fit(smoothing=fgee_sm.CrossValidation(grid=np.geomspace(0.1, 1e3, 9)))
    x, y = results.plot_cv().axes[0].lines[0].get_data()
    assert x[np.argmin(y)] == results.smoothing.iloc[0]


def test_heat_maps():
    results = fit(frame(), grid=(range(5), range(4)), basis=None)
    mesh = results.plot("X1").axes[0].collections[0]
    assert_allclose(mesh.get_array().reshape(4, 5).T.ravel(), results.coef["X1"])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma"])
def test_the_simulator_has_the_stated_mean_and_variance(family):
    truth = simulate(4000, 3, 20, family=family, rng=0)
    mean = truth.family.link.inverse(
        sm.add_constant(truth.data[["X1", "X2"]]).to_numpy() @ truth.coef.to_numpy().T
    )
    e = (truth.data[OUTCOME].to_numpy() - mean) / np.sqrt(truth.family.variance(mean))
    assert abs(e.mean() / e.std()) < 0.03
    assert e.var() == pytest.approx({"gaussian": 10, "gamma": 0.5}.get(family, 1), rel=0.05)


@pytest.mark.slow
def test_the_example_runs(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "fgee_sm", tmp_path / "plot.png"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Simulated" in printed
    assert plt.imread(tmp_path / "plot.png").std() > 0


def test_a_lag_with_few_pairs_has_a_correlation_of_at_most_one():
    data = frame()
    data = data[(data["id"] == data["id"].iloc[0]) | (data["trial"] < 3)].copy()
    data.loc[data["id"] == data["id"].iloc[0], OUTCOME] += 30
    residual = fit(data, "Y ~ 1").plot_correlation().axes[0].lines[0].get_ydata()
    assert 0.9 < max(residual) <= 1
