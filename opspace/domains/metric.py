"""What the map of curved cells does to measures, derivatives and normals.

With F = dx/dp, a derivative is d/dx = F^-T d/dp. A cell's measure is stretched by det F. A side with the straight
normal n has the normal F^-T n, and by Nanson's formula is stretched by det F times the length of that.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import EPSILON, Array
from .simplex import CollapsedGrid, reference_simplex
from .triangulation import Triangulation
from .within import values_within

if TYPE_CHECKING:
    from ..spaces.space import Space
    from .bend import Bend

_HIGHEST = {1: 200, 2: 72, 3: 36}  # by dimension: the degree of a factor that even a much distorted cell stays within


class Metric:
    """On the `curved` ones among some cells or sides, `series` is as in `Bend`."""

    def __init__(self, cells: Triangulation, curved: Array, series: Array) -> None:
        self.curved, self._series, self._count = curved, series, len(cells.cells)
        self.space = reference_simplex(cells.dim).space
        self.degree, self._normals = self.space.degree_of(len(series)), None
        if cells.dim < cells.points.shape[1]:
            self._normals = np.linalg.svd(cells.edges[curved])[2][:, -1]

    @staticmethod
    def of(bend: "Bend", cells: Triangulation) -> "Metric | None":
        """The map's own series, on finer cells or on sides."""
        if cells.cells is bend.base.cells:
            return Metric(cells, bend.curved, bend.series)
        owners, space = bend.owners(cells), reference_simplex(cells.dim).space
        if not cells.dim or not len(curved := np.flatnonzero(bend.places[owners] >= 0)):
            return None
        degree, corners = bend.space.degree_of(len(bend.shifts)), cells.points[cells.cells[curved]]
        grid, own = space.quadrature(degree), bend.series[:, bend.places[owners[curved]]]
        series = space.project(values_within(bend.space, own, bend.base, owners[curved], corners, grid), grid, degree)
        units = np.append(np.abs(bend.base.points).max(), np.ones(bend.base.dim))
        if cells.dim < bend.base.dim:  # a straight side of a curved cell is as any other
            is_moved = np.abs(series[..., 0]).max(axis=(0, 2)) > 16 * EPSILON * units[0]
            curved, series = curved[is_moved], series[:, is_moved]
        return Metric(cells, curved, without_noise(space, series / units, EPSILON) * units) if len(curved) else None

    def shifts(self, grid: CollapsedGrid) -> Array:
        """d, with the axes of the grid, of the curved cells, and of the coordinates."""
        return self.space.sample(self._series[..., 0], grid)

    def factors(self, grid: Any) -> tuple[Array, Array]:
        """The stretch, and the matrix F^-T, on a grid of the curved cells."""
        minors, determinants = cofactors(np.eye(self._series.shape[2]) + self.space.sample(self._series[..., 1:], grid))
        rates = minors / determinants[..., None, None]
        if self._normals is None:
            return determinants, rates
        return np.linalg.norm(np.einsum("...cxa,ca->...cx", minors, self._normals), axis=-1), rates

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        """At points of the reference cell: det F, F^-T, and the derivatives of F along the reference axes.

        They have the axes of the curved cells, and then of the points.
        """
        table, series = self.space.basis(points, self.degree, (0,) * points.shape[1]), self._series[..., 1:]
        first, second = (np.tensordot(table, each, 1).swapaxes(0, 1) for each in (series, self.space.slopes(series)))
        minors, determinants = cofactors(np.eye(points.shape[1]) + first)
        return determinants, minors / determinants[..., None, None], second

    @cached_property
    def stretch(self) -> Array:
        """Its series, with a column for every cell."""
        return self._resolved(lambda grid: self.factors(grid)[0], np.ones(self._count))

    @cached_property
    def rates(self) -> Array:
        """The series of F^-T on every cell."""
        unit = np.eye(self._series.shape[2])
        return self._resolved(lambda grid: self.factors(grid)[1], np.tile(unit, (self._count, 1, 1)))

    def normals(self, straight: Array) -> Array:
        """The series of the unit normals of sides, from those that they have in the straight mesh."""

        def values(grid: Any) -> Array:
            turned = np.einsum("...cxa,ca->...cx", self.factors(grid)[1], straight[self.curved])
            return np.asarray(turned / np.linalg.norm(turned, axis=-1, keepdims=True))

        return self._resolved(values, straight)

    def _resolved(self, values: Callable[[Any], Array], straight: Array) -> Array:
        highest, degree = _HIGHEST[self.space.domain.dim], self.degree + 4
        while True:
            grid = self.space.quadrature(degree := min(degree + degree // 2, highest))
            series = self.space.project(samples := values(grid), grid, degree)
            series += self.space.project(samples - self.space.sample(series, grid), grid, degree)
            series = without_noise(self.space, series, noise := EPSILON * np.abs(samples).max())
            # Among thousands of cells, the rounding of some exceeds the noise, and no higher degree would remove that.
            is_resolved = len(without_noise(self.space, series, 4 * noise)) <= self.space.dimension(degree - 2)
            if is_resolved or degree == highest:
                break
        whole = np.zeros((len(series), *straight.shape))
        whole[0], whole[:, self.curved] = straight, series
        return whole


def cofactors(matrices: Array) -> tuple[Array, Array]:
    """Those of matrices of order 2 or 3 on the last axes, and their determinants."""
    if matrices.shape[-1] == 2:
        minors = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    else:
        entries = np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))  # several times faster than np.cross
        minors = np.empty_like(entries)
        for i, j in np.ndindex(3, 3):
            minors[i, j] = entries[i - 2, j - 2] * entries[i - 1, j - 1] - entries[i - 2, j - 1] * entries[i - 1, j - 2]
        minors = np.moveaxis(minors, (0, 1), (-2, -1))
    return minors, np.einsum("...a,...a->...", matrices[..., 0, :], minors[..., 0, :])


def without_noise(space: "Space", series: Array, noise: Array | float) -> Array:
    """Series on some cells, less the last degrees of each that are below its noise."""
    lattice = space.lattice(degree := space.degree_of(len(series)))
    squares = (np.abs(series).reshape(*series.shape[:2], -1) ** 2).max(axis=2, initial=0).T * space.mean_squares(degree)
    spectra = np.sqrt(np.add.reduceat(squares.T, np.searchsorted(lattice.degrees, np.arange(degree + 1))))
    is_kept = np.logical_or.accumulate((spectra > noise)[::-1])[::-1]
    size = space.dimension(max(int(np.count_nonzero(is_kept.any(axis=1))) - 1, 0))
    return np.asarray((series[:size].T * is_kept[lattice.degrees[:size]].T).T)
