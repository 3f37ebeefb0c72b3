"""What the Jacobi families on the prism and the pyramid share, with their edges in the lattice."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...arguments import format_numbers
from ...arrays import Array
from ...domains.domain import Grid
from ...domains.solids import Solid, SolidGrid
from ...limits import check_grid
from ...linalg.banded import BandedBlockBandedMatrix
from ...polynomials.gauss import Rule, gauss_jacobi
from ..family import canonical, checked_domain, checked_parameters
from ..multiplication import Multiplier
from ..rules import Step, conversion_steps, derivative_step, multiplication_step
from ..space import Space


class SolidSpace(Space):
    """The polynomials orthogonal for the product of (the function that vanishes on a facet)^(its parameter)."""

    _domain_type: ClassVar[type[Any]]
    raised_by_axis: ClassVar[tuple[tuple[int, ...], ...]]  # the facets that each derivative is not parallel to

    def __init__(
        self, a: float = 0, b: float = 0, c: float = 0, d: float = 0, e: float = 0, domain: Solid | None = None
    ) -> None:
        self._domain: Solid = self._domain_type() if domain is None else checked_domain(self, domain, self._domain_type)
        self._parameters = tuple(checked_parameters(self, (a, b, c, d, e)))

    @property
    def domain(self) -> Solid:
        return self._domain

    @property
    def parameters(self) -> tuple[float, ...]:
        """The exponent at each facet."""
        return self._parameters

    @property
    def position(self) -> tuple[float, ...]:
        return tuple(map(canonical, self._parameters))

    @property
    def key(self) -> Hashable:
        return self._domain, self.position

    def raised(self, facets: Sequence[int]) -> "SolidSpace":
        """The space with one more at each of these facets."""
        a, b, c, d, e = (value + (facet in facets) for facet, value in enumerate(self._parameters))
        return type(self)(a, b, c, d, e)

    @property
    @abstractmethod
    def exponents(self) -> list[tuple[float, float]]:
        """The weight on the cube: the powers of 1 - t and of t, for each coordinate."""

    @abstractmethod
    def moments(self, values: Array, rules: Sequence[Rule], degree: int) -> Array:
        """The mean, by the rules, of the values times each basis function."""

    @abstractmethod
    def conversion(self, facet: int, degree: int) -> BandedBlockBandedMatrix:
        """The matrix that raises one parameter."""

    @abstractmethod
    def derivative(self, axis: int, degree: int) -> BandedBlockBandedMatrix:
        """The matrix of one derivative."""

    def quadrature(self, degree: int) -> SolidGrid:
        check_grid(degree, (degree + 1) ** 3)
        return SolidGrid(self._domain, tuple(gauss_jacobi(degree + 1, *pair) for pair in self.exponents))

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, SolidGrid)
        return (self.moments(values, grid.rules, degree).T / self.mean_squares(degree)).T

    def integrals(self, degree: int) -> Array:
        grid = self._domain.space.quadrature(degree // 2)
        assert isinstance(grid, SolidGrid)
        return self.moments(np.ones(grid.shape), grid.rules, degree) * self._domain.measure

    def __repr__(self) -> str:
        return type(self).__name__ + format_numbers(self._parameters)


@conversion_steps.register(SolidSpace)
def _raise(space: SolidSpace) -> Iterator[Step]:
    for facet, name in enumerate("abcde"):
        yield Step(f"raise {name}", space, space.raised([facet]), partial(space.conversion, facet))


@derivative_step.register(SolidSpace, int)
def _differentiate(space: SolidSpace, axis: int) -> Step:
    target = space.raised(space.raised_by_axis[axis])
    return Step(f"differentiate in {'xyz'[axis]}", space, target, partial(space.derivative, axis), order=1)


@multiplication_step.register(SolidSpace, object)
def _multiply(space: SolidSpace, factor: Array) -> Step:
    multiplier = Multiplier(space, factor)
    return Step("multiply", space, space, multiplier.matrix, apply=multiplier.apply)
