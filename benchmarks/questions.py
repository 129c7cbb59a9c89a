"""Peaks, onsets and power on resampled real data: python -m benchmarks.questions."""

from __future__ import annotations

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from statsmodels.genmod import families

from fgee_sm import FunctionalGEE

from . import replicates
from .common import show
from .real_data import designs

# The data and their clusters; then the window in grid points and the sign, for the two conditions'
# means and for their difference.
LANDMARKS = {
    "EEG P1, 12 people": (("erp_n170", 12), ((28, 46), 1), ((30, 60), -1)),
    "EEG P1, smoothing=0": (("erp_n170", 12), ((28, 46), 1), ((30, 60), -1)),
    "EEG N170, 12 people": (("erp_n170", 12), ((41, 54), -1), ((44, 56), 1)),
    "EEG P2, 30 people": (("erp_n170", 30), ((46, 90), 1), ((1, 128), -1)),
    "photometry, 7 mice": (("photometry_cue", 7), ((45, 80), 1), ((45, 90), -1)),
}
# The data, and the share of their own effect that is asked for and planted.
POWER = {"EEG": ("erp_n170", 0.6), "wear": ("nhanes_wear", 1.0)}
_SIZES, _PILOT, _STATISTICS = (12, 40), 20, ("max", "area", "mass")


@cache
def _draw(folder: Path, file: str, n_clusters: int) -> designs.Draw:
    data = _read(folder, file)
    if file == "photometry_cue":
        clusters = designs.by_cluster(data.filter(like="photometry."), data["id"], data["cs"])
        return designs.within(clusters, n_clusters, 30, families.Gaussian())
    if file == "erp_n170":
        return designs.tidy("condition", n_clusters, 30, families.Gaussian(), data)
    return designs.tidy("weekend", n_clusters, 2, families.Binomial(), data)


@cache
def _read(folder: Path, file: str) -> pd.DataFrame:
    data = pd.read_csv(folder / f"{file}.csv.gz")
    return data[data.filter(regex="^y_").notna().all(axis=1)]


def _fit(drawn: designs.Experiment, share: float = 1.0, smoothing: Any = "auto") -> Any:
    exog = pd.DataFrame(drawn.exog[:, :2], columns=["const", "x"])
    outcome = drawn.outcome - (1 - share) * np.outer(exog["x"], drawn.truth[1])
    model = FunctionalGEE(outcome, exog, drawn.groups, None, drawn.family, "exchangeable")
    return model.fit(smoothing=smoothing, n_jobs=1, progress=False)


def _true_landmarks(curve: np.ndarray, window: tuple[int, int], sign: int) -> dict[str, float]:
    nodes = np.linspace(*window, 2001)
    values = sign * CubicSpline(np.arange(1, len(curve) + 1), curve)(nodes)
    below = np.flatnonzero(values[: values.argmax()] < values.max() / 2)
    onset = nodes[below[-1]] if len(below) and values.max() > 0 else np.nan
    return {"peak": nodes[values.argmax()], "height": sign * values.max(), "onset": onset}


def _judged(name: str, row: pd.Series, column: str, truth: float) -> dict[str, float]:
    lower, upper = row[f"{column}_lower"], row[f"{column}_upper"]
    found = {f"{name}: coverage": float(lower <= truth <= upper), f"{name}: width": upper - lower}
    return found if np.isfinite(truth) else {}


