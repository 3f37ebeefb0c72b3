"""Running work on all the cores. NumPy and the compiled kernels release the interpreter's lock.

The threads of BLAS spin for a tenth of a second after each call, and take cores from ours. So work that comes
between our own parallel loops keeps BLAS to one thread.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .extras import optional

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADED_PRODUCTS = 2**25  # multiplications; a round size, below which handing out the work may cost what it saves

_limiting = threading.Lock()


def thread_count() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so; one without the `fast` extra."""
    if optional("threadpoolctl") is None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(asked))) if asked.isdecimal() else cores


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The result for each item, each from its own thread. There should be at most `thread_count()` items."""
    if len(items) < 2 or thread_count() < 2:
        return [work(item) for item in items]
    with blas_threads(max(1, thread_count() // len(items))):
        futures = [_pool(os.getpid()).submit(work, item) for item in items[1:]]
        try:
            # An item that no thread has started yet is done sooner here.
            first = work(items[0])
            return [
                first,
                *(
                    work(item) if future.cancel() else future.result()
                    for item, future in zip(items[1:], futures, strict=True)
                ),
            ]
        finally:
            wait([future for future in futures if not future.cancel()])


def runs_for_threads(count: int) -> list[slice]:
    """range(count) in one run for each thread."""
    ways = max(1, min(thread_count(), count))
    return [slice(count * way // ways, count * (way + 1) // ways) for way in range(ways)]


def matrix_product(left: Array, right: Array, out: Array | None = None) -> Array:
    """A matrix times a matrix or a stack of them, with the columns shared among our threads."""
    result = np.empty((*right.shape[:-2], len(left), right.shape[-1])) if out is None else out
    runs = runs_for_threads(right.shape[-1]) if len(left) * right.size >= _THREADED_PRODUCTS else [slice(None)]
    in_parallel(lambda run: np.matmul(left, right[..., run], out=result[..., run]), runs)
    return result


@contextmanager
def blas_threads(most: int) -> Iterator[None]:
    """Limit the threads of BLAS, unless another call is doing so."""
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        counts = [(library, library.get_num_threads()) for library in _blas()]
        try:
            for library, count in counts:
                library.set_num_threads(min(most, count))
            yield
        finally:
            for library, count in counts:
                library.set_num_threads(count)
    finally:
        _limiting.release()


@lru_cache(maxsize=1)
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads are slow to start, so they are kept. They do not survive a fork, hence the argument."""
    return ThreadPoolExecutor(os.cpu_count(), "opspace")


@cache
def _blas() -> list[Any]:
    control = optional("threadpoolctl")
    return control.ThreadpoolController().select(user_api="blas").lib_controllers if control else []
