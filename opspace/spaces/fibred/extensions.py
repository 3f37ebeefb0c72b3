"""Functions on a curved boundary. On each facet they are held as a polynomial on the whole domain."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.domain import Grid, default_space
from ...domains.fibred.base import CurvedBoundary, RepeatedGrid
from ...errors import InvalidValueError
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice
from ..rules import Step, multiplication_step, product_on_grid
from ..space import Space


class ExtensionSpace(Space):
    """Coefficient i of the extension from facet f is at i * facets + f. Many extensions give the same function."""

    def __init__(self, boundary: CurvedBoundary) -> None:
        self._boundary, self._count = boundary, len(boundary.facets)
        self._whole = boundary.parent.space

    @property
    def domain(self) -> CurvedBoundary:
        return self._boundary

    @property
    def key(self) -> Hashable:
        return ExtensionSpace, self._boundary

    def lattice(self, degree: int) -> Lattice:
        return replace(self._whole.lattice(degree), components=self._count)

    def by_facet(self, coefficients: Array) -> Array:
        """The coefficients with the facets as a second axis."""
        return coefficients.reshape(-1, self._count, *coefficients.shape[1:])

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        if any(orders):
            raise InvalidValueError("values on the boundary do not fix a derivative")
        holders = np.eye(self._count)[self._boundary.distances(points).argmin(axis=0)]
        return (self._whole.basis(points, degree, orders)[:, :, None] * holders[:, None]).reshape(len(points), -1)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        holders = self._boundary.distances(points).argmin(axis=0)
        return self._whole.evaluate(self.by_facet(coefficients), points)[np.arange(len(points)), holders]

    def quadrature(self, degree: int) -> RepeatedGrid:
        return RepeatedGrid(self._whole.quadrature(degree), self._count)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, RepeatedGrid)
        return self._whole.sample(self.by_facet(coefficients), grid.whole)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, RepeatedGrid)
        columns = self._whole.project(values, grid.whole, degree)
        return columns.reshape(-1, *columns.shape[2:])

    def mean_squares(self, degree: int) -> Array:
        return np.repeat(self._whole.mean_squares(degree), self._count) / self._count

    def integrals(self, degree: int) -> Array:
        rules = [self._boundary.rule(facet, degree // 2) for facet in self._boundary.facets.tolist()]
        orders = (0,) * self._boundary.ambient_dim
        return np.column_stack(
            [weights @ self._whole.basis(points, degree, orders) for points, weights in rules]
        ).ravel()

    def norm(self, coefficients: Array) -> float:
        degree, parts = self.degree_of(len(coefficients)), []
        for facet, column in zip(self._boundary.facets.tolist(), self.by_facet(coefficients).T, strict=True):
            points, weights = self._boundary.rule(facet, degree)
            parts.append(np.abs(self._whole.evaluate(column, points)) * np.sqrt(weights))
        return float(np.hypot.reduce(np.concatenate(parts)))

    def restriction(self, places: Sequence[int]) -> Step:
        """From the default space of the whole domain to some of the facets, by their places among them all."""
        column = np.isin(np.arange(self._count), places)[:, None] * 1.0

        def matrix(degree: int) -> BandedBlockBandedMatrix:
            entries = sparse.kron(sparse.eye_array(self._whole.dimension(degree)), column)
            return BandedBlockBandedMatrix.from_sparse(entries, self.lattice(degree), self._whole.lattice(degree))

        return Step(
            "restrict", self._whole, self, matrix, apply=lambda coefficients: np.kron(coefficients, column[:, 0])
        )

    def __repr__(self) -> str:
        return f"ExtensionSpace({self._boundary!r})"


@multiplication_step.register(ExtensionSpace, object)
def _multiply(space: ExtensionSpace, factor: Array) -> Step:
    steps = [multiplication_step(space.domain.parent.space, column) for column in space.by_facet(factor).T]

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        blocks = [step.matrix(degree) for step in steps]
        rows = space.lattice(max(block.rows.degree for block in blocks))
        parts = zip(blocks, np.eye(len(blocks)), strict=True)
        total = sum(sparse.kron(block.with_range_degree(rows.degree).tocsc(), np.diag(unit)) for block, unit in parts)
        return BandedBlockBandedMatrix.from_sparse(total, rows, space.lattice(degree))

    return Step("multiply", space, space, matrix, apply=partial(product_on_grid, space, space, factor))


default_space.add((CurvedBoundary,), ExtensionSpace)
