"""What some equations hold."""

from collections.abc import Sequence

from ..errors import UnsupportedProblemError
from ..functions.alignment import funs_in
from ..functions.fun import Fun
from ..operators.conditions import FreeEdge
from ..operators.operator import leaves_of
from .expression import Equation, Known, Unknown


def has_free_edges(equations: Sequence[Equation]) -> bool:
    """Whether `Free` stands on a plate."""
    operators = (operator for equation in equations for _, operator in equation.expression.terms)
    return any(isinstance(leaf, FreeEdge) for each in operators for leaf in leaves_of(each))


def coefficients_in(equations: Sequence[Equation]) -> list[Fun]:
    """The Funs that multiply an unknown, or stand in a nonlinear term."""
    outer = [equation.expression for equation in equations]
    inner = [part.known for each in outer for part in list(each.walk())[1:]]
    return list(funs_in([*inner, *((*part.terms, *part.nonlinear) for each in outer for part in each.walk())]))


def is_plain_zero(data: Known) -> bool:
    """Whether data is zero as written, without being evaluated."""
    return all(isinstance(value, float) and value == 0 for _, value in data)


def check_polynomial(unknowns: Sequence[Unknown], work: str) -> None:
    """Refuse rational unknowns, which only linear problems of `solve` take."""
    if any(unknown.space.extra_degree is None for unknown in unknowns):
        raise UnsupportedProblemError(f"{work} needs unknowns that are polynomials, not {list(unknowns)}")
