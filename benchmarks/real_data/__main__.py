"""The defaults on real recordings: python -m benchmarks.real_data. Run it again to resume."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pandas as pd

from .. import replicates
from ..common import show
from .designs import DESIGNS, HELD_OUT
from .replicate import STRUCTURES, replicate

_DRAWS = 1000
_TABLES = {
    "real_bands": (
        "95% joint bands",
        [
            *(f"{curve}: coverage" for curve in ("level", "effect", "null")),
            *(f"{curve}: width" for curve in ("level", "effect", "null")),
            *("level: slope", "effect: slope", "effect: found", "warned"),
        ],
    ),
    "real_tests": (
        "Rejections at the 5% level; the window is the middle third of the grid",
        [
            f"{curve}: {test}"
            for curve in ("null", "effect")
            for test in ("found", "area", "window max", "window area")
        ],
    ),
}


def report(draws: dict[str, pd.DataFrame]) -> None:
    means = pd.DataFrame({tuple(cell.split(", ")): own.mean() for cell, own in draws.items()}).T
    means = means.rename_axis(["design", "correlation"])
    for name, (title, columns) in _TABLES.items():
        show(title, means.reindex(columns=columns), name)
    coverage = means.filter(like="coverage").stack().dropna()
    is_held_out = coverage.index.get_level_values("design").isin(HELD_OUT)
    for group, own in [("Tuning", coverage[~is_held_out]), ("Held-out", coverage[is_held_out])]:
        if len(own):
            print(
                f"\n{group} designs: {(own.round(10) >= 0.93).sum()} of {len(own)} curves cover at "
                f"least 0.93. The worst covers {own.min():.3f}: {', '.join(own.idxmin())}."
            )


def main() -> None:
    parser = replicates.parser("python -m benchmarks.real_data", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    counts = {
        f"{name}, {structure}": _DRAWS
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
