"""One drawn experiment, fitted with the defaults under one working correlation."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from fgee_sm import FunctionalGEE, Kronecker, Multilevel

from ..replicates import generator
from .designs import CURVES, design

STRUCTURES = {
    "independence": None,
    "AR1": Kronecker("exchangeable", "ar1"),
    "FPCA": Kronecker("exchangeable", "fpca"),
    "Multilevel": Multilevel(),
}


def replicate(folder: Path, cell: str, seed: int, number: int) -> dict[str, float]:
    name, structure = cell.split(", ")
    drawn = design(name, folder)(generator(name, seed, number))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = FunctionalGEE(
            drawn.outcome, drawn.exog, drawn.groups, None, drawn.family, STRUCTURES[structure]
        )
        curves = model.fit(n_jobs=1, progress=False).curves()
    bands = curves.bands()[["estimate", "joint_lower", "joint_upper"]]
    estimate, lower, upper = bands.to_numpy().T.reshape(3, len(CURVES), -1)
    truth, n_points = drawn.truth, estimate.shape[1]
    middle = (n_points // 3, 2 * n_points // 3)
    with np.errstate(invalid="ignore"):
        measures = {
            "coverage": ((lower <= truth) & (truth <= upper)).all(1) + 0 * truth[:, 0],
            "width": (upper - lower).mean(1),
            "slope": (estimate * truth).sum(1) / (truth**2).sum(1),
            "found": ((lower > 0) | (upper < 0)).any(1),
            "area": curves.test(statistic="area")["pvalue"] < 0.05,
            "window max": curves.test(middle)["pvalue"] < 0.05,
            "window area": curves.test(middle, "area")["pvalue"] < 0.05,
        }
    return {
        "warned": float(bool(caught)),
        **{
            f"{curve}: {measure}": float(value)
            for measure, values in measures.items()
            for curve, value in zip(CURVES, values, strict=True)
        },
    }
