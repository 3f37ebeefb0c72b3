"""Running work on all the cores. NumPy and the compiled kernels release the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from .extras import optional

Item = TypeVar("Item")
Result = TypeVar("Result")

_limiting = threading.Lock()


def thread_count() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so; one without the `fast` extra."""
    if _blas() is None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(asked))) if asked.isdecimal() else cores


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The result for each item, each from its own thread. There should be at most `thread_count()` items."""
    if len(items) < 2 or thread_count() < 2:
        return [work(item) for item in items]
    with _blas_shared(len(items)), ThreadPoolExecutor(len(items) - 1) as pool:
        others = pool.map(work, items[1:])
        return [work(items[0]), *others]


def runs_for_threads(count: int) -> list[slice]:
    """range(count) in one run for each thread."""
    ways = max(1, min(thread_count(), count))
    return [slice(count * way // ways, count * (way + 1) // ways) for way in range(ways)]


@contextmanager
def _blas_shared(ways: int) -> Iterator[None]:
    """Divide the threads of BLAS, which would otherwise fight ours for the cores."""
    if not _limiting.acquire(blocking=False):  # another call has done so, and will restore them
        yield
        return
    try:
        with _blas().limit(limits=max(1, thread_count() // ways)):
            yield
    finally:
        _limiting.release()


@cache
def _blas() -> Any:
    control = optional("threadpoolctl")
    return control and control.ThreadpoolController().select(user_api="blas")
