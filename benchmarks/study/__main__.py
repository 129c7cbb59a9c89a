"""The simulation study: python -m benchmarks.study. Run it again to resume."""

from __future__ import annotations

import argparse
import hashlib
import json
from multiprocessing import Pool
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import fgee_sm

from ..common import RESULTS, machine
from .cells import all_cells
from .replicate import replicate
from .report import report

CELLS = {cell.name: cell for cell in all_cells()}
_QUICK_REPLICATES = 3


def _run(task: tuple[str, int, int]) -> dict:
    name, seed, number = task
    return {"cell": name, "number": number, **replicate(CELLS[name], seed, number)}


def _fingerprint() -> str:
    """Of the code, so that a resumed run never mixes two versions."""
    sources = [
        *Path(fgee_sm.__file__).parent.rglob("*.py"),
        *(Path(__file__).with_name(f"{n}.py") for n in ("cells", "replicate")),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:10]


def _finished(path: Path) -> list[dict]:
    """The stored replicates, without a last line that an interruption cut short."""
    whole = path.read_text().rpartition("\n")[0].splitlines() if path.exists() else []
    path.write_text("".join(f"{line}\n" for line in whole))
    return list(map(json.loads, whole))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.study", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help=f"{_QUICK_REPLICATES} replicates a cell"
    )
    parser.add_argument("--replicates", type=int, help="at most this many a cell")
    parser.add_argument(
        "--cells", default="", help="a group (main, other, hard), or part of a name"
    )
    parser.add_argument("--seed", type=int, default=2026, help="seed 1 served in development")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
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
    most = _QUICK_REPLICATES if options.quick else options.replicates or 10**9
    wanted = {(cell.name, number) for cell in cells for number in range(min(cell.replicates, most))}

    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"study_seed{options.seed}_{_fingerprint()}.jsonl"
    rows = [row for row in _finished(path) if (row["cell"], row["number"]) in wanted]
    left = sorted(
        wanted - {(row["cell"], row["number"]) for row in rows}, key=lambda key: key[::-1]
    )
    tasks = [(name, options.seed, number) for name, number in left]
    with Pool(options.jobs, threadpool_limits, (1,)) as pool, path.open("a") as store:
        for row in tqdm(
            pool.imap_unordered(_run, tasks), total=len(tasks), disable=None, smoothing=0
        ):
            print(json.dumps(row), file=store, flush=True)
            rows.append(row)

    print(f"Seed {options.seed}, {len(rows)} replicates in all. {machine()}")
    table = pd.DataFrame(rows).set_index(["cell", "number"]).sort_index()
    report(
        cells, {cell.name: table.loc[cell.name].dropna(axis=1) for cell in cells}, options.tables
    )


if __name__ == "__main__":
    main()
