"""Planted kernels of real licks and rain, in real noise: python -m benchmarks.lags."""

from __future__ import annotations

import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fgee_sm

from . import replicates
from .common import show

# The file, the columns of the covariate and of the noise, clusters, curves in each, and the span.
SOURCES = {
    "licks": ("lick", r"^lick_\d", r"^photometry_\d", 8, 60, 8),
    "rain": ("river_flow", r"^z_\d", r"^y_\d", 19, 20, 20),
}
KERNELS = {
    "rise and dip": lambda t: (
        np.exp(-(((t - 0.2) / 0.18) ** 2)) - 0.5 * np.exp(-(((t - 0.7) / 0.25) ** 2))
    ),
    "sharp decay": lambda t: np.exp(-8 * t),
    "weak decay": lambda t: np.exp(-8 * t) / 5,
    "none": lambda t: 0 * t,
}
STRUCTURES = {"independence": None, "exchangeable x AR1": fgee_sm.Kronecker("exchangeable", "ar1")}
FORMS = {"constant": "", "varying": ", varying=True", "k=5": ", k=5"}
_SIZE = 0.25  # of a kernel, in standard deviations of the noise for one of the covariate
_GAIN = 0.3  # how much it varies between clusters


@cache
def _clusters(folder: Path, source: str) -> tuple[list[list[np.ndarray]], float]:
    file, *patterns = SOURCES[source][:3]
    data = pd.read_csv(folder / f"{file}.csv.gz")
    z, noise = (data.filter(regex=own).to_numpy(float) for own in patterns)
    rows = data.groupby("id").indices.values()
    return [[own[r] for r in rows] for own in (z, noise)], np.nanstd(noise) / np.nanstd(z)


def _drawn(clusters: list[np.ndarray], n: int, m: int, rng: np.random.Generator) -> np.ndarray:
    chosen = (clusters[index] for index in rng.integers(len(clusters), size=n))
    return np.vstack([own[rng.choice(len(own), m, False)] for own in chosen])


def replicate(folder: Path, cell: str, seed: int, number: int) -> dict[str, float]:
    """The covariate and the noise are from unrelated clusters, so only the planted kernel acts."""
    source, shape, structure, form = cell.split(", ")
    (n, m, span), rng = SOURCES[source][3:], replicates.generator(cell, seed, number)
    parts, unit = _clusters(folder, source)
    z, noise = (_drawn(own, n, m, rng) for own in parts)
    truth = _SIZE * unit * KERNELS[shape](np.arange(span + 1) / span)
    change = 1 + (form == "varying") * np.sin(np.linspace(0, np.pi, z.shape[1]))
    effect = (
        lfilter(truth, 1, np.nan_to_num(z)) * change * rng.normal(1, _GAIN, (n, 1)).repeat(m, 0)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fgee_sm.fgee(
            f"y ~ lag(z, {span}{FORMS[form]})",
            "id",
            {"id": np.arange(n).repeat(m)},
            curves={"y": noise + effect, "z": z},
            cov_struct=STRUCTURES[structure],
        )
        results = model.fit(n_jobs=1, progress=False)
    bands = results.kernel().bands()
    truth = np.outer(change[span:], truth).ravel() if form == "varying" else truth
    is_inside = (bands["lower"] <= truth) & (truth <= bands["upper"])
    is_covered = ((bands["joint_lower"] <= truth) & (truth <= bands["joint_upper"])).all()
    is_coarse = any("Too few coefficients" in str(own.message) for own in caught)
    return {
        "joint coverage": float(is_covered),
        "silent miss": float(not (is_covered or is_coarse)),
        "edf": results.edf.iloc[1:].sum(),
        "too coarse": float(is_coarse),
        **{f"at {place}": float(own) for place, own in enumerate(is_inside)},
    }


def main() -> None:
    parser = replicates.parser("python -m benchmarks.lags", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    cells = [*product(SOURCES, KERNELS, STRUCTURES, ["constant"])]
    cells += product(SOURCES, ["rise and dip", "sharp decay"], ["independence"], ["varying", "k=5"])
    cells += product(SOURCES, ["none"], STRUCTURES, ["k=5"])
    counts = {name: 400 for name in map(", ".join, cells) if options.cells in name}
    draws = replicates.run(
        "lags", partial(replicate, options.folder), counts, [Path(__file__)], options
    )
    rows = {}
    for cell, own in draws.items():
        means = own.mean()
        rows[tuple(cell.split(", "))] = {
            "joint coverage": means["joint coverage"],
            "worst point": means.filter(like="at ").min(),
            **means[["edf", "too coarse", "silent miss"]],
        }
    table = pd.DataFrame(rows).T.rename_axis(["covariate", "kernel", "correlation", "form"])
    show("95% bands of a kernel", table, "lags", 2)


if __name__ == "__main__":
    main()
