"""The continuous basis of vertex, edge, face and interior modes on a triangulation."""

from functools import cached_property, lru_cache
from itertools import combinations
from typing import cast

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Cells
from ...domains.simplex import Simplex, reference_simplex
from ...domains.triangulation import Polytope, Triangulation
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.direct.dissection import common_ancestors
from ...linalg.lattice import Lattice
from ..rules import conversion_steps, derivative_step
from ..simplex.dirichlet import DirichletSpace, dirichlet_space
from ..simplex.modes import recombination, supports
from ..space import Space
from .space import PiecewiseSpace


class Modes:
    """The modes of the reference simplex, by the sparse matrices that take them to its default basis."""

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self.legendre: Space = reference_simplex(dim).space
        self.space: Space = dirichlet_space(reference_simplex(dim), [True] * (dim + 1))
        self.size = self.space.dimension(degree)
        self.mean_squares = self.legendre.mean_squares(degree)
        self._products: dict[tuple[int, int], sparse.csr_array] = {}

    @cached_property
    def in_space(self) -> sparse.csc_array:
        """The modes in `space`, where degree 0 is the constant."""
        if not isinstance(self.space, DirichletSpace):
            return sparse.eye_array(1, format="csc")
        matrix = recombination(self.space.flags, self.degree, all_vertices=True).tocsc()
        if self.space.has_entity_modes:
            matrix = recombination(self.space.flags, self.degree, inverse=True) @ matrix
        return matrix

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        """The values of the modes, and then their derivatives along the reference axes."""
        steps = [derivative_step(self.space, (axis, self.dim)) for axis in range(self.dim)]
        images = [(self.space, BandedBlockBandedMatrix.identity(self.space.lattice(self.degree)))]
        images += [(step.target, step.matrix(self.degree)) for step in steps]
        return [(self._in_legendre(*image).tocsc() @ self.in_space).tocsr() for image in images]

    @cached_property
    def tests(self) -> list[sparse.csr_array]:
        """For each of the `derivatives`, what takes a series to the means of its products with those."""
        return [(each.T * self.mean_squares).tocsr() for each in self.derivatives]

    @cached_property
    def energies(self) -> list[Array]:
        """The mean square of each of the `derivatives`."""
        return [self.mean_squares @ each.power(2) for each in self.derivatives]

    def product(self, test: int, trial: int) -> sparse.csr_array:
        """The means of the products of two of the `derivatives`."""
        if (test, trial) not in self._products:
            self._products[test, trial] = self.tests[test] @ self.derivatives[trial]
        return self._products[test, trial]

    def _in_legendre(self, space: Space, matrix: BandedBlockBandedMatrix) -> BandedBlockBandedMatrix:
        """A matrix with its range in a Dirichlet space, followed by the release of each facet in turn."""
        while space != self.legendre:
            step = next(iter(conversion_steps(space)))
            space, matrix = step.target, step.matrix(matrix.rows.degree).after(matrix)
        return matrix.with_range_degree(self.degree)

    @property
    def supports(self) -> Array:
        """For each mode, the vertices of the entity that it belongs to, as bits."""
        return supports(self.dim, self.degree)

    @cached_property
    def ranks(self) -> Array:
        """The place of each mode among those of its own entity."""
        bits, ranks = supports(self.dim, self.degree), np.zeros(self.size, dtype=int)
        for entity in range(1, 2 << self.dim):
            ranks[bits == entity] = np.arange(np.count_nonzero(bits == entity))
        return ranks

    @property
    def interior(self) -> Array:
        """Which modes vanish on the whole boundary."""
        return np.asarray(supports(self.dim, self.degree) == (2 << self.dim) - 1)

    @property
    def at_corners(self) -> Array:
        """Which modes belong to vertices. Their sum is one."""
        return np.asarray(np.bitwise_count(supports(self.dim, self.degree)) == 1)

    @property
    def facet(self) -> "Modes":
        """The modes of a side."""
        return reference_modes(self.dim - 1, self.degree)

    @cached_property
    def on_sides(self) -> Array:
        """A column of `on_side` for each side."""
        return np.stack([self.on_side(side) for side in range(self.dim + 1)], axis=1)

    def on_side(self, side: int) -> Array:
        """The modes whose traces are those of a side, in that side's own order."""
        facet, own = self.facet, supports(self.dim, self.degree)
        bits = supports(facet.dim, facet.degree)
        widened = (bits >> side << side + 1) | (bits & (1 << side) - 1)
        keys = own * self.size + self.ranks
        order = np.argsort(keys)
        return order[np.searchsorted(keys, widened * self.size + facet.ranks, sorter=order)]


@lru_cache(maxsize=16)
def _kept_modes(dim: int, degree: int) -> Modes:
    return Modes(dim, degree)


def reference_modes(dim: int, degree: int) -> Modes:
    """The modes up to a degree. Small sets are kept for later solves."""
    return _kept_modes(dim, degree) if Lattice(dim, degree).size <= 20_000 else Modes(dim, degree)


def numbered(cells: Triangulation, bits: Array) -> tuple[Array, int]:
    """Entry [i, c] numbers mode i of cell c, then comes their count. `bits` has the vertices of a mode's entity."""
    numbers, size = np.empty((len(bits), len(cells.cells)), dtype=int), 0
    for points in range(1, cells.dim + 2):
        if each := np.count_nonzero(bits == (1 << points) - 1):
            entities, own = cells.entities(points)
            for corners, entity in zip(combinations(range(cells.dim + 1), points), own.T, strict=True):
                numbers[bits == sum(1 << corner for corner in corners)] = (
                    size + entity * each + np.arange(each)[:, None]
                )
            size += len(entities) * int(each)
    return numbers, size


def cell_tree(cells: Triangulation, numbers: Array, size: int, ties: sparse.csr_array | None = None) -> Array:
    """A nested dissection: each mode is at the lowest node above all the cells that it, or one tied to it, touches."""
    leaves = cells.leaves
    nodes = np.broadcast_to(leaves + (1 << int(leaves.max()).bit_length()), numbers.shape).ravel()
    first, last = np.full(size, nodes.max()), np.zeros(size, dtype=int)
    np.minimum.at(first, numbers.ravel(), nodes)
    np.maximum.at(last, numbers.ravel(), nodes)
    if ties is not None:
        tied, sources = ties.nonzero()
        np.minimum.at(first, sources, first[tied])
        np.maximum.at(last, sources, last[tied])
    return common_ancestors(first, last)


def broken_dirichlet_space(domain: Polytope) -> Space:
    """The basis with every facet flagged, on a simplex or on each cell of a mesh."""
    flags = [True] * (domain.dim + 1)
    if isinstance(domain, Simplex):
        return dirichlet_space(domain, flags)
    return PiecewiseSpace(dirichlet_space(reference_simplex(domain.dim), flags), cast(Cells, domain))


def gathered(numbers: Array, values: Array, size: int) -> Array:
    """The sums of the values that share each number."""
    total = np.bincount(numbers.ravel(), values.real.ravel(), size)
    return total + 1j * np.bincount(numbers.ravel(), values.imag.ravel(), size) if np.iscomplexobj(values) else total
