"""Simplices held as arrays, and the domains that are made of them."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from itertools import combinations
from math import factorial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from multipledispatch import Dispatcher
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arguments import format_numbers
from ..arrays import EPSILON, Array
from ..errors import DomainError
from .domain import Domain, Region
from .locator import Locator
from .partition import dissection

if TYPE_CHECKING:
    from .bend import Bend
    from .metric import Metric

overlaid = Dispatcher("overlaid", doc="(Polytope, Polytope of the same `extent`) -> their common refinement.")
meshed = Dispatcher("meshed", doc="(Domain) -> the Polytope that `meshes` it, or None.")
meshed.add((Domain,), lambda domain: None)
on_cells = Dispatcher("on_cells", doc="(Polytope, Triangulation that refines it) -> the same domain, on those cells.")

# What `Triangulation.owners_in` has found. It is kept apart, so that it holds no mesh alive and is never pickled.
_owners: "WeakKeyDictionary[Triangulation, WeakKeyDictionary[Triangulation, Array | None]]" = WeakKeyDictionary()


class Triangulation:
    """Cells as rows of point numbers, in the order of their barycentric coordinates.

    Each row ascends, so two cells describe whatever they share in the same way. Side j of a cell is
    the one without its point j.

    With a `bend` the cells are curved. All that is here is still of the straight ones, but for `points_at` and
    `locate`.
    """

    def __init__(self, points: Array, cells: Array, bend: "Bend | None" = None) -> None:
        self.points, self.cells, self.bend = points, cells, bend
        self.dim, self._entities = cells.shape[1] - 1, dict[int, tuple[Array, Array]]()

    @cached_property
    def metric(self) -> "Metric | None":
        """None if no cell is curved."""
        return self.bend.metric_on(self) if self.bend else None

    @cached_property
    def edges(self) -> Array:
        """For each cell, the vectors from its last corner to the others."""
        corners = self.points[self.cells]
        return corners[:, :-1] - corners[:, -1:]

    @cached_property
    def measures(self) -> Array:
        """The length, area or volume of each cell."""
        edges = self.edges
        if self.dim == edges.shape[2]:
            return np.abs(np.linalg.det(edges)) / factorial(self.dim)
        if self.dim == 0:
            return np.ones(len(edges))
        return np.abs(np.linalg.det(np.linalg.qr(edges.mT, mode="r"))) / factorial(self.dim)

    @cached_property
    def gradients(self) -> Array:
        """Entry [cell, j] is the gradient of l_j, within the cell's own plane."""
        square = self.dim == self.points.shape[1]
        inverse = (np.linalg.inv if square else np.linalg.pinv)(self.edges).mT
        return np.concatenate([inverse, -inverse.sum(axis=1, keepdims=True)], axis=1)

    @cached_property
    def rounding(self) -> Array:
        """How far rounding can move a barycentric coordinate of each cell."""
        reach = np.abs(self.points[self.cells]).max(axis=1)
        return EPSILON * np.einsum("cjx,cx->cj", np.abs(self.gradients), reach).max(axis=1)

    @cached_property
    def slack(self) -> Array:
        """How far below zero a barycentric coordinate may be, for a point to count as in each cell."""
        return np.asarray(1e-13 + 16 * self.rounding)

    @cached_property
    def diameters(self) -> Array:
        """The longest edge of each cell."""
        corners = self.points[self.cells]
        return np.asarray(np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2)))

    @cached_property
    def heights(self) -> Array:
        """The least distance in each cell from a corner to the side opposite."""
        return np.asarray(1 / np.linalg.norm(self.gradients, axis=2).max(axis=1))

    @cached_property
    def locator(self) -> Locator:
        """The spatial index."""
        return Locator(self.points[self.cells], self.gradients, self.slack)

    @cached_property
    def leaves(self) -> Array:
        """The leaf of each cell in a tree with small separators."""
        return dissection(self.points[self.cells].mean(axis=1), np.array([cells for cells, _ in self.interfaces]))

    def barycentric(self, points: Array, cells: Array) -> Array:
        """The coordinates of points in cells, along the last axis. The other axes of the two broadcast."""
        offsets = points - self.points[self.cells[cells, -1]]
        leading = np.einsum("...jx,...x->...j", self.gradients[cells, :-1], offsets)
        return np.concatenate([leading, 1 - leading.sum(axis=-1, keepdims=True)], axis=-1)

    def points_at(self, cells: Array, barycentric: Array) -> Array:
        """The points of the domain that have these coordinates in some cells."""
        points: Array = np.einsum("...j,...jx->...x", barycentric, self.points[self.cells[cells]])
        if self.bend is None:
            return points
        owners = np.broadcast_to(self.bend.owners(self)[cells], points.shape[:-1]).ravel()
        return self.bend.moved(points.reshape(len(owners), points.shape[-1]), owners).reshape(points.shape)

    def straightened(self, points: Array) -> Array:
        """Where points of the domain are in the straight cells."""
        return self.bend.straightened(points) if self.bend else points

    def locate(self, points: Array) -> tuple[Array, Array]:
        """For each point of the domain, a cell that holds it (-1 if none), and its barycentric coordinates there."""
        return self.locator.locate(self.straightened(points))

    def holds(self, corners: Array, cells: Array) -> Array:
        """Whether each of some cells holds the simplex with these corners."""
        return np.asarray(self.barycentric(corners, cells[:, None]).min(axis=(1, 2)) >= -self.slack[cells])

    def coincides_with(self, other: "Triangulation") -> bool:
        """Whether two triangulations with the same rows of `cells` have the same points and map, but for rounding."""
        if self.bend and other.bend and self.bend.matches(other.bend):
            other = self.bend.adopted(other)
        elif self.bend or other.bend:
            return False
        if np.array_equal(self.points, other.points):
            return True
        corners = np.array([self.points[self.cells], other.points[self.cells]])
        gaps, reaches = np.abs(corners[0] - corners[1]).max(axis=1), np.abs(corners).max(axis=(0, 2, 3))
        return bool((gaps <= 16 * EPSILON * reaches[:, None]).all())

    def owners_in(self, other: "Triangulation") -> Array | None:
        """The cell of another triangulation that holds each of these; None if one is in no single cell."""
        if other is self:
            return np.arange(len(self.cells))
        if other not in (known := _owners.setdefault(self, WeakKeyDictionary())):
            known[other] = self._searched(other) if len(self.cells) >= len(other.cells) else None
        return known[other]

    def holders_in(self, other: "Triangulation") -> Array:
        """The cell of another that holds each of these, or else its centre. These may be sides."""
        owners = self.owners_in(other) if self.dim == other.dim == self.points.shape[1] else None
        return other.locator.locate(self.points[self.cells].mean(axis=1))[0] if owners is None else owners

    def made_from(self, coarse: "Triangulation", parents: Array) -> "Triangulation":
        """Itself, with the cell that each was cut from. That spares `owners_in` its search, for all ancestors."""
        known = _owners.setdefault(self, WeakKeyDictionary())
        for ancestor, owners in [*_owners.get(coarse, {}).items()]:
            if owners is not None:
                known[ancestor] = owners[parents]
        known[coarse] = parents
        return self

    def ancestors(self) -> list["Triangulation"]:
        """The triangulations still in use that these cells are known to refine."""
        return [coarse for coarse, owners in [*_owners.get(self, {}).items()] if owners is not None]

    def _searched(self, other: "Triangulation") -> Array | None:
        corners, other = self.points[self.cells], self.bend.adopted(other) if self.bend else other
        cells = other.locator.locate(corners.mean(axis=1))[0]
        return cells if cells.min() >= 0 and other.holds(corners, cells).all() else None

    def entities(self, size: int) -> tuple[Array, Array]:
        """The distinct faces of `size` points; and for each cell the numbers of its own, by `combinations`."""
        if size == self.dim + 1:
            return self.cells, np.arange(len(self.cells))[:, None]
        if size not in self._entities:
            faces = self.cells[:, list(combinations(range(self.dim + 1), size))].reshape(-1, size)
            distinct, numbers = unique_rows(faces)
            self._entities[size] = distinct, numbers.reshape(len(self.cells), -1)
        return self._entities[size]

    @cached_property
    def side_numbers(self) -> Array:
        """Entry [cell, j] numbers side j, in the same way for both cells that share it."""
        return self.entities(self.dim)[1][:, ::-1]

    @cached_property
    def facet_cells(self) -> Array:
        """The cell behind each facet of the boundary."""
        return self._boundary[0]

    @cached_property
    def facet_sides(self) -> Array:
        """Which side of its cell each facet of the boundary is."""
        return self._boundary[1]

    @cached_property
    def facets(self) -> Array:
        """The points of each facet of the boundary."""
        return self.sides(self.facet_cells, self.facet_sides)

    @cached_property
    def interfaces(self) -> list[tuple[Array, Array]]:
        """The sides that two cells share: as (cells, sides) of the first of them, and of the second."""
        order = np.argsort(self.side_numbers.ravel(), kind="stable")
        shared = np.flatnonzero(np.diff(self.side_numbers.ravel()[order]) == 0)
        return [np.divmod(order[places], self.dim + 1) for places in (shared, shared + 1)]

    def sides(self, cells: Array, sides: Array) -> Array:
        """The points of one side of each of some cells."""
        kept = np.arange(self.dim + 1) != sides[:, None]
        return self.cells[cells][kept].reshape(len(cells), self.dim)

    @cached_property
    def _boundary(self) -> tuple[Array, ...]:
        return np.nonzero(np.bincount(self.side_numbers.ravel())[self.side_numbers] == 1)


