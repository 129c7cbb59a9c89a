"""The same data under mgcv's bam, and under statsmodels GEE at each grid point."""

from __future__ import annotations

import os
import re
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

from fgee_sm.datasets import Simulation

from .measure import best_time, peak_megabytes, rmse
from .workloads import Workload

BAMS_MEMORY = 8 << 30  # bytes


def _has_r() -> bool:
    if shutil.which("Rscript") is None:
        print("bam is left out: install R with mgcv (in Debian, r-cran-mgcv).")
    return shutil.which("Rscript") is not None


def _r(script: str, *arguments: object) -> subprocess.CompletedProcess:
    """On one thread, and with no more than `BAMS_MEMORY`."""
    return subprocess.run(
        ["Rscript", Path(__file__).with_name(script), *map(str, arguments)],
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (BAMS_MEMORY, BAMS_MEMORY)),
        capture_output=True,
        text=True,
    )


def bam_on_what_it_holds(workload: Workload) -> dict[str, float]:
    """The share of the clusters, halved until its memory suffices, and the seconds for those."""
    if not _has_r():
        return {}
    data, share = workload.data, 1.0
    places = pd.factorize(data["id"])[0]
    while True:
        found = _bam_on(data[places < share * (places.max() + 1)], workload)
        if not re.search("cannot allocate|could not allocate|memory exhausted", found.stderr):
            break
        share /= 2
    if found.returncode:
        raise RuntimeError(found.stderr)
    return {"share": share, "seconds": float(found.stdout)}


def _bam_on(data: pd.DataFrame, workload: Workload) -> subprocess.CompletedProcess:
    family = type(workload.options.get("family", sm.families.Gaussian())).__name__.lower()
    weights, by = workload.options.get("sampling_weights", ""), workload.by or ""
    names = {*re.findall(r"\w+", workload.formula), weights, by}
    with tempfile.TemporaryDirectory() as folder:
        data.filter(sorted(names)).to_csv(Path(folder, "rows.csv"), index=False)
        for name in names:
            if (curve := data.filter(regex=f"^{name}_")).size:
                curve.to_numpy(float).tofile(Path(folder, f"{name}.bin"))
        return _r("bam_workload.R", folder, workload.in_mgcv, family, weights, by)


def bam(simulation: Simulation) -> dict[str, float]:
    if not _has_r():
        return {}
    with tempfile.TemporaryDirectory() as folder:
        data, curves = Path(folder, "data.csv"), Path(folder, "curves.csv")
        simulation.data.to_csv(data, index=False)
        repeats = "5" if len(simulation.data) < 1000 else "2"
        family = type(simulation.family).__name__.lower()
        found = _r("bam.R", data, curves, repeats, family)
        found.check_returncode()
        seconds, megabytes = map(float, found.stdout.split())
        return {
            "seconds": seconds,
            "MB": megabytes,
            "RMSE": rmse(pd.read_csv(curves).to_numpy(), simulation),
        }


def pointwise_gee(simulation: Simulation) -> dict[str, float]:
    data = simulation.data
    exog, outcome = (
        sm.add_constant(data[["X1", "X2"]]).to_numpy(),
        data.filter(like="Y_").to_numpy(float),
    )

    def at(point: int) -> np.ndarray:
        cov_struct = sm.cov_struct.Autoregressive(grid=True)
        return (
            sm.GEE(
                outcome[:, point], exog, data["id"], family=simulation.family, cov_struct=cov_struct
            )
            .fit()
            .params
        )

    with threadpool_limits(1):
        seconds, curves = best_time(
            lambda: np.array([at(point) for point in range(outcome.shape[1])])
        )
        return {
            "seconds": seconds,
            "MB": peak_megabytes(lambda: at(0)),
            "RMSE": rmse(curves, simulation),
        }
