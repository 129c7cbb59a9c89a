"""The Gaussian copula design of Loewinger, Levis, Cui and Pereira (arXiv:2506.20437)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.genmod import families

from .._answers.report.overview import Displayed, Overview
from .._common import Array, check_between, check_choice, check_count


@dataclass(frozen=True, repr=False)
class Simulation(Displayed):
    """Simulated curves, and the truth behind them.

    Attributes
    ----------
    data : DataFrame, shape (curves, columns)
        One row for each curve, with the outcome in wide columns.
    coef : DataFrame, shape (L, q)
        The true coefficient curves, laid out as ``results.coef``.
    formula : str
        The model that made the data.
    family : statsmodels family
        Its family and link.
    """

    data: pd.DataFrame
    coef: pd.DataFrame
    formula: str
    family: families.Family

    def _overview(self) -> Overview:
        facts = [
            ("Formula:", self.formula),
            ("Family:", type(self.family).__name__),
            ("data:", f"{len(self.data)} curves, one in each row"),
            ("coef:", f"{self.coef.shape[1]} true curves at {len(self.coef)} points"),
        ]
        return Overview("Simulated curves", facts)


def _normal_density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _paper_curves(s: Array) -> Array:
    wave = np.sqrt(2) / 3 * np.cos(3 * np.pi * s)
    bumps = _normal_density((s - 0.35) / 0.1) - _normal_density((s - 0.65) / 0.2)
    return np.column_stack(
        [1 + np.sin(np.pi * s) / 3 + wave, 1 + np.cos(2 * np.pi * s) / 3 + wave, 5 / 3 * bumps]
    )


def _poisson(eta: Array, z: Array) -> Array:
    """The quantile function, by a search from the normal approximation. SciPy's is far slower."""
    mean, chance = np.exp(eta).ravel(), special.ndtr(z).ravel().clip(1e-15, 1 - 1e-15)
    counts = np.floor(mean + np.sqrt(mean) * z.ravel() + (z.ravel() ** 2 + 2) / 6).clip(min=0)
    short = special.pdtr(counts, mean) < chance
    moving = np.flatnonzero(short)
    while len(moving):
        counts[moving] += 1
        moving = moving[special.pdtr(counts[moving], mean[moving]) < chance[moving]]
    moving = np.flatnonzero(~short & (counts > 0))
    while len(moving):
        moving = moving[special.pdtr(counts[moving] - 1, mean[moving]) >= chance[moving]]
        counts[moving] -= 1
        moving = moving[counts[moving] > 0]
    return counts.reshape(eta.shape).astype(np.int64)


def binary(eta: Array, z: Array) -> Array:
    return (special.ndtr(z) > special.expit(-eta)).astype(np.int8)


_GAMMA_SHAPE = 2.0

_OUTCOMES: dict[str, tuple[Callable[[], families.Family], Callable[[Array, Array], Array]]] = {
    "gaussian": (families.Gaussian, lambda eta, z: eta + np.sqrt(10) * z),
    "binomial": (families.Binomial, binary),
    "poisson": (families.Poisson, _poisson),
    "gamma": (
        lambda: families.Gamma(families.links.Log()),
        lambda eta, z: (
            special.gammaincinv(_GAMMA_SHAPE, special.ndtr(z)) * np.exp(eta) / _GAMMA_SHAPE
        ),
    ),
}


def correlate(noise: Array, structure: str, rho: float, rng: np.random.Generator) -> None:
    """Correlate standard normal noise along its first axis, in place."""
    if structure == "ar1":
        for index in range(1, len(noise)):
            noise[index] *= np.sqrt(1 - rho**2)
            noise[index] += rho * noise[index - 1]
    elif structure == "exchangeable":
        noise *= np.sqrt(1 - rho)
        noise += np.sqrt(rho) * rng.standard_normal(noise.shape[1:])


