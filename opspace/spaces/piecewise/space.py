"""Functions that are a series on each cell, with no continuity between cells."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...arrays import Array, runs_of
from ...domains.cells import CellGrid, Cells
from ...domains.domain import Domain, Grid, default_space
from ...domains.simplex import CollapsedGrid, reference_simplex
from ...domains.triangulation import unique_rows
from ...errors import InvalidValueError
from ...linalg.lattice import Lattice
from ..space import Space

_TABLE_ENTRIES = 2**21  # 16 MB of basis values at a time: a round choice between turns in Python and memory
_FINEST_CUT = 2.0**16  # a few rounds of halves and quarters give multiples of one over this


class PiecewiseSpace(Space):
    """A space of the reference simplex, mapped to every cell. Coefficient i of cell c is at i * cells + c."""

    def __init__(self, reference: Space, domain: Cells) -> None:
        self._reference, self._domain = reference, domain

    @property
    def cell_count(self) -> int:
        return len(self._domain.triangulation.cells)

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
        shares = self._domain.triangulation.measures / self._domain.measure
        return np.outer(self._reference.mean_squares(degree), shares).ravel()

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        cells, barycentric = self._domain.triangulation.locate(points)
        if any(orders) and self._domain.dim < self._domain.ambient_dim:
            raise InvalidValueError("values on the boundary do not fix a derivative")
        # The chain rule turns each derivative into a sum over the reference cell's axes.
        axes, rates = np.repeat(np.arange(len(orders)), orders), self._domain.triangulation.gradients[cells]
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
        corners = other.points[other.cells]
        cells = other.owners_in(own) if other.dim == own.points.shape[1] else None
        cells = own.locator.locate(corners.mean(axis=1))[0] if cells is None else cells
        # Only corners are mapped, so that a tiny cell loses no digits to its distance from the origin.
        mapped = own.barycentric(corners, cells[:, None])[..., :-1]
        # Refinement cuts at round fractions, so most cells lie in their owners in one of a few ways, and share a table.
        rounded = np.round(mapped * _FINEST_CUT) / _FINEST_CUT
        mapped = np.where(np.abs(mapped - rounded) <= 4 * own.rounding[cells, None, None], rounded, mapped)
        ways, kinds = unique_rows(mapped.reshape(len(cells), -1)) if own.dim else (mapped[:1, 0], 0 * cells)
        members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        parts = np.stack(np.broadcast_arrays(*grid.reference.barycentric), axis=-1).reshape(-1, other.dim + 1)
        local, degree = self.by_cell(coefficients), self.degree_of(len(coefficients))
        values = np.empty((len(parts), len(cells), *local.shape[2:]), dtype=coefficients.dtype)
        for run in runs_of(_TABLE_ENTRIES // (len(parts) * len(local)), len(ways)):
            points = parts @ ways[run].reshape(len(ways[run]), other.dim + 1, own.dim)
            tables = self._reference.basis(np.vstack(points), degree, (0,) * own.dim)
            for table, chosen in zip(np.split(tables, len(points)), members[run], strict=True):
                values[:, chosen] = np.tensordot(table, local[:, cells[chosen]], 1)
        return values.reshape(*grid.shape, *local.shape[2:])

    def evaluate_in(self, coefficients: Array, cells: Array, barycentric: Array) -> Array:
        """The values at points whose cells, and coordinates in those, are known."""
        local = self.by_cell(coefficients)
        degree, step = self._reference.degree_of(len(local)), max(1, _TABLE_ENTRIES // len(local))
        values = np.empty((len(cells), *coefficients.shape[1:]), dtype=coefficients.dtype)
        for run in runs_of(step, len(cells)):
            table = self._reference.basis(barycentric[run, :-1], degree, (0,) * self._domain.dim)
            values[run] = np.einsum("pi,ip...->p...", table, local[:, cells[run]])
        return values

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
        scales = self._domain.triangulation.measures / self._reference.domain.measure
        return np.outer(self._reference.integrals(degree), scales).ravel()

    def __repr__(self) -> str:
        return f"PiecewiseSpace({self._reference!r}, {self._domain!r})"


@default_space.register(Cells)
def _legendre(domain: Cells) -> Space:
    return PiecewiseSpace(reference_simplex(domain.dim).space, domain)
