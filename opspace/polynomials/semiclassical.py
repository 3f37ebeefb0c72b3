"""Orthonormal polynomials on [-1, 1] for products of powers of linear factors.

They are the polynomials along the axis of a curved domain, such as those for (beta - x)^a (x - alpha)^b (1 - x^2)^c
on a disk slice. A family is known by its Jacobi matrix J. If a linear factor f has f(J) = L L^T, then the family with
one more f in its weight has f(J') = L^T L. Snowball, section 5.5.1, takes that step by the Christoffel-Darboux formula.

Lanczos's method gives one recurrence. Every other follows from it by Christoffel's update, which is one Cholesky
factorisation for each factor that joins the weight. That is stable, since the factors are positive inside.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import acosh, ceil, floor, gamma, log
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf

from ..arrays import Array, read_only
from ..limits import check_memory
from . import jacobi
from .gauss import Rule, gauss_jacobi, gauss_rule
from .tables import Table, scaled_tables

Factor = tuple[float, float]
"""A linear function, by its values at the lower end and at the upper one."""

NEAREST_ROOT = 1e-6  # of a factor outside, over the length of the interval; the work grows as one over its square root
# An update from the exponent e magnifies rounding by 1 / (1 + e), so below this, order 1 starts afresh.
_NEARLY_SINGULAR = -0.9


@dataclass(frozen=True)
class Weight:
    """For each order k, the product of factor^(exponent + k * growth).

    The first factor vanishes at the upper end, the second at the lower one, and any others outside.
    """

    factors: tuple[Factor, ...]
    exponents: tuple[float, ...]
    growth: tuple[int, ...]
    last_order: int | None = None

    def moved(self, raised: Sequence[int] = (), lowered: Sequence[int] = ()) -> "Weight":
        """With one more of each factor in `raised`, and one less of each in `lowered`."""
        steps = [list(raised).count(i) - list(lowered).count(i) for i in range(len(self.factors))]
        return replace(self, exponents=tuple(map(sum, zip(self.exponents, steps, strict=True))))

    @property
    def growing(self) -> list[int]:
        """The factors that each order adds."""
        return [i for i, count in enumerate(self.growth) for _ in range(count)]


class Family(NamedTuple):
    """u p_m = coupling[k, m] p_(m+1) + diagonal[k, m] p_m + coupling[k, m-1] p_(m-1). `mass` is that of order 0."""

    diagonal: Array
    coupling: Array
    mass: float


def family(weight: Weight, count: int) -> Family:
    """The recurrences up to m = count - 1, for as many orders; or for one, if the weight does not grow."""
    if min(weight.exponents) <= -1:  # order 0 has no integral, so the next stands in for it
        diagonal, coupling = (
            np.vstack([rows[:1], rows[:-1]]) for rows in family(weight.moved(weight.growing), count)[:2]
        )
        return Family(diagonal, coupling, np.nan)
    if any(weight.exponents[i] < _NEARLY_SINGULAR for i in weight.growing):
        first = family(replace(weight, growth=(0,) * len(weight.growth)), count)
        rest = family(weight.moved(weight.growing), count)
        diagonal, coupling = (np.vstack([own, rows[:-1]]) for own, rows in zip(first[:2], rest[:2], strict=True))
        return Family(diagonal, coupling, first.mass)
    raises = tuple(max(floor(exponent + 0.5), 0) * (len(weight.factors) > 2) for exponent in weight.exponents)
    base = replace(weight, exponents=tuple(round(e - n, 13) for e, n in zip(weight.exponents, raises, strict=True)))
    # Sizes come in steps, so that the many families of one operator share their start.
    size = ceil(32 * 1.25 ** max(ceil(log((count + max(sum(raises), 12)) / 32, 1.25)), 0))
    diagonal, coupling, mass = _raised(base, raises, size)
    return Family(diagonal[:count, :count], coupling[:count, :count], mass)


def cholesky(recurrences: Family, factor: Factor) -> tuple[Array, Array]:
    """The pivots and multipliers in L D L^T of multiplication by a factor, for all the orders at once."""
    slope, shape = (factor[1] - factor[0]) / 2, recurrences.diagonal.shape
    diagonal = (factor[0] * (1 - recurrences.diagonal) + factor[1] * (1 + recurrences.diagonal)) / 2
    beside = slope * recurrences.coupling
    beside[:, -1] = 0
    pivots, multipliers, failed = dpttrf(diagonal.ravel(), beside.ravel()[:-1])
    assert not failed
    return pivots.reshape(shape), np.append(multipliers, 0).reshape(shape)


@lru_cache(maxsize=64)
def rule_for(weight: Weight, count: int) -> Rule:
    """The Gauss rule for order 0, with its nodes moved to [0, 1]."""
    diagonal, coupling, _ = family(replace(weight, growth=(0,) * len(weight.growth)), count + 1)
    return gauss_rule(diagonal[0, :count], coupling[0, :count])


def value_of(factor: Factor, t: Array) -> Array:
    """A factor at points of [0, 1]."""
    return np.asarray(factor[0] * (1 - t) + factor[1] * t)


@dataclass(frozen=True)
class RadialLevel:
    """The functions radius^k p_m for k + m <= degree, where radius^2 is what one order adds to the weight.

    Each has mean square one, for the weight of order 0.
    """

    weight: Weight
    degree: int
    inner_degree: int

    def tables(self, t: Array, radius: Array | None = None) -> Iterator[Table]:
        """At points of [0, 1]. The radius may be given, where it is known better than from those."""
        factors, orders = [self.weight.factors[i] for i in self.weight.growing], self.inner_degree + 1
        diagonal, coupling = (
            np.broadcast_to(table[:orders], (orders, self.degree + 2))
            for table in family(self.weight, self.degree + 2)[:2]
        )
        if radius is None:
            radius = np.sqrt(np.prod([np.ones_like(t), *(value_of(factor, t) for factor in factors)], axis=0))
        # The mean of radius^2 at one order is the ratio of the next one's mass to its own.
        ratios = np.prod([np.ones(orders), *(value_of(factor, (1 + diagonal[:, 0]) / 2) for factor in factors)], axis=0)
        ratios += coupling[:, 0] ** 2 * np.prod([(high - low) / 2 for low, high in factors]) * bool(factors)

        def recurrence(ks: Array, count: int) -> tuple[Array, Array, Array]:
            centres, ahead = diagonal[ks, :count].T, coupling[ks, :count].T
            return 1 / ahead, -centres / ahead, np.vstack([0 * ahead[:1], ahead[:-1]]) / ahead

        return scaled_tables(self, recurrence, 2 * t - 1, radius, ratios[:-1] ** -0.5)


@lru_cache(maxsize=40)
def _raised(base: Weight, raises: tuple[int, ...], size: int) -> Family:
    """Each update spoils the last of the `size` columns that was still right."""
    if any(raises):
        last = int(np.flatnonzero(raises)[-1])
        before = _raised(base, (*raises[:last], raises[last] - 1, *raises[last + 1 :]), size)
        return _updated(before, base.factors[last])
    orders = min(size, size if base.last_order is None else base.last_order + 1) if base.growing else 1
    check_memory(f"a table of recurrences of degree {size:,}", 256 * orders * size)
    if len(base.factors) == 2:
        return _classical(base, orders, size)
    rows = [latest := _lanczos(base, size + len(base.growing) * orders)]
    for _ in range(1, orders):
        for i in base.growing:
            diagonal, coupling, mass = _updated(latest, base.factors[i])
            latest = Family(diagonal[:, :-1], coupling[:, :-1], mass)
        rows.append(latest)
    diagonal, coupling = np.concatenate([(row.diagonal[:, :size], row.coupling[:, :size]) for row in rows], axis=1)
    return Family(read_only(diagonal), read_only(coupling), rows[0].mass)


def _updated(recurrences: Family, factor: Factor) -> Family:
    """Christoffel's update: the family with one more of a factor in its weight."""
    (pivots, multipliers), (diagonal, coupling, mass) = cholesky(recurrences, factor), recurrences
    growth = np.ones_like(pivots)
    growth[:, :-1] = np.sqrt(pivots[:, 1:] / pivots[:, :-1])
    return Family(diagonal + np.diff(coupling * multipliers, prepend=0), coupling * growth, mass * float(pivots[0, 0]))


