"""One drawn experiment, fitted with the defaults under one working correlation."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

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
MISSED = "points outside the pointwise band"

_FLIPS = 400


def replicate(folder: Path, cell: str, seed: int, number: int) -> dict[str, Any]:
    name, structure = cell.split(", ")
    drawn = design(name, folder)(generator(name, seed, number))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = FunctionalGEE(
            drawn.outcome, drawn.exog, drawn.groups, None, drawn.family, STRUCTURES[structure]
        )
        curves = model.fit(n_jobs=1, progress=False).curves()
    bands = curves.bands()[["estimate", "lower", "upper", "joint_lower", "joint_upper"]]
    estimate, low, high, lower, upper = bands.to_numpy().T.reshape(5, len(CURVES), -1)
    truth, peak = drawn.truth, drawn.peak
    window = tuple(model.grid[[peak - 2, peak + 2]])
    is_skewed = any("skewed" in str(own.message) for own in caught)
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mass test")
        covered = ((lower <= truth) & (truth <= upper)).all(1) + 0 * truth[:, 0]
        measures = {
            "coverage": covered,
            "silent miss": (1 - covered) * (not is_skewed),
            "width": (upper - lower)[:, np.isnan(drawn.outcome).mean(0) < 0.5].mean(1),
            "slope": (estimate * truth).sum(1) / (truth**2).sum(1),
            "max": ((lower > 0) | (upper < 0)).any(1),
            "area": curves.test(statistic="area")["pvalue"] < 0.05,
            "mass": curves.test(statistic="mass", n_draws=_FLIPS)["pvalue"] <= 0.05,
            "peak point": (low[:, peak] > 0) | (high[:, peak] < 0),
            "peak max": curves.test(window)["pvalue"] < 0.05,
            "peak area": curves.test(window, "area")["pvalue"] < 0.05,
        }
    outside = (truth < low) | (truth > high)
    return {
        "skew warning": float(is_skewed),
        "other warning": float(len(caught) > is_skewed),
        **{
            f"{curve}: {measure}": float(value)
            for measure, values in measures.items()
            for curve, value in zip(CURVES, values, strict=True)
        },
        **{
            f"{curve}: {MISSED}": np.flatnonzero(own).tolist()
            for curve, own in zip(CURVES, outside, strict=True)
        },
    }
