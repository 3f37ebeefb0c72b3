"""Functions, held as series in a space."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ..arguments import as_array, as_switch, as_tolerance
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

expansion = Dispatcher("expansion", doc="(source, Space, degree=, tol=) -> the series on just those cells.")
making = Dispatcher("making", doc="(source, Space, degree=, tol=, refine=) -> the Fun that `Fun(...)` makes.")
comparison = Dispatcher("comparison", doc="(NumPy comparison, Fun, operand) -> the Condition.")
ufunc_call = Dispatcher("ufunc_call", doc="(NumPy ufunc, tuple of operands) -> its value.")


class Fun(Operand):
    """A real or complex function on a domain.

    `+`, `-`, `*`, `/`, `**` and NumPy's ufuncs give new functions. Sums, products and whole powers are exact up to
    rounding, and the others are approximated afresh. `f[i]` is a component of a vector field. A comparison
    serves as the condition of `np.where`.

    Parameters
    ----------
    f : number or callable or Fun or sequence or dict
        A number, a callable of the coordinates or another Fun; a sequence of those for a vector field; or
        a dictionary of them for the regions of a mesh.
    domain_or_space : Domain or Space
        The basis of the series. A domain stands for its default space.
    degree : int, optional
        The degree of the series. Without it, the series is as long as it takes to reach `tol`.
    tol : float, optional
        The relative L2 error, by default the level of rounding. With both, that degree must reach `tol`.
    refine : bool, optional
        Whether cells may be split: at jumps and kinks, and wherever else the error is. By default they may on a
        polygon; elsewhere, only if the function cannot be resolved on them. With `degree`, they are kept by default.

    Raises
    ------
    ConvergenceError
        If the function is not resolved, or `degree` does not reach `tol`. The error's `best` is the series found.
    DomainError
        If `f` is a Fun that does not cover the domain, or its regions do not cover each cell once.
    TooLargeError
        If `degree` is beyond a limit, or the series cannot fit in memory.
    TypeError
        If `f` is of none of those kinds, or does not take the domain's coordinates.
    ValueError
        If `f` fails or is not finite at a point, has the wrong number of components, or does not fit the space.
        Also if `degree` is negative, `tol` is not between 0 and 1, or `refine` is True where there are no cells.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dx, Fun, Triangle
    >>> f = Fun(lambda x, y: np.exp(x + y), Triangle())
    >>> print(f"{f(0.5, 0.5):.12f} {f.integral():.12f} {(Dx * f / f)(0.1, 0.2):.10f}")
    2.718281828459 1.000000000000 1.0000000000
    """

    _space: Space
    _coefficients: Array
    _info: SolveInfo | None = None
    _shortfall = 0.0

    def __init__(
        self,
        f: "Data | Sequence[Data]",
        domain_or_space: Domain | Space,
        degree: int | None = None,
        tol: float | None = None,
        refine: bool | None = None,
    ) -> None:
        space = as_space(domain_or_space)
        degree = None if degree is None else checked_degree(space, degree, "a Fun")
        made = making(as_operand(f), space, degree=degree, tol=as_tolerance(tol), refine=as_switch(refine, "refine"))
        # An equal space may be on a mesh with other names.
        self._space, self._coefficients = space if space == made.space else made.space, made.coefficients
        self._shortfall = made._shortfall

    @staticmethod
    def from_coefficients(space: Domain | Space, coefficients: ArrayLike) -> "Fun":
        """The function with these coefficients.

        Parameters
        ----------
        space : Space or Domain
            The basis. A domain stands for its default space.
        coefficients : array_like
            A real or complex vector, in the order of the basis. It is copied, and zeros complete the last degree.

        Returns
        -------
        Fun
            The sum of the coefficients times the basis functions.

        Raises
        ------
        ValueError
            If the coefficients are not a vector, are empty or are not finite.

        Examples
        --------
        >>> from opspace import Fun, Triangle
        >>> Fun.from_coefficients(Triangle(), [1, 2]).coefficients
        array([1., 2., 0.])
        """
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
        """The complex conjugate.

        Returns
        -------
        Fun
            A function in the same space.
        """
        return Fun.from_coefficients(self._space, self._coefficients.conj())

    def integral(self) -> Value:
        """The integral over the domain.

        Returns
        -------
        float or complex or ndarray
            A number; for a vector field, an array with one for each component.

        Examples
        --------
        >>> from opspace import Fun, Triangle
        >>> print(f"{Fun(3, Triangle()).integral():.6f}")
        1.500000
        """
        return cast(Value, self._coefficients @ self._space.integrals(self.degree))

    def norm(self) -> float:
        """The L2 norm over the domain.

        Returns
        -------
        float
            The root of the integral of |f|^2, which for a vector field is summed over the components.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> print(f"{Fun(3j, Interval(0, 4)).norm():.6f}")
        6.000000
        """
        return self._space.norm(self._coefficients)

    def plot(
        self, ax: "Axes | None" = None, *, slice: tuple[str, float] | Mapping[str, float] | None = None, **options: Any
    ) -> "Axes":
        """Draw the function as a curve, as filled contours, or on the surface of a solid.

        Contours and surfaces show the real part of a complex function, and the magnitude of a vector field.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure. A surface in space needs `projection="3d"`.
        slice : tuple, optional
            For a function on a solid, a plane on which to draw it, such as `("z", 0.25)`.
        **options
            Further options, which go to matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
            The axes on which it was drawn.

        Raises
        ------
        TypeError
            If `ax` is flat where the picture is in space, or the reverse.
        ValueError
            If `slice` is not a plane that cuts a solid.
        ImportError
            If matplotlib, from the extra "plot", is not installed.
        """
        return plot_function(self._space, self._coefficients, ax, slice, options)

    def plot_coefficients(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the size of the terms of each degree, on a logarithmic scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **options
            Further options, which go to matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
            The axes on which it was drawn.

        Raises
        ------
        TypeError
            If `ax` is not flat.
        ImportError
            If matplotlib, from the extra "plot", is not installed.
        """
        return plot_spectrum(self._space.spectrum(self._coefficients), ax, options)

    def to_vtk(self, path: FilePath, name: str = "u") -> None:
        """Write a file for ParaView, with the values at the points of small linear cells.

        Parameters
        ----------
        path : str or os.PathLike
            The file, which must end in .vtu or .vtk.
        name : str, optional
            The name of the field. A complex function gives two, whose names end in `_real` and `_imag`.

        Raises
        ------
        ValueError
            If the path has another ending, or the name is empty or "cell".
        OSError
            If the file cannot be written.
        ImportError
            If meshio, from the extra "mesh", is not installed.
        """
        write_vtk(path, self._space, self._coefficients, name)

    def save(self, path: FilePath) -> None:
        """Write an .npz file that `load` reads. A function in a user's own space is saved in the default one.

        Parameters
        ----------
        path : str or os.PathLike
            The file. No ending is added.

        Raises
        ------
        OSError
            If the file cannot be written. An older one is then left as it was.
        """
        try:
            fun, record = self, record_of(self._space)
        except NoRecord:
            fun = Fun(self, self.domain)
            record = record_of(fun.space)
        write_archive(path, record, fun.coefficients, asdict(self._info) if self._info else None, self._shortfall)

    @overload
    def __call__(self, *coordinates: float, outside: complex | None = None) -> Value: ...
    @overload
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Array: ...
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Value | Array:
        """The values at points, with NumPy broadcasting.

        Parameters
        ----------
        *coordinates : array_like
            x, y, ...: one real argument for each coordinate of the domain.
        outside : number, optional
            The value at points outside the domain, such as `np.nan`. By default such a point raises.

        Returns
        -------
        float or complex or ndarray
            The values, in the shape of the broadcast coordinates. A vector field's components come first.

        Raises
        ------
        DomainError
            If a point lies outside the domain, and `outside` is not given.
        TypeError
            If the coordinates are too few, too many or not real.
        ValueError
            If they do not broadcast, or `outside` is not one number.

        Examples
        --------
        >>> import numpy as np
        >>> from opspace import Fun, Triangle
        >>> Fun(np.add, Triangle())([0.25, 0.5, 2], 0.25, outside=np.nan)
        array([0.5 , 0.75,  nan])
        """
        points, shape = broadcast_points(coordinates, self.domain)
        inside, found = self._space.evaluate_inside(self._coefficients, points)
        fill = value_outside(outside, self.domain, points[~inside])
        values = np.full((len(points), *self._space.value_shape), fill, np.result_type(fill, found))
        values[inside] = found
        return values.T.reshape(self._space.value_shape + shape)[()]

    def __getitem__(self, index: int) -> "Fun":
        """One Cartesian component of a vector field.

        Parameters
        ----------
        index : int
            0 for x, 1 for y, and so on. A negative one counts from the end.

        Returns
        -------
        Fun
            A scalar function.

        Raises
        ------
        IndexError
            If there is no such component. A scalar function has none.
        """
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

    def __lt__(self, other: "Fun | float") -> Any:
        return comparison(np.less, self, as_operand(other))

    def __le__(self, other: "Fun | float") -> Any:
        return comparison(np.less_equal, self, as_operand(other))

    def __gt__(self, other: "Fun | float") -> Any:
        return comparison(np.greater, self, as_operand(other))

    def __ge__(self, other: "Fun | float") -> Any:
        return comparison(np.greater_equal, self, as_operand(other))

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


