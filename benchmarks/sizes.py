"""Equivalence at its margin, and the ICC's intervals, on real data: python -m benchmarks.sizes."""

from __future__ import annotations

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

from fgee_sm import FunctionalGEE

from . import replicates
from .common import show
from .real_data import designs

DESIGNS = ("EEG", "wear", "photometry", "flies", "meters", "spikes", "tracts", "gaze", "licks")
_WITH_ICC = ("EEG", "wear", "flies", "meters", "gaze")
_SPARSE = ("flies", "spikes", "gaze", "licks")  # their empty points need the smoothing
_CLUSTERS_FOR_TRUTH = 6000


def _fit(
    outcome: np.ndarray, exog: np.ndarray, groups: np.ndarray, family: Any, **options: Any
) -> Any:
    model = FunctionalGEE(outcome, exog[:, :2], groups, None, family, "exchangeable")
    return model.fit(n_jobs=1, progress=False, **options)


@cache
def _true_icc(folder: Path, name: str) -> np.ndarray:
    """That of many experiments as one."""
    draw, rng = designs.design(name, folder), np.random.default_rng(0)
    size = draw(rng).groups.max() + 1
    drawn = [draw(rng) for _ in range(_CLUSTERS_FOR_TRUTH // size)]
    groups = np.concatenate([one.groups + size * number for number, one in enumerate(drawn)])
    outcome, exog = (
        np.vstack([getattr(one, part) for one in drawn]) for part in ("outcome", "exog")
    )
    return _fit(outcome, exog, groups, drawn[0].family).variance_components()["icc"].to_numpy()


def replicate(folder: Path, name: str, seed: int, number: int) -> dict[str, Any]:
    """The window is the five points about the effect's largest, which smoothing shrinks most."""
    drawn = designs.design(name, folder)(replicates.generator(name, seed, number))
    truth = drawn.truth[1]
    first = int(np.clip(np.abs(truth).argmax() - 2, 0, len(truth) - 5))
    inside, window = truth[first : first + 5], (first + 1, first + 5)
    margins = {"area": abs(trapezoid(inside)) / 4, "max": np.abs(inside).max()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = drawn.outcome, drawn.exog, drawn.groups, drawn.family
        results = _fit(*data)
        effects = {"": results.contrast([0, 1])}
        if name not in _SPARSE:
            effects[", unsmoothed"] = _fit(*data, smoothing=0, scale="X2").contrast([0, 1])
        found: dict[str, Any] = {
            f"claimed by {statistic}{how}": float(
                effect.equivalence(window, margin, statistic)["pvalue"].item() < 0.05
            )
            for how, effect in effects.items()
            for statistic, margin in margins.items()
        }
        if name in _WITH_ICC:
            frame, icc = results.variance_components(), _true_icc(folder, name)
            found["covered"] = ((frame["icc_lower"] <= icc) & (icc <= frame["icc_upper"])).tolist()
            found["width"] = (frame["icc_upper"] - frame["icc_lower"]).median()
    return found


def _summary(draws: pd.DataFrame) -> dict[str, float]:
    found = draws.filter(like="claimed").mean().to_dict()
    if "covered" in draws:
        coverage = np.mean(draws["covered"].tolist(), axis=0)
        found |= {"ICC covered": coverage.mean(), "at the worst point": coverage.min()}
        found["ICC interval's width"] = draws["width"].median()
    return found


def main() -> None:
    parser = replicates.parser("python -m benchmarks.sizes", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    counts = {name: 600 for name in DESIGNS if options.cells in name}
    if not counts or not options.folder.is_dir():
        parser.error(f"no cell matches {options.cells!r}, or the data are not in {options.folder}")
    sources = [Path(__file__), Path(designs.__file__)]
    draws = replicates.run("sizes", partial(replicate, options.folder), counts, sources, options)
    table = pd.DataFrame({name: _summary(some) for name, some in draws.items()}).T
    show("Claims at the margin, and 95% intervals of the ICC", table.rename_axis("design"), "sizes")


if __name__ == "__main__":
    main()
