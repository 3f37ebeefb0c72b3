"""Simplices held as arrays, and the domains that are made of them."""

from abc import abstractmethod
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np

from ..arguments import format_numbers
from ..arrays import EPSILON, Array
from .domain import Region
from .locator import Locator


class Triangulation:
    """Cells as rows of point numbers, in the order of their barycentric coordinates.

    Each row ascends, so two cells describe whatever they share in the same way. Side j of a cell is
    the one without its point j.
    """

    def __init__(self, points: Array, cells: Array) -> None:
        self.points, self.cells = points, cells
        self.dim = cells.shape[1] - 1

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
    def locator(self) -> Locator:
        """The spatial index."""
        return Locator(self.points[self.cells], self.gradients, 1e-13 + 16 * self.rounding)

    def entities(self, size: int) -> tuple[Array, Array]:
        """The distinct faces of `size` points; and for each cell the numbers of its own, by `combinations`."""
        if size == self.dim + 1:
            return self.cells, np.arange(len(self.cells))[:, None]
        faces = self.cells[:, list(combinations(range(self.dim + 1), size))].reshape(-1, size)
        distinct, numbers = unique_rows(faces)
        return distinct, numbers.reshape(len(self.cells), -1)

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
    def facet_count(self) -> int:
        return len(self.triangulation.facet_cells)

    def facet_samples(self) -> Array:
        corners, shares = self.triangulation.points[self.triangulation.facets], np.array([1e-4, 0.3, 1.0])
        weights = np.stack(np.meshgrid(*[shares] * corners.shape[1]), axis=-1).reshape(-1, corners.shape[1])
        weights = np.unique(weights / weights.sum(axis=1, keepdims=True), axis=0)
        return np.asarray(weights @ (corners - corners[:, :1]) + corners[:, :1])

    def describe_facet(self, facet: int) -> str:
        corners = self.triangulation.points[self.triangulation.facets[facet]]
        return f"{self.facet_label(facet)}, at {' - '.join(map(format_numbers, corners))},"

    def matching_facets(self, other: "Polytope", facets: Array) -> Array:
        """The facets that cover the given ones of another triangulation of this domain."""
        return facets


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
