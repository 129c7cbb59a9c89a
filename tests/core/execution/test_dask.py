"""A Dask outcome, without a client and on worker processes that the test starts."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fgee_sm._core.execution.passes import BlockPasses

from ...helpers import OUTCOME, assert_same_fit
from .test_threads_and_disk import DATA, Y, model_of, small_blocks

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

pytestmark = pytest.mark.usefixtures(small_blocks.__name__)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_chunks_that_cut_through_clusters_change_no_bit():
    first, second = (model_of(da.from_array(Y, chunks)).fit() for chunks in [(7, 6), (333, 20)])
    assert_frame_equal(first.bands(), second.bands(), check_exact=True)
    expected = model_of(Y).fit()
    assert_same_fit(first, expected, 1e-9)
    assert isinstance(first.resid, da.Array)
    assert_allclose(first.resid, expected.resid)
    assert_allclose(first.fittedvalues, expected.fittedvalues)


def test_empty_curves_and_gaps():
    y = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)
    y[[0, 1, 52, 499]] = np.nan
    assert_same_fit(model_of(da.from_array(y, 33)).fit(), model_of(y).fit())


def test_clusters_must_be_together():
    data = DATA.sort_values("trial")
    with pytest.raises(ValueError, match="rows must be together"):
        model_of(da.from_array(data[OUTCOME].to_numpy()), data)


@pytest.mark.slow
@pytest.mark.parametrize("is_small", [True, False])
def test_a_cluster_of_processes_that_loses_a_worker(client, monkeypatch, is_small):
    monkeypatch.setattr("fgee_sm._core.execution.distributed._MOST_KEPT", Y.nbytes * is_small)
    model, expected = model_of(da.from_array(Y, 33)), model_of(Y).fit()
    assert_same_fit(model.fit(), expected, 1e-9)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 50

    run, passes, lost = BlockPasses.run, [], []

    def run_and_lose_a_worker(self, *arguments, **options):
        passes.append(None)
        if len(passes) == 3:
            held = client.has_what()
            lost.append(max(held, key=lambda worker: len(held[worker])))
            assert held[lost[0]]
            assert any("array" in str(key) for key in held[lost[0]]) == is_small
            pid = client.run(os.getpid, workers=lost)[lost[0]]
            psutil.Process(pid).kill()
        return run(self, *arguments, **options)

    monkeypatch.setattr(BlockPasses, "run", run_and_lose_a_worker)
    assert_same_fit(model.fit(), expected, 1e-9)
    assert lost[0] not in client.has_what()
