"""What a solution remembers of how it was found."""

from dataclasses import dataclass
from typing import Any

from ..errors import InvalidTypeError


@dataclass(frozen=True)
class SolveInfo:
    """How a solution was found. It is the solution's `info`, and has each parameter as an attribute.

    Parameters
    ----------
    degree : int
        The degree at which the problem was solved.
    unknowns : int
        The size of the linear system.
    method : str
        The name of the discretisation, as `solve` takes it.
    error_estimate : float
        An estimate of the relative L2 error.
    residual : float
        The relative residual of the discrete equations.
    tau : float
        The relative change to the conditions, or to the data, that the solution needed.
    corrections : tuple of float, optional
        For a nonlinear problem, the relative size of each of Newton's steps at the last degree.
    iterations : int, optional
        With `comm=`, the iterations of PETSc for the solution.

    Examples
    --------
    >>> from opspace import Dirichlet, Laplacian, SolveInfo, Triangle, Unknown, solve
    >>> u = Unknown(Triangle())
    >>> info = solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=20).info
    >>> isinstance(info, SolveInfo), info.method, info.unknowns, info.error_estimate < 1e-4
    (True, 'weighted', 171, True)
    """

    degree: int
    unknowns: int
    method: str
    error_estimate: float
    residual: float
    tau: float
    corrections: tuple[float, ...] = ()
    iterations: int = 0


def info_from(method: str, corrections: Any = (), **numbers: Any) -> SolveInfo:
    """From the fields in a file, which may hold anything."""
    if not isinstance(method, str) or not all(
        isinstance(each, int | float) for each in (*corrections, *numbers.values())
    ):
        raise InvalidTypeError("the info must have a method's name, and otherwise numbers")
    return SolveInfo(method=method, corrections=tuple(corrections), **numbers)
