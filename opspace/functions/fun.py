"""Functions, held as series in a space."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ..arguments import as_switch, as_tolerance
from ..arrays import Array, read_only
from ..domains.domain import Domain
from ..errors import InvalidIndexError, InvalidTypeError
from ..operators.arithmetic import CoefficientMatrix, Operand, Scalar, array_call, as_operand
from ..operators.bound import BoundOperator
from ..operators.conversion import convert
from ..operators.operator import Functional, Operator
from ..spaces.space import Space, as_space, checked_degree, completed
from ..spaces.vector import VectorSpace
from .closed_form import Call, ClosedForm, Opaque, call_of
from .info import SolveInfo
from .outputs import Outputs
from .queries import Queries, Value

expansion = Dispatcher("expansion", doc="(source, Space, degree=, tol=) -> the series on just those cells.")
making = Dispatcher("making", doc="(source, Space, degree=, tol=, refine=) -> the Fun that `Fun(...)` makes.")
comparison = Dispatcher("comparison", doc="(NumPy comparison, Fun, operand) -> the Condition.")
ufunc_call = Dispatcher("ufunc_call", doc="(NumPy ufunc, tuple of operands) -> its value.")


class Fun(Queries, Outputs, Operand):
    """A real or complex function on a domain.

    `+`, `-`, `*`, `/`, `**` and NumPy's ufuncs give new functions. Sums, products and whole powers are exact up to
    rounding, and the others are approximated afresh. A comparison serves as the condition of `np.where`. Vector and
    tensor fields follow NumPy: `f[i]`, `G.T`, `@`, `np.trace`, `np.cross`, and `np.linalg.det`, `inv` and `norm`.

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
    _closed_form: ClosedForm | None = None
    _first_degree: int | None = None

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
        made = making(f, space, degree=degree, tol=as_tolerance(tol), refine=as_switch(refine, "refine"))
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
    def shape(self) -> tuple[int, ...]:
        """That of its value at a point."""
        return self._space.value_shape

    @property
    def T(self) -> "Fun":
        """The transpose of a tensor field."""
        return cast(Fun, array_call(self, np.transpose, (self,), {}))

    @property
    def info(self) -> SolveInfo | None:
        """For a solution, a `SolveInfo` that says how it was found; otherwise None."""
        return self._info

    @property
    def real(self) -> "Fun":
        """The real part."""
        return self._part(self._space, self._coefficients.real)

    @property
    def imag(self) -> "Fun":
        """The imaginary part."""
        return self._part(self._space, self._coefficients.imag)

    def conj(self) -> "Fun":
        """The complex conjugate.

        Returns
        -------
        Fun
            A function in the same space.
        """
        return self._part(self._space, self._coefficients.conj())

    def __getitem__(self, index: Any) -> "Fun":
        """A Cartesian component of a vector or tensor field, or some of them, as NumPy indexes an array.

        Parameters
        ----------
        index : int or slice or tuple
            0 for x, 1 for y, and so on. A negative one counts from the end.

        Returns
        -------
        Fun
            A scalar function, or a smaller field.

        Raises
        ------
        IndexError
            If there is no such component. A scalar function has none.
        """
        places = chosen_entries(self.shape, index)
        space = self._space if self._space.components else VectorSpace(self.domain.space, *self.shape)
        columns = convert(self._space, space).apply(self._coefficients).reshape(-1, len(space.components))
        scalar = space.components[0]
        return self._part(VectorSpace(scalar, *places.shape) if places.ndim else scalar, columns[:, places].ravel())

    @staticmethod
    def _made(*arguments: Any, **options: Any) -> "Fun":
        """The constructor, for the bases of this class, which cannot import it."""
        return Fun(*arguments, **options)

    def _part(self, space: Space, coefficients: Array) -> "Fun":
        """One that is as far from its source as this is."""
        return with_shortfall(made_from(Fun.from_coefficients(space, coefficients), [self]), self._shortfall)

    @property
    def _source_domain(self) -> Domain:
        """Its domain; but where its series is yet to be found, the one that this would refine."""
        return self.domain

    @property
    def _components(self) -> list["Fun"]:
        """Row by row. A scalar function is its own."""
        return [self[index] for index in np.ndindex(self.shape)] if self.shape else [self]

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

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows."""
        printer.text(repr(self))
        if info := self._info:
            printer.text(
                f"\nsolved at degree {info.degree} with {info.unknowns:,} unknowns; "
                f"error estimate {info.error_estimate:.1e}"
            )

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
        def __matmul__(self, other: Any) -> Any: ...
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


def chosen_entries(shape: tuple[int, ...], index: Any) -> Array:
    """Their places, row by row."""
    with suppress(IndexError, TypeError, ValueError):
        if shape and (places := np.arange(np.prod(shape)).reshape(shape)[index]).size:
            return np.asarray(places)
    raise InvalidIndexError(f"there is no component {index!r}: this function has {'x'.join(map(str, shape)) or 'none'}")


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


def closed_form_of(fun: Fun) -> ClosedForm | None:
    """The formula in the coordinates that a series matches to rounding, if it was made from one."""
    return fun._closed_form if fun._closed_form and fun._closed_form.is_smooth else None


def formula_of(fun: Fun) -> ClosedForm:
    """What gives the values that a series stands for: the formula or callable that it came from, or else itself."""
    return fun._closed_form or Opaque(fun)


def has_pole(value: Any) -> bool:
    """Whether a coefficient is a series that has the integrals of a function with a pole, but not its values."""
    return isinstance(value, Fun) and value._closed_form is not None and value._closed_form.has_pole


def standing_for(fun: Fun, source: ClosedForm | Callable[..., Any], has_pole: bool = False) -> Fun:
    """A new series, which remembers what it approximates."""
    fun._closed_form = Opaque(source, has_pole)
    return fun


def with_closed_form(fun: Fun, function: Callable[..., Array], operands: Sequence[Any]) -> Fun:
    """A new series for a function of some Funs and numbers, which keeps the formula if they all have one."""
    fun._closed_form = call_of(function, [each._closed_form if isinstance(each, Fun) else each for each in operands])
    if fun._closed_form is None and any(map(has_pole, operands)):
        fun._closed_form = Call(function, tuple(formula_of(e) if isinstance(e, Fun) else e for e in operands))
    return fun


def first_degree_of(operands: Sequence[Any]) -> int:
    """The highest degree among the series from which exact arithmetic made some Funs."""
    return max(each._first_degree or each.degree for each in operands if isinstance(each, Fun))


def made_from(fun: Fun, operands: Sequence[Any]) -> Fun:
    """A new series that exact arithmetic made from some operands, which remembers their first degree."""
    fun._first_degree = first_degree_of(operands)
    return fun


def by_cell(fun: Fun) -> Array:
    """The coefficients of a function in the default space, with one column for each cell."""
    return fun.coefficients.reshape(-1, fun.space.cell_count)
