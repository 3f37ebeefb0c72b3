"""One level of a sum factorisation: between series[chain, column] and values[inner chain, point, column].

For an inner chain that starts with k, the value at the node t is the sum over m of (1 - t)^k p_m^(alpha + 2k, beta)(t)
times the entry of the series at (k + m, *chain). `transforms.py` puts the levels together.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...arrays import EPSILON, Array, read_only
from ...kernels import compiled, recurrence
from ...linalg.lattice import Lattice
from ...polynomials.gauss import Rule
from ...polynomials.tables import Level, tables_on_rule
from ...threads import in_parallel, matrix_product, thread_count

SECONDS_PER_ENTRY = 4e-9  # a rough cost in NumPy of one entry of a table, which only decides when to compile
_FEW_COLUMNS = 8  # with more, a table and a matrix product beat running the recurrence for each
_FOLDED_DEGREE = 100  # a round choice: at a low degree, half a product saves less than the folding costs


def summed(level: Level, rule: Rule, inner: Lattice, series: Array) -> Array:
    """The values at the nodes."""
    values = np.empty((inner.size, len(rule.nodes), series.shape[1]))
    if loops := _kernels(level, rule, values):
        for column in range(series.shape[1]):
            values[:, :, column] = _run(loops.synthesise, level, rule, values[:, :, column], series[:, column])[0]
        return values
    for k, run, table in tables_on_rule(level, rule):
        if _folds(level, rule, table):
            half = (len(rule.nodes) + 1) // 2
            even, odd = (matrix_product(table[parity::2, :half].T, series[parity::2]) for parity in (0, 1))
            np.subtract(even, odd, out=values[0, ::-1][:half])
            np.add(even, odd, out=values[0, :half])
        else:
            rows, chains = rows_of(inner, k)
            matrix_product(table.T, series[rows], out=values[chains, run])
    return values


def tested(level: Level, rule: Rule, inner: Lattice, values: Array) -> Array:
    """The sums over the nodes of the values times each function: the adjoint of `summed`."""
    series = np.zeros((Lattice(inner.dim + 1, level.degree).size, values.shape[2]))
    if loops := _kernels(level, rule, values):
        for column in range(series.shape[1]):
            series[:, column] = _run(loops.analyse, level, rule, values[:, :, column], series[:, column])[1]
        return series
    for k, run, table in tables_on_rule(level, rule):
        if _folds(level, rule, table):
            half = (len(rule.nodes) + 1) // 2
            first, second = values[0, :half], values[0, ::-1][:half]
            even = first + second
            even[len(rule.nodes) // 2 :] /= 2  # a middle node is its own mirror image
            matrix_product(table[::2, :half], even, out=series[::2])
            matrix_product(table[1::2, :half], first - second, out=series[1::2])
        else:
            rows, chains = rows_of(inner, k)
            series[rows] += matrix_product(table, values[chains, run])
    return series


def rows_of(inner: Lattice, k: int) -> tuple[Array, slice]:
    """The chains of `inner` that start with k; and for each, where (k + m, *chain) stands one level out."""
    return (_kept_rows if inner.degree < _FOLDED_DEGREE else _kept_rows.__wrapped__)(inner.dim, inner.degree, k)


@lru_cache(maxsize=1024)
def _kept_rows(dim: int, degree: int, k: int) -> tuple[Array, slice]:
    chains = slice(Lattice(dim, degree).start(k), Lattice(dim, degree).start(k + 1))
    return read_only(np.arange(chains.start, chains.stop)[:, None] + Lattice(dim + 1, degree).starts[k:-1]), chains


def _folds(level: Level, rule: Rule, table: Array) -> bool:
    """Whether the functions are even and odd in turn, on symmetric nodes. That halves the work."""
    if level.inner_degree or level.alpha != level.beta or level.degree < _FOLDED_DEGREE:
        return False
    return table.shape[1] == len(rule.nodes) and bool(np.abs(rule.nodes + rule.nodes[::-1] - 1).max() <= 2 * EPSILON)


def _kernels(level: Level, rule: Rule, values: Array) -> Any:
    """The compiled recurrences, if they suit these values: there must be one chain for each k."""
    suits = len(values) == level.inner_degree + 1 and values.shape[2] <= _FEW_COLUMNS
    entries = (level.degree + 1) * (level.inner_degree // 2 + 1) * len(rule.nodes)
    return suits and compiled(recurrence, SECONDS_PER_ENTRY * entries)


def _run(loop: Any, level: Level, rule: Rule, values: Array, series: Array) -> list[Array]:
    """Contiguous forms of one column's values and series, one of them filled. Threads take turns with the k."""
    starts = Lattice(1 + (level.inner_degree > 0), level.degree).starts[:-1].copy()
    arrays, ways = (
        [np.require(part, float, ["C", "W"]) for part in (values, series)],
        min(thread_count(), len(values)),
    )
    work = partial(loop, level.alpha, level.beta, np.ascontiguousarray(rule.nodes), starts, *arrays)
    room = recurrence.WORK_ROWS, (max(len(rule.nodes), level.degree) + recurrence.WORK_PADDING) // 8 * 8
    in_parallel(lambda way: work(np.arange(way, len(values), ways), np.empty(room)), range(ways))
    return arrays
