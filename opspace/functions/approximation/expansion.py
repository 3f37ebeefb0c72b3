"""The rules by which `Fun(...)` turns numbers, callables and other functions into series."""

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium
from ...domains.polygons.polygon import Polygon
from ...domains.shapes.shape import Shape
from ...domains.simplex import Interval, Tetrahedron, Triangle
from ...domains.solids import Prism, Pyramid
from ...domains.triangulation import Polytope
from ...errors import ConvergenceError, DomainError, InvalidTypeError, InvalidValueError
from ...linalg.lattice import resized
from ...operators.arithmetic import SCALARS, UNPLACED
from ...operators.boundary import RestrictionTo
from ...operators.conversion import common_space, convert
from ...spaces.space import Space, as_space, completed
from ...spaces.vector import VectorSpace, interlaced
from ..closed_form import Coordinate
from ..fun import Fun, expansion, made_from, shortfall_of, with_shortfall
from .adaptive import Check, Sampler, approximate, expand
from .sampling import sampler_of


class NotResolved(ConvergenceError):
    """No degree resolves a function on its cells, though smaller ones may."""


@overload
def coordinates(domain: Interval) -> tuple[Fun]: ...
@overload
def coordinates(domain: Triangle | Polygon | Shape | Disk | DiskSlice | Trapezium | Arc) -> tuple[Fun, Fun]: ...
@overload
def coordinates(domain: Tetrahedron | Prism | Pyramid | Sphere | SphericalCap) -> tuple[Fun, Fun, Fun]: ...
@overload
def coordinates(domain: Domain | Space) -> tuple[Fun, ...]: ...
def coordinates(domain: Domain | Space) -> tuple[Fun, ...]:
    """The functions x, y, ... on a domain.

    Parameters
    ----------
    domain : Domain or Space
        Where they are defined. A space stands for its domain.

    Returns
    -------
    tuple of Fun
        One for each coordinate, in the default space. It is a tuple on an interval too.

    Raises
    ------
    TypeError
        If `domain` is neither a domain nor a space.

    Examples
    --------
    >>> from opspace import Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> print(f"{(x * y).integral() * 24:.12f}")
    1.000000000000
    """
    space = as_space(domain).domain.space
    metric = space.domain.triangulation.metric if isinstance(space.domain, Polytope) else None

    def along(axis: int) -> Fun:
        fun = from_sampler(lambda grid: grid.coordinates[axis], space, metric.degree if metric else 1)
        fun._closed_form = Coordinate(axis)
        return fun

    return tuple(map(along, range(space.domain.ambient_dim)))


def from_sampler(
    sampler: Sampler,
    space: Space,
    degree: int | None = None,
    tol: float | None = None,
    noise: Sampler | None = None,
    has_pole: Callable[[], bool] | None = None,
) -> Fun:
    """The Fun with the values that `sampler` gives, each of which may be off by what `noise` gives."""
    if degree is not None:
        fun = Fun.from_coefficients(space, expand(sampler, space, degree))
        error = 0.0 if tol is None else Check(sampler, space).error(fun.coefficients)
        if tol is not None and error > tol:
            raise ConvergenceError(f"at degree {degree} the relative error is {error:.1e}, above tol={tol:g}", fun)
        return fun
    # Any basis of all the polynomials starts from the default one, where the error is the plain L2 error.
    working = space.domain.space if space.extra_degree == 0 and not space.value_shape else space
    found = approximate(sampler, working, tol, noise=noise, has_pole=has_pole)
    fun = Fun.from_coefficients(working, found.coefficients)
    if not found.resolved:
        raise NotResolved(
            f"the function is not resolved in {space!r}: at degree {fun.degree} its relative error is "
            f"{found.error:.1e}. It may be singular, noisy or too sharp.",
            fun,
        )
    return with_shortfall(converted(fun, space), found.uncertainty)


def converted(fun: Fun, space: Space) -> Fun:
    """The same function in another space on its domain."""
    if fun.space == space:
        return fun
    conversion = convert(fun.space, space)
    try:
        return Fun.from_coefficients(space, conversion.apply(fun.coefficients))
    except InvalidValueError:
        if fun.space.extra_degree is not None and space.extra_degree is not None:
            raise
    # With a fractional weight on one side the series is infinite, but may still converge fast.
    if space.components:
        return stacked([Fun(part, space.components[0], refine=False) for part in fun])
    return from_sampler(sampler_of(fun, space.domain), space)


def stacked(parts: Sequence[Fun]) -> Fun:
    """The field with these components, or with these rows."""
    shape = len(parts), *parts[0].space.value_shape
    if any(part.space.value_shape != shape[1:] for part in parts):
        raise InvalidValueError(f"the rows of a field differ in shape: {[part.space.value_shape for part in parts]}")
    scalars = [each for part in parts for each in part._components]
    shared = common_space([each.space for each in scalars])
    coefficients = interlaced([converted(each, shared).coefficients for each in scalars])
    field = made_from(Fun.from_coefficients(VectorSpace(shared, *shape), coefficients), parts)
    return with_shortfall(field, max(map(shortfall_of, parts)))


