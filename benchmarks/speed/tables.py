"""The manual's tables of data in memory."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..common import show
from . import peers
from .cases import BINARY_HEADLINE, CASES, Case
from .measure import best_time, measure, peak_megabytes, timed
from .workloads import Workload


def _seconds(case: Case | Workload) -> float:
    return best_time(case.job())[0]


def real_work() -> None:
    """bam has no correlation to estimate, so workloads that differ only in that share its run."""
    rows, bams = {}, {}
    for workload in CASES["work"]:
        seconds, values = _seconds(workload), workload.data.filter(regex="^y_").size
        key = workload.read, workload.in_mgcv
        bam = bams[key] = bams.get(key) or peers.bam_on_what_it_holds(workload)
        share, of_bam = bam.get("share", np.nan), bam.get("seconds", np.nan)
        rows[workload.name] = {
            "million values": values / 1e6,
            "seconds": seconds,
            "MB": peak_megabytes(workload.job()),
            "share that bam holds": share,
            "bam's seconds": of_bam,
            "times bam's speed": of_bam / share / seconds,
        }
    if rows:
        show("Real data", pd.DataFrame(rows).T.rename_axis("analysis"), "speed_work", 2)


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


def _bare_exp(count: int) -> None:
    values = np.linspace(0, 1, 160_000)
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(lambda _: [np.exp(values).size for _ in range(20)], range(16)))


def threads() -> None:
    """A bare exp runs in turn with each fit, as what a second core gives varies by the minute."""
    rows = {}
    for case in [BINARY_HEADLINE, Case((500, 300, 120)), CASES["linear"][3], *CASES["work"][:4]]:
        jobs = [replace(case, threads=count).job() for count in (1, 2)]
        jobs += [partial(_bare_exp, count) for count in (1, 2)]
        one, two, *bare = np.min([[timed(job)[0] for job in jobs] for _ in range(3)], axis=0)
        rows[case.name] = [one, two, one / two, bare[0] / bare[1]]
    columns = ["seconds on one", "on two", "gain", "a bare exp's gain"]
    show("Two threads", pd.DataFrame(rows, columns).T.rename_axis("case"), "speed_threads", 2)
