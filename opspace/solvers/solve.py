"""The work of `solve`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

from ..domains.domain import Region
from ..domains.triangulation import Polytope
from ..equations.contents import check_polynomial
from ..equations.expression import Equation
from ..equations.initial import initial_entries
from ..errors import AccuracyWarning, ConvergenceError, UnsupportedProblemError, warn
from ..forms.goal import Goal
from ..forms.posed import Posed
from ..functions.fun import Fun
from ..functions.info import SolveInfo
from ..operators.arithmetic import as_operand
from ..operators.operator import remembering_bindings
from .adaptivity.driver import carry_out, starting_cells, working
from .adaptivity.request import WARNING_LEVEL, Request
from .adaptivity.task import Task
from .distributed.call import on_ranks
from .linear import LinearTask
from .marching.march import InitialValueProblem, marched
from .nonlinear import History, NewtonTask

_FEW_PIECES = 4  # a solution that marching finds in so few is smooth enough for one cell, where it serves as the guess
_MARCHED_UNKNOWNS = 2_000_000  # about a minute's work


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


def _marched(equations: Sequence[Equation], request: Request) -> list[Fun] | None:
    """The solution, if it is an initial-value problem."""
    if not (problem := InitialValueProblem.of(equations)):
        return None
    cells, _ = starting_cells(equations, request._replace(degree=None, refine=None), ())
    assert isinstance(cells, Polytope)
    with working("solve"):
        return marched(problem, cells, request.max_unknowns or _MARCHED_UNKNOWNS)


def _vouched(result: Any, found: Sequence[Fun], request: Request) -> Any:
    error = max(cast(SolveInfo, each.info).error_estimate for each in found)
    message = f"the estimated relative error is {error:.1e}, since the equations magnify the rounding on the way."
    if request.tol and error > request.tol:
        raise ConvergenceError(f"tol={request.tol:g} was not reached: {message}", result)
    if not request.tol and error > WARNING_LEVEL:
        warn(f"the result is not accurate: {message}", AccuracyWarning)
    return result


def _solved(posed: Posed, method: str | None, initial: Any, given_goal: Any, request: Request) -> Any:
    system = (posed := posed.on(request.share)).system
    equations, unknowns = system.equations, system.unknowns
    guess = [] if initial is None else list(map(as_operand, initial_entries(system.initial(initial, False), unknowns)))
    is_linear = not any(equation.expression.nonlinear for equation in equations)
    if not is_linear:
        check_polynomial(unknowns, "a nonlinear equation")
    is_open = method is None and given_goal is None and request.degree is None and request.refine is not False
    if not (is_linear or guess or request.share) and (found := _marched(equations, request)):
        if is_open and found[0].domain.space.cell_count > _FEW_PIECES:
            return _vouched(system.grouped(tuple(found) if len(found) > 1 else found[0]), found, request)
        guess = [as_operand(partial(each)) for each in found]  # as callables, which bring no cells of their own
    on, history = posed.steady(guess or [0.0] * len(unknowns)), History()

    goal = None if given_goal is None else Goal(given_goal, posed.arguments, system)

    def make(cells: Region) -> Task:
        task = LinearTask(on(cells), method) if is_linear else NewtonTask(on(cells), guess, method, history)
        return task.aiming_at(goal)

    with remembering_bindings(), system.grouping_errors():
        request = request._replace(is_cheap=is_linear, prefers_cells=str(method) in ("weighted", "rational"))
        also = [*(() if is_linear else guess), *(goal.funs if goal else ())]
        return carry_out("solve", make, equations, request, lambda result: system.grouped(result.solutions()[0]), also)
