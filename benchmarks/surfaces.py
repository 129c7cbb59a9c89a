"""Joint bands of s(age): python -m benchmarks.surfaces. Run it again to resume."""

from __future__ import annotations

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod import families

import fgee_sm

from . import replicates
from .common import show

GRID = np.linspace(0, 1, 40)
AGES = np.array([25.0, 40.0, 55.0, 75.0])
SHAPES = {
    "no effect": lambda age: 0 * age * GRID,
    "wave": lambda age: np.sin((age - 20) / 12) * np.sin(np.pi * GRID),
    "moving peak": lambda age: np.exp(-(((GRID - age / 100) / 0.15) ** 2) / 2),
}


def predictor(shape: str, ages: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * GRID) / 2 + SHAPES[shape](ages[:, None])


def replicate(cell: str, seed: int, number: int) -> dict[str, float]:
    shape, family, size = cell.split(", ")
    n_clusters, rng = int(size.split()[0]), replicates.generator(cell, seed, number)
    noise = fgee_sm.datasets.simulate(
        n_clusters, 5, 40, longitudinal="exchangeable", coef=lambda s: np.zeros((40, 3)), rng=rng
    ).data
    ages = rng.uniform(20, 80, n_clusters)[noise["id"] - 1]
    eta, z = predictor(shape, ages), noise.filter(like="Y_").to_numpy() / np.sqrt(10)
    is_binary = family == "binomial"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = fgee_sm.fgee(
            "y ~ s(age)",
            "id",
            {"id": noise["id"], "age": ages},
            curves={"y": stats.norm.cdf(z) < special.expit(eta) if is_binary else eta + z},
            family=families.Binomial() if is_binary else None,
            cov_struct=fgee_sm.Kronecker("exchangeable", "ar1"),
        ).fit(n_jobs=1, progress=False)
    curves, truth = results.get_prediction({"age": AGES}, which="linear"), predictor(shape, AGES)
    pair = results.get_prediction({"age": AGES[[1, 3]]}, which="linear").pairwise(reference=0)
    bands = pd.concat([curves.bands(), pair.bands()])[["joint_lower", "joint_upper"]]
    lower, upper = bands.to_numpy().T.reshape(2, -1, len(GRID))
    truth = np.vstack([truth, truth[3] - truth[1]])
    names = [*(f"age {age:g}" for age in AGES), "75 less 40"]
    covered = dict(zip(names, ((lower <= truth) & (truth <= upper)).all(1).tolist(), strict=True))
    return {**covered, "rejected": float(results.wald_test_terms().table["pvalue"].iloc[1] < 0.05)}


if __name__ == "__main__":
    options = replicates.parser("python -m benchmarks.surfaces", __doc__).parse_args()
    cells = product(SHAPES, ["gaussian", "binomial"], ["50 clusters", "200 clusters"])
    counts = {name: 300 for name in map(", ".join, cells) if options.cells in name}
    draws = replicates.run("surfaces", replicate, counts, [Path(__file__)], options)
    table = pd.DataFrame({name: own.mean() for name, own in draws.items()}).T.rename_axis("cell")
    show("Coverage of 95% joint bands, and the summary's test", table, "surfaces")
