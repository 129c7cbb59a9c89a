"""The defaults on real recordings: python -m benchmarks.real_data. Run it again to resume."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .. import replicates
from ..common import show
from .designs import CURVES, DESIGNS, HELD_OUT
from .replicate import MISSED, STRUCTURES, replicate

_DRAWS = {"independence": 1000, "AR1": 1000, "FPCA": 300, "Multilevel": 300}
_TESTS = ("max", "area", "mass", "peak point", "peak max", "peak area")


def _of_each_curve(*measures: str) -> list[str]:
    return [f"{curve}: {measure}" for measure in measures for curve in CURVES]


_TABLES = {
    "real_bands": ("95% joint bands", _of_each_curve("coverage", "width")),
    "real_worst": (
        "The least pointwise coverage, and joint bands that miss with no warning of skew",
        [*_of_each_curve("worst point", "silent miss"), "skew warning", "other warning"],
    ),
    "real_nulls": ("Rejections of the null at the 5% level", [f"null: {test}" for test in _TESTS]),
    "real_effects": (
        "The effect's size, and its rejections at the 5% level",
        [f"effect: {measure}" for measure in ("slope", *_TESTS)],
    ),
}


def _summary(draws: pd.DataFrame) -> pd.Series:
    found = draws.mean(numeric_only=True)
    found.update(draws.filter(like="width").median())
    for curve in CURVES:
        if f"{curve}: coverage" in found:
            misses = np.bincount(np.concatenate([[], *draws[f"{curve}: {MISSED}"]]).astype(int))
            found[f"{curve}: worst point"] = 1 - misses.max(initial=0) / len(draws)
    return found


def report(draws: dict[str, pd.DataFrame]) -> None:
    means = pd.DataFrame({tuple(cell.split(", ")): _summary(own) for cell, own in draws.items()}).T
    means = means.rename_axis(["design", "correlation"])
    for name, (title, columns) in _TABLES.items():
        show(title, means.reindex(columns=columns), name)
    coverage = means.filter(like="coverage").stack().dropna()
    is_held_out = coverage.index.get_level_values("design").isin(HELD_OUT)
    for group, own in [("Tuning", coverage[~is_held_out]), ("Held-out", coverage[is_held_out])]:
        if len(own):
            print(
                f"\n{group} designs: {(own.round(10) >= 0.92).sum()} of {len(own)} curves cover at "
                f"least 0.92. The worst covers {own.min():.3f}: {', '.join(own.idxmin())}."
            )


def main() -> None:
    parser = replicates.parser("python -m benchmarks.real_data", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    counts = {
        f"{name}, {structure}": _DRAWS[structure]
        for name in DESIGNS
        for structure in STRUCTURES
        if options.cells in f"{name}, {structure}"
        or options.cells == ("held-out" if name in HELD_OUT else "tuning")
    }
    if not counts:
        parser.error(f"no cell matches {options.cells!r}")
    if not options.folder.is_dir():
        parser.error(f"the data sets are not in {options.folder}")
    sources = [Path(__file__).with_name(name) for name in ("designs.py", "replicate.py")]
    report(replicates.run("real", partial(replicate, options.folder), counts, sources, options))


if __name__ == "__main__":
    main()
