"""Jacobi polynomials on intervals, triangles and tetrahedra, with or without their weight."""

from collections.abc import Hashable, Sequence
from functools import lru_cache, reduce
from math import factorial
from typing import Any, ClassVar

import numpy as np
import scipy

from ..arguments import Array, as_real, format_numbers
from ..domains.domain import Grid, default_space
from ..domains.selection import Selection, select_facets
from ..domains.simplex import CollapsedGrid, Interval, Point, Simplex, Tetrahedron, Triangle, base_alpha
from ..errors import DomainError, InvalidTypeError, InvalidValueError
from . import transforms
from .rules import derivative_step
from .space import Space


class SimplexSpace(Space):
    """The polynomials orthogonal for the weight l_0^a_0 ... l_d^a_d, times its factors at some facets."""

    def __init__(self, domain: Simplex, parameters: Sequence[float], weighted: Sequence[bool]) -> None:
        self._domain, self._parameters = domain, tuple(parameters)
        # Rounded, so that 0.1 + 1 + 1 and 2.1 name the same space.
        rounded = tuple(round(value, 13) + 0.0 for value in parameters)
        self._weighted = tuple(flag and value != 0 for flag, value in zip(weighted, rounded, strict=True))
        self._position = tuple(-a if flag else a for a, flag in zip(rounded, self._weighted, strict=True))
        self._key = (SimplexSpace, domain, rounded, self._weighted)

    @property
    def domain(self) -> Simplex:
        return self._domain

    @property
    def parameters(self) -> tuple[float, ...]:
        """The exponent of each barycentric coordinate in the weight of orthogonality."""
        return self._parameters

    @property
    def weighted(self) -> tuple[bool, ...]:
        """For each facet, whether the basis functions carry its factor of the weight."""
        return self._weighted

    @property
    def key(self) -> Hashable:
        return self._key

    @property
    def position(self) -> tuple[float, ...]:
        return self._position

    @property
    def extra_degree(self) -> int | None:
        exponents = [-place for place, flag in zip(self._position, self._weighted, strict=True) if flag]
        return int(sum(exponents)) if all(value.is_integer() for value in exponents) else None

    def mean_squares(self, degree: int) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            squares = transforms.mean_squares(self._parameters, degree)
        if not (squares.min() > 0 and squares.max() < np.inf):
            raise InvalidValueError(f"the norms of {self!r} overflow at degree {degree}; use smaller parameters")
        return squares

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        if not any(orders):
            barycentric = self._domain.barycentric(points)
            return self._with_weight(transforms.tabulate(self._parameters, degree, barycentric), barycentric)
        first = np.eye(len(orders), dtype=int)[np.flatnonzero(orders)[0]]
        table = np.zeros((len(points), self.dimension(degree)))
        for edge, rate in self._domain.directional_terms(first).items():
            step = derivative_step(self, edge)
            if step is None:
                raise InvalidValueError(f"this derivative leads beyond {self!r} to a weight that has no integral")
            matrix = step.matrix(degree)
            table += rate * (step.target.basis(points, matrix.rows.degree, tuple(orders - first)) @ matrix)
        return table

    def basis_on(self, grid: CollapsedGrid, degree: int) -> Array:
        """Every basis function on a grid, along a last axis."""
        barycentric = np.reshape(np.broadcast_arrays(*grid.barycentric), (len(self._parameters), -1))
        table = self._with_weight(transforms.tabulate(self._parameters, degree, barycentric), barycentric)
        return table.reshape(*grid.shape, -1)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        barycentric, degree = self._domain.barycentric(points), self.degree_of(len(coefficients))
        return self._with_weight(transforms.evaluate(self._parameters, degree, coefficients, barycentric), barycentric)

    def quadrature(self, degree: int) -> CollapsedGrid:
        return CollapsedGrid.gauss(self._domain, self._parameters, degree + 1)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, CollapsedGrid)
        values = transforms.synthesise(self._parameters, self.degree_of(len(coefficients)), coefficients, grid.rules)
        return self._with_weight(values, grid.barycentric) if any(self._weighted) else values

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, CollapsedGrid)
        polynomial = self._with_weight(values, grid.barycentric, power=-1) if any(self._weighted) else values
        return (transforms.moments(self._parameters, degree, polynomial, grid.rules).T / self.mean_squares(degree)).T

    def integrals(self, degree: int) -> Array:
        exponents = self._exponents
        if exponents == self._parameters:  # all but the first are orthogonal to constants
            return np.eye(1, self.dimension(degree))[0] * self._mass(exponents)
        grid = CollapsedGrid.gauss(self._domain, exponents, degree // 2 + 1)
        return transforms.moments(self._parameters, degree, np.ones(grid.shape), grid.rules) * self._mass(exponents)

    def norm(self, coefficients: Array) -> float:
        if self.extra_degree is not None:
            return super().norm(coefficients)
        exponents, degree = tuple(2 * value for value in self._exponents), self.degree_of(len(coefficients))
        if min(exponents) <= -1:
            raise InvalidValueError(f"the functions of {self!r} have no L2 norm: the weight is too singular")
        grid = CollapsedGrid.gauss(self._domain, exponents, degree + 1)
        values = transforms.synthesise(self._parameters, degree, coefficients, grid.rules)
        return grid.root_mean_square(values) * float(np.sqrt(self._mass(exponents)))

    @property
    def _exponents(self) -> tuple[float, ...]:
        return tuple(a * flag for a, flag in zip(self._parameters, self._weighted, strict=True))

    def _mass(self, exponents: Sequence[float]) -> float:
        """The integral of the weight with these exponents."""
        dim = self._domain.dim
        levels = [scipy.special.beta(base_alpha(exponents, i) + 1, exponents[i] + 1) for i in range(dim)]
        return float(np.prod(levels)) * factorial(dim) * self._domain.measure

    def _with_weight(self, values: Array, barycentric: Sequence[Array] | Array, power: int = 1) -> Array:
        if not any(self._weighted):
            return values
        with np.errstate(divide="ignore"):  # a negative exponent is rightly infinite on its facet
            factors = [np.maximum(part, 0) ** (power * a) for part, a in zip(barycentric, self._exponents, strict=True)]
        return (values.T * reduce(np.multiply, factors).T).T


class Jacobi(SimplexSpace):
    """The orthogonal polynomials themselves."""

    _domain_type: ClassVar[type[Simplex]]

    def __init__(self, parameters: Sequence[Any], domain: Simplex | None) -> None:
        values = [as_real(value, f"the parameter {name}") for name, value in zip("abcd", parameters, strict=False)]
        if round(min(values), 13) <= -1:
            raise InvalidValueError(
                f"the parameters of {type(self).__name__} must exceed -1, but are {format_numbers(values)}"
            )
        super().__init__(checked_simplex(self, domain, self._domain_type), values, [False] * len(values))

    def __repr__(self) -> str:
        return describe(self, self._parameters)


class JacobiPoint(Jacobi):
    """The constants, which are all that the end of an interval carries."""

    _domain_type = Point

    def __init__(self, a: float = 0, domain: Point | None = None) -> None:
        super().__init__((a,), domain)


class JacobiInterval(Jacobi):
    """The polynomials orthogonal for x^a (1 - x)^b on [0, 1], or their images on another interval."""

    _domain_type = Interval

    def __init__(self, a: float = 0, b: float = 0, domain: Interval | None = None) -> None:
        super().__init__((a, b), domain)


class JacobiTriangle(Jacobi):
    """The polynomials orthogonal for x^a y^b (1 - x - y)^c, or their images on another triangle."""

    _domain_type = Triangle

    def __init__(self, a: float = 0, b: float = 0, c: float = 0, domain: Triangle | None = None) -> None:
        super().__init__((a, b, c), domain)


class JacobiTetrahedron(Jacobi):
    """The polynomials orthogonal for x^a y^b z^c (1 - x - y - z)^d, or their images on another tetrahedron."""

    _domain_type = Tetrahedron

    def __init__(
        self, a: float = 0, b: float = 0, c: float = 0, d: float = 0, domain: Tetrahedron | None = None
    ) -> None:
        super().__init__((a, b, c, d), domain)


class Weighted(SimplexSpace):
    """A Jacobi basis times its own weight, or only the weight's factors for the facets chosen by `on`.

    With positive parameters these functions vanish on the boundary.
    """

    def __init__(self, space: Jacobi, on: Selection = None) -> None:
        if not isinstance(space, Jacobi):
            raise InvalidTypeError(f"Weighted takes an unweighted Jacobi space, not {space!r}")
        facets = select_facets(space.domain, on).tolist()
        super().__init__(space.domain, space.parameters, [j in facets for j in range(len(space.parameters))])

    def __repr__(self) -> str:
        facets = [j for j, flag in enumerate(self._weighted) if flag]
        suffix = "" if self._exponents == self._parameters else f", on={facets}"
        return f"Weighted({simplex_space(self._domain, self._parameters)!r}{suffix})"


def simplex_space(domain: Simplex, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> SimplexSpace:
    """The Jacobi or Weighted space with these parameters, in any dimension."""
    return _simplex_space(domain, tuple(parameters), tuple(weighted))


@lru_cache(maxsize=1024)  # a search of the lattice meets the same spaces again and again
def _simplex_space(domain: Simplex, parameters: tuple[float, ...], weighted: tuple[bool, ...]) -> SimplexSpace:
    is_weighted = any(flag and round(value, 13) for flag, value in zip(weighted, parameters, strict=False))
    kind: Any = (
        Weighted if is_weighted else (JacobiPoint, JacobiInterval, JacobiTriangle, JacobiTetrahedron)[domain.dim]
    )
    space: SimplexSpace = kind.__new__(kind)  # the constructors only check what users give
    SimplexSpace.__init__(space, domain, [float(value) for value in parameters], weighted or [False] * len(parameters))
    return space


def checked_simplex(space: Space, domain: Any, kind: type[Simplex]) -> Simplex:
    """The `domain` argument of a space that needs one kind of simplex."""
    if domain is None:
        return kind()
    if not isinstance(domain, kind):
        raise DomainError(f"{type(space).__name__} lives on a {kind.__name__}, not on {domain!r}")
    return domain


def describe(space: Space, arguments: Sequence[float]) -> str:
    """The call that makes a space on a simplex."""
    suffix = "" if space.domain == type(space.domain)() else f", domain={space.domain!r}"
    return f"{type(space).__name__}{format_numbers(arguments)[:-1]}{suffix})"


@default_space.register(Simplex)
def _legendre(domain: Simplex) -> Space:
    return simplex_space(domain, [0] * (domain.dim + 1))
