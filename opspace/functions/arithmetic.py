"""Arithmetic on functions, NumPy ufuncs of them, and their part in the operator algebra."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import EPSILON, TINY, Array
from ..domains.domain import Domain, check_same_domain
from ..errors import ConvergenceError, InvalidTypeError, NonFiniteError, TooLargeError
from ..limits import MAX_GROWTH
from ..linalg.lattice import resized_sum
from ..operators.arithmetic import ARITHMETIC_UFUNCS, SCALARS, UNPLACED, Formula, add, divide, multiply, power
from ..operators.basic import Component, Conversion, Multiplication, multiplying, refuse_unplaced
from ..operators.bound import BoundOperator, VariableFactor
from ..operators.conditions import PeriodicTrace
from ..operators.conversion import common_space
from ..operators.differential import DivergenceOperator, GradientOperator
from ..operators.operator import Operator, Sum, factors_of, leaves_of, terms_of
from ..operators.search import meeting_point
from ..refinement.narrow.features import Features
from ..refinement.poles import WEAK
from ..spaces.rules import can_multiply
from ..spaces.space import Space
from .alignment import aligned, on_domain, refined_for
from .approximation.adaptive import HIGHEST_DEGREE, resolved_degree
from .approximation.cellwise import cellwise
from .approximation.composition import composition, with_pole
from .approximation.expansion import converted, trimmed
from .approximation.refining import or_refined
from .approximation.resolution import placed
from .approximation.shortfall import inherited
from .fun import Fun, first_degree_of, made_from, with_closed_form
from .tensors.algebra import SEQUENCES, acted, as_shape, combined, elementwise, entries, is_zero, packed, summed
from .tensors.algebra import product as product_of_fields
from .unbounded import Unbounded, is_unbounded

_EXACT_POWERS = 64  # a round bound: products multiply the degree by the exponent, where sampling may need far less
_PEAK_ERROR = 1e-12  # in a maximum near one, which a huge exponent would turn into anything
_WITH_POLES = np.divide, np.power, np.float_power, np.reciprocal, np.tan

_EXACT_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    **ARITHMETIC_UFUNCS,
    np.square: lambda fun: fun * fun,
    np.conjugate: Fun.conj,
}


def ufunc_of(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    """Exactly, if it keeps polynomials."""
    return _EXACT_UFUNCS[ufunc](*operands) if ufunc in _EXACT_UFUNCS else _pointwise(ufunc, *operands)


def _pointwise(ufunc: np.ufunc, *operands: Any) -> Any:
    """Approximate a ufunc of functions and numbers afresh. One with a pole keeps its formula instead."""
    if any(map(is_unbounded, operands)):
        return _with_formula(ufunc, *operands)
    numeric = ufunc.nout == 1 and not ufunc.signature and any(signature.endswith("d") for signature in ufunc.types)
    if not numeric or not all(isinstance(operand, (Fun, *SCALARS)) for operand in operands):
        raise InvalidTypeError(f"{ufunc.__name__} of {operands!r:.200} is not a function that a Fun can hold")
    is_positive_power = ufunc in (np.power, np.float_power) and isinstance(operands[1], float) and operands[1] > 0
    if ufunc not in _WITH_POLES or is_positive_power or any(isinstance(each, Fun) and each.shape for each in operands):
        return pointwise(ufunc, *operands)
    try:
        return with_pole(ufunc, operands) or pointwise(ufunc, *operands)
    except ConvergenceError:
        if lazy := with_pole(ufunc, operands, WEAK):
            return lazy
        raise


def _with_formula(ufunc: np.ufunc, *operands: Any) -> Any:
    """A ufunc of a Fun and a callable, which must be one that has a domain."""
    if not (own := next((each.function for each in operands if is_unbounded(each)), None)):
        raise InvalidTypeError(
            f"{ufunc.__name__} of {operands!r:.200} has no meaning; Fun(f, domain) gives a callable its domain"
        )
    return own.__array_ufunc__(ufunc, "__call__", *operands)


def pointwise(ufunc: Callable[..., Array], *given: Any, tol: Callable[[], float | None] = lambda: None) -> Fun:
    """A function of arrays, applied to Funs and numbers. At a kink or a jump, the cells are cut, to `tol()`."""
    if any(isinstance(each, Fun) and each.shape for each in given):
        result: Fun = combined(elementwise(partial(pointwise, ufunc), ufunc.__name__), *aligned(*given))
        return result
    result = inherited(composition(ufunc, given, tol), given)
    if ufunc is np.power and isinstance(given[1], float):
        check_peak_is_seen(result, *given)
    return result


def check_peak_is_seen(result: Fun, base: Fun, exponent: float) -> None:
    """Refuse a power that has underflowed at every sample, though not at its peak."""
    if abs(exponent) > _EXACT_POWERS and not result.coefficients.any():
        peak = (base if exponent > 0 else 1 / base).norm(np.inf)
        if peak > TINY ** (1 / abs(exponent)) - _PEAK_ERROR:
            raise TooLargeError(
                f"the exponent {exponent:g} is too large: the peak of this power is narrower than the spacing of the "
                "samples, which is the limit of what a Fun can find; take the power on a smaller domain about the peak"
            )


@add.register(Fun, Fun)
def _add(left: Fun, right: Fun) -> Any:
    if len(left.shape) > 1 or len(right.shape) > 1:
        return combined(summed, left, right)
    if left.shape != right.shape:
        raise InvalidTypeError(
            f"the shapes {left.shape} and {right.shape} do not fit in +: they are different kinds of thing, which do "
            "not mix"
        )
    left, right = aligned(*(given := (left, right)))
    space = common_space([left.space, right.space])
    fractional = left.space.extra_degree is None or right.space.extra_degree is None
    if fractional and space == space.domain.space and meeting_point([left.space, right.space]) is None:
        return _pointwise(np.add, left, right)
    total = trimmed(space, resized_sum([converted(fun, space).coefficients for fun in (left, right)]), 0.0)
    return inherited(_exact(total, np.add, given), (left, right), is_sum=True)


@add.register(Fun, (*SCALARS, *UNPLACED))
def _add_data(fun: Fun, other: Any) -> Any:
    if is_unbounded(other):
        return _with_formula(np.add, fun, other)
    if fun.shape and as_shape(other, shape=fun.shape) is not None:
        return fun if is_zero(other) else combined(summed, fun, other)
    total = _add(fun, _beside(other, fun))
    return with_closed_form(total, np.add, (fun, other)) if isinstance(other, SCALARS) else total


@multiply.register(Fun, UNPLACED)
def _times_data(fun: Fun, other: Any) -> Any:
    return _with_formula(np.multiply, fun, other) if is_unbounded(other) else fun * _beside(other, fun)


def _beside(data: Any, fun: Fun) -> Fun:
    """Data on the cells of a function, if they resolve it."""
    hidden = Features.of(data.function, fun.domain) if isinstance(data, Formula) else None
    return or_refined(partial(Fun, data, fun.domain, refine=False), partial(cellwise, data), fun.domain, hidden=hidden)


@multiply.register(SCALARS, Fun)
def _scale(scale: complex, fun: Fun) -> Fun:
    scaled = Fun.from_coefficients(fun.space, scale * fun.coefficients)
    return inherited(_exact(scaled, np.multiply, (scale, fun)), [fun])


@multiply.register(Fun, Fun)
def _multiply(left: Fun, right: Fun) -> Fun:
    if len(left.shape + right.shape) > 1:
        return cast(Fun, combined(product_of_fields, left, right))
    left, right = aligned(*(given := (left, right)))
    # The factor must be a scalar polynomial, and is cheapest when short; the other keeps its space.
    factor, other = sorted(
        (left, right), key=lambda fun: (len(fun.space.value_shape), fun.space.extra_degree is None, fun.degree)
    )
    if factor.space.extra_degree is None:
        return _pointwise(np.multiply, left, right)
    if left.degree + right.degree > (limit := _highest_product(given)):
        raise TooLargeError(
            f"repeated products have raised the degree from {first_degree_of(given):,} to "
            f"{left.degree + right.degree:,}; the limit is {limit:,}. Write a power with **, or give Fun the whole "
            "formula as a callable"
        )
    if float(np.abs(left.coefficients).sum()) * float(np.abs(right.coefficients).sum()) == np.inf:
        raise NonFiniteError("this product of functions is too large for floating point")
    short = _without_rounding(Multiplication(factor) * other)
    return inherited(_exact(short, np.multiply, given), (left, right))


def _highest_product(funs: Sequence[Fun]) -> int:
    """The limit on the degree of a product. Series that were long from the start may still be multiplied."""
    return max(HIGHEST_DEGREE[min(funs[0].domain.dim, 3)], MAX_GROWTH * first_degree_of(funs))


def _exact(result: Fun, ufunc: np.ufunc, operands: Sequence[Any]) -> Fun:
    """A new sum or product, with the record of what it was made from."""
    return with_closed_form(made_from(result, operands), ufunc, operands)


def _without_rounding(product: Fun) -> Fun:
    """Without the last degrees that hold only the noise of the transforms, which would double with each squaring."""
    short = trimmed(space := product.space, product.coefficients, EPSILON / 4)
    if short.degree > _EXACT_POWERS:
        degree = resolved_degree(space.spectrum(short.coefficients), None, EPSILON * np.sqrt(short.degree))
        return short if degree is None else Fun.from_coefficients(space, short.coefficients[: space.dimension(degree)])
    return short


def real_power(fun: Fun, exponent: float) -> Fun:
    """By products, if it is a small whole one."""
    if not (exponent.is_integer() and 0 <= exponent <= _EXACT_POWERS) or exponent * fun.degree > _highest_product(
        [fun]
    ):
        return _pointwise(np.power, fun, exponent)
    if exponent <= 1:
        return fun if exponent else Fun(1, fun.domain)
    half = real_power(fun, exponent // 2)
    whole = _multiply(_multiply(half, half), fun) if exponent % 2 else _multiply(half, half)
    return with_closed_form(whole, np.power, (fun, exponent))


add.add(((*SCALARS, *UNPLACED), Fun), lambda other, fun: _add_data(fun, other))
multiply.add((UNPLACED, Fun), lambda formula, fun: fun * formula)
multiply.add((Fun, SEQUENCES), partial(combined, product_of_fields))
add.add((Fun, SEQUENCES), partial(combined, summed))
add.add((SEQUENCES, Fun), partial(combined, summed))
divide.add(((*SCALARS, Fun), Fun), partial(_pointwise, np.divide))
power.add(((*SCALARS, Fun), Fun), partial(_pointwise, np.power))
divide.add((Fun, Formula), partial(_with_formula, np.divide))
power.add((Fun, Formula), partial(_with_formula, np.power))
power.add((Fun, complex), lambda fun, exponent: _pointwise(np.power, fun, exponent))

add.add((Operator, Fun), lambda operator, fun: operator + Multiplication(fun))
add.add((Fun, Operator), lambda fun, operator: Multiplication(fun) + operator)
multiply.add((Fun, Operator), lambda fun, operator: Multiplication(fun) * operator)


@multiply.register(SEQUENCES, Fun)
def _array_times(array: Any, fun: Fun) -> Any:
    return Multiplication(array) * fun if is_matrix_for(array, fun.shape) else combined(product_of_fields, array, fun)


def is_matrix_for(array: Any, shape: tuple[int, ...]) -> bool:
    """Whether an array acts as `Multiplication` does: a matrix on a vector, or one column on a scalar."""
    rows = [len(row) if isinstance(row, SEQUENCES) else 0 for row in array]
    return bool(rows) and min(rows) > 0 and (len(shape) == 1 or (not shape and max(rows) == 1))


@multiply.register(Operator, Fun)
def _bind_and_apply(operator: Operator, fun: Fun) -> Any:
    if any(isinstance(leaf, PeriodicTrace) for leaf in leaves_of(operator)):
        raise InvalidTypeError("Periodic has a meaning only in a condition on an unknown")
    fun = on_domain(fun, refined_for(fun.domain, [operator]))
    has_tensor = len(fun.shape) + sum(isinstance(leaf, GradientOperator) for leaf in leaves_of(operator)) > 1
    if has_tensor and (fun.space.components or not fun.shape) and _reaches_tensor(operator, len(fun.shape))[1]:
        image = acted(operator, entries(fun), dim=fun.domain.ambient_dim)
        is_numbers = all(isinstance(each, SCALARS) for each in image.flat)
        return np.array(image.tolist())[()] if is_numbers else packed(image, fun.domain)
    return operator.bind(fun.space) * fun


@multiply.register(Operator, Formula)
def _apply_to_formula(operator: Operator, formula: Formula) -> Any:
    """An operator needs a series, which only a callable with a domain can try to find."""
    if isinstance(formula.function, Unbounded):
        return operator * formula.function.series
    return refuse_unplaced(operator, formula)


def _reaches_tensor(operator: Operator, rank: int) -> tuple[int, bool]:
    """The rank of the image of a field, and whether it is above one on the way, where no matrix is bound."""
    end, is_above = rank, rank > 1
    for _, term in terms_of(operator):
        end = rank
        for factor in reversed(factors_of(term)):
            end, inner = _reaches_tensor(factor, end) if isinstance(factor, Sum) else (end, False)
            end += isinstance(factor, GradientOperator) - isinstance(factor, DivergenceOperator | Component)
            is_above |= inner or end > 1
    return end, is_above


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
            raise InvalidTypeError("a coefficient must be a scalar function: write b @ (Gradient * u)")
    if not can_multiply(space):
        return None
    return VariableFactor(space, repr(coefficient), partial(_coefficients_on, coefficient, space.domain))


def _coefficients_on(coefficient: Any, domain: Domain) -> Array:
    return placed(coefficient, domain).coefficients
