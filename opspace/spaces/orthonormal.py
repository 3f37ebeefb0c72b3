"""Orthonormal polynomials on a domain that is known only by its cubature rules.

They follow from Stieltjes' procedure, in the form for many variables of Liu and Narayan. With P_n the row of those of
degree n, the products x_i P_n less their parts along P_n and P_(n-1) span P_(n+1), and more than once. Their singular
vectors are the combination that magnifies rounding least.
"""

from bisect import bisect_right
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import WORKING_ENTRIES, Array, runs_of
from ..domains.domain import Domain, Grid, PointGrid, default_space
from ..errors import DomainError, InvalidValueError, TooLargeError
from ..linalg.banded import BandedBlockBandedMatrix
from .rules import Step, derivative_step, multiplication_step
from .space import Space

_HIGHEST = {1: 1024, 2: 48, 3: 18}  # by dimension: its transforms are dense, and at these take about a second
_BATCH = 8  # so many degrees share one rule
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

    @property
    def highest_degree(self) -> int:
        return _HIGHEST[self._domain.dim]

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        self._check_size(degree)
        return np.hstack(list(_blocks(self._domain, points, _stages(self._domain, degree), orders)))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        degree, orders = self.degree_of(len(coefficients)), (0,) * self._domain.dim
        runs = runs_of(max(WORKING_ENTRIES // len(coefficients), 1), max(len(points), 1))
        return np.concatenate([np.tensordot(self.basis(points[run], degree, orders), coefficients, 1) for run in runs])

    def quadrature(self, degree: int) -> Grid:
        self._check_size(degree)
        return PointGrid.of(self._domain, 2 * degree)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        if not isinstance(grid, PointGrid):
            return self._sample_by_points(coefficients, grid)
        return np.tensordot(_table(self, grid, self.degree_of(len(coefficients))), coefficients, 1)

    def _grid_degree(self, shape: tuple[int, ...]) -> int:
        sizes = range(self.highest_degree + 1)
        degree = max(bisect_right(sizes, shape[:1], key=lambda each: self.quadrature(each).shape) - 1, 0)
        if shape != self.quadrature(degree).shape:
            raise InvalidValueError(f"no grid of {self!r} has the shape {shape}")
        return degree

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, PointGrid)
        return np.tensordot(_table(self, grid, degree).T, (values.T * grid.weights).T, 1)

    def mean_squares(self, degree: int) -> Array:
        return np.ones(self.dimension(degree))

    def integrals(self, degree: int) -> Array:
        return self._domain.measure * np.eye(1, self.dimension(degree))[0]

    def __repr__(self) -> str:
        return f"{self._domain!r}.space"

    def _check_size(self, degree: int) -> None:
        if degree > self.highest_degree:
            raise TooLargeError(
                f"this needs degree {degree} on {self._domain!r}, but a domain of your own allows {self.highest_degree}"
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


@lru_cache(maxsize=2)
def _table(space: OrthonormalPolynomials, grid: PointGrid, degree: int) -> Array:
    return space.basis(grid.points, degree, (0,) * space.domain.dim)


def _blocks(domain: Domain, points: Array, stages: Iterable[_Stage], orders: tuple[int, ...]) -> Iterator[Array]:
    """A derivative of P_0, P_1, ... By Leibniz's rule, it takes all the lower ones along."""
    lower, offsets = list(np.ndindex(*np.add(orders, 1))), points - _centroid(domain)
    now = {each: np.full((len(points), 1), float(not any(each))) for each in lower}
    before = dict.fromkeys(lower, np.zeros((len(points), 0)))
    yield now[orders]
    for stage in stages:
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


def _stages(domain: Domain, degree: int) -> tuple[_Stage, ...]:
    """Those that lead up to a degree."""
    stages: tuple[_Stage, ...] = ()
    while len(stages) < degree:
        stages = _more_stages(domain, len(stages))
    return stages[:degree]


@lru_cache(maxsize=256)
def _more_stages(domain: Domain, known: int) -> tuple[_Stage, ...]:
    """The list grows while `_blocks` runs through it, so that each degree is tabulated once."""
    stages, top = list(_stages(domain, known)), known + max(_BATCH, known // 8)
    grid = PointGrid.of(domain, 2 * top)
    roots, offsets = np.sqrt(grid.weights)[:, None], grid.points - _centroid(domain)
    widths, before = np.sqrt(grid.weights @ offsets**2), np.zeros((len(roots), 0))
    inexact = DomainError(f"the cubature of {domain!r} is not exact at degree {2 * top}, or at a lower one")
    if not widths.all() or len(roots) < domain.space.dimension(top):
        raise inexact
    for degree, block in enumerate(_blocks(domain, grid.points, stages, (0,) * domain.dim)):
        last = np.hstack([roots * block, before])
        before = last[:, : block.shape[1]]
        if known <= degree < top:
            count = domain.space.dimension(degree + 1) - domain.space.dimension(degree)
            scales = np.repeat(1 / widths, block.shape[1])
            products = np.hstack([offsets[:, [axis]] * before for axis in range(domain.dim)]) * scales
            parts = np.linalg.solve(last.T @ last, last.T @ products)
            _, sizes, directions = np.linalg.svd(np.linalg.qr(products - last @ parts, mode="r"))
            if not sizes[count - 1] > _EXACT * sizes[0]:
                raise inexact
            combination = directions[:count].T / sizes[:count]
            stages.append(_Stage(scales[:, None] * combination, parts @ combination))
    finer = PointGrid.of(domain, 2 * top + 2)
    for block in _blocks(domain, finer.points, stages, (0,) * domain.dim):
        if np.abs(block.T * finer.weights @ block - np.eye(block.shape[1])).max() > _EXACT:
            raise inexact
    return tuple(stages)
