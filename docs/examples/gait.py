"""
Gait: two factors and their interaction
=======================================

Ten people each walked over a force plate 60 times, at different speeds. Each trial
gives the vertical force, in body weights, at 101 points from heel strike to
toe-off. How does the pace change the force, and does that differ between brisk
and leisurely walkers? These are real data from Pataky et al. (2008), *Journal of
Biomechanics* 41, 1987-1994, and come with spm1d.

The data
--------

There are two factors. *Pace* is each person's slowest, middle or fastest third of
trials. *Walker* divides the people by their mean speed, for the sake of the
example. The column ``force`` holds a whole curve in each cell.
"""

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import spm1d

import fgee_sm

people = [spm1d.data.uv1d.regress.SpeedGRF(number) for number in range(10)]
data = pd.concat(
    pd.DataFrame({"person": number, "speed": person.x, "force": list(person.Y)})
    for number, person in enumerate(people)
)
speeds = data.groupby("person")["speed"]
data["pace"] = pd.cut(speeds.rank(pct=True), 3, labels=["slow", "normal", "fast"])
is_brisk = speeds.transform("mean") > speeds.mean().median()
data["walker"] = np.where(is_brisk, "brisk", "leisurely")
data.groupby(["walker", "pace"], observed=True).size().unstack()

# %%
# The fit
# -------
# ``wald_test_terms()`` tests each term over the whole step. The last row is the
# interaction.

results = fgee_sm.fgee(
    "force ~ pace * walker",
    "person",
    data,
    grid=np.arange(101),
    cov_struct="exchangeable",
).fit()
results.wald_test_terms()

# %%
# Check the fit before you trust it. No person stands far out here. The residuals
# are strongly correlated along the step, which this working correlation ignores,
# but :doc:`the bands allow for that <../covariance>` all the same.

figure, axes = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
results.plot_correlation(ax=axes[0])
results.plot_residuals(ax=axes[1, 0])
figure = results.plot_influence(ax=axes[1, 1])

# %%
# The figure
# ----------
# The first variable colours the curves, and the second makes the panels. Thin lines
# are single people. The bars mark where two paces differ.

means = results.marginal_means(["pace", "walker"])
figure = means.plot(
    mark_significant=True,
    raw="clusters",
    xlabel="% of stance",
    ylabel="Vertical force (body weights)",
)

# %%
# The table
# ---------
# The three phases of a step are known in advance, so each gets a window. The
# *simple effects* compare the paces inside each kind of walker.

phases = {"loading": (10, 30), "mid-stance": (40, 60), "push-off": (70, 85)}
simple = means.pairwise(reference="normal", by="walker")
columns = ["term", "window", "estimate", "lower", "upper", "pvalue"]
simple.effect_table(phases, digits=2)[columns]

# %%
# An effect that is significant in one group and not in the other is no evidence
# that the groups differ. To test that, compare the simple effects with each other.

simple.pairwise().effect_table(phases, digits=2)[columns]

# %%
# They do not clearly differ, so here is the effect of pace over all ten people.

paces = results.marginal_means("pace")
table = paces.pairwise(reference="normal").effect_table(phases, digits=2)
table[columns]

# %%
# The first peak's time and height can be compared with those at the normal pace.

paces.peak((5, 40), reference="normal").round(2)

# %%
# What was found
# --------------
# A faster pace raises the force while the foot takes the load, and lowers it in
# mid-stance. These ten people give no clear sign that this differs between brisk
# and leisurely walkers.

fast = table[table["term"] == "fast - normal"].set_index("window")["estimate"]
interaction = results.wald_test_terms().table.loc["pace:walker", "pvalue"]
print(
    f"At the fast pace, the force changed by {fast['loading']:+.2f} body weights "
    f"in loading, and by {fast['mid-stance']:+.2f} in mid-stance "
    f"(interaction with the kind of walker, p = {interaction:.2f})."
)
