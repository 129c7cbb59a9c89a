"""The cells of the study: how each makes data, and how that data is fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.genmod import families

from fgee_sm import BlockDiagonal, Kronecker, Multilevel
from fgee_sm.datasets import Simulation, simulate

Maker = Callable[[np.random.Generator], Simulation]

GRID = np.linspace(0, 1, 50)
OUTCOME = [f"Y_{point}" for point in range(1, 51)]
FAMILIES = ("gaussian", "poisson", "binomial")
NULL_TERM = "Z"


@dataclass(frozen=True)
class Cell:
    group: str  # "main", "other" (from the paper too) or "hard"
    name: str
    make: Maker
    cov_struct: Any
    replicates: int = 300
    # N, n, true_longitudinal, family and method, as the paper's tables name them
    in_paper: tuple[int, int, str, str, str] | None = None
    data: str = ""  # cells that have the same one here get the same data


def copula(n_clusters: int, size: Any, family: str, longitudinal: str, **more: Any) -> Maker:
    return lambda rng: simulate(
        n_clusters, size, family=family, longitudinal=longitudinal, rng=rng, **more
    )


def _paper_cell(group: str, shape: tuple[int, int], truth: str, family: str, method: str) -> Cell:
    working = {
        "R_Lon x R_Fun": Kronecker(truth, "ar1"),
        "R_Lon x I": BlockDiagonal(longitudinal=truth),
        "I x R_Fun": BlockDiagonal(functional="ar1"),
        "I x I": None,
        "R_FPCA x R_Fun": Kronecker(truth, "fpca"),
    }[method]
    name = f"{family} {truth} {shape[0]}x{shape[1]}" + (
        "" if method == "R_Lon x R_Fun" else f", {method}"
    )
    replicates = 100 if shape[0] == 500 else 300
    key = (*shape, truth, family, f"1-Step {method}")
    return Cell(group, name, copula(*shape, family, truth), working, replicates, key)


def _li(n_clusters: int, size: int, rng: np.random.Generator) -> Simulation:
    """The non-separable design of Li et al., as the paper's appendix gives it."""
    base = simulate(n_clusters, size, rng=rng)
    s, density = GRID, stats.norm.pdf
    wave = np.sqrt(2) * np.cos(3 * np.pi * s)
    spikes = (density((s - 0.2) / 0.1**2) + density((s - 0.1) / 0.07**2)) / 60
    spikes -= density((s - 0.35) / 0.1**2) / 200 + density((s - 0.65) / 0.06**2) / 250
    curves = np.column_stack(
        [3 + np.sin(np.pi * s) + wave, 3 + np.cos(2 * np.pi * s) + wave, spikes]
    )
    n = len(base.data)
    scores = rng.normal(0, np.sqrt([3, 2]), (n_clusters, 2))[base.data["id"] - 1]
    scores += rng.normal(0, np.sqrt([1.5, 1]), (n, 2))
    noise = scores @ [np.ones(50), np.sqrt(2) * np.sin(2 * np.pi * s)] + rng.normal(
        0, np.sqrt(10), (n, 50)
    )
    truth = pd.DataFrame(curves, base.coef.index, base.coef.columns)
    return _with_outcome(replace(base, coef=truth), _design(base) @ curves.T + noise)


def _design(sim: Simulation) -> np.ndarray:
    return np.column_stack([np.ones(len(sim.data)), sim.data[["X1", "X2"]]])


def _with_outcome(sim: Simulation, outcome: np.ndarray) -> Simulation:
    curves = pd.DataFrame(outcome, columns=OUTCOME)
    return replace(sim, data=pd.concat([sim.data.drop(columns=OUTCOME), curves], axis=1))


def _with_null(make: Maker, rng: np.random.Generator, treated: int | None = None) -> Simulation:
    """Add a cluster-level covariate without effect, on which the summary's test is judged."""
    sim = make(rng)
    n_clusters = sim.data["id"].max()
    values = (
        rng.standard_normal(n_clusters)
        if treated is None
        else 1.0 * (np.arange(n_clusters)[::-1] < treated)
    )
    data = pd.concat([sim.data, pd.Series(values[sim.data["id"] - 1], name=NULL_TERM)], axis=1)
    return Simulation(
        data, sim.coef.assign(**{NULL_TERM: 0.0}), f"{sim.formula} + {NULL_TERM}", sim.family
    )