def _landmarks(folder: Path, cell: str, rng: np.random.Generator) -> dict[str, float]:
    source, of_means, of_difference = LANDMARKS[cell]
    asked = {"first": of_means, "second": of_means, "difference": of_difference}
    drawn = _draw(folder, *source)(rng)
    results = _fit(drawn, smoothing=0 if "smoothing=0" in cell else "auto")
    means, (first, effect) = results.marginal_means("x"), drawn.truth[:2]
    curves = {"first": (means, 0, first), "second": (means, 1, first + effect)}
    curves["difference"], found = (means.pairwise(), 0, effect), {}
    for name, (window, sign) in asked.items():
        estimates, row, true_curve = curves[name]
        truth = _true_landmarks(true_curve, window, sign)
        peak, onset = estimates.peak(window, sign), estimates.onset(window, sign=sign)
        for what, frame, column in [
            ("peak", peak, "position"),
            ("height", peak, "height"),
            ("onset", onset, "position"),
        ]:
            found |= _judged(f"{name}: {what}", frame.iloc[row], column, truth[what])
    window, sign = asked["second"]
    before, after = (_true_landmarks(curves[name][2], window, sign) for name in ("first", "second"))
    peak, onset = means.peak(window, sign, reference=0), means.onset(window, sign=sign, reference=0)
    for what, frame, column in [
        ("peak", peak, "position"),
        ("height", peak, "height"),
        ("onset", onset, "position"),
    ]:
        found |= _judged(
            f"second less first: {what}", frame.iloc[0], column, after[what] - before[what]
        )
    return found


def _power(folder: Path, cell: str, rng: np.random.Generator) -> dict[str, float]:
    name, stage = cell.split(", ")
    file, share = POWER[name]
    drawn = _draw(folder, file, _PILOT if stage == "pilot" else int(stage))(rng)
    results = _fit(drawn, share)
    if stage != "pilot":
        tests = (results.curves("x").test(None, own, n_draws=400) for own in _STATISTICS)
        return {
            own: float(test["pvalue"].item() <= 0.05)
            for own, test in zip(_STATISTICS, tests, strict=True)
        }
    return {
        f"{own} {size}": value
        for own in _STATISTICS
        for size, value in results.power("x", _SIZES, share * drawn.truth[1], None, own)[
            "power"
        ].items()
    }


def replicate(folder: Path, cell: str, seed: int, number: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        judge = _landmarks if cell in LANDMARKS else _power
        return judge(folder, cell, replicates.generator(cell, seed, number))


def report(draws: dict[str, pd.DataFrame]) -> None:
    rows: dict[tuple[str, ...], dict[str, float]] = {}
    for cell in LANDMARKS.keys() & draws.keys():
        for column, values in draws[cell].items():
            curve, what, measure = column.split(": ")
            own = values.mean() if measure == "coverage" else values.median()
            rows.setdefault((cell, curve), {})[f"{what}: {measure}"] = own
    if rows:
        table = pd.DataFrame(rows).T.rename_axis(["data", "curve"]).sort_index()
        show("95% intervals", table, "landmarks", 2)
    rows = {}
    for name in (name for name in POWER if f"{name}, pilot" in draws):
        for column, told in draws[f"{name}, pilot"].items():
            statistic, size = column.split()
            seen = draws[f"{name}, {size}"][statistic].mean()
            rows[name, statistic, size] = {
                "seen": seen,
                "mean": told.mean(),
                "SD": told.std(),
                "mean error": (told - seen).abs().mean(),
            }
    if rows:
        table = pd.DataFrame(rows).T.rename_axis(["data", "statistic", "clusters"])
        show(f"Power, as seen and as told by pilots of {_PILOT}", table, "power", 2)


def main() -> None:
    parser = replicates.parser("python -m benchmarks.questions", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    stages = {"pilot": 200, **dict.fromkeys(map(str, _SIZES), 1000)}
    groups = {
        "landmarks": dict.fromkeys(LANDMARKS, 500),
        "power": {f"{name}, {stage}": n for name in POWER for stage, n in stages.items()},
    }
    if options.cells not in ("", *groups):
        parser.error(f"--cells is one of {', '.join(groups)}")
    counts = {
        k: n for group, own in groups.items() if options.cells in group for k, n in own.items()
    }
    sources = [Path(__file__), Path(designs.__file__)]
    report(
        replicates.run("questions", partial(replicate, options.folder), counts, sources, options)
    )


if __name__ == "__main__":
    main()
