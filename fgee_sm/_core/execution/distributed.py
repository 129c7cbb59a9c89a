"""Passes over a Dask array, on the user's client if there is one."""

from __future__ import annotations

import pkgutil
from dataclasses import replace
from typing import Any

import dask
import numpy as np

from ..._common import Array
from .blocks import Curves, as_slice, unmasked
from .passes import BlockPasses, Call, Sums, add_up
from .progress import Progress

_FAN_IN = 8
_PACKAGE = __name__.partition(".")[0]


class _Sealed:
    """Hides a value from Dask, which would search dataclasses and tuples for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _assemble(chunk: Array, parts: _Sealed) -> _Sealed:
    block, rows = parts.value
    return _Sealed(replace(block, outcome=unmasked(chunk)[as_slice(rows)]))


def _evaluate(block: _Sealed, call: _Sealed) -> _Sealed:
    return _Sealed(call.value.on(block.value))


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


class DaskPasses(BlockPasses):
    """The array is cut again between clusters, whatever its own chunks are."""

    def __init__(self, curves: Curves, progress: Progress, n_threads: int, persist: bool) -> None:
        super().__init__(curves, progress)
        client = _client()
        if client is not None:
            _check_installed(client)
        firsts = [int(curves.rows_of(span).min()) for span in self.spans]
        array = curves.outcome[firsts[0] : int(curves.rows.max()) + 1]
        heights = np.diff([*firsts, firsts[0] + array.shape[0]])
        chunks = array.rechunk((tuple(heights.tolist()), -1)).to_delayed().ravel()
        self._blocks = [
            dask.delayed(_assemble)(
                chunk, _sealed((curves.block(span, None), curves.rows_of(span) - first))
            )
            for chunk, span, first in zip(chunks, self.spans, firsts, strict=True)
        ]
        self._options: dict[str, Any] = {}
        if client is None:  # persisting would then load everything into this process
            self._options = {"num_workers": n_threads}
        elif persist:
            self._blocks = list(dask.persist(*self._blocks))

    def _run(self, call: Call, blocks: list[int]) -> Sums:
        sealed = _sealed(call)
        parts = [dask.delayed(_evaluate)(self._blocks[index], sealed) for index in blocks]
        while len(parts) > 1:
            parts = [
                dask.delayed(_add)(*parts[first : first + _FAN_IN])
                for first in range(0, len(parts), _FAN_IN)
            ]
        sums: Sums = parts[0].compute(**self._options).value
        self.progress.advance(len(blocks))
        return sums

    def close(self) -> None:
        self._blocks = []  # dropping the handles frees the workers' memory
