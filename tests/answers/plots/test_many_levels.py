"""Plots of a dozen levels, of ordered ones, and their axes' names."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.colors import to_rgb

from ...helpers import fit, fit_curves, frame, people


def plotted(levels, **options):
    data, y = people(30, len(levels))
    data["g"] = (
        levels.take(np.tile(range(len(levels)), 30)) if hasattr(levels, "take") else levels * 30
    )
    results = fit_curves("y ~ C(g) + x", data, y + np.arange(len(y))[:, None] % len(levels))
    return results.marginal_means("g").plot(**options).axes[0]


def colours(axes):
    return [to_rgb(line.get_color()) for line in axes.lines if line.get_gid() == "estimate"]


def test_a_dozen_levels_have_a_colour_each_and_one_bar():
    axes = plotted(list("abcdefghijkl"), mark_significant=True)
    assert len(set(colours(axes))) == 12
    assert sum(line.get_gid() == "significant" for line in axes.lines) == 1


@pytest.mark.parametrize(
    "levels", [[1, 2, 5, 10], pd.Categorical.from_codes(range(3), ["low", "mid", "high"], True)]
)
def test_ordered_levels_grow_lighter(levels):
    assert (np.diff(np.array(colours(plotted(levels))) @ [0.3, 0.6, 0.1]) > 0).all()


def test_axes_name_the_outcome_and_its_scale():
    results = fit(frame("binomial"), "Y ~ g", family=sm.families.Binomial())
    means = results.marginal_means("g")
    shown = [results.curves(), results.ratios(), means, means.pairwise()]
    assert [" ".join(own.plot().axes[0].get_ylabel().split()) for own in shown] == [
        "Coefficient for Y (logit scale)",
        "Odds ratio for Y",
        "Mean of Y (response scale)",
        "Difference in mean Y",
    ]
