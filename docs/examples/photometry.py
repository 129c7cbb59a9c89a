"""
Photometry: two cues in seven mice
==================================

Seven mice heard two cues. One (CS+) predicted a reward, and the other (CS-) did
not. Does dopamine tell them apart, and when? These are real recordings by Jeong et
al. (2022), *Science* 378, eabq6740, as prepared by Loewinger et al.

The data
--------

``datasets.fetch_photometry()`` downloads them once. Each row is a trial, and the
columns ``photometry.1`` to ``photometry.125`` are its signal.
"""

# sphinx_gallery_thumbnail_number = 2
import numpy as np
from scipy import stats

import fgee_sm

data = fgee_sm.datasets.fetch_photometry()
data["cue"] = data["cs"].map({0: "CS+", 1: "CS-"})
data[["id", "cue", "photometry.1", "photometry.2", "photometry.125"]].head(3)

# %%
# The fit
# -------
# The mice are the clusters, and ``grid`` gives each column's time from the cue.

seconds = np.arange(1, 126) / 25 - 2
results = fgee_sm.fgee(
    "photometry ~ cue", "id", data, grid=seconds, cov_struct="exchangeable"
).fit()
results

# %%
# The figure
# ----------
# The thick lines are the mean signal after each cue, and the thin ones are single
# mice. The bands are wide because the mice differ so much in their responses.

means = results.marginal_means("cue")
figure = means.plot(
    raw="clusters", xlabel="Seconds from the cue", ylabel="Dopamine"
)

# %%
# Every mouse heard both cues, so compare the cues by their difference, and not by
# whether their bands overlap. The bars mark where the joint band excludes zero.

difference = means.pairwise(reference="CS-")
figure = difference.plot(
    raw="clusters", mark_significant=True, xlabel="Seconds from the cue"
)

# %%
# A band that holds at all 125 times is wide with only seven mice, so it excludes
# zero only briefly. To ask whether the cues differ at all, use the score test. Its
# p-value here is the smallest that seven mice can give.

results.score_test_terms(terms="cue")

# %%
# The table
# ---------
# Choose the windows before you look at the curves. The column ``d`` is the effect
# in standard deviations of the mice's own differences.

windows = {"before": (-1, -0.2), "early": (0, 1), "late": (1, 2)}
table = difference.effect_table(windows, effect_size=True)
table[["window", "estimate", "se", "lower", "upper", "pvalue", "d"]]

# %%
# A reviewer can check the standard error against each mouse's own difference. For
# the early window, the two standard errors should be close.

by_mouse = difference.by_cluster(windows["early"])["mean"]
print(f"Mean {by_mouse.mean():.2f}, standard error {stats.sem(by_mouse):.2f}")

# %%
# What was found
# --------------
# The cue that predicts a reward releases more dopamine, most of all in the first
# second.

early = table.set_index("window").loc["early"]
print(
    f"In the first second, the signal was {early['estimate']:.1f} higher after CS+ "
    f"than after CS- (95% interval {early['lower']:.1f} to {early['upper']:.1f}, "
    f"adjusted for three windows; dz = {early['d']:.1f})."
)

# %%
# ``results.methods()`` writes a paragraph for the paper.

results.methods(include=table)
