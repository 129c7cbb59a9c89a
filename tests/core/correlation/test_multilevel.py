"""The non-separable working covariance, against its dense twin and the truth."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fgee_sm import FunctionalGEE, Kronecker, Multilevel

from ... import dense
from ...helpers import assert_finite, assert_same_fit, fit, frame, summary_text
from ...problems import problem
from .test_missing_points import damped, whitened_columns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def covariance(params, grid):
    def at(values):
        return np.interp(grid, params["positions"], values)

    total = np.diag(at(params["noise"])) if "noise" in params else np.zeros((len(grid),) * 2)
    for value, function in zip(params["eigenvalues"], params["eigenfunctions"].T, strict=True):
        total += value * np.outer(at(function), at(function))
    return total


@pytest.mark.parametrize("missing", [0, 0.1, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_against_the_dense_twin(seed, missing):
    case = problem(seed, uneven=seed % 2, missing=missing, varying=seed == 2)

    def inverse_from(params):
        between, within = (covariance(own, case.grid) for own in params.values())

        multiple = params["longitudinal"]["multiple_of_within"]

        def inverse_of(rows):
            m, observed = len(rows), case.observed(rows)
            shared = np.kron(np.ones((m, m)), between)
            if not missing:
                return np.linalg.inv(shared + np.kron(np.eye(m) + multiple, within))
            # The Kronecker part has the weights of any other with gaps.
            spread = np.sqrt(np.diag(within))
            along, middle = within / np.outer(spread, spread), len(spread) // 2
            whitening, fidelity = whitened_columns(
                np.eye(m) + multiple,
                observed,
                dense.symmetric_root,
                max(along[middle - 1, middle], 0),
            )
            blocks = block_diag(*(damped(along, own, None) for own in fidelity))
            whitening = whitening / np.tile(spread, m)
            kronecker = whitening.T @ dense.marginal_inverse(blocks, observed) @ whitening
            return np.linalg.solve(np.eye(len(shared)) + kronecker @ shared, kronecker)

        return inverse_of

    dense.assert_matches(case.model(Multilevel()), case.twin, inverse_from)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_both_parts_are_recovered_from_unequal_clusters(missing):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 30)
    groups = np.repeat(np.arange(1500), rng.integers(1, 8, 1500))
    wave, slope = np.sqrt(2) * np.sin(2 * np.pi * grid), 2 * grid
    y = np.outer(rng.normal(size=1500)[groups], wave) + rng.normal(size=(len(groups), 30))
    y += np.outer(rng.normal(size=len(groups)), slope)
    y[rng.random(y.shape) < missing] = np.nan
    model = FunctionalGEE(y, np.ones(len(y)), groups, cov_struct=Multilevel(), grid=grid)
    results = model.fit(scale="X2")
    between, within = (results.scale * covariance(own, grid) for own in results.dep_params.values())
    between += results.dep_params["longitudinal"]["multiple_of_within"] * within
    assert_allclose(between, np.outer(wave, wave), atol=0.25)
    assert_allclose(within, np.outer(slope, slope) + np.eye(30), atol=0.3)


def test_a_scalar_outcome_with_equal_clusters_is_exchangeable():
    data = frame().assign(y=lambda d: d["Y_3"])
    first, second = (
        fit(data, "y ~ X1 + X2", cov_struct=own) for own in (Multilevel(), "exchangeable")
    )
    assert_allclose(first.params, second.params, rtol=1e-8)


def test_single_curves_and_reports():
    results = fit(frame(size=1, n_clusters=60), "Y ~ X1", cov_struct=Multilevel())
    assert_finite(results)
    assert "cannot be estimated" in summary_text(results)
    results = fit(frame(), cov_struct=Multilevel())
    assert "multilevel (between)" in summary_text(results)
    assert len(results.plot_correlation().axes) == 2
    assert_same_fit(pickle.loads(pickle.dumps(results)).model.fit(), results)


def test_misuse():
    with pytest.raises(TypeError, match=r"cov_struct=Multilevel\(\)"):
        Kronecker(Multilevel(), "ar1")
    with pytest.raises(ValueError, match="one-dimensional grid"):
        FunctionalGEE(np.eye(20).reshape(20, 4, 5), np.ones(20), range(20), cov_struct=Multilevel())
