"""What is lost without each rule of the defaults: python -m benchmarks.rules."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import fgee_sm

from . import replicates, surfaces
from .common import show
from .real_data.designs import design
from .real_data.replicate import STRUCTURES
from .study.replicate import CELLS

_DRAWS = 200
_AUTO = "_core.estimation.automatic"

# Each rule's cell, and what takes the rule out.
RULES: dict[str, tuple[str, dict[str, Any]]] = {
    "first differences in the penalty": (
        "gaussian exchangeable 25x5",
        {"_core.bases.functions._CROSSOVER": 0.1},
    ),
    "at least 8 edf": ("spikes, independence", {f"{_AUTO}._LEAST_EDF": 0}),
    "at least the mean curve's edf": ("bikes, independence", {f"{_AUTO}._least_edf": lambda _: 8}),
    "keeping clear signal": ("flies, independence", {f"{_AUTO}._CHANCE": 1e-300}),
    "tolerating some bias": ("flies, independence", {f"{_AUTO}.TOLERATED_BIAS": 0}),
    "keeping averages": (
        "flies, Multilevel",
        {"_core.estimation.rules.keeping_averages": lambda *given: given[-1]},
    ),
    "a spare edf along x": (
        "moving peak, binomial, 200 clusters",
        {"_core.estimation.term_penalties.SPARE_EDF": 0},
    ),
    "the bias term": (
        "gaussian ar1 50x5",
        {"_core.inference.covariance.Bread.expected_bias": lambda self, *_: 0 * self.inverse},
    ),
    "the effective number of units": (
        "odours 24, independence",
        {"_core.inference.satterthwaite.EffectiveUnits.summed_if_cheap": lambda _: None},
    ),
    "at least 3 local df": ("8 clusters, poisson", {"_core.inference.degrees._LEAST_LOCAL": 1}),
    "shrinking components": ("flies, FPCA", {"_core.correlation.fpca.white_share": lambda *_: 0.0}),
    "filtering pointwise variances": (
        "smooth noise",
        {"_core.inference.uncertainty.steadied": lambda passes, mean, variances, counts: variances},
    ),
}


def _judged(folder: Path, rule: str, seed: int, number: int) -> dict[str, float]:
    cell = RULES[rule][0]
    rng = replicates.generator(cell, seed, number)
    if cell.endswith("clusters"):
        found = surfaces.replicate(cell, seed, number)
        return {f"covers {name}": value for name, value in found.items() if name != "rejected"}
    if cell in CELLS:
        made, structure = CELLS[cell].make(rng), CELLS[cell].cov_struct
        options = {"time": "trial", "family": made.family, "cov_struct": structure}
        model, truth = fgee_sm.fgee(made.formula, "id", made.data, **options), made.coef.T
    else:
        name, structure = cell.split(", ")
        drawn = design(name, folder)(rng)
        given = drawn.outcome, drawn.exog, drawn.groups, None, drawn.family, STRUCTURES[structure]
        model, truth = fgee_sm.FunctionalGEE(*given), drawn.truth
    scale = "pointwise" if "pointwise" in rule else None
    bands, truth = model.fit(scale=scale, n_jobs=1, progress=False).bands(), np.asarray(truth)
    lower, upper = bands[["joint_lower", "joint_upper"]].to_numpy().T.reshape(2, len(truth), -1)
    covered = ((lower <= truth) & (truth <= upper)).all(1)
    return {
        "width": float((upper - lower).mean()),
        **{f"covers {curve}": float(value) for curve, value in enumerate(covered)},
    }


def replicate(folder: Path, rule: str, seed: int, number: int) -> dict[str, float]:
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore")
        found = {"with": _judged(folder, rule, seed, number)}
        for name, value in RULES[rule][1].items():
            stack.enter_context(patch(f"fgee_sm.{name}", value))
        found["without"] = _judged(folder, rule, seed, number)
    return {f"{side}: {name}": float(v) for side, own in found.items() for name, v in own.items()}


def _row(rule: str, draws: pd.DataFrame) -> dict[str, Any]:
    sides = ("with", "without")
    row = {f"coverage {side}": draws.filter(like=f"{side}: covers").mean().min() for side in sides}
    if "with: width" in draws:
        row["width without"] = draws["without: width"].median() / draws["with: width"].median()
    return {"cell": RULES[rule][0], **row}


if __name__ == "__main__":
    parser = replicates.parser("python -m benchmarks.rules", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    counts = {rule: _DRAWS for rule in RULES if options.cells in rule}
    one = partial(replicate, options.folder)
    draws = replicates.run("rules", one, counts, [Path(__file__)], options)
    table = pd.DataFrame([_row(*item) for item in draws.items()], pd.Index(draws, name="rule"))
    show("The worst curve's joint coverage, and the bands' relative width", table, "rules", 2)
