"""
Spikes: the delayed effect of a touch
=====================================

A mouse's whisker touches a pole at irregular times. How does one touch change a
neuron's firing in the moments after it? Touches overlap in their effects, so an
average around each would mix them up, but ``lag()`` separates them. **These data
are simulated**: a touch raises the rate briefly, and then lowers it.

The data
--------

This part only makes the times of the spikes and the touches, for 24 neurons that
were recorded on different days.
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.signal import lfilter

import fgee_sm

step = 0.02  # seconds
clock = np.arange(step / 2, 120, step)
lags = np.arange(16) * step
truth = 1.4 * np.sin(lags / 0.035) * np.exp(-lags / 0.09)
rng = np.random.default_rng(0)
spikes, touches = [], []
for usual_rate in rng.uniform(5, 15, 24):
    touched = rng.poisson(4 * step, len(clock))
    rate = usual_rate * np.exp(lfilter(truth, 1, touched))
    touches.append(clock.repeat(touched))
    spikes.append(clock.repeat(rng.poisson(rate * step)))

# %%
# ``bin_events()`` counts both in 20 ms bins, in 50 trials of one second. The bins
# of the touches start 0.3 seconds earlier, so that even the first bin of a trial
# has its whole history. That must match the span in ``lag()``: if you change one,
# change the other.

onsets = np.arange(2, 102, 2)
edges = np.arange(-15, 51) * step
counts = fgee_sm.bin_events(spikes, onsets, edges[15:])
history = fgee_sm.bin_events(touches, onsets, edges)
trials = pd.DataFrame({"neuron": np.arange(24).repeat(len(onsets))})

# %%
# The fit
# -------
# With the bins' width as the exposure, the model is one of spikes per second.

results = fgee_sm.fgee(
    "spikes ~ lag(touch, 0.3)",
    "neuron",
    trials,
    curves={"spikes": np.concatenate(counts), "touch": np.concatenate(history)},
    grid=edges[15:-1] + step / 2,
    family=sm.families.Poisson(),
    exposure=step,
).fit()
results

# %%
# The figure
# ----------
# The *kernel* is the effect of one touch at each delay. ``exp()`` turns it into the
# factor by which the rate changes. The dots are the simulated truth.

kernel = results.kernel().exp()
figure = kernel.plot(mark_significant=True, xlabel="Seconds after a touch")
dots = figure.axes[0].plot(lags, np.exp(truth), "k.")

# %%
# The table
# ---------

table = kernel.effect_table({"early": (0.02, 0.1), "late": (0.12, 0.2)})
table[["window", "start", "stop", "estimate", "lower", "upper", "pvalue"]]

# %%
# What was found
# --------------
# A touch first excites the neurons, and then briefly suppresses them, as simulated.

peak = kernel.peak().iloc[0]
print(
    f"The rate peaked {1000 * peak['position']:.0f} ms after a touch, at "
    f"{peak['height']:.2f} times its usual level (95% interval "
    f"{peak['height_lower']:.2f} to {peak['height_upper']:.2f})."
)
