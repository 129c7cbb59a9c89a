"""Experiments with one channel: every test on an effect and on a null, and harder nulls."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import fgee_sm

from ..real_data.designs import Experiment, design
from . import averaging
from .averaging import FLIPS

DESIGNS = ("EEG", "photometry", "wear", "spikes", "odours 24", "meters", "flies", "bikes")
DESIGNS += ("tracts", "gaze", "licks")
UNEVEN_DESIGNS = ("EEG", "wear", "spikes", "odours 24", "meters", "flies", "gaze")
UNEVEN = ("unequal groups", "gaps", "correlated covariate", "all three")


def swapped(x: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A null: half of the clusters swap their conditions, or else the clusters are regrouped."""
    numbers, firsts = np.unique(groups, return_inverse=True)[1], np.unique(groups, True)[1]
    if (x == x[firsts][numbers]).all():
        return rng.permutation(x[firsts])[numbers]
    return np.where(rng.random(len(firsts))[numbers] < 0.5, 1 - x, x)


def _fit(formula: str, data: pd.DataFrame, outcome: np.ndarray, drawn: Experiment, **options):
    model = fgee_sm.fgee(formula, "id", data, curves={"y": outcome}, family=drawn.family, **options)
    return model.fit(n_jobs=1, progress=False)


def _rejections(drawn: Experiment, x: np.ndarray, seed: int) -> dict[str, float]:
    outcome, groups = drawn.outcome.astype(float), drawn.groups
    data = pd.DataFrame({"id": groups, "x": x})
    results = _fit("y ~ x", data, outcome, drawn, cov_struct="exchangeable")
    curve, samples = results.curves("x"), averaging.cluster_means(outcome, x, groups)
    draws = {"n_draws": FLIPS, "rng": seed}
    pvalues = {
        "MNE largest t": averaging.mne_largest_t(samples, seed),
        "MNE mass": averaging.mne_mass(samples, seed),
        "spm1d": 1.0 - averaging.spm1d_rejects(samples),
        "joint band": curve.test()["pvalue"].item(),
        "mass": curve.test(statistic="mass", **draws)["pvalue"].item(),
        "score test": results.score_test_terms(terms="x", **draws)["pvalue"].item(),
        "plain ridge": averaging.plain_ridge(outcome, x, groups, seed),
    }
    return {name: float(p <= 0.05) for name, p in pvalues.items() if not np.isnan(p)}


def effect_and_null(folder: Path, name: str, rng: np.random.Generator) -> dict[str, float]:
    drawn, seed = design(name, folder)(rng, distinct=True), int(rng.integers(2**31))
    x = drawn.exog[:, 1]
    return {
        f"{truth}: {test}": rejects
        for truth, values in [("effect", x), ("null", swapped(x, drawn.groups, rng))]
        for test, rejects in _rejections(drawn, values, seed).items()
    }


def uneven_nulls(folder: Path, name: str, rng: np.random.Generator) -> dict[str, float]:
    """The real x stays in the model, under independence. The term that is tested has no effect.

    The score test does not depend on the basis, so a small one saves time.
    """
    drawn = design(name, folder)(rng, distinct=True)
    groups, x, n = drawn.groups, drawn.exog[:, 1], drawn.groups.max() + 1
    data = pd.DataFrame({"id": groups, "x": x, "few": 1.0 * (rng.permutation(n) < n / 4)[groups]})
    data["like_few"] = 1.5 * data["few"] + rng.normal(size=n)[groups]
    data["like_x"] = 1.5 * x + rng.normal(size=n)[groups] + rng.normal(size=len(x))
    data["random"] = 1.0 * (rng.random(len(x)) < rng.uniform(0.2, 0.8, n)[groups])
    whole = drawn.outcome.astype(float)
    is_lost = rng.random(whole.shape) < 0.2
    is_lost |= (rng.random(len(x)) < rng.uniform(0, 0.6, n)[groups])[:, None]
    holed = np.where(is_lost, np.nan, whole)
    cases = [("few", "x", whole), ("random", "x", holed), ("like_x", "x", whole)]
    cases.append(("few", "x + like_few", holed))
    found = {}
    for case, (term, others, outcome) in zip(UNEVEN, cases, strict=True):
        results = _fit(f"y ~ {others} + {term}", data, outcome, drawn, basis=fgee_sm.PSpline(8))
        table = results.score_test_terms(terms=term, n_draws=FLIPS, rng=rng)
        found[case] = float(table["pvalue"].item() <= 0.05)
    return found
