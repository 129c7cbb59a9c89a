"""Each working covariance on complete curves, against the dense twin."""

import numpy as np
import pytest
from scipy import special
from scipy.linalg import block_diag, toeplitz
from statsmodels.genmod import cov_struct as upstream
from statsmodels.tsa.arima_process import arma_acf

import fgee_sm
from fgee_sm import BlockDiagonal, Kronecker

from ... import dense
from ...dense import assert_close, assert_matches
from ...problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def identity(_, positions):
    return np.eye(len(positions))


SIMPLE = {"independence": identity, "exchangeable": dense.exchangeable, "ar1": dense.ar1}


def kronecker(case, between, along, times=None, grid=None):
    times = case.time_steps if times is None else times
    grid = case.grid_steps if grid is None else grid

    def inverse_from(params):
        functional = along(params["functional"], grid)
        return lambda rows: np.linalg.inv(
            np.kron(between(params["longitudinal"], times[rows]), functional)
        )

    return inverse_from


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("functional", SIMPLE)
@pytest.mark.parametrize("longitudinal", SIMPLE)
def test_simple_factors(longitudinal, functional, seed):
    case = problem(seed + 5 * len(longitudinal + functional), uneven=seed % 2)
    model = case.model(Kronecker(longitudinal, functional))
    assert_matches(model, case.twin, kronecker(case, SIMPLE[longitudinal], SIMPLE[functional]))


@pytest.mark.parametrize("functional", SIMPLE)
@pytest.mark.parametrize("longitudinal", SIMPLE)
def test_varying_covariates_offset_and_weights(longitudinal, functional):
    case, rng = problem(len(longitudinal + functional), varying=True), np.random.default_rng(0)
    twin = case.twin
    twin.offset, twin.weights = rng.normal(0, 0.2, twin.y.shape), rng.uniform(0.5, 2, twin.y.shape)
    model = case.model(
        Kronecker(longitudinal, functional), offset=twin.offset, weights=twin.weights
    )
    assert_matches(model, twin, kronecker(case, SIMPLE[longitudinal], SIMPLE[functional]))


def test_long_grid():
    case = problem(1, n_points=70)
    assert_matches(
        case.model(Kronecker("ar1", "ar1")), case.twin, kronecker(case, dense.ar1, dense.ar1)
    )


def moving_average(params, positions):
    return toeplitz(np.r_[1, params, np.zeros(len(positions))][: len(positions)])


def autoregression(params, positions):
    return toeplitz(arma_acf(np.r_[1, -params], [1], len(positions)))


def kernel(shape):
    def matrix(params, positions):
        distance = np.abs(np.subtract.outer(positions, positions)) / params["length_scale"]
        return np.where(distance == 0, 1, (1 - params["nugget"]) * shape(distance + 1e-30))

    return matrix


def matern(nu):
    def shape(distance):
        scaled = np.sqrt(2 * nu) * distance
        return 2 ** (1 - nu) / special.gamma(nu) * scaled**nu * special.kv(nu, scaled)

    return kernel(shape)


def components(params, positions):
    scaled = params["eigenfunctions"] * np.sqrt(params["eigenvalues"])
    loadings = np.column_stack([np.interp(positions, params["positions"], c) for c in scaled.T])
    matrix = loadings @ loadings.T
    assert np.diag(matrix).max() < 0.99
    np.fill_diagonal(matrix, 1)
    return matrix


class Triangle(fgee_sm.CustomFactor):
    def statistics(self, residuals, positions):
        return [np.nansum(residuals[:, 1:] * residuals[:, :-1]), np.nansum(residuals**2)]

    def estimate(self, statistics):
        return statistics[0] / statistics[1]

    def matrix(self, params, positions):
        near = (1 - np.abs(np.subtract.outer(positions, positions)) / 5).clip(min=0)
        return params * near + (1 - params) * np.eye(len(positions))


# The factor, its matrix, and whether it is tried on uneven positions.
OTHERS = {
    "MA": (fgee_sm.MA(2), moving_average, True),
    "Stationary": (upstream.Stationary(2, grid=True), moving_average, False),
    "AR": (fgee_sm.AR(2), autoregression, True),
    "Matern 0.5": (fgee_sm.Matern(0.5), matern(0.5), True),
    "Matern 1.5": (fgee_sm.Matern(), matern(1.5), True),
    "Matern 2.5": (fgee_sm.Matern(2.5), matern(2.5), True),
    "RBF": (fgee_sm.RBF(), kernel(lambda distance: np.exp(-(distance**2) / 2)), True),
    "FPCA": (fgee_sm.FPCA(), components, False),
    "Unstructured": (
        upstream.Unstructured(),
        lambda params, at: params[: len(at), : len(at)],
        False,
    ),
    "custom": (Triangle(), Triangle().matrix, True),
}


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("name", OTHERS)
def test_other_factors_along_the_grid(name, seed):
    factor, matrix, uneven = OTHERS[name]
    case = problem(seed, uneven=uneven)
    inverse_from = kronecker(case, dense.ar1, matrix, grid=case.grid)
    assert_matches(case.model(Kronecker("ar1", factor)), case.twin, inverse_from)


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.parametrize("name", OTHERS)
def test_other_factors_between_curves(name, seed):
    factor, matrix, uneven = OTHERS[name]
    case = problem(seed, uneven=uneven)
    inverse_from = kronecker(case, matrix, dense.ar1, times=case.times)
    assert_matches(case.model(Kronecker(factor, "ar1")), case.twin, inverse_from)


