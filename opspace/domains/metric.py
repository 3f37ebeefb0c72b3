"""What the map of curved cells does to measures, derivatives and normals.

With F = dx/dp, a derivative is d/dx = F^-T d/dp. A cell's measure is stretched by det F. A side with the straight
normal n has the normal F^-T n, and by Nanson's formula is stretched by det F times the length of that.

The series of the map are found once for each mesh. Its factors are values on a grid, and become series only on request.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import EPSILON, Array, read_only, runs_of
from ..linalg.lattice import resized
from .simplex import CollapsedGrid, reference_simplex
from .triangulation import Triangulation
from .within import values_within

if TYPE_CHECKING:
    from ..spaces.space import Space
    from .bend import Bend

_HIGHEST = {1: 200, 2: 72, 3: 36}  # by dimension: the degree of a factor that even a much distorted cell stays within
_BATCH_TERMS = 2**14  # of the series of all the cells in a batch: a round choice between turns in Python and memory
_KEPT_GRIDS = 4  # the loads of a problem take a few rules in turn, at every step in time


class Batch:
    """Curved `cells`, or sides, whose maps are of like degree. The `series` is as in `Bend`."""

    def __init__(self, mesh: Triangulation, cells: Array, series: Array) -> None:
        self.cells, self.series, self.space = cells, series, reference_simplex(mesh.dim).space
        self.degree, self._normals = self.space.degree_of(len(series)), None
        if mesh.dim < mesh.points.shape[1]:
            self._normals = np.linalg.svd(mesh.edges[cells])[2][:, -1]

    def stretch(self, grid: Any) -> Array:
        """The stretch alone, on a grid of the cells."""
        return determinants_of(self._jacobians(grid)) if self._normals is None else self.factors(grid)[0]

    def factors(self, grid: Any) -> tuple[Array, Array]:
        """The stretch, and the matrix F^-T, on a grid of the cells."""
        minors, determinants = cofactors(self._jacobians(grid))
        stretch = determinants
        if self._normals is not None:
            stretch = np.linalg.norm(np.einsum("...cxa,ca->...cx", minors, self._normals), axis=-1)
        minors /= determinants[..., None, None]
        return stretch, minors

    def resolved(self, values: Callable[["Batch", Any], Array]) -> Array:
        """The series of a function of the map, to rounding, from its values on grids."""
        highest, degree = _HIGHEST[self.space.domain.dim], self.degree + 4
        while True:
            grid = self.space.quadrature(degree := min(degree + degree // 2, highest))
            series = self.space.project(samples := values(self, grid), grid, degree)
            series += self.space.project(samples - self.space.sample(series, grid), grid, degree)
            series = without_noise(self.space, series, noise := EPSILON * np.abs(samples).max())
            # Among thousands of cells, the rounding of some exceeds the noise, and no higher degree would remove that.
            is_resolved = len(without_noise(self.space, series, 4 * noise)) <= self.space.dimension(degree - 2)
            if is_resolved or degree == highest:
                return series

    def _jacobians(self, grid: Any) -> Array:
        values = self.space.sample(np.moveaxis(self.series[..., 1:], 1, -1), grid)
        for axis in range(values.shape[-2]):
            values[..., axis, axis, :] += 1
        return np.moveaxis(values, -1, -3)


class Metric:
    """The map on the `curved` ones among some cells or sides, in `batches`. Results have the order of `curved`."""

    def __init__(self, mesh: Triangulation, parts: list[tuple[Array, Array]]) -> None:
        """Each of the `parts` has some cells and their series."""
        self.space, self._count = reference_simplex(mesh.dim).space, len(mesh.cells)
        self.curved = np.sort(np.concatenate([cells for cells, _ in parts]))
        self.batches = [Batch(mesh, cells, series) for cells, series in _by_degree(self.space, parts)]
        self.degree = max(batch.degree for batch in self.batches)
        self._stretches = dict[int, Array]()

    @staticmethod
    def of(bend: "Bend", cells: Triangulation) -> "Metric | None":
        """The map on finer cells or on sides, from the finest cells around them on which it is known."""
        if cells.cells is bend.base.cells:
            return Metric(cells, [(bend.curved, bend.series)])
        if not cells.dim:
            return None
        ancestors = cells.ancestors() if cells.dim == bend.base.dim else []
        known = [each for each in ancestors if each.bend is bend and vars(each).get("metric")]
        coarse = max(known, key=lambda each: len(each.cells), default=bend.base)
        batches = coarse.metric.batches if coarse.metric else [Batch(coarse, bend.curved, bend.series)]
        owners = cells.holders_in(coarse)
        parts = [part for batch in batches for part in _restricted(batch, coarse, cells, owners) if len(part[0])]
        return Metric(cells, parts) if parts else None

    def move(self, axes: Sequence[Array], grid: CollapsedGrid, cells: Array) -> None:
        """Add d to the coordinates of a grid on some straight cells, which are the last axis of each."""
        if (is_curved := np.isin(cells, self.curved)).any():
            shifts = self.space.sample(self._shifts[:, np.searchsorted(self.curved, cells[is_curved])], grid)
            for axis, own in zip(axes, np.moveaxis(shifts, -1, 0), strict=True):
                axis[..., is_curved] += own.reshape(*axis.shape[:-1], -1)

    def stretch_on(self, grid: Any) -> Array:
        """The stretch on a grid of the curved cells."""
        return self._joined(lambda batch: batch.stretch(grid), len(grid.shape))

    def stretch_on_rule(self, degree: int) -> Array:
        """The stretch on the `quadrature` of a degree. The last few are kept."""
        if (values := self._stretches.get(degree)) is None:
            values = read_only(self.stretch_on(self.space.quadrature(degree)))
            self._stretches = dict([*self._stretches.items(), (degree, values)][-_KEPT_GRIDS:])
        return values

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        """At points of the reference cell: det F, F^-T, and the derivatives of F along the reference axes.

        They have the axes of the curved cells, and then of the points.
        """
        table = self.space.basis(points, self.degree, (0,) * points.shape[1])
        series = self._joined(lambda batch: resized(batch.series[..., 1:], table.shape[1]), 1)
        first, second = (np.tensordot(table, each, 1).swapaxes(0, 1) for each in (series, self.space.slopes(series)))
        minors, determinants = cofactors(np.eye(points.shape[1]) + first)
        return determinants, minors / determinants[..., None, None], second

    @cached_property
    def stretch(self) -> Array:
        """The series of the stretch, with a column for every cell."""
        return self._resolved(Batch.stretch, np.ones(self._count))

    @cached_property
    def rates(self) -> Array:
        """The series of F^-T on every cell."""
        unit = np.eye(self.batches[0].series.shape[2])
        return self._resolved(lambda batch, grid: batch.factors(grid)[1], np.tile(unit, (self._count, 1, 1)))

    def normals(self, straight: Array) -> Array:
        """The series of the unit normals of sides, from those that they have in the straight mesh."""

        def values(batch: Batch, grid: Any) -> Array:
            turned = np.einsum("...cxa,ca->...cx", batch.factors(grid)[1], straight[batch.cells])
            return np.asarray(turned / np.linalg.norm(turned, axis=-1, keepdims=True))

        return self._resolved(values, straight)

    def slope(self, mesh: Triangulation, series: Array, axis: int) -> Array:
        """A true derivative of a series on every cell, cut at its own degree. The exact one would be far longer."""
        grid = self.space.quadrature((degree := self.space.degree_of(len(series))) + 1)
        straight = np.einsum("ncj,cja->nca", self.space.slopes(series), mesh.gradients[:, :-1])
        slope = resized(straight[..., axis], len(series)).copy()
        for batch in self.batches:
            values = batch.factors(grid)[1][..., axis, :] * self.space.sample(straight[:, batch.cells], grid)
            slope[:, batch.cells] = self.space.project(values.sum(axis=-1), grid, degree)
        return slope

    @cached_property
    def _shifts(self) -> Array:
        return self._joined(lambda batch: resized(batch.series[..., 0], self.space.dimension(self.degree)), 1)

    def _resolved(self, values: Callable[[Batch, Any], Array], straight: Array) -> Array:
        parts = [batch.resolved(values) for batch in self.batches]
        whole = np.zeros((max(map(len, parts)), *straight.shape))
        whole[0] = straight
        for batch, series in zip(self.batches, parts, strict=True):
            whole[: len(series), batch.cells] = series
        return whole

    def _joined(self, values: Callable[[Batch], Array], axis: int) -> Array:
        order = np.argsort(np.concatenate([batch.cells for batch in self.batches]))
        return np.concatenate([values(batch) for batch in self.batches], axis).take(order, axis)


def _restricted(
    batch: Batch, coarse: Triangulation, cells: Triangulation, owners: Array
) -> Iterator[tuple[Array, Array]]:
    """The cells or sides that lie in a batch of `coarse` ones, with their series. Uncut cells keep theirs."""
    places = np.full(len(coarse.cells), -1)
    places[batch.cells] = np.arange(len(batch.cells))
    inside, space = np.flatnonzero(places[owners] >= 0), reference_simplex(cells.dim).space
    if cells.dim == coarse.dim:
        is_kept = (cells.points[cells.cells[inside]] == coarse.points[coarse.cells[owners[inside]]]).all(axis=(1, 2))
        yield inside[is_kept], batch.series[:, places[owners[inside[is_kept]]]]
        inside = inside[~is_kept]
    if not len(inside):
        return
    grid, own = space.quadrature(batch.degree), batch.series[:, places[owners[inside]]]
    values = values_within(batch.space, own, coarse, owners[inside], cells.points[cells.cells[inside]], grid)
    units = np.append(np.abs(coarse.points).max(), np.ones(coarse.dim))
    for run in runs_of(_BATCH_TERMS // space.dimension(batch.degree), len(inside)):
        chosen, series = inside[run], space.project(values[..., run, :, :], grid, batch.degree)
        if cells.dim < coarse.dim:  # a straight side of a curved cell is as any other
            is_moved = np.abs(series[..., 0]).max(axis=(0, 2)) > 16 * EPSILON * units[0]
            chosen, series = chosen[is_moved], series[:, is_moved]
        if len(chosen):
            yield chosen, without_noise(space, series / units, EPSILON) * units


def _by_degree(space: "Space", parts: list[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """Cells and their series, regrouped from the highest degree down, so that few terms are zeros."""
    lengths = np.concatenate([len(series) - _trailing_zeros(series) for _, series in parts])
    sources = np.repeat(np.arange(len(parts)), [len(cells) for cells, _ in parts])
    columns = np.concatenate([np.arange(len(cells)) for cells, _ in parts])
    cells, order = np.concatenate([cells for cells, _ in parts]), np.argsort(-lengths, kind="stable")
    while len(order):
        size = space.dimension(space.degree_of(int(lengths[order[0]])))
        chosen, order = np.split(order, [max(_BATCH_TERMS // size, 1)])
        series = np.zeros((size, len(chosen), *parts[0][1].shape[2:]))
        for source in np.unique(sources[chosen]).tolist():
            is_own, given = sources[chosen] == source, parts[source][1][:size]
            series[: len(given), is_own] = given[:, columns[chosen[is_own]]]
        yield cells[chosen], series


def _trailing_zeros(series: Array) -> Array:
    is_used = (series != 0).reshape(*series.shape[:2], -1)
    return np.asarray(is_used[::-1].argmax(axis=0).min(axis=1, where=is_used.any(axis=0), initial=len(series) - 1))


def determinants_of(matrices: Array) -> Array:
    """The determinants of matrices of order 2 or 3 on the last axes."""
    f = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(f) == 2:
        return np.asarray(f[0, 0] * f[1, 1] - f[0, 1] * f[1, 0])
    return np.asarray(sum(f[0, j] * (f[1, j - 2] * f[2, j - 1] - f[1, j - 1] * f[2, j - 2]) for j in range(3)))


def cofactors(matrices: Array) -> tuple[Array, Array]:
    """The cofactors of matrices of order 2 or 3 on the last axes, and their determinants."""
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
