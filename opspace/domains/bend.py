"""Curved cells: the map x = p + d(p) from a mesh of straight ones, where d is a polynomial on each.

The map is fixed once, on the first cells. All refinement is of the straight mesh, so finer cells follow the true curve,
and a function stays the same polynomial of p on them. `metric.py` has what the map does to lengths and derivatives.
"""

from functools import cached_property
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from ..arguments import format_point
from ..arrays import EPSILON, Array, read_only
from ..errors import DomainError
from .locator import Locator
from .metric import Metric, cofactors, without_noise
from .simplex import reference_simplex
from .triangulation import Triangulation
from .within import values_at

_MOST_STEPS = 12  # of Newton's method, which takes five or six for a point inside a sound cell
# Of the size of the whole, and of a cell. Where a curve is cut depends on its tangents, which magnify rounding, so
# another processor's points are up to 1e-12 further along it.
_SAME_IN_WHOLE, _SAME_IN_CELL = 1e-11, 1e-8

# What `Bend.matches` has found. It is kept apart, so that it holds no map alive and is never pickled.
_matches: "WeakKeyDictionary[Bend, WeakKeyDictionary[Bend, bool]]" = WeakKeyDictionary()


class Bend:
    """`shifts[:, i]` is the series of d on the cell `curved[i]` of the `base`. On the other cells d is zero.

    `error` is how far the map may be from the true shape, relative to its size.
    """

    def __init__(self, base: Triangulation, curved: Array, shifts: Array, error: float = 0.0) -> None:
        self.base, self.curved, self.shifts, self.error = base, curved, read_only(shifts), error
        self.space, self.places = reference_simplex(base.dim).space, np.full(len(base.cells), -1)
        self.places[curved] = np.arange(len(curved))

    @staticmethod
    def of(base: Triangulation, cells: Array, shifts: Array, error: float = 0.0) -> "Bend | None":
        """Less the terms that are rounding, and the cells that have no others. None if no cell is left."""
        noise = EPSILON * np.abs(base.points[base.cells[cells]]).max(axis=(1, 2), initial=0)
        kept = without_noise(reference_simplex(base.dim).space, shifts, noise)
        is_curved = np.abs(kept).max(axis=(0, 2), initial=0) > 8 * noise
        return Bend(base, cells[is_curved], kept[:, is_curved], error) if is_curved.any() else None

    @property
    def triangulation(self) -> Triangulation:
        """The first cells, curved."""
        return Triangulation(self.base.points, self.base.cells, self).made_from(self.base, np.arange(len(self.places)))

    def scaled(self, factor: float, origin: Array) -> "Bend":
        """The map of the same shape at another size and place. Its derivatives need not be found again."""
        base = Triangulation(origin + factor * self.base.points, self.base.cells)
        bend = Bend(base, self.curved, factor * self.shifts, self.error)
        bend.series = self.series * np.append(factor, np.ones(base.dim))
        return bend

    @cached_property
    def series(self) -> Array:
        """Entry [:, i, x] has d_x, and then its derivatives by p."""
        slopes = np.einsum("mcxr,cra->mcxa", self.space.slopes(self.shifts), self.base.gradients[self.curved, :-1])
        return np.concatenate([self.shifts[..., None], slopes], axis=3)

    def matches(self, other: "Bend") -> bool:
        """Whether two maps are one but for rounding, which differs between processors and with the compiled loops."""
        if other is self:
            return True
        if other not in (known := _matches.setdefault(self, WeakKeyDictionary())):
            ours, theirs = self.base, other.base
            is_alike = ours.points.shape == theirs.points.shape and np.array_equal(ours.cells, theirs.cells)
            known[other] = is_alike and bool((self._gaps(other) <= np.minimum(self._noise, other._noise)).all())
        return known[other]

    def adopted(self, cells: Triangulation) -> Triangulation:
        """Cells that refine the base of a matching map, moved by rounding so that they refine this one's."""
        if not cells.bend or np.array_equal(cells.bend.base.points, self.base.points) or not self.matches(cells.bend):
            return cells
        base, owners = cells.bend.base, cells.bend.owners(cells)
        weights, moves = base.barycentric(cells.points[cells.cells], owners[:, None]), self.base.points - base.points
        points = cells.points.copy()
        points[cells.cells] += weights @ moves[base.cells[owners]]
        points[: len(moves)] = self.base.points  # refinement keeps the numbers of points
        return Triangulation(points, cells.cells, self).made_from(self.base, owners)

    def metric_on(self, cells: Triangulation) -> Metric | None:
        """For cells or sides that lie in the first ones. None if none of them is curved."""
        return Metric.of(self, cells)

    def owners(self, cells: Triangulation) -> Array:
        """The first cell that holds each of some cells or sides."""
        return cells.holders_in(self.base)

    def moved(self, points: Array, owners: Array | None = None) -> Array:
        """From p to x, for points in rows."""
        owners = self.base.locator.locate(points)[0] if owners is None else owners
        chosen, moved = np.flatnonzero(self.places[owners] >= 0), points.copy()
        weights = self.base.barycentric(points[chosen], owners[chosen])
        moved[chosen] += values_at(self.space, self.shifts, self.places[owners[chosen]], weights)
        return moved

    def rates_at(self, points: Array) -> Array:
        """Entry [i, x, a] is the part of d/dp_a in d/dx at the straight point i."""
        owners, weights = self.base.locator.locate(points)
        slopes = values_at(self.space, self.series, self.places[owners], weights)[..., 1:]
        minors, determinants = cofactors(np.eye(self.base.dim) + slopes * (self.places[owners] >= 0)[:, None, None])
        return np.asarray(minors / determinants[:, None, None])

    def straightened(self, points: Array) -> Array:
        """From x to p. A point that is outside the domain gets NaN."""
        found, depths = np.full(points.shape, np.nan), np.full(len(points), -np.inf)
        for which, cells in self._locator.overlap_batches(points, points):
            weights = self.base.barycentric(points[which], cells)
            is_near = (weights >= -self._reach[cells] - self._slack[cells, None]).all(axis=1)
            which, cells, weights = which[is_near], cells[is_near], weights[is_near]
            is_curved = self.places[cells] >= 0
            weights[is_curved] = self._inverted(cells[is_curved], weights[is_curved])
            least = weights.min(axis=1) / self._slack[cells]
            order = np.argsort(least)
            order = order[least[order] >= np.maximum(depths[which[order]], -1)]
            is_cut = is_curved[:, None] & (weights < self._slack[cells, None] * (self.error > 100 * EPSILON))
            weights = _normalised(np.where(is_cut, 0, weights).clip(0))
            places = np.where(is_curved[:, None], self.base.points_at(cells, weights), points[which])
            found[which[order]], depths[which[order]] = places[order], least[order]
        return found

    def determinants(self) -> tuple[Array, Array]:
        """Those of dx/dp, with a column for each curved cell and a row for each point of a lattice; and the lattice."""
        dim, steps = self.base.dim, 12 if self.base.dim == 2 else 8
        lattice = np.array([each for each in product(range(steps + 1), repeat=dim) if sum(each) <= steps]) / steps
        table = self.space.basis(lattice, self.space.degree_of(len(self.shifts)), (0,) * dim)
        determinants = cofactors(np.eye(dim) + np.tensordot(table, self.series[..., 1:], 1))[1]
        return determinants, np.column_stack([lattice, 1 - lattice.sum(axis=1)])

    def check(self) -> None:
        """Refuse a cell that the map turns inside out."""
        determinants, weights = self.determinants()
        point, place = np.unravel_index(determinants.argmin(), determinants.shape)
        if not determinants[point, place] > 1e-6:
            where = self.triangulation.points_at(self.curved[[place]], weights[[point]])[0]
            raise DomainError(
                f"the curved cell {self.curved[place]} is inverted at {format_point(where, np.ptp(self.base.points))}: "
                "its curved side reaches across it. Use smaller cells there."
            )

    def _gaps(self, other: "Bend") -> Array:
        """How far apart two maps of the same cells are in each: at a corner, or in the mean square of their shifts."""
        curved, size = np.union1d(self.curved, other.curved), max(len(self.shifts), len(other.shifts))
        changes = np.zeros((size, len(curved), self.base.dim))
        for sign, each in (1, self), (-1, other):
            changes[: len(each.shifts), np.searchsorted(curved, each.curved)] += sign * each.shifts
        gaps = np.abs(self.base.points - other.base.points)[self.base.cells].max(axis=(1, 2))
        squares = np.einsum("m,mcx->c", self.space.mean_squares(self.space.degree_of(size)), changes**2)
        gaps[curved] = np.maximum(gaps[curved], np.sqrt(squares))
        return np.asarray(gaps)

    @cached_property
    def _noise(self) -> Array:
        """How far rounding can move the map in each cell."""
        points = self.base.points
        drift = np.minimum(_SAME_IN_WHOLE * np.ptp(points, axis=0).max(), _SAME_IN_CELL * self.base.diameters)
        return np.asarray(drift + 16 * EPSILON * np.abs(points).max())

    @cached_property
    def _reach(self) -> Array:
        """How far each barycentric coordinate of a cell's points may be below zero, with a margin."""
        values = self.space.sample(self.shifts, self.space.quadrature(12))
        moves = np.einsum("...cx,cjx->...cj", values, self.base.gradients[self.curved])
        reach = np.zeros(self.base.cells.shape)
        reach[self.curved] = 1.2 * np.abs(moves).reshape(-1, *moves.shape[-2:]).max(axis=0)
        return reach

    @cached_property
    def _slack(self) -> Array:
        size = np.ptp(self.base.points, axis=0).max()
        return np.asarray(self.base.slack + 4 * self.error * size / self.base.heights * (self.places >= 0))

    @cached_property
    def _locator(self) -> Locator:
        base = self.base
        return Locator(base.points[base.cells], base.gradients, self._slack + self._reach.sum(axis=1) / 4)

    def _inverted(self, cells: Array, targets: Array) -> Array:
        """Newton's method for the coordinates that go to those. Beyond its cell, the map goes on linearly."""
        weights, active = targets.copy(), np.arange(len(cells))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            own, within = cells[active], _normalised(weights[active].clip(0))
            values, gradients = values_at(self.space, self.series, self.places[own], within), self.base.gradients[own]
            misses = np.einsum("pj,pjx->px", (targets[active] - within)[:, :-1], self.base.edges[own]) - values[..., 0]
            minors, determinants = cofactors(np.eye(self.base.dim) + values[..., 1:])
            better = within + np.einsum("pja,pxa,px->pj", gradients, minors, misses) / determinants[:, None]
            changes, weights[active] = np.abs(better - weights[active]).max(axis=1), better
            is_outside = better.min(axis=1) < -10 * changes - self._slack[own]
            active = active[(changes > 1e-9) & ~is_outside]
        weights[active] = -1.0
        return weights


def _normalised(weights: Array) -> Array:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-300) if len(weights) else weights)