class Polytope(Region):
    """A domain made of simplices."""

    @property
    @abstractmethod
    def triangulation(self) -> Triangulation:
        """Its cells."""

    @property
    def first(self) -> "Polytope":
        """The domain that this one refines, and whose numbers for facets it keeps. As a rule it is this one."""
        return self

    @property
    def meshes(self) -> Domain | None:
        """A domain without cells for which this stands in, and whose functions carry over to it."""
        return None if self.first is self else self.first.meshes

    @property
    def extent(self) -> Hashable:
        """What all triangulations of this domain share, whose functions can be combined."""
        points = self.triangulation.points
        return (points.min(), points.max()) if self.dim == self.ambient_dim == 1 else self.first

    @cached_property
    def facet_labels(self) -> Array:
        """The integer by which `on=` chooses each facet. In one dimension the lower end is 0."""
        cells = self.triangulation
        return np.argsort(cells.points[cells.facets[:, 0], 0]) if self.dim == 1 else np.arange(self.facet_count)

    def common_refinement(self, other: Domain) -> Domain | None:
        if other in (self, self.meshes):
            return self
        return overlaid(self, other) if isinstance(other, Polytope) and self.extent == other.extent else None

    def lies_in(self, other: Domain) -> bool:
        if self == other or not isinstance(other, Polytope) or self.extent != other.extent:
            return other in (self, self.meshes)
        return self.triangulation.owners_in(other.triangulation) is not None

    @property
    def facet_count(self) -> int:
        return len(self.triangulation.facet_cells)

    def facet_samples(self) -> Array:
        corners, shares = self.triangulation.points[self.triangulation.facets], np.array([1e-4, 0.3, 1.0])
        weights = np.stack(np.meshgrid(*[shares] * corners.shape[1]), axis=-1).reshape(-1, corners.shape[1])
        weights = np.unique(weights / weights.sum(axis=1, keepdims=True), axis=0)
        points, bend = weights @ (corners - corners[:, :1]) + corners[:, :1], self.triangulation.bend
        return np.asarray(bend.moved(np.vstack(points)).reshape(points.shape) if bend else points)

    def describe_facet(self, facet: int) -> str:
        corners = self.triangulation.points[self.triangulation.facets[facet]]
        return f"{self.facet_label(facet)}, at {' - '.join(map(format_numbers, corners))},"

    def matching_facets(self, other: "Polytope", facets: Array) -> Array:
        """The facets that cover the given ones of another triangulation of this domain."""
        return np.flatnonzero(np.isin(self.facet_labels, other.facet_labels[facets]))

    def facets_within(self, rows: Array) -> Array:
        """Refinement keeps the numbers of points, but in one dimension; there they are those of the first mesh."""
        numbered = self.first if self.dim == 1 else self
        cells, points = numbered.triangulation, numbered.triangulation.points
        is_chosen = np.zeros(numbered.facet_count, dtype=bool)
        if fits := bool(rows.shape[1] == self.dim and rows.min() >= 0 and rows.max() < len(points)):
            given, own = Triangulation(points, unique_rows(np.sort(rows))[0]), Triangulation(points, cells.facets)
            is_chosen = given.locator.locate(points[cells.facets].mean(axis=1))[0] >= 0
            fits = bool(np.isclose(own.measures[is_chosen].sum(), given.measures.sum(), 1e-9, 0))
        if not fits or (numbered.whole_facets(is_chosen) != is_chosen).any():
            raise DomainError(f"the rows in on= are not the point numbers of whole facets of {self!r}")
        return self.matching_facets(numbered, np.flatnonzero(is_chosen))

    def whole_facets(self, chosen: Array) -> Array:
        return ~np.isin(self.facet_labels, self.facet_labels[~chosen])


