"""The range of a functional."""

from collections.abc import Hashable

import numpy as np

from ..arrays import Array
from ..domains.domain import BoundaryPart, Domain, Grid
from ..linalg.lattice import Lattice
from .space import Space


class Numbers(Space):
    """The numbers that functionals on a domain give, seen as its constant functions."""

    def __init__(self, domain: Domain) -> None:
        """Integrals over a part of a boundary may be added to those over its domain, so they share its numbers."""
        self._domain = domain.parent if isinstance(domain, BoundaryPart) else domain

    @property
    def domain(self) -> Domain:
        return self._domain

    @property
    def key(self) -> Hashable:
        return Numbers, self._domain

    @property
    def is_numbers(self) -> bool:
        return True

    def lattice(self, degree: int) -> Lattice:
        return Lattice(0, 0)

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        return np.full((len(points), 1), float(not any(orders)))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        return np.repeat(coefficients, len(points), axis=0)

    def quadrature(self, degree: int) -> Grid:
        return self._domain.space.quadrature(degree)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        return np.multiply.outer(np.ones(grid.shape), coefficients[0])

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        return np.tensordot(grid.weights, values, len(grid.shape))[None]

    def mean_squares(self, degree: int) -> Array:
        return np.ones(1)

    def integrals(self, degree: int) -> Array:
        return np.array([self._domain.measure])

    def __repr__(self) -> str:
        return "Numbers"
