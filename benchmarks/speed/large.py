"""A billion outcomes from disk, on threads and on Dask; and a real cohort."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import fgee_sm

from ..common import RESULTS, show
from .cases import STRUCTURES, Case
from .measure import best_time, peak_megabytes, timed

WEAR = Path("../shared/data/nhanes_wear.csv.gz")
_PART, _REPEATS = (500, 100, 200), 100


def _fit(case: Case, outcome: Any, exog: np.ndarray, groups: np.ndarray) -> None:
    options = {"cov_struct": STRUCTURES[case.structure](), "basis": fgee_sm.PSpline(case.k)}
    model = fgee_sm.FunctionalGEE(outcome, exog, groups, family=case.simulation.family, **options)
    model.fit(n_jobs=2, progress=False).bands()


def _chunk(path: Path, kind: type, start: int, shape: tuple[int, int]) -> np.ndarray:
    offset = start * shape[1] * np.dtype(kind).itemsize
    return np.fromfile(path, kind, shape[0] * shape[1], offset=offset).reshape(shape)


def _on_dask(case: Case, path: Path, stored: np.memmap, *others: np.ndarray) -> dict[str, float]:
    """MB is the peak of both workers' processes, which keep the outcome."""
    import resource

    import dask
    import dask.array as da
    from distributed import Client

    shape, kind = (len(stored) // _REPEATS, stored.shape[1]), stored.dtype.type
    chunks = [dask.delayed(_chunk)(path, kind, i * shape[0], shape) for i in range(_REPEATS)]
    outcome = da.concatenate([da.from_delayed(chunk, shape, kind) for chunk in chunks])
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        seconds = timed(partial(_fit, case, outcome, *others))[0]
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return {"seconds": seconds, "MB": sum(peaks.values()) / 1000}


def from_disk() -> None:
    """One simulated part is repeated as further clusters."""
    rows = {}
    RESULTS.mkdir(exist_ok=True)
    for case, kind in [(Case(_PART), np.int8), (Case(_PART, "gaussian"), np.float32)]:
        part = case.simulation.data
        exog = np.tile(sm.add_constant(part[["X1", "X2"]]), (_REPEATS, 1))
        others = exog, np.arange(len(exog)) // _PART[1]
        with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
            path, outcome = Path(folder, "outcome"), part.filter(like="Y_").to_numpy(kind).tobytes()
            with path.open("wb") as file:
                file.writelines([outcome] * _REPEATS)
            stored = np.memmap(path, kind, "r").reshape(len(exog), -1)
            run, name = partial(_fit, case, stored, *others), f"{case.family}, {kind.__name__}"
            rows[name, "memmap, two threads"] = {
                "seconds": timed(run)[0],
                "MB": peak_megabytes(run),
            }
            rows[name, "Dask, two workers"] = _on_dask(case, path, stored, *others)
    table = pd.DataFrame(rows).T.rename_axis(["outcome", "on"])
    show("A billion outcomes", table, "speed_disk", 1)


def real_cohort() -> None:
    if not WEAR.exists():
        return
    data, formula = pd.read_csv(WEAR), "y ~ C(weekday) + female + center(bmi) + bs(age, df=5)"
    options = {"family": sm.families.Binomial(), "cov_struct": STRUCTURES["exchangeable x AR1"]()}

    def run() -> None:
        fgee_sm.fgee(formula, "id", data, time="day", **options).fit(n_jobs=1).bands()

    row = {"seconds": best_time(run)[0], "MB": peak_megabytes(run)}
    table = pd.DataFrame([row], pd.Index(["nhanes_wear, 14 columns"], name="case"))
    show("A real cohort", table, "speed_cohort", 1)
