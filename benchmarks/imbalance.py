"""Nulls in designs that strain the degrees of freedom: python -m benchmarks.imbalance."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fgee_sm

from . import replicates
from .common import show

_DRAWS, _POINTS = 1000, 30
_CAUTIONS = ("differ much in size", "five or fewer clusters", "may reject too often")


@dataclass(frozen=True)
class Design:
    """Each array has a value for each cluster."""

    sizes: np.ndarray
    treated: np.ndarray
    spread: np.ndarray | float = 1.0
    pair_spread: float = 0.0  # of what neighbouring clusters share
    formula: str = "y ~ treated"
    options: dict[str, Any] = field(default_factory=dict)


_UNEVEN, _ALTERNATE = np.geomspace(2, 120, 20).round().astype(int), np.arange(20) % 2
_THREE, _PAIRS = np.arange(15) < 3, (np.full(12, 5), np.arange(12) % 2)
CELLS = {
    "balanced": Design(np.full(20, 10), _ALTERNATE),
    "2 to 120 curves": Design(_UNEVEN, _ALTERNATE),
    "2 to 120 curves, exchangeable": Design(
        _UNEVEN, _ALTERNATE, options={"cov_struct": "exchangeable"}
    ),
    "10 to 25 curves": Design(np.linspace(10, 25, 12).astype(int), _ALTERNATE[:12]),
    "3 against 12, thrice the spread": Design(np.full(15, 5), _THREE, 1 + 2.0 * _THREE),
    "6 strata of 2": Design(*_PAIRS, options={"strata": "pair"}),
    "6 strata of 2, as a factor too": Design(
        *_PAIRS, 1.0, 1.0, "y ~ treated + C(pair)", {"strata": "pair"}
    ),
}


def _smooth(rng: np.random.Generator, count: int) -> np.ndarray:
    waves = np.cos(np.pi * np.outer(np.arange(4), np.linspace(0, 1, _POINTS)))
    return 0.6 * rng.normal(size=(count, 4)) @ waves


def replicate(cell: str, seed: int, number: int) -> dict[str, float]:
    design, rng = CELLS[cell], replicates.generator(cell, seed, number)
    count = len(design.sizes)
    ids = np.arange(count).repeat(design.sizes)
    own = _smooth(rng, count) * np.reshape(design.spread, (-1, 1))
    y = own[ids] + design.pair_spread * _smooth(rng, count)[ids // 2]
    y += rng.normal(size=y.shape)
    data = pd.DataFrame({"id": ids, "pair": ids // 2, "treated": 1 * design.treated[ids]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fgee_sm.fgee(design.formula, "id", data, curves={"y": y}, **design.options)
        curve = model.fit(n_jobs=1, progress=False).curves("treated")
        tests = [curve.test(statistic=name, n_draws=400) for name in ("max", "area", "mass")]
    found = {
        name: float(own["pvalue"].item() <= 0.05)
        for name, own in zip(("joint band", "area", "mass"), tests, strict=True)
    }
    messages = " ".join(str(own.message) for own in caught)
    return found | {"warns of it": float(any(words in messages for words in _CAUTIONS))}


if __name__ == "__main__":
    options = replicates.parser("python -m benchmarks.imbalance", __doc__).parse_args()
    counts = {cell: _DRAWS for cell in CELLS if options.cells in cell}
    draws = replicates.run("imbalance", replicate, counts, [Path(__file__)], options)
    table = pd.DataFrame({cell: own.mean() for cell, own in draws.items()}).T.rename_axis("design")
    show("Rejections of a null at the 5% level", table, "imbalance")
