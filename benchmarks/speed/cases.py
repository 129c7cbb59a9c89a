"""Every case that the manual times, by table. Shapes are clusters x curves x points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Nested, Unstructured

import fgee_sm
from fgee_sm import BlockDiagonal, Kronecker, PSpline
from fgee_sm.datasets import Simulation, simulate

from .workloads import DATA, WORKLOADS

STANDARD = (500, 100, 50)

# Built on demand, as an earlier commit may lack one.
STRUCTURES: dict[str, Callable[[], Any]] = {
    "AR1 x AR1": lambda: Kronecker("ar1", "ar1"),
    "independence": lambda: None,
    "exchangeable": lambda: "exchangeable",
    "exchangeable x AR1": lambda: Kronecker("exchangeable", "ar1"),
    "exchangeable x exchangeable": lambda: Kronecker("exchangeable", "exchangeable"),
    "exchangeable x FPCA": lambda: Kronecker("exchangeable", "fpca"),
    "Multilevel": lambda: fgee_sm.Multilevel(),
    "AR1 at each grid point": lambda: BlockDiagonal(longitudinal="ar1"),
    "AR1 at each trial": lambda: BlockDiagonal(functional="ar1"),
    "AR(2) x AR1": lambda: Kronecker(fgee_sm.AR(2), "ar1"),
    "AR1 x MA(3)": lambda: Kronecker("ar1", fgee_sm.MA(3)),
    "Matern x RBF": lambda: Kronecker(fgee_sm.Matern(), fgee_sm.RBF()),
    "unstructured x AR1": lambda: Kronecker(Unstructured(), "ar1"),
    "nested x AR1": lambda: Kronecker(Nested(), "ar1"),
}


@dataclass(frozen=True)
class Case:
    shape: tuple[int, int | tuple[int, ...], int]
    family: str = "binomial"
    structure: str = "AR1 x AR1"
    k: int | None = 15
    columns: int = 3
    gaps: float = 0.0  # the share of the points that is missing
    holed: float = 1.0  # and that of the curves that have any gaps
    threads: int = 1

    @property
    def size(self) -> str:
        n_clusters, sizes, n_points = self.shape
        curves = f"{min(sizes)} to {max(sizes)}" if isinstance(sizes, tuple) else sizes
        more = f", {self.columns} columns" * (self.columns != 3)
        return f"{n_clusters} x {curves} x {n_points}{more}"

    @property
    def name(self) -> str:
        parts = [self.size, self.family, self.structure, f"k = {self.k or 'default'}"]
        gaps = f"{self.gaps:.0%} missing" + f" in {self.holed:.0%} of the curves" * (self.holed < 1)
        return ", ".join(parts + [gaps] * bool(self.gaps) + ["2 threads"] * (self.threads == 2))

    @property
    def simulation(self) -> Simulation:
        return _simulated(self.shape, self.family, self.columns, self.gaps, self.holed)

    def job(self) -> Callable[[], np.ndarray]:
        """From the frame to the bands. The function returns the curves, (L, q)."""
        made = self.simulation
        options = {"family": made.family, "cov_struct": STRUCTURES[self.structure]()}
        if "nested" in self.structure:
            options["dep_data"] = made.data["trial"] // 20
        basis = self.k and PSpline(self.k)

        def run() -> np.ndarray:
            model = fgee_sm.fgee(
                made.formula, "id", made.data, time="trial", basis=basis, **options
            )
            bands = model.fit(n_jobs=self.threads, progress=False).bands()
            return bands["estimate"].to_numpy().reshape(-1, len(model.grid)).T

        return run


@lru_cache(maxsize=2)
def _simulated(shape: tuple, family: str, q: int, gaps: float, holed: float) -> Simulation:
    """With covariates of no effect, up to `q` design columns."""
    made, rng = simulate(*shape, family=family, rng=0), np.random.default_rng(0)
    added = pd.DataFrame(rng.normal(size=(len(made.data), q - 3)), columns=range(3, q))
    data, outcome = made.data.join(added.add_prefix("X")), made.data.filter(like="Y_")
    if gaps:
        missing = (rng.random(outcome.shape) < gaps) & (rng.random((len(outcome), 1)) < holed)
        outcome = pd.DataFrame(np.where(missing, np.nan, outcome), columns=outcome.columns)
        data = data.drop(columns=outcome.columns).join(outcome)
    return replace(made, data=data, formula=" + ".join([made.formula, *added.add_prefix("X")]))


def _linear(*shape: int, **changes: Any) -> Case:
    return replace(Case(shape, "gaussian", "exchangeable", None), **changes)


LINEAR_HEADLINE, BINARY_HEADLINE = _linear(*STANDARD, k=15), Case(STANDARD)
COHORT = Case((7000, 7, 96), structure="exchangeable x AR1", k=80, columns=14)
_WITH_GAPS = [
    "AR1 x AR1",
    "exchangeable x AR1",
    "exchangeable x exchangeable",
    "unstructured x AR1",
]

CASES: dict[str, list[Any]] = {
    "work": WORKLOADS if DATA.exists() else [],
    "peers": [
        Case((50, 5, 50)),
        Case((500, 5, 50)),
        BINARY_HEADLINE,
        Case(STANDARD, structure="exchangeable", k=None),
        LINEAR_HEADLINE,
        replace(LINEAR_HEADLINE, structure="AR1 x AR1"),
    ],
    "linear": [
        _linear(20, 10, 100),
        _linear(8, 300, 125, columns=4),
        _linear(40, 400, 300, columns=4),
        _linear(3000, 7, 1440, columns=8),
        _linear(3000, 7, 1440, columns=8, gaps=0.1, holed=0.01),
    ],
    "columns": [
        COHORT,
        *(_linear(40, 100, 200, structure="exchangeable x AR1", k=48, columns=q) for q in (24, 40)),
    ],
    "structures": [Case(STANDARD, structure=s, gaps=g) for g in (0, 0.1) for s in STRUCTURES],
    "gaps": [Case((600, 7, 1440), structure=s, gaps=g) for g in (0, 0.2) for s in _WITH_GAPS],
    "scaling": [
        Case((5000, 100, 50)),
        Case((500, 1000, 50)),
        Case((500, 100, 500)),
        Case((100_000, 3, 50)),
        Case((50, 20, 5000)),
        Case((50, (20_000,) + (20,) * 49, 50)),
        Case(STANDARD, columns=20),
    ],
}
