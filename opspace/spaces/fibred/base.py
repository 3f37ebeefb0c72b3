"""Orthogonal polynomials on fibred domains: p_m(t) radius^k F_j(s), where F_j has the order k along the fibre.

The family of p_m is semi-classical, and depends on k: its weight is that of order 0 times radius^2k. This is the
construction of Snowball, section 5.1, and on an arc that of section 4. Transforms use a product of Gauss rules in the
plane, as in sections 5.5.2 and 5.6, and even steps around a circle.

The chain of a basis function is (k + m, j), and each has mean square one for the space's own weight.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from ...arguments import format_numbers
from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...domains.domain import Grid
from ...domains.fibred.base import Fibred, FibredGrid
from ...errors import InvalidValueError
from ...limits import check_grid
from ...polynomials.gauss import Rule
from ...polynomials.semiclassical import RadialLevel, Weight, family, rule_for
from ...polynomials.tables import Table, tables_on_rule
from ...threads import blas_threads, matrix_product
from ..family import FamilySpace, checked_domain, checked_parameters
from ..rules import derivative_table
from ..simplex.transforms import as_real_columns

# A round bound: on the disk, a squared weight's mass takes gamma(4a + 3), which overflows at 43.
LARGEST_PARAMETER = 40


class FibredSpace(FamilySpace):
    """A subclass says what the functions along the fibre are."""

    _domain_type: ClassVar[Any]

    def __init__(self, parameters: Sequence[Any], domain: Any) -> None:
        count, name = checked_domain(self, domain, self._domain_type).facet_count, type(self).__name__
        if len(parameters) not in (0, count):
            raise InvalidValueError(
                f"{name} takes one parameter for each of the {count} facet(s) of {domain!r}, not {len(parameters)}"
            )
        values = checked_parameters(self, parameters, LARGEST_PARAMETER) or [0.0] * count
        super().__init__(domain, values, [False] * count)

    @property
    def domain(self) -> Fibred:
        assert isinstance(self._region, Fibred)
        return self._region

    @abstractmethod
    def orders(self, degree: int) -> Array:
        """The order k of each function along the fibre."""

    @abstractmethod
    def fibre_table(self, s: Array, degree: int) -> Array:
        """Those functions, one to a row. They are orthonormal for `fibre_rule`."""

    @abstractmethod
    def fibre_rule(self, degree: int) -> Rule:
        """A rule that is exact for their products."""

    @property
    @abstractmethod
    def fibre_mass(self) -> float:
        """The integral of the weight along a fibre of radius one."""

    @property
    @abstractmethod
    def _rim_powers(self) -> tuple[float, int]:
        """The exponent of the domain's `rim` in the weight of order 0, and what each order adds to it."""

    @cached_property
    def radial(self) -> Weight:
        """The weight of the polynomials p_m."""
        domain, (exponent, growth) = self.domain, self._rim_powers
        at_ends, factors = dict(zip(domain.ends, self._parameters, strict=False)), range(len(domain.factors))
        exponents, growths = (
            tuple(at_ends.get(i, exponent) for i in factors),
            tuple(growth * (i in domain.rim) for i in factors),
        )
        return Weight(domain.factors, exponents, growths, last_order=1 if domain.dim == 1 else None)

    @cached_property
    def mass(self) -> float:
        return family(self.radial, 2).mass * (self.domain.upper - self.domain.lower) / 2 * self.fibre_mass

    def relative(self, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> "FibredSpace":
        return _member(type(self), self.domain, tuple(parameters), tuple(weighted))

    def mean_squares(self, degree: int) -> Array:
        self.lattice(degree).check_fits()
        return np.ones(self.dimension(degree))

    def quadrature(self, degree: int) -> FibredGrid:
        check_grid(degree, 2 * (degree + 1) ** self.domain.dim)
        return FibredGrid(self.domain, rule_for(self.radial, degree + 1), self.fibre_rule(degree))

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        if any(orders):
            return derivative_table(self, points, degree, orders)
        t, radius, s = places = self.domain.locate(points)
        fibre, table = self.fibre_table(s, degree), np.empty((self.dimension(degree), len(points)))
        for k, run, radial in self._level(degree).tables(t, radius):
            rows, chosen = self._rows(degree, k)
            table[rows, run] = fibre[chosen, None, run] * radial
        return self._with_weight(table.T, self.domain.facet_values(*places))

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        degree, (columns, restore) = self.degree_of(len(coefficients)), as_real_columns(coefficients, 1)
        places, values = self.domain.locate(points), np.empty((len(points), columns.shape[1]))
        for run in runs_of(WORKING_ENTRIES // ((2 * degree + 1) * columns.shape[1]), len(points)):
            t, radius, s = (part[run] for part in places)
            profiles = self._profiles(columns, degree, self._level(degree).tables(t, radius), len(t))
            values[run] = np.einsum("jpc,jp->pc", profiles, self.fibre_table(s, degree))
        return self._with_weight(restore(values), self.domain.facet_values(*places))

    @blas_threads(1)
    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, FibredGrid)
        degree, (columns, restore) = self.degree_of(len(coefficients)), as_real_columns(coefficients, 1)
        profiles = self._profiles(columns, degree, tables_on_rule(self._level(degree), grid.axial), grid.shape[0])
        values = matrix_product(self.fibre_table(grid.fibre.nodes, degree).T, profiles.reshape(len(profiles), -1))
        values = restore(values.reshape(*grid.shape[::-1], -1).swapaxes(0, 1))
        return self._with_weight(values, self._facet_values(grid))

    @blas_threads(1)
    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, FibredGrid)
        columns, restore = as_real_columns(self._with_weight(values, self._facet_values(grid), power=-1), 2)
        weighted = (columns * grid.weights[:, :, None]).swapaxes(0, 1).reshape(grid.shape[1], -1)
        profiles = matrix_product(self.fibre_table(grid.fibre.nodes, degree), weighted).reshape(-1, *columns.shape[::2])
        coefficients = np.zeros((self.dimension(degree), columns.shape[2]))
        for k, run, radial in tables_on_rule(self._level(degree), grid.axial):
            rows, chosen = self._rows(degree, k)
            coefficients[rows] += radial @ profiles[chosen, run]
        return restore(coefficients)

    def integrals(self, degree: int) -> Array:
        measure = self.domain.space.relative(self._exponents)
        if measure == self.relative(self._parameters):  # all but the first are orthogonal to constants
            return np.eye(1, self.dimension(degree))[0] * self.mass
        grid = measure.quadrature(degree // 2 + 1)
        return self.relative(self._parameters).project(np.ones(grid.shape), grid, degree) * measure.mass

    def __repr__(self) -> str:
        if any(self._weighted):
            return self._describe_weighted()
        arguments = [format_numbers(self._parameters)[1:-1], f"domain={self.domain!r}" * self._names_its_domain]
        return f"{type(self).__name__}({', '.join(filter(None, arguments))})"

    _names_its_domain: ClassVar[bool] = True

    def _level(self, degree: int) -> RadialLevel:
        return RadialLevel(self.radial, degree, int(self.orders(degree)[-1]))

    def _rows(self, degree: int, k: int) -> tuple[Array, slice]:
        """The functions of order k along the fibre; and for each, where it stands with every m."""
        first, last = np.searchsorted(self.orders(degree), [k, k + 1])
        return np.arange(first, last)[:, None] + self.lattice(degree).starts[k:-1], slice(first, last)

    def _profiles(self, columns: Array, degree: int, tables: Iterable[Table], count: int) -> Array:
        """Entry [j, point, column] is what multiplies F_j."""
        profiles = np.empty((len(self.orders(degree)), count, columns.shape[1]))
        for k, run, radial in tables:
            rows, chosen = self._rows(degree, k)
            np.matmul(radial.T, columns[rows], out=profiles[chosen, run])
        return profiles

    def _facet_values(self, grid: FibredGrid) -> Sequence[Array]:
        return self.domain.facet_values(*grid.places) if any(self._weighted) else ()


@lru_cache(maxsize=1024)
def _member(kind: Any, domain: Fibred, parameters: tuple[float, ...], weighted: tuple[bool, ...]) -> FibredSpace:
    space: FibredSpace = kind.__new__(kind)  # the constructors only check what users give
    FamilySpace.__init__(space, domain, [float(value) for value in parameters], weighted or [False] * len(parameters))
    return space
