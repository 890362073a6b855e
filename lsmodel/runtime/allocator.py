"""Reuse of freed memory on a Dask worker.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_``, under which glibc gives every freed array
back to the system. Each job of a pass then faults its sums in afresh, which costs a third of the
time.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

_TRIM, _MMAP = -1, -3  # mallopt's codes for the two thresholds
_DASKS_TRIM, _USUAL_MMAP = 1 << 16, 1 << 17
_KEPT = 1 << 25  # bytes, up to which glibc would raise the second by itself


@cache
def _mallopt() -> Callable[[int, int], object] | None:
    return getattr(ctypes.CDLL(None), "mallopt", None) if os.name == "posix" else None


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend Dask's setting for one task. Any that the user chose stays as it is."""
    dasks = os.environ.get("MALLOC_TRIM_THRESHOLD_") == str(_DASKS_TRIM)
    mallopt = _mallopt() if dasks and "MALLOC_MMAP_THRESHOLD_" not in os.environ else None
    if mallopt is None:
        yield
        return
    mallopt(_TRIM, 2 * _KEPT)
    mallopt(_MMAP, _KEPT)
    try:
        yield
    finally:
        mallopt(_TRIM, _DASKS_TRIM)
        mallopt(_MMAP, _USUAL_MMAP)
