"""The speed benchmark: python -m benchmarks.speed. Shapes are clusters x curves x grid points."""

from __future__ import annotations

import argparse
import re
import warnings
from functools import partial

from statsmodels.tools.sm_exceptions import SpecificationWarning
from threadpoolctl import threadpool_limits

from ..common import machine, show
from . import large, tables
from .against import against

PARTS = {
    "work": tables.real_work,
    "peers": tables.beside_peers,
    "floor": tables.floor,
    "linear": partial(tables.measured, "linear"),
    "columns": tables.many_columns,
    "structures": partial(tables.with_gaps, "structures"),
    "gaps": partial(tables.with_gaps, "gaps"),
    "scaling": partial(tables.measured, "scaling"),
    "threads": tables.threads,
    "disk": large.from_disk,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--against", metavar="REV", help="time this commit beside the working tree")
    parser.add_argument("--cases", default="", help="with --against: part of the cases' names")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SpecificationWarning)  # k = 15 is coarse for the largest data
    print(f"From the frame to the bands. {machine()}")
    if options.against:
        table = against(options.against, options.only, options.cases)
        if table.empty:
            parser.error("no case in memory is among those chosen")
        name = re.sub(r"\W", "_", options.against)
        show(f"Against {options.against}", table, f"speed_against_{name}")
    else:
        with threadpool_limits(1):
            for name in options.only:
                PARTS[name]()
