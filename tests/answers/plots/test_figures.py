"""What the plots of curves show."""

import io
import pickle

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import fgee_sm

from ...helpers import OUTCOME, fit, frame

DATA = frame("poisson", n_clusters=36).assign(
    h=lambda d: np.where(d["X1"] > 0, "high", "low"), age=lambda d: 20.0 + d["id"]
)


@pytest.fixture(scope="module")
def results():
    return fit(DATA, "Y ~ g + h", family=sm.families.Poisson(), exposure=0.5)


@pytest.fixture(scope="module")
def spline():
    return fit(DATA, "Y ~ bs(age, df=3) * h", basis=fgee_sm.PSpline(6))


def lines(panel, gid="estimate"):
    return [line for line in panel.lines if line.get_gid() == gid]


def marked(panel):
    return [bar.get_xdata().reshape(-1, 3)[:, :2].tolist() for bar in lines(panel, "significant")]


def legend_texts(owner):
    return [text.get_text() for text in owner.get_legend().get_texts()]


def test_predictions_are_labelled_by_their_covariates(results):
    new = pd.DataFrame({"g": ["a", "c"], "h": "low", "unused": [1, 2]})
    predicted = results.get_prediction(new)
    assert list(predicted.estimate) == [0, 1]
    assert [panel.get_title() for panel in predicted.plot().axes] == ["g = a", "g = c"]
    assert legend_texts(predicted.plot(overlay=True).axes[0]) == ["g = a", "g = c"]
    named = results.get_prediction(new.set_axis(["_one", "two"]))
    assert legend_texts(named.plot(overlay=True).axes[0]) == ["_one", "two"]


def test_means_are_overlaid_with_one_faint_band_each(results):
    means = results.marginal_means("g")
    for joint, end in [(True, "joint_upper"), (False, "upper")]:
        (panel,) = means.plot(joint=joint).axes
        tops = [band.get_paths()[0].vertices[:, 1].max() for band in panel.collections]
        assert_allclose(tops, means.bands().groupby("term")[end].max())
    assert legend_texts(panel) == ["a", "b", "c"]
    assert len({line.get_color() for line in lines(panel)}) == 3
    assert sum(band.get_facecolor()[0, 3] for band in panel.collections) < 0.25

    facets = results.marginal_means(["g", "h"]).plot().axes
    assert [panel.get_title() for panel in facets] == ["h = high", "h = low"]
    assert facets[0].get_ylim() == facets[1].get_ylim()


@pytest.mark.parametrize("joint", [True, False])
def test_bars_mark_the_significant_stretches(results, joint):
    found = results.curves("h").significant_intervals(joint=joint)
    (panel,) = results.plot("h", joint=joint, mark_significant=True).axes
    assert len(found)
    assert marked(panel) == [found[["start", "stop"]].to_numpy().tolist()]

    means = results.marginal_means("h")
    found = means.pairwise().significant_intervals(joint=joint)
    for marks in (True, found):
        (panel,) = means.plot(joint=joint, mark_significant=marks).axes
        assert marked(panel) == [found[["start", "stop"]].to_numpy().tolist()]


def test_raw_means(results):
    def raw(curves):
        return [line.get_ydata() for line in lines(curves.plot(raw=True).axes[0], "raw")]

    by_level = DATA.groupby("g")[OUTCOME].mean()
    assert_allclose(raw(results.marginal_means("g")), by_level)
    assert_allclose(raw(results.marginal_means("g", exposure=1)), by_level / 0.5)
    low = DATA[DATA["h"] == "low"].groupby("g")[OUTCOME].mean()
    assert_allclose(raw(results.marginal_means("g", {"h": "low"})), low)
    assert_allclose(raw(results.get_prediction({"g": ["b"], "h": ["low"]})), low.loc[["b"]])


def test_the_options_work_on_every_curve_plot(results, spline):
    means = results.marginal_means("g")
    plots = [results.plot, results.ratios().plot, means.plot, means.pairwise().plot, spline.plot]
    options = {"joint": False, "mark_significant": True, "ylabel": "Hz", "color": "purple"}
    for plot in plots:
        figure = plot(title="Rates", figsize=(7, 3), **options)
        assert figure.get_size_inches().tolist() == [7, 3]
        assert "Rates" in [figure.axes[0].get_title(), *(t.get_text() for t in figure.texts)]
        own, panel = plt.subplots()
        assert plot(ax=panel, title="Rates", **options) is own
        assert panel.get_title() == "Rates"
        for axes in (*figure.axes, panel):
            assert axes.get_ylabel() == "Hz"
            assert {line.get_color() for line in lines(axes)} == {"purple"}
    (panel,) = means.plot(color={"c": "red", "a": "k", "b": (0, 0, 1)}).axes
    assert [to_hex(line.get_color()) for line in lines(panel)] == ["#000000", "#0000ff", "#ff0000"]


