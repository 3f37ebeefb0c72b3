"""Transforms between the coefficients of a Jacobi series on a simplex and its values, by sum factorisation.

A basis function is a product of one factor for each collapsed coordinate, so on a product grid the sums nest. On the
triangle, without the parameters,

    u(t_0, t_1) = sum_k p_k(t_1) [sum_m c_(k+m,k) (1 - t_0)^k p_m(t_0)].

Each sum is one *level*, so degree n takes O(n^(d+1)) work in dimension d. `moments` takes the same sums in the other
order, as in Kirby, section 7.

Between levels, the working array has one row for each chain of the levels still to come.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import prod

import numpy as np

from ...arrays import WORKING_ENTRIES, Array, read_only, runs_of
from ...domains.simplex import base_alpha
from ...linalg.lattice import Lattice
from ...polynomials import jacobi
from ...polynomials.gauss import Rule
from ...polynomials.tables import Level, Table, homogeneous_tables, tables_on_rule
from ...threads import blas_threads
from . import levels
from .tabulation import Factor, Recurrences

Parameters = tuple[float, ...]

_SMALL_TABLE = 2**13  # entries, too few for BLAS to start its threads


@lru_cache(maxsize=8)
def mean_squares(parameters: Parameters, degree: int) -> Array:
    """The weighted mean square of each basis function."""
    Lattice(len(parameters) - 1, degree).check_fits()
    result = np.ones(1)
    for dim, level in enumerate(_levels(parameters, degree)[::-1]):
        table, ks = (
            jacobi.mean_squares(level.alpha, level.beta, degree, level.inner_degree),
            Lattice(dim, degree).degrees,
        )
        table = table if dim <= 1 else table[:, ks]
        table *= result
        result = table[np.arange(degree + 1)[:, None] >= ks]
    return read_only(result)


def synthesise(parameters: Parameters, degree: int, coefficients: Array, rules: Sequence[Rule]) -> Array:
    """The values on a product grid."""
    state, restore = as_real_columns(coefficients, 1)
    if (table := _small_table(parameters, degree, rules)) is not None:
        return restore(table.T @ state)
    with blas_threads(1):
        for i, (level, rule) in enumerate(zip(_levels(parameters, degree), rules, strict=True)):
            inner = Lattice(len(rules) - 1 - i, degree)
            state = levels.summed(level, rule, inner, state).reshape(inner.size, -1)
    # Each level put its axis in front of the earlier ones.
    reversed_values = state.reshape(*(len(rule.nodes) for rule in rules[::-1]), -1)
    return restore(reversed_values.transpose(*range(len(rules))[::-1], len(rules)))


def moments(parameters: Parameters, degree: int, values: Array, rules: Sequence[Rule]) -> Array:
    """The mean, by the rules, of the values times each basis function: the adjoint of `synthesise`."""
    state, restore = as_real_columns(values, len(rules))
    if (table := _small_table(parameters, degree, rules)) is not None:
        return restore(table @ (state * rules[0].weights[:, None]))
    state = state.transpose(*range(len(rules))[::-1], len(rules))
    with blas_threads(1):
        for i, (level, rule) in reversed(list(enumerate(zip(_levels(parameters, degree), rules, strict=True)))):
            inner = Lattice(len(rules) - 1 - i, degree)
            weighted = state.reshape(inner.size, len(rule.nodes), -1) * rule.weights[:, None]
            state = levels.tested(level, rule, inner, weighted)
    return restore(np.atleast_2d(state))


def _small_table(parameters: Parameters, degree: int, rules: Sequence[Rule]) -> Array | None:
    """On an interval, a transform of low degree is one product with this."""
    if len(rules) != 1 or (degree + 1) * rules[0].nodes.size > _SMALL_TABLE:
        return None
    ((_, _, table),) = tables_on_rule(Level(base_alpha(parameters, 0), parameters[0], degree, 0), rules[0])
    return table


def evaluate(parameters: Parameters, degree: int, coefficients: Array, barycentric: Array) -> Array:
    """The values at scattered points, in time proportional to the number of coefficients."""
    columns, restore = as_real_columns(coefficients, 1)
    dim, width = len(parameters) - 1, columns.shape[1]
    result = np.empty((barycentric.shape[1], width))
    for chunk in runs_of(WORKING_ENTRIES // (Lattice(max(dim - 1, 0), degree).size * width), len(result)):
        points, state = barycentric[:, chunk], columns
        for i, tables in enumerate(_scattered_tables(parameters, degree, points)):
            inner = Lattice(dim - 1 - i, degree)
            values = np.empty((inner.size, width, points.shape[1]))
            for k, run, table in tables:
                rows, targets = levels.rows_of(inner, k)
                if i == 0:
                    flat = state[rows].transpose(0, 2, 1).reshape(-1, len(table)) @ table
                    values[targets, :, run] = flat.reshape(len(rows), width, -1)
                else:
                    values[targets, :, run] = np.einsum("cmfp,mp->cfp", state[rows, :, run], table)
            state = values
        result[chunk] = state[0].T
    return restore(result)


def tabulate(parameters: Parameters, degree: int, barycentric: Array) -> Array:
    """Every basis function at scattered points, with one row for each point, at any degree."""
    state = np.ones((1, barycentric.shape[1]))
    for dim, tables in enumerate(_scattered_tables(parameters, degree, barycentric)[::-1]):
        values = np.empty((Lattice(dim + 1, degree).size, state.shape[1]))
        for k, run, table in tables:
            rows, sources = levels.rows_of(Lattice(dim, degree), k)
            values[rows, run] = state[sources, None, run] * table
        state = values
    return state.T


@lru_cache(maxsize=16)
def recurrences(parameters: Parameters, degree: int) -> Recurrences:
    """Those of `tabulate`, without exponents but with derivatives."""
    lattice = Lattice(len(parameters) - 1, degree)
    chains, steps = (
        np.vstack([lattice.chains, np.zeros(lattice.size, dtype=int)]),
        np.tri(lattice.dim, dtype=int).tolist(),
    )
    parts = zip(_levels(parameters, degree), chains, chains[1:], steps, strict=False)
    return Recurrences(
        lattice, [Factor(level.alpha, level.beta, outer - k, k, step) for level, outer, k, step in parts]
    )


def _levels(parameters: Parameters, degree: int) -> list[Level]:
    dim = len(parameters) - 1
    return [Level(base_alpha(parameters, i), parameters[i], degree, degree * (i < dim - 1)) for i in range(dim)]


def _scattered_tables(parameters: Parameters, degree: int, barycentric: Array) -> list[Iterator[Table]]:
    tails = np.cumsum(barycentric[::-1], axis=0)[::-1]
    return [
        homogeneous_tables(level, barycentric[i], tails[i + 1], outermost=i == 0)
        for i, level in enumerate(_levels(parameters, degree))
    ]


def as_real_columns(array: Array, leading: int) -> tuple[Array, Callable[[Array], Array]]:
    """Merge the axes after the `leading` ones into one real axis; and how to undo that on a result."""
    batch, is_complex = array.shape[leading:], array.dtype.kind == "c"
    columns = array.reshape(*array.shape[:leading], prod(batch))

    def restore(result: Array) -> Array:
        merged = np.ascontiguousarray(result).view(complex) if is_complex else result
        return merged.reshape((*result.shape[:-1], *batch))

    return (np.ascontiguousarray(columns).view(float) if is_complex else columns), restore
