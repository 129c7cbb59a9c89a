"""
A survey: daily activity by age
===============================

A health survey asks 1,200 people to wear a sensor for four days. It says, for each
half hour, whether they were active. How does the day's pattern change with age?
**These data are simulated**: with age, people are active earlier, and from their
fifties on they are less active.

The data
--------

This part only makes the data. As in a real survey, the people come from 45 towns
in 15 regions, and older people are more likely to be asked, so they get smaller
weights.
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import fgee_sm

rng = np.random.default_rng(0)
people = pd.DataFrame({"person": range(1200), "town": rng.integers(45, size=1200)})
people["region"] = people["town"] // 3
people["age"] = rng.integers(20, 81, size=1200)
people["weight"] = np.where(people["age"] < 60, 3.0, 1.0)
data = people.merge(pd.DataFrame({"weekend": [0, 0, 1, 1]}), how="cross")

hours = np.arange(48) / 2
age, weekend = data[["age"]].to_numpy(), data[["weekend"]].to_numpy()
busiest = 16 - (age - 20) / 20 + weekend
level = -1 - 0.8 * expit((age - 62) / 5)
habit = rng.normal(0, 0.2, 45)[data["town"]]
habit += rng.normal(0, 0.5, 1200)[data["person"]]
rhythm = 1.6 * np.cos(2 * np.pi * (hours - busiest) / 24)
active = rng.random(rhythm.shape) < expit(level + rhythm + habit[:, None])
data.head()

# %%
# The fit
# -------
# ``s(age)`` lets the curve change smoothly with age, in any shape. A cyclic basis
# joins the end of the day to its start. The last three arguments are the
# :doc:`survey's design <../surveys>`. In the output, an interval whose start is
# after its stop runs through midnight.

results = fgee_sm.fgee(
    "active ~ s(age) + weekend",
    "person",
    data,
    curves={"active": active},
    grid=hours,
    family=sm.families.Binomial(),
    basis=fgee_sm.PSpline(k=16, cyclic=True),
    cov_struct="exchangeable",
    sampling_weights="weight",
    outer_groups="town",
    strata="region",
).fit()
results

# %%
# The figure
# ----------
# These are the chances of being active at three ages, averaged over the days.

means = results.marginal_means("age", at={"age": [25, 50, 75]})
figure = means.plot(xlabel="Hour of the day", ylabel="Chance of being active")

# %%
# The whole surface shows the log odds at each age, against those at the median age.

figure = results.plot("s(age)", splines="surface", xlabel="Hour of the day")

# %%
# The table
# ---------
# The table compares the older ages with 25, as ratios of those chances.

ratios = means.pairwise(reference=25, ratio=True)
table = ratios.effect_table({"morning": (6, 10), "evening": (18, 22)}, digits=2)
table[["term", "window", "estimate", "lower", "upper", "pvalue"]]

# %%
# What was found
# --------------
# Older people are less active in the evening, but not in the morning, and their day
# peaks earlier, as simulated. The table prints the term as "age: 75 / 25", but to
# select its rows, use the plain name in ``table["term"]``.

evening = table.set_index(["term", "window"]).loc["75 / 25", "evening"]
shift = means.peak(reference=25)["position"].iloc[-1]
print(
    f"In the evening, people of 75 were active {evening['estimate']:.2f} times as "
    f"often as those of 25 (95% interval {evening['lower']:.2f} to "
    f"{evening['upper']:.2f}). Their activity peaked {-shift:.1f} hours earlier."
)
