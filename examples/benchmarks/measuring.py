"""Each measurement runs in a new process, so that it has its own peak memory and finds nothing in a cache."""

import gc
import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, NamedTuple

from opspace import kernels


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    answer: Any


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure(side, rehearsal, problem, repeats=1, extras=True):
    """The median of some runs of `side(*problem)`, which gives (answer, seconds).

    Each comes after `side(*rehearsal)`, which loads our compiled code however short it is. With no rehearsal, it is the
    first call of its process.
    """
    compile_loops()
    runs = [in_new_process(_run, side, rehearsal, problem, extras) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


@cache
def compile_loops():
    subprocess.run([sys.executable, "-m", "opspace.kernels"], check=False)


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def _run(side, rehearsal, problem, extras):
    if not extras:
        sys.modules.update(dict.fromkeys(["numba", "threadpoolctl"]))
    if rehearsal is not None:
        kernels._IMPORT_SECONDS = kernels._LOADING_SECONDS = 0
        side(*rehearsal)
    gc.collect()  # or the first full collection after the imports may fall in the timed call
    answer, seconds = side(*problem)
    return Measured(seconds, peak_gigabytes(), answer)
