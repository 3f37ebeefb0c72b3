"""What some equations hold."""

from collections.abc import Sequence

from ..errors import UnsupportedProblemError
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
    return [fun for equation in equations for fun in equation._funs[0]]


def all_funs(equations: Sequence[Equation]) -> list[Fun]:
    """Those, and the Funs of the data."""
    return [fun for equation in equations for part in equation._funs for fun in part]


def is_plain_zero(data: Known) -> bool:
    """Whether data is zero as written, without being evaluated."""
    return all(isinstance(value, float) and value == 0 for _, value in data)


def check_polynomial(unknowns: Sequence[Unknown], work: str) -> None:
    """Refuse rational unknowns, which only linear problems of `solve` take."""
    if any(unknown.space.extra_degree is None for unknown in unknowns):
        raise UnsupportedProblemError(f"{work} needs unknowns that are polynomials, not {list(unknowns)}")
