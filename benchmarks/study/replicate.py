"""One replicate: our defaults and, in the paper's cells, its recipe on the same data."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from fgee_sm import PSpline, fgee

from ..replicates import generator
from .cells import NULL_TERM, all_cells

CELLS = {cell.name: cell for cell in all_cells()}
PAPER_BASIS = PSpline(15, penalty_order=1)


def _rmse(estimate: Any, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.ravel(estimate) - truth) ** 2)))


def _judge(bands: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    inside = (bands["joint_lower"] <= truth) & (truth <= bands["joint_upper"])
    covered = inside.groupby(bands["term"]).all()
    return {
        "rmse": _rmse(bands["estimate"], truth),
        "joint": covered.mean(),
        "pointwise": ((bands["lower"] <= truth) & (truth <= bands["upper"])).mean(),
        "width": (bands["joint_upper"] - bands["joint_lower"]).mean(),
        **{f"covers {term}": float(value) for term, value in covered.items()},
    }


def replicate(name: str, seed: int, number: int) -> dict[str, float]:
    cell = CELLS[name]
    simulation = cell.make(generator(cell.data or name, seed, number))
    truth = simulation.coef.to_numpy().T.ravel()

    def model(basis: PSpline | None) -> Any:
        options = {"family": simulation.family, "cov_struct": cell.cov_struct, "basis": basis}
        return fgee(simulation.formula, "id", simulation.data, time="trial", **options)

    quiet = {"n_jobs": 1, "progress": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        results = model(None).fit(**quiet)
        bands = results.bands()
        ours = {
            "seconds": time.perf_counter() - start,
            **_judge(bands, truth),
            "warned": bool(caught),
            "skewed": any("skewed" in str(own.message) for own in caught),
        }
        if NULL_TERM in results.coef:
            ours["rejects"] = float(results.curves(NULL_TERM).test()["pvalue"].item() < 0.05)
        row = {f"ours {name}": float(value) for name, value in ours.items()}
        if cell.group == "hard":
            return row

        start = time.perf_counter()
        recipe = model(PAPER_BASIS)
        results = recipe.fit(smoothing="fastcv", cov_type="robust", rng=number, **quiet)
        bands = results.bands(method="wild")
        paper = {"seconds": time.perf_counter() - start, **_judge(bands, truth)}
        row |= {f"paper {name}": float(value) for name, value in paper.items()}
        row["initial rmse"] = _rmse(recipe.fit(maxiter=0, **quiet).coef.T, truth)
    return row
