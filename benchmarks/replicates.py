"""Seeded replicates of named cells, run in parallel and resumed after an interruption."""

from __future__ import annotations

import argparse
import hashlib
import json
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import fgee_sm

from .common import RESULTS, machine

Replicate = Callable[[str, int, int], dict[str, Any]]
"""From a cell's name, the seed and the replicate's number to what was measured."""

_QUICK_REPLICATES = 3


def parser(program: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(program, description=description)
    parser.add_argument(
        "--quick", action="store_true", help=f"{_QUICK_REPLICATES} replicates a cell"
    )
    parser.add_argument("--replicates", type=int, help="at most this many a cell")
    parser.add_argument("--cells", default="", help="a group of cells, or part of a name")
    parser.add_argument("--seed", type=int, default=2027, help="seed 1 served in development")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    return parser


def generator(name: str, seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode()), number])


def run(
    title: str,
    replicate: Replicate,
    counts: dict[str, int],
    sources: Iterable[Path],
    options: argparse.Namespace,
) -> dict[str, pd.DataFrame]:
    """Each cell's replicates. Stored ones are reused while `sources` and the package stay as is."""
    most = _QUICK_REPLICATES if options.quick else options.replicates or max(counts.values())
    wanted = {(name, number) for name, n in counts.items() for number in range(min(n, most))}
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{title}_seed{options.seed}_{_fingerprint(sources)}.jsonl"
    rows = [row for row in _finished(path) if (row["cell"], row["number"]) in wanted]
    done = {(row["cell"], row["number"]) for row in rows}
    left = sorted(wanted - done, key=lambda key: key[::-1])
    with Pool(options.jobs, threadpool_limits, (1,)) as pool, path.open("a") as store:
        finished = pool.imap_unordered(partial(_one, replicate, options.seed), left)
        for row in tqdm(finished, total=len(left), disable=None, smoothing=0):
            print(json.dumps(row), file=store, flush=True)
            rows.append(row)
    print(f"Seed {options.seed}, {len(rows)} replicates in all. {machine()}")
    table = pd.DataFrame(rows).set_index(["cell", "number"]).sort_index()
    return {name: table.loc[name].dropna(axis=1) for name in counts}


def _one(replicate: Replicate, seed: int, key: tuple[str, int]) -> dict:
    name, number = key
    return {"cell": name, "number": number, **replicate(name, seed, number)}


def _fingerprint(sources: Iterable[Path]) -> str:
    paths = sorted([*Path(fgee_sm.__file__).parent.rglob("*.py"), *sources])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


def _finished(path: Path) -> list[dict]:
    """The stored replicates, without a last line that an interruption cut short."""
    whole = path.read_text().rpartition("\n")[0].splitlines() if path.exists() else []
    path.write_text("".join(f"{line}\n" for line in whole))
    return list(map(json.loads, whole))
