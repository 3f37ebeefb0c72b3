"""Steady problems at one degree: what linear and nonlinear ones share, and the linear ones."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy

import numpy as np

from ..arrays import EPSILON, Array
from ..assembly.discrete_problem import DiscreteProblem
from ..assembly.inverses.structure import Refined, Solver
from ..assembly.method import Method, Unsuitable
from ..errors import SingularProblemError
from ..forms.data import Load, RightSide
from ..forms.goal import Goal
from ..forms.placed_form import PlacedForm
from ..forms.posedness.conditions import check_one_sign
from ..functions.fun import Fun
from ..operators.arithmetic import Formula
from .adaptivity.geometry import is_far
from .adaptivity.goals import GoalValues
from .adaptivity.tails import relative, unseen_in
from .adaptivity.task import Candidate, Task
from .choice import method_for


class SteadyTask(Task):
    """A task whose candidates solve F(x) = 0."""

    goal: Goal | None = None

    def aiming_at(self, goal: Goal | None) -> "SteadyTask":
        """The task itself, which is then to be judged by a goal."""
        self.goal, self.gain = goal, 2 if goal else 1
        return self

    @property
    def pointwise_coefficients(self) -> Sequence[Formula]:
        return [*self.problem.formulas, *(self.goal.formulas(self.problem.domain) if self.goal else ())]

    def _candidate(
        self, equations: DiscreteProblem, solver: Solver, found: Refined, rounding: Array, steps: Sequence[float] = ()
    ) -> Candidate:
        """`rounding` has the size of the error that the solve left in each field."""
        degree, norm, leftover = equations.degree, self.method.norm, found.leftover
        fields = equations.fields(found.vector)

        def response(data: Sequence[Load]) -> list[Fun]:
            return equations.fields(solver(equations.load(data), 1e-10))

        def dual(data: Sequence[Load]) -> list[Fun]:
            return equations.fields(solver.adjoint(equations.load(data))) if self.method.is_square else response(data)

        def effect(data: Sequence[Load]) -> Array | float:
            if not norm.largest(not all(each.is_zero for each in data)):
                return 0.0
            return relative(list(map(norm.size, response(data))), fields, norm)

        unseen = np.full(len(fields), norm.largest(unseen_in(self.problem, degree)))
        unseen += effect([side.uncertainty(degree) for side in self.sides])
        floor = relative(rounding + EPSILON * equations.lift_rounding(found.vector), fields, norm)
        floor = 2 * self.method.safety * (floor + EPSILON * (1 + found.cancellation))
        if norm.largest(is_far(self.problem.domain)):
            floor += effect([side.noise(degree) for side in self.sides])
        if missed := equations.boundary_misfit(loads=[side.load(degree) for side in self.sides]):
            leftover = leftover._replace(tau=max(leftover.tau, missed / max(missed, *map(norm.size, fields))))
        has_duals = self.method.cell_degrees is not None and self.method.is_square
        goal = GoalValues.of(self.goal, equations, solver, found.vector, fields, has_duals) if self.goal else None
        return Candidate(
            degree,
            equations.unknowns,
            self.method,
            equations.own_fields(found.vector, fields),
            fields,
            leftover,
            floor,
            unseen,
            tuple(steps),
            self.duals(dual),
            found.iterations,
            goal,
        )


class LinearTask(SteadyTask):
    """One problem, the method chosen for it, and its factors if it is to `keep` them."""

    def __init__(self, problem: PlacedForm, method: str | None, keep: bool = False) -> None:
        self.problem, self.sides, self.requested = problem, problem.sides, method
        self._kept: dict[tuple[Method, int], tuple[DiscreteProblem, Solver]] | None = {} if keep else None
        check_one_sign(self.problem)
        self.method = method_for(problem, method)
        self._methods = [self.method]

    def with_data(self, sides: Sequence[RightSide]) -> "LinearTask":
        """The task for other right sides, which shares this one's factors if its method takes them."""
        other = copy(self)
        other.sides = list(sides)
        for other.method in self._methods:
            with suppress(Unsuitable):
                other.method.check_data(sides)
                return other
        other.method = method_for(self.problem.with_sides(sides), self.requested)
        self._methods.append(other.method)
        return other

    def factorised(self, degree: int) -> tuple[DiscreteProblem, Solver]:
        """The equations at a total degree, and their solver."""
        if self._kept and (self.method, degree) in self._kept:
            return self._kept[self.method, degree]
        equations = self.method.discretised(degree)
        try:
            found = equations, equations.jacobian().solver(checked=True)
        except SingularProblemError:
            if cause := self.method.singular_cause():
                raise SingularProblemError(f"the problem is singular to working precision. {cause}") from None
            raise
        if self._kept is not None:
            self._kept[self.method, degree] = found
        return found

    def pair(self, degree: int, coarse_degree: int) -> tuple[Candidate, Candidate | None]:
        """It needs no guess, and a method may cut the smaller matrix from the larger."""
        candidate, coarse = self.candidate(degree), self.companion(coarse_degree)
        self.latest = candidate
        return candidate, coarse

    def compute(self, degree: int) -> Candidate:
        equations, solver = self.factorised(degree)
        found = solver.refined(equations.load([side.load(degree) for side in self.sides]))
        rounding = np.array(list(map(self.method.norm.size, equations.fields(found.rounding))))
        return self._candidate(equations, solver, found, rounding)
