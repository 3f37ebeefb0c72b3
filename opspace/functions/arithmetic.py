"""Arithmetic on functions, NumPy ufuncs of them, and their part in the operator algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.callables import checked_finite
from ..domains.domain import Domain, Grid, check_same_domain
from ..errors import InvalidTypeError
from ..linalg.lattice import resized_sum
from ..operators.arithmetic import ARITHMETIC_UFUNCS, SCALARS, UNPLACED, add, divide, multiply, power
from ..operators.basic import Conversion, Multiplication, multiplying
from ..operators.bound import BoundOperator, VariableFactor
from ..operators.conversion import common_space, widest_plain
from ..operators.operator import Operator
from ..operators.search import meeting_point
from ..spaces.rules import can_multiply
from ..spaces.space import Space
from .alignment import aligned, on_domain, refined_for
from .approximation.cellwise import cellwise, composed
from .approximation.expansion import converted, from_sampler, stacked, trimmed
from .approximation.refining import or_refined
from .approximation.resolution import placed
from .approximation.shortfall import inherited
from .fun import Fun, ufunc_call

_EXACT_POWERS = 64  # a round bound: products multiply the degree by the exponent, where sampling may need far less

_EXACT_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    **ARITHMETIC_UFUNCS,
    np.square: lambda fun: fun * fun,
    np.conjugate: Fun.conj,
}


@ufunc_call.register(np.ufunc, tuple)
def _call(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    return _EXACT_UFUNCS[ufunc](*operands) if ufunc in _EXACT_UFUNCS else _pointwise(ufunc, *operands)


def _pointwise(ufunc: np.ufunc, *operands: Any) -> Fun:
    """Approximate a ufunc of functions and numbers afresh."""
    numeric = ufunc.nout == 1 and any(signature.endswith("d") for signature in ufunc.types)
    if not numeric or not all(isinstance(operand, (Fun, *SCALARS)) for operand in operands):
        raise InvalidTypeError(f"{ufunc.__name__} of {operands!r:.200} is not a function that a Fun can hold")
    return pointwise(ufunc, *operands)


def pointwise(ufunc: Callable[..., Array], *given: Any) -> Fun:
    """The same for any function of arrays. Where it has a kink or a jump, the cells are cut."""
    operands = tuple(aligned(*given))
    funs = [operand for operand in operands if isinstance(operand, Fun)]
    composite = next((fun.space for fun in funs if fun.space.value_shape), None)
    if composite is not None:
        (count,) = composite.value_shape
        columns = [
            list(each) if isinstance(each, Fun) and each.space.value_shape else [each] * count for each in operands
        ]
        return stacked([pointwise(ufunc, *column) for column in zip(*columns, strict=True)])

    def sampler(grid: Grid) -> Array:
        samples = [each.space.sample(each.coefficients, grid) if isinstance(each, Fun) else each for each in operands]
        with np.errstate(all="ignore"):
            values = ufunc(*samples)
        return values if np.isfinite(values).all() else checked_finite(values, grid.coordinates)

    space = widest_plain([fun.space for fun in funs])
    result = or_refined(partial(from_sampler, sampler, space), partial(composed, ufunc, operands), space.domain)
    return inherited(result, operands)


@add.register(Fun, Fun)
def _add(left: Fun, right: Fun) -> Fun:
    left, right = aligned(left, right)
    space = common_space([left.space, right.space])
    fractional = left.space.extra_degree is None or right.space.extra_degree is None
    if fractional and space == space.domain.space and meeting_point([left.space, right.space]) is None:
        return _pointwise(np.add, left, right)
    total = trimmed(space, resized_sum([converted(fun, space).coefficients for fun in (left, right)]), 0.0)
    return inherited(total, (left, right), is_sum=True)


@add.register(Fun, (*SCALARS, *UNPLACED))
def _add_data(fun: Fun, other: Any) -> Fun:
    return _add(fun, _beside(other, fun))


def _beside(data: Any, fun: Fun) -> Fun:
    """Data on the cells of a function, if they resolve it."""
    return or_refined(partial(Fun, data, fun.domain, refine=False), partial(cellwise, data), fun.domain)


@multiply.register(SCALARS, Fun)
def _scale(scale: complex, fun: Fun) -> Fun:
    return inherited(Fun.from_coefficients(fun.space, scale * fun.coefficients), [fun])


@multiply.register(Fun, Fun)
def _multiply(left: Fun, right: Fun) -> Fun:
    left, right = aligned(left, right)
    # The factor must be a scalar polynomial, and is cheapest when short; the other keeps its space.
    factor, other = sorted(
        (left, right), key=lambda fun: (len(fun.space.value_shape), fun.space.extra_degree is None, fun.degree)
    )
    if factor.space.value_shape:
        raise InvalidTypeError("the product of two vector fields is ambiguous: multiply their components")
    if factor.space.extra_degree is None:
        return _pointwise(np.multiply, left, right)
    product = Multiplication(factor) * other
    return inherited(trimmed(product.space, product.coefficients, EPSILON / 4), (left, right))


@power.register(Fun, float)
def _power(fun: Fun, exponent: float) -> Fun:
    if not (exponent.is_integer() and 0 <= exponent <= _EXACT_POWERS):
        return _pointwise(np.power, fun, exponent)
    if exponent <= 1:
        return fun if exponent else Fun(1, fun.domain)
    half = _power(fun, exponent // 2)
    return _multiply(_multiply(half, half), fun) if exponent % 2 else _multiply(half, half)


add.add(((*SCALARS, *UNPLACED), Fun), lambda other, fun: _add_data(fun, other))
multiply.add((Fun, UNPLACED), lambda fun, formula: fun * _beside(formula, fun))
multiply.add((UNPLACED, Fun), lambda formula, fun: fun * formula)
multiply.add(((list, tuple, np.ndarray), Fun), lambda matrix, fun: Multiplication(matrix) * fun)
divide.add(((*SCALARS, Fun), Fun), partial(_pointwise, np.divide))
power.add(((*SCALARS, Fun), Fun), partial(_pointwise, np.power))
power.add((Fun, complex), lambda fun, exponent: _pointwise(np.power, fun, exponent))

add.add((Operator, Fun), lambda operator, fun: operator + Multiplication(fun))
add.add((Fun, Operator), lambda fun, operator: Multiplication(fun) + operator)
multiply.add((Fun, Operator), lambda fun, operator: Multiplication(fun) * operator)


@multiply.register(Operator, Fun)
def _bind_and_apply(operator: Operator, fun: Fun) -> Any:
    fun = on_domain(fun, refined_for(fun.domain, [operator]))
    return operator.bind(fun.space) * fun


@multiply.register(BoundOperator, Fun)
def _apply(operator: BoundOperator, fun: Fun) -> Any:
    space, image = operator.range_space, operator.apply(converted(fun, operator.domain_space).coefficients)
    if space.is_numbers:
        return image.reshape(space.value_shape)[()]
    return inherited(Fun.from_coefficients(space, image), [fun])


@multiply.register(Conversion, Fun)
def _convert(operator: Conversion, fun: Fun) -> Fun:
    return converted(fun, operator.bind(fun.space).range_space)


@multiplying.register((Fun, *UNPLACED), Space)
def _by_function(coefficient: Any, space: Space) -> BoundOperator | None:
    if isinstance(coefficient, Fun):
        if not space.domain.lies_in(coefficient.domain):
            check_same_domain(coefficient.domain, space.domain)
        if coefficient.space.value_shape:
            raise InvalidTypeError("a coefficient must be a scalar function: write b[0] * Dx + b[1] * Dy")
    if not can_multiply(space):
        return None
    return VariableFactor(space, repr(coefficient), partial(_coefficients_on, coefficient, space.domain))


def _coefficients_on(coefficient: Any, domain: Domain) -> Array:
    return placed(coefficient, domain).coefficients
