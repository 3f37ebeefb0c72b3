"""The work of `solve`."""

from functools import partial
from typing import Any

from ..domains.domain import Region
from ..equations.initial import initial_entries
from ..errors import UnsupportedProblemError
from ..forms.posed import Posed
from ..operators.arithmetic import as_operand
from ..operators.operator import remembering_bindings
from .adaptivity.driver import Request, carry_out
from .adaptivity.task import Task
from .distributed.call import on_ranks
from .linear import LinearTask
from .nonlinear import History, NewtonTask


def steady_solution(
    posed: Posed, degree: Any, tol: Any, method: str | None, initial: Any, comm: Any, refine: Any
) -> Any:
    """The result of `solve`, whose arguments these are."""
    if comm is not None and method not in (None, "galerkin"):
        raise UnsupportedProblemError(f"with comm=, the method is 'galerkin', not {method!r}")
    run = partial(_solved, posed, method, initial, degree, tol, refine)
    return on_ranks(comm, run, [posed.arguments, initial], degree, tol, refine)


def _solved(
    posed: Posed,
    method: str | None,
    initial: Any,
    degree: Any,
    tol: Any,
    refine: Any,
    share: Region | None,
) -> Any:
    system = (posed := posed.on(share)).system
    equations, unknowns = system.equations, system.unknowns
    guess = [] if initial is None else list(map(as_operand, initial_entries(system.initial(initial, False), unknowns)))
    is_linear = not any(equation.expression.nonlinear for equation in equations)
    on, history = posed.steady(guess or [0.0] * len(unknowns)), History()

    def make(cells: Region) -> Task:
        return LinearTask(on(cells), method) if is_linear else NewtonTask(on(cells), guess, method, history)

    with remembering_bindings(), system.grouping_errors():
        request, also = (
            Request.of(degree, tol, refine, share=share)._replace(is_cheap=is_linear),
            () if is_linear else guess,
        )
        return carry_out("solve", make, equations, request, lambda result: system.grouped(result.solutions()[0]), also)
