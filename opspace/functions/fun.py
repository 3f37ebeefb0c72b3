"""Functions, held as series in a space."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import Array, as_array, as_count, as_tolerance, read_only
from ..domains.callables import call_on_points
from ..domains.cells import Boundary
from ..domains.domain import Domain
from ..errors import ConvergenceError, DomainError, InvalidIndexError, InvalidTypeError, InvalidValueError
from ..linalg.lattice import resized
from ..operators.arithmetic import SCALARS, Formula, Operand, as_operand
from ..operators.boundary import RestrictionTo
from ..operators.conversion import common_space, convert
from ..spaces.space import Space, as_space, check_inside
from ..spaces.vector import VectorSpace, interlaced
from .adaptive import Check, Sampler, approximate, expand

expansion = Dispatcher("expansion", doc="(source, Space, degree=, tol=) -> the Fun that `Fun(...)` makes.")
ufunc_call = Dispatcher("ufunc_call", doc="(NumPy ufunc, tuple of operands) -> its value.")


class Fun(Operand):
    """A real or complex function on a domain.

    `f` is a number, a callable of the coordinates, another Fun, or a sequence of those for a vector
    field. Without `degree`, the series is as long as it takes to reach the relative L2 error `tol`,
    which by default is the level of rounding. With both, the series of that degree must reach `tol`.
    """

    _space: Space
    _coefficients: Array
    _info: Any = None

    def __init__(self, f: Any, domain_or_space: Any, degree: int | None = None, tol: float | None = None) -> None:
        degree = None if degree is None else as_count(degree)
        made = expansion(as_operand(f), as_space(domain_or_space), degree=degree, tol=as_tolerance(tol))
        self._space, self._coefficients = made.space, made.coefficients

    @staticmethod
    def from_coefficients(space: Any, coefficients: Any, *, info: Any = None) -> "Fun":
        """The function with these coefficients. Zeros complete the last degree."""
        fun = Fun.__new__(Fun)
        fun._space, fun._info = as_space(space), info
        fun._coefficients = read_only(fun._space.completed(coefficients))
        return fun

    @property
    def space(self) -> Space:
        """The basis."""
        return self._space

    @property
    def domain(self) -> Domain:
        """Where the function is defined."""
        return self._space.domain

    @property
    def coefficients(self) -> Array:
        """The coefficients, which cannot be changed."""
        return self._coefficients

    @property
    def degree(self) -> int:
        """The degree of the expansion in `space`."""
        return self._space.degree_of(len(self._coefficients))

    @property
    def info(self) -> Any:
        """For a solution, a `SolveInfo` that says how it was found; otherwise None."""
        return self._info

    @property
    def real(self) -> "Fun":
        """The real part."""
        return Fun.from_coefficients(self._space, self._coefficients.real)

    @property
    def imag(self) -> "Fun":
        """The imaginary part."""
        return Fun.from_coefficients(self._space, self._coefficients.imag)

    def conj(self) -> "Fun":
        """The complex conjugate."""
        return Fun.from_coefficients(self._space, self._coefficients.conj())

    def integral(self) -> Any:
        """The integral over the domain."""
        return self._coefficients @ self._space.integrals(self.degree)

    def norm(self) -> float:
        """The L2 norm over the domain."""
        return self._space.norm(self._coefficients)

    def __call__(self, *coordinates: Any, outside: complex | None = None) -> Any:
        """The values at points, with NumPy broadcasting. A vector field's components come first.

        A point outside the domain raises, unless `outside` gives the value to use there.
        """
        points, shape = _as_points(coordinates, self.domain)
        if outside is None:
            check_inside(self.domain, points, "; pass outside=np.nan to allow such points")
            values = self._space.evaluate(self._coefficients, points)
        else:
            fill, inside = as_array(outside, "outside", finite=False), self.domain.contains(points)
            if fill.ndim:
                raise InvalidValueError(f"outside must be one number, not an array of shape {fill.shape}")
            values = np.full((len(points), *self._space.value_shape), fill, np.result_type(fill, self._coefficients))
            values[inside] = self._space.evaluate(self._coefficients, points[inside])
        return values.T.reshape(self._space.value_shape + shape)[()]

    def __getitem__(self, index: int) -> "Fun":
        """One component of a vector field."""
        count = len(self._space.components)
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise InvalidIndexError(f"there is no component {index!r}: this function has {count or 'none'}")
        return Fun.from_coefficients(self._space.components[index], self._coefficients[index % count :: count])

    def __iter__(self) -> Iterator["Fun"]:
        if not self._space.components:
            raise InvalidTypeError("a scalar function has no components")
        return (self[index] for index in range(len(self._space.components)))

    def __abs__(self) -> Any:
        return ufunc_call(np.absolute, (self,))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise InvalidTypeError(f"a Fun supports only plain calls of {ufunc.__name__}, with no keywords")
        return ufunc_call(ufunc, tuple(map(as_operand, inputs)))

    def __repr__(self) -> str:
        kind = "complex " * np.iscomplexobj(self._coefficients)
        return f"<{kind}Fun of degree {self.degree} in {self._space!r}>"


def coordinates(domain: Any) -> tuple[Fun, ...]:
    """The functions x, y, ... on a domain, always as a tuple."""
    space = as_space(domain).domain.space
    samplers = [
        sampler_of(Formula(lambda *point, axis=axis: point[axis]), space.domain)
        for axis in range(space.domain.ambient_dim)
    ]
    return tuple(from_sampler(sampler, space, degree=1) for sampler in samplers)


def sampler_of(source: Formula | Fun, domain: Domain) -> Sampler:
    """What gives the values of a callable, or of a scalar Fun from any domain, on the grids of this one."""
    if isinstance(source, Formula):
        return lambda grid: call_on_points(source.function, grid.coordinates)
    if source.domain == domain:
        return lambda grid: source.space.sample(source.coefficients, grid)
    return lambda grid: source(*grid.coordinates)


def from_sampler(sampler: Sampler, space: Space, degree: int | None = None, tol: float | None = None) -> Fun:
    """The Fun with the values that `sampler` gives."""
    if degree is not None:
        fun = Fun.from_coefficients(space, expand(sampler, space, degree))
        error = 0.0 if tol is None else Check(sampler, space).error(fun.coefficients)
        if tol is not None and error > tol:
            raise ConvergenceError(f"at degree {degree} the relative error is {error:.1e}, above tol={tol:g}", fun)
        return fun
    # Any basis of all the polynomials starts from the default one, where the error is the plain L2 error.
    working = space.domain.space if space.extra_degree == 0 and not space.components else space
    found = approximate(sampler, working, tol)
    fun = Fun.from_coefficients(working, found.coefficients)
    if not found.resolved:
        raise ConvergenceError(
            f"the function is not resolved in {space!r}: at degree {fun.degree} its relative error is "
            f"{found.error:.1e}. It may be singular, noisy or too sharp; pass a looser tol=, or a degree=.",
            fun,
        )
    return converted(fun, space)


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
        return stacked([converted(part, space.components[0]) for part in fun])
    return from_sampler(sampler_of(fun, space.domain), space)


def stacked(parts: Sequence[Fun]) -> Fun:
    """The vector field with these components."""
    shared = common_space([part.space for part in parts])
    coefficients = interlaced([converted(part, shared).coefficients for part in parts])
    return Fun.from_coefficients(VectorSpace(shared, len(parts)), coefficients)


def trimmed(space: Space, coefficients: Array, level: float) -> Fun:
    """The function without its last degrees that are no larger than `level`, relative to the whole."""
    spectrum = space.spectrum(space.completed(coefficients))
    degree = int(np.flatnonzero(spectrum > level * np.hypot.reduce(spectrum)).max(initial=0))
    return Fun.from_coefficients(space, coefficients[: space.dimension(degree)])


def _as_points(coordinates: Sequence[Any], domain: Domain) -> tuple[Array, tuple[int, ...]]:
    if len(coordinates) != domain.ambient_dim:
        names = ", ".join("xyz"[: domain.ambient_dim])
        raise InvalidTypeError(
            f"a function on {domain!r} is called as f({names}), not with {len(coordinates)} arguments"
        )
    arrays = [as_array(axis, "coordinates", real=True, finite=False) for axis in coordinates]
    try:
        broadcast = np.broadcast_arrays(*arrays)
    except ValueError as error:
        raise InvalidValueError(f"coordinates of shapes {[axis.shape for axis in arrays]} do not broadcast") from error
    return np.stack([axis.ravel() for axis in broadcast], axis=1), broadcast[0].shape


def _restricted(fun: Fun, domain: Domain) -> Fun:
    """A polynomial on a part of its domain's boundary, exactly. For any other `domain`, `fun` as it is."""
    if not isinstance(domain, Boundary) or not domain.lies_in(fun.domain):
        return fun
    if isinstance(fun.domain, Boundary):
        by_facet = converted(fun, fun.domain.space).coefficients.reshape(-1, len(fun.domain.cells))
        return Fun.from_coefficients(domain, by_facet[:, np.searchsorted(fun.domain.facets, domain.facets)].ravel())
    return Fun.from_coefficients(domain, RestrictionTo(domain).bind(fun.space).apply(fun.coefficients))


