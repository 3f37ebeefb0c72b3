"""Functions, held as series in a space."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ..arguments import as_array, as_tolerance
from ..arrays import Array, read_only
from ..domains.domain import Domain
from ..errors import InvalidIndexError, InvalidTypeError, InvalidValueError
from ..io.archive import read_archive, write_archive
from ..io.files import FilePath
from ..io.plots import plot_function, plot_spectrum
from ..io.records import NoRecord, record_of
from ..io.vtk import write_vtk
from ..limits import check_memory
from ..operators.arithmetic import CoefficientMatrix, Operand, Scalar, as_operand
from ..operators.bound import BoundOperator
from ..operators.conversion import convert
from ..operators.operator import Functional, Operator
from ..spaces.space import Space, as_space, check_inside, checked_degree, completed
from ..spaces.vector import VectorSpace
from .info import SolveInfo, info_from

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    class Value(float, Any):
        """A value at one point, or an integral. It passes for a complex number or a vector too, since it may be one."""

        def __add__(self, other: Any) -> Any: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__

else:
    Value = Any

expansion = Dispatcher("expansion", doc="(source, Space, degree=, tol=) -> the Fun that `Fun(...)` makes.")
ufunc_call = Dispatcher("ufunc_call", doc="(NumPy ufunc, tuple of operands) -> its value.")


class Fun(Operand):
    """A real or complex function on a domain.

    `f` is a number, a callable of the coordinates or another Fun; a sequence of those for a vector field; or
    a dictionary of them for the regions of a mesh. Without `degree`, the series is as long as it takes to reach
    the relative L2 error `tol`, by default the level of rounding. With both, that degree must reach `tol`.

    >>> import numpy as np
    >>> from opspace import Dx, Fun, Triangle
    >>> f = Fun(lambda x, y: np.exp(x + y), Triangle())
    >>> print(f"{f(0.5, 0.5):.12f} {f.integral():.12f} {(Dx * f / f)(0.1, 0.2):.10f}")
    2.718281828459 1.000000000000 1.0000000000
    """

    _space: Space
    _coefficients: Array
    _info: SolveInfo | None = None

    def __init__(
        self,
        f: "Data | Sequence[Data]",
        domain_or_space: Domain | Space,
        degree: int | None = None,
        tol: float | None = None,
    ) -> None:
        space = as_space(domain_or_space)
        degree = None if degree is None else checked_degree(space, degree, "a Fun")
        made = expansion(as_operand(f), space, degree=degree, tol=as_tolerance(tol))
        # An equal space may be on a mesh with other names.
        self._space, self._coefficients = space if space == made.space else made.space, made.coefficients

    @staticmethod
    def from_coefficients(space: Domain | Space, coefficients: ArrayLike) -> "Fun":
        """The function with these coefficients. Zeros complete the last degree."""
        fun = Fun.__new__(Fun)
        fun._space = as_space(space)
        fun._coefficients = read_only(completed(fun._space, coefficients))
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
    def info(self) -> SolveInfo | None:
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

    def integral(self) -> Value:
        """The integral over the domain."""
        return cast(Value, self._coefficients @ self._space.integrals(self.degree))

    def norm(self) -> float:
        """The L2 norm over the domain."""
        return self._space.norm(self._coefficients)

    def plot(
        self, ax: "Axes | None" = None, *, slice: tuple[str, float] | Mapping[str, float] | None = None, **options: Any
    ) -> "Axes":
        """Draw the function, and return the matplotlib axes. Further options go to matplotlib.

        A function on a solid is drawn on its surface, or on a plane such as `slice=("z", 0.25)`.
        """
        return plot_function(self._space, self._coefficients, ax, slice, options)

    def plot_coefficients(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the size of the terms of each degree, and return the matplotlib axes."""
        return plot_spectrum(self._space.spectrum(self._coefficients), ax, options)

    def to_vtk(self, path: FilePath, name: str = "u") -> None:
        """Write a .vtu or .vtk file for ParaView, in which the field has this name."""
        write_vtk(path, self._space, self._coefficients, name)

    def save(self, path: FilePath) -> None:
        """Write an .npz file that `load` reads. A function in a user's own space is saved in the default one."""
        try:
            fun, record = self, record_of(self._space)
        except NoRecord:
            fun = Fun(self, self.domain)
            record = record_of(fun.space)
        write_archive(path, record, fun.coefficients, asdict(self._info) if self._info else None)

    @overload
    def __call__(self, *coordinates: float, outside: complex | None = None) -> Value: ...
    @overload
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Array: ...
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Value | Array:
        """The values at points, with NumPy broadcasting. A vector field's components come first.

        A point outside the domain raises, unless `outside` gives the value to use there.
        """
        points, shape = _broadcast_points(coordinates, self.domain)
        fill = as_array(0 if outside is None else outside, "outside", finite=False)
        if fill.ndim:
            raise InvalidValueError(f"outside must be one number, not an array of shape {fill.shape}")
        inside, found = self._space.evaluate_inside(self._coefficients, points)
        if outside is None:
            check_inside(self.domain, points[~inside], "; pass outside=np.nan to allow such points")
        values = np.full((len(points), *self._space.value_shape), fill, np.result_type(fill, found))
        values[inside] = found
        return values.T.reshape(self._space.value_shape + shape)[()]

    def __getitem__(self, index: int) -> "Fun":
        """One Cartesian component of a vector field."""
        count = sum(self._space.value_shape)
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise InvalidIndexError(f"there is no component {index!r}: this function has {count or 'none'}")
        space = self._space if self._space.components else VectorSpace(self.domain.space, count)
        coefficients = convert(self._space, space).apply(self._coefficients)
        return Fun.from_coefficients(space.components[index], coefficients[index % count :: count])

    def __iter__(self) -> Iterator["Fun"]:
        if not self._space.value_shape:
            raise InvalidTypeError("a scalar function has no components")
        return (self[index] for index in range(self._space.value_shape[0]))

    def __abs__(self) -> "Fun":
        return ufunc_call(np.absolute, (self,))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Operand) and not isinstance(each, Fun) and each.__array_ufunc__ for each in inputs):
            return NotImplemented  # an expression in unknowns takes over
        if method != "__call__" or options:
            raise InvalidTypeError(f"a Fun supports only plain calls of {ufunc.__name__}, with no keywords")
        return ufunc_call(ufunc, tuple(map(as_operand, inputs)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        read_only(self._coefficients)  # a pickle forgets this

    def __repr__(self) -> str:
        kind = "complex " * np.iscomplexobj(self._coefficients)
        is_plain = self._space.cell_count > 1 and self._space == self.domain.space
        place = f"on {self.domain!r}" if is_plain else f"in {self._space!r}"
        return f"<{kind}Fun of degree {self.degree} {place}>"

    if TYPE_CHECKING:  # what the rules of `Operand` give

        @overload
        def __add__(self, other: Operator) -> Operator: ...
        @overload
        def __add__(self, other: "Data") -> "Fun": ...
        def __add__(self, other: Any) -> Any: ...
        def __radd__(self, other: "Data") -> "Fun": ...
        @overload
        def __rmul__(self, other: Functional) -> Value: ...
        @overload
        def __rmul__(self, other: BoundOperator) -> "Fun | Any": ...  # a bound functional gives a number
        @overload
        def __rmul__(self, other: "Operator | Data | CoefficientMatrix") -> "Fun": ...
        def __rmul__(self, other: Any) -> Any: ...
        def __truediv__(self, other: "Fun | Scalar") -> "Fun": ...
        def __rtruediv__(self, other: Scalar) -> "Fun": ...
        def __neg__(self) -> "Fun": ...

        __sub__ = __mul__ = __add__
        __rsub__ = __radd__
        __pow__ = __truediv__
        __rpow__ = __rtruediv__


Data: TypeAlias = complex | np.number[Any] | Callable[..., Any] | Fun | Mapping[Any, Any]
"""A scalar function as users give it: a number, a callable of the coordinates, a Fun, or one for each region."""

if TYPE_CHECKING:

    class Solution(Fun):
        """A Fun that a solver gave, so that its `info` is never None. Only type checkers tell the two apart."""

        @property
        def info(self) -> SolveInfo: ...

else:
    Solution = Fun


@overload
def with_info(space: Space, coefficients: Array, info: SolveInfo) -> Solution: ...
@overload
def with_info(space: Space, coefficients: Array, info: None) -> Fun: ...
def with_info(space: Space, coefficients: Array, info: SolveInfo | None) -> Fun:
    """A solution, which remembers how it was found."""
    fun = Fun.from_coefficients(space, coefficients)
    fun._info = info
    return fun


def load(path: FilePath) -> Fun:
    """The function that `Fun.save` wrote to a file.

    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from opspace import Fun, Interval, load
    >>> with TemporaryDirectory() as folder:
    ...     Fun(np.exp, Interval()).save(f"{folder}/f.npz")
    ...     print(f"{load(f'{folder}/f.npz')(1):.12f}")
    2.718281828459
    """

    def make(space: Space, coefficients: Array, info: dict[str, Any] | None) -> Fun:
        return with_info(space, coefficients, None if info is None else info_from(**info))

    fun: Fun = read_archive(path, make)
    return fun


def _broadcast_points(coordinates: Sequence[Any], domain: Domain) -> tuple[Array, tuple[int, ...]]:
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
    check_memory(f"evaluation at {broadcast[0].size:,} points", 32 * len(arrays) * broadcast[0].size)
    return np.stack([axis.ravel() for axis in broadcast], axis=1), broadcast[0].shape
