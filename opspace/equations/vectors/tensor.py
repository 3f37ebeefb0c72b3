"""Vectors and tensors of expressions, and equations between them. Their algebra is in `functions/tensors`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain
from operator import pow as raised
from typing import Any, NoReturn

import numpy as np

from ...arguments import as_count
from ...arrays import Array
from ...domains.domain import Domain
from ...errors import InvalidTypeError, InvalidValueError, UnsupportedProblemError
from ...functions.fun import Fun, chosen_entries
from ...functions.numpy_functions import numpy_call
from ...functions.tensors.algebra import (
    SEQUENCES,
    acted,
    array_of,
    as_shape,
    combined,
    domain_of,
    elementwise,
    entries,
    mapped,
    product,
    quotient,
    summed,
    symbolic,
)
from ...functions.tensors.normal import ArrayOperand, NormalEntry, NormalVector, times_normal
from ...operators.arithmetic import (
    ARITHMETIC_UFUNCS,
    SCALARS,
    UNPLACED,
    add,
    array_call,
    as_operand,
    divide,
    multiply,
    power,
)
from ...operators.basic import Component, Multiplication
from ...operators.curved import CurlOperator
from ...operators.differential import DivergenceOperator, GradientOperator
from ...operators.operator import Identity, Operator, leaves_of
from ...spaces.space import Space, as_space
from ..arithmetic import ExpressionFactor, has_fields
from ..definitions import written_out
from ..expression import (
    Compound,
    Equation,
    Expression,
    Pointwise,
    Unknown,
    equated,
    once_per_term,
    pointwise,
    unknowns_of,
    vector_unknown,
)
from ..time import Timed

_MOST_COMPONENTS = 81  # those of a tensor of rank four in space; the work grows as their square


class Tensor(ArrayOperand):
    """An array of scalar expressions, among which there may be data."""

    def __init__(self, array: Array) -> None:
        self.array = array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def T(self) -> "Tensor":
        return Tensor(self.array.T)

    @property
    def real(self) -> Any:
        return combined(partial(mapped, np.real), self)

    @property
    def imag(self) -> Any:
        return combined(partial(mapped, np.imag), self)

    def conj(self) -> Any:
        return np.conjugate(self)

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        chosen = self.array.ravel()[chosen_entries(self.shape, index), ...]
        return Tensor(chosen) if chosen.ndim else as_expression(chosen[()])

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __abs__(self) -> Any:
        return np.absolute(self)

    def __eq__(self, other: object) -> "Equation":  # type: ignore[override]
        equation: Equation = equated(self, as_operand(other))
        return equation

    def __ne__(self, other: object) -> NoReturn:
        raise InvalidTypeError("expressions in unknowns support == alone, which builds an equation")

    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc in ARITHMETIC_UFUNCS:
            return super().__array_ufunc__(ufunc, method, *inputs, **options)
        operands = list(map(as_operand, inputs))
        if ufunc is np.equal:
            return equated(*sorted(operands, key=lambda each: each is not self))
        return combined(elementwise(lambda *each: as_operand(ufunc(*each)), ufunc.__name__), *operands)

    def __repr__(self) -> str:
        return f"<expression of shape {self.shape}>"


class VectorUnknown(Tensor):
    """What `Unknown` gives for a shape: a scalar unknown for each component."""

    def __init__(self, domain_or_space: Domain | Space, shape: Any) -> None:
        sizes = tuple(as_count(each, "the shape") for each in (shape if isinstance(shape, tuple | list) else [shape]))
        if not sizes or not 0 < np.prod(sizes, dtype=float) <= _MOST_COMPONENTS:
            raise InvalidValueError(f"an unknown has from 1 to {_MOST_COMPONENTS} components, not the shape {shape}")
        self.space = as_space(domain_or_space)
        if self.space.value_shape:
            raise InvalidTypeError(f"the functions of {self.space!r} are vectors already, and take no shape")
        parts = [Unknown(self.space) for _ in np.ndindex(sizes)]
        for part, index in zip(parts, np.ndindex(sizes), strict=True):
            part.place = parts[0].serial, index
        super().__init__(array_of(parts, sizes))

    @property
    def domain(self) -> Domain:
        return self.space.domain

    def __repr__(self) -> str:
        place = self.domain if self.space == self.domain.space else self.space
        return f"Unknown({place!r}, shape={self.shape if self.shape[1:] else len(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class TensorEquation(Equation):
    """One scalar equation for each entry."""

    parts: tuple[Equation, ...] = ()

    def __repr__(self) -> str:
        return f"<{len(self.parts)} equations: {', '.join(map(repr, self.parts)):.200}>"


@dataclass(frozen=True)
class _TimedEntry(Timed):
    """One entry of data that varies in time, and is a vector or a tensor."""

    index: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()

    def at(self, time: float) -> Any:
        return summed(np.full(self.shape, 0.0, dtype=object), entries(Timed(self.function).at(time)), "==")[self.index]


def as_expression(entry: Any) -> Expression:
    """Any scalar operand."""
    if isinstance(entry, Expression):
        return entry
    return Compound(known=((entry.operator, 1.0) if isinstance(entry, NormalEntry) else (Identity, entry),))


def equations_of(array: Array) -> list[Equation]:
    """That each entry is zero."""
    return [Equation(as_expression(array[index]), index) for index in np.ndindex(array.shape)]


@equated.register(object, object)
def _equated(left: Any, right: Any) -> Equation:
    if not (domain := domain_of(left) or domain_of(right)):
        raise InvalidTypeError("an equation needs an Unknown on one of its sides")
    sides = [entries(each, dim=domain.ambient_dim) for each in (left, right)]
    if not all(isinstance(each, (Expression, NormalEntry, Fun, *SCALARS, *UNPLACED)) for each in sides[1].flat):
        raise InvalidTypeError(f"the other side of an equation must be data or an expression, not {right!r:.80}")
    fitted = as_shape(sides[1][()], shape=sides[0].shape) if sides[0].ndim and not sides[1].ndim else None
    negative = mapped(lambda each: -as_expression(each), sides[1] if fitted is None else fitted)
    parts = equations_of(summed(sides[0], negative, "=="))
    if not all(unknowns_of([each.expression]) for each in parts):
        raise InvalidTypeError("every entry of an equation needs an Unknown on one of its sides")
    return TensorEquation(parts[0].expression, parts=tuple(parts)) if parts[0].index else parts[0]


@entries.register(Expression)
def _of_expression(expression: Expression, dim: int | None = None) -> Array:
    """An operator such as Gradient may have made a vector of a scalar unknown."""
    if not any(map(_has_shapes, expression.walk())):
        return array_of([expression], ())
    if has_fields(expression):
        raise UnsupportedProblemError(
            "a field along the sphere has no components; use Divergence, Curl and NormalCross"
        )
    domain = domain_of(expression)
    dim = domain.ambient_dim if domain else dim
    parts = [(operator, entries(unknown)) for unknown, operator in expression.terms]
    parts += [(operator, mapped(as_expression, entries(value))) for operator, value in expression.known]
    parts += [(operator, _of_term(node)) for operator, node in expression.nonlinear]
    return reduce(summed, (acted(operator, array, dim=dim) for operator, array in parts))


@once_per_term
def _of_term(node: Pointwise) -> Array:
    return elementwise(partial(pointwise, node.ufunc), node.ufunc.__name__)(*map(entries, node.operands))


def _has_shapes(expression: Expression) -> bool:
    operators = [
        *(each for _, each in expression.terms),
        *(each for each, _ in (*expression.known, *expression.nonlinear)),
    ]
    changes = GradientOperator | DivergenceOperator | CurlOperator | Component
    return (
        any(isinstance(value, Fun) and value.shape for _, value in expression.known)
        or any(unknown.space.value_shape for unknown, _ in expression.terms)
        or any(
            isinstance(leaf, changes) or (isinstance(leaf, Multiplication) and not leaf.componentwise)
            for each in operators
            for leaf in leaves_of(each)
        )
    )


@as_shape.register(Expression)
def _data_as_shape(expression: Expression, shape: tuple[int, ...]) -> Array | None:
    """Known terms alone, each of which may stand for a vector."""
    if expression.terms or expression.nonlinear:
        return None
    parts = [(operator, as_shape(value, shape=shape)) for operator, value in expression.known]
    if any(part is None for _, part in parts):
        return None
    return array_of(
        [Compound(known=tuple((operator, part[index]) for operator, part in parts)) for index in np.ndindex(shape)],
        shape,
    )


@domain_of.register(Expression)
def _domain(expression: Expression) -> Domain | None:
    funs: Iterator[Any] = (value for part in expression.walk() for _, value in part.known if isinstance(value, Fun))
    unknowns = (each for each in unknowns_of([expression]) if not each.is_number)
    return next((each.domain for each in chain(unknowns, funs)), None)


def _applied(operator: Operator, operand: Any) -> Any:
    if not (domain := domain_of(operand)):
        raise InvalidTypeError(f"{operator!r} cannot act on {operand!r:.80}, which has no domain; see Fun")
    is_symbolic = not all(isinstance(each, (Fun, *SCALARS, *UNPLACED)) for each in entries(operand).flat)
    if not is_symbolic:
        return operator * combined(lambda array: array, operand)
    is_extended = any(leaf.is_extension for leaf in leaves_of(operator))
    if is_extended and (image := written_out(operator, operand)) is not None:
        return image
    return combined(lambda array: acted(operator, mapped(_unless_zero, array), dim=domain.ambient_dim), operand)


def _unless_zero(entry: Any) -> Any:
    return entry if isinstance(entry, SCALARS) and entry == 0 else as_expression(entry)


def _refuse_operator(tensor: Tensor, operator: Operator) -> NoReturn:
    raise InvalidTypeError(
        f"a vector cannot multiply the operator {operator!r}: apply that first, as in (Gradient * u) @ u"
    )


array_call.add((Expression, object, object, object), numpy_call)
vector_unknown.add((object, object), VectorUnknown)
symbolic.add((np.ndarray,), Tensor)
entries.add((Tensor,), lambda tensor, dim=None: tensor.array)
domain_of.add((Tensor,), lambda tensor: domain_of(tensor.array))
as_shape.add(
    (Timed,),
    lambda timed, shape: array_of([_TimedEntry(timed.function, index, shape) for index in np.ndindex(shape)], shape),
)
acted.add((ExpressionFactor, np.ndarray), lambda operator, array, dim: product(entries(operator.expression), array))

_pair: tuple[Any, Any]
_OTHERS = *SCALARS, *UNPLACED, Fun, *SEQUENCES, Expression, NormalVector, NormalEntry
for _dispatcher, _rule in (
    (add, summed),
    (multiply, product),
    (divide, elementwise(quotient, "/")),
    (power, elementwise(raised, "**")),
):
    for _pair in (Tensor, (*_OTHERS, Tensor)), (_OTHERS, Tensor):
        _dispatcher.add(_pair, partial(combined, _rule))
for _pair in (Expression, (*SEQUENCES, NormalVector)), ((*SEQUENCES, NormalVector), Expression):
    add.add(_pair, partial(combined, summed))
multiply.add((Expression, SEQUENCES), partial(combined, product))
multiply.add((Expression, NormalVector), times_normal)
multiply.add((NormalVector, Expression), times_normal)
multiply.add((Operator, (Tensor, *SEQUENCES)), _applied)
multiply.add((Tensor, Operator), _refuse_operator)
multiply.add((NormalEntry, Expression), lambda entry, expression: entry.operator * expression)
multiply.add((Expression, NormalEntry), lambda expression, entry: entry.operator * expression)
add.add((NormalEntry, Expression), lambda entry, expression: as_expression(entry) + expression)
add.add((Expression, NormalEntry), lambda expression, entry: expression + as_expression(entry))
