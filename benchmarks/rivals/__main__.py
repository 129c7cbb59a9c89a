"""Power and false positives beside MNE's tests and spm1d's: python -m benchmarks.rivals."""

from __future__ import annotations

import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from .. import replicates
from ..common import show
from ..real_data import designs
from . import many_channels, one_channel

_TESTS = ["MNE largest t", "MNE mass", "spm1d", "joint band", "mass", "score test", "plain ridge"]
_COUNTS = {
    **{f"one channel: {name}": 300 for name in one_channel.DESIGNS},
    **{f"uneven: {name}": 500 for name in one_channel.UNEVEN_DESIGNS},
    **{f"channels: {cell}": 400 if "null" in cell else 120 for cell in many_channels.CELLS},
}
_KINDS = {
    "one channel": one_channel.effect_and_null,
    "uneven": one_channel.uneven_nulls,
    "channels": many_channels.replicate,
}


def replicate(folder: Path, cell: str, seed: int, number: int) -> dict[str, float]:
    kind, name = cell.split(": ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _KINDS[kind](folder, name, replicates.generator(cell, seed, number))


def report(draws: dict[str, pd.DataFrame]) -> None:
    def shares(kind: str) -> pd.DataFrame:
        prefix = f"{kind}: "
        means = {c.removeprefix(prefix): d.mean() for c, d in draws.items() if c.startswith(prefix)}
        return pd.DataFrame(means).T.rename_axis("design")

    if len(one := shares("one channel")):
        for truth, name, digits in [("effect", "rivals_power", 2), ("null", "rivals_nulls", 3)]:
            table = one.reindex(columns=[f"{truth}: {test}" for test in _TESTS])
            table.loc["mean"] = table.mean()
            show(f"Rejections of the {truth}", table.set_axis(_TESTS, axis=1), name, digits)
    if len(uneven := shares("uneven")):
        show("The score test's rejections of a null", uneven, "rivals_uneven")
    if len(many := shares("channels")):
        show("Rejections over all channels", many.reindex(columns=_TESTS[:-1]), "rivals_channels")


def main() -> None:
    parser = replicates.parser("python -m benchmarks.rivals", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    if not options.folder.is_dir():
        parser.error(f"the data sets are not in {options.folder}")
    counts = {cell: count for cell, count in _COUNTS.items() if options.cells in cell}
    if not (counts or options.cells == "costs"):
        parser.error(f"no cell matches {options.cells!r}")
    if counts:
        sources = [*Path(__file__).parent.glob("*.py"), Path(designs.__file__)]
        report(
            replicates.run("rivals", partial(replicate, options.folder), counts, sources, options)
        )
    if options.cells in ("", "costs"):
        with threadpool_limits(1):
            costs = many_channels.costs(options.folder, 1 if options.quick else 5)
        show("From the frame to the joint bands", costs, "rivals_costs", 1)


if __name__ == "__main__":
    main()
