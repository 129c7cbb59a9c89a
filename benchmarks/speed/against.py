"""The working tree beside an earlier commit. Their runs alternate, so both meet the same noise."""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from .cases import CASES
from .measure import ENOUGH_SECONDS, MOST_RUNS, peak_megabytes, timed
from .workloads import DATA

_ROOT = Path(__file__).resolve().parents[2]
_FEWEST_RUNS = 3


def _exported(revision: str, folder: Path) -> Path:
    """The package as it was, with today's benchmarks beside it."""
    found = subprocess.run(["git", "archive", revision, "fgee_sm"], cwd=_ROOT, capture_output=True)
    if found.returncode:
        raise SystemExit(f"--against {revision}: {found.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    shutil.copytree(
        _ROOT / "benchmarks", folder / "benchmarks", ignore=shutil.ignore_patterns("results")
    )
    return folder


def _ask(worker: subprocess.Popen, *request: object) -> float:
    print(*request, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def against(revision: str, tables: list[str], part_of_name: str) -> pd.DataFrame:
    rows = {}
    with ExitStack() as stack:
        earlier = _exported(revision, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-m", __name__]
        env = {**os.environ, "OMP_NUM_THREADS": "1", "FGEE_SM_DATA": str(DATA.resolve())}
        workers = [
            stack.enter_context(subprocess.Popen(command, cwd=folder, env=env, **pipes))
            for folder in (earlier, _ROOT)
        ]
        for table in tables:
            for place, case in enumerate(CASES.get(table, [])):
                if part_of_name not in case.name or case.name in rows:
                    continue
                sizes = [_ask(worker, "memory", table, place) for worker in workers]
                times = pd.DataFrame(columns=range(2), dtype=float)
                while len(times) < _FEWEST_RUNS or (
                    times.sum().sum() < 2 * ENOUGH_SECONDS and len(times) < MOST_RUNS
                ):
                    times.loc[len(times)] = [_ask(own, "time", table, place) for own in workers]
                before, now = times.min()
                rows[case.name] = [before, now, before / now, *sizes]
    columns = [f"seconds at {revision}", "seconds", "times faster", f"MB at {revision}", "MB"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("case")


def _serve() -> None:
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        what, table, place = line.split()
        try:
            run = CASES[table][int(place)].job()
        except AttributeError:  # a feature that this commit lacks
            print("nan", flush=True)
            continue
        print(peak_megabytes(run) if what == "memory" else timed(run)[0], flush=True)


if __name__ == "__main__":
    _serve()