def nested(scalars: Sequence[Fun], shape: tuple[int, ...]) -> Fun:
    """The field of some shape that has these entries, row by row."""
    funs = list(scalars)
    for size in reversed(shape):
        funs = [stacked(funs[first : first + size]) for first in range(0, len(funs), size)]
    return funs[0]


def trimmed(space: Space, coefficients: Array, level: float) -> Fun:
    """The function without its last degrees that are no larger than `level`, relative to the whole."""
    spectrum = space.spectrum(completed(space, coefficients))
    degree = int(np.flatnonzero(spectrum > level * np.hypot.reduce(spectrum)).max(initial=0))
    return Fun.from_coefficients(space, coefficients[: space.dimension(degree)])


@expansion.register(object, Space)
def _refuse(source: Any, space: Space, **options: Any) -> Fun:
    raise InvalidTypeError(
        f"a Fun is made from a number, a callable or a Fun, not {source!r:.80}; see also Fun.from_coefficients"
    )


@expansion.register((list, tuple), Space)
def _from_components(sources: Sequence[Any], space: Space, **options: Any) -> Fun:
    if len(sources) != (*space.value_shape, space.domain.ambient_dim)[0]:
        raise InvalidValueError(
            f"a vector field on {space.domain!r} cannot have {len(sources)} components; see also Fun.from_coefficients"
        )
    return stacked([Fun(source, (*space.components, space)[0], **options, refine=False) for source in sources])


@expansion.register(SCALARS, Space)
def _from_number(number: complex, space: Space, **options: Any) -> Fun:
    if space.components:
        return _from_components([number] * len(space.components), space, **options)
    if space.extra_degree == 0:  # the first basis function is constant, so no other takes any rounding
        is_plain = isinstance(space.domain, Polytope) and space == space.domain.space  # then that function is one
        first = (
            np.full(space.cell_count, number)
            if is_plain
            else expand(lambda grid: np.full(grid.shape, number), space, 0)
        )
        return Fun.from_coefficients(space, resized(first, space.dimension(options["degree"] or 0)))
    return _from_fun(Fun(number, space.domain), space, **options)


@expansion.register(UNPLACED, Space)
def _from_formula(formula: Any, space: Space, **options: Any) -> Fun:
    if space.components:
        raise InvalidTypeError(f"a function in {space!r} needs a sequence, with one entry for each component")
    return from_sampler(sampler_of(formula, space.domain), space, **options)


@expansion.register(Fun, Space)
def _from_fun(fun: Fun, space: Space, degree: int | None, tol: float | None) -> Fun:
    if fun.domain.ambient_dim != space.domain.ambient_dim:
        raise DomainError(f"a function on {fun.domain!r} cannot move to {space.domain!r}: the dimensions differ")
    if fun.space.value_shape:
        return _from_components(list(fun), space, degree=degree, tol=tol)
    if fun.space.extra_degree is not None and space.domain.lies_in(fun.domain):
        fun = _moved(fun, space.domain)
    if fun.domain != space.domain or space.components:
        return _from_formula(fun, space, degree=degree, tol=tol)
    if degree is None and tol is None:
        return converted(fun, space)
    is_finite = fun.space == space or (fun.space.extra_degree is not None and space.extra_degree == 0)
    if tol is None and degree is not None and is_finite:
        return Fun.from_coefficients(space, resized(converted(fun, space).coefficients, space.dimension(degree)))
    return from_sampler(sampler_of(fun, space.domain), space, degree, tol)


def _moved(fun: Fun, domain: Domain) -> Fun:
    """A polynomial on a domain that lies in its own: finer cells, or a part of the boundary."""
    source = fun.domain
    if source == domain:
        return fun
    if isinstance(domain, Boundary) and isinstance(source, Boundary) and domain.parent == source.parent:
        by_facet = converted(fun, source.space).coefficients.reshape(-1, len(source.cells))
        return Fun.from_coefficients(domain, by_facet[:, np.searchsorted(source.facets, domain.facets)].ravel())
    if isinstance(domain, Boundary) and domain.parent == source:
        return Fun.from_coefficients(domain, RestrictionTo(domain).bind(fun.space).apply(fun.coefficients))
    if isinstance(domain, Polytope) and not isinstance(source, Polytope):  # no polynomial on cells that stand in for it
        return from_sampler(sampler_of(fun, domain), domain.space)
    return from_sampler(sampler_of(fun, domain), domain.space, fun.degree + (fun.space.extra_degree or 0))
