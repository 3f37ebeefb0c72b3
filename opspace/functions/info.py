"""What a solution remembers of how it was found."""

from dataclasses import dataclass
from typing import Any

from ..errors import InvalidTypeError


@dataclass(frozen=True)
class SolveInfo:
    """How a solution was found.

    `unknowns` is the size of the linear system, and `error_estimate` the relative L2 error. `residual` is
    the relative residual of the discrete equations. `tau` is the relative change to the conditions, or to
    the data, that the solution needed. For a nonlinear problem, `corrections` has the relative size of each
    of Newton's steps at the last degree. With `comm=`, `iterations` counts those of PETSc for the solution.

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
