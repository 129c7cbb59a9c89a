"""The progress bar."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

QUIET_SECONDS = 2.0


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the fit


class Progress:
    """Counts blocks. How many passes a fit needs is not known, so the total grows with each."""

    def __init__(self, show: bool | str, unit: str = "blocks", total: int = 0) -> None:
        if not isinstance(show, bool) and show != "auto":
            raise ValueError(f"progress must be 'auto', True or False; got {show!r}.")
        self._passes = 0
        self._bar = _Bar(
            desc="fgee_sm",
            total=total,
            unit=f" {unit}",
            miniters=1,
            leave=False,
            disable=not show,
            delay=QUIET_SECONDS if show == "auto" else 0,
        )

    def start_pass(self, n_blocks: int) -> None:
        self._passes += 1
        self._bar.total += n_blocks
        self._bar.set_description_str(f"fgee_sm, pass {self._passes}", refresh=False)

    def advance(self, n_blocks: int) -> None:
        self._bar.update(n_blocks)

    def count(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            self.advance(1)
            yield item

    def close(self) -> None:
        self._bar.close()
