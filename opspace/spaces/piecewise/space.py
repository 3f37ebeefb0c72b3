"""Functions that are a series on each cell, with no continuity between cells."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...domains.cells import CellGrid, Cells
from ...domains.domain import Domain, Grid, default_space
from ...domains.simplex import CollapsedGrid, reference_simplex
from ...domains.within import values_at, values_within
from ...errors import InvalidValueError
from ...linalg.lattice import Lattice, resized
from ..space import Space


class PiecewiseSpace(Space):
    """A space of the reference simplex, mapped to every cell. Coefficient i of cell c is at i * cells + c."""

    def __init__(self, reference: Space, domain: Cells) -> None:
        self._reference, self._domain = reference, domain

    @property
    def cell_count(self) -> int:
        return self._domain.cell_count

    @property
    def reference(self) -> Space:
        """The space on each cell."""
        return self._reference

    @property
    def domain(self) -> Cells:
        return self._domain

    @property
    def key(self) -> Hashable:
        return PiecewiseSpace, self._reference, self._domain

    @property
    def position(self) -> tuple[float, ...] | None:
        return self._reference.position

    @property
    def extra_degree(self) -> int | None:
        return self._reference.extra_degree

    def lattice(self, degree: int) -> Lattice:
        return replace(self._reference.lattice(degree if self._domain.dim else 0), components=self.cell_count)

    def plain_on(self, domain: Domain) -> Space:
        reference = self._reference.plain_on(self._reference.domain)
        assert isinstance(domain, Cells)
        return PiecewiseSpace(reference, domain)

    def by_cell(self, coefficients: Array) -> Array:
        """The coefficients with the cells as a second axis."""
        return coefficients.reshape(-1, self.cell_count, *coefficients.shape[1:])

    def mean_squares(self, degree: int) -> Array:
        shares = self._domain.triangulation.measures / self._domain.triangulation.measures.sum()
        return np.outer(self._reference.mean_squares(degree), shares).ravel()

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        cells, barycentric = self._domain.triangulation.locate(points)
        if any(orders) and self._domain.dim < self._domain.ambient_dim:
            raise InvalidValueError("values on the boundary do not fix a derivative")
        # The chain rule turns each derivative into a sum over the reference cell's axes.
        mesh = self._domain.triangulation
        axes, rates = np.repeat(np.arange(len(orders)), orders), mesh.gradients[cells]
        if len(axes) and mesh.bend:
            if len(axes) > 1:
                raise InvalidValueError("on curved cells, only first derivatives are tabulated")
            rates = rates @ mesh.bend.rates_at(mesh.straightened(points)).mT
        table = np.zeros((len(points), self._reference.dimension(degree), self.cell_count))
        for choice in np.ndindex(*[self._domain.dim] * len(axes)):
            local = tuple(choice.count(axis) for axis in range(self._domain.dim))
            weights = rates[:, list(choice), axes].prod(axis=1, keepdims=True)
            table[np.arange(len(points)), :, cells] += weights * self._reference.basis(
                barycentric[:, :-1], degree, local
            )
        return table.reshape(len(points), -1)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        return self.evaluate_in(coefficients, *self._domain.triangulation.locate(points))

    def evaluate_inside(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        cells, barycentric = self._domain.triangulation.locate(points)
        inside = cells >= 0
        return inside, self.evaluate_in(coefficients, cells[inside], barycentric[inside])

    def sample_within(self, coefficients: Array, grid: Grid) -> Array:
        """The values on a grid of other cells, each of which lies within one of these."""
        assert isinstance(grid, CellGrid)
        own, other = self._domain.triangulation, grid.triangulation
        corners, cells = other.points[other.cells], other.holders_in(own)
        return values_within(self._reference, self.by_cell(coefficients)[:, cells], own, cells, corners, grid.reference)

    def evaluate_in(self, coefficients: Array, cells: Array, barycentric: Array) -> Array:
        """The values at points whose cells, and coordinates in those, are known."""
        return values_at(self._reference, self.by_cell(coefficients), cells, barycentric)

    def quadrature(self, degree: int) -> CellGrid:
        grid = self._reference.quadrature(degree)
        assert isinstance(grid, CollapsedGrid)
        return CellGrid(self._domain.triangulation, grid)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, CellGrid)
        return self._reference.sample(self.by_cell(coefficients), grid.reference)

    def _on_one_cell(self, grid: Grid) -> tuple[Space, Grid]:
        assert isinstance(grid, CellGrid)
        return self._reference, grid.reference

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, CellGrid)
        local = self._reference.project(values, grid.reference, degree)
        return local.reshape(-1, *local.shape[2:])

    def integrals(self, degree: int) -> Array:
        cells, reference = self._domain.triangulation, self._reference
        means = np.outer(reference.integrals(degree) / reference.domain.measure, np.ones(self.cell_count))
        if metric := cells.metric:
            stretch, plain = metric.stretch[:, metric.curved], metric.space
            if reference == plain:
                means[:, metric.curved] = resized(stretch, len(means)) * plain.mean_squares(degree)[:, None]
            else:
                grid = plain.quadrature((degree + plain.degree_of(len(stretch))) // 2 + 1)
                table = reference.sample(np.eye(len(means)), grid) * grid.weights[..., None]
                means[:, metric.curved] = np.tensordot(table, plain.sample(stretch, grid), (range(cells.dim),) * 2)
        return np.asarray(means * cells.measures).ravel()

    def norm(self, coefficients: Array) -> float:
        cells = self._domain.triangulation
        if not (metric := cells.metric):
            return super().norm(coefficients)
        grid = self._domain.space.quadrature(
            self.degree_of(len(coefficients)) + metric.space.degree_of(len(metric.stretch)) // 2
        )
        weighted = self.sample(coefficients, grid) * np.sqrt(metric.space.sample(metric.stretch, grid.reference))
        return float(grid.root_mean_square(weighted) * np.sqrt(cells.measures.sum()))

    def __repr__(self) -> str:
        return f"PiecewiseSpace({self._reference!r}, {self._domain!r})"


@default_space.register(Cells)
def _legendre(domain: Cells) -> Space:
    return PiecewiseSpace(reference_simplex(domain.dim).space, domain)
