"""Labels, limits and references that keep a figure readable."""

import numpy as np
import pytest

from ...small_studies import ageing, fitted, licking, trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_grid_label_is_not_put_on_the_lag_axis():
    """The xlabel of a fit's plot names the grid, and the kernel's axis is the lag."""
    figure = licking("signal ~ lag(lick, 5) + drug").plot(xlabel="Seconds from reward")
    (kernel,) = [axes for axes in figure.axes if "lag(" in axes.get_title()]
    assert kernel.get_xlabel() != "Seconds from reward"


def test_panels_of_a_surface_by_factor_share_their_ages():
    """Levels with nearly the same ages are drawn against one reference age, to be compared."""
    figure = ageing("y ~ s(age, by=sex)").plot()
    labels = [" ".join(axes.get_ylabel().split()) for axes in figure.axes]
    assert len({label for label in labels if "from age" in label}) == 1, labels


def test_a_surface_is_drawn_against_the_surveys_median():
    data, y = trials(60, 2)
    data = data.assign(age=20 + data["id"], w=np.where(data["id"] >= 50, 100, 1))
    figure = fitted("y ~ s(age, k=4)", data, y, sampling_weights="w").plot("s(age, k=4)")
    assert "age = 74" in " ".join(figure.axes[0].get_ylabel().split())


def test_one_artefact_does_not_flatten_the_clusters():
    data, y = trials(30, 2)
    y[0, 5] = -200
    axes = fitted("y ~ x", data, y).marginal_means("x").plot(raw="clusters").axes[0]
    assert axes.get_ylim()[0] > -30


def test_six_bars_leave_the_curves_most_of_the_panel():
    data, y = trials(12, 8)
    data["g"] = np.arange(96) % 4
    means = fitted("y ~ C(g)", data, y + 3 * data[["g"]].to_numpy()).marginal_means("g")
    axes = means.plot(mark_significant=True).axes[0]
    heights = [line.get_ydata()[0] for line in axes.lines if line.get_gid() == "significant"]
    assert len(heights) == 6
    assert max(heights) < 0.3


def test_a_legend_inside_the_panel_keeps_off_the_bars():
    data, y = trials(12, 8)
    data["g"] = np.arange(96) % 4
    means = fitted("y ~ C(g)", data, y + 3 * data[["g"]].to_numpy()).marginal_means("g")
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    means.plot(mark_significant=True, ax=axes).draw_without_rendering()
    bars = [line for line in axes.lines if line.get_gid() == "significant"]
    highest = max(line.get_window_extent().y1 for line in bars)
    assert axes.get_legend().get_window_extent().y0 > highest
