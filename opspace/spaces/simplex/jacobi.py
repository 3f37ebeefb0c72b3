"""Jacobi polynomials on intervals, triangles and tetrahedra, with or without their weight.

In barycentric coordinates they are orthogonal for l_0^a_0 ... l_d^a_d. On the triangle, with p on [0, 1], they are

    P_(n,k)(x, y) = p_(n-k)^(2k+b+c+1, a)(x) (1 - x)^k p_k^(c, b)(y / (1 - x)),

as in Olver, Townsend and Vasil, section 3. On the tetrahedron they are those of Jia, Li and Zhang, section 2.2, with
the coordinates in another order. `calculus.py` has the product for any dimension.
"""

from collections.abc import Sequence
from functools import lru_cache
from inspect import signature
from math import factorial
from numbers import Real
from typing import Any, ClassVar, Self, overload

import numpy as np
import scipy

from ...arguments import format_numbers
from ...arrays import Array
from ...domains.domain import Grid, Region, default_space
from ...domains.selection import Selection, select_facets
from ...domains.simplex import CollapsedGrid, Interval, Point, Simplex, Tetrahedron, Triangle, base_alpha
from ...errors import InvalidTypeError, InvalidValueError
from ...polynomials.tables import SAFE_DEGREE
from ..family import FamilySpace, canonical, checked_domain, checked_parameters
from ..rules import derivative_step, derivative_table
from ..space import Space
from . import transforms
from .tabulation import linear_forms


