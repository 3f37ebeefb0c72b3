"""The algebra of vectors and tensors, which is NumPy's on arrays of scalar operands.

`entries` takes any operand apart, and `packed` puts a result together: as a `Fun` if it can, and otherwise as whatever
the layer of equations registers. So functions and expressions in unknowns share every rule.
"""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ...arrays import Array
from ...domains.domain import Domain, shared_domain
from ...errors import InvalidTypeError, InvalidValueError, NoRuleError
from ...operators.arithmetic import SCALARS, ByRegion, Formula, Operand, add, as_operand, divide, multiply, name_of
from ...operators.basic import Component, Multiplication
from ...operators.curved import CurlOperator, curl_terms
from ...operators.differential import DivergenceOperator, FluxPartial, GradientOperator, Partial
from ...operators.operator import Operator, Product, Sum
from ..approximation.expansion import nested
from ..fun import Fun

SEQUENCES = list, tuple, np.ndarray

entries = Dispatcher("entries", doc="(operand, dim=) -> an array of scalar operands. `dim` is the domain's, if known.")
as_shape = Dispatcher(
    "as_shape", doc="(scalar operand, shape=) -> the entries that it has as data of that shape, or None."
)
domain_of = Dispatcher("domain_of", doc="(operand) -> its domain, or None.")
symbolic = Dispatcher("symbolic", doc="(array of entries that are not all Funs and numbers) -> their operand.")
acted = Dispatcher("acted", doc="(Operator, array of entries, dim=) -> the entries of the image.")


def array_of(items: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """With each item as one entry, whatever it is."""
    array = np.empty(len(items), dtype=object)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape)


def mapped(function: Callable[..., Any], *arrays: Array) -> Array:
    """Entry by entry, with broadcasting."""
    alike = np.broadcast_arrays(*arrays)
    return array_of(list(map(function, *(each.flat for each in alike))), alike[0].shape)


def packed(array: Array, domain: Domain | None) -> Any:
    """The operand with these entries. Numbers alone become a function on the `domain`."""
    items = list(array.flat)
    if not array.ndim and isinstance(items[0], Fun):
        return items[0]
    if not all(isinstance(each, (Fun, Formula, ByRegion, *SCALARS)) for each in items):
        return symbolic(array) if array.ndim else items[0]
    domains = [each.domain for each in items if isinstance(each, Fun)] or ([domain] if domain else [])
    if not domains:
        return symbolic(array) if array.ndim else items[0]
    shared = shared_domain(domains)
    funs = [each if isinstance(each, Fun) and each.domain == shared else Fun(each, shared) for each in items]
    if any(each.domain != shared for each in funs):  # a callable needed finer cells
        return packed(array_of(funs, array.shape), domain)
    return nested(funs, array.shape)


def combined(function: Callable[..., Array], *operands: Any) -> Any:
    """A function of the entries of some operands."""
    domain = next(filter(None, map(domain_of, operands)), None)
    sized = (np.shape(each)[-1] for each in operands if isinstance(each, np.ndarray) and each.ndim)
    dim = (
        domain.ambient_dim
        if domain
        else next(sized, next((len(each) for each in operands if isinstance(each, list | tuple)), None))
    )
    result = function(*(entries(each, dim=dim) for each in operands))
    is_known = all(isinstance(each, (Fun, Formula, ByRegion, *SCALARS, *SEQUENCES)) for each in operands)
    return packed(result, domain if is_known or all(map(_is_data, operands)) else None)


def _is_data(operand: Any) -> bool:
    return isinstance(operand, Fun) or domain_of(operand) is None


class ShapeError(InvalidValueError, InvalidTypeError):
    """A shape that does not fit is both a wrong value, as in NumPy, and a wrong kind of thing."""


def mismatch(symbol: str, left: Array, right: Array) -> ShapeError:
    """The error for shapes that do not fit."""
    return ShapeError(f"the shapes {left.shape} and {right.shape} do not fit in {symbol}")


