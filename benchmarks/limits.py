"""Growth and refusals: python -m benchmarks.limits. Each case has its own process and 4 GiB."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import fgee_sm
from fgee_sm import Kronecker

from .common import machine, show

_CAP = 4 << 30  # bytes of address space
USUAL = {"clusters": 200, "curves": 10, "points": 50, "columns": 4}
MODELS: dict[str, dict[str, Any]] = {
    "Gaussian, exchangeable": {"cov_struct": "exchangeable"},
    "binary, AR1 x AR1": {"cov_struct": Kronecker("ar1", "ar1"), "is_binary": True},
    "the same with gaps": {"cov_struct": Kronecker("ar1", "ar1"), "is_binary": True, "gaps": 0.1},
    "Gaussian, Multilevel": {"cov_struct": fgee_sm.Multilevel()},
}

Job = Callable[[], Any]


def whole_fit(
    clusters: int,
    curves: int,
    points: int | tuple[int, int],
    columns: int = 2,
    terms: str | None = None,
    is_binary: bool = False,
    gaps: float = 0.0,
    **options: Any,
) -> Job:
    rng, n = np.random.default_rng(0), clusters * curves
    data = pd.DataFrame(rng.normal(size=(n, columns - 1))).add_prefix("x")
    formula = "y ~ " + (terms or " + ".join(data))
    data["id"] = np.arange(n) // curves
    y = rng.normal(size=(n, np.prod(points))) + rng.normal(size=(clusters, 1))[data["id"]]
    y = np.where(rng.random(y.shape) < gaps, np.nan, y > 0 if is_binary else y)
    y, family = y.reshape(n, *np.atleast_1d(points)), sm.families.Binomial() if is_binary else None

    def run() -> None:
        model = fgee_sm.fgee(formula, "id", data, curves={"y": y}, family=family, **options)
        model.fit(n_jobs=1, progress=False).summary()

    return run


def _measure(prepare: Callable[[], Job]) -> dict[str, Any]:
    resource.setrlimit(resource.RLIMIT_AS, (_CAP, _CAP))
    warnings.simplefilter("ignore")
    whole_fit(10, 2, 10)()  # so that imports are not timed
    run, outcome, start = prepare(), "fits", time.perf_counter()
    try:
        run()
    except ValueError:
        outcome = "refused"
    except MemoryError:
        outcome = "out of memory"
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"outcome": outcome, "seconds": seconds, "MB": peak // 1000}


def measure(**case: Any) -> dict[str, Any]:
    """MB is the whole process's peak, with Python, the libraries and the data."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, partial(whole_fit, **case)).result()


def growth() -> None:
    rows = {}
    for name, options in MODELS.items():
        for larger in [None, *USUAL]:
            sizes = {key: size * (10 if key == larger else 1) for key, size in USUAL.items()}
            found = measure(**sizes, **options)
            shown = f"{found['seconds']:.2f} s, {found['MB']} MB"
            rows.setdefault(name, {})[f"10 x {larger}" if larger else "usual"] = (
                shown if found["outcome"] == "fits" else found["outcome"]
            )
    show("Ten times the usual", pd.DataFrame(rows).T.rename_axis("model"), "limits_growth")


def extremes() -> None:
    def case(*shape: Any, **options: Any) -> dict[str, Any]:
        return dict(zip(["clusters", "curves", "points"], shape, strict=True)) | options

    levels, matern = "C(id % 150)", fgee_sm.Matern()
    cases = {
        "20000 x 1 x 1, 150 levels": case(20_000, 1, 1, terms=levels),
        "20000 x 5 x 1, 150 levels, binary": case(
            20_000, 5, 1, terms=levels, is_binary=True, cov_struct="exchangeable"
        ),
        "10000 x 1 x 1, 1000 levels": case(10_000, 1, 1, terms="C(id % 1000)"),
        "3000 x 2 x 50, the id as a factor": case(3000, 2, 50, terms="C(id)"),
        "3000 x 2 x 50, s(x, k=1000)": case(3000, 2, 50, terms="s(x0, k=1000)"),
        "5 x 7000 x 50, Matern between curves": case(5, 7000, 50, cov_struct=matern),
        "50 x 5 x 7000, Matern along the grid": case(
            50, 5, 7000, cov_struct=Kronecker(None, matern)
        ),
        "50 x 400 x 50, unstructured": case(50, 400, 50, cov_struct=sm.cov_struct.Unstructured()),
        "20 x 5 x 90 x 90, AR1 with gaps": case(
            20, 5, (90, 90), gaps=0.1, cov_struct=Kronecker(None, "ar1")
        ),
    }
    table = pd.DataFrame({name: measure(**own) for name, own in cases.items()}).T.infer_objects()
    show("Near and past the limits", table.rename_axis("case"), "limits_extremes", 2)


if __name__ == "__main__":
    print(machine())
    growth()
    extremes()
