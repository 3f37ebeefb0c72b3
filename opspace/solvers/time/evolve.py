"""`evolve`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, as_real, as_tolerance
from ...domains.domain import Region
from ...equations.evolution import Evolution
from ...equations.expression import Equation, Unknown
from ...equations.time import check_time_is_marked
from ...equations.vectors.system import System
from ...errors import InvalidValueError, TooLargeError, UnsupportedProblemError
from ...functions.fun import Data, Solution
from ...operators.operator import remembering_bindings
from ..adaptivity.driver import Request, carry_out
from ..adaptivity.task import ErrorEstimate
from ..distributed.call import on_ranks
from .records import Plan
from .steppers.schemes import scheme_named
from .task import EvolveTask
from .trajectory import Trajectory

if TYPE_CHECKING:
    from mpi4py import MPI

SchemeName = Literal["radau", "crank-nicolson", "backward-euler", "sbdf2"]
Start: TypeAlias = Data | tuple[Data, Data]

_AIM_OF_THE_DEGREE = 1e-8  # where `dt` is given; that of the default scheme
_MAX_FIXED_STEPS = 10**8  # hours of work, however small the problem
# The `Stepper.work` for the degrees or cells that are tried, in about seconds: by default, and for a given `tol`.
_BUDGET, _TOL_BUDGET = 8.0, 200.0


@overload
def evolve(
    *equations: Equation,
    initial: Data,
    times: ArrayLike,
    dt: float | None = None,
    method: SchemeName | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> Trajectory[Solution]: ...
@overload
def evolve(
    *equations: Equation,
    initial: Sequence[Start],
    times: ArrayLike,
    dt: float | None = None,
    method: SchemeName | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> Trajectory[Solution | Any]: ...
def evolve(
    *equations: Equation,
    initial: Data | Sequence[Start] | Mapping[Unknown, Start],
    times: ArrayLike,
    dt: float | None = None,
    method: SchemeName | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> Trajectory[Any]:
    """Follow equations in `Dt * u` or `Dt**2 * u` from t = 0.

    Parameters
    ----------
    *equations : Equation
        The equations and the conditions, in any order.
    initial : number or callable or Fun or sequence or dict
        The state at t = 0. A system takes a sequence in the order of the unknowns, or a dictionary by unknown.
        An unknown under `Dt**2` takes a pair: its value and its velocity. A dictionary may leave out one without `Dt`.
    times : array_like
        When the solution is wanted: from 0 on, and never decreasing.
    dt : float, optional
        The longest step. By default the steps are chosen for `tol`.
    method : str, optional
        "radau" (the default: order 7 and L-stable), "crank-nicolson", "backward-euler"; or "sbdf2", which takes
        nonlinear terms explicitly and needs `dt`.
    degree : int, optional
        The polynomial degree. By default it rises until the error is small enough.
    tol : float, optional
        The relative L2 error to reach at every time.
    refine : bool, optional
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may on a polygon,
        unless `degree` is given; elsewhere, only where keeping them would raise an error. They serve the whole run.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared. Each Fun of the result is then a
        `DistributedFun`.

    Returns
    -------
    Trajectory
        A list with one solution for each of the `times`; for a system each is a tuple.

    Raises
    ------
    ConvergenceError
        If `tol` is not reached, or the solution cannot be followed. Any exception that ends the run, an interrupt
        too, has the solutions so far as `best`, and the time and the solution of the last step as `latest`.
    IllPosedError
        If the conditions do not fit the equations, or those cannot run forwards in time.
    UnsupportedProblemError
        If no method covers the problem on this domain.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dirichlet, Dt, Interval, Laplacian, Unknown, evolve
    >>> u = Unknown(Interval(0, np.pi))
    >>> [late] = evolve(Dt * u == Laplacian * u, Dirichlet * u == 0, initial=np.sin, times=[1], degree=16)
    >>> print(f"{late(np.pi / 2):.7f}")  # 1 / e
    0.3678794
    """
    tol, scheme = as_tolerance(tol), scheme_named(method)
    moments = np.atleast_1d(as_array(times, "times", real=True))
    if moments.ndim != 1 or not moments.size or np.diff(moments, prepend=0).min() < 0:
        raise InvalidValueError(
            f"times must be a list that starts at 0 or later and never decreases, not {times!r:.80}"
        )
    if dt is not None:
        if as_real(dt, "dt") <= 0:
            raise InvalidValueError(f"dt must be positive, but is {dt}")
        if moments[-1] > _MAX_FIXED_STEPS * dt:
            raise TooLargeError(f"dt={dt:g} is too short for these times; the limit is {_MAX_FIXED_STEPS:,} steps")
    elif scheme.is_imex:
        raise InvalidValueError(f"method={method!r} takes steps of a given length, so it needs dt")
    # With a given step, its error is the user's choice, so only the degree is left to aim for.
    aim, budget = scheme.default_tol if dt is None else _AIM_OF_THE_DEGREE, _BUDGET if tol is None else _TOL_BUDGET

    def run(share: Region | None) -> list[Any]:
        system = System(equations, cells=share)
        check_time_is_marked((each.expression for each in system.equations), system.unknowns[0].domain.ambient_dim)
        evolution = Evolution.of(system.equations, system.initial(initial, in_time=True))
        if evolution.is_implicit and (scheme.is_imex or scheme.carried):
            raise UnsupportedProblemError(
                f"method={method!r} cannot take Dt in a nonlinear term, or with a TimeDependent factor; the default can"
            )
        plan = Plan(evolution, scheme, moments, dt, tol or aim, np.inf if dt else budget, dt is None and method is None)

        def present(result: ErrorEstimate) -> list[Any]:
            return list(map(system.grouped, result.solutions()))

        request = Request.of(degree, tol, refine, aim, lenient=dt is not None, share=share)
        return carry_out("evolve", partial(EvolveTask, plan), evolution.equations, request, present, evolution.initial)

    with remembering_bindings():
        return Trajectory(on_ranks(comm, run, [equations, initial], moments, dt, method, degree, tol, refine), moments)