def test_a_spline_is_drawn_as_slices_or_a_surface(spline):
    term, median = "bs(age, df=3)", DATA["age"].median()

    def change(age, h):
        rows = spline.predict(pd.DataFrame({"age": [age, median], "h": h}))
        return rows.iloc[0] - rows.iloc[1]

    figure = spline.plot(at={"age": [25, 50]})
    titles = [panel.get_title() for panel in figure.axes]
    assert titles == ["Intercept", "h[T.low]", term, f"{term}:h[T.low]"]
    assert legend_texts(figure.axes[2]) == ["age = 25", "age = 50"]
    assert_allclose(lines(figure.axes[2])[1].get_ydata(), change(50, "high"), atol=1e-9)
    crossed = change(25, "low") - change(25, "high")
    assert_allclose(lines(figure.axes[3])[0].get_ydata(), crossed, atol=1e-9)

    small = pickle.loads(pickle.dumps(spline))
    small.remove_data()
    surface = small.plot(term, splines="surface").axes[0].collections[0].get_array()
    assert_allclose(surface.reshape(-1, 20)[-1], change(DATA["age"].max(), "high"), atol=1e-9)
    assert len(spline.curves(term).plot().axes) == 3


def test_where_a_covariate_does_not_vary_is_not_estimable():
    x = 1.0 * (np.arange(1, 21) > np.random.default_rng(0).integers(5, 17, (len(DATA), 1)))
    results = fit(DATA, "Y ~ x + X1", curves={"x": x})
    never, always = ~x.any(0), x.all(0)
    saved = io.BytesIO()
    results.save(saved, remove_data=True)
    saved.seek(0)
    for own in (results, fgee_sm.load(saved)):
        unknown = ~own.curves().estimable.to_numpy().T
        assert (unknown == [always, never | always, np.zeros(20, bool)]).all()
        panel = own.plot("x").axes[0]
        assert (np.isnan(lines(panel)[0].get_ydata()) == (never | always)).all()
        assert "not estimable" in [text.get_text() for text in panel.texts]
    assert ([always, never] == ~results.marginal_means("x").estimable.to_numpy().T).all()
    assert results.marginal_means("X1", {"X1": 0}).estimable.all(axis=None)
    constant = fit(DATA, "Y ~ x", curves={"x": x}, basis={"x": fgee_sm.Constant()})
    assert constant.curves().estimable.all(axis=None)


def test_heat_maps_of_means_share_their_colours():
    means = fit(DATA, "Y ~ h", grid=(range(5), range(4)), basis=None).marginal_means("h")
    first, second = (panel.collections[0].get_clim() for panel in means.plot().axes[:2])
    assert first == second


def test_a_second_plot_in_the_same_axes_takes_the_next_colour(results):
    _, panel = plt.subplots()
    for term in ("g[T.b]", "g[T.c]"):
        results.plot(term, ax=panel)
    assert len({line.get_color() for line in lines(panel)}) == 2
    assert (panel.get_title(), legend_texts(panel)) == ("", ["g[T.b]", "g[T.c]"])


def test_ticks_are_in_the_grids_units():
    figure = fit(DATA, grid=pd.to_timedelta(np.arange(20) * 50, unit="ms")).plot("X1")
    figure.canvas.draw()
    assert "200 ms" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


def test_labels_are_escaped_for_latex():
    results = fit(DATA.assign(dose_mg=DATA["g"].map("{}_5% & up".format)), "Y ~ dose_mg")
    with mpl.rc_context({"text.usetex": True}):
        figure = results.marginal_means("dose_mg").plot()
    assert legend_texts(figure.axes[0])[0] == r"a\_5\% \& up"
    assert figure.axes[0].get_legend().get_title().get_text() == r"dose\_mg"
    assert figure.legends[0].get_texts()[0].get_text() == r"95\% joint band"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "no such"}, "matplotlib colour"),
        ({"color": {"g": "red"}}, "lacks"),
        ({"title": ["one", "two"]}, "2 titles for 4 panels"),
        ({"raw": True}, "marginal_means"),
        ({"splines": "contour"}, "'slices', 'surface'"),
        ({"at": {"age": [30]}}, "not the variable of a spline"),
        ({"figsize": 5}, "width, height"),
        ({"colour": "red"}, "'colour'.*'color'"),
    ],
)
def test_mistakes_are_named(results, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        results.plot(**options)
    assert not plt.get_fignums()
