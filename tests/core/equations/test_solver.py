"""The factorisation of a band, against NumPy's dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgee_sm._core.equations.solver import banded_solver

Q, K = 8, 64


def information(reach=3, is_cyclic=False):
    """Of rows that each meet `reach` + 1 neighbouring functions in every design column."""
    rng = np.random.default_rng(0)
    rows = np.zeros((30 * K, Q, K))
    for index, row in enumerate(rows):
        first = index % (K if is_cyclic else K - reach)
        row[:, np.arange(first, first + reach + 1) % K] = rng.normal(size=(Q, reach + 1))
    rows = rows.reshape(len(rows), -1) * np.geomspace(1e-6, 1e6, Q).repeat(K)
    return rows.T @ rows


@pytest.mark.parametrize("reach", [0, 3, 7])
def test_a_band_is_solved_as_the_whole_matrix_is(reach):
    matrix = information(reach)
    spread = np.sqrt(np.diag(matrix))
    solver, expected = banded_solver(matrix, Q), np.linalg.inv(matrix / spread / spread[:, None])
    assert_allclose(solver.inverse * spread * spread[:, None], expected, atol=1e-11)
    assert_allclose(solver.log_determinant, np.linalg.slogdet(matrix)[1])
    rows = np.random.default_rng(1).normal(size=(3, Q * K))
    assert_allclose(solver.solve(rows * spread) * spread, rows @ expected, atol=1e-10)
    assert_allclose(solver.solve(rows[0] * spread) * spread, rows[0] @ expected, atol=1e-10)


def test_other_matrices_are_left_to_the_dense_solver():
    assert banded_solver(information(8), Q) is None
    assert banded_solver(information(is_cyclic=True), Q) is None
    collinear = information()
    collinear[K : 2 * K] = collinear[:K]
    collinear[:, K : 2 * K] = collinear[:, :K]
    assert banded_solver(collinear, Q) is None
    undefined = information()
    undefined[5, 5] = np.nan
    assert banded_solver(undefined, Q) is None
