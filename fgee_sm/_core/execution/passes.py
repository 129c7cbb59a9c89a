"""One operation: run a function on every block and add up the sums that it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._common import Array
from .blocks import ClusterRange, Curves, as_slice
from .progress import Progress

Sums = dict[Any, Any]
"""What is summed over the blocks. Values are combined with `+`: arrays add, and lists join."""

BlockSums = Callable[..., Sums]

_SAMPLED_BLOCKS = 16


def add_up(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def gathered(parts: list[tuple[Array, Array]], curves: Curves) -> Array:
    """(N, ...) from pairs of clusters and their values, with zeros for the others.

    It empties `parts` as it goes, so that the values are never held twice.
    """
    result = np.zeros((len(curves.sizes), *parts[0][1].shape[1:]))
    while parts:
        clusters, values = parts.pop()
        result[as_slice(clusters)] = values
    return result


@dataclass(frozen=True)
class Call:
    """A block's function, with what it is to be run on."""

    block_sums: BlockSums
    arguments: tuple[Any, ...]
    share: float = 1.0  # of a block's curves
    chosen: Array | None = None  # (N,), the clusters, if not all

    def on(self, block: Curves) -> Sums:
        if self.chosen is not None:
            block = block.only(self.chosen)
        # A trial step may overflow. Its sums are then not finite, which the caller checks.
        with np.errstate(all="ignore"):
            curves = block if self.share >= 1 else block.thinned(self.share)
            return self.block_sums(curves, *self.arguments)


class Passes(ABC):
    """Gives sums over one set of curves."""

    curves: Curves
    is_stored: ClassVar[bool] = False
    """Whether the usual sums come without reading the curves."""

    @abstractmethod
    def run(
        self,
        block_sums: BlockSums,
        *arguments: Any,
        share: float = 1.0,
        chosen: Array | None = None,
    ) -> Sums:
        """The sum of `block_sums(block, *arguments)`.

        It is over about `share` of the curves, or over the `chosen` clusters (N,).
        """


class BlockPasses(Passes):
    """Reads the curves for each sum, a block at a time."""

    def __init__(self, curves: Curves, progress: Progress) -> None:
        self.curves = curves
        self.progress = progress
        self.spans = curves.spans()

    def run(
        self,
        block_sums: BlockSums,
        *arguments: Any,
        share: float = 1.0,
        chosen: Array | None = None,
    ) -> Sums:
        spans = self.spans if share >= 1 else self.curves.spans(for_sample=True)
        blocks = [
            index
            for index, span in enumerate(spans)
            if chosen is None or chosen[slice(*span)].any()
        ]
        if share < 1:
            stride = max(1, min(int(1 / share), len(blocks) // _SAMPLED_BLOCKS))
            blocks, share = blocks[stride // 2 :: stride], share * stride
        self.progress.start_pass(len(blocks))
        call = Call(block_sums, arguments, share, chosen)
        return self._run(call, spans, blocks) if blocks else {}

    @abstractmethod
    def _run(self, call: Call, spans: list[ClusterRange], blocks: list[int]) -> Sums:
        """On those of all `spans` that have the numbers in `blocks`."""

    @abstractmethod
    def close(self) -> None: ...
