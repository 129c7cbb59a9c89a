"""The units' leverage and its degrees of freedom, against the whole hat matrix."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgee_sm._core.equations import unit_information as sharing
from fgee_sm._core.equations.unit_information import PartsOfRows, UnitInformation, roots
from fgee_sm._core.execution.design_columns import Covariates
from fgee_sm._core.inference.leverage import Leverage
from fgee_sm._core.inference.satterthwaite import BellMcCaffrey

Q, START = 5, np.zeros(1, int)


def leverage_of(rows, unit_of, weights=None):
    """From each cluster's rows of the design, already times the root of its weight."""
    collected = PartsOfRows()
    for unit, own in enumerate(rows):
        collected.add(np.array([unit]), own[None, None])
    parts = collected.parts()
    shares = UnitInformation.of_clusters(parts, unit_of, unit_of.max() + 1)
    return replace(Leverage.of(shares), weights=weights)


def dense_cr2(design, units, weights):
    """For each unit, the map (q, n) from the outcomes to its corrected score."""
    weighted = design.T * weights[units]
    residual = np.eye(len(design)) - design @ np.linalg.solve(weighted @ design, weighted)
    maps = []
    for unit in range(len(weights)):
        own = residual[units == unit]
        values, vectors = np.linalg.eigh(own @ own.T)
        maps.append(weighted[:, units == unit] @ (vectors / np.sqrt(values)) @ vectors.T @ own)
    return np.array(maps), np.linalg.inv(weighted @ design)


@pytest.mark.parametrize("rank", [0, 1, 3, 5])
def test_roots_have_as_many_rows_as_the_rank(rank):
    rows = np.random.default_rng(0).normal(size=(20, rank, Q)) * [1, 1e6, 1e-6, 1, 1]
    matrices = rows.swapaxes(1, 2) @ rows
    found = roots(matrices)
    assert found.shape == (20, max(rank, 1), Q)
    assert_allclose(found.swapaxes(1, 2) @ found, matrices, rtol=1e-8)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(("n_clusters", "to_a_unit"), [(12, 1), (18, 2), (120, 1), (200, 2)])
def test_against_the_hat_matrix(n_clusters, to_a_unit, is_weighted, monkeypatch):
    monkeypatch.setattr(sharing, "_VALUES_A_PART", 40 * Q * Q)
    rng, unit_of = np.random.default_rng(0), np.arange(n_clusters) // to_a_unit
    rows = [rng.normal(size=(1 + i % 7, Q)) * [1, 1, 1, 1e4, 1] for i in range(n_clusters)]
    weights = rng.lognormal(size=unit_of.max() + 1) ** is_weighted
    scaled = [own * np.sqrt(weights[unit]) for own, unit in zip(rows, unit_of, strict=True)]
    leverage = leverage_of(scaled, unit_of, weights if is_weighted else None)
    design, units = np.vstack(rows), unit_of.repeat([len(own) for own in rows])
    maps, bread = dense_cr2(design, units, weights)

    y, scores = rng.normal(size=(len(design), 1)), np.zeros((len(weights), Q, 1))
    np.add.at(scores, units, (design * y * weights[units, None])[..., None])
    assert_allclose(leverage.cr2(scores), maps @ y, rtol=1e-6, atol=1e-8)

    values = leverage.hat_times(rng.normal(size=(1, Q, 2)))
    assert_allclose(
        leverage.hat_times(leverage.cr2_shift(values)), leverage.cr2_excess(values), atol=1e-9
    )
    assert_allclose(leverage.hat_times(leverage.hat_preimage(values)), values, atol=1e-4)

    contrasts, count = (
        np.vstack([np.eye(Q), rng.normal(size=(3, Q))]),
        BellMcCaffrey(START, leverage),
    )
    parts = (contrasts @ bread @ maps).swapaxes(0, 1)
    squares = parts @ parts.swapaxes(1, 2)
    expected = np.trace(squares, axis1=1, axis2=2) ** 2 / (squares**2).sum((1, 2))
    for own in (count, count.form):
        assert_allclose(own.of(Covariates(contrasts), START)[:, 0], expected, rtol=1e-6)


def test_what_one_unit_holds_alone_has_one_degree_of_freedom():
    rng = np.random.default_rng(0)
    rows = [np.tile(np.eye(Q)[max(i, 1) % 4 if i else 4], (3, 1)) for i in range(13)]
    leverage = leverage_of(rows, np.arange(13))
    assert_allclose(leverage.unseen()[0], np.diag([0, 0, 0, 0, 1]), atol=1e-9)
    assert_allclose(
        leverage.cr2(rng.normal(size=(13, Q, 1)) * (np.array(rows)[:, 0, :, None]))[0],
        0,
        atol=1e-9,
    )
    count = BellMcCaffrey(START, leverage)
    for own in (count, count.form):
        assert_allclose(own.of(Covariates(np.eye(Q)), START)[:, 0], [2, 2, 2, 2, 1])
