"""``python -m fgee_sm``: fit the simulated example, print its summary and save its plot."""

from __future__ import annotations

import argparse

import matplotlib as mpl

from . import fgee
from .datasets import simulate_calcium


def _main() -> None:
    parser = argparse.ArgumentParser(
        "python -m fgee_sm", description="Fit a simulated calcium-imaging experiment."
    )
    parser.add_argument("plot", nargs="?", default="fgee_sm_example.png", help="the plot's file")
    path = parser.parse_args().plot
    mpl.use("Agg")  # works without a screen
    example = simulate_calcium()
    results = fgee(
        example.formula,
        "neuron",
        example.data,
        time="trial",
        family=example.family,
        cov_struct="exchangeable",
    ).fit()
    print(results.summary(title="Simulated calcium imaging: functional GEE"))
    try:
        results.plot(xlabel="Seconds from onset").savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        parser.error(f"cannot save the plot as {path}: {error}")
    print(f"\nThe plot is in {path}")


if __name__ == "__main__":
    _main()
