"""Solves over each vector's observed entries, against the matrix cut down to them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgee_sm._core import observed_entries
from fgee_sm._core.observed_entries import whiten_columns, whitened_by_any_root


def correlation(m):
    distances = np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    return 0.999 * np.exp(-((distances / 5) ** 2)) + 0.001 * np.eye(m)


def masks_of(rng, n, m):
    """With repeated patterns, a whole vector and an empty one."""
    masks = rng.random((n, m)) > rng.random((n, 1))
    masks[2:5], masks[0], masks[1] = masks[5], True, False
    return masks


@pytest.fixture(params=[None, 1], ids=["at once", "in pieces"], autouse=True)
def _pieces(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(observed_entries, "_FACTORED_VALUES", request.param)


@pytest.mark.parametrize(("n", "m"), [(200, 3), (20, 40), (20, 41), (20, 70)])
def test_columns_are_whitened_by_their_own_root(n, m):
    rng, matrix = np.random.default_rng(0), correlation(m)
    masks = masks_of(rng, n, m)
    given = rng.normal(size=(n, m, 3)) * masks[..., None]
    whitened = given.copy()
    spread = whiten_columns(matrix, whitened, masks)
    for mask, before, after, diagonal in zip(masks, given, whitened, spread, strict=True):
        root = np.linalg.cholesky(matrix[np.ix_(mask, mask)])
        assert_allclose(root @ after[mask], before[mask], atol=1e-9)
        assert_allclose(diagonal[mask], np.diag(root))
        assert not after[~mask].any()
        assert (diagonal[~mask] == 1).all()


@pytest.mark.parametrize("m", [1, 3, 70])
def test_any_root_gives_the_products_of_the_observed_entries(m):
    rng, matrix = np.random.default_rng(0), correlation(m)
    observed = masks_of(rng, 24, m).reshape(4, 6, m).swapaxes(1, 2)
    stack = rng.normal(size=(2, 4, m, 6)) * observed
    found = whitened_by_any_root(matrix, np.linalg.inv(np.linalg.cholesky(matrix)), stack, observed)
    for cluster, point in np.ndindex(4, 6):
        mask, whole = observed[cluster, :, point], found[:, cluster, :, point]
        seen = stack[:, cluster, :, point][:, mask]
        expected = seen @ np.linalg.solve(matrix[np.ix_(mask, mask)], seen.T)
        assert_allclose(whole @ whole.T, expected, rtol=1e-7, atol=1e-7)
