"""The units' information in factors, against whole matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgee_sm._equations import shares as sharing
from fgee_sm._equations.shares import Part, Shares
from fgee_sm._execution.blocks import Covariates
from fgee_sm._inference import degrees
from fgee_sm._inference.leverage import Leverage

Q, START = 5, np.zeros(1, int)


def factored_and_whole(rows, unit_of):
    parts = [Part.of_rows(np.array([i]), own[None, None]) for i, own in enumerate(rows)]
    whole = np.zeros((unit_of.max() + 1, 1, Q, Q))
    np.add.at(whole[:, 0], unit_of, [own.T @ own for own in rows])
    total = whole.sum(0)
    pair = Shares.of_clusters(parts, unit_of, len(whole)), Shares.of_matrices(whole)
    assert_allclose(pair[0].total(), total)
    return [Leverage.of(own, total) for own in pair]


def df_of(leverage, weights):
    return degrees.bell_mccaffrey(leverage, START).of(Covariates(weights), START)[:, 0]


@pytest.mark.parametrize("n_clusters", [9, 900])
@pytest.mark.parametrize("to_a_unit", [1, 2])
def test_factors_act_as_the_matrices(n_clusters, to_a_unit, monkeypatch):
    monkeypatch.setattr(sharing, "_VALUES_A_PART", 40 * Q * Q)
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=(1 + i % 7, Q)) * [1, 1, 1, 1e4, i == 0] for i in range(n_clusters)]
    thin, whole = factored_and_whole(rows, np.arange(n_clusters) // to_a_unit)
    matrices = whole.shares.collect(lambda part: part.values)
    values = rng.normal(size=(len(matrices), 1, Q, 3))
    assert_allclose(thin.pull(values), matrices @ values, atol=1e-10)
    inverse = np.linalg.inv(np.eye(Q) - matrices[1:])
    for leverage in (thin, whole):
        whitened = whole.whiten @ values
        expected = whole.root @ inverse @ (whitened - matrices @ whitened.sum(0))[1:]
        assert_allclose(leverage.corrected(values[:, 0], True)[1:], expected[:, 0], 1e-7, 1e-8)
    assert_allclose(thin.gain(values), whole.gain(values), atol=1e-8)
    assert_allclose(thin.support(), whole.support())
    assert_allclose(thin.unseen(), whole.unseen(), atol=1e-8)
    assert_allclose(df_of(thin, np.eye(Q)), df_of(whole, np.eye(Q)))


@pytest.mark.parametrize("is_balanced", [True, False])
def test_the_df_of_many_columns_are_a_close_lower_bound(is_balanced, monkeypatch):
    rng = np.random.default_rng(0)
    sizes = np.ones(30, int) if is_balanced else rng.integers(1, 4, 30)
    rows = [np.tile(np.eye(Q)[i % Q], (size, 1)) for i, size in enumerate(sizes)]
    leverage = factored_and_whole(rows, np.arange(30))[0]
    exact = df_of(leverage, np.eye(Q))
    monkeypatch.setattr(degrees, "_MOST_PRODUCTS", 0)
    assert_allclose(df_of(leverage, np.eye(Q)), exact)
    monkeypatch.setattr(degrees, "_MOST_TRIPLES", 0)
    bound = df_of(leverage, np.eye(Q))
    assert_allclose(bound, exact, rtol=1e-9 if is_balanced else 0.1)
    assert (bound <= exact + 1e-9).all()
    assert not is_balanced or np.allclose(exact, 5)
