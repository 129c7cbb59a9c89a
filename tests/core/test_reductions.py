"""The fast sums, against NumPy's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fgee_sm._core.reductions import (
    count_true,
    crossed,
    products_at_points,
    products_in_runs,
    sums_of_runs,
    symmetric_product,
    totals_by,
    zero_unless,
)

RNG = np.random.default_rng(0)


def test_totals_by_label():
    labels, values = np.array([3, 0, 3, 1]), RNG.normal(size=(4, 2, 5))
    expected = np.zeros((6, 2, 5))
    np.add.at(expected, labels, values)
    assert_allclose(totals_by(labels, values, 6), expected)


@pytest.mark.parametrize("shape", [(2, 255, 3), (2, 256, 3), (2, 256, 256)])
@pytest.mark.parametrize("axis", [1, (0, 1), (1, 2)])
def test_counts_do_not_overflow(shape, axis):
    mask = np.ones(shape, bool)
    mask[1, 0, 0] = False
    assert_array_equal(count_true(mask, axis), mask.sum(axis))


@pytest.mark.parametrize("kind", [np.float32, float])
def test_whatever_is_masked_becomes_zero(kind):
    values = np.array([np.nan, -np.inf, -1.5, -2.5, np.inf], kind)
    zero_unless(np.array([False, False, False, True, True]), values)
    assert_array_equal(values, [0, 0, 0, -2.5, np.inf])


@pytest.mark.parametrize("q", [1, 4, 5])
def test_products_at_each_point(q):
    x, values = RNG.normal(size=(3, 7, q)), RNG.normal(size=(3, 7, 6))
    totals = crossed(x, values)
    assert_allclose(totals, np.einsum("cmq,cml->qcl", x, values))
    for left in (totals, RNG.normal(size=(q, 2, 3, 6))):
        for right in (left, 1 + left):
            expected = (left[:, None] * right).sum(-2)
            assert_allclose(products_at_points(left, right), expected)


@pytest.mark.parametrize("n", [1, 192, 193, 400])
def test_a_symmetric_product_is_whole(n):
    right = RNG.normal(size=(n, 7))
    left = right * np.arange(7)
    assert_allclose(symmetric_product(left, right), left @ right.T, atol=1e-12)


@pytest.mark.parametrize("starts", [[0], [0, 1, 5], [0, 6]])
def test_products_and_sums_over_runs_of_points(starts):
    stack, starts = RNG.normal(size=(3, 2, 4, 7)), np.array(starts)
    at_points = np.einsum("rcml,tcml->crtl", stack, stack)
    expected = np.stack([run.sum(3) for run in np.split(at_points, starts[1:], axis=3)], axis=1)
    assert_allclose(products_in_runs(stack, starts), expected)
    assert_allclose(np.moveaxis(sums_of_runs(at_points, starts), 3, 1), expected)
