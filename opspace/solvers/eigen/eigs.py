"""`eigs`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

from ...arguments import as_count
from ...arrays import Array
from ...domains.domain import Region
from ...equations.expression import Equation, Expression
from ...equations.vectors.eigenproblem import posed_eigenproblem
from ...equations.vectors.tensor import Tensor
from ...errors import InvalidTypeError, InvalidValueError
from ...functions.fun import Data, Solution
from ...limits import check_eigenvalues
from ...operators.arithmetic import SCALARS, as_operand
from ...operators.operator import Operator
from ..adaptivity.driver import Request, carry_out
from ..adaptivity.task import ErrorEstimate
from ..distributed.call import on_ranks
from .search import Search
from .task import EigenCandidate, EigenTask

if TYPE_CHECKING:
    from mpi4py import MPI


Mass: TypeAlias = Expression | Tensor | Operator | Data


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
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may on a polygon,
        unless `degree` is given; elsewhere, only where keeping them would raise an error.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared. Each Fun of the result is then a
        `DistributedFun`.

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
    target = as_operand(sigma)
    if as_count(k, "k") < 1:
        raise InvalidValueError("k must be at least 1")
    if degree is None:
        check_eigenvalues(k)
    if not (target is None or isinstance(target, SCALARS)):
        raise InvalidTypeError(f"sigma must be a number, not {sigma!r:.80}")

    def run(share: Region | None) -> Any:
        system, equations, masses = posed_eigenproblem(expression, conditions, mass, share)

        def present(result: ErrorEstimate) -> tuple[Array, list[Any]]:
            assert isinstance(result.candidate, EigenCandidate)
            return result.candidate.values.copy(), list(map(system.grouped, result.solutions()))

        make = partial(EigenTask, equations, masses, Search(k, target))
        request = Request.of(degree, tol, refine, share=share)
        return carry_out("eigs", make, equations, request, present, coefficients=[each.terms for each in masses])

    return cast(
        tuple[Array, list[Any]], on_ranks(comm, run, [expression, conditions, mass], k, sigma, degree, tol, refine)
    )
