"""One measurement: time, allocated memory and accuracy."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from fgee_sm.datasets import Simulation

from .cases import Case

ENOUGH_SECONDS, MOST_RUNS = 3.0, 15


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def best_time(run: Callable[[], Any]) -> tuple[float, Any]:
    """The best of as many runs as fit in a few seconds, and the last one's result."""
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS and len(times) < MOST_RUNS:
        seconds, result = timed(run)
        times.append(seconds)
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


def measure(case: Case) -> dict[str, float]:
    run = case.job()
    seconds, curves = best_time(run)
    return {"seconds": seconds, "MB": peak_megabytes(run), "RMSE": rmse(curves, case.simulation)}
