"""Passes over a Dask array, on the user's client if there is one."""

from __future__ import annotations

import pkgutil
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cloudpickle
import dask
import numpy as np

from ..._common import Array
from .allocator import keep_memory_on_worker
from .blocks import ClusterRange, Curves, as_slice, unmasked
from .passes import BlockPasses, Call, Sums, add_up
from .progress import Progress

_FAN_IN = 8
_MOST_KEPT = 256 << 20  # bytes of the outcome on a worker
_PACKAGE = __name__.partition(".")[0]


class _Sealed:
    """Hides a value from Dask, which would search dataclasses and tuples for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask would leave arrays unaligned in its messages, and NumPy then sums in another order.
        return _unsealed, (cloudpickle.dumps(self.value, protocol=4),)


def _unsealed(pickled: bytes) -> _Sealed:
    return _Sealed(cloudpickle.loads(pickled))


def _evaluate(call: _Sealed, design: _Sealed, *chunks: Array) -> _Sealed:
    block, cuts, rows = design.value
    keep_memory_on_worker(True)  # in each task, as a worker may have joined since the last
    parts = [unmasked(chunk[cut]) for chunk, cut in zip(chunks, cuts, strict=True)]
    outcome = np.require(parts[0], requirements="A") if len(parts) == 1 else np.concatenate(parts)
    return _Sealed(call.value.on(replace(block, outcome=outcome[rows])))


def _add(*parts: _Sealed) -> _Sealed:
    return _Sealed(add_up(part.value for part in parts))


def _client() -> Any:
    try:
        from distributed import default_client

        return default_client()
    except (ImportError, ValueError):
        return None


def _check_installed(client: Any) -> None:
    """A worker that cannot unpickle its task makes the fit hang, so ask first."""
    probe = (pkgutil.resolve_name, f"{_PACKAGE}:__version__")  # needs only the standard library
    answers = client.run(*probe, on_error="return")
    try:
        client.run_on_scheduler(*probe)
    except ImportError as error:
        answers["the scheduler"] = error
    for place, answer in answers.items():
        if isinstance(answer, Exception):
            raise ValueError(
                f"The Dask cluster cannot import {_PACKAGE} on {place}: {answer}. Install it on "
                "the scheduler and on every worker."
            )


def _sealed(value: Any) -> Any:
    return dask.delayed(_Sealed(value), traverse=False)


def _can_keep(client: Any, n_bytes: int) -> bool:
    """Whether that much takes up a small part of each worker's memory."""
    limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
    room = min([_MOST_KEPT, *(limit / 4 for limit in limits if limit)])
    return bool(n_bytes <= room * len(client.nthreads()))


class DaskPasses(BlockPasses):
    """The array is cut again between clusters, whatever its own chunks are.

    For `repeated` passes the workers keep the design, and the outcome too if it is small.
    """

    def __init__(self, curves: Curves, progress: Progress, n_threads: int, repeated: bool) -> None:
        super().__init__(curves, progress)
        self._client = client = _client()
        self._outcome = curves.outcome
        self._blocks: dict[tuple[ClusterRange, ...], list[tuple[Any, ...]]] = {}
        self._options = {"num_workers": n_threads} if client is None else {}
        # Without a client, persisting would load everything into this process.
        self._keeps_design = repeated and client is not None
        if client is not None:
            _check_installed(client)
            if repeated and _can_keep(client, curves.outcome.nbytes):
                self._outcome = curves.outcome.persist()

    def _cut(self, spans: list[ClusterRange]) -> list[tuple[Any, ...]]:
        """Each block's design, and then the chunks that hold its rows.

        A block cuts small chunks itself, as tasks to split and merge them would cost more.
        """
        curves, array = self.curves, self._outcome.rechunk({1: -1})
        firsts = [int(curves.rows_of(span).min()) for span in spans]
        edges = np.array([*firsts, curves.rows.max() + 1])
        if max(array.chunks[0]) > 2 * np.diff(edges).max():
            heights = np.diff(np.unique([0, *edges, array.shape[0]]))
            array = array.rechunk({0: tuple(heights.tolist())}, method="tasks")
        starts, chunks = np.cumsum([0, *array.chunks[0]]), array.to_delayed().ravel()
        designs, needed = [], []
        for span, (first, last) in zip(spans, pairwise(edges), strict=True):
            met = np.flatnonzero((starts[:-1] < last) & (starts[1:] > first))
            cuts = [slice(max(first - start, 0), last - start) for start in starts[met].tolist()]
            rows = as_slice(curves.rows_of(span) - first)
            designs.append(_sealed((curves.block(span, None), cuts, rows)))
            needed.append(chunks[met])
        designs = list(dask.persist(*designs)) if self._keeps_design else designs
        return [(design, *held) for design, held in zip(designs, needed, strict=True)]

    def _run(self, call: Call, spans: list[ClusterRange], blocks: list[int]) -> Sums:
        if tuple(spans) not in self._blocks:
            self._blocks[tuple(spans)] = self._cut(spans)
        cut, sealed = self._blocks[tuple(spans)], _sealed(call)
        parts = [dask.delayed(_evaluate)(sealed, *cut[index]) for index in blocks]
        while len(parts) > 1:
            parts = [
                dask.delayed(_add)(*parts[first : first + _FAN_IN])
                for first in range(0, len(parts), _FAN_IN)
            ]
        sums: Sums = parts[0].compute(**self._options).value
        self.progress.advance(len(blocks))
        return sums

    def close(self) -> None:
        self._outcome, self._blocks = None, {}  # dropping the handles frees the workers' memory
        if self._client is None:
            keep_memory_on_worker(False)
        elif self._client.status == "running":
            self._client.run(keep_memory_on_worker, False, on_error="ignore")
