"""Seeded random problems, for a model and its dense twin."""

from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families

import fgee_sm

from . import dense

FAMILIES = {
    "gaussian": (families.Gaussian(), lambda rng, mean: mean + rng.standard_normal(mean.shape)),
    "logit": (families.Binomial(), lambda rng, mean: rng.binomial(1, mean)),
    "poisson": (families.Poisson(), lambda rng, mean: rng.poisson(mean)),
    "gamma": (families.Gamma(families.links.Log()), lambda rng, mean: rng.gamma(3, mean / 3)),
    "cloglog": (
        families.Binomial(families.links.CLogLog()),
        lambda rng, mean: rng.binomial(1, mean),
    ),
}


@dataclass
class Problem:
    twin: dense.Twin
    times: np.ndarray
    grid: np.ndarray
    k: int

    def model(self, cov_struct, **options):
        twin = self.twin
        basis = fgee_sm.PSpline(self.k, penalty_order=2)
        options = {"basis": basis, "grid": self.grid, **options}
        return fgee_sm.FunctionalGEE(
            twin.y, twin.x, twin.groups, self.times, twin.family, cov_struct, **options
        )

    @property
    def time_steps(self):
        steps = np.concatenate([np.diff(self.times[rows]) for rows in self.twin.clusters])
        return self.times / np.median(steps)

    @property
    def grid_steps(self):
        return self.grid / np.median(np.diff(self.grid))

    def observed(self, rows):
        return ~np.isnan(self.twin.y[rows])


def problem(seed, *, uneven=False, missing=0.0, varying=False, n_points=None):
    """The shapes and the family follow from the seed."""
    rng = np.random.default_rng(seed)
    family, draw = list(FAMILIES.values())[seed % len(FAMILIES)]
    n_points, q = n_points or rng.integers(8, 15), rng.integers(1, 4) + varying
    sizes = rng.integers(1, 8, rng.integers(14, 22))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    n = len(groups)

    def positions(count):
        return np.cumsum(rng.uniform(0.5, 2, count) if uneven else np.ones(count))

    grid, times = positions(n_points), np.concatenate([positions(size) for size in sizes])
    x = np.column_stack([np.ones(n), rng.standard_normal((n, q - 1))])
    if varying:
        x = np.repeat(x[:, None], n_points, axis=1)
        x[..., -1] = rng.standard_normal((n, n_points))
    basis = dense.pspline(grid, rng.integers(4, 7))
    twin = dense.Twin(None, x, groups, family, [basis] * q)
    # Shared effects give the residuals some correlation in both directions.
    eta = twin.design @ rng.normal(0, 0.2, q * basis[0].shape[1]) + rng.normal(0, 0.5, (n, 1))
    eta += rng.normal(0, 0.6, (len(sizes), n_points))[groups]
    twin.y = draw(rng, family.link.inverse(eta)).astype(float)
    gaps = rng.random(eta.shape) < missing
    gaps[np.arange(n), rng.integers(n_points, size=n)] = False
    twin.y[gaps] = np.nan
    return Problem(twin, times, grid, basis[0].shape[1])
