"""`solve`, `eigs` and `evolve`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from ..arrays import Array
from ..equations.expression import Equation, Expression, Unknown
from ..equations.vectors.tensor import Tensor
from ..functions.fun import Data, Solution
from ..solvers.choice import MethodName
from ..solvers.distributed.fun import DistributedFun
from ..solvers.time.trajectory import Trajectory
from .problem import Goals, Initial, Mass, Problem, SchemeName, Start

if TYPE_CHECKING:
    from mpi4py import MPI


@overload
def solve(  # type: ignore[overload-overlap]
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: tuple[Data, Data, *tuple[Data, ...]],
    comm: None = None,
    refine: bool | None = None,
    goal: Goals | None = None,
    max_unknowns: int | None = None,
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
    goal: Goals | None = None,
    max_unknowns: int | None = None,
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
    goal: Goals | None = None,
    max_unknowns: int | None = None,
) -> DistributedFun: ...
def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: MethodName | None = None,
    initial: Initial | None = None,
    comm: "MPI.Comm | None" = None,
    refine: bool | None = None,
    goal: Goals | None = None,
    max_unknowns: int | None = None,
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
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may, unless
        `degree` is given.
    goal : Expression or list of Expression, optional
        The number or the array that is wanted, such as `Integral * u`. Then `tol` is its relative error, the cells are
        refined for it alone, and `info.goal` has its value. An array is judged by its norm, and a list entry by entry.
    max_unknowns : int, optional
        The most degrees of freedom that it may choose. The default allows some seconds, or with `tol` about a minute.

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
    return Problem(*equations).solve(
        degree=degree,
        tol=tol,
        method=method,
        initial=initial,
        comm=comm,
        refine=refine,
        goal=goal,
        max_unknowns=max_unknowns,
    )


@overload
def eigs(
    expression: Expression | Tensor,
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Mass | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
) -> tuple[Array, list[Solution]]: ...
@overload
def eigs(
    expression: Sequence[Expression | Tensor],
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Sequence[Mass] | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
) -> tuple[Array, list[tuple[Solution, ...]]]: ...
def eigs(
    expression: Expression | Tensor | Sequence[Expression | Tensor],
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Mass | Sequence[Mass] | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
    max_unknowns: int | None = None,
) -> tuple[Array, list[Solution] | list[tuple[Solution, ...]]]:
    """Find values and modes for which `expression == value * mass`.

    Parameters
    ----------
    expression : Expression or list of Expression
        Linear in the unknown, such as `-Laplacian * u`. A system takes one for each unknown. It may stand on the
        boundary, as in Steklov's problem `eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u)`.
    *conditions : Equation
        Linear conditions with zero data. An equation inside the domain, such as `Divergence * u == 0`, has no mass.
    k : int, optional
        How many values to find.
    sigma : complex, optional
        Find the values nearest to this; by default, those of lowest real part. If there is no lowest, as for
        `Laplacian * u`, the default is the highest; and for buckling under loads of both signs, those nearest to zero.
    mass : Expression or Operator or coefficient or list, optional
        What the value multiplies; by default the unknown itself. A system takes one for each expression. It may have
        derivatives, as for buckling, and more of them than the expression has.
    degree : int, optional
        The polynomial degree. By default it rises until the error is small enough.
    tol : float, optional
        The relative error to reach in the values.
    refine : bool, optional
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may, unless
        `degree` is given.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared. Each Fun of the result is then a
        `DistributedFun`.
    max_unknowns : int, optional
        The most degrees of freedom that it may choose. The default allows some seconds, or with `tol` about a minute.

    Returns
    -------
    values : ndarray
        In ascending order, and real if the problem is self-adjoint.
    modes : list of Fun
        With unit L2 norm, and a sign or phase that follows a fixed rule; for a system each is a tuple.
        Each `info.error_estimate` is that of its value.

    Raises
    ------
    ConvergenceError
        If `tol` is not reached, or without `sigma` it cannot be shown which values are the lowest. Its `best` has the
        best values and modes found.
    ValueError
        If there is no `sigma`, and the values run off in both directions.
    IllPosedError
        If the data is not zero, or the conditions do not fit the expression.
    UnsupportedProblemError
        If the problem is nonlinear, or no method covers it.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dirichlet, Laplacian, Triangle, Unknown, eigs
    >>> u = Unknown(Triangle())
    >>> values, modes = eigs(-Laplacian * u, Dirichlet * u == 0, k=3)
    >>> (values / np.pi**2).round(8)
    array([ 5., 10., 13.])
    """
    return Problem(expression, *conditions).eigs(
        k=k, sigma=sigma, mass=mass, degree=degree, tol=tol, refine=refine, comm=comm, max_unknowns=max_unknowns
    )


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
    goal: Goals | None = None,
    max_unknowns: int | None = None,
    max_steps: int | None = None,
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
    goal: Goals | None = None,
    max_unknowns: int | None = None,
    max_steps: int | None = None,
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
    goal: Goals | None = None,
    max_unknowns: int | None = None,
    max_steps: int | None = None,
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
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may, unless
        `degree` is given. They follow the solution, so each time may have its own.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared. Each Fun of the result is then a
        `DistributedFun`.
    goal : Expression or list, optional
        Numbers to read off the solution at each of the `times`, as for `solve`. Each result has them as `info.goal`,
        with `info.goal_error`. Here `tol` is still for the fields.
    max_unknowns : int, optional
        The most degrees of freedom that it may choose. The default is some thousands, or more in the plane.
    max_steps : int, optional
        The most steps in time. By default 200,000, unless `dt` is given.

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
    return Problem(*equations).evolve(
        initial=initial,
        times=times,
        dt=dt,
        method=method,
        degree=degree,
        tol=tol,
        refine=refine,
        comm=comm,
        goal=goal,
        max_unknowns=max_unknowns,
        max_steps=max_steps,
    )