def is_zero(entry: Any) -> bool:
    """Whether it is the number."""
    return isinstance(entry, SCALARS) and entry == 0


def plus(left: Any, right: Any) -> Any:
    """For scalar operands."""
    if is_zero(left) or is_zero(right):
        return right if is_zero(left) else left
    return left + right if isinstance(left, SCALARS) and isinstance(right, SCALARS) else add(left, right)


def times(left: Any, right: Any) -> Any:
    """For scalar operands."""
    if is_zero(left) or is_zero(right):
        return 0.0
    for number, other in (left, right), (right, left):
        if isinstance(number, SCALARS) and (number == 1 or isinstance(other, SCALARS)):
            return other if number == 1 else number * other
        if isinstance(number, SCALARS) and isinstance(other, Formula):
            return Formula(lambda *point, number=number, other=other: number * other.function(*point))
    return multiply(left, right)


def total(items: Any) -> Any:
    """The sum of scalar operands."""
    return reduce(plus, items, 0.0)


def summed(left: Array, right: Array, symbol: str = "+") -> Array:
    """Zero fits any shape, and so does a callable, which must then give it."""
    if left.ndim and not right.ndim and (fitted := as_shape(right[()], shape=left.shape)) is not None:
        right = fitted
    elif right.ndim and not left.ndim and (fitted := as_shape(left[()], shape=right.shape)) is not None:
        left = fitted
    if left.shape != right.shape:
        raise mismatch(symbol, left, right)
    return mapped(plus, left, right)


def elementwise(function: Callable[..., Any], symbol: str) -> Callable[..., Array]:
    """For operands of one shape, beside scalars."""

    def call(*arrays: Array) -> Array:
        if len(shaped := list({each.shape: each for each in arrays if each.ndim}.values())) > 1:
            raise mismatch(symbol, *shaped[:2])
        return mapped(function, *arrays)

    return call


def product(left: Array, right: Array) -> Array:
    """`*`. A matrix times a vector is the same as with `@`."""
    return contracted(left, right, "*") if (left.ndim, right.ndim) == (2, 1) else elementwise(times, "*")(left, right)


def quotient(left: Any, right: Any) -> Any:
    """For scalar operands."""
    return left / right if isinstance(left, SCALARS) and isinstance(right, SCALARS) and right else divide(left, right)


def contracted(left: Array, right: Array, symbol: str = "@") -> Array:
    """Over the last axis of one and the first of the other."""
    if not left.ndim or not right.ndim or left.shape[-1] != right.shape[0]:
        raise mismatch(symbol, left, right)
    rows, columns = left.reshape(-1, len(right)), right.reshape(len(right), -1).T
    items = [total(map(times, row, column)) for row in rows for column in columns]
    return array_of(items, left.shape[:-1] + right.shape[1:])


@dataclass(frozen=True, eq=False)
class Entry:
    """One entry of the vector or the tensor that a user's callable gives."""

    function: Callable[..., Any]
    index: tuple[int, ...]
    shape: tuple[int, ...]

    def __call__(self, *point: Any) -> Any:
        value: Any = self.function(*point)
        for place, size in zip(self.index, self.shape, strict=True):
            if (
                found := len(value) if isinstance(value, Sized) and getattr(value, "shape", None) != () else None
            ) != size:
                given = "a number" if found is None else f"{found} entries"
                raise InvalidValueError(f"{name_of(self.function)} must give the shape {self.shape}, but gives {given}")
            value = value[place]
        return value

    @property
    def __name__(self) -> str:
        return f"{name_of(self.function)}{list(self.index)}"


entries.add((object,), lambda operand, dim=None: array_of([operand], ()))
entries.add((Fun,), lambda fun, dim=None: array_of(fun._components, fun.shape))
domain_of.add((object,), lambda operand: None)
domain_of.add((Fun,), lambda fun: fun.domain)
domain_of.add(
    (SEQUENCES,),
    lambda items: next(filter(None, map(domain_of, items.flat if isinstance(items, np.ndarray) else items)), None),
)
as_shape.add((object,), lambda operand, shape: np.full(shape, 0.0, dtype=object) if is_zero(operand) else None)


