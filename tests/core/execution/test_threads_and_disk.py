"""Threads, outcomes on disk, progress and interruption."""

import signal
import threading
import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fgee_sm
from fgee_sm._core.estimation.pooling import pool
from fgee_sm._core.execution import blocks, progress, threads
from fgee_sm._core.execution.backend import open_passes
from fgee_sm._core.execution.design_columns import Covariates

from ...helpers import OUTCOME, SERIAL, assert_same_fit, build, design, frame

DATA = frame("binomial", n_clusters=100)
Y = DATA[OUTCOME].to_numpy()


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", (1000, 1000))


def model_of(outcome, data=DATA):
    return fgee_sm.FunctionalGEE(
        outcome, design(data), data["id"], data["trial"], sm.families.Binomial(), SERIAL
    )


class Watched:
    """An array on disk that tells `watch` of each read."""

    def __init__(self, watch):
        self.shape, self.dtype, self.watch = Y.shape, Y.dtype, watch

    def __getitem__(self, rows):
        self.watch(len(Y[rows]))
        return Y[rows]


def blas_threads():
    return [own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"]


@pytest.mark.slow
@pytest.mark.parametrize("smoothing", ["auto", "cv"])
def test_the_thread_count_changes_no_bit(small_blocks, smoothing):
    model = model_of(Y)
    one, *others = (model.fit(n_jobs=n, smoothing=smoothing).bands() for n in (1, 2, 5))
    for other in others:
        assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("part", [{"share": 0.5}, {"chosen": np.arange(100) % 3 == 0}])
def test_a_light_pass_stays_on_its_thread_and_changes_no_bit(small_blocks, monkeypatch, part):
    def sums(block):
        total = sum(np.sqrt(batch.outcome + 0.1).sum() for batch in block.batches())
        return {"total": total, "threads": [threading.get_ident()]}

    curves = blocks.Curves(Y, Covariates(np.ones((500, 1))), None, np.arange(500), np.full(100, 5))
    with open_passes(curves, 2) as own:
        light = own.run(sums, **part)
        monkeypatch.setattr(threads, "_LIGHT_BLOCK", 0)
        pooled = own.run(sums, **part)
    assert set(light["threads"]) == {threading.get_ident()}
    assert threading.get_ident() not in pooled["threads"]
    assert light["total"] == pooled["total"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_outcomes_on_disk(small_blocks, tmp_path, kind, shuffled):
    data = DATA.sample(frac=1, random_state=0) if shuffled else DATA
    y = data[OUTCOME].to_numpy()
    if kind == "memmap":
        np.save(tmp_path / "y.npy", y)
        stored = np.load(tmp_path / "y.npy", mmap_mode="r")
    elif kind == "h5py":
        stored = (
            pytest.importorskip("h5py").File(tmp_path / "y.h5", "w").create_dataset("y", data=y)
        )
    else:
        stored = pytest.importorskip("zarr").open(
            str(tmp_path / "y"), mode="w", shape=y.shape, dtype=y.dtype, chunks=(170, 20)
        )
        stored[:] = y
    results = build(data, curves={"Y": stored}, family=sm.families.Binomial()).fit()
    expected = build(data, family=sm.families.Binomial()).fit()
    assert_same_fit(results, expected)
    assert_frame_equal(results.resid, expected.resid)
    results.save(tmp_path / "fit")
    assert_same_fit(fgee_sm.load(tmp_path / "fit"), expected)


def test_an_outcome_on_disk_is_never_read_whole(small_blocks):
    reads = []
    model_of(Watched(reads.append)).fit().summary()
    assert 0 < max(reads) <= 60


def test_memory_stays_below_the_outcomes_size_as_floats():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=(40_000, 120), dtype=np.int8)
    x = np.column_stack([np.ones(len(y)), rng.normal(size=len(y))])
    tracemalloc.start()
    fgee_sm.FunctionalGEE(
        y,
        x,
        np.arange(len(y)) // 100,
        None,
        sm.families.Binomial(),
        SERIAL,
        basis=fgee_sm.PSpline(15),
    ).fit(n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * y.size


def test_a_periodic_design_is_not_mistaken_for_few_patterns():
    x = np.tile(np.random.default_rng(0).normal(size=(1000, 1)), (400, 1))
    y = np.tile(Y[:, :2], (800, 1))
    with open_passes(
        fgee_sm.FunctionalGEE(y, x, np.arange(len(y)) // 100)._record.clustered.curves
    ) as passes:
        assert pool(passes) is None


def test_progress_is_silent_on_a_short_fit_and_shows_on_a_long_one(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    model = model_of(Y)
    model.fit()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    model.fit(progress=False)
    assert capsys.readouterr() == ("", "")
    model.fit()
    assert "fgee_sm" in capsys.readouterr().err


@pytest.fixture
def interruptible():
    """A shell's background job starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_and_leaves_nothing_behind(small_blocks, interruptible):
    outcome, inside = Watched(lambda _: None), []
    model = model_of(outcome)

    def interrupt(_):
        inside.append(blas_threads())
        if len(inside) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    outcome.watch = interrupt
    with threadpool_limits(2, "blas"):
        before = blas_threads(), set(threading.enumerate())
        with pytest.raises(KeyboardInterrupt):
            model.fit(n_jobs=2, progress=True)
        assert (blas_threads(), set(threading.enumerate())) == before
    assert len(inside) <= 12
    assert set(inside[0]) == {1}