def _few_treated(family: str, rng: np.random.Generator) -> Simulation:
    """X1 is a treatment given to 3 of 25 clusters."""
    curves = simulate(2, 1, rng=0).coef
    noise = simulate(25, 20, longitudinal="exchangeable", coef=lambda s: np.zeros((50, 3)), rng=rng)
    sim = replace(noise, data=noise.data.assign(X1=1.0 * (noise.data["id"] <= 3)), coef=curves)
    eta, z = _design(sim) @ curves.to_numpy().T, noise.data[OUTCOME].to_numpy()
    if family == "gaussian":
        return _with_outcome(sim, eta + z)
    sim = replace(sim, family=families.Binomial(), coef=curves / 2)
    return _with_outcome(sim, 1 * (stats.logistic.ppf(stats.norm.cdf(z / np.sqrt(10))) < eta / 2))


def _transient(s: np.ndarray) -> np.ndarray:
    return np.exp(-(((s - 0.4) / 0.04) ** 2) / 2)


def _shapes(height: float, between: bool, s: np.ndarray) -> np.ndarray:
    """A line, a null curve and a sharp transient, which is a between- or within-cluster effect."""
    effects = [height * _transient(s), 0 * s]
    return np.column_stack([0.5 - s, *(effects if between else effects[::-1])])


def _varying_height(n_clusters: int, rng: np.random.Generator) -> Simulation:
    """A response to a cue, X2, whose height has a standard deviation of half its mean."""
    base = simulate(
        n_clusters,
        40,
        longitudinal="exchangeable",
        rho_longitudinal=0.05,
        coef=lambda s: np.zeros((50, 3)),
        rng=rng,
    )
    cue = (base.data["trial"] % 2).to_numpy()
    heights = rng.normal(1, 0.5, n_clusters)[base.data["id"] - 1]
    response = np.outer(heights * (1 + 4 * cue), _transient(GRID))
    truth = pd.DataFrame(
        {"Intercept": _transient(GRID), "X2": 4 * _transient(GRID)}, base.coef.index
    )
    sim = Simulation(base.data.assign(X2=cue), truth, "Y ~ X2", base.family)
    return _with_outcome(sim, response + base.data[OUTCOME].to_numpy() / np.sqrt(10))


def _varying_rate(rng: np.random.Generator) -> Simulation:
    """The same for counts, where the working variance cannot follow the clusters' differences."""
    base = simulate(25, 40, rng=rng)
    cue = (base.data["trial"] % 2).to_numpy()
    heights = rng.gamma(4, 1 / 4, 25)[base.data["id"] - 1]
    counts = rng.poisson(1 + np.outer(3 * heights * cue, _transient(GRID)))
    curves = {"Intercept": 0 * GRID, "X2": np.log1p(3 * _transient(GRID))}
    truth = pd.DataFrame(curves, base.coef.index)
    return _with_outcome(
        Simulation(base.data.assign(X2=cue), truth, "Y ~ X2", families.Poisson()), counts
    )


def _rare(s: np.ndarray) -> np.ndarray:
    return simulate(2, 1, rng=0).coef.to_numpy() * [1, 0.4, 1] - [5.5, 0, 0]


def _overdispersed(rng: np.random.Generator) -> Simulation:
    """Counts about a gamma-distributed rate: the variance is mu + mu^2 / 2, with means near 15."""
    curves = simulate(2, 1, rng=0).coef.to_numpy() * [1, 0.4, 1] + [1.5, 0, 0]
    sim = simulate(
        25, 10, family="gamma", longitudinal="exchangeable", coef=lambda s: curves, rng=rng
    )
    return _with_outcome(replace(sim, family=families.Poisson()), rng.poisson(sim.data[OUTCOME]))


def _with_gaps(make: Maker, cut_short: bool, rng: np.random.Generator) -> Simulation:
    sim = make(rng)
    n = len(sim.data)
    missing = rng.uniform(0.3, 1.2, (n, 1)) < GRID if cut_short else rng.random((n, 50)) < 0.3
    return _with_outcome(sim, np.where(missing, np.nan, sim.data[OUTCOME]))


