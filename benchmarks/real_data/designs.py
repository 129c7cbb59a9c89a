"""Experiments with real noise and a known truth, drawn from public data sets.

Each has three curves: the level, an effect `x`, and a `null` that splits the clusters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter
from statsmodels.genmod import families

CURVES = ("level", "effect", "null")


@dataclass(frozen=True)
class Experiment:
    outcome: np.ndarray  # (n, L)
    exog: np.ndarray  # (n, 3)
    groups: np.ndarray  # (n,)
    truth: np.ndarray  # (3, L), NaN where it is unknown
    family: families.Family
    peak: int  # the middle of the five points at which clusters differ most


Draw = Callable[..., Experiment]
"""From a generator. With ``distinct=True``, no cluster is drawn twice."""


def _chosen(rng: np.random.Generator, count: int, size: int, distinct: bool) -> np.ndarray:
    return rng.permutation(count)[:size] if distinct else rng.integers(count, size=size)


def _experiment(
    clusters: list[tuple[np.ndarray, np.ndarray]],
    split: np.ndarray,
    truth: list[np.ndarray],
    family: families.Family,
    peak: int,
) -> Experiment:
    """From each cluster's curves and `x`, and its side of the null, 0 or 1."""
    outcome, x = (np.concatenate(parts) for parts in zip(*clusters, strict=True))
    groups = np.repeat(np.arange(len(clusters)), [len(own) for _, own in clusters])
    exog = np.column_stack([np.ones(len(x)), x, split[groups] - 0.5])
    return Experiment(outcome, exog, groups, np.array([*truth, 0 * truth[1]]), family, peak)


def by_cluster(curves: pd.DataFrame, ids: pd.Series, x: pd.Series) -> list[tuple]:
    values, levels = curves.to_numpy(), x.to_numpy(float)
    return [(values[rows], levels[rows]) for rows in ids.groupby(ids).indices.values()]


def _rough(curves: np.ndarray) -> np.ndarray:
    return curves - savgol_filter(curves, 5, 2)


def _truth(arms: list[np.ndarray], family: families.Family, are_paired: bool) -> list[np.ndarray]:
    """From the clusters' mean curves at each level of x.

    A small population's mean is jagged with its own noise, which no smoother should follow, so
    its rough part is taken off, up to two standard errors of that part.
    """
    means = [arm.mean(0) for arm in arms]
    first, second = (
        _rough((arm - mean) * family.link.deriv(mean)) / np.sqrt(len(arm) * (len(arm) - 1))
        for arm, mean in zip(arms, means, strict=True)
    )
    parts = [first, second - first if are_paired else np.vstack([first, second])]
    curves = [family.link(means[0]), family.link(means[1]) - family.link(means[0])]
    limits = [2 * np.sqrt((part**2).sum(0)) for part in parts]
    return [f - _rough(f).clip(-limit, limit) for f, limit in zip(curves, limits, strict=True)]


def _peak(means: np.ndarray) -> int:
    return int(np.convolve(means.var(0), np.ones(5), "valid").argmax()) + 2


def within(clusters: list[tuple], n_clusters: int, m: int, family: families.Family) -> Draw:
    """The data are the population: clusters with replacement, and m curves at each level of x."""
    clusters = [(y, x) for y, x in clusters if min((x == 0).sum(), (x == 1).sum()) >= m]
    arms = [np.array([y[x == level].mean(0) for y, x in clusters]) for level in (0, 1)]
    truth, peak = _truth(arms, family, True), _peak(arms[0] + arms[1])

    def draw(rng: np.random.Generator, distinct: bool = False) -> Experiment:
        drawn = []
        for index in _chosen(rng, len(clusters), n_clusters, distinct):
            y, x = clusters[index]
            picks = [rng.choice(np.flatnonzero(x == level), m, False) for level in (0, 1)]
            rows = np.sort(np.concatenate(picks))
            drawn.append((y[rows], x[rows]))
        return _experiment(drawn, np.arange(len(drawn)) % 2, truth, family, peak)

    return draw


def between(clusters: list[tuple], n_each: int, sizes: tuple[int, int]) -> Draw:
    """The same with x between clusters, which give their first curves."""
    arms = [
        [(y[:size], x[:size]) for y, x in clusters if x[0] == level and len(x) >= size]
        for level, size in enumerate(sizes)
    ]
    family, means = families.Gaussian(), [np.array([y.mean(0) for y, _ in arm]) for arm in arms]
    truth, peak = _truth(means, family, False), _peak(np.vstack(means))

    def draw(rng: np.random.Generator, distinct: bool = False) -> Experiment:
        drawn = [arm[index] for arm in arms for index in _chosen(rng, len(arm), n_each, distinct)]
        return _experiment(drawn, np.arange(len(drawn)) % 2, truth, family, peak)

    return draw


def planted(curves: pd.DataFrame, ids: pd.Series, size: int = 100) -> Draw:
    """Half of each cluster's curves gain a tenth of the mean curve, more in some clusters."""
    effect = curves.mean().to_numpy() / 10
    clusters = [own.to_numpy() for _, own in curves.groupby(ids)]
    peak = _peak(np.array([own.mean(0) for own in clusters]))

    def draw(rng: np.random.Generator, distinct: bool = False) -> Experiment:
        drawn = []
        for y in clusters:
            first, x = rng.integers(len(y) - size + 1), rng.permutation(size) % 2
            gain = np.outer(x, effect) * rng.normal(1, 0.5)
            drawn.append((y[first : first + size] + gain, x))
        split = rng.permutation(len(drawn)) % 2
        return _experiment(drawn, split, [np.nan * effect, effect], families.Gaussian(), peak)

    return draw