@expansion.register(object, Space)
def _refuse(source: Any, space: Space, **options: Any) -> Fun:
    raise InvalidTypeError(
        f"a Fun is made from a number, a callable or a Fun, not {source!r:.80}; see also Fun.from_coefficients"
    )


@expansion.register((list, tuple), Space)
def _from_components(sources: Sequence[Any], space: Space, **options: Any) -> Fun:
    if len(sources) != (len(space.components) or space.domain.ambient_dim):
        raise InvalidValueError(
            f"a vector field on {space.domain!r} cannot have {len(sources)} components; see also Fun.from_coefficients"
        )
    return stacked([Fun(source, (*space.components, space)[0], **options) for source in sources])


@expansion.register(SCALARS, Space)
def _from_number(number: complex, space: Space, **options: Any) -> Fun:
    if space.components:
        return _from_components([number] * len(space.components), space, **options)
    if space.extra_degree == 0:  # the first basis function is constant, so no other takes any rounding
        first = expand(lambda grid: np.full(grid.shape, number), space, 0)
        return Fun.from_coefficients(space, resized(first, space.dimension(options["degree"] or 0)))
    return _from_fun(Fun(number, space.domain), space, **options)


@expansion.register(Formula, Space)
def _from_formula(formula: Formula, space: Space, **options: Any) -> Fun:
    if space.components:
        raise InvalidTypeError(f"a function in {space!r} needs a sequence, with one entry for each component")
    return from_sampler(sampler_of(formula, space.domain), space, **options)


@expansion.register(Fun, Space)
def _from_fun(fun: Fun, space: Space, degree: int | None, tol: float | None) -> Fun:
    if fun.domain.ambient_dim != space.domain.ambient_dim:
        raise DomainError(f"a function on {fun.domain!r} cannot move to {space.domain!r}: the dimensions differ")
    if fun.space.components:
        return _from_components(list(fun), space, degree=degree, tol=tol)
    if fun.domain != space.domain and fun.space.extra_degree is not None:
        fun = _restricted(fun, space.domain)
    if fun.domain != space.domain or space.components:
        return _from_formula(Formula(fun), space, degree=degree, tol=tol)
    if degree is None and tol is None:
        return converted(fun, space)
    if (
        tol is None
        and degree is not None
        and (fun.space == space or (fun.space.extra_degree is not None and space.extra_degree == 0))
    ):
        return Fun.from_coefficients(space, resized(converted(fun, space).coefficients, space.dimension(degree)))
    return from_sampler(sampler_of(fun, space.domain), space, degree, tol)
