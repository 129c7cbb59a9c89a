"""Small simulated studies, and ways to hear what a call says."""

import re
import warnings

import numpy as np
import pandas as pd

import fgee_sm


def smooth_noise(rng, count, n_points):
    cosines = np.cos(np.pi * np.outer(np.arange(4), np.linspace(0, 1, n_points)))
    return rng.normal(size=(count, 4)) @ cosines * 0.6


def trials(n_clusters=12, size=10, n_points=24, seed=1):
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n_clusters), size)
    data = pd.DataFrame({"id": ids, "x": np.arange(len(ids)) % 2})
    noise = 0.3 * smooth_noise(rng, n_clusters, n_points)[ids]
    return data, noise + rng.normal(size=noise.shape)


def fitted(formula, data, y, fit_options=None, **options):
    return fgee_sm.fgee(formula, "id", data, curves={"y": y}, **options).fit(**(fit_options or {}))


def cued(n_clusters=12, size=8):
    cluster, trial = np.divmod(np.arange(n_clusters * size), size)
    return pd.DataFrame({"id": cluster, "trial": trial, "cue": np.where(trial % 2, "b", "a")})


def as_long(data, grid, **curves):
    long = data.loc[data.index.repeat(len(grid))].reset_index(drop=True)
    columns = {name: np.ravel(values) for name, values in curves.items()}
    return long.assign(s=np.tile(grid, len(data)), **columns)


def licking(formula):
    """Eight mice that all lick throughout; only the first has a third session."""
    rng = np.random.default_rng(0)
    mouse, trial = np.divmod(np.arange(320), 40)
    session = np.where((mouse == 0) & (trial >= 20), 2, trial % 2)
    data = pd.DataFrame({"mouse": mouse, "session": session, "drug": trial % 4 // 2})
    lick = rng.random((320, 30)) < 0.25
    signal = rng.normal(size=lick.shape) + lick
    curves = {"signal": signal, "lick": lick}
    return fgee_sm.fgee(formula, "mouse", data, curves=curves, grid=np.arange(30)).fit()


def ageing(formula, **options):
    """An effect of age that peaks at midnight, in two sexes whose ages differ a little."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(200), "sex": ["f", "m"] * 100})
    data["age"] = rng.integers(20, 70, 200) + 4 * (data["sex"] == "m")
    hours = np.arange(24)
    night = np.clip(np.cos(2 * np.pi * hours / 24), 0, None) ** 2
    y = np.outer(data["age"] - 45, night) / 8 + rng.normal(size=(200, 24))
    return fgee_sm.fgee(formula, "id", data, curves={"y": y}, grid=hours, **options).fit()


def attempt(call):
    """The result, or None after a refusal, and the text of any refusal and warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = call(), ""
        except (TypeError, ValueError) as error:
            result, said = None, str(error)
    return result, " ".join([said, *(str(own.message) for own in caught)]).strip()


def right_or_told(check, words):
    """Run check(), which returns whether the result is right, or see a message that has `words`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            right = check()
        except (ValueError, TypeError) as error:
            assert re.search(words, str(error)), f"refused without the cause: {error}"
            return
    assert right or any(re.search(words, str(w.message)) for w in caught), "wrong, in silence"
