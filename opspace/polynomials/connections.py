"""The banded maps between neighbouring semi-classical families.

A conversion writes p_m, perhaps times some factors of its weight, in the polynomials q of a neighbouring weight; a
derivative does the same for d/du. They are the parts in one variable of the operators of Snowball, section 5.4.

Their entries are integrals in one variable, but none needs a quadrature. Those of a conversion are the Cholesky
factors of the updates, and those of a derivative follow from leading coefficients and from the adjoint.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .semiclassical import Weight, cholesky, family

Bands = dict[int, Array]
"""p_m of order k maps to the sum over d of bands[d][k, m] q_(m+d). One row may stand for all the orders."""


def conversion(weight: Weight, raised: Sequence[int], lowered: Sequence[int], count: int) -> Bands:
    """The first `count` polynomials times the factors in `lowered`, in the family `weight.moved(raised, lowered)`."""
    size = count + len(lowered) + 1
    bands: Bands = {0: np.ones((1, size))}
    for i, is_lowered in [*((i, False) for i in raised), *((i, True) for i in lowered)]:
        target = weight.moved(lowered=[i]) if is_lowered else weight.moved([i])
        pivots, multipliers = cholesky(family(target if is_lowered else weight, size), weight.factors[i])
        roots = np.sqrt(pivots)
        step = {0: roots, 1: roots * multipliers} if is_lowered else {0: roots, -1: _ahead(roots * multipliers, -1)}
        bands, weight = composed(step, bands), target
    return {offset: band[:count, :count] for offset, band in bands.items()}


def derivative(weight: Weight, weighted: Sequence[int], count: int) -> Bands:
    """d/du of the polynomials times the `weighted` part of their weight, over that part of the new one.

    In the new family each of those factors is lowered, and each other one is raised.
    """
    others, size, lowest = (
        [i for i in range(len(weight.factors)) if i not in weighted],
        count + 4,
        len(weighted) - len(weight.factors),
    )
    source, target, top = family(weight, size), family(weight.moved(others, weighted), size), len(weighted)
    converted, m = conversion(weight, others, weighted, size), np.arange(size)
    exponents = (
        np.array(weight.exponents)[:, None, None]
        + np.multiply.outer(weight.growth, np.arange(len(source.diagonal)))[..., None]
    )
    rate, adjoint_rate = m + exponents[list(weighted)].sum(axis=0), m + lowest + 1 + (exponents[others] + 1).sum(axis=0)
    first, second = (_ahead(target.coupling, top - back, filling=np.inf) for back in (1, 2))
    bands = {
        lowest + 1: -_ahead(converted[lowest], 1) * adjoint_rate / source.coupling,
        top - 1: converted[top] * rate / first,
    }
    if len(weight.factors) == 4:  # the band between those two, from the second coefficients of the monic polynomials
        roots = sum(exponents[i] * (sum(weight.factors[i]) / np.subtract(*weight.factors[i])) for i in weighted)
        sums = np.cumsum(source.diagonal, axis=1) - source.diagonal + roots - rate * _ahead(target.diagonal, top - 1)
        bands[top - 2] = (rate * converted[top - 1] + converted[top] * sums / first) / second
    return {offset: band[:count, :count] for offset, band in bands.items()}


def composed(second: Bands, first: Bands) -> Bands:
    """One map after another. The last columns are wrong, as many as the first reaches ahead."""
    product: Bands = {}
    for inner, entries in first.items():
        for outer, others in second.items():
            product[inner + outer] = product.get(inner + outer, 0) + _ahead(others, inner) * entries
    return product


def _ahead(table: Array, steps: int, filling: float = 0.0) -> Array:
    """Entry [k, m] is table[k, m + steps]."""
    padded = np.pad(table, ((0, 0), (max(-steps, 0), max(steps, 0))), constant_values=filling)
    return padded[:, max(steps, 0) :][:, : table.shape[1]]
