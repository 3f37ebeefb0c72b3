"""Going between coefficients and values on one grid, many times over."""

from math import prod

import numpy as np

from ..arrays import Array
from ..domains.domain import Grid
from ..linalg.maps import times
from .space import Space

# By dimension, the entries up to which one product with a table beats a transform. In one dimension a transform is
# itself such a product, but halves the work by symmetry.
_TABLE_ENTRIES = (1, 3 * 10**5, 3 * 10**5, 10**6)


class GridSampler:
    """Series are columns of coefficients. Values have a row for each point of each cell, with the cell fastest."""

    def __init__(self, space: Space, grid: Grid) -> None:
        self.space, self.grid, self.cells = space, grid, space.cell_count
        self._cell_space, self._cell_grid = space._on_one_cell(grid)
        self.points = prod(self._cell_grid.shape)  # on one cell
        self.weights = np.ravel(self._cell_grid.weights)
        self._most_modes = _TABLE_ENTRIES[space.domain.dim] // self.points
        self._tables: dict[int, Array] = {}
        self._projectors: dict[int, Array] = {}

    def sample(self, series: Array) -> Array:
        """The values."""
        count, width = len(series) // self.cells, series.shape[1]
        if count > self._most_modes:
            return self.space.sample(series, self.grid).reshape(-1, width)
        return times(self.table(count), series.reshape(count, -1)).reshape(-1, width)

    def project(self, values: Array, size: int) -> Array:
        """The first `size` coefficients. The grid must be a quadrature of the space."""
        count, width = size // self.cells, values.shape[1]
        if count > self._most_modes:
            return self.space.project(values.reshape(*self.grid.shape, width), self.grid, self.space.degree_of(size))
        return times(self.projector(count), values.reshape(self.points, -1)).reshape(-1, width)

    def table(self, count: int) -> Array:
        """The first basis functions of one cell, with a row for each point."""
        if count not in self._tables:
            self._tables[count] = self._cell_space.sample(np.eye(count), self._cell_grid).reshape(self.points, count)
        return self._tables[count]

    def projector(self, count: int) -> Array:
        """The matrix of `project` on one cell."""
        if count not in self._projectors:
            squares = self._cell_space.mean_squares(self._cell_space.degree_of(count))
            self._projectors[count] = self.table(count).T * self.weights / squares[:, None]
        return self._projectors[count]