def shortfall_of(fun: Fun) -> float:
    """The relative L2 error by which a series was cut short of the callables that it comes from."""
    return fun._shortfall


def with_shortfall(fun: Fun, shortfall: float) -> Fun:
    """The same function, which remembers that."""
    if shortfall <= fun._shortfall:
        return fun
    marked = copy(fun)
    marked._shortfall = shortfall
    return marked


def load(path: FilePath) -> Fun:
    """The function that `Fun.save` wrote to a file.

    Parameters
    ----------
    path : str or os.PathLike
        The file. No code in it is run.

    Returns
    -------
    Fun
        The function, with its space, its mesh and names, and its `info`.

    Raises
    ------
    FormatError
        If the file is damaged, was not written by `Fun.save`, or needs a newer opspace.
    OSError
        If it cannot be read: `FileNotFoundError`, if it does not exist.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from opspace import Fun, Interval, load
    >>> with TemporaryDirectory() as folder:
    ...     Fun(np.exp, Interval()).save(f"{folder}/f.npz")
    ...     print(f"{load(f'{folder}/f.npz')(1):.12f}")
    2.718281828459
    """

    def make(space: Space, coefficients: Array, info: dict[str, Any] | None, shortfall: float) -> Fun:
        return with_shortfall(with_info(space, coefficients, None if info is None else info_from(**info)), shortfall)

    fun: Fun = read_archive(path, make)
    return fun


def value_outside(outside: complex | None, domain: Domain, strays: Array) -> Array:
    """The value for the points that were not found in the domain. Without `outside`, there must be none."""
    fill = as_array(0 if outside is None else outside, "outside", finite=False)
    if fill.ndim:
        raise InvalidValueError(f"outside must be one number, not an array of shape {fill.shape}")
    if outside is None:
        check_inside(domain, strays, "; pass outside=np.nan to allow such points")
    return fill


def broadcast_points(coordinates: Sequence[Any], domain: Domain) -> tuple[Array, tuple[int, ...]]:
    """The points of a call, one to a row, and the shape that they had."""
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