@entries.register(SEQUENCES)
def _of_sequence(items: Any, dim: int | None = None) -> Array:
    rows = [entries(as_operand(each), dim=dim) for each in items]
    if len({row.shape for row in rows}) != 1 or not all(
        isinstance(each, (Operand, Formula, ByRegion, *SCALARS)) and not isinstance(each, Operator)
        for row in rows
        for each in row.flat
    ):
        raise InvalidTypeError(f"{items!r:.80} is no vector or tensor of numbers, callables, Funs or expressions")
    return np.stack(rows)


@as_shape.register(Formula)
def _of_formula(formula: Formula, shape: tuple[int, ...]) -> Array:
    return array_of([Formula(Entry(formula.function, index, shape)) for index in np.ndindex(shape)], shape)


@as_shape.register(ByRegion)
def _of_regions(data: ByRegion, shape: tuple[int, ...]) -> Array:
    parts = [
        (name, summed(np.full(shape, 0.0, dtype=object), entries(part), "a dictionary")) for name, part in data.parts
    ]
    return array_of(
        [ByRegion(tuple((name, part[index]) for name, part in parts)) for index in np.ndindex(shape)], shape
    )


def _applied(operator: Operator, entry: Any) -> Any:
    return 0.0 if is_zero(entry) else multiply(operator, entry)


@acted.register(Operator, np.ndarray)
def _on_each(operator: Operator, array: Array, dim: int) -> Array:
    if array.ndim and not operator.componentwise:
        raise NoRuleError(f"no rule applies {operator!r} to a field of shape {array.shape}")
    return mapped(lambda entry: _applied(operator, entry), array)


@acted.register(Sum, np.ndarray)
def _sum(operator: Sum, array: Array, dim: int) -> Array:
    return reduce(summed, (product(entries(scale), acted(term, array, dim=dim)) for scale, term in operator.terms))


@acted.register(Product, np.ndarray)
def _product(operator: Product, array: Array, dim: int) -> Array:
    return reduce(lambda image, factor: acted(factor, image, dim=dim), reversed(operator.factors), array)


@acted.register(GradientOperator, np.ndarray)
def _gradient(operator: Operator, array: Array, dim: int) -> Array:
    return np.stack([acted(Partial(axis, is_of_gradient=True), array, dim=dim) for axis in range(dim)], axis=-1)


@acted.register(DivergenceOperator, np.ndarray)
def _divergence(operator: Operator, array: Array, dim: int) -> Array:
    if array.shape[-1:] != (dim,):
        raise InvalidValueError(f"Divergence takes rows of shape ({dim},), not a field of shape {array.shape}")
    rows = array.reshape(-1, dim)
    return array_of([total(map(_applied, map(FluxPartial, range(dim)), row)) for row in rows], array.shape[:-1])


@acted.register(CurlOperator, np.ndarray)
def _curl(operator: Operator, array: Array, dim: int) -> Array:
    if (dim, array.shape) not in ((2, ()), (2, (2,)), (3, (3,))):
        raise InvalidValueError(f"Curl takes the shape ({dim},), or a scalar in the plane; not the shape {array.shape}")
    terms = curl_terms(dim, bool(array.ndim))
    items = [total(_applied(sign * Partial(axis), array.flat[index]) for sign, axis, index in own) for own in terms]
    return array_of(items, (dim,) * (len(items) > 1))


@acted.register(Multiplication, np.ndarray)
def _multiplication(operator: Multiplication, array: Array, dim: int) -> Array:
    if operator.componentwise:
        return product(entries(operator.coefficient), array)
    matrix = entries([[entry.coefficient for entry in row] for row in operator.coefficient])
    if array.ndim > 1:
        raise InvalidValueError(f"between the shapes {matrix.shape} and {array.shape}, write @ or bracket the product")
    return contracted(matrix, np.atleast_1d(array), "*")


acted.add((Component, np.ndarray), lambda operator, array, dim: array[operator.index, ...])
