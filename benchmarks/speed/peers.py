"""The same data under mgcv's bam, and under statsmodels GEE at each grid point."""

from __future__ import annotations

import os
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


def bam(simulation: Simulation) -> dict[str, float]:
    if shutil.which("Rscript") is None:
        print("bam is left out: install R with mgcv (in Debian, r-cran-mgcv).")
        return {}
    with tempfile.TemporaryDirectory() as folder:
        data, curves = Path(folder, "data.csv"), Path(folder, "curves.csv")
        simulation.data.to_csv(data, index=False)
        repeats = "5" if len(simulation.data) < 1000 else "2"
        family = type(simulation.family).__name__.lower()
        command = ["Rscript", Path(__file__).with_name("bam.R"), data, curves, repeats, family]
        printed = subprocess.check_output(
            command, env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        )
        seconds, megabytes = map(float, printed.split())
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
