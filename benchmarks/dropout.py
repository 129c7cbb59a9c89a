"""Dropout that depends on the last curve, and weights for it: python -m benchmarks.dropout."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import fgee_sm

from . import replicates
from .common import show

GRID, N_VISITS = np.linspace(0, 1, 30), 4
TRUTH = np.array([np.sin(2 * np.pi * GRID), 0.5 * np.cos(np.pi * GRID), 0.2 * GRID])
FITS = {
    "plain, independence": (None, None),
    "plain, exchangeable": (None, "exchangeable"),
    "weighted, independence": ("weight", None),
    "weighted, AR1 along the grid": ("weight", fgee_sm.Kronecker(None, "ar1")),
    "weighted, exchangeable": ("weight", "exchangeable"),
}


def simulated(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The visits that took place. People with a low curve are likelier to leave after it."""
    person, visit = np.divmod(np.arange(n * N_VISITS), N_VISITS)
    data = pd.DataFrame({"id": person, "visit": visit, "treated": person % 2})
    shapes = np.array([GRID**0, np.sin(np.pi * GRID) / 2])
    own = (rng.normal(0, 0.7, (n, 2))[person] + rng.normal(0, 0.6, (len(data), 2))) @ shapes
    y = np.column_stack([person**0, data["treated"], visit]) @ TRUTH + own
    y += rng.normal(0, 0.5, y.shape)
    stays = rng.random(len(data)) < expit(1.5 + 0.6 * y.mean(1))
    is_seen = pd.Series(stays).groupby(person).shift(fill_value=True).groupby(person).cumprod()
    return data.assign(y=list(y))[is_seen.astype(bool)]


def with_weights(data: pd.DataFrame) -> pd.DataFrame:
    """The manual's recipe."""
    data = data.assign(level=np.stack(data["y"]).mean(1))
    data["stays"] = (data.groupby("id")["visit"].shift(-1) > data["visit"]).astype(int)
    staying = smf.logit("stays ~ level + treated + C(visit)", data[data["visit"] < N_VISITS - 1])
    chance = staying.fit(disp=False).predict(data[data["visit"] < N_VISITS - 1]).reindex(data.index)
    before = chance.groupby(data["id"]).shift(fill_value=1.0)
    return data.assign(weight=1 / before.groupby(data["id"]).cumprod())


def replicate(cell: str, seed: int, number: int) -> dict[str, float]:
    data = with_weights(simulated(int(cell), replicates.generator(cell, seed, number)))
    found = {}
    for name, (weights, cov_struct) in FITS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = fgee_sm.fgee(
                "y ~ treated + visit", "id", data, weights=weights, cov_struct=cov_struct
            )
            bands = model.fit(n_jobs=1, progress=False).bands().assign(truth=TRUTH.ravel())
        is_inside = bands["truth"].between(bands["joint_lower"], bands["joint_upper"])
        for term, own in is_inside.groupby(bands["term"]).all().items():
            found[f"{name}: {term}"] = float(own)
        errors = (bands["estimate"] - bands["truth"]) / bands["se"]
        found[f"{name}: bias of visit, in SE"] = errors[bands["term"] == "visit"].mean()
    return found


def main() -> None:
    options = replicates.parser("python -m benchmarks.dropout", __doc__).parse_args()
    counts = {name: 1000 for name in ("100", "400") if options.cells in name}
    draws = replicates.run("dropout", replicate, counts, [Path(__file__)], options)
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for cell, own in draws.items():
        for column, value in own.mean().items():
            name, measure = column.split(": ")
            rows.setdefault((cell, name), {})[measure] = value
    table = pd.DataFrame(rows).T.rename_axis(["people", "fit"])
    show("Coverage of 95% joint bands under dropout", table, "dropout", 2)


if __name__ == "__main__":
    main()
