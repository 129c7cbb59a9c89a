"""A small study with channels, in each container."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import fgee_sm

NAMES = ["Pz", "Cz", "Fz", "Oz"]
TIMES = np.arange(16) * 10


def recordings(n=10, size=4, effect=0.8, seed=0):
    """The trials, and their outcome (trials, 4 channels, 16). Two channels have an effect."""
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(n), size)
    table = pd.DataFrame({"id": ids, "trial": np.tile(range(size), n)})
    table["x"], table["w"] = table["trial"] % 2, rng.uniform(1, 2, len(ids))
    noise = rng.normal(size=(len(ids), 4, 16)) + rng.normal(size=(len(ids), 1, 16))
    bump = np.outer([1, 1, 0, 0], np.exp(-(((TIMES - 80) / 30) ** 2)))
    return table, gaussian_filter1d(noise, 1.5) + effect * np.multiply.outer(
        table["x"].values, bump
    )


def wide(table, outcome, names=NAMES):
    curves = pd.DataFrame(outcome.reshape(-1, 16), columns=[f"y_{time}" for time in TIMES])
    rows = table.loc[table.index.repeat(len(names))].reset_index(drop=True)
    return pd.concat([rows.assign(channel=list(names) * len(table)), curves], axis=1)


def fit(table, outcome, names=NAMES, formula="y ~ x", fitting=None, **options):
    options |= {"curves": {"y": outcome}, "grid": TIMES}
    return fgee_sm.fgee_channels(formula, "id", table, names, **options).fit(**(fitting or {}))
