"""Each measurement runs in a new process, so that it has its own peak memory and finds nothing in a cache."""

import gc
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple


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


def measure(side, rehearsal, problem, repeats=1):
    """The median of some runs of `side(*problem)`, which gives (answer, seconds), each after `side(*rehearsal)`."""
    runs = sorted((in_new_process(_run, side, rehearsal, problem) for _ in range(repeats)), key=lambda run: run.seconds)
    return runs[len(runs) // 2]


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def _run(side, rehearsal, problem):
    side(*rehearsal)
    gc.collect()  # or the first full collection after the imports may fall in the timed call
    answer, seconds = side(*problem)
    return Measured(seconds, peak_gigabytes(), answer)
