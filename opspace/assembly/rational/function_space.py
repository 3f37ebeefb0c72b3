"""The rational element on cells whose corners are in the order of the collapse."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.triangulation import Polytope, Triangulation
from ...elements.rational.modes import Rational, RationalModes
from ..function_space import FunctionSpace


class RationalFunctionSpace(FunctionSpace):
    """For one field. The cells collapse with their corners in the given `order`, which on a mesh is their own."""

    modes: RationalModes

    def __init__(self, domain: Polytope, degree: int, order: Sequence[int]) -> None:
        self._sides = np.argsort(order)
        self._cells = Triangulation(domain.triangulation.points, domain.triangulation.cells[:, list(order)])
        super().__init__(domain, [Rational()], degree, self._cells)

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
