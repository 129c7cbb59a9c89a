"""What the benchmarks share: where results go, and how tables look."""

from __future__ import annotations

import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parent / "results"


def machine() -> str:
    processor = platform.processor()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(
            (x.partition(":")[2].strip() for x in lines if "model name" in x), processor
        )
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "statsmodels")
    )
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def show(title: str, table: pd.DataFrame, name: str, digits: int = 3) -> None:
    """Print a table, and keep it as CSV."""
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", float_format=f"%.{digits}f")
    print(
        f"\n{title}\n{table.to_string(na_rep='', float_format=lambda x: f'{x:.{digits}f}')}",
        flush=True,
    )
