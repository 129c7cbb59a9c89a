"""The speed benchmark: python -m benchmarks.speed. Shapes are clusters x curves x grid points."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import SpecificationWarning

import fgee_sm
from fgee_sm import BlockDiagonal, Kronecker

from ..common import RESULTS, machine, show
from . import cohorts, peers
from .measure import (
    BASIS,
    SERIAL,
    best_time,
    binary,
    measure,
    peak_megabytes,
    whole_fit,
    with_columns,
    with_gaps,
)

STANDARD = (500, 100, 50)


def label(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def beside_peers() -> None:
    rows = {}
    for shape in [(50, 5, 50), (500, 5, 50), STANDARD, (500, 300, 120)]:
        simulation = binary(*shape)
        own = {("fgee_sm", n): measure(whole_fit(simulation, n), simulation) for n in (2, 1)}
        default = whole_fit(simulation, cov_struct="exchangeable", basis=None)
        own["fgee_sm, exchangeable, default basis", 2] = measure(default, simulation)
        bam = {}
        if np.prod(shape) <= np.prod(STANDARD):
            bam = own["bam, initial fit alone", 1] = peers.bam(simulation)
            own["statsmodels GEE at each point", 1] = peers.pointwise_gee(simulation)
        for key, row in own.items():
            rows[(label(shape), *key)] = {
                **row,
                "times faster than bam": bam.get("seconds", np.nan) / row.get("seconds", np.nan),
            }
    show(
        "Beside the peers",
        pd.DataFrame(rows).T.rename_axis(["shape", "method", "threads"]),
        "speed_peers",
    )


def structures() -> None:
    complete = binary(*STANDARD)
    holed = with_gaps(complete, 0.1)
    nested = {
        "cov_struct": Kronecker(sm.cov_struct.Nested(), "ar1"),
        "dep_data": complete.data["trial"] // 20,
    }
    choices = {
        "AR1 x AR1": SERIAL,
        "independence": None,
        "exchangeable x AR1": Kronecker("exchangeable", "ar1"),
        "exchangeable x exchangeable": Kronecker("exchangeable", "exchangeable"),
        "Multilevel": fgee_sm.Multilevel(),
        "AR1 x FPCA": Kronecker("ar1", "fpca"),
        "AR1 at each grid point": BlockDiagonal(longitudinal="ar1"),
        "AR1 at each trial": BlockDiagonal(functional="ar1"),
        "AR(2) x AR1": Kronecker(fgee_sm.AR(2), "ar1"),
        "AR1 x MA(3)": Kronecker("ar1", fgee_sm.MA(3)),
        "AR1 x Matern": Kronecker("ar1", fgee_sm.Matern()),
        "Matern x RBF": Kronecker(fgee_sm.Matern(), fgee_sm.RBF()),
        "unstructured x unstructured": Kronecker(
            sm.cov_struct.Unstructured(), sm.cov_struct.Unstructured()
        ),
    }
    options = {name: {"cov_struct": cov_struct} for name, cov_struct in choices.items()} | {
        "nested x AR1": nested
    }
    seconds = pd.DataFrame(
        {
            column: {name: best_time(whole_fit(data, **own))[0] for name, own in options.items()}
            for column, data in [("complete", complete), ("10% missing", holed)]
        }
    )
    title = f"{label(STANDARD)}: time over that of complete AR1 x AR1, {seconds.iloc[0, 0]:.3f} s"
    show(
        title,
        (seconds / seconds.iloc[0, 0]).rename_axis("working correlation"),
        "speed_structures",
        1,
    )


def scaling() -> None:
    shapes = [
        STANDARD,
        (5000, 100, 50),
        (500, 1000, 50),
        (500, 100, 500),
        (1000, 300, 50),
        (100_000, 3, 50),
        (50, 20, 5000),
    ]
    cases = {label(shape): lambda shape=shape: binary(*shape) for shape in shapes}
    cases["one cluster of 20000, 49 of 20"] = lambda: binary(50, [20_000] + [20] * 49, 50)
    cases[f"{label(STANDARD)}, 20 columns"] = lambda: with_columns(binary(*STANDARD), 20)
    rows = {}
    for name, make in cases.items():
        simulation = make()
        rows[name] = measure(whole_fit(simulation), simulation)
    show("Scaling, on two threads", pd.DataFrame(rows).T.rename_axis("shape"), "speed_scaling")


def from_disk() -> None:
    """10^9 outcomes: one simulated part, repeated as further clusters."""
    part, repeats = binary(500, 100, 200).data, 100
    outcome, exog = (
        part.filter(like="Y_").to_numpy(),
        sm.add_constant(part[["X1", "X2"]]).to_numpy(),
    )
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        path = Path(folder, "outcome.int8")
        with path.open("wb") as file:
            for _ in range(repeats):
                file.write(outcome.tobytes())
        stored = np.memmap(path, np.int8, "r").reshape(-1, outcome.shape[1])
        rows = {}
        for name, endog in [("in memory", np.tile(outcome, (4, 1))), ("memmap", stored)]:
            design, groups = (
                np.tile(exog, (len(endog) // len(exog), 1)),
                np.arange(len(endog)) // 100,
            )

            def run(arguments: tuple = (endog, design, groups)) -> None:
                model = fgee_sm.FunctionalGEE(
                    *arguments, None, sm.families.Binomial(), SERIAL, basis=BASIS
                )
                model.fit(n_jobs=2, progress=False).bands()

            seconds = best_time(run)[0]
            rows[f"{endog.size:.0e} values, {name}"] = {
                "seconds": seconds,
                "ns a value": 1e9 * seconds / endog.size,
                "MB": peak_megabytes(run),
            }
    show(
        "Out of core, on two threads", pd.DataFrame(rows).T.rename_axis("outcome"), "speed_disk", 1
    )


PARTS = {
    "peers": beside_peers,
    "structures": structures,
    "scaling": scaling,
    "disk": from_disk,
    "columns": cohorts.many_columns,
    "gaps": cohorts.gaps,
    "floor": cohorts.floor,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    warnings.simplefilter("ignore", SpecificationWarning)  # k = 15 is coarse for the largest data
    chosen = parser.parse_args().only
    print(f"Binary outcome, AR1 x AR1, k = 15, from the frame to the bands.\n{machine()}")
    for name in chosen:
        PARTS[name]()
