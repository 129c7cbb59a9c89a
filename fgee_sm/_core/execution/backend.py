"""Chooses threads or Dask, and cleans up after either."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from .allocator import keep_memory_in_this_process
from .blocks import Curves
from .passes import BlockPasses
from .progress import Progress
from .threads import ThreadPasses, count_threads, single_threaded_blas

keep_memory_in_this_process()


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__")


@contextmanager
def open_passes(
    curves: Curves,
    n_jobs: int | None = None,
    progress: bool | str = False,
    *,
    repeated: bool = False,
) -> Iterator[BlockPasses]:
    """Passes over `curves`; `repeated` says that it pays to keep Dask's blocks in memory."""
    n_threads = count_threads(n_jobs)
    with single_threaded_blas(), closing(Progress(progress)) as bar:
        passes: BlockPasses
        if is_dask(curves.outcome):
            from .distributed import DaskPasses

            passes = DaskPasses(curves, bar, n_threads, repeated)
        else:
            passes = ThreadPasses(curves, bar, n_threads)
        with closing(passes):
            yield passes
