"""`solve` and `factorize`."""

import warnings
from typing import Any

from ..arguments import as_count, as_tolerance
from ..equations.expression import DATA, Equation
from ..errors import AccuracyWarning, ConvergenceError, InvalidTypeError
from ..operators.arithmetic import as_operand
from ..operators.operator import Identity
from .adaptivity import adapt
from .data import RightSide
from .driver import Driver, Result
from .problem import Problem

_WARNING_LEVEL = 1e-6


def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: str | None = None,
    initial: Any = None,
) -> Any:
    """Solve linear equations with their conditions, giving a Fun, or one for each unknown in order of creation.

    With `tol`, the estimated relative L2 error is below it, or `ConvergenceError` is raised. With neither
    `tol` nor `degree`, the aim is 1e-10 within seconds, and an error above 1e-6 gives a warning. `method`
    is "weighted", "galerkin" or "tau"; by default the first of those that covers the problem. A linear
    problem has no use for a first guess, so `initial` changes nothing.
    """
    tol, degree = as_tolerance(tol), None if degree is None else as_count(degree)
    driver = Driver(Problem(equations), method)
    result = adapt(driver, tol) if degree is None else driver.solve_at(degree + driver.problem.extra_degree)
    solutions = result.solutions()
    if tol is not None and result.error > tol:
        raise ConvergenceError(f"tol={tol:g} was not reached: {_shortfall(result)}", solutions)
    if tol is None and degree is None and result.error > _WARNING_LEVEL:
        warnings.warn(f"the solution is not accurate: {_shortfall(result)}", AccuracyWarning, stacklevel=2)
    return solutions


def factorize(*equations: Equation, degree: int, method: str | None = None) -> "Factorization":
    """Discretise and factorise once, to solve for many right sides."""
    return Factorization(Problem(equations), as_count(degree), method)


class Factorization:
    """The factors of a problem at one degree."""

    def __init__(self, problem: Problem, degree: int, method: str | None) -> None:
        self._driver, self._degree = Driver(problem, method, keep=True), degree + problem.extra_degree
        self._sides = self._driver.sides
        self._driver.solve_at(self._degree)

    def solve(self, *data: Any) -> Any:
        """Solve with new right sides, in the order of the equations. None, or no entry, keeps the first one.

        A right side is all that is known in an equation, moved to the side without the unknowns.
        """
        problem, sides = self._driver.problem, list(self._sides)
        if len(data) > len(problem.equations):
            raise InvalidTypeError(
                f"there are {len(problem.equations)} equations, but {len(data)} right sides were given"
            )
        for index, value in enumerate(map(as_operand, data)):
            if isinstance(value, DATA):
                sides[index] = RightSide(problem.rows[index], ((Identity, value),))
            elif value is not None:
                raise InvalidTypeError(f"a right side must be a number, a callable or a Fun, not {value!r:.80}")
        return self._driver.with_data(sides).solve_at(self._degree).solutions()

    __call__ = solve


def _shortfall(result: Result) -> str:
    if result.is_rounding:
        cause = "That is the level of rounding in this problem."
    else:
        cause = "Corners, rough data or thin layers slow the convergence; degree= goes beyond the budget."
    return f"the estimated relative error is {result.error:.1e} at degree {result.degree}. {cause}"
