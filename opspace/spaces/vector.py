"""Vector and tensor fields, whose components share one scalar space."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ..arrays import Array
from ..domains.domain import Domain, Grid
from ..linalg.lattice import Lattice, resized
from .space import Space


class VectorSpace(Space):
    """Fields of some `shape`. With `count` components in all, row by row, coefficient i of c is at i * count + c."""

    def __init__(self, scalar: Space, *shape: int) -> None:
        self._scalar, self._shape, self._count = scalar, shape, prod(shape)

    @property
    def domain(self) -> Domain:
        return self._scalar.domain

    @property
    def key(self) -> Hashable:
        return VectorSpace, self._scalar, self._shape

    @property
    def components(self) -> tuple[Space, ...]:
        return (self._scalar,) * self._count

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def extra_degree(self) -> int | None:
        return self._scalar.extra_degree

    def plain_on(self, domain: Domain) -> Space:
        return VectorSpace(self._scalar.plain_on(domain), *self._shape)

    def lattice(self, degree: int) -> Lattice:
        lattice = self._scalar.lattice(degree)
        return replace(lattice, components=lattice.components * self._count)

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        table = np.kron(self._scalar.basis(points, degree, orders)[:, :, None], np.eye(self._count))
        return table.reshape(*table.shape[:2], *self._shape)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        return self._scalar.evaluate(self._columns(coefficients), points)

    def quadrature(self, degree: int) -> Grid:
        return self._scalar.quadrature(degree)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        return self._scalar.sample(self._columns(coefficients), grid)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        columns = self._scalar.project(values, grid, degree)
        return columns.reshape(-1, *columns.shape[1 + len(self._shape) :])

    def mean_squares(self, degree: int) -> Array:
        return np.repeat(self._scalar.mean_squares(degree), self._count)

    def spectrum(self, coefficients: Array) -> Array:
        return np.hypot.reduce([self._scalar.spectrum(column) for column in coefficients.reshape(-1, self._count).T])

    def integrals(self, degree: int) -> Array:
        return np.kron(self._scalar.integrals(degree)[:, None], np.eye(self._count))

    def norm(self, coefficients: Array) -> float:
        return float(np.hypot.reduce([self._scalar.norm(column) for column in coefficients.reshape(-1, self._count).T]))

    def __repr__(self) -> str:
        return f"VectorSpace({self._scalar!r}, {', '.join(map(str, self._shape))})"

    def _columns(self, coefficients: Array) -> Array:
        return coefficients.reshape(-1, *self._shape, *coefficients.shape[1:])


def interlaced(parts: Sequence[Array]) -> Array:
    """The coefficients of several components as one array, the shorter ones padded with zeros."""
    size = max(map(len, parts))
    return np.stack([resized(part, size) for part in parts], axis=1).reshape(-1, *parts[0].shape[1:])
