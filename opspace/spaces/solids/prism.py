"""Polynomials on the prism: those of a triangle times those of an interval.

The function of the indices (n, k, r) is P_(n,k)(x, y) p_r(z). It is the basis of Kirby, section 6, for any parameters.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...domains.domain import Grid, default_space
from ...domains.simplex import Interval, Triangle
from ...domains.solids import Prism, SolidGrid
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.box import BoxLattice
from ...polynomials.gauss import Rule
from ..simplex import calculus, transforms
from ..simplex.jacobi import SimplexSpace, simplex_space
from .base import SolidSpace

_TRIANGLE, _INTERVAL = Triangle([(-1, -1), (-1, 1), (1, -1)]), Interval(-1, 1)


class JacobiPrism(SolidSpace):
    """The polynomials on the prism that are orthogonal for (1 + y)^a (1 + x)^b (-x - y)^c (1 + z)^d (1 - z)^e.

    The degree of a product is the greater of its total degree in x and y, and its degree in z.

    Parameters
    ----------
    a, b, c, d, e : float, optional
        The exponents in the weight, one for each facet in turn; by default 0.
    domain : Prism, optional
        By default, `Prism()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Prism`.
    TooLargeError
        If a parameter exceeds 1,000.
    ValueError
        If a parameter is -1 or less, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import JacobiPrism
    >>> JacobiPrism().dimension(2)
    18
    """

    _domain_type = Prism
    raised_by_axis = (1, 2), (0, 2), (3, 4)

    @property
    def exponents(self) -> list[tuple[float, float]]:
        a, b, c, d, e = self._parameters
        return [(b + c + 1, a), (c, b), (e, d)]

    def lattice(self, degree: int) -> BoxLattice:
        return BoxLattice(3, degree, factors=(2, 1))

    def mean_squares(self, degree: int) -> Array:
        return self.lattice(degree).graded(np.outer(*(part.mean_squares(degree) for part in self._parts)))

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        across, along = self._tables(points, degree, orders)
        first, second = self.lattice(degree).factor_positions
        return np.asarray(across[:, first] * along[:, second])

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        lattice = self.lattice(self.degree_of(len(coefficients)))
        box = lattice.boxed(coefficients)
        values = np.empty((len(points), *coefficients.shape[1:]), dtype=coefficients.dtype)
        for run in runs_of(WORKING_ENTRIES // lattice.shape[0], len(points)):
            across, along = self._tables(points[run], lattice.degree, (0, 0, 0))
            values[run] = np.einsum("pr...,pr->p...", np.tensordot(across, box, 1), along)
        return values

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, SolidGrid)
        degree = self.degree_of(len(coefficients))
        across = transforms.synthesise(
            self._parameters[:3], degree, self.lattice(degree).boxed(coefficients), grid.rules[:2]
        )
        return np.moveaxis(
            transforms.synthesise(self._parameters[3:], degree, np.moveaxis(across, 2, 0), grid.rules[2:]), 0, 2
        )

    def moments(self, values: Array, rules: Sequence[Rule], degree: int) -> Array:
        along = transforms.moments(self._parameters[3:], degree, np.moveaxis(values, 2, 0), rules[2:])
        return self.lattice(degree).graded(
            transforms.moments(self._parameters[:3], degree, np.moveaxis(along, 0, 2), rules[:2])
        )

    def conversion(self, facet: int, degree: int) -> BandedBlockBandedMatrix:
        part, own = divmod(facet, 3)
        return self._on_part(part, calculus.conversion(self._parts[part].parameters, own, False, degree))

    def derivative(self, axis: int, degree: int) -> BandedBlockBandedMatrix:
        """Each barycentric coordinate changes at half the rate of a Cartesian one."""
        space, (i, j) = self._parts[axis // 2], (facet % 3 for facet in self.raised_by_axis[axis])
        return self._on_part(axis // 2, calculus.derivative(space.parameters, (i, j), space.weighted, degree) / 2)

    @cached_property
    def _parts(self) -> tuple[SimplexSpace, SimplexSpace]:
        return simplex_space(_TRIANGLE, self._parameters[:3]), simplex_space(_INTERVAL, self._parameters[3:])

    def _tables(self, points: Array, degree: int, orders: tuple[int, ...]) -> list[Array]:
        return [
            part.basis(points[:, axes], degree, orders[axes])
            for part, axes in zip(self._parts, (slice(2), slice(2, 3)), strict=True)
        ]

    def _on_part(self, part: int, matrix: BandedBlockBandedMatrix) -> BandedBlockBandedMatrix:
        lattice = self.lattice(matrix.columns.degree)
        factors = [sparse.eye_array(size) for size in lattice.shape]
        factors[part] = matrix.with_range_degree(lattice.degree).tocsc()
        return BandedBlockBandedMatrix.from_sparse(lattice.graded_product(factors), lattice, lattice)


default_space.add((Prism,), lambda _: JacobiPrism())
