"""The rational functions as the modes and the numbering that Galerkin's forms and data take."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.simplex import reference_simplex
from ...domains.triangulation import Polytope, Triangulation
from ...elements.h1 import H1
from ...spaces.piecewise.continuous import Modes, numbered
from ...spaces.rational.space import RationalSeries
from ..function_space import FunctionSpace
from .shapes import KroneckerSum, Shapes


class RationalModes(Modes):
    """They and their first derivatives are finite series in the orthogonal rational basis."""

    legendre: RationalSeries

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree, self.shapes = dim, degree, Shapes([degree] * dim)
        self.legendre, self.size = RationalSeries(reference_simplex(dim)), len(self.shapes.supports)
        self.mean_squares = self.legendre.mean_squares(degree)
        self._slots, self._products = [[self.shapes.values], *self.shapes.gradient], {}

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        """On a cell they are never formed, since a column has some eighty entries."""
        return [each if self.dim == 3 else each.tocsr() for each in self._expansions]

    @cached_property
    def tests(self) -> list[sparse.csr_array]:
        squares = [axis.orthogonal(axis.rule) ** 2 @ axis.rule.weights for axis in self.shapes.axes]
        return [each.adjoint(squares) for each in self._expansions]

    @cached_property
    def energies(self) -> list[Array]:
        return [self.shapes.mean_squares(terms) for terms in self._slots]

    @cached_property
    def facet(self) -> "RationalModes":
        return RationalModes(self.dim - 1, self.degree)

    @property
    def supports(self) -> Array:
        return self.shapes.supports

    def product(self, test: int, trial: int) -> sparse.csr_array:
        if test > trial:
            return self.product(trial, test).T.tocsr()
        if (test, trial) not in self._products:
            pairs = product(self._slots[test], self._slots[trial])
            self._products[test, trial] = self.shapes.matrix((1.0, *pair) for pair in pairs)
        return self._products[test, trial]

    def on_side(self, side: int) -> Array:
        """A side has its entities, and the modes of each, in the same order as the cell."""
        own, places = np.flatnonzero(self.shapes.supports >> side & 1 == 0), np.empty(self.facet.size, dtype=int)
        places[self.facet.shapes.supports.argsort(kind="stable")] = own[
            self.shapes.supports[own].argsort(kind="stable")
        ]
        return places

    @cached_property
    def _expansions(self) -> list[KroneckerSum]:
        return [self.shapes.expansion(terms) for terms in self._slots]


class RationalFunctionSpace(FunctionSpace):
    """For one field. The cells collapse with their corners in the given `order`, which on a mesh is their own."""

    modes: RationalModes

    def __init__(self, domain: Polytope, degree: int, order: Sequence[int]) -> None:
        self.domain, self.modes, self._sides = domain, RationalModes(3, degree), np.argsort(order)
        self._cells = Triangulation(domain.triangulation.points, domain.triangulation.cells[:, list(order)])
        numbers, self.size = numbered(self._cells, self.modes.shapes.supports)
        self.numbers, self.elements, self.sloped, self.is_multiplier = numbers[None], [H1()], [], np.zeros(1, bool)

    def cells(self, sides: Boundary | None) -> Triangulation:
        """The cells, or some of their sides, with the corners in the order of the collapse."""
        whole = self._cells
        return Triangulation(whole.points, whole.sides(sides.cells, self._sides[sides.sides])) if sides else whole

    def numbers_on(self, boundary: Boundary) -> Array:
        return np.asarray(self.numbers[:, self.modes.on_sides[:, self._sides[boundary.sides]], boundary.cells])

    def series(self, values: Array, sides: Boundary | None) -> Array:
        """It is exact, since the rational functions of a degree hold the polynomials of that degree."""
        if len(values) == 1:
            return values
        space = (self.modes.facet if sides else self.modes).legendre
        plain, orders = space.domain.space, np.argsort(self.cells(sides).cells)
        # Both bases start with the constant. Left out, it puts no rounding into the cells where nothing varies.
        rest, grid = np.vstack([0 * values[:1], values[1:]]), space.quadrature(degree := plain.degree_of(len(values)))
        if (np.diff(orders) > 0).all():
            samples = plain.sample(rest, grid)
        else:
            parts = np.reshape(np.broadcast_arrays(*grid.barycentric), (orders.shape[1], -1))
            columns = [plain.evaluate(own, parts[order[:-1]].T) for own, order in zip(rest.T, orders, strict=True)]
            samples = np.stack(columns, axis=-1).reshape(*grid.shape, -1)
        return np.vstack([values[:1], space.project(samples, grid, degree)[1:]])
