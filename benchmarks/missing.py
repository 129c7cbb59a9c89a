"""Accuracy with missing points: python -m benchmarks.missing."""

from __future__ import annotations

import warnings
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd

from fgee_sm import FunctionalGEE, Kronecker
from fgee_sm.datasets import simulate

from .common import show

REPLICATES = 200


def cell(longitudinal: str, rho: float, pattern: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    errors = np.empty((2, REPLICATES, 50, 3))
    for number in range(REPLICATES):
        rng = np.random.default_rng([2026, number])
        truth = simulate(50, 6, longitudinal=longitudinal, rho_functional=rho, rng=rng)
        ends = rng.uniform(0.3, 1.2, (300, 1))
        gaps = (
            np.linspace(0, 1, 50) > ends if pattern == "cut short" else rng.random((300, 50)) < 0.3
        )
        endog = np.where(gaps, np.nan, truth.data.filter(like="Y_"))
        exog = np.column_stack([np.ones(300), truth.data[["X1", "X2"]]])
        for own, cov_struct in zip(errors, [Kronecker(longitudinal, "ar1"), None], strict=True):
            results = FunctionalGEE(endog, exog, truth.data["id"], cov_struct=cov_struct).fit(
                n_jobs=1
            )
            own[number] = results.coef.to_numpy() - truth.coef.to_numpy()
    rmse = np.sqrt((errors**2).mean((1, 2, 3)))
    return {
        "RMSE / independence": rmse[0] / rmse[1],
        "bias / RMSE": np.sqrt((errors[0].mean(0) ** 2).mean()) / rmse[0],
    }


if __name__ == "__main__":
    cells = list(product(["ar1", "exchangeable"], [0.75, 0.98], ["30% at random", "cut short"]))
    with Pool() as pool:
        rows = pool.starmap(cell, cells)
    index = pd.MultiIndex.from_tuples(cells, names=["between curves", "functional rho", "missing"])
    show("A Kronecker fit of Gaussian curves, 50 x 6 x 50", pd.DataFrame(rows, index), "missing", 2)
