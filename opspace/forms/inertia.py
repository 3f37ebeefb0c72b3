"""Any linear problem as M du/dt + L u = f, which is the one form that has both a matrix and a mass."""

from dataclasses import replace
from typing import Any

from ..equations.contents import check_polynomial
from ..equations.expression import Compound, Equation
from ..equations.time import Dt, Timed, by_power_of_dt
from ..equations.vectors.eigenproblem import masses_of
from ..equations.vectors.system import System
from ..errors import InvalidTypeError, UnsupportedProblemError
from ..functions.tensors.algebra import mapped
from ..operators.operator import scale_of
from .evolution import Evolution
from .posed import Posed


def with_mass(posed: Posed, mass: Any) -> tuple[System, Evolution]:
    """The user's system, and its equations with the mass under Dt. Without a Dt of their own, `mass` is as in eigs."""
    system = posed.eigenproblem[0] if posed.is_eigenproblem else posed.system
    check_polynomial(system.unknowns, "assemble")
    expressions = [each.expression for each in system.equations]
    if any(isinstance(value, Timed) for each in expressions for part in each.walk() for _, value in part.known):
        raise UnsupportedProblemError("assemble gives constant arrays, so it takes nothing that is TimeDependent")
    if nonlinear := [node for each in expressions for _, node in each.nonlinear]:
        raise UnsupportedProblemError(f"assemble needs linear equations, but these have the term {nonlinear[0]!r:.100}")
    powers = {n for each in expressions for _, operator in each.terms for n in by_power_of_dt(operator) if n}
    if len(powers) > 1:
        raise UnsupportedProblemError(
            "assemble gives one mass, so it takes one power of Dt: write Dt * u == v, and use v"
        )
    if powers and (mass is not None or posed.is_eigenproblem):
        raise InvalidTypeError(
            "Dt gives the mass of equations in time, so it goes with neither mass= nor an eigenproblem"
        )
    equations = list(map(_first_order, system.equations)) if powers else _with_added(posed, system, mass)
    count = len(system.unknowns)
    return system, Evolution(equations, [0.0] * count, {}, False, [1] * count)


def _first_order(equation: Equation) -> Equation:
    """With Dt in place of any power of it."""
    expression = equation.expression
    terms = [(u, Dt * part if n else part) for u, each in expression.terms for n, part in by_power_of_dt(each).items()]
    return replace(equation, expression=Compound(terms, expression.known))


def _with_added(posed: Posed, system: System, mass: Any) -> list[Equation]:
    """The equations of an eigenproblem or a steady problem, each plus Dt times its mass."""
    if posed.is_eigenproblem:
        owners, arrays = system.equations, posed.eigenproblem[1]
    elif mass is None and sum(map(system.is_inside, system.equations)) != len(system.unknowns):
        return list(system.equations)  # no equation is that of one unknown
    else:
        owners = [system.paired[u.serial] for u in system.unknowns]
        arrays = [mapped(lambda u: system.paired[u.serial].expression, field) for field in system.fields]
    rates = {
        id(owner.expression): Compound((u, Dt * operator) for u, operator in own.terms if scale_of(operator) != 0)
        for owner, own in zip(owners, masses_of(system, arrays, mass), strict=False)
    }
    return [
        replace(each, expression=each.expression + rates.get(id(each.expression), Compound()))
        for each in system.equations
    ]
