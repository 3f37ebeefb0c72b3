"""The work of `solve`."""

from typing import Any

from ..domains.domain import Region
from ..equations.contents import check_polynomial
from ..equations.initial import initial_entries
from ..errors import UnsupportedProblemError
from ..forms.goal import Goal
from ..forms.posed import Posed
from ..operators.arithmetic import as_operand
from ..operators.operator import remembering_bindings
from .adaptivity.driver import carry_out
from .adaptivity.request import Request
from .adaptivity.task import Task
from .distributed.call import on_ranks
from .linear import LinearTask
from .nonlinear import History, NewtonTask


def steady_solution(
    posed: Posed,
    degree: Any,
    tol: Any,
    method: str | None,
    initial: Any,
    comm: Any,
    refine: Any,
    goal: Any,
    max_unknowns: Any,
) -> Any:
    """The result of `solve`, whose arguments these are."""
    if comm is not None and method not in (None, "galerkin"):
        raise UnsupportedProblemError(f"with comm=, the method is 'galerkin', not {method!r}")
    if comm is not None and goal is not None:
        raise UnsupportedProblemError("with comm=, there can be no goal; apply the functional to the solution")

    def run(share: Region | None) -> Any:
        return _solved(posed, method, initial, goal, Request.of(degree, tol, refine, max_unknowns, share))

    return on_ranks(comm, run, [posed.arguments, initial], degree, tol, refine)


def _solved(posed: Posed, method: str | None, initial: Any, given_goal: Any, request: Request) -> Any:
    system = (posed := posed.on(request.share)).system
    equations, unknowns = system.equations, system.unknowns
    guess = [] if initial is None else list(map(as_operand, initial_entries(system.initial(initial, False), unknowns)))
    is_linear = not any(equation.expression.nonlinear for equation in equations)
    if not is_linear:
        check_polynomial(unknowns, "a nonlinear equation")
    on, history = posed.steady(guess or [0.0] * len(unknowns)), History()

    goal = None if given_goal is None else Goal(given_goal, posed.arguments, system)

    def make(cells: Region) -> Task:
        task = LinearTask(on(cells), method) if is_linear else NewtonTask(on(cells), guess, method, history)
        return task.aiming_at(goal)

    with remembering_bindings(), system.grouping_errors():
        request = request._replace(is_cheap=is_linear, prefers_cells=str(method) in ("weighted", "rational"))
        also = [*(() if is_linear else guess), *(goal.funs if goal else ())]
        return carry_out("solve", make, equations, request, lambda result: system.grouped(result.solutions()[0]), also)
