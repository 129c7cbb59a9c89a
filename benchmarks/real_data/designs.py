"""Experiments with real noise and a known truth, drawn from public data sets.

Each has three curves: the level, an effect `x`, and a `null` that splits the clusters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod import families

CURVES = ("level", "effect", "null")


@dataclass(frozen=True)
class Experiment:
    outcome: np.ndarray  # (n, L)
    exog: np.ndarray  # (n, 3)
    groups: np.ndarray  # (n,)
    truth: np.ndarray  # (3, L), NaN where it is unknown
    family: families.Family


Draw = Callable[[np.random.Generator], Experiment]


def _experiment(
    clusters: list[tuple[np.ndarray, np.ndarray]],
    split: np.ndarray,
    truth: list[np.ndarray],
    family: families.Family,
) -> Experiment:
    """From each cluster's curves and `x`, and its side of the null, 0 or 1."""
    outcome, x = (np.concatenate(parts) for parts in zip(*clusters, strict=True))
    groups = np.repeat(np.arange(len(clusters)), [len(own) for _, own in clusters])
    exog = np.column_stack([np.ones(len(x)), x, split[groups] - 0.5])
    return Experiment(outcome, exog, groups, np.array([*truth, 0 * truth[1]]), family)


def _by_cluster(curves: pd.DataFrame, ids: pd.Series, x: pd.Series) -> list[tuple]:
    values, levels = curves.to_numpy(), x.to_numpy(float)
    return [(values[rows], levels[rows]) for rows in ids.groupby(ids).indices.values()]


def _truth(means: list[np.ndarray], family: families.Family) -> list[np.ndarray]:
    first, second = (family.link(own) for own in means)
    return [first, second - first]


def within(clusters: list[tuple], n_clusters: int, m: int, family: families.Family) -> Draw:
    """The data are the population: clusters with replacement, and m curves at each level of x."""
    clusters = [(y, x) for y, x in clusters if min((x == 0).sum(), (x == 1).sum()) >= m]
    means = [np.mean([y[x == level].mean(0) for y, x in clusters], axis=0) for level in (0, 1)]

    def draw(rng: np.random.Generator) -> Experiment:
        drawn = []
        for index in rng.integers(len(clusters), size=n_clusters):
            y, x = clusters[index]
            picks = [rng.choice(np.flatnonzero(x == level), m, False) for level in (0, 1)]
            rows = np.sort(np.concatenate(picks))
            drawn.append((y[rows], x[rows]))
        return _experiment(drawn, np.arange(n_clusters) % 2, _truth(means, family), family)

    return draw


def between(clusters: list[tuple], n_each: int, sizes: tuple[int, int]) -> Draw:
    """The same with x between clusters, which give their first curves."""
    arms = [
        [(y[:size], x[:size]) for y, x in clusters if x[0] == level and len(x) >= size]
        for level, size in enumerate(sizes)
    ]
    family = families.Gaussian()
    truth = _truth([np.mean([y.mean(0) for y, _ in arm], axis=0) for arm in arms], family)

    def draw(rng: np.random.Generator) -> Experiment:
        drawn = [arm[index] for arm in arms for index in rng.integers(len(arm), size=n_each)]
        return _experiment(drawn, np.arange(len(drawn)) % 2, truth, family)

    return draw


def planted(curves: pd.DataFrame, ids: pd.Series, size: int = 100) -> Draw:
    """Half of each cluster's curves gain a tenth of the mean curve, more in some clusters."""
    effect = curves.mean().to_numpy() / 10
    clusters = [own.to_numpy() for _, own in curves.groupby(ids)]

    def draw(rng: np.random.Generator) -> Experiment:
        drawn = []
        for y in clusters:
            first, x = rng.integers(len(y) - size + 1), rng.permutation(size) % 2
            gain = np.outer(x, effect) * rng.normal(1, 0.5)
            drawn.append((y[first : first + size] + gain, x))
        split = rng.permutation(len(drawn)) % 2
        return _experiment(drawn, split, [np.nan * effect, effect], families.Gaussian())

    return draw


def _photometry(data: pd.DataFrame) -> Draw:
    return planted(data.filter(like="photometry."), data["id"])


def _eeg(data: pd.DataFrame) -> Draw:
    clusters = _by_cluster(data.filter(regex="^y_"), data["id"], data["condition"])
    return within(clusters, 12, 30, families.Gaussian())


def _flies(data: pd.DataFrame) -> Draw:
    clusters = _by_cluster(data.filter(regex="^y_"), data["id"], data["dark"])
    return within(clusters, 16, 5, families.Poisson())


def _wear(data: pd.DataFrame) -> Draw:
    data = data[data.filter(regex="^y_").notna().all(axis=1)]
    clusters = _by_cluster(data.filter(regex="^y_"), data["id"], data["weekend"])
    return within(clusters, 40, 2, families.Binomial())


def _spikes(data: pd.DataFrame) -> Draw:
    is_face = data["labels.stimulus_ID"] == "face"
    clusters = _by_cluster(data.filter(regex="^time"), data["neuron"], is_face)
    return within(clusters, 16, 30, families.Poisson())


def _tracts(data: pd.DataFrame) -> Draw:
    data = data[data.filter(like="cca_").notna().all(axis=1)]
    return between(_by_cluster(data.filter(like="cca_"), data["ID"], data["case"]), 14, (1, 2))


def _gaze(data: pd.DataFrame) -> Draw:
    # Looks are so rare at first that a small experiment often has none.
    looks = data.filter(regex="^y_").iloc[:, 10:]
    clusters = _by_cluster(looks, data["id"], data["condition"] == "Targ")
    return within(clusters, 24, 3, families.Binomial())


def _licks(data: pd.DataFrame) -> Draw:
    data = data.sort_values(["id", "session", "trial"])
    is_late = data["iri"] > data["iri"].median()
    clusters = _by_cluster(data.filter(regex=r"^lick_\d"), data["id"], is_late)
    return within(clusters, 10, 20, families.Binomial())


DESIGNS: dict[str, tuple[str, Callable[[pd.DataFrame], Draw]]] = {
    "photometry": ("photometry_sessions", _photometry),
    "EEG": ("erp_n170", _eeg),
    "flies": ("fly_activity", _flies),
    "wear": ("nhanes_wear", _wear),
    "spikes": ("it_spikes", _spikes),
    "tracts": ("dti", _tracts),
    "gaze": ("eye_ito", _gaze),
    "licks": ("lick", _licks),
}

HELD_OUT = ("tracts", "gaze", "licks")
"""No default may be tuned on these."""


@cache
def design(name: str, folder: Path) -> Draw:
    file, build = DESIGNS[name]
    return build(pd.read_csv(folder / f"{file}.csv.gz"))
