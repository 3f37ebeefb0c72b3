"""`solve` and `factorize`."""

from threading import Lock
from typing import Any

from ..arguments import as_count, as_degree, as_tolerance
from ..equations.data import RightSide
from ..equations.expression import DATA, Equation
from ..equations.problem import Problem, unknowns_in
from ..errors import InvalidTypeError
from ..operators.arithmetic import as_operand
from ..operators.operator import Identity
from ..threads import blas_threads
from .adaptivity.loop import carry_out
from .adaptivity.task import Task
from .distributed.task import DistributedTask
from .distributed.team import Team
from .linear import LinearTask
from .newton import NewtonTask, initial_values


def solve(
    *equations: Equation,
    degree: int | None = None,
    tol: float | None = None,
    method: str | None = None,
    initial: Any = None,
    comm: Any = None,
) -> Any:
    """Solve equations with their conditions, giving a Fun, or one for each unknown in order of creation.

    With `tol`, the estimated relative L2 error is below it, or `ConvergenceError` is raised. With neither
    `tol` nor `degree`, the aim is 1e-10 within seconds, and an error above 1e-6 gives a warning. `method`
    is "weighted", "galerkin", "tau" or "rational"; by default the first of those that covers the problem. A
    nonlinear problem is solved by Newton's method from `initial`, which is zero by default. With `comm`, an MPI
    communicator, the cells of a mesh are shared among its ranks, and each result is a `DistributedFun`.

    >>> from opspace import Dirichlet, Laplacian, Triangle, Unknown, solve
    >>> u = Unknown(Triangle())
    >>> print(f"{solve(-Laplacian * u == 1, Dirichlet * u == 0, tol=1e-9)(0.1, 0.2):.8f}")
    0.01529470
    """
    if comm is not None:
        team = Team(comm)
        with team.call(), blas_threads(1):
            shared = DistributedTask(equations, method, team)
            team.check_same(
                "degree, tol and the number of equations", as_degree(degree), as_tolerance(tol), len(equations)
            )
            return carry_out("solve", shared, degree, tol, shared.present)
    unknowns = unknowns_in(equations)
    guess = [0.0] * len(unknowns) if initial is None else initial_values(initial, unknowns)
    is_linear = not any(equation.expression.nonlinear for equation in equations)
    task: Task = LinearTask(Problem(equations), method) if is_linear else NewtonTask(equations, unknowns, guess, method)
    return carry_out("solve", task, degree, tol, lambda result: result.solutions()[0])


def factorize(*equations: Equation, degree: int, method: str | None = None) -> "Factorization":
    """Discretise and factorise once, to solve for many right sides.

    >>> from opspace import Dirichlet, Interval, Laplacian, Unknown, factorize
    >>> u = Unknown(Interval())
    >>> factorize(Laplacian * u == 1, Dirichlet * u == 0, degree=10)
    <Factorization at degree 10 on Interval(0, 1)>
    """
    return Factorization(Problem(equations), as_count(degree), method)


class Factorization:
    """The factors of a problem at one degree, which `factorize` gives.

    >>> from opspace import Dirichlet, Factorization, Interval, Laplacian, Unknown, factorize
    >>> u = Unknown(Interval())
    >>> factors = factorize(-Laplacian * u == 1, Dirichlet * u == 0, degree=10)
    >>> print(isinstance(factors, Factorization), f"{factors.solve(8)(0.5):.6f}")
    True 1.000000
    """

    def __init__(self, problem: Problem, degree: int, method: str | None) -> None:
        self._task, self._degree = LinearTask(problem, method, keep=True), degree + problem.extra_degree
        self._sides = self._task.sides
        self._task.solve_at(self._degree)
        self._in_use = Lock()  # a solve may replace the factors with surer ones

    def solve(self, *data: Any) -> Any:
        """Solve with new right sides, in the order of the equations. None, or no entry, keeps the first one.

        A right side is all that is known in an equation, moved to the side without the unknowns.
        """
        problem, sides = self._task.problem, list(self._sides)
        if len(data) > len(problem.equations):
            raise InvalidTypeError(
                f"there are {len(problem.equations)} equations, but {len(data)} right sides were given"
            )
        for index, value in enumerate(map(as_operand, data)):
            if isinstance(value, DATA):
                sides[index] = RightSide(problem.rows[index], ((Identity, value),))
            elif value is not None:
                raise InvalidTypeError(f"a right side must be a number, a callable or a Fun, not {value!r:.80}")
        with self._in_use:
            return self._task.with_data(sides).solve_at(self._degree).solutions()[0]

    __call__ = solve

    def __repr__(self) -> str:
        problem = self._task.problem
        return f"<Factorization at degree {self._degree - problem.extra_degree} on {problem.domain!r}>"
