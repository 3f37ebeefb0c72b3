"""Tables I and II of Kirby: the rounding in `tabulate`, against exact rational arithmetic, on the paper's cells."""

from itertools import product
from math import comb, factorial, prod

import numpy as np

from opspace import Tetrahedron, Triangle

# The order of the vertices makes the default basis the paper's.
CELLS = {
    "triangle": Triangle([(-1, -1), (-1, 1), (1, -1)]),
    "tetrahedron": Tetrahedron([(-1, -1, -1), (-1, -1, 1), (-1, 1, -1), (1, -1, -1)]),
}
DEGREES, ORDERS = range(3, 9), range(4)
PUBLISHED = {
    "triangle": [
        [4.8e-16, 3.8e-15, 7.8e-15, 7.1e-15],
        [8.3e-16, 8.0e-15, 2.5e-14, 3.9e-14],
        [9.7e-16, 1.2e-14, 8.6e-14, 3.4e-13],
        [1.5e-15, 1.6e-14, 1.9e-13, 1.4e-12],
        [1.9e-15, 2.8e-14, 3.0e-13, 2.6e-12],
        [3.6e-15, 5.7e-14, 4.9e-13, 6.7e-12],
    ],
    "tetrahedron": [
        [1.7e-15, 6.5e-15, 7.8e-15, 7.1e-15],
        [2.9e-15, 1.0e-14, 3.6e-14, 7.2e-14],
        [4.0e-15, 2.0e-14, 8.7e-14, 3.4e-13],
        [4.0e-15, 3.8e-14, 2.3e-13, 1.4e-12],
        [5.0e-15, 1.1e-13, 4.9e-13, 3.6e-12],
        [6.1e-15, 1.1e-13, 1.2e-12, 8.1e-12],
    ],
}
INTERVALS = 11


def multi_indices(dim, most):
    return [index for index in product(range(most + 1), repeat=dim) if sum(index) <= most]


def times(left, right):
    """A polynomial is a dict from powers of t = (1 + x) / 2, ... to whole numbers."""
    result = {}
    for (first, a), (second, b) in product(left.items(), right.items()):
        powers = tuple(i + j for i, j in zip(first, second, strict=True))
        result[powers] = result.get(powers, 0) + a * b
    return result


def exact_polynomial(degrees):
    """The product of s^m P_m^(alpha, 0)(2 t / s - 1) over the axes, where s is one less the later coordinates."""
    dim = len(degrees)
    one, units = (0,) * dim, [tuple(row) for row in np.eye(dim, dtype=int).tolist()]
    result = {one: 1}
    for axis, m in enumerate(degrees):
        alpha, size = 2 * sum(degrees[:axis]) + axis, {one: 1} | dict.fromkeys(units[axis + 1 :], -1)
        factor = {}
        for j in range(m + 1):  # Horner's rule in s, on the hypergeometric series
            factor = times(factor, size)
            powers = tuple(j * unit for unit in units[axis])
            factor[powers] = (-1) ** (m - j) * comb(m, j) * comb(m + alpha + j, j)
        result = times(result, factor)
    return result


def exact_table(coefficients, powers, counts, orders):
    """A derivative at the points t = counts / 11: whole numerators, and their one denominator."""
    most = max(DEGREES)
    rates = [prod(comb(p, o) * factorial(o) for p, o in zip(row, orders, strict=True)) for row in powers]
    left = np.maximum(np.array(powers) - orders, 0).astype(object)
    monomials = (counts.astype(object)[:, None] ** left).prod(axis=2) * INTERVALS ** (most - left.sum(axis=1))
    # These sums stay below 2^63.
    return (monomials * rates).astype(np.int64) @ coefficients, INTERVALS**most * 2 ** sum(orders)


def largest_errors(cell):
    """For each degree and each order: the largest error over all points, polynomials and derivatives."""
    powers, counts = multi_indices(cell.dim, max(DEGREES)), np.array(multi_indices(cell.dim, INTERVALS))
    ordered = sorted(powers, key=lambda degrees: np.cumsum(degrees)[::-1].tolist())
    coefficients = np.array([[each.get(row, 0) for row in powers] for each in map(exact_polynomial, ordered)]).T
    points, worst = (2 * counts - INTERVALS) / INTERVALS, np.zeros((len(ORDERS), len(powers)))
    for orders in multi_indices(cell.dim, max(ORDERS)):
        numerators, denominator = exact_table(coefficients, powers, counts, orders)
        table = cell.space.tabulate(points, max(DEGREES), derivative=orders)
        top, bottom = np.frompyfunc(float.as_integer_ratio, 1, 2)(table)
        errors = abs(top * denominator - numerators.astype(object) * bottom) / (bottom * denominator)
        worst[sum(orders)] = np.maximum(worst[sum(orders)], errors.astype(float).max(axis=0))
    return np.array([worst[:, : cell.space.dimension(degree)].max(axis=1) for degree in DEGREES])


errors = {name: largest_errors(cell) for name, cell in CELLS.items()}
for name in CELLS:
    print(f"{name}: errors for derivatives of order 0 to 3, with the paper's in brackets")
    for degree, ours, theirs in zip(DEGREES, errors[name], PUBLISHED[name], strict=True):
        print(f"  degree {degree}:", *(f" {a:.1e} ({b:.1e})" for a, b in zip(ours, theirs, strict=True)))
