"""Keeps glibc from handing each batch's arrays back to the system.

The page faults would otherwise cost as much as the arithmetic, or more.
"""

from __future__ import annotations

import ctypes
import os
import platform

import numpy as np

_KEPT = 30 << 20  # bytes
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # the numbers of mallopt's parameters
_DEFAULT_MMAP_THRESHOLD = 128 << 10


def keep_memory_in_this_process() -> None:
    """Once glibc has freed an array this large, it keeps the memory of smaller ones."""
    np.empty(_KEPT, np.uint8)


def keep_memory_on_worker(keep: bool) -> None:
    """Dask's nanny sets a threshold, and glibc then no longer adapts. False puts that back."""
    given = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if given.isdigit() and platform.libc_ver()[0] == "glibc":
        mapped = int(os.environ.get("MALLOC_MMAP_THRESHOLD_", _DEFAULT_MMAP_THRESHOLD))
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _KEPT if keep else mapped)
        mallopt(_M_TRIM_THRESHOLD, 4 * _KEPT if keep else int(given))