class SimplexSpace(FamilySpace):
    """The polynomials orthogonal for the weight l_0^a_0 ... l_d^a_d, times its factors at some facets."""

    def __init__(self, domain: Simplex, parameters: Sequence[float], weighted: Sequence[bool]) -> None:
        super().__init__(domain, parameters, weighted)
        self._domain = domain

    @property
    def domain(self) -> Simplex:
        return self._domain

    def relative(self, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> "SimplexSpace":
        return simplex_space(self._domain, parameters, weighted)

    def mean_squares(self, degree: int) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            squares = transforms.mean_squares(self._parameters, degree)
        if not (squares.min() > 0 and squares.max() < np.inf):
            raise InvalidValueError(f"the norms of {self!r} overflow at degree {degree}; use smaller parameters")
        return squares

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        domain = self._domain
        if domain.dim and degree <= SAFE_DEGREE and not any(self._weighted):
            # Level i has d = l_i - (l_(i+1) + ... + l_d) and s = l_i + ... + l_d, and l_d is one at vertex 0.
            sums = np.triu(np.ones((domain.dim, domain.dim + 1)))
            weights = np.array([2 * np.eye(*sums.shape) - sums, sums])
            gradients = (weights - weights[:, :, -1:]) @ domain.gradients
            forms = linear_forms(points, domain.vertices, gradients, weights[:, :, -1])
            return transforms.recurrences(self._parameters, degree).table(forms, gradients, orders)
        if any(orders):
            return derivative_table(self, points, degree, orders)
        barycentric = self._domain.barycentric(points)
        return self._with_weight(transforms.tabulate(self._parameters, degree, barycentric), barycentric)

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
        if not isinstance(grid, CollapsedGrid):
            return self._sample_by_points(coefficients, grid)
        values = transforms.synthesise(self._parameters, self.degree_of(len(coefficients)), coefficients, grid.rules)
        return self._with_weight(values, grid.barycentric) if any(self._weighted) else values

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        assert isinstance(grid, CollapsedGrid)
        polynomial = self._with_weight(values, grid.barycentric, power=-1) if any(self._weighted) else values
        return (transforms.moments(self._parameters, degree, polynomial, grid.rules).T / self.mean_squares(degree)).T

    def integrals(self, degree: int) -> Array:
        exponents = self._exponents
        if exponents == self._parameters:  # all but the first are orthogonal to constants
            return np.eye(1, self.dimension(degree))[0] * self.mass
        grid = CollapsedGrid.gauss(self._domain, exponents, degree // 2 + 1)
        return (
            transforms.moments(self._parameters, degree, np.ones(grid.shape), grid.rules)
            * self.relative(exponents).mass
        )

    @property
    def mass(self) -> float:
        dim, parameters = self._domain.dim, self._parameters
        levels = [scipy.special.beta(base_alpha(parameters, i) + 1, parameters[i] + 1) for i in range(dim)]
        return float(np.prod(levels)) * factorial(dim) * self._domain.measure

    def slopes(self, coefficients: Array) -> Array:
        """The series of the derivatives along the axes of the reference cell, which are a new last axis."""
        degree, dim = self.degree_of(len(coefficients)), self._domain.dim
        grid, steps = self.quadrature(degree), [derivative_step(self, (axis, dim)) for axis in range(dim)]
        columns = coefficients.reshape(len(coefficients), -1)
        values = np.stack([step.target.sample(step.matrix(degree) @ columns, grid) for step in steps], axis=-1)
        return self.project(values, grid, degree).reshape(*coefficients.shape, dim)


class Jacobi(SimplexSpace):
    """The orthogonal polynomials themselves."""

    _domain_type: ClassVar[type[Simplex]]

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        """With a parameter of -1 the basis is not orthogonal, and so is of another class."""
        space = super().__new__(cls)
        is_low = any(isinstance(value, Real) and value <= -1 for value in (*arguments, *options.values()))
        if not is_low or cls not in (JacobiInterval, JacobiTriangle, JacobiTetrahedron):
            return space
        from .generalised import generalised_space  # noqa: PLC0415  (it is built on this module)

        given = signature(cls.__init__).bind(space, *arguments, **options)
        given.apply_defaults()
        _, *parameters, domain = given.args
        return generalised_space(checked_simplex(space, domain, cls._domain_type), parameters)

    def __init__(self, parameters: Sequence[Any], domain: Simplex | None) -> None:
        values = checked_parameters(self, parameters)
        super().__init__(checked_simplex(self, domain, self._domain_type), values, [False] * len(values))

    def __repr__(self) -> str:
        return describe(self, self._parameters)


class JacobiPoint(Jacobi):
    """The constants, which are all that the end of an interval carries."""

    _domain_type = Point

    def __init__(self, a: float = 0, domain: Point | None = None) -> None:
        super().__init__((a,), domain)


class JacobiInterval(Jacobi):
    """The polynomials orthogonal for x^a (1 - x)^b on [0, 1], or their images on another interval.

    Parameters
    ----------
    a, b : float, optional
        The exponents in the weight, one for each facet in turn; by default 0. Where one is -1, all but a few
        functions vanish on that facet, and only those are orthogonal.
    domain : Interval, optional
        By default, `Interval()`.

    Raises
    ------
    DomainError
        If `domain` is not an `Interval`.
    TooLargeError
        If a parameter exceeds 1,000.
    ValueError
        If a parameter is less than -1, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Interval, JacobiInterval
    >>> JacobiInterval(domain=Interval(-1, 1)).tabulate([0.5], 2)  # Legendre's
    array([[ 1.   ,  0.5  , -0.125]])
    """

    _domain_type = Interval

    def __init__(self, a: float = 0, b: float = 0, domain: Interval | None = None) -> None:
        super().__init__((a, b), domain)


class JacobiTriangle(Jacobi):
    """The polynomials orthogonal for x^a y^b (1 - x - y)^c, or their images on another triangle.

    Parameters
    ----------
    a, b, c : float, optional
        The exponents in the weight, one for each facet in turn; by default 0. Where one is -1, all but a few
        functions vanish on that facet, and only those are orthogonal.
    domain : Triangle, optional
        By default, `Triangle()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Triangle`.
    TooLargeError
        If a parameter exceeds 1,000.
    ValueError
        If a parameter is less than -1, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Dx, JacobiTriangle
    >>> Dx.bind(JacobiTriangle(0, 0, 0)).range_space
    JacobiTriangle(1, 0, 1)
    """

    _domain_type = Triangle

    def __init__(self, a: float = 0, b: float = 0, c: float = 0, domain: Triangle | None = None) -> None:
        super().__init__((a, b, c), domain)


class JacobiTetrahedron(Jacobi):
    """The polynomials orthogonal for x^a y^b z^c (1 - x - y - z)^d, or their images on another tetrahedron.

    Parameters
    ----------
    a, b, c, d : float, optional
        The exponents in the weight, one for each facet in turn; by default 0. Where one is -1, all but a few
        functions vanish on that facet, and only those are orthogonal.
    domain : Tetrahedron, optional
        By default, `Tetrahedron()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Tetrahedron`.
    TooLargeError
        If a parameter exceeds 1,000.
    ValueError
        If a parameter is less than -1, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import JacobiTetrahedron
    >>> JacobiTetrahedron(1, 1, 1, 1).dimension(3)
    20
    """

    _domain_type = Tetrahedron

    def __init__(
        self, a: float = 0, b: float = 0, c: float = 0, d: float = 0, domain: Tetrahedron | None = None
    ) -> None:
        super().__init__((a, b, c, d), domain)


class Weighted(SimplexSpace):
    """An orthogonal basis times its own weight, or only the weight's factors for the facets chosen by `on`.

    With positive parameters these functions vanish on the boundary. On a curved domain, the result is of the same
    class as `space`.

    Parameters
    ----------
    space : Space
        An unweighted Jacobi space on a simplex or on a curved domain, with parameters above -1.
    on : int, callable or list of those, optional
        The facets, by their numbers or by a predicate on the coordinates. By default, all of them.

    Raises
    ------
    DomainError
        If `on` matches no facet.
    TypeError
        If `space` is of another kind or already weighted, or `on` is none of those things.

    Examples
    --------
    >>> from opspace import Fun, JacobiTriangle, Weighted
    >>> bubble = Fun.from_coefficients(Weighted(JacobiTriangle(1, 1, 1)), [1])  # x y (1 - x - y)
    >>> print(bubble(0.25, 0.5))
    0.03125
    """

    @overload
    def __new__(cls, space: SimplexSpace, on: Selection = None) -> Self: ...

    @overload
    def __new__(cls, space: FamilySpace, on: Selection = None) -> FamilySpace: ...  # type: ignore[misc]

    def __new__(cls, space: FamilySpace | None = None, on: Selection = None) -> FamilySpace:  # type: ignore[misc]
        """On a curved domain, the weighted spaces are of their family's own class."""
        if space is None or isinstance(space, SimplexSpace):
            return super().__new__(cls)
        flags = _chosen_facets(space, on)
        return space.relative(space.parameters, flags)

    def __init__(self, space: FamilySpace, on: Selection = None) -> None:
        flags = _chosen_facets(space, on)
        assert isinstance(space, SimplexSpace)
        super().__init__(space.domain, space.parameters, flags)

    def __repr__(self) -> str:
        return self._describe_weighted()


def _chosen_facets(space: Any, on: Selection) -> list[bool]:
    if not isinstance(space, FamilySpace) or isinstance(space, Weighted) or any(space.weighted):
        raise InvalidTypeError(f"Weighted takes an unweighted Jacobi space with parameters above -1, not {space!r}")
    assert isinstance(space.domain, Region)
    facets = select_facets(space.domain, on).tolist()
    return [facet in facets for facet in range(len(space.parameters))]


def simplex_space(domain: Simplex, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> SimplexSpace:
    """The Jacobi or Weighted space with these parameters, in any dimension."""
    return _simplex_space(domain, tuple(parameters), tuple(weighted))


@lru_cache(maxsize=1024)  # a search of the lattice meets the same spaces again and again
def _simplex_space(domain: Simplex, parameters: tuple[float, ...], weighted: tuple[bool, ...]) -> SimplexSpace:
    is_weighted = any(flag and canonical(value) for flag, value in zip(weighted, parameters, strict=False))
    kind: Any = (
        Weighted if is_weighted else (JacobiPoint, JacobiInterval, JacobiTriangle, JacobiTetrahedron)[domain.dim]
    )
    space: SimplexSpace = kind.__new__(kind)  # the constructors only check what users give
    SimplexSpace.__init__(space, domain, [float(value) for value in parameters], weighted or [False] * len(parameters))
    return space


def checked_simplex(space: Space, domain: Any, kind: type[Simplex]) -> Simplex:
    """The `domain` argument of a space that needs one kind of simplex."""
    simplex: Simplex = kind() if domain is None else checked_domain(space, domain, kind)
    return simplex


def describe(space: Space, arguments: Sequence[float], name: str = "") -> str:
    """The call that makes a space on a simplex."""
    suffix = "" if space.domain == type(space.domain)() else f", domain={space.domain!r}"
    return f"{name or type(space).__name__}{format_numbers(arguments)[:-1]}{suffix})"


@default_space.register(Simplex)
def _legendre(domain: Simplex) -> Space:
    return simplex_space(domain, [0] * (domain.dim + 1))
