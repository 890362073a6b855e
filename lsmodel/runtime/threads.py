"""The threads of a fit, and keeping BLAS out of their way."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from lsmodel.runtime.limits import core_limit

Result = TypeVar("Result")


def default_threads() -> int:
    """The cores that this process may use."""
    return core_limit()


class ThreadPool:
    """Runs tasks that release the GIL, and hands back their results in order.

    A pool that has every core ties one thread to each. A scheduler may otherwise leave them all on
    the caller's core, since a pass is over before it would think of moving them.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        self._pool = ThreadPoolExecutor(
            size, "lsmodel", _settle, (cores if len(cores) == size else set(),)
        )

    def run(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """Only a few tasks are under way at once, which bounds memory and the wait after Ctrl-C."""
        if self.size == 1 or len(tasks) == 1:
            yield from (task() for task in tasks)
            return
        waiting: deque[Future[Result]] = deque()
        for task in tasks:
            waiting.append(self._pool.submit(task))
            if len(waiting) > 2 * self.size:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _settle(free_cores: set[int]) -> None:
    with suppress(KeyError, OSError):  # no cores were set aside, or the system refuses
        core = free_cores.pop()
        os.sched_setaffinity(0, {core})


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


class _BlasKeeper:
    """A limit on the whole process, from the first of some concurrent fits to the last.

    Only the thread that set such a limit can lift it, so it has a thread of its own.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._thread, self._held = ThreadPoolExecutor(1, "lsmodel-blas"), ExitStack()
                self._thread.submit(lambda: self._held.enter_context(_limit())).result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._thread.submit(self._held.close)
                self._thread.shutdown()


_KEEPER = _BlasKeeper()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: it neither spins against ours nor changes the rounding."""
    with _KEEPER, _limit():  # some libraries have a limit for each calling thread instead
        yield
