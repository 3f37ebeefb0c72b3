"""Running work on all the cores. NumPy and the compiled kernels release the interpreter's lock.

The threads of BLAS spin for a tenth of a second after each call, and take cores from ours. So work that comes
between our own parallel loops keeps BLAS to one thread.
"""

import concurrent.futures
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, even_runs
from .extras import optional
from .machine import core_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADED_PRODUCTS = 2**25  # multiplications; a round size, below which handing out the work may cost what it saves

_limiting = threading.Lock()


def thread_count() -> int:
    """The cores that this process may use; one without the `fast` extra."""
    return core_count() if optional("threadpoolctl") else 1


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The result for each item, each from its own thread. There should be at most `thread_count()` items."""
    if len(items) < 2 or thread_count() < 2:
        return [work(item) for item in items]
    with blas_threads(max(1, thread_count() // len(items))):
        futures = [_offered(work, item) for item in items[1:]]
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
    return even_runs(0, count, max(1, min(thread_count(), count)))


def matrix_product(left: Array, right: Array, out: Array | None = None) -> Array:
    """A matrix times a matrix or a stack of them, with the rows or the columns shared among our threads."""
    result = np.empty((*right.shape[:-2], len(left), right.shape[-1])) if out is None else out
    if len(left) * right.size < _THREADED_PRODUCTS:
        return np.asarray(np.matmul(left, right, out=result))
    if right.ndim == 2 and len(left) > right.shape[1]:
        in_parallel(lambda run: np.matmul(left[run], right, out=result[run]), runs_for_threads(len(left)))
    else:
        runs = runs_for_threads(right.shape[-1])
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


def _offered(work: Callable[[Item], Result], item: Item) -> Future[Result]:
    """It stays pending if no thread can be had, as happens once the main one has ended."""
    future = Future[Result]()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work(item))
            except BaseException as error:
                future.set_exception(error)

    with suppress(RuntimeError):
        _pool(os.getpid()).submit(run)
    return future


@lru_cache(maxsize=1)
def _pool(process: int) -> Executor:
    """Threads are slow to start, so they are kept. They do not survive a fork, hence the argument."""
    return concurrent.futures.ThreadPoolExecutor(os.cpu_count(), "opspace")


@cache
def _blas() -> list[Any]:
    control = optional("threadpoolctl")
    return control.ThreadpoolController().select(user_api="blas").lib_controllers if control else []
