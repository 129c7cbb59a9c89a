"""Models of a cohort's size: many design columns, and long curves with gaps."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import fgee_sm
from fgee_sm import Kronecker, PSpline
from fgee_sm.datasets import simulate

from ..common import show
from . import peers
from .measure import best_time, binary, measure, whole_fit, with_columns, with_gaps

EXCHANGEABLE = Kronecker("exchangeable", "ar1")
WEAR = Path("../shared/data/nhanes_wear.csv.gz")


def many_columns() -> None:
    rows = {}
    for q in (24, 40):
        simulation = with_columns(simulate(40, 100, 200, rng=0), q)
        run = whole_fit(simulation, 1, cov_struct=EXCHANGEABLE, basis=PSpline(48))
        square = np.random.default_rng(0).random((48 * q, 48 * q))
        with threadpool_limits(1):
            seconds, product = (
                best_time(run)[0],
                best_time(partial(np.dot, square, square.copy()))[0],
            )
        name = f"40 x 100 x 200, k = 48, {q} columns"
        rows[name] = {"seconds": seconds, "p x p products": seconds / product}
    simulation = with_columns(binary(100, 20, 50), 14)
    seconds = measure(whole_fit(simulation), simulation)["seconds"]
    rows["100 x 20 x 50, binary, 14 columns"] = {
        "seconds": seconds,
        "times faster than bam": peers.bam(simulation).get("seconds", np.nan) / seconds,
    }
    if WEAR.exists():
        seconds = best_time(partial(fit_wear, pd.read_csv(WEAR)))[0]
        rows["nhanes_wear, 14 columns"] = {"seconds": seconds}
    show("Many columns", pd.DataFrame(rows).T.rename_axis("case"), "speed_columns", 2)


def fit_wear(data: pd.DataFrame) -> None:
    formula = "y ~ C(weekday) + female + center(bmi) + bs(age, df=5)"
    family = sm.families.Binomial()
    model = fgee_sm.fgee(formula, "id", data, time="day", family=family, cov_struct=EXCHANGEABLE)
    model.fit(n_jobs=2, progress=False).bands()


def gaps() -> None:
    complete = binary(600, 7, 1440)
    cases = {"complete": complete, "20% missing": with_gaps(complete, 0.2)}
    choices = {
        "AR1 x AR1": Kronecker("ar1", "ar1"),
        "exchangeable x AR1": EXCHANGEABLE,
        "exchangeable x exchangeable": Kronecker("exchangeable", "exchangeable"),
        "unstructured x AR1": Kronecker(sm.cov_struct.Unstructured(), "ar1"),
        "exchangeable x FPCA": Kronecker("exchangeable", "fpca"),
    }
    seconds = pd.DataFrame(
        {
            case: {
                name: best_time(whole_fit(data, cov_struct=own))[0] for name, own in choices.items()
            }
            for case, data in cases.items()
        }
    )
    seconds["ratio"] = seconds["20% missing"] / seconds["complete"]
    show("600 x 7 x 1440: seconds", seconds.rename_axis("working correlation"), "speed_gaps", 2)


def floor() -> None:
    """A fit reads the data seven times. Each takes an exp and two products with the design."""
    simulation = binary(500, 100, 50)
    exog, beta = np.ones((3200, 3)), simulation.coef.to_numpy().T / 2
    n_batches = len(simulation.data) / len(exog)
    with threadpool_limits(1):
        one = best_time(lambda: [exog.T @ np.exp(exog @ beta) for _ in range(20)])[0] / 20
    seconds = {"floor": 7 * n_batches * one, "fit": best_time(whole_fit(simulation, 1))[0]}
    table = pd.Series(seconds, name="seconds").rename_axis("on one thread").to_frame()
    show("500 x 100 x 50 against seven passes of exp and products", table, "speed_floor")
