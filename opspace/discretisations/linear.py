"""A steady linear problem as the Jacobian of a `Discretisation`, which any method can give."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import EPSILON
from ..equations.data import Load
from ..functions.fun import Fun
from .discretisation import Discretisation

_REFINEMENTS = 2  # the first removes the error of the factors, and the second shows what rounding leaves


@dataclass(frozen=True)
class LinearSolution:
    """The result of one linear solve, with one Fun for each unknown.

    `rounding` is a sample of the rounding error. `cancellation` is how far the terms of the equations exceed
    their sum, as they do near a resonance; it magnifies the rounding of the coefficients.
    `residual` and `tau` are as in `SolveInfo`, and
    `misfit` is what least squares leaves of both. `imbalance` is the relative net
    forcing that had to be added to meet point and integral conditions.
    """

    fields: list[Fun]
    rounding: list[Fun]
    cancellation: float
    residual: float
    tau: float = 0.0
    misfit: float = 0.0
    imbalance: float = 0.0
    iterations: int = 0


class LinearSystem(ABC):
    """A steady linear problem at one degree, factorised."""

    size: int

    @abstractmethod
    def solve(self, data: Sequence[Load]) -> LinearSolution:
        """The solution for one right side per row of the problem."""

    def response(self, data: Sequence[Load]) -> list[Fun]:
        """The same fields where a few digits will do, as for an estimate."""
        return self.solve(data).fields


class JacobianSystem(LinearSystem):
    """The factors of the Jacobian, with iterative refinement."""

    def __init__(self, equations: Discretisation) -> None:
        self._equations, self.size = equations, equations.unknowns
        jacobian = equations.jacobian()
        self._operator, self._solver = jacobian.steady, jacobian.solver(checked=True)

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        equations, right = self._equations, self._equations.load(data)
        solution = self._solver(right)
        for _ in range(_REFINEMENTS):
            solution = solution + (correction := self._solver(right - self._operator.apply(solution[:, None])[:, 0]))
        if (entries := self._operator.entries) is not None:  # a correction cannot show the rounding of those
            terms = EPSILON * (abs(entries) @ np.abs(solution))
            correction = correction + self._solver(terms * np.random.default_rng(0).choice([-1, 1], len(right)), 0.1)
        leftover = self._solver.leftover(self._operator.apply(solution[:, None])[:, 0] - right, solution)
        return LinearSolution(equations.own_fields(solution), equations.own_fields(correction), 0.0, *leftover)

    def response(self, data: Sequence[Load]) -> list[Fun]:
        return self._equations.own_fields(self._solver(self._equations.load(data), 1e-10))