def _hard_cells() -> list[Cell]:
    exchangeable, serial = Kronecker("exchangeable", "ar1"), Kronecker("ar1", "ar1")
    unequal = np.geomspace(2, 200, 25).round().astype(int)
    smooth = copula(25, 10, "gaussian", "exchangeable", rho_functional=0.98)
    rows: list[tuple[str, Maker, Any]] = []
    for n in (5, 6, 8, 12):
        rows += [
            (f"{n} clusters, gaussian", copula(n, 30, "gaussian", "exchangeable"), exchangeable),
            (f"{n} clusters, binomial", copula(n, 30, "binomial", "ar1"), serial),
            (f"{n} clusters, poisson", copula(n, 10, "poisson", "exchangeable"), exchangeable),
        ]
    rows += [
        ("8 clusters, gaussian, I x I", copula(8, 30, "gaussian", "exchangeable"), None),
        ("sizes 2 to 200, gaussian", copula(25, unequal, "gaussian", "exchangeable"), exchangeable),
        ("sizes 2 to 200, gaussian, I x I", copula(25, unequal, "gaussian", "exchangeable"), None),
        ("sizes 2 to 200, binomial", copula(25, unequal, "binomial", "ar1"), serial),
        ("3 of 25 treated, gaussian", partial(_few_treated, "gaussian"), exchangeable),
        ("3 of 25 treated, binomial", partial(_few_treated, "binomial"), exchangeable),
    ]
    for (family, height), between in product([("gaussian", 3.0), ("binomial", 1.5)], (True, False)):
        make = copula(25, 5, family, "ar1", coef=partial(_shapes, height, between))
        rows.append(
            (f"line, null, transient {'between' if between else 'within'}, {family}", make, serial)
        )
    rows += [
        ("smooth noise", smooth, exchangeable),
        ("smooth noise, I x I", smooth, None),
        ("varying height, 8 clusters", partial(_varying_height, 8), exchangeable),
        ("varying height, 8 clusters, I x I", partial(_varying_height, 8), None),
        ("varying height, 25 clusters", partial(_varying_height, 25), exchangeable),
        ("varying height, 25 clusters, counts", _varying_rate, exchangeable),
        ("rare events", copula(25, 20, "binomial", "ar1", coef=_rare), serial),
        ("overdispersed counts", _overdispersed, exchangeable),
        ("overdispersed counts, I x I", _overdispersed, None),
        (
            "30% missing, binomial",
            partial(_with_gaps, copula(25, 10, "binomial", "ar1"), False),
            serial,
        ),
        ("30% missing, smooth noise", partial(_with_gaps, smooth, False), exchangeable),
        (
            "cut short, gaussian",
            partial(_with_gaps, copula(25, 10, "gaussian", "ar1"), True),
            serial,
        ),
    ]
    return [
        Cell(
            "hard",
            name,
            partial(_with_null, make, treated=3 if "treated" in name else None),
            working,
            400,
        )
        for name, make, working in rows
    ]


def all_cells() -> list[Cell]:
    truths = ("exchangeable", "ar1")
    shapes = list(product((25, 50, 500), (5, 100)))
    cells = [
        _paper_cell("main", *key, "R_Lon x R_Fun") for key in product(shapes, truths, FAMILIES)
    ]
    for method, family in product(("R_Lon x I", "I x R_Fun", "I x I", "R_FPCA x R_Fun"), FAMILIES):
        cells.append(_paper_cell("other", (50, 5), "ar1", family, method))
    for method in ("R_Lon x I", "I x I"):
        cells.append(_paper_cell("other", (25, 100), "exchangeable", "binomial", method))
    for shape, truth in product([(25, 5), (50, 100)], truths):
        cells.append(_paper_cell("other", shape, truth, "gamma", "R_Lon x R_Fun"))
    structures = {
        "exchangeable x ar1": Kronecker("exchangeable", "ar1"),
        "exchangeable x fpca": Kronecker("exchangeable", "fpca"),
        "Multilevel": Multilevel(),
    }
    for shape, (label, working) in product([(25, 5), (50, 100)], structures.items()):
        name = f"Li et al. {shape[0]}x{shape[1]}"
        cells.append(Cell("other", f"{name}, {label}", partial(_li, *shape), working, data=name))
    return cells + _hard_cells()
