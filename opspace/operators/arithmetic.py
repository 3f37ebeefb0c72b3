"""`+`, `-`, `*`, `/` and `**` for operators, functions and expressions, by multiple dispatch.

Each layer registers the pairs that it introduces, so a lower layer never imports a higher one. Type checkers
cannot read those rules, so each class also declares its results. A pair from two layers is declared by the higher:
`Laplacian * f` is `Fun.__rmul__` to them.
"""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import as_scalar
from ..arrays import Array
from ..errors import DivisionByZeroError, InvalidTypeError

SCALARS = (float, complex)

Scalar: TypeAlias = complex | np.number[Any]
Coefficient: TypeAlias = Scalar | Callable[..., Any] | Mapping[Any, Any]
"""A number, a callable of the coordinates such as a Fun, or one of those for each region."""
CoefficientMatrix: TypeAlias = Sequence[Sequence[Any]] | Array  # mypy takes [1, f] for a list of objects

add = Dispatcher("add")
multiply = Dispatcher("multiply")
divide = Dispatcher("divide")
power = Dispatcher("power")
matmul = Dispatcher("matmul")
array_call = Dispatcher("array_call", doc="(operand, NumPy function, its arguments, its options) -> its value.")


def subtract(left: Any, right: Any) -> Any:
    """A sum with one side negated: the right, unless it is something that has no negative."""
    return add(left, -right) if isinstance(right, (Operand, *SCALARS)) else -add(-left, right)


ARITHMETIC_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: add,
    np.subtract: subtract,
    np.multiply: multiply,
    np.divide: divide,
    np.power: power,
    np.matmul: matmul,
    np.negative: lambda operand: -operand,
    np.positive: lambda operand: operand,
}


@dataclass(frozen=True)
class Formula:
    """A plain callable of the coordinates, which has no domain yet."""

    function: Callable[..., Any]

    def __repr__(self) -> str:
        return name_of(self.function)


@dataclass(frozen=True)
class ByRegion:
    """Data for each named region of a mesh, which has no domain yet."""

    parts: tuple[tuple[Any, Any], ...]

    def __repr__(self) -> str:
        return repr(dict(self.parts))


UNPLACED = (Formula, ByRegion)


class Operand:
    """Sends Python's arithmetic to the dispatchers."""

    __array_ufunc__: Any = None  # so that NumPy scalars and arrays defer to the methods below
    _in_place_of_arrays = "use its matrix, as in L.bind(space).matrix(degree).toarray()"

    def __add__(self, other: Any) -> Any:
        return add(self, as_operand(other))

    def __radd__(self, other: Any) -> Any:
        return add(as_operand(other), self)

    def __sub__(self, other: Any) -> Any:
        return subtract(self, as_operand(other))

    def __rsub__(self, other: Any) -> Any:
        return subtract(as_operand(other), self)

    def __mul__(self, other: Any) -> Any:
        return multiply(self, as_operand(other))

    def __rmul__(self, other: Any) -> Any:
        return multiply(as_operand(other), self)

    def __matmul__(self, other: Any) -> Any:
        return matmul(self, as_operand(other))

    def __rmatmul__(self, other: Any) -> Any:
        return matmul(as_operand(other), self)

    def __truediv__(self, other: Any) -> Any:
        return divide(self, as_operand(other))

    def __rtruediv__(self, other: Any) -> Any:
        return divide(as_operand(other), self)

    def __pow__(self, other: Any) -> Any:
        return power(self, as_operand(other))

    def __rpow__(self, other: Any) -> Any:
        return power(as_operand(other), self)

    def __neg__(self) -> Any:
        return multiply(-1.0, self)

    def __pos__(self) -> Self:
        return self

    def __lt__(self, other: Any) -> Any:
        raise InvalidTypeError(f"{self!r:.100} has no order, so < and > mean nothing; compare its values at points")

    __le__ = __gt__ = __ge__ = __lt__

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return array_call(self, function, arguments, options)


def name_of(function: Callable[..., Any]) -> str:
    """What a user's callable prints as."""
    return str(getattr(function, "__name__", type(function).__name__))


def as_operand(value: Any) -> Any:
    """Any number as a float or a complex, a plain callable as a `Formula`, a dictionary as `ByRegion`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Number | np.bool_):
        return as_scalar(value)
    if isinstance(value, type) and issubclass(value, Operand):
        raise InvalidTypeError(f"{value.__name__} is a class: call it with its arguments first")
    if isinstance(value, Mapping):
        return ByRegion(tuple((name, as_operand(part)) for name, part in value.items()))
    return Formula(value) if callable(value) and not isinstance(value, Operand) else value


def _refusal(symbol: str) -> Callable[[Any, Any], Any]:
    def refuse(left: Any, right: Any) -> Any:
        hint = "; Fun(f, domain) gives a callable its domain" * any(isinstance(side, Formula) for side in (left, right))
        raise InvalidTypeError(f"({left!r:.100}) {symbol} ({right!r:.100}) has no meaning{hint}")

    return refuse


for _dispatcher, _symbol in ((add, "+"), (multiply, "*"), (divide, "/"), (power, "**"), (matmul, "@")):
    _dispatcher.add((object, object), _refusal(_symbol))


@array_call.register(Operand, object, object, object)
def _refuse_array_call(operand: Operand, function: Any, arguments: Any, options: Any) -> Any:
    """NumPy would take the operand for one number, and so give nonsense."""
    raise InvalidTypeError(f"np.{function.__name__} takes arrays, not {operand!r:.100}; {operand._in_place_of_arrays}")


@multiply.register(Operand, SCALARS)
def _scale_on_the_right(operand: Operand, scale: complex) -> Any:
    return multiply(scale, operand)


@divide.register(Operand, SCALARS)
def _divide_by_number(operand: Operand, divisor: complex) -> Any:
    if divisor == 0:
        raise DivisionByZeroError(f"cannot divide {operand!r:.100} by zero")
    return multiply(as_scalar(1 / divisor), operand)