def wide_frame(columns: dict[str, Array], name: str, outcome: Array, labels: Any) -> pd.DataFrame:
    curves = pd.DataFrame(outcome, columns=[f"{name}_{label}" for label in labels], copy=False)
    return pd.concat([pd.DataFrame(columns), curves], axis=1)


def simulate(
    n_clusters: int = 25,
    cluster_size: int | ArrayLike = 5,
    n_points: int = 50,
    *,
    family: str = "gaussian",
    longitudinal: str = "ar1",
    rho_longitudinal: float = 0.75,
    rho_functional: float = 0.75,
    coef: Callable[[Array], ArrayLike] | None = None,
    rng: Any = None,
) -> Simulation:
    """Simulate ``Y ~ X1 + X2`` with correlation between curves and AR1 along them.

    `X1` is standard normal for each cluster. `X2` is the trial number plus AR1 noise,
    standardised. The correlations are those of the copula's normal draws.

    Parameters
    ----------
    n_clusters : int
        The number of clusters, N.
    cluster_size : int or array_like, shape (N,)
        The curves in each cluster.
    n_points : int
        The number of grid points, L. The outcome's columns are ``Y_1`` to ``Y_L``.
    family : {"gaussian", "binomial", "poisson", "gamma"}
        With the identity, logit, log and log link. The Gaussian variance is 10, and the gamma
        shape is 2.
    longitudinal : {"ar1", "exchangeable", "independence"}
        The correlation between curves.
    rho_longitudinal, rho_functional : float
        From 0 to below 1.
    coef : callable, optional
        From positions in [0, 1], shape (L,), to the true curves, shape (L, 3). The default is the
        paper's curves.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Simulation
        Its `data` has the columns ``id, trial, X1, X2, Y_1, ...``.
    """
    check_choice("family", family, _OUTCOMES)
    check_choice("longitudinal", longitudinal, ["ar1", "exchangeable", "independence"])
    n_clusters = check_count("n_clusters", n_clusters, 1)
    n_points = check_count("n_points", n_points, 1)
    for name, rho in [("rho_longitudinal", rho_longitudinal), ("rho_functional", rho_functional)]:
        if rho != 0:
            check_between(name, rho, 0, 1)
    sizes = np.asarray(cluster_size)
    if sizes.shape not in [(), (n_clusters,)] or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(f"cluster_size must be one positive whole number, or {n_clusters}.")
    curves = np.array((coef or _paper_curves)(np.linspace(0, 1, n_points)), float)
    if curves.shape != (n_points, 3):
        raise ValueError(f"coef must return shape {(n_points, 3)}; got {curves.shape}.")

    rng = np.random.default_rng(rng)
    longest = int(sizes.max())
    present = np.broadcast_to(np.arange(longest) < sizes[..., None], (n_clusters, longest))
    cluster, trial = np.nonzero(present)
    x1 = rng.standard_normal(n_clusters)[cluster]
    drift = rng.standard_normal((longest, n_clusters))
    for index in range(1, longest):
        drift[index] += 0.7 * drift[index - 1]
    x2 = trial + drift[trial, cluster]
    x2 = (x2 - x2.mean()) / (x2.std() or 1)

    noise = rng.standard_normal((longest, n_points, n_clusters))
    correlate(noise, longitudinal, rho_longitudinal, rng)
    correlate(noise.transpose(1, 0, 2), "ar1", rho_functional, rng)
    build_family, draw = _OUTCOMES[family]
    eta = np.column_stack([np.ones(len(x1)), x1, x2]) @ curves.T
    outcome = draw(eta, noise[trial, :, cluster])

    grid = pd.Index(np.arange(1, n_points + 1), name="grid")
    columns = {"id": cluster + 1, "trial": trial + 1, "X1": x1, "X2": x2}
    truth = pd.DataFrame(curves, grid, ["Intercept", "X1", "X2"])
    return Simulation(wide_frame(columns, "Y", outcome, grid), truth, "Y ~ X1 + X2", build_family())
