"""One measurement: time, allocated memory and accuracy."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fgee_sm import Kronecker, PSpline, fgee
from fgee_sm.datasets import Simulation, simulate

SERIAL = Kronecker("ar1", "ar1")
BASIS = PSpline(15)
_ENOUGH_SECONDS, _MOST_RUNS = 3.0, 9


def binary(*shape: Any) -> Simulation:
    return simulate(*shape, family="binomial", rng=0)


def with_columns(simulation: Simulation, q: int) -> Simulation:
    """With covariates of no effect, up to `q` design columns."""
    noise = np.random.default_rng(0).normal(size=(len(simulation.data), q - 3))
    added = pd.DataFrame(noise, columns=[f"X{place}" for place in range(3, q)])
    formula = " + ".join([simulation.formula, *added])
    return replace(simulation, data=simulation.data.join(added), formula=formula)


def with_gaps(simulation: Simulation, share: float) -> Simulation:
    outcome = simulation.data.filter(like="Y_")
    gaps = np.random.default_rng(0).random(outcome.shape) < share
    holed = pd.DataFrame(np.where(gaps, np.nan, outcome), columns=outcome.columns)
    return replace(simulation, data=simulation.data.drop(columns=outcome.columns).join(holed))


def whole_fit(simulation: Simulation, n_jobs: int = 2, **options: Any) -> Callable[[], np.ndarray]:
    """From the frame to the bands. The function returns the curves, (L, q)."""
    options = {"family": simulation.family, "cov_struct": SERIAL, "basis": BASIS, **options}

    def run() -> np.ndarray:
        model = fgee(simulation.formula, "id", simulation.data, time="trial", **options)
        bands = model.fit(n_jobs=n_jobs, progress=False).bands()
        return bands["estimate"].to_numpy().reshape(-1, len(model.grid)).T

    return run


def best_time(run: Callable[[], Any]) -> tuple[float, Any]:
    """The best of as many runs as fit in a few seconds, and the last one's result."""
    times: list[float] = []
    while sum(times) < _ENOUGH_SECONDS and len(times) < _MOST_RUNS:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes(run: Callable[[], Any]) -> float:
    """Allocated on top of the data, in a run of its own, as tracing slows it."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rmse(curves: np.ndarray, simulation: Simulation) -> float:
    truth = simulation.coef.to_numpy()
    return float(np.sqrt(np.mean((curves[:, : truth.shape[1]] - truth) ** 2)))


def measure(run: Callable[[], np.ndarray], simulation: Simulation) -> dict[str, float]:
    seconds, curves = best_time(run)
    return {"seconds": seconds, "MB": peak_megabytes(run), "RMSE": rmse(curves, simulation)}
