"""Tables of the functions (1 - t)^k p_m^(alpha + 2k, beta)(t), from which simplex bases are built.

The product is of moderate size, but before degree 1000 one factor overflows and the other underflows.
So at high degree the recurrence carries a binary exponent beside each value.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import TINY, Array
from .gauss import Rule
from .jacobi import recurrence

SAFE_DEGREE = 128  # no exponents are needed up to here: a round number, well short of any overflow
_STRETCH = 32  # steps of the recurrence between rescalings; a round choice between their cost and overflow
_BLOCK_ENTRIES = 2**23  # 64 MB: a round choice between turns in Python and memory
# Iterations reuse tables, so 32 small ones (2 MB each) and 3 large ones (128 MB each) are kept.
_SMALL_ENTRIES = 2**17
_LARGE_ENTRIES = 2**24


class Table(NamedTuple):
    """The functions of one k at a run of points, with one row for each m up to degree - k."""

    k: int
    run: slice
    values: Array


Recurrence = Callable[[Array, int], tuple[Array, Array, Array]]
"""From some k and a count of steps, what `jacobi.recurrence` gives."""


class AnyLevel(Hashable, Protocol):
    """Functions indexed by k <= inner_degree and by m <= degree - k."""

    @property
    def degree(self) -> int: ...

    @property
    def inner_degree(self) -> int: ...

    def tables(self, t: Array) -> Iterator[Table]:
        """The functions at points of [0, 1]."""


@dataclass(frozen=True)
class Level:
    """The functions with k + m <= degree, and k <= inner_degree."""

    alpha: float
    beta: float
    degree: int
    inner_degree: int

    def recurrence(self, ks: Array, count: int) -> tuple[Array, Array, Array]:
        """That of each k."""
        return recurrence(self.alpha + 2.0 * ks, self.beta, count)

    def tables(self, t: Array) -> Iterator[Table]:
        """The functions at points of [0, 1]."""
        return scaled_tables(self, self.recurrence, 2 * t - 1, 1 - t, np.ones(self.inner_degree))


def tables_on_rule(level: AnyLevel, rule: Rule) -> Iterable[Table]:
    """The level's functions at the nodes of a rule."""
    entries = (level.degree + 1) * (level.inner_degree // 2 + 1) * len(rule.nodes)
    if entries <= _SMALL_ENTRIES:
        return _small_tables(level, rule)
    return _large_tables(level, rule) if entries <= _LARGE_ENTRIES else level.tables(rule.nodes)


def whole_table(level: AnyLevel, where: Rule | Array) -> Array:
    """Entry [k, m, point], with zeros beyond the degree; at the nodes of a rule, or at any points of [0, 1]."""
    tables, t = (tables_on_rule(level, where), where.nodes) if isinstance(where, Rule) else (level.tables(where), where)
    whole = np.zeros((level.inner_degree + 1, level.degree + 1, len(t)))
    for k, run, table in tables:
        whole[k, : len(table), run] = table
    return whole


def scaled_tables(level: AnyLevel, steps: Recurrence, x: Array, base: Array, ratios: Array) -> Iterator[Table]:
    """The solutions of a recurrence in x that start from base^k times the product of the first k `ratios`."""
    shifts = np.rint(np.cumsum(np.log2(np.append(1, ratios)))).astype(np.int32)
    scales = np.cumprod(np.ldexp(np.append(1, ratios), -np.diff(shifts, prepend=0)))
    for ks, run in _blocks(level, len(x)):
        start, exponents = _power(base[run], ks[:, None])
        start, exponents = start * scales[ks, None], exponents + shifts[ks, None]
        coefficients = steps(ks, level.degree - ks[0] + 1)
        if level.inner_degree > SAFE_DEGREE:
            block = _recur(coefficients, x[run], None, start, exponents[None])
        else:
            block = _recur(coefficients, x[run], None, np.ldexp(start, exponents), None)
        yield from _split(level, ks, run, block)


def homogeneous_tables(level: Level, part: Array, rest: Array, outermost: bool) -> Iterator[Table]:
    """The polynomials s^m p_m^(alpha + 2k, beta)(part / s), with s = part + rest, without dividing by s.

    At high degree each is multiplied by a power of two near rest^k / s^(k+m). One level's `rest` is
    the next one's s, and s = 1 at the `outermost`, so these powers cancel in a product over the levels.
    """
    for ks, run in _blocks(level, len(part)):
        count = level.degree - ks[0] + 1
        exponents = None
        if level.degree > SAFE_DEGREE:
            exponents = _nearest_exponent(rest[run], ks)[None]
            if not outermost:
                totals = np.arange(count)[:, None] + ks
                exponents = exponents - _nearest_exponent(part[run] + rest[run], totals)
        size = None if outermost else part[run] + rest[run]
        start = np.ones((len(ks), len(part[run])))
        block = _recur(level.recurrence(ks, count), part[run] - rest[run], size, start, exponents)
        yield from _split(level, ks, run, block)


def _all_tables(level: AnyLevel, rule: Rule) -> tuple[Table, ...]:
    return tuple(level.tables(rule.nodes))


_small_tables, _large_tables = lru_cache(maxsize=32)(_all_tables), lru_cache(maxsize=3)(_all_tables)


def _blocks(level: AnyLevel, points: int) -> Iterator[tuple[Array, slice]]:
    """Runs of k and of points: large enough to vectorise, and small enough to bound the memory."""
    length = max(1, min(points, _BLOCK_ENTRIES // (level.degree + 1)))
    width = max(1, min(_BLOCK_ENTRIES // (level.degree + 1), 2**13) // length)
    for first_point in range(0, points, length):
        for k in range(0, level.inner_degree + 1, width):
            yield (np.arange(k, min(k + width, level.inner_degree + 1)), slice(first_point, first_point + length))


def _split(level: AnyLevel, ks: Array, run: slice, block: Array) -> Iterator[Table]:
    return (Table(k, run, block[: level.degree - k + 1, column]) for column, k in enumerate(ks.tolist()))


def _recur(
    coefficients: tuple[Array, ...], x: Array, size: Array | None, start: Array, exponents: Array | None
) -> Array:
    """Entry [m, k, point] is start 2^exponents size^m P_m(x / size), with P on [-1, 1]."""
    (slope, intercept, lag), count = coefficients, len(coefficients[0])
    linear = np.stack([slope, intercept], axis=-1)
    monomials = np.stack([x, np.ones_like(x) if size is None else size])
    table = np.empty((count + 1, *start.shape))
    table[0] = start
    previous, carried = np.zeros_like(start), np.zeros(start.shape, dtype=np.int32)
    for first in range(0, count, _STRETCH):
        last = min(first + _STRETCH, count)
        np.matmul(linear[first:last].reshape(-1, 2), monomials, out=table[first + 1 : last + 1].reshape(-1, len(x)))
        lags = lag[first:last, :, None] if size is None else lag[first:last, :, None] * size**2
        for m in range(first, last):
            table[m + 1] *= table[m]
            table[m + 1] -= lags[m - first] * previous
            previous = table[m]
        if exponents is not None:
            shift = np.frexp(np.abs(previous) + np.abs(table[last]))[1]
            previous = np.ldexp(previous, -shift)
            np.ldexp(table[last], -shift, out=table[last])
            given = exponents if len(exponents) == 1 else exponents[first:last]
            np.ldexp(table[first:last], carried + given, out=table[first:last])
            carried += shift
    return table


def _nearest_exponent(base: Array, powers: Array) -> Array:
    logarithm = np.log2(np.maximum(np.abs(base), TINY))
    return np.rint(powers[..., None] * logarithm).astype(np.int32)


def _power(base: Array, powers: Array) -> tuple[Array, Array]:
    """base**powers as a mantissa and a binary exponent."""
    mantissa, exponent = np.frexp(base)
    leap, leap_exponent = np.frexp(mantissa**512)
    leaps, steps = np.divmod(powers, 512)
    result, result_exponent = np.frexp(leap**leaps * mantissa**steps)
    return result, (result_exponent + leap_exponent * leaps + exponent * powers).astype(np.int32)
