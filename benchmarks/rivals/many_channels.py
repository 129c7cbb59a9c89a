"""Experiments with many channels: the EEG of a semantic violation, and ten muscles."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import spm1d
from scipy import sparse

import fgee_sm

from ..speed.measure import peak_megabytes
from . import averaging
from .averaging import FLIPS
from .one_channel import swapped

CELLS = {  # the clusters that are drawn, and whether the conditions are swapped
    "64 electrodes, 12 people, effect": (12, False),
    "64 electrodes, 26 people, null": (26, True),
    "10 muscles, 24 people, effect": (24, False),
    "10 muscles, 24 people, null": (24, True),
}


@cache
def _frame(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "erp_n400.csv.gz")


@cache
def _electrodes(folder: Path) -> tuple[pd.DataFrame, np.ndarray, Any]:
    """The curves' table, the outcome (n, channels, L) and the channels' adjacency."""
    data, places = _frame(folder), pd.read_csv(folder / "erp_n400_positions.csv.gz", index_col=0)
    names = data["channel"].unique().tolist()
    curves = data.set_index(["id", "x", "noise", "channel"]).filter(regex="^y_")
    outcome = np.stack([curves.xs(name, level="channel").sort_index() for name in names], axis=1)
    table = curves.xs(names[0], level="channel").sort_index().index.to_frame(index=False)
    montage = dict(zip(places.index, places.to_numpy(), strict=True))
    info = mne.create_info(names, 128, "eeg")
    info.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"))
    with mne.utils.use_log_level("error"):
        return table, outcome, mne.channels.find_ch_adjacency(info, "eeg")[0]


@cache
def _muscles() -> tuple[pd.DataFrame, np.ndarray, Any]:
    forces = spm1d.data.mv1d.hotellings2.Besier2009muscleforces()
    x = np.repeat([0, 1], [len(forces.YA), len(forces.YB)])
    outcome = np.concatenate([forces.YA, forces.YB]).swapaxes(1, 2)
    return pd.DataFrame({"id": range(len(x)), "x": x}), outcome, sparse.identity(10, format="csr")


def replicate(folder: Path, cell: str, rng: np.random.Generator) -> dict[str, float]:
    (size, is_null), is_eeg = CELLS[cell], "electrodes" in cell
    table, outcome, adjacency = _electrodes(folder) if is_eeg else _muscles()
    arms = [table["id"].unique()] if is_eeg else [table["id"][table["x"] == x] for x in (0, 1)]
    people = np.concatenate([rng.permutation(arm)[: size // len(arms)] for arm in arms])
    rows, seed = table["id"].isin(people).to_numpy(), int(rng.integers(2**31))
    groups, x, outcome = table["id"].to_numpy()[rows], table["x"].to_numpy()[rows], outcome[rows]
    data = pd.DataFrame({"id": groups, "x": swapped(x, groups, rng) if is_null else x})
    options = {"curves": {"y": outcome}, "cov_struct": "exchangeable" if is_eeg else None}
    model = fgee_sm.fgee_channels("y ~ x", "id", data, range(outcome.shape[1]), **options)
    results, draws = model.fit(n_jobs=1, progress=False), {"n_draws": FLIPS, "rng": seed}
    curves = results.curves("x")
    samples = averaging.cluster_means(outcome, data["x"].to_numpy(), groups)
    pvalues = {
        "MNE largest t": averaging.mne_largest_t(samples, seed),
        "MNE mass": averaging.mne_mass(samples, seed, adjacency),
        "spm1d": np.nan if is_eeg else 1.0 - averaging.spm1d_rejects(samples),
        "joint band": curves.test(rng=seed)["pvalue"].min(),
        "mass": curves.mass_regions(adjacency, **draws)["pvalue"].to_numpy().min(initial=1),
        "score test": results.score_test_terms(terms="x", **draws)["pvalue"].item(),
    }
    return {name: float(p <= 0.05) for name, p in pvalues.items() if not np.isnan(p)}


def _seconds(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def costs(folder: Path, n_runs: int) -> pd.DataFrame:
    """The jobs take turns, so that all meet the same noise."""
    data, (table, outcome, adjacency) = _frame(folder), _electrodes(folder)
    (differences,) = averaging.cluster_means(outcome, table["x"].to_numpy(), table["id"].to_numpy())

    def bands(formula: str, n_channels: int) -> Callable[[], Any]:
        some = data[data["channel"].isin(data["channel"].unique()[:n_channels])]

        def job() -> pd.DataFrame:
            model = fgee_sm.fgee_channels(formula, "id", some, "channel", cov_struct="exchangeable")
            return model.fit(n_jobs=1, progress=False).curves("x").bands()

        return job

    jobs = {
        "MNE's test with 1,024 permutations, 64 electrodes": lambda: (
            mne.stats.spatio_temporal_cluster_1samp_test(
                differences.swapaxes(1, 2), adjacency=adjacency, verbose="error"
            )
        ),
        **{f"y ~ x, {count} electrodes": bands("y ~ x", count) for count in (64, 32, 16)},
        "y ~ x * noise, 64 electrodes": bands("y ~ x * noise", 64),
    }
    seconds = np.min([list(map(_seconds, jobs.values())) for _ in range(n_runs)], axis=0)
    columns = {"seconds": seconds, "MB": list(map(peak_megabytes, jobs.values()))}
    return pd.DataFrame(columns, pd.Index(list(jobs), name="job"))
