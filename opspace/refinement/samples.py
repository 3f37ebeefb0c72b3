"""A function as a series of one degree on each cell, with what that leaves out.

Cells that refinement has not changed are not sampled again.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, WORKING_ENTRIES, Array, length, runs_of
from ..domains.callables import checked_finite
from ..domains.simplex import CollapsedGrid, reference_simplex
from ..domains.triangulation import Triangulation
from ..spaces.sampler import GridSampler
from .decay import CellSeries
from .moments import series_at_poles
from .poles import STRONG, WEAK, located_poles, poles_at_corners

# By dimension, the points on the whole domain that large cells share, so that no narrow bump hides between them.
SURVEY_POINTS = {0: 1, 1: 2**11, 2: 2**16, 3: 2**17}
HIGHEST_PLATEAU = 1e-12  # leaves four digits for the rounding of a formula; higher would take slow decay for noise
MOST_NOISE = 1e-6  # a result that magnified rounding leaves with fewer digits than this is refused
_LOCATED = 1e-10  # relative to the domain, a break in the plane or in space is located well within this
_SLOW = 0.6  # the terms of a function that breaks fall no faster than this from one degree to the next
_LEVEL = 0.8  # terms that fall more slowly are those of a singularity, or of noise
_INWARD = 0.7  # a lower `likeness` points to no corner or side, nor to where a side meets a corner
_NOISE_CELLS = 16  # of four points each, which is plenty for a median
_RESOLVED = 1e-7  # a cell with no more misfit than this has no singularity that could explain one at its corner
_PLAIN = 1e4  # a smaller miss at a corner, beside the way to that from where it was taken, is the function's slope
_PEAKED = 1e3  # times its median, the size of a factor is that of a peak, which says nothing of its noise elsewhere
_SUDDEN = 100  # a smooth function misses at the sides by fewer times its misfit
_SLIVER = 2.0  # times its depth, the share of a cell that a point beside a side stands for
_UNSEEN = 0.3  # over the number of points, the root of the share of a cell that lies between them and a corner


class CellFunction(NamedTuple):
    """`values(coordinates, owners)`, where the last axis runs over cells of `base` that hold the points.

    The points are those of the straight cells, and the values need not be finite. Without a `base`, the owners are
    ignored. If it is known, `noise` takes the same arguments and bounds the error of each value. If the values
    follow from the true points of curved cells alone, `direct` takes those.
    """

    values: Callable[[Sequence[Array], Array], Array]
    base: Triangulation | None = None
    noise: Callable[[Sequence[Array], Array], Array] | None = None
    direct: Callable[[Sequence[Array]], Array] | None = None

    def owners(self, cells: Triangulation) -> Array:
        """Those of cells that lie within the base's."""
        return np.zeros(len(cells.cells), dtype=int) if self.base is None else cells.holders_in(self.base)


