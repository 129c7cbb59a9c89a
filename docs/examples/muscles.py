"""
Muscles: ten channels in two groups
===================================

Do people with pain at the kneecap use their leg muscles differently? The data are
the estimated forces of ten muscles in 26 patients and 15 controls. They are real,
from Besier et al. (2009), *Journal of Biomechanics* 42, 898-905, and come with
spm1d, which numbers the muscles but does not name them.

The data
--------

Each muscle is a :doc:`channel <../channels>`. The forces are an array of people x
muscles x time, and the frame has a row for each person.
"""

# sphinx_gallery_thumbnail_number = 2
import numpy as np
import pandas as pd
import spm1d

import fgee_sm

study = spm1d.data.mv1d.hotellings2.Besier2009muscleforces()
force = np.concatenate([study.YA, study.YB]).transpose(0, 2, 1)
groups = ["control"] * len(study.YA) + ["pain"] * len(study.YB)
people = pd.DataFrame({"person": range(len(groups)), "group": groups})
muscles = [f"muscle {number}" for number in range(1, 11)]

results = fgee_sm.fgee_channels(
    "force ~ group",
    "person",
    people,
    muscles,
    curves={"force": force},
    grid=np.linspace(0, 100, 100),
).fit()
results

# %%
# The figure
# ----------
# The muscles differ greatly in strength, so the map shows each difference in its
# own standard errors. It is outlined where the joint band excludes zero. That band
# holds for all ten muscles and all times at once.

means = results.marginal_means("group")
difference = means.pairwise()
figure = difference.plot(standardize=True, xlabel="Time (%)")

# %%
# A few muscles get a panel each, with the same kind of band.

figure = means.plot(
    ["muscle 1", "muscle 3", "muscle 9"], sharey=False, xlabel="Time (%)"
)

# %%
# The table
# ---------
# These are the averages over the whole curve. Their intervals and p-values are
# adjusted for the ten muscles.

table = difference.effect_table({"whole": (0, 100)})
table[["channel", "estimate", "lower", "upper", "pvalue"]]

# %%
# What was found
# --------------
# The patients load one muscle, the ninth, clearly more than the controls do. The
# second muscle differs only briefly.

for row in difference.significant_intervals().itertuples():
    print(
        f"In {row.channel}, the patients' force was "
        f"{'higher' if row.sign > 0 else 'lower'} "
        f"between {row.start:.0f}% and {row.stop:.0f}% of the way along the curve."
    )
