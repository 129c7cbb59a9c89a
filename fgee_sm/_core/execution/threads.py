"""Passes on a pool of threads, and the limit that keeps BLAS from adding its own."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._common import Array, check_count
from .blocks import ClusterRange, Curves, as_slice, read_rows
from .passes import BlockPasses, Call, Sums, add_up
from .progress import Progress

_DEFAULT_THREADS_AT_MOST = 8
_LIGHT_BLOCK = 100_000  # values that a pass works on


def count_threads(n_jobs: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if n_jobs is None:
        return min(cores or 1, _DEFAULT_THREADS_AT_MOST)
    if n_jobs == -1:
        return cores or 1
    check_count("n_jobs (or None, or -1 for every core)", n_jobs, 1)
    return int(n_jobs)


class _BlasLimit:
    """The limit is process-wide, so fits that overlap share one and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


single_threaded_blas = _BlasLimit()


def _start_threads(pool: ThreadPoolExecutor, count: int) -> None:
    """All now: a pool loses track of a thread if Ctrl-C comes while a pass is starting it."""
    started = threading.Event()
    try:
        for _ in range(count):
            pool.submit(started.wait)
    finally:
        started.set()


class ThreadPasses(BlockPasses):
    """Blocks are read and summed in a fixed order, so the thread count changes no number."""

    def __init__(self, curves: Curves, progress: Progress, n_threads: int) -> None:
        super().__init__(curves, progress)
        self._n_threads = min(n_threads, len(self.spans))
        self._pool = None
        if self._n_threads > 1:
            self._pool = ThreadPoolExecutor(self._n_threads, thread_name_prefix="fgee_sm")
            _start_threads(self._pool, self._n_threads)

    def _run(self, call: Call, spans: list[ClusterRange], blocks: list[int]) -> Sums:
        def task(index: int) -> Sums:
            span = spans[index]
            return call.on(self.curves.block(span, self._read(span, call.chosen)))

        sums = map(task, blocks) if self._is_light(call, blocks) else self._in_order(task, blocks)
        return add_up(self.progress.count(sums))

    def _is_light(self, call: Call, blocks: list[int]) -> bool:
        """Whether a pass skips so much that threads would mostly wait for the interpreter lock."""
        is_whole = call.share >= 1 and call.chosen is None
        if is_whole or type(self.curves.outcome) is not np.ndarray:  # which takes time to read
            return False
        n_curves = len(self.curves.rows) if call.chosen is None else self.curves.sizes @ call.chosen
        return bool(call.share * n_curves * self.curves.n_points < _LIGHT_BLOCK * len(blocks))

    def _read(self, span: ClusterRange, chosen: Array | None) -> Array:
        """The rows of clusters that are not chosen are left unset."""
        rows, source = self.curves.rows_of(span), self.curves.outcome
        if chosen is None or (isinstance(source, np.ndarray) and isinstance(as_slice(rows), slice)):
            return read_rows(source, rows)
        wanted = chosen[slice(*span)].repeat(self.curves.sizes[slice(*span)])
        found = read_rows(source, rows[wanted])
        outcome = np.empty((len(rows), found.shape[1]), found.dtype)
        outcome[wanted] = found
        return outcome

    def _in_order(self, task: Callable[[int], Sums], blocks: list[int]) -> Iterator[Sums]:
        if self._pool is None:
            yield from map(task, blocks)
            return
        running: deque[Future[Sums]] = deque()
        for index in blocks:
            running.append(self._pool.submit(task, index))
            if len(running) > 4 * self._n_threads:  # bounds the sums that wait in memory
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
