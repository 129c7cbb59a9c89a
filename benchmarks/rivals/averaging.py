"""The usual tests: average each cluster's curves, and give the averages to MNE or spm1d."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
import spm1d

FLIPS = 500
mne.set_log_level("error")


def cluster_means(outcome: np.ndarray, x: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """One sample of differences (N, ...) if x changes inside clusters, or else two of means."""
    samples = [
        np.array(
            [outcome[(groups == g) & (x == level)].mean(0) for g in np.unique(groups[x == level])]
        )
        for level in (0, 1)
    ]
    is_paired = sum(map(len, samples)) > len(np.unique(groups))
    return [samples[1] - samples[0]] if is_paired else samples


def _varying(samples: list[np.ndarray]) -> list[np.ndarray]:
    """Neither package takes a point at which all clusters are alike."""
    varies = np.logical_and.reduce([np.ptp(sample, axis=0) > 0 for sample in samples])
    return [sample[:, varies] for sample in samples]


def mne_largest_t(samples: list[np.ndarray], seed: int) -> float:
    if len(samples) == 2:
        return np.nan  # MNE has it for one sample only
    (flat,) = _varying([samples[0].reshape(len(samples[0]), -1)])
    return mne.stats.permutation_t_test(flat, FLIPS, seed=seed, verbose="error")[1].min()


def mne_mass(samples: list[np.ndarray], seed: int, adjacency: Any = None) -> float:
    """With channels, the samples are (N, channels, L)."""
    options = {"n_permutations": FLIPS, "seed": seed, "verbose": "error", "adjacency": adjacency}
    samples = _varying(samples) if adjacency is None else [s.swapaxes(1, 2) for s in samples]
    if len(samples) == 2:
        found = mne.stats.permutation_cluster_test(samples, **options)
    else:
        found = mne.stats.permutation_cluster_1samp_test(samples[0], **options)
    return found[2].min(initial=1)


def spm1d_rejects(samples: list[np.ndarray]) -> bool:
    """Random field theory. For channels, (N, channels, L), it is that of Hotelling's T^2."""
    if samples[0].ndim == 3:
        first, second = (sample.swapaxes(1, 2) for sample in samples)
        return spm1d.stats.hotellings2(first, second).inference(0.05).h0reject
    test = spm1d.stats.ttest if len(samples) == 1 else spm1d.stats.ttest2
    return test(*_varying(samples)).inference(0.05, two_tailed=True).h0reject


def plain_ridge(outcome: np.ndarray, x: np.ndarray, groups: np.ndarray, seed: int) -> float:
    """The score test of y ~ x under independence, without its allowance for the fitted mean."""
    members = np.unique(groups) == groups[:, None]
    scores = (members.T * (x - x.mean())) @ (outcome - outcome.mean(0))
    products, n = scores @ scores.T, len(scores)
    form = products @ np.linalg.inv(products + 3 * np.trace(products) / n * np.eye(n))
    if 2 ** (n - 1) <= FLIPS:
        signs = 1 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)
    else:
        signs = np.vstack([np.ones(n), np.random.default_rng(seed).choice([-1, 1], (FLIPS - 1, n))])
    statistics = ((signs @ form) * signs).sum(1)
    return (statistics >= statistics[0] * (1 - 1e-9)).mean()