def laplacian_weights(gradients: Array) -> dict[tuple[int, int], Array]:
    """The Laplacian is the sum over edges (i, j) of -(grad l_i . grad l_j) (d/dl_i - d/dl_j)^2."""
    weights = {
        (i, j): without_rounding(-gradients[..., i, :] * gradients[..., j, :])
        for i, j in combinations(range(gradients.shape[-2]), 2)
    }
    return {edge: weight for edge, weight in weights.items() if weight.any()}


def without_rounding(summands: Array) -> Array:
    """Sums over the last axis, set to zero where they are only rounding: a right angle must stay one."""
    sums = summands.sum(axis=-1)
    return np.where(np.abs(sums) <= 4 * EPSILON * np.abs(summands).sum(axis=-1), 0.0, sums)


def find_rows(table: Array, rows: Array) -> Array:
    """Where each of `rows` stands in `table`, or -1."""
    numbers = unique_rows(np.vstack([table, rows]))[1]
    places = np.full(len(numbers), -1)
    places[numbers[: len(table)]] = np.arange(len(table))
    return places[numbers[len(table) :]]


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in order, and the place of each given row among them."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])[: len(rows)]
    numbers = np.empty(len(rows), dtype=int)
    numbers[order] = np.cumsum(new) - 1
    return ordered[new], numbers


def linked_groups(first: Array, second: Array, count: int) -> tuple[int, Array]:
    """The connected parts of so many items, of which some pairs are linked: their number, and the part of each item."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    number, labels = connected_components(links, directed=False)
    return int(number), labels
