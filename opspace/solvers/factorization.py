"""`factorize`: one matrix, for many right sides."""

from bisect import bisect_right
from dataclasses import replace
from threading import Lock
from typing import Any, cast

import numpy as np

from ..arguments import as_count
from ..domains.domain import Region
from ..equations.expression import DATA, Equation, Expression
from ..equations.vectors.system import System, split_data
from ..errors import InvalidTypeError, UnsupportedProblemError
from ..forms.data import RightSide
from ..forms.form import Form
from ..forms.placed_form import Linearisation, PlacedForm
from ..forms.posed import Posed
from ..functions.fun import Data, Solution
from ..operators.arithmetic import as_operand
from ..operators.operator import Identity
from .adaptivity.driver import carry_out, coefficient_shortfall
from .adaptivity.estimate import ErrorEstimate
from .adaptivity.estimator import Estimator
from .adaptivity.geometry import with_geometry
from .adaptivity.request import Request
from .choice import MethodName
from .linear import LinearTask


def factorize(*equations: Equation, degree: int, method: MethodName | None = None) -> "Factorization":
    """Discretise and factorise once, to solve for many right sides.

    Parameters
    ----------
    *equations : Equation
        Linear equations and their conditions.
    degree : int
        The polynomial degree.
    method : str, optional
        As for `solve`.

    Returns
    -------
    Factorization
        What solves for other right sides.

    Raises
    ------
    IllPosedError
        If there are too many or too few conditions, or the problem is singular.
    UnsupportedProblemError
        If the equations are nonlinear, or no method covers them.

    Examples
    --------
    >>> from opspace import Dirichlet, Interval, Laplacian, Unknown, factorize
    >>> u = Unknown(Interval())
    >>> factorize(Laplacian * u == 1, Dirichlet * u == 0, degree=10)
    <Factorization at degree 10 on Interval(0, 1)>
    """
    system, tasks, on = (posed := Posed(equations)).system, list[LinearTask](), posed.steady()
    if any(equation.expression.nonlinear for equation in system.equations):
        raise UnsupportedProblemError("eigs and factorize need linear equations that do not vary in time")

    def make(cells: Region) -> LinearTask:
        tasks.append(LinearTask(on(cells), method, keep=True))
        return tasks[-1]

    def present(result: ErrorEstimate) -> Factorization:
        # Cells that were cut at the jumps of a coefficient are kept from here on.
        own = (task for task in tasks if task.problem is result.problem and not result.indicators)
        return Factorization(system, next(own, None) or make(result.problem.domain), result.candidate.degree)

    return carry_out("factorize", make, system.equations, Request(as_count(degree), None, None), present)


class Factorization:
    """The factors of a problem at one degree, which `factorize` gives.

    It can be pickled if its callables can. The copy factorises again as it is loaded.

    Examples
    --------
    >>> from opspace import Dirichlet, Factorization, Interval, Laplacian, Unknown, factorize
    >>> u = Unknown(Interval())
    >>> factors = factorize(-Laplacian * u == 1, Dirichlet * u == 0, degree=10)
    >>> print(isinstance(factors, Factorization), f"{factors.solve(8)(0.5):.6f}")
    True 1.000000
    """

    def __init__(self, system: System, task: LinearTask, degree: int) -> None:
        self._task, self._degree, self._sides, self._system = task, degree, task.sides, system
        self._shortfall = coefficient_shortfall(task.problem.equations)
        task.factorised(degree)
        self._in_use = Lock()  # a solve may replace the factors with surer ones

    def solve(self, *data: Data | Expression | None) -> Solution:
        """Solve with new right sides.

        Parameters
        ----------
        *data : number or callable or Fun or PointSource or None
            The right sides, in the order of the equations: all that is known in each, moved to the side without
            the unknowns. None, or no entry, keeps the one that was factorised.

        Returns
        -------
        Fun or tuple of Fun
            As for `solve`.

        Raises
        ------
        TypeError
            If there are more right sides than equations, or one is not data.
        """
        problem, sides = self._task.problem, list(self._sides)
        origins, given = self._system.origins, list[Any]()
        if len(data) > origins[-1] + 1:
            raise InvalidTypeError(f"there are {origins[-1] + 1} equations, but {len(data)} right sides were given")
        for place, value in enumerate(data):
            shape = tuple(1 + each for each in problem.equations[bisect_right(origins, place) - 1].index)
            given += [None] * origins.count(place) if value is None else split_data(value, shape)
        for index, value in enumerate(map(as_operand, given)):
            if isinstance(value, DATA):
                sides[index] = RightSide(problem.rows[index], ((Identity, value),))
            elif isinstance(value, Expression) and not (value.terms or value.nonlinear):
                sides[index] = RightSide(problem.rows[index], value.known)
            elif value is not None:
                raise InvalidTypeError(f"a right side must be a number, a callable or a Fun, not {value!r:.80}")
        with self._in_use:
            result = with_geometry(Estimator().of_degree(self._task.with_data(sides), self._degree))[0]
        result = replace(result, errors=np.maximum(result.errors, self._shortfall))
        return cast(Solution, self._system.grouped(result.solutions()[0]))

    __call__ = solve

    def __reduce__(self) -> tuple[Any, ...]:
        """Factors are large and cannot all be pickled, so a copy makes its own."""
        problem = self._task.problem
        return _factorised_again, (self._system, problem.domain, self._task.requested, self._degree)

    def __repr__(self) -> str:
        problem = self._task.problem
        return f"<Factorization at degree {self._degree - problem.extra_degree} on {problem.domain!r}>"


def _factorised_again(system: System, cells: Region, method: str | None, degree: int) -> Factorization:
    problem = PlacedForm(Linearisation(Form(system.equations, cells)), cells)
    return Factorization(system, LinearTask(problem, method, keep=True), degree)
