"""Vector fields, whose components share one scalar space."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..domains.domain import Domain, Grid
from ..linalg.lattice import Lattice, resized
from .space import Space


class VectorSpace(Space):
    """Fields of `count` components. Coefficient i of component c stands at i * count + c."""

    def __init__(self, scalar: Space, count: int) -> None:
        self._scalar, self._count = scalar, count

    @property
    def domain(self) -> Domain:
        return self._scalar.domain

    @property
    def key(self) -> Hashable:
        return VectorSpace, self._scalar, self._count

    @property
    def components(self) -> tuple[Space, ...]:
        return (self._scalar,) * self._count

    @property
    def extra_degree(self) -> int | None:
        return self._scalar.extra_degree

    def plain_on(self, domain: Domain) -> Space:
        return VectorSpace(self._scalar.plain_on(domain), self._count)

    def lattice(self, degree: int) -> Lattice:
        lattice = self._scalar.lattice(degree)
        return replace(lattice, components=lattice.components * self._count)

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        return np.kron(self._scalar.basis(points, degree, orders)[:, :, None], np.eye(self._count))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        return self._scalar.evaluate(self._columns(coefficients), points)

    def quadrature(self, degree: int) -> Grid:
        return self._scalar.quadrature(degree)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        return self._scalar.sample(self._columns(coefficients), grid)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        columns = self._scalar.project(values, grid, degree)
        return columns.reshape(-1, *columns.shape[2:])

    def mean_squares(self, degree: int) -> Array:
        return np.repeat(self._scalar.mean_squares(degree), self._count)

    def spectrum(self, coefficients: Array) -> Array:
        return np.hypot.reduce([self._scalar.spectrum(column) for column in self._columns(coefficients).T])

    def integrals(self, degree: int) -> Array:
        return np.kron(self._scalar.integrals(degree)[:, None], np.eye(self._count))

    def norm(self, coefficients: Array) -> float:
        return float(np.hypot.reduce([self._scalar.norm(column) for column in self._columns(coefficients).T]))

    def __repr__(self) -> str:
        return f"VectorSpace({self._scalar!r}, {self._count})"

    def _columns(self, coefficients: Array) -> Array:
        return coefficients.reshape(-1, self._count, *coefficients.shape[1:])


def interlaced(parts: Sequence[Array]) -> Array:
    """The coefficients of several components as one array, the shorter ones padded with zeros."""
    size = max(map(len, parts))
    return np.stack([resized(part, size) for part in parts], axis=1).reshape(-1, *parts[0].shape[1:])
