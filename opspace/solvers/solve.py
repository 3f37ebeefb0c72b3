"""`solve` and `factorize`."""

import warnings
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

from ..arguments import as_count, as_tolerance
from ..equations.expression import DATA, Equation
from ..errors import AccuracyWarning, ConvergenceError, InvalidTypeError
from ..operators.arithmetic import as_operand
from ..operators.operator import Identity
from .data import RightSide
from .driver import Driver, Result, Stage
from .problem import Problem

_DEFAULT_TOL = 1e-10
_WARNING_LEVEL = 1e-6
_FIRST_DEGREE = {1: 16, 2: 16, 3: 12}
# Coefficients that an adaptive solve may use: by default, and when it was given a tolerance.
_BUDGET = {1: 4_100, 2: 132_000, 3: 21_000}
_TOL_BUDGET = {1: 33_000, 2: 510_000, 3: 48_000}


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
    result = _adapt(driver, tol) if degree is None else driver.solve_at(degree + driver.problem.extra_degree)
    solutions = driver.solutions(result)
    if tol is not None and result.error > tol:
        raise ConvergenceError(f"tol={tol:g} was not reached: {_shortfall(driver, result)}", solutions)
    if tol is None and degree is None and result.error > _WARNING_LEVEL:
        warnings.warn(f"the solution is not accurate: {_shortfall(driver, result)}", AccuracyWarning, stacklevel=2)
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
        if len(data) > problem.stated:
            raise InvalidTypeError(f"there are {problem.stated} equations, but {len(data)} right sides were given")
        for index, value in enumerate(map(as_operand, data)):
            if isinstance(value, DATA):
                sides[index] = RightSide(problem.rows[index], ((Identity, value),))
            elif value is not None:
                raise InvalidTypeError(f"a right side must be a number, a callable or a Fun, not {value!r:.80}")
        driver = self._driver.with_data(sides)
        return driver.solutions(driver.solve_at(self._degree))

    __call__ = solve


def _adapt(driver: Driver, tol: float | None) -> Result:
    """Raise the degree until the error is small enough, or is only rounding, or the budget is spent."""
    best: Result | None = None
    previous: Stage | None = None
    for degree in _degrees(driver, _BUDGET if tol is None else _TOL_BUDGET):
        latest = driver.solve_at(degree, previous)
        if latest.inconsistent:
            return latest
        # While nothing is resolved, estimates cannot be ranked, and the highest degree is the best guess.
        if best is None or latest.error < best.error or best.error > 0.1:
            best = latest
        if latest.error <= max(tol or _DEFAULT_TOL, 2 * latest.rounding):
            break
        previous = latest.stage
    assert best is not None
    return best


def _degrees(driver: Driver, budgets: dict[int, int]) -> Iterator[int]:
    problem, method = driver.problem, driver.method
    dim, space = problem.domain.dim, problem.domain.space
    budget = budgets[dim] / len(problem.unknowns) / (method.cost if dim > 1 else 1)
    first = _FIRST_DEGREE[dim] if space.dimension(0) == 1 else 4
    highest = max(bisect_right(range(10**5), budget, key=space.dimension) - 1, method.least_degree + 1)
    degree = max(first, method.least_degree + 2)
    while degree < 0.85 * highest:
        yield degree
        degree += degree // 2
    yield highest


def _shortfall(driver: Driver, result: Result) -> str:
    if result.error <= 2 * result.rounding:
        cause = "That is the level of rounding in this problem."
    else:
        cause = "Corners, rough data or thin layers slow the convergence; degree= goes beyond the budget."
    degree = result.stage.degree - driver.problem.extra_degree
    return f"the estimated relative error is {result.error:.1e} at degree {degree}. {cause}"