def brief(n_clusters: int) -> Draw:
    """Simulated: a brief response whose height, and x's effect on it, vary between clusters."""
    bump, x = np.exp(-(((np.arange(60) - 24) / 2) ** 2) / 2), np.tile([0.0, 1.0], 2)

    def draw(rng: np.random.Generator, distinct: bool = False) -> Experiment:
        heights = 4 + rng.normal(size=(n_clusters, 1)) + x * rng.normal(size=(n_clusters, 1))
        curves = heights[..., None] * bump + rng.normal(0, 0.3, (n_clusters, len(x), len(bump)))
        drawn, split = [(y, x) for y in curves], np.arange(n_clusters) % 2
        return _experiment(drawn, split, [4 * bump, 0 * bump], families.Gaussian(), 24)

    return draw


def _photometry(data: pd.DataFrame) -> Draw:
    return planted(data.filter(like="photometry."), data["id"])


def tidy(x: str, n_clusters: int, m: int, family: families.Family, data: pd.DataFrame) -> Draw:
    return within(by_cluster(data.filter(regex="^y_"), data["id"], data[x]), n_clusters, m, family)


def _wear(data: pd.DataFrame) -> Draw:
    data = data[data.filter(regex="^y_").notna().all(axis=1)]
    return tidy("weekend", 40, 2, families.Binomial(), data)


def _spikes(data: pd.DataFrame) -> Draw:
    is_face = data["labels.stimulus_ID"] == "face"
    clusters = by_cluster(data.filter(regex="^time"), data["neuron"], is_face)
    return within(clusters, 16, 30, families.Poisson())


def _tracts(data: pd.DataFrame) -> Draw:
    data = data[data.filter(like="cca_").notna().all(axis=1)]
    return between(by_cluster(data.filter(like="cca_"), data["ID"], data["case"]), 14, (1, 2))


def _gaze(data: pd.DataFrame) -> Draw:
    # Looks are so rare at first that a small experiment often has none.
    looks = data.filter(regex="^y_").iloc[:, 10:]
    clusters = by_cluster(looks, data["id"], data["condition"] == "Targ")
    return within(clusters, 24, 3, families.Binomial())


def _strides(data: pd.DataFrame) -> Draw:
    """Strides end at different times. With gaps no truth is known, so x is assigned at random."""
    curves = data[data["channel"] == "Gyr_Y"].filter(regex="^(id|y_)")
    people = [own.drop(columns="id").to_numpy() for _, own in curves.groupby("id")]
    peak = _peak(np.array([np.nanmean(own[:, :100], 0) for own in people]))

    def draw(rng: np.random.Generator, distinct: bool = False) -> Experiment:
        chosen = [
            rng.permutation(people[index])[:40] for index in rng.permutation(len(people))[:14]
        ]
        n_points = max(np.isfinite(own).sum(1).max() for own in chosen)
        drawn = [(own[:, :n_points], rng.permutation(len(own)) % 2) for own in chosen]
        truth = [np.full(n_points, np.nan), np.zeros(n_points)]
        return _experiment(drawn, np.arange(len(drawn)) % 2, truth, families.Gaussian(), peak)

    return draw


def _licks(data: pd.DataFrame) -> Draw:
    data = data.sort_values(["id", "session", "trial"])
    is_late = data["iri"] > data["iri"].median()
    clusters = by_cluster(data.filter(regex=r"^lick_\d"), data["id"], is_late)
    return within(clusters, 10, 20, families.Binomial())


DESIGNS: dict[str, tuple[str | None, Callable[[pd.DataFrame], Draw]]] = {
    "photometry": ("photometry_sessions", _photometry),
    "EEG": ("erp_n170", partial(tidy, "condition", 12, 30, families.Gaussian())),
    "flies": ("fly_activity", partial(tidy, "dark", 16, 5, families.Poisson())),
    "wear": ("nhanes_wear", _wear),
    "spikes": ("it_spikes", _spikes),
    "bikes": ("bike_departures", partial(tidy, "x", 30, 20, families.Poisson())),
    "odours 24": ("fly_neuron_spikes", partial(tidy, "x", 24, 5, families.Poisson())),
    "odours 100": ("fly_neuron_spikes", partial(tidy, "x", 100, 5, families.Poisson())),
    "meters": ("smart_meters", partial(tidy, "x", 40, 7, families.Gaussian())),
    "brief 12": (None, lambda _: brief(12)),
    "brief 100": (None, lambda _: brief(100)),
    "strides": ("imu_strides", _strides),
    "tracts": ("dti", _tracts),
    "gaze": ("eye_ito", _gaze),
    "licks": ("lick", _licks),
}

HELD_OUT = ("tracts", "gaze", "licks")
"""No default may be tuned on these."""


@cache
def design(name: str, folder: Path) -> Draw:
    file, build = DESIGNS[name]
    return build(pd.read_csv(folder / f"{file}.csv.gz") if file else pd.DataFrame())
