"""What a solution remembers of how it was found."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..arguments import as_array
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
    goal : number or ndarray or list, optional
        The value of the `goal` that was given.
    goal_error : float or list of float, optional
        An estimate of its relative error. For one that is zero to rounding, it is relative to the size of its terms.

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
    goal: Any = field(default=None, compare=False)
    goal_error: Any = None


def info_fields(info: SolveInfo) -> dict[str, Any]:
    """Its fields for a file. Each number or array of a goal has its real and imaginary parts, as nested lists."""
    fields = {name: value for name, value in asdict(info).items() if value is not None}
    if info.goal is not None:
        parts = info.goal if isinstance(info.goal, list) else [info.goal]
        fields["goal"] = [[np.real(each).tolist(), np.imag(each).tolist()] for each in map(np.asarray, parts)]
    return fields


def info_from(
    method: str, corrections: Any = (), goal: Any = None, goal_error: Any = None, **numbers: Any
) -> SolveInfo:
    """From the fields in a file, which may hold anything."""
    if not isinstance(method, str) or not all(
        isinstance(each, int | float) for each in (*corrections, *numbers.values())
    ):
        raise InvalidTypeError("the info must have a method's name, and otherwise numbers")
    if goal is not None:
        arrays = [as_array(each, "the goal", real=True) for each in goal]
        arrays = [real + 1j * imaginary if imaginary.any() else real for real, imaginary in arrays]
        goal_error = as_array(goal_error, "the goal's error", real=True, finite=False).tolist()
        goal = [each if each.ndim else each.item() for each in arrays]
        goal = goal if isinstance(goal_error, list) else goal[0]
    return SolveInfo(method=method, corrections=tuple(corrections), goal=goal, goal_error=goal_error, **numbers)
