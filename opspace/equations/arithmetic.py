"""The rules of `+`, `*`, `/` and `**` for expressions in unknowns."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NoReturn

import numpy as np

from ..errors import InvalidTypeError
from ..functions.arithmetic import is_matrix_for
from ..functions.fun import Fun
from ..functions.tensors.algebra import SEQUENCES, combined, product
from ..functions.unbounded import is_unbounded
from ..operators.arithmetic import (
    SCALARS,
    UNPLACED,
    add,
    divide,
    multiply,
    power,
)
from ..operators.basic import Multiplication
from ..operators.curved import CurlOperator
from ..operators.differential import Derivative, Directional, DivergenceOperator, FluxPartial, GradientOperator, Partial
from ..operators.operator import Identity, Operator, binding, factors_of, leaves_of, scale_of, sum_of, terms_of
from ..spaces.space import Space
from .definitions import written_out
from .expression import DATA, Compound, Expression, Unknown, pointwise, unknowns_of
from .time import applied_to_data


@dataclass(frozen=True, eq=False, repr=False)
class ExpressionFactor(Operator):
    """Multiplication by an expression, as in u * Dx. Applying it gives a nonlinear term."""

    expression: Expression

    def __repr__(self) -> str:
        return f"({self.expression!r})"


@add.register(Expression, Expression)
def _add(left: Expression, right: Expression) -> Expression:
    return Compound(left.terms + right.terms, left.known + right.known, left.nonlinear + right.nonlinear)


@multiply.register(Operator, Expression)
def _apply(operator: Operator, expression: Expression) -> Any:
    if isinstance(operator, ExpressionFactor):
        return pointwise(np.multiply, operator.expression, expression)
    leaves = list(leaves_of(operator))
    is_opaque = any(leaf.is_extension or isinstance(leaf, ExpressionFactor) for leaf in leaves)
    if is_opaque and (image := written_out(operator, expression)) is not None:
        return image
    is_bracket = not isinstance(expression, Unknown) and any(map(_is_slope, leaves))
    result = Compound(
        [(unknown, operator * (_as_factor(inner) if is_bracket else inner)) for unknown, inner in expression.terms],
        applied_to_data(operator, expression.known),
        tuple((operator * inner, node) for inner, node in expression.nonlinear),
    )
    has_gradient = any(isinstance(leaf, GradientOperator) for leaf in leaves)
    is_matrix = has_gradient and any(_rank(term) > 1 for _, each in result.terms for _, term in terms_of(each))
    is_turned = any(isinstance(leaf, GradientOperator | CurlOperator) for leaf in leaves)
    is_of_vector = is_turned and any(unknown.place for unknown in unknowns_of([result]))
    # No space holds a matrix, and an equation in a vector unknown is one for each component.
    return combined(lambda array: array, result) if is_matrix or is_of_vector else result


@multiply.register(SCALARS, Expression)
def _scale(scale: complex, expression: Expression) -> Expression:
    return Compound(
        [(unknown, sum_of([(scale, inner)])) for unknown, inner in expression.terms],
        tuple([(sum_of([(scale, inner)]), value) for inner, value in expression.known]),
        tuple([(sum_of([(scale, inner)]), node) for inner, node in expression.nonlinear]),
    )


def _is_slope(leaf: Operator) -> bool:
    """Whether it is a derivative that `Free` counts as a divergence on a bracket, but not on a bare unknown."""
    if isinstance(leaf, Partial):
        return not (leaf.is_of_gradient or isinstance(leaf, FluxPartial))
    return isinstance(leaf, Directional | Derivative | CurlOperator)


def _as_factor(operator: Operator) -> Operator:
    """A number that stays inside a derivative, as any other coefficient does.

    `Dx * (2 * u)` is the divergence of a flux and `2 * Dx * u` is not, which matters to `Free`.
    """
    scale = scale_of(operator)
    return operator if scale is None else Multiplication(scale)


def _rank(product: Operator) -> int:
    """The highest rank of tensor that its gradients make of a scalar, on the way."""
    factors = reversed(factors_of(product))
    steps = (isinstance(each, GradientOperator) - isinstance(each, DivergenceOperator) for each in factors)
    return max(accumulate(steps, initial=0))


@binding.register(ExpressionFactor, Space)
def _refuse_binding(operator: ExpressionFactor, space: Space) -> NoReturn:
    raise InvalidTypeError(f"an operator with the factor {operator!r} can only be applied to an expression in unknowns")


def _times_data(factor: Any, expression: Expression) -> Any:
    if isinstance(factor, SEQUENCES):
        is_operator = is_matrix_for(factor, (2,) if has_fields(expression) else expression.shape)
    else:
        is_operator = not (isinstance(factor, Fun) and factor.shape)
    return Multiplication(factor) * expression if is_operator else combined(product, factor, expression)


def has_fields(expression: Expression) -> bool:
    """Whether it has an unknown that is a field along the sphere, which has no components of its own."""
    return any(unknown.space.value_shape for unknown in unknowns_of([expression]))


add.add((Expression, DATA), lambda expression, value: _add(expression, Expression(known=((Identity, value),))))
add.add((DATA, Expression), lambda value, expression: expression + value)
add.add((Operator, Expression), lambda operator, expression: operator + ExpressionFactor(expression))
add.add((Expression, Operator), lambda expression, operator: ExpressionFactor(expression) + operator)
multiply.add(((*UNPLACED, Fun, *SEQUENCES), Expression), _times_data)
multiply.add((Expression, (*UNPLACED, Fun)), lambda expression, factor: _times_data(factor, expression))
multiply.add((Expression, Operator), lambda expression, operator: ExpressionFactor(expression) * operator)
multiply.add((Expression, Expression), lambda left, right: pointwise(np.multiply, left, right))
divide.add((Expression, Fun), lambda expression, divisor: (1 / divisor) * expression)
divide.add((Expression, UNPLACED), lambda a, b: (1 / b.function) * a if is_unbounded(b) else pointwise(np.divide, a, b))
divide.add(((*DATA, Expression), Expression), lambda left, right: pointwise(np.divide, left, right))
power.add((Expression, (*DATA, Expression)), lambda left, right: pointwise(np.power, left, right))
power.add((DATA, Expression), lambda left, right: pointwise(np.power, left, right))
