"""`solve`."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, overload

from ..domains.domain import Region
from ..equations.expression import Equation, Unknown, unknowns_in
from ..equations.initial import initial_entries
from ..equations.problem import LinearProblem
from ..equations.vectors.system import System
from ..errors import UnsupportedProblemError
from ..functions.fun import Data, Solution
from ..operators.arithmetic import as_operand
from ..operators.operator import remembering_bindings
from .adaptivity.driver import Request, carry_out
from .choice import MethodName
from .distributed.call import on_ranks
from .distributed.fun import DistributedFun
from .linear import LinearTask
from .nonlinear import History, NewtonTask

if TYPE_CHECKING:
    from mpi4py import MPI

Initial: TypeAlias = Data | Sequence[Data] | Mapping[Unknown, Data]


@overload
def solve(  # type: ignore[overload-overlap]
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: tuple[Data, Data, *tuple[Data, ...]],
    comm: None = None,
    refine: bool | None = None,
) -> tuple[Solution, ...]: ...
@overload
def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: Initial | None = None,
    comm: None = None,
    refine: bool | None = None,
) -> Solution: ...
@overload
def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: Initial | None = None,
    comm: "MPI.Comm",
    refine: Literal[False] | None = None,
) -> DistributedFun: ...
def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: Initial | None = None,
    comm: "MPI.Comm | None" = None,
    refine: bool | None = None,
) -> Solution | DistributedFun | tuple[Solution | DistributedFun, ...]:
    """Solve equations with their conditions. Nonlinear ones are solved by Newton's method.

    Parameters
    ----------
    *equations : Equation
        The equations and the conditions, in any order.
    degree : int, optional
        The polynomial degree. By default it rises until the error is small enough.
    tol : float, optional
        The relative L2 error to reach. With neither this nor `degree`, the aim is 1e-10 within seconds, and an
        error above 1e-6 gives an `AccuracyWarning`.
    method : str, optional
        "weighted", "galerkin", "tau", "plate" or "rational"; by default the first of those that covers the problem.
    initial : number or callable or Fun or sequence or dict, optional
        Where Newton's method starts: by default at zero, or if no step leaves that, at the level of the boundary
        values. A system takes a sequence in the order of the unknowns, or a dictionary by unknown.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared.
    refine : bool, optional
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may on a polygon,
        unless `degree` is given; elsewhere, only where keeping them would raise an error.

    Returns
    -------
    Fun or tuple of Fun
        The solution, with its `info`; or one for each unknown, in their order of creation. A type checker cannot
        count the unknowns, so it sees one Fun, which it also lets you unpack. With `comm`, each is a
        `DistributedFun`.

    Raises
    ------
    ConvergenceError
        If `tol` is not reached, or Newton's method fails. Its `best` is the best solution found.
    IllPosedError
        If there are too many or too few conditions, the data is incompatible, or the problem is singular.
    UnsupportedProblemError
        If no method covers the problem on this domain.
    TooLargeError
        If the degree is beyond the limits, or the memory.

    Examples
    --------
    >>> from opspace import Dirichlet, Laplacian, Triangle, Unknown, solve
    >>> u = Unknown(Triangle())
    >>> print(f"{solve(-Laplacian * u == 1, Dirichlet * u == 0, tol=1e-9)(0.1, 0.2):.8f}")
    0.01529470
    """
    if comm is not None and method not in (None, "galerkin"):
        raise UnsupportedProblemError(f"with comm=, the method is 'galerkin', not {method!r}")
    run = partial(_solved, equations, method, initial, degree, tol, refine)
    return cast(Solution, on_ranks(comm, run, [equations, initial], degree, tol, refine))


def _solved(
    given: Sequence[Equation],
    method: str | None,
    initial: Any,
    degree: Any,
    tol: Any,
    refine: Any,
    share: Region | None,
) -> Any:
    system = System(given, cells=share)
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
    with nullcontext() if is_linear else remembering_bindings():
        request, also = (
            Request.of(degree, tol, refine, share=share)._replace(is_cheap=is_linear),
            () if is_linear else guess,
        )
        return carry_out("solve", make, equations, request, lambda result: system.grouped(result.solutions()[0]), also)


def _linear_task(equations: Sequence[Equation], method: str | None, cells: Region) -> LinearTask:
    return LinearTask(LinearProblem(equations, cells), method)
