"""Unknowns, linear expressions in them, and equations between those."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, NoReturn

import numpy as np

from ..domains.domain import Domain, check_same_domain
from ..errors import InvalidTypeError, UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.arithmetic import SCALARS, UNPLACED, Operand, add, as_operand, divide, multiply, power
from ..operators.basic import Multiplication
from ..operators.operator import Identity, Operator
from ..spaces.space import Space, as_space

DATA = (*SCALARS, *UNPLACED, Fun)
Known = tuple[tuple[Operator, Any], ...]
"""A sum of operators applied to data, none of which has been evaluated."""


class Expression(Operand):
    """A sum of operators applied to unknowns, and of known terms."""

    def __init__(self, operators: Mapping[int, tuple["Unknown", Operator]], known: Known = ()) -> None:
        # Keyed by serial number, since `==` on an unknown builds an equation.
        self._operators, self._known = dict(operators), known

    @property
    def terms(self) -> list[tuple["Unknown", Operator]]:
        """Each unknown, with the operator that acts on it."""
        return list(self._operators.values())

    @property
    def known(self) -> Known:
        """The terms without an unknown."""
        return self._known

    def __eq__(self, other: object) -> "Equation":  # type: ignore[override]
        other = as_operand(other)
        if not isinstance(other, (Expression, *DATA)):
            raise InvalidTypeError(
                f"the other side of an equation must be a number, a callable, a Fun or an expression in "
                f"unknowns, not {other!r:.80}"
            )
        return Equation(self - other)

    def __ne__(self, other: object) -> NoReturn:
        raise InvalidTypeError("expressions in unknowns support == alone, which builds an equation")

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return " + ".join(
            f"({operator!r}) * ({operand!r})"
            for operand, operator in [*self.terms, *(pair[::-1] for pair in self._known)]
        )


class Unknown(Expression):
    """A function to be solved for, on a domain or in a space.

    A weighted space brings its own conditions: the solution vanishes where its basis does.
    """

    _serials = count()

    def __init__(self, domain_or_space: Any) -> None:
        self._space, self.serial = as_space(domain_or_space), next(self._serials)
        if self._space.components or self.domain.dim < self.domain.ambient_dim:
            raise UnsupportedProblemError(
                f"an unknown is a scalar function on a whole domain, so cannot lie in {self._space!r}; "
                "for a vector field, make one Unknown for each component"
            )
        super().__init__({self.serial: (self, Identity)})

    @property
    def space(self) -> Space:
        """The space in which the solution is returned."""
        return self._space

    @property
    def domain(self) -> Domain:
        """Where it is defined."""
        return self._space.domain

    def __repr__(self) -> str:
        return f"Unknown({self.domain if self._space == self.domain.space else self._space!r})"


@dataclass(frozen=True, eq=False)
class Equation:
    """The statement that an expression is zero."""

    expression: Expression

    @property
    def data(self) -> Known:
        """The known terms, moved to the right side."""
        return tuple((-operator, value) for operator, value in self.expression.known)

    def __bool__(self) -> NoReturn:
        raise InvalidTypeError("an equation has no truth value: pass it to solve, and separate several by commas")

    def __repr__(self) -> str:
        return f"{self.expression!r} == 0"


@add.register(Expression, Expression)
def _add(left: Expression, right: Expression) -> Expression:
    operators = {unknown.serial: (unknown, operator) for unknown, operator in left.terms}
    for unknown, operator in right.terms:
        check_same_domain(left.terms[0][0].domain, unknown.domain)
        earlier = operators.get(unknown.serial)
        operators[unknown.serial] = unknown, operator if earlier is None else earlier[1] + operator
    return Expression(operators, left.known + right.known)


@multiply.register(Operator, Expression)
def _apply(operator: Operator, expression: Expression) -> Expression:
    return Expression(
        {unknown.serial: (unknown, operator * inner) for unknown, inner in expression.terms},
        tuple((operator * inner, value) for inner, value in expression.known),
    )


def _refuse_nonlinear(*operands: Any) -> NoReturn:
    raise UnsupportedProblemError("the equation is nonlinear: unknowns may only be added, scaled and operated on")


add.add((Expression, DATA), lambda expression, value: _add(expression, Expression({}, ((Identity, value),))))
add.add((DATA, Expression), lambda value, expression: expression + value)
multiply.add((SCALARS, Expression), lambda scale, expression: (scale * Identity) * expression)
multiply.add(
    ((*UNPLACED, Fun, list, tuple, np.ndarray), Expression), lambda factor, right: Multiplication(factor) * right
)
multiply.add((Expression, (*UNPLACED, Fun)), lambda expression, factor: Multiplication(factor) * expression)
divide.add((Expression, Fun), lambda expression, divisor: (1 / divisor) * expression)
multiply.add((Expression, Expression), _refuse_nonlinear)
divide.add(((*DATA, Expression), Expression), _refuse_nonlinear)
power.add((Expression, object), _refuse_nonlinear)
