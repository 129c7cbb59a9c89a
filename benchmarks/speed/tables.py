"""The manual's tables of simulated data in memory."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..common import show
from . import peers
from .cases import BINARY_HEADLINE, CASES, COHORT, LINEAR_HEADLINE, Case
from .measure import best_time, measure


def _seconds(case: Case) -> float:
    return best_time(case.job())[0]


def beside_peers() -> None:
    rows, bams = {}, {}
    for case in CASES["peers"]:
        data = f"{case.size}, {case.family}"
        if data not in bams:
            bams[data] = rows[data, "bam, initial fit alone"] = peers.bam(case.simulation)
            if case.family == "binomial":
                rows[data, "statsmodels GEE at each point"] = peers.pointwise_gee(case.simulation)
        rows[data, f"fgee_sm, {case.structure}, k = {case.k or 'default'}"] = measure(case)
    table = pd.DataFrame(rows).T.rename_axis(["data", "method"])
    own = [bams[data].get("seconds", np.nan) for data, _ in table.index]
    show(
        "Beside the peers",
        table.assign(**{"times bam's speed": own / table["seconds"]}),
        "speed_peers",
    )


def measured(table: str) -> None:
    rows = {case.name: measure(case) for case in CASES[table]}
    show(table.capitalize(), pd.DataFrame(rows).T.rename_axis("case"), f"speed_{table}")


def with_gaps(table: str) -> None:
    seconds: dict[str, dict[str, float]] = {}
    for case in CASES[table]:
        column = f"{case.gaps:.0%} missing" if case.gaps else "complete"
        seconds.setdefault(column, {})[case.structure] = _seconds(case)
    title = f"{CASES[table][0].size}: seconds"
    show(title, pd.DataFrame(seconds).rename_axis("working correlation"), f"speed_{table}", 2)


def many_columns() -> None:
    rows = {}
    for case in CASES["columns"]:
        p, seconds = case.k * case.columns, _seconds(case)
        left = np.ones((max(case.shape[0], p), p))
        product = best_time(partial(np.dot, left, np.ones((p, p))))[0]
        rows[case.name] = {"seconds": seconds, "products": seconds / product}
    show("Many columns", pd.DataFrame(rows).T.rename_axis("case"), "speed_columns", 2)


def floor() -> None:
    """Each of the passes that evaluate the mean takes an exp and two products with the design."""
    simulation, n_passes = BINARY_HEADLINE.simulation, 8
    seconds = {"the fit": _seconds(BINARY_HEADLINE)}
    for kind in (np.float64, np.float32):
        exog, beta = np.ones((1000, 3), kind), simulation.coef.to_numpy(kind).T / 2
        batches = range(n_passes * len(simulation.data) // len(exog))

        def bare(
            exog: np.ndarray = exog, beta: np.ndarray = beta, batches: range = batches
        ) -> list:
            return [exog.T @ np.exp(exog @ beta) for _ in batches]

        seconds[f"the floor in {kind.__name__}"] = best_time(bare)[0]
    table = pd.Series(seconds, name="seconds").rename_axis("on one thread").to_frame()
    show(f"{BINARY_HEADLINE.size} against its floor", table, "speed_floor")


def threads() -> None:
    values, square = np.random.default_rng(0).random(160_000), np.ones((400, 400))
    jobs = {
        "bare exp": partial(np.exp, values),
        "bare matrix product": partial(np.dot, square, square),
    }
    rows = {}
    for name, job in jobs.items():
        rows[name] = []
        for count in (1, 2):
            with ThreadPoolExecutor(count) as pool:
                tasks = partial(
                    pool.map, lambda _, job=job: [job().size for _ in range(10)], range(16)
                )
                rows[name].append(best_time(lambda tasks=tasks: list(tasks()))[0])
    for case in (
        BINARY_HEADLINE,
        Case((500, 300, 120)),
        LINEAR_HEADLINE,
        CASES["linear"][3],
        COHORT,
    ):
        rows[case.name] = [_seconds(replace(case, threads=count)) for count in (1, 2)]
    table = pd.DataFrame(rows, ["seconds on one", "on two"]).T.rename_axis("job")
    show("Two threads", table.assign(gain=table.iloc[:, 0] / table.iloc[:, 1]), "speed_threads")
