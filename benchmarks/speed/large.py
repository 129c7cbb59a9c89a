"""A billion outcomes from a Zarr store, on two threads and on two Dask workers."""

from __future__ import annotations

import multiprocessing
import os
import resource
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import fgee_sm

from ..common import RESULTS, show
from .cases import STRUCTURES, Case
from .measure import timed

_PART, _REPEATS = (500, 100, 200), 100
_CHUNK_ROWS = 10_000
_WORKERS_MEMORY = "1.5GB"  # each, so that together they cannot hold the 4 GB of floats

Fit = Callable[[Any], pd.DataFrame]  # from the outcome to the bands
Run = tuple[float, float, pd.DataFrame]  # seconds, the largest process's MB, and the bands


def _fit_of(case: Case) -> Fit:
    made = case.simulation
    options = {"cov_struct": STRUCTURES[case.structure](), "basis": fgee_sm.PSpline(case.k)}
    design = sm.add_constant(made.data[["X1", "X2"]]).to_numpy()
    return partial(_bands, design, options | {"family": made.family})


def _bands(design: np.ndarray, options: dict[str, Any], outcome: Any) -> pd.DataFrame:
    """One simulated part is repeated as further clusters."""
    warnings.simplefilter("ignore")  # k = 15 is coarse for so many data
    exog = np.tile(design, (outcome.shape[0] // len(design), 1))
    model = fgee_sm.FunctionalGEE(outcome, exog, np.arange(len(exog)) // _PART[1], **options)
    return model.fit(n_jobs=2, progress=False).bands()


def _write(case: Case, kind: type, path: Path) -> None:
    import zarr

    part = case.simulation.data.filter(like="Y_").to_numpy(kind)
    shape, chunks = (_REPEATS * len(part), part.shape[1]), (_CHUNK_ROWS, part.shape[1])
    store = zarr.create_array(path, shape=shape, chunks=chunks, dtype=kind)
    for first in range(0, shape[0], len(part)):
        store[first : first + len(part)] = part


def _peak_megabytes() -> float:
    """Linux's count, which unlike `ru_maxrss` does not start from the parent's."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return float(status.read_text().partition("VmHWM:")[2].split()[0]) / 1000


def _in_this_process(fit: Fit, path: Path) -> Run:
    import zarr

    seconds, bands = timed(partial(fit, zarr.open_array(path, mode="r")))
    return seconds, _peak_megabytes(), bands


def _on_threads(fit: Fit, path: Path) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_in_this_process, fit, path).result()


def _on_dask(fit: Fit, path: Path, kill_after: float | None = None) -> Run:
    import dask.array as da
    from distributed import Client

    options = {"threads_per_worker": 1, "memory_limit": _WORKERS_MEMORY, "dashboard_address": None}
    with Client(n_workers=2, **options) as client:
        victim = client.cluster.workers[0]
        first_process = victim.pid
        client.run(_peak_megabytes)  # which imports the package
        if kill_after is not None:
            threading.Timer(kill_after, os.kill, (first_process, signal.SIGKILL)).start()
        seconds, bands = timed(partial(fit, da.from_zarr(path)))
        assert (victim.pid != first_process) == (kill_after is not None)
        return seconds, max(client.run(_peak_megabytes).values()), bands


def from_disk() -> None:
    rows = {}
    RESULTS.mkdir(exist_ok=True)
    for case, kind in [(Case(_PART), np.int8), (Case(_PART, "gaussian"), np.float32)]:
        with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
            path = Path(folder, "outcome.zarr")
            _write(case, kind, path)
            fit = _fit_of(case)
            threads, workers = _on_threads(fit, path), _on_dask(fit, path)
            killed = _on_dask(fit, path, kill_after=workers[0] / 2)
        assert killed[2].equals(workers[2])
        np.testing.assert_allclose(workers[2]["se"], threads[2]["se"], rtol=1e-6)
        runs = {"two threads": threads, "two workers": workers, "one of them killed": killed}
        for name, (seconds, megabytes, _) in runs.items():
            row = {"seconds": seconds, "against threads": seconds / threads[0], "MB": megabytes}
            rows[f"{case.family}, {kind.__name__}", name] = row
    table = pd.DataFrame(rows).T.rename_axis(["outcome", "on"])
    show("A billion outcomes", table, "speed_disk", 2)
