"""
EEG: from MNE's epochs to a scalp map
=====================================

Sixteen people read expected and odd words. Where on the scalp, and when, do the
responses differ? **These data are simulated**: odd words add a negative wave at
0.4 seconds, which is largest at Pz.

The data
--------

This part only makes one ``Epochs`` object for each person. With your own data,
load them with MNE instead.
"""

# sphinx_gallery_thumbnail_number = 3
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import fgee_sm

names = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"]
names += ["C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"]
info = mne.create_info(names, 50, "eeg").set_montage("easycap-M1")
places = np.array([channel["loc"][:3] for channel in info["chs"]])
nearness = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 0.01)
times = np.arange(-10, 40) / 50
wave = np.outer(nearness[names.index("Pz")], np.exp(-(((times - 0.4) / 0.1) ** 2)))
trials = pd.DataFrame({"word": ["expected", "odd"] * 20})
rng = np.random.default_rng(0)


def simulate_person():
    noise = nearness @ rng.normal(0, 8, (len(trials), len(names), len(times)))
    microvolts = gaussian_filter1d(noise, 2)
    microvolts[trials["word"] == "odd"] -= rng.normal(4, 1) * wave
    return mne.EpochsArray(
        microvolts * 1e-6, info, tmin=times[0], metadata=trials, verbose=False
    )


people = [simulate_person() for _ in range(16)]

# %%
# The fit
# -------
# ``stack_curves()`` turns the epochs into a frame, and ``fgee_channels()`` fits the
# same model to each electrode.

data = fgee_sm.stack_curves(
    [epochs.get_data(units="uV") for epochs in people],
    [epochs.metadata for epochs in people],
    grid=people[0].times,
    channels=people[0].ch_names,
)
results = fgee_sm.fgee_channels(
    "y ~ word", "cluster", data, "channel", cov_struct="exchangeable"
).fit()
results

# %%
# The score test gives one p-value for all electrodes and times.

test = results.score_test_terms(terms="word")
test

# %%
# The figures
# -----------
# The map is outlined where the joint band excludes zero. That band holds for all
# electrodes and times at once.

means = results.marginal_means("word")
effect = means.pairwise()
figure = effect.plot(xlabel="Seconds from the word")

# %%
# The same means can be drawn as curves, for a few electrodes.

figure = means.plot(["Fz", "Cz", "Pz"], xlabel="Seconds", ylabel="Microvolts")

# %%
# MNE draws the scalp map of a window's averages. The white dots mark the electrodes
# that are significant, after allowing for all of them.

table = effect.effect_table({"N400": (0.3, 0.5)})
fitted = mne.pick_info(info, [names.index(name) for name in table["channel"]])
figure, ax = plt.subplots(figsize=(4.5, 3.3), layout="constrained")
image, _ = mne.viz.plot_topomap(
    table["estimate"].to_numpy(),
    fitted,
    mask=(table["pvalue"] < 0.05).to_numpy(),
    mask_params={"markersize": 7},
    axes=ax,
    show=False,
)
bar = figure.colorbar(image, label="Odd - expected (microvolts)")

# %%
# The table
# ---------

found = table[table["pvalue"] < 0.05]
found[["channel", "estimate", "lower", "upper", "pvalue"]]

# %%
# If your field expects a cluster-mass test, give ``mass_regions()`` the electrodes'
# neighbours. Each row is a connected region of electrodes and times.

with mne.use_log_level("error"):
    neighbours = mne.channels.find_ch_adjacency(info, "eeg")
effect.mass_regions(neighbours).head(3)

# %%
# What was found
# --------------
# Odd words make the voltage more negative over the back of the head, as simulated.

largest = table.loc[table["estimate"].idxmin()]
print(
    f"The words differed (p = {test['pvalue'].item():.4f}). From 0.3 to 0.5 s they "
    f"did so at {len(found)} electrodes, and most at {largest['channel']}, "
    f"by {-largest['estimate']:.1f} microvolts."
)