class Samples:
    """`coefficients` has a column for each cell; `low` and `high` bound the real parts of the values there.

    `slivers` is what the mean misses between the grid and the sides, as it does between a curved break and its chord.
    A function that `is_factor` stands under integrals whose other factors may cancel its `poles`. It need not have a
    norm, and the cells at those poles have no misfit: only the whole integrand can tell what is lost there.
    """

    def __init__(
        self,
        function: CellFunction,
        cells: Triangulation,
        degree: int,
        earlier: "Samples | None" = None,
        is_factor: bool = False,
    ) -> None:
        self.is_factor = is_factor
        self.function, self.cells, self.degree = function, cells, degree * bool(cells.dim)
        self.shares, count = cells.measures / cells.measures.sum(), len(cells.cells)
        self.coefficients = np.zeros((reference_simplex(cells.dim).space.dimension(self.degree), count))
        self._figures = np.zeros((6, count))
        self._changes, self._is_checked = np.zeros_like(self.coefficients), np.zeros(count, dtype=bool)
        self.is_new = np.ones(count, dtype=bool)
        if earlier is not None and earlier.degree == degree and cells.dim == cells.points.shape[1]:
            self._inherit(earlier)
        for chosen, sampler, values in self._sampled(self.is_new, 2):
            self._take(chosen, sampler, values)
        self._raw_misfits, self.low, self.high, self._sizes, slivers, self._known_noise = self._figures
        self.slivers: Array = slivers * ~self.poles

    @cached_property
    def series(self) -> CellSeries:
        """To be read short of its last degrees, whose decay aliasing hastens."""
        return CellSeries.of(self.cells.dim, self.coefficients, self.degree - self.degree // 5)

    @cached_property
    def size(self) -> float:
        """The root mean square; or with poles, the median over the domain of that on each cell."""
        whole = length(np.hypot(self.series.sizes, self._raw_misfits) * np.sqrt(self.shares))
        return (self._median or whole) if self.poles.any() else whole

    @cached_property
    def _median(self) -> float:
        sizes = np.where(self.poles, np.abs(self.coefficients[0]), self.series.sizes)
        order = np.argsort(sizes)
        return float(sizes[order[np.searchsorted(np.cumsum(self.shares[order]), 0.5)]])

    @cached_property
    def poles(self) -> Array:
        """The cells at a corner of which a factor is infinite."""
        return np.asarray(self._pole_corners.any(axis=0))

    @cached_property
    def _pole_corners(self) -> Array:
        found, order = np.zeros(self.cells.cells.T.shape, dtype=bool), STRONG if self.cells.dim > 1 else WEAK
        if self.is_factor and len(chosen := np.flatnonzero(self._raw_misfits > _RESOLVED * self._sizes)):
            found[:, chosen] = poles_at_corners(self._within(chosen), self.cells, chosen, order)
        return found

    def poles_within(self, chosen: Array) -> Array:
        """The points at which a factor is infinite, in some cells."""
        return located_poles(self._within(chosen), self.cells, chosen)

    def at_poles(self, degree: int) -> Array:
        """For the cells with poles, series that have the integrals of the function against polynomials of a degree."""
        chosen = np.flatnonzero(self.poles)

        def values(points: Array, cells: Array) -> Array:
            return checked_finite(self._within(chosen[cells])(axes := list(np.moveaxis(points, -1, 0))), axes)

        return series_at_poles(
            values, self._pole_corners[:, chosen], self.cells.points[self.cells.cells[chosen]], degree
        )

    @cached_property
    def inward(self) -> Array:
        """How far within each cell, in its own coordinates, a point is surely on its side of a cut."""
        cells = self.cells
        located = _LOCATED * np.ptp(cells.points, axis=0).max() / cells.heights if cells.dim > 1 else 1e-12
        return np.asarray(np.maximum(located, 64 * cells.rounding).clip(max=0.01))

    @cached_property
    def noise(self) -> Array:
        """What rounding leaves on each cell. The function's own bound counts only where it explains the misfit."""
        is_explained = self._raw_misfits <= self._known_noise
        return np.asarray(np.maximum(self._rounding, self._raw_misfits * is_explained))

    @property
    def lost_in_noise(self) -> Array:
        """Each cell's part of the relative error that is beyond plain rounding, but that no smaller cells lower."""
        return np.asarray(self.noise * (self.noise > self._rounding) * np.sqrt(self.shares) / (self.size or 1))

    @cached_property
    def _rounding(self) -> Array:
        """What the rounding of the values, and of the points, leaves on each cell."""
        moved = self.cells.rounding * (self.high - self.low) if self.cells.dim else 0.0
        # A factor matters most where the solution is, which may be far from where it is greatest.
        usual = min(self.size, _PEAKED * self._median or np.inf) if self.is_factor else self.size
        sizes = np.maximum(self._sizes, usual)
        rounding = 8 * EPSILON * sizes + 2 * moved
        is_level = (self.series.rates > _LEVEL) & (self._raw_misfits < HIGHEST_PLATEAU * sizes)
        return np.asarray(np.maximum(rounding, self._raw_misfits * is_level))

    @cached_property
    def misfits(self) -> Array:
        """The root mean square of what the series leaves out on each cell; zero where that is noise."""
        return np.where((self._raw_misfits > self.noise) & ~self.poles, self._raw_misfits, 0.0)

    @cached_property
    def is_rough(self) -> Array:
        """Where the terms fall slowly; or the misfit is far above them, as the grid has all but missed something."""
        return np.asarray((self.series.rates > _SLOW) | (self.misfits > 10 * self.series.tails))

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the values change about as much as the misfit from one floating-point number to the next."""
        if self.shares[self.is_rough & (self.misfits > 0)].sum() < 0.5:
            return False
        chosen, count = np.resize(np.argsort(-self.shares), _NOISE_CELLS), self.cells.dim
        points = self._points(np.random.default_rng(0).dirichlet(np.ones(count + 1), 4)[:, :count], chosen)
        moved = [axis * (1 + 4 * EPSILON) for axis in points]
        here, beside = (self.function.values(each, self._owners[chosen]) for each in (points, moved))
        return bool(10 * np.median(np.abs(here - beside)) > length(self.misfits * np.sqrt(self.shares)))

    @cached_property
    def doubts(self) -> Array:
        """How the coefficients of rough cells change on a grid half as fine again. The last stands in for the misfit.

        At a singularity the error of a rule falls only as a power of its points, so one of like size would share it.
        """
        is_due = ~self._is_checked & (self.misfits > 0)
        for chosen, sampler, values in self._sampled(is_due & self.is_rough, self.degree // 2 + 3):
            change = sampler.project(values, len(self.coefficients)) - self.coefficients[:, chosen]
            self._changes = _stored(self._changes, chosen, change)
        last = reference_simplex(self.cells.dim).space.mean_squares(self.degree)[-1]
        if len(cells := np.flatnonzero(is_due & (self.series.rates > _LEVEL))) and self.cells.dim:
            # Two rules may agree by chance on a singularity inside a cell. One point's share of the misfit bounds that.
            cells = cells[self.series.on(cells).likeness.max(axis=0) < _INWARD]
            least, own = self.misfits[cells] / (self.degree + 2), self._changes[0, cells]
            self._changes[0, cells] = np.where(np.abs(own) < least, np.copysign(least, own.real), own)
        self._changes[0] += is_due * self.slivers
        self._changes[-1] += is_due * self.misfits / np.sqrt(last)
        self._is_checked |= is_due
        return self._changes

    def _inherit(self, earlier: "Samples") -> None:
        if (parents := self.cells.owners_in(earlier.cells)) is None:
            return
        corners, before = self.cells.points[self.cells.cells], earlier.cells.points[earlier.cells.cells[parents]]
        self.is_new = (corners != before).any(axis=(1, 2))
        self.coefficients, self._figures = earlier.coefficients[:, parents], earlier._figures[:, parents]
        self._changes = earlier._changes[:, parents] * ~self.is_new
        self._is_checked = earlier._is_checked[parents] & ~self.is_new

    def _sampled(self, wanted: Array, extra: int) -> Iterator[tuple[Array, GridSampler, Array]]:
        """Runs of cells with their values, on Gauss grids of `extra` more points than the degree, or a multiple."""
        dim, least = self.cells.dim, self.degree + extra
        doublings = np.log2((SURVEY_POINTS[dim] * self.shares) ** (1 / max(dim, 1)) / (self.degree + 2)).round().clip(0)
        for level in np.unique(doublings[wanted]).astype(int).tolist():
            sampler, parts = _sampler(dim, least << level)
            cells = np.flatnonzero(wanted & (doublings == level))
            for run in runs_of(WORKING_ENTRIES // 16 // sampler.points, len(cells)):
                points = self._points(parts, cells[run])
                if self.function.direct and (metric := self.cells.metric):  # the map is far quicker on a whole grid
                    assert isinstance(sampler.grid, CollapsedGrid)
                    metric.move(points, sampler.grid, cells[run])
                    values = self.function.direct(points)
                else:
                    values = self.function.values(points, self._owners[cells[run]])
                yield cells[run], sampler, checked_finite(values, points)

    def _take(self, chosen: Array, sampler: GridSampler, values: Array) -> None:
        series = sampler.project(values, len(self.coefficients))
        left, sizes = values - sampler.sample(series), np.abs(values).max(axis=0)
        misfits = _root_mean_squares(left, sizes, sampler)
        if (is_fine := misfits < HIGHEST_PLATEAU * sizes).any():  # there the rounding of the rule itself matters
            series[:, is_fine] += (change := sampler.project(left[:, is_fine], len(series)))
            misfits[is_fine] = _root_mean_squares(left[:, is_fine] - sampler.sample(change), sizes[is_fine], sampler)
        hidden, slivers = self._beyond_grid(chosen, series, misfits, sizes, sampler.points)
        self.coefficients = _stored(self.coefficients, chosen, series)
        low, high = values.real.min(axis=0), values.real.max(axis=0)
        self._figures[:5, chosen] = np.hypot(misfits, hidden), low, high, sizes, slivers
        if self.function.noise:
            places = self._points(np.reshape(sampler.grid.coordinates, (self.cells.dim, -1)).T, chosen)
            noise = np.minimum(self.function.noise(places, self._owners[chosen]), sizes)
            self._figures[5, chosen] = _root_mean_squares(noise, sizes, sampler)

    def _beyond_grid(self, chosen: Array, series: Array, misfits: Array, sizes: Array, points: int) -> Array:
        """The root mean square and the mean of what a grid of so many points has missed.

        A flat jump parts some corner from the rest, however near to it. A curved one may also run along a side.
        """
        dim, inward, found = self.cells.dim, self.inward[chosen], np.zeros((2, len(chosen)))

        def gaps_at(places: Sequence[Array], basis: Array) -> Array:
            gaps = np.abs(self.function.values(places, self._owners[chosen]) - basis @ series)
            if self.function.noise:
                gaps = np.where(gaps > self.function.noise(places, self._owners[chosen]), gaps, 0)
            # At a singularity the values go on growing towards the edge of the cell, but on ever less of it.
            return np.minimum(np.nan_to_num(gaps, posinf=0), np.where(misfits > _RESOLVED * sizes, 2 * sizes, np.inf))

        if dim:
            corners = np.eye(dim + 1)[:, :, None] * (1 - (dim + 1) * inward) + inward
            places = np.einsum("pjc,cjx->xpc", corners, self.cells.points[self.cells.cells[chosen]])
            gaps = gaps_at(list(places), _at_corners(dim, self.degree)).max(axis=0)
            found[0] = gaps * (gaps > _PLAIN * inward * sizes) * _UNSEEN / points
        if dim == 2:
            parts, depths, basis = _beside_sides(self.degree, points)
            gaps = gaps_at(self._points(parts, chosen), basis) * (depths[:, None] > inward)
            gaps *= gaps > _SUDDEN * misfits + _PLAIN * np.maximum(self.cells.rounding[chosen], EPSILON) * sizes
            found[1] = _SLIVER * depths @ gaps
            found[0] = np.hypot(found[0], np.sqrt(found[1]) * np.sqrt(gaps.max(axis=0)))
        return found

    def _within(self, chosen: Array) -> Callable[[Sequence[Array]], Array]:
        return lambda points: self.function.values(points, self._owners[chosen])

    def _points(self, parts: Array, chosen: Array) -> list[Array]:
        origins, edges = self.cells.points[self.cells.cells[chosen, -1]], self.cells.edges[chosen]
        return [parts @ edges[:, :, axis].T + origins[:, axis] for axis in range(origins.shape[1])]

    @cached_property
    def _owners(self) -> Array:
        return self.function.owners(self.cells)


def _root_mean_squares(values: Array, scales: Array, sampler: GridSampler) -> Array:
    squares = np.abs(values / np.where(scales > 0, scales, 1)) ** 2
    return np.asarray(scales * np.sqrt(np.einsum("p,pc->c", sampler.weights, squares)))


def _stored(table: Array, columns: Array, values: Array) -> Array:
    table = table.astype(np.result_type(table, values), copy=False)
    table[:, columns] = values
    return table


@lru_cache(maxsize=32)
def _sampler(dim: int, count: int) -> tuple[GridSampler, Array]:
    """For the Gauss grid with so many points on each axis; and those points."""
    space = reference_simplex(dim).space
    sampler = GridSampler(space, space.quadrature(count - 1))
    return sampler, np.reshape(sampler.grid.coordinates, (dim, sampler.points)).T.copy()


@lru_cache(maxsize=8)
def _at_corners(dim: int, degree: int) -> Array:
    return reference_simplex(dim).space.basis(np.eye(dim + 1, dim), degree, (0,) * dim)


@lru_cache(maxsize=16)
def _beside_sides(degree: int, grid_points: int) -> tuple[Array, Array, Array]:
    """Points that close in on the middle of each side of a triangle, their depths in it, and the basis there."""
    depths, corners = np.tile(3.0 ** -np.arange(11) / grid_points, 3), np.repeat(np.eye(3, 2), 11, axis=0)
    parts = (1 - corners) / 2 * (1 - depths[:, None]) + corners * depths[:, None]
    return parts, depths, reference_simplex(2).space.basis(parts, degree, (0, 0))
