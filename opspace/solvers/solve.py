"""The work of `solve`."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from ..domains.domain import Region
from ..equations.expression import Equation, unknowns_in
from ..equations.initial import initial_entries
from ..errors import UnsupportedProblemError
from ..forms.posed import Posed
from ..forms.split import SplitProblem
from ..operators.arithmetic import as_operand
from ..operators.operator import remembering_bindings
from .adaptivity.driver import Request, carry_out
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
    system = posed.on(share).system
    equations = tuple(system.equations)
    unknowns = unknowns_in(equations)
    guess = [] if initial is None else list(map(as_operand, initial_entries(system.initial(initial, False), unknowns)))
    is_linear = not any(equation.expression.nonlinear for equation in equations)
    make = (
        partial(_linear_task, equations, method)
        if is_linear
        else partial(NewtonTask, equations, guess, method, History())
    )
    # A linear problem binds little, and its largest matrices should not be kept.
    with nullcontext() if is_linear else remembering_bindings(), system.grouping_errors():
        request, also = (
            Request.of(degree, tol, refine, share=share)._replace(is_cheap=is_linear),
            () if is_linear else guess,
        )
        return carry_out("solve", make, equations, request, lambda result: system.grouped(result.solutions()[0]), also)


def _linear_task(equations: Sequence[Equation], method: str | None, cells: Region) -> LinearTask:
    return LinearTask(SplitProblem.of(equations, cells, ()), method)
