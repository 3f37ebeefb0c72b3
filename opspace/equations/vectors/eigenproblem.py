"""From the arguments of `eigs` to scalar equations, each with its mass."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from ...arrays import Array
from ...domains.domain import Region
from ...errors import IllPosedError, InvalidTypeError, UnsupportedProblemError
from ...functions.tensors.algebra import array_of, entries
from ...operators.arithmetic import as_operand
from ...operators.boundary import BoundaryTrace
from ...operators.operator import Operator, leaves_of
from ..expression import DATA, Equation, Expression, unknowns_of
from ..numbers import FUNCTIONALS
from ..orders import orders_in
from .system import System, facets_of
from .tensor import Tensor, equations_of


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def posed_eigenproblem(expression: Any, conditions: Sequence[Any], cells: Region | None) -> tuple[System, list[Array]]:
    """The scalar equations, those of the expressions first; and the entries of each expression."""
    expressions = _listed(expression)
    arrays = [entries(each) if isinstance(each, Tensor) else array_of([each], ()) for each in expressions]
    if not arrays or not all(isinstance(e, Expression) and unknowns_of([e]) for array in arrays for e in array.flat):
        raise InvalidTypeError(f"eigs takes an expression such as -Laplacian * u first, not {expressions!r:.80}")
    count = sum(array.size for array in arrays)
    return System([*(each for array in arrays for each in equations_of(array)), *conditions], count, cells), arrays


def masses_of(system: System, arrays: Sequence[Array], mass: Any) -> list[Expression]:
    """A mass for each entry of the expressions, from the user's `mass`.

    By default the constraint of a vector has none, and an expression on the boundary has the values there.
    """
    given = [None] * len(arrays) if mass is None else list(map(as_operand, _listed(mass)))
    if len(given) != len(arrays) or sum(map(system.is_inside, system.equations)) != len(system.functions):
        raise IllPosedError(f"{len(system.fields)} unknown(s) need as many expressions, and as many masses")
    masses, fields = list[Expression](), (each for each in system.fields if not each.flat[0].is_number)
    for array, each in zip(arrays, given, strict=True):
        unknown, trace = _operand_of(system.equations[len(masses)], system) or (next(fields), None)
        is_constraint = system.has_vectors and not array.ndim and max(orders_in(array.item()).values()) == 1
        each = (0.0 if is_constraint and not trace else 1.0) if each is None else each
        if not isinstance(each, (Expression, Tensor, Operator, *DATA)):
            raise InvalidTypeError(f"mass must be an expression, an operator or a coefficient, not {mass!r:.80}")
        operand = Tensor(unknown) if unknown.ndim else unknown[()]
        operand = trace * operand if trace and not isinstance(each, Operator) else operand
        whole = each if isinstance(each, Expression | Tensor) else each * operand
        own = entries(whole) if isinstance(whole, Tensor) else array_of([whole], ())
        if own.shape != array.shape:
            raise IllPosedError(f"an expression of shape {array.shape} cannot have a mass of shape {own.shape}")
        masses += [each if isinstance(each, Expression) else 0 * u for each, u in zip(own.flat, cycle(unknown.flat))]
    if any(isinstance(leaf, FUNCTIONALS) for each in masses for _, own in each.terms for leaf in leaves_of(own)):
        raise UnsupportedProblemError("a point value or an integral may stand in the expression, but not in the mass")
    has_strangers = len(unknowns_of([*system.unknowns, *masses])) > len(system.unknowns)
    if has_strangers or any(each.known or each.nonlinear for each in masses):
        raise IllPosedError("mass must be linear in the unknowns of the expression, with no known terms")
    return masses


def _operand_of(equation: Equation, system: System) -> tuple[Array, Operator | None] | None:
    """For an expression that is not inside the domain, its first unknown, and the values on its facets."""
    if system.is_inside(equation):
        return None
    first = unknowns_of([equation.expression])[0]
    field = next(each for each in system.fields if any(u is first for u in each.flat))
    return field, BoundaryTrace(0, facets_of(equation.expression))
