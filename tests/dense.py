"""The slow twin: the paper's formulas with the expanded design and a full matrix for each cluster.

It shares no code with the package. A cluster's values are stacked curve after curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag


def pspline(grid, k, order=2):
    margin = np.ptp(grid) / 1000
    low, high = grid[0] - margin, grid[-1] + margin
    knots = low + (high - low) / (k - 3) * np.arange(-3, k + 1)
    differences = np.diff(np.eye(k), order, axis=0)
    return BSpline.design_matrix(grid, knots, 3).toarray(), differences.T @ differences


def ar1(rho, positions):
    return rho ** np.abs(np.subtract.outer(positions, positions))


def exchangeable(rho, positions):
    return rho + (1 - rho) * np.eye(len(positions))


def marginal_inverse(correlation, observed):
    """The inverse over the observed values, and zero elsewhere."""
    kept = np.ix_(*[np.flatnonzero(observed)] * 2)
    inverse = np.zeros(correlation.shape)
    inverse[kept] = np.linalg.inv(correlation[kept])
    return inverse


@dataclass
class Twin:
    y: np.ndarray  # (n, L)
    x: np.ndarray  # (n, q) or (n, L, q)
    groups: np.ndarray
    family: object
    bases: list  # a (B, S) for each design column
    offset: object = 0.0
    weights: object = 1.0

    @property
    def clusters(self):
        return [np.flatnonzero(self.groups == label) for label in np.unique(self.groups)]

    @property
    def design(self):
        """(n, L, p)"""
        x = self.x if self.x.ndim == 3 else self.x[:, None]
        return np.concatenate([x[..., [r]] * b for r, (b, _) in enumerate(self.bases)], axis=2)

    def penalty(self, smoothing):
        smoothing = np.broadcast_to(smoothing, len(self.bases))
        return block_diag(*(value * s for value, (_, s) in zip(smoothing, self.bases, strict=True)))

    def mean(self, theta):
        return self.family.link.inverse(self.design @ theta + self.offset)

    def standardised(self, theta, scale=1.0):
        """(d mu / d eta) / sd and (y - mu) / sd, both zero at missing points."""
        eta = self.design @ theta + self.offset
        mean = self.family.link.inverse(eta)
        sd = np.sqrt(self.family.variance(mean) * scale / self.weights)
        slope = self.family.link.inverse_deriv(eta.ravel()).reshape(eta.shape)
        return np.where(np.isnan(self.y), 0, slope / sd), np.nan_to_num((self.y - mean) / sd)

    def equations(self, theta, inverse_of, scale=1.0):
        """Each cluster's b_i and W_i; `inverse_of` maps a cluster's rows to its R^-1."""
        w, e = self.standardised(theta, scale)
        design, scores, informations = self.design, [], []
        for rows in self.clusters:
            d = (w[rows, :, None] * design[rows]).reshape(-1, len(theta))
            weighted = d.T @ inverse_of(rows)
            scores.append(weighted @ e[rows].ravel())
            informations.append(weighted @ d)
        return np.array(scores), np.array(informations)

    def step(self, theta, smoothing, inverse_of, scale=1.0):
        scores, informations = self.equations(theta, inverse_of, scale)
        penalty = self.penalty(smoothing)
        gradient = scores.sum(0) - penalty @ theta
        return theta + np.linalg.solve(informations.sum(0) + penalty, gradient)

    def covariances(self, theta, smoothing, inverse_of, scale=1.0):
        """The naive covariance and the sandwich."""
        scores, informations = self.equations(theta, inverse_of, scale)
        bread = np.linalg.inv(informations.sum(0) + self.penalty(smoothing))
        return bread, bread @ (len(scores) * np.cov(scores.T)) @ bread


def assert_close(actual, expected, tolerance=1e-8):
    expected = np.asarray(expected)
    atol = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=atol)


def assert_matches(model, twin, inverse_from, smoothing=3.0, **options):
    """The covariances at a fit, and one more step from it.

    `inverse_from` maps the results' `dep_params` to the twin's `inverse_of`.
    """
    results = model.fit(smoothing=smoothing, **options)
    theta, scale = np.asarray(results.params), np.asarray(results.scale)
    inverse_of = inverse_from(results.dep_params)
    naive, robust = twin.covariances(theta, smoothing, inverse_of, scale)
    assert_close(results.cov_naive, naive)
    assert_close(results.cov_robust, robust)
    following = model.fit(start_params=theta, smoothing=smoothing, **options)
    step = (twin.step(theta, smoothing, inverse_of, scale) - theta) / 2 ** following.fit_history[
        "halvings"
    ][0]
    assert_close(following.params, theta + step)
    return results


def symmetric_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values) @ vectors.T
