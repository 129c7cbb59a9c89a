"""The defaults on real data: python -m benchmarks.real_data [folder]. It also saves the plots."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from fgee_sm import Kronecker, PSpline, fgee

from .common import RESULTS, show

STRUCTURES = {"independence": None, "exchangeable x AR1": Kronecker("exchangeable", "ar1")}
PERMUTATIONS = 400


def fit_and_plot(name: str, *arguments: Any, scale: str | None = None, **options: Any) -> Any:
    start = time.perf_counter()
    results = fgee(*arguments, **options).fit(scale=scale, progress=False)
    print(f"\n{name}, {time.perf_counter() - start:.2f} s\n{results.summary()}")
    results.plot().savefig(RESULTS / f"{name.replace(' ', '_')}.png", dpi=110)
    return results


def photometry_cue(data: pd.DataFrame) -> None:
    mice = np.array(
        [
            np.linalg.lstsq(sm.add_constant(own["cs"]), own.filter(like="photometry."), rcond=None)[
                0
            ]
            for _, own in data.groupby("id")
        ]
    )
    rows = {}
    for name, cov_struct in STRUCTURES.items():
        results = fit_and_plot(
            f"photometry_cue {name}", "photometry ~ cs", "id", data, cov_struct=cov_struct
        )
        for index, (term, band) in enumerate(results.bands().groupby("term", sort=False)):
            peak = np.abs(mice[:, index].mean(0)).argmax()
            own, row = mice[:, index, peak], band.iloc[peak]
            half_width = row["upper"] - row["estimate"]
            rows[name, term] = {
                "peak / per-mouse": row["estimate"] / own.mean(),
                "interval / per-mouse t": half_width
                / (stats.t.ppf(0.975, len(own) - 1) * stats.sem(own)),
                "joint / pointwise": (row["joint_upper"] - row["estimate"]) / half_width,
            }
    show(
        "photometry_cue at the peak",
        pd.DataFrame(rows).T.rename_axis(["correlation", "curve"]),
        "real_photometry",
        2,
    )


def it_spikes(data: pd.DataFrame) -> None:
    data = data.rename(
        columns={"labels.stimulus_ID": "object", "labels.stimulus_position": "position"}
    )
    options = {
        "curves": {"counts": list(data.filter(regex="^time"))},
        "grid": np.arange(-490, 500, 20),
        "family": sm.families.Poisson(),
    }
    for name, cov_struct in STRUCTURES.items():
        fit_and_plot(
            f"it_spikes {name}",
            "counts ~ object + position",
            "neuron",
            data,
            cov_struct=cov_struct,
            exposure=0.02,
            **options,
        )


def dti(data: pd.DataFrame) -> None:
    data = data.copy().assign(years=data["visit.time"] / 365.25)
    for tract in ("cca", "rcst"):
        fit_and_plot(
            f"dti {tract}",
            f"{tract} ~ case + sex + years",
            "ID",
            data,
            time="years",
            cov_struct=Kronecker("ar1", "ar1"),
        )
    case, rng = data.groupby("ID")["case"].first(), np.random.default_rng(2026)
    pvalues = []
    for _ in range(PERMUTATIONS):
        permuted = data.assign(case=data["ID"].map(pd.Series(rng.permutation(case), case.index)))
        fits = (
            fgee("cca ~ case + sex + years", "ID", permuted, cov_struct=own).fit()
            for own in STRUCTURES.values()
        )
        pvalues.append([results.curves("case").test()["pvalue"].item() for results in fits])
    table = pd.DataFrame(
        {"excludes zero": np.mean(np.less(pvalues, 0.05), axis=0)}, list(STRUCTURES)
    )
    show(f"dti with case permuted {PERMUTATIONS} times", table, "real_dti")


def lick(data: pd.DataFrame) -> None:
    order = ["session", "trial"]
    fit_and_plot(
        "lick",
        "lick ~ session + trial + iri",
        "id",
        data,
        time=order,
        family=sm.families.Binomial(),
        cov_struct=Kronecker("ar1", "ar1"),
    )
    fit_and_plot(
        "lick photometry", "photometry ~ lick + session", "id", data, time=order, cov_struct="ar1"
    )


def nhanes_counts(data: pd.DataFrame) -> None:
    counts = data.filter(regex="^MIN").where(data.filter(regex="^wear").to_numpy() == 1)
    options = {
        "curves": {"counts": counts},
        "grid": np.arange(1440) / 60,
        "basis": PSpline(cyclic=True),
        "family": sm.families.Poisson(),
    }
    fit_and_plot(
        "nhanes_counts",
        "counts ~ Day",
        "ID",
        data,
        scale="X2",
        cov_struct=Kronecker("exchangeable", "ar1"),
        **options,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.real_data", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    folder = parser.parse_args().folder
    mpl.use("Agg")
    RESULTS.mkdir(exist_ok=True)
    for analysis in (photometry_cue, it_spikes, lick, nhanes_counts, dti):
        analysis(pd.read_csv(folder / f"{analysis.__name__}.csv.gz"))
