"""The simulation study: python -m benchmarks.study. Run it again to resume."""

from __future__ import annotations

from pathlib import Path

from .. import replicates
from .replicate import CELLS, replicate
from .report import report


def main() -> None:
    parser = replicates.parser("python -m benchmarks.study", __doc__)
    parser.add_argument(
        "--tables",
        type=Path,
        default=Path("../shared/paper/tables.csv"),
        help="the paper's figures, to print beside ours",
    )
    options = parser.parse_args()
    cells = [c for c in CELLS.values() if options.cells in c.name or options.cells == c.group]
    if not cells:
        parser.error(f"no cell matches {options.cells!r}")
    sources = [Path(__file__).with_name(name) for name in ("cells.py", "replicate.py")]
    counts = {cell.name: cell.replicates for cell in cells}
    report(cells, replicates.run("study", replicate, counts, sources, options), options.tables)


if __name__ == "__main__":
    main()