def _classical(weight: Weight, orders: int, size: int) -> Family:
    alpha, beta = (
        exponent + growth * np.arange(float(orders))
        for exponent, growth in zip(weight.exponents, weight.growth, strict=True)
    )
    diagonal, coupling = jacobi.orthonormal_recurrence(alpha, beta, size)
    return Family(read_only(diagonal.T.copy()), read_only(coupling.T.copy()), _mass_of_ends(weight))


def _lanczos(weight: Weight, count: int) -> Family:
    """On a Gauss rule for the ends, with enough further points to resolve the other factors."""
    outside = [
        (factor, exponent) for factor, exponent in zip(weight.factors, weight.exponents, strict=True) if exponent
    ]
    outside = [(factor, exponent) for factor, exponent in outside if factor[0] and factor[1] and factor[0] != factor[1]]
    spare = max((20 / acosh((low + high) / abs(high - low)) for (low, high), _ in outside), default=0)
    rule = gauss_jacobi(count + 2 + ceil(spare), *weight.exponents[:2])
    weights = rule.weights.copy()
    for factor, exponent in zip(weight.factors[2:], weight.exponents[2:], strict=True):
        weights *= value_of(factor, rule.nodes) ** exponent
    u, previous, current = 2 * rule.nodes - 1, np.zeros(len(weights)), np.sqrt(weights / weights.sum())
    diagonal, coupling = np.zeros(count), np.zeros(count)
    for m in range(count):
        following = u * current - coupling[m - 1] * previous
        diagonal[m] = np.einsum("i,i", following, current)
        following -= diagonal[m] * current
        coupling[m] = np.sqrt(np.einsum("i,i", following, following))
        previous, current = current, following / coupling[m]
    return Family(diagonal[None], coupling[None], _mass_of_ends(weight) * float(weights.sum()))


def _mass_of_ends(weight: Weight) -> float:
    (upper, lower), (a, b) = weight.factors[:2], weight.exponents[:2]
    return float(2 * upper[0] ** a * lower[1] ** b * gamma(a + 1) * gamma(b + 1) / gamma(a + b + 2))
