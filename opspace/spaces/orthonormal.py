"""Orthonormal polynomials on a domain that is known only by its cubature rules.

They follow from Stieltjes' procedure, in the form for many variables of Liu and Narayan. With P_n the row of those of
degree n, the products x_i P_n less their parts along P_n and P_(n-1) span P_(n+1), and more than once. Their singular
vectors are the combination that magnifies rounding least.
"""

from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import WORKING_ENTRIES, Array, runs_of
from ..domains.domain import Domain, Grid, PointGrid, default_space
from ..errors import DomainError, TooLargeError
from ..linalg.banded import BandedBlockBandedMatrix
from .rules import Step, derivative_step, multiplication_step
from .space import Space

_MOST_FUNCTIONS = 2_600  # its transforms are dense; this is degree 70 in the plane, and 23 in a solid
_EXACT = 1e-8  # two rules that differ by more on a polynomial are not both exact for it


class _Stage(NamedTuple):
    """P_(n+1) = [x_i P_n] products - [P_n, P_(n-1)] earlier, in coordinates about the centroid."""

    products: Array
    earlier: Array


class OrthonormalPolynomials(Space):
    """The default space of a user's own domain. Each has a mean square of one."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    @property
    def domain(self) -> Domain:
        return self._domain

    @property
    def key(self) -> Hashable:
        return OrthonormalPolynomials, self._domain

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        self._check_size(degree)
        return np.hstack(list(_blocks(self._domain, points, degree, orders)))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        degree, orders = self.degree_of(len(coefficients)), (0,) * self._domain.dim
        runs = runs_of(max(WORKING_ENTRIES // len(coefficients), 1), max(len(points), 1))
        return np.concatenate([np.tensordot(self.basis(points[run], degree, orders), coefficients, 1) for run in runs])

    def quadrature(self, degree: int) -> Grid:
        self._check_size(degree)
        return PointGrid.of(self._domain, 2 * degree)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        return self._sample_by_points(coefficients, grid)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        table = self.basis(np.column_stack(grid.coordinates), degree, (0,) * self._domain.dim)
        return np.tensordot(table.T * grid.weights, values, 1)

    def mean_squares(self, degree: int) -> Array:
        return np.ones(self.dimension(degree))

    def integrals(self, degree: int) -> Array:
        return self._domain.measure * np.eye(1, self.dimension(degree))[0]

    def __repr__(self) -> str:
        return f"{self._domain!r}.space"

    def _check_size(self, degree: int) -> None:
        if self.dimension(degree) > _MOST_FUNCTIONS:
            raise TooLargeError(
                f"this needs degree {degree} on {self._domain!r}, but a domain of your own allows "
                f"{self.degree_of(_MOST_FUNCTIONS + 1) - 1}"
            )


default_space.add((Domain,), OrthonormalPolynomials)


@derivative_step.register(OrthonormalPolynomials, int)
def _differentiate(space: OrthonormalPolynomials, axis: int) -> Step:
    orders = tuple(int(each == axis) for each in range(space.domain.dim))
    return _by_projection(space, f"differentiate along axis {axis}", orders, np.ones(1))


@multiplication_step.register(OrthonormalPolynomials, object)
def _multiply(space: OrthonormalPolynomials, factor: Array) -> Step:
    return _by_projection(space, "multiply", (0,) * space.domain.dim, factor)


def _by_projection(space: OrthonormalPolynomials, name: str, orders: tuple[int, ...], factor: Array) -> Step:
    width, order = space.degree_of(len(factor)), sum(orders)

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        grid, rows, columns = space.quadrature(degree + width), space.lattice(degree + width), space.lattice(degree)
        images = space.basis(np.column_stack(grid.coordinates), degree, orders) * space.sample(factor, grid)[:, None]
        rises = rows.degrees[:, None] - columns.degrees
        entries = space.project(images, grid, rows.degree) * (rises < 0 if order else np.abs(rises) <= width)
        return BandedBlockBandedMatrix.from_sparse(sparse.csc_array(entries), rows, columns)

    return Step(name, space, space, matrix, order)


def _blocks(domain: Domain, points: Array, degree: int, orders: tuple[int, ...]) -> Iterator[Array]:
    """A derivative of P_0, P_1, ... By Leibniz's rule, it takes all the lower ones along."""
    lower, offsets = list(np.ndindex(*np.add(orders, 1))), points - _centroid(domain)
    now = {each: np.full((len(points), 1), float(not any(each))) for each in lower}
    before = dict.fromkeys(lower, np.zeros((len(points), 0)))
    yield now[orders]
    for stage in (_stage(domain, n) for n in range(degree)):
        after = {}
        for each in lower:
            products = [offsets[:, [axis]] * now[each] for axis in range(domain.dim)]
            for axis in np.flatnonzero(each):
                products[axis] += each[axis] * now[(*each[:axis], each[axis] - 1, *each[axis + 1 :])]
            after[each] = np.hstack(products) @ stage.products - np.hstack([now[each], before[each]]) @ stage.earlier
        before, now = now, after
        yield now[orders]


@lru_cache(maxsize=16)
def _centroid(domain: Domain) -> Array:
    grid = PointGrid.of(domain, 2)
    return np.asarray(grid.weights @ grid.points)


@lru_cache(maxsize=_MOST_FUNCTIONS)
def _stage(domain: Domain, degree: int) -> _Stage:
    grid = PointGrid.of(domain, 2 * degree + 2)
    blocks = [np.sqrt(grid.weights)[:, None] * each for each in _blocks(domain, grid.points, degree, (0,) * domain.dim)]
    known, offsets = np.hstack(blocks[::-1][:2]), grid.points - _centroid(domain)
    widths = np.sqrt(grid.weights @ offsets**2)
    count = domain.space.dimension(degree + 1) - domain.space.dimension(degree)
    misfit = np.abs(known.T @ known - np.eye(known.shape[1])).max()
    if misfit > _EXACT or not widths.all() or len(grid.points) < domain.space.dimension(degree + 1):
        raise DomainError(f"the cubature of {domain!r} is not exact at degree {2 * degree + 2}, or at a lower one")
    scales = np.repeat(1 / widths, blocks[-1].shape[1])
    products = np.hstack([offsets[:, [axis]] * blocks[-1] for axis in range(domain.dim)]) * scales
    parts = np.linalg.solve(known.T @ known, known.T @ products)
    _, sizes, directions = np.linalg.svd(products - known @ parts, full_matrices=False)
    combination = directions[:count].T / sizes[:count]
    return _Stage(scales[:, None] * combination, parts @ combination)