def test_fpca_alone_acts_along_the_grid():
    case = problem(0, n_points=60)
    inverse_from = kronecker(case, identity, components, grid=case.grid)
    assert_matches(case.model(fgee_sm.FPCA(0.9)), case.twin, inverse_from)


def test_nested():
    case = problem(5)
    session = case.times // 3

    def matrix(shares, own):
        return np.where(np.eye(len(own)), 1, shares[0] + shares[1] * np.equal.outer(own, own))

    model = case.model(Kronecker(upstream.Nested(), "ar1"), dep_data=session)
    assert_matches(model, case.twin, kronecker(case, matrix, dense.ar1, times=session))


def test_autoregressive_with_grid_goes_by_position():
    case = problem(0, uneven=True)
    inverse_from = kronecker(case, dense.ar1, identity, times=np.arange(len(case.times)))
    assert_matches(case.model(upstream.Autoregressive(grid=True)), case.twin, inverse_from)


def test_fixed_parameters_are_kept():
    case = problem(2)
    matrix = dense.ar1(0.3, case.grid**0.8)
    model = case.model(Kronecker(fgee_sm.AR1(0.45), fgee_sm.FixedCorrelation(matrix)))
    inverse_from = kronecker(case, lambda _, at: dense.ar1(0.45, at), lambda *_: matrix)
    assert_matches(model, case.twin, inverse_from)

    given = upstream.Exchangeable()
    given.dep_params = 0.35
    inverse_from = kronecker(case, lambda _, at: dense.exchangeable(0.35, at), identity)
    assert_matches(case.model(given, update_dep=False), case.twin, inverse_from)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("name", ["exchangeable", "ar1"])
def test_block_diagonal(name, smooth, missing):
    case = problem(len(name) + smooth, missing=missing)
    n_points = len(case.grid)

    def by_point(params):
        def inverse(rows):
            blocks = [SIMPLE[name](rho, case.times[rows]) for rho in params["longitudinal"]]
            matrix = sum(
                np.kron(b, np.diag(unit)) for b, unit in zip(blocks, np.eye(n_points), strict=True)
            )
            return dense.marginal_inverse(matrix, case.observed(rows))

        assert np.ptp(params["longitudinal"]) > 0
        return inverse

    def by_trial(params):
        def inverse(rows):
            blocks = [SIMPLE[name](rho, case.grid) for rho in params["functional"][: len(rows)]]
            return dense.marginal_inverse(block_diag(*blocks), case.observed(rows))

        return inverse

    assert_matches(case.model(BlockDiagonal(longitudinal=name, smooth=smooth)), case.twin, by_point)
    assert_matches(case.model(BlockDiagonal(functional=name, smooth=smooth)), case.twin, by_trial)


@pytest.mark.parametrize(
    "margins", [("ar1", "ar1"), ("exchangeable", "ar1"), ("independence", "exchangeable")]
)
def test_three_factors_on_a_two_dimensional_grid(margins):
    case = problem(2, n_points=30)
    axes = np.arange(6.0), np.arange(5.0)
    (first, s1), (second, s2) = (dense.pspline(axis, 4) for axis in axes)
    tensor = np.kron(first, second), np.kron(s1, np.eye(4)) + np.kron(np.eye(4), s2)
    case.twin.bases = [tensor] * len(case.twin.bases)

    def along(params, _):
        return np.kron(
            *(SIMPLE[m](rho, axis) for m, rho, axis in zip(margins, params, axes, strict=True))
        )

    model = case.model(
        Kronecker("exchangeable", margins), grid=axes, basis=fgee_sm.PSpline(4, penalty_order=2)
    )
    assert_matches(model, case.twin, kronecker(case, dense.exchangeable, along))


@pytest.mark.parametrize("functional", SIMPLE)
def test_a_basis_for_each_term(functional):
    case = problem(7, varying=True)
    q, n_points = case.twin.x.shape[2], len(case.grid)
    own = np.vander(case.grid / n_points, 3), np.diag([1.0, 0, 0])
    case.twin.bases[0], case.twin.bases[-1] = own, (np.ones((n_points, 1)), np.zeros((1, 1)))
    basis = {f"x{r}": fgee_sm.PSpline(5, penalty_order=2) for r in range(1, q - 1)}
    case.twin.bases[1:-1] = [dense.pspline(case.grid, 5)] * (q - 2)
    basis |= {"const": fgee_sm.CustomBasis(*own), f"x{q - 1}": fgee_sm.Constant()}
    model = case.model(Kronecker("ar1", functional), basis=basis)
    assert_matches(model, case.twin, kronecker(case, dense.ar1, SIMPLE[functional]))


@pytest.mark.parametrize("seed", range(5))
def test_moment_estimates_follow_the_errata(seed):
    case = problem(seed)
    results = case.model(Kronecker("exchangeable", "ar1")).fit()
    e = case.twin.standardised(np.asarray(results.params), np.asarray(results.scale))[1]
    clusters = [e[rows] for rows in case.twin.clusters]
    cross = sum(np.triu(own @ own.T, 1).sum() for own in clusters)
    pairs = sum(len(own) * (len(own) - 1) / 2 for own in clusters) * e.shape[1]
    assert_close(results.dep_params["longitudinal"], cross / pairs / np.mean(e**2))
    rho = (e[:, 1:] * e[:, :-1]).sum() / (e[:, :-1] ** 2).sum()
    assert_close(results.dep_params["functional"], max(rho, 0))
