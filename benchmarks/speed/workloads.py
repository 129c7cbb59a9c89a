"""Analyses of real data: the default basis, and exchangeable curves unless the name says more."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import fgee_sm

DATA = Path(os.environ.get("FGEE_SM_DATA", "../shared/data"))
_COPIES = 40  # of the 50 people with minute counts


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv.gz")


def _minutes(*, are_logs: bool, has_gaps: bool) -> pd.DataFrame:
    """Each copy of a person is a new one, with a random `z`."""
    people = _read("nhanes_counts")
    counts = people.filter(regex="^MIN").to_numpy(float)
    values = np.log1p(counts) if are_logs else counts
    if has_gaps:
        values = np.where(people.filter(regex="^wear_") == 1, values, np.nan)
    person, labels = pd.factorize(people["ID"])
    ids = (len(labels) * np.arange(_COPIES)[:, None] + person).ravel()
    z = np.random.default_rng(0).normal(size=ids.max() + 1)
    rows = pd.DataFrame({"id": ids, "Day": np.tile(people["Day"], _COPIES), "z": z[ids]})
    return rows.join(pd.DataFrame(np.tile(values, (_COPIES, 1))).add_prefix("y_"))


@dataclass(frozen=True, eq=False)
class Workload:
    name: str
    read: Callable[[], pd.DataFrame]
    formula: str
    in_mgcv: str  # the right side, for long data with the position s
    options: dict[str, Any] = field(default_factory=dict)
    by: str | None = None  # the column whose levels are fitted one by one
    threads: int = 1

    @property
    def data(self) -> pd.DataFrame:
        return _held(self.read)

    def models(self) -> Iterator[fgee_sm.FunctionalGEE]:
        parts = [self.data] if self.by is None else (part for _, part in self.data.groupby(self.by))
        options = {"cov_struct": "exchangeable", **self.options}
        return (fgee_sm.fgee(self.formula, "id", part, **options) for part in parts)

    def job(self) -> Callable[[], list[pd.DataFrame]]:
        """From the frame to the bands."""
        _held(self.read)
        return lambda: [
            model.fit(n_jobs=self.threads, progress=False).bands() for model in self.models()
        ]


@lru_cache(maxsize=1)
def _held(read: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    return read()


_WORN, _WEAR = partial(_minutes, are_logs=True, has_gaps=True), partial(_read, "nhanes_wear")
_BINARY = {"family": families.Binomial()}


def _curves(*covariates: str) -> str:
    """The intercept's and each covariate's, with as many functions as the default basis."""
    return " + ".join(
        f"s(s, {by}bs = 'ps', k = 80)" for by in ["", *map("by = {}, ".format, covariates)]
    )


_BY_DAY = "y ~ Day + z", _curves("Day", "z")
_SURFACES = "ti(s, age, by = factor(female), bs = c('ps', 'cr'), k = c(80, 8), mc = c(FALSE, TRUE))"

WORKLOADS = [
    Workload("minutes, complete", partial(_minutes, are_logs=True, has_gaps=False), *_BY_DAY),
    Workload("minutes with gaps", _WORN, *_BY_DAY),
    Workload(
        "minutes with gaps, AR1 along the grid",
        _WORN,
        *_BY_DAY,
        {"cov_struct": fgee_sm.Kronecker("exchangeable", "ar1")},
    ),
    Workload(
        "minutes with gaps, Poisson",
        partial(_minutes, are_logs=False, has_gaps=True),
        *_BY_DAY,
        {"family": families.Poisson()},
    ),
    Workload(
        "wear", _WEAR, "y ~ weekend + female + age", _curves("weekend", "female", "age"), _BINARY
    ),
    Workload(
        "wear as a survey, with s(age)",
        _WEAR,
        "y ~ weekend + s(age, by=C(female))",
        f"{_curves('weekend', 'female')} + {_SURFACES}",
        _BINARY | {"sampling_weights": "weight", "outer_groups": "psu", "strata": "stratum"},
    ),
    Workload(
        "glucose with lag(), independence",
        partial(_read, "cgm_days"),
        "y ~ x + type1 + lag(z, 4)",
        f"{_curves('x', 'type1')} + lagged(z, 16)",
        {"cov_struct": None},
    ),
    Workload(
        "EEG, 64 channels in a loop",
        partial(_read, "erp_n400"),
        "y ~ x * noise",
        _curves("x", "noise", "I(x * noise)"),
        by="channel",
    ),
]
