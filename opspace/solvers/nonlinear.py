"""Steady nonlinear problems: what is tried at one degree, in what order, and what is said when all of it fails."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..assembly.discrete_problem import DiscreteProblem
from ..assembly.inverses.structure import Refined
from ..equations.initial import as_field
from ..errors import ConvergenceError
from ..forms.data import RightSide
from ..forms.placed_form import Linearisation, PlacedForm
from ..forms.posedness.conditions import check_one_sign
from ..forms.row import Operators
from ..functions.fun import Fun
from .adaptivity.tails import RESOLVED_TAIL, relative_tail
from .adaptivity.task import Candidate, Unresolved
from .choice import method_for
from .continuation import Progress, boundary_levels, in_pseudo_time, in_the_data, pseudo_masses
from .linear import SteadyTask
from .newton import Iterate, newton

_GOOD_GUESS = 0.05  # the relative tail up to which a solution may be trusted to lie on the branch that was asked for
_SOLVES = 60  # what a few of Newton's steps cost, with their factorisations
_NESTED, _LEAST_NESTED = 5000, 4  # the coefficients from which a coarse start pays, and a degree that is a good guess
_MOST_FAILURES = 7  # degrees in a row, which span a factor of ten


@dataclass
class History:
    """What the rounds of one call share: the latest solution, and how far continuation came since."""

    latest: list[Fun] | None = None
    reached: list[float] = field(default_factory=list)


class NewtonTask(SteadyTask):
    """Each degree starts from the latest solution at any other."""

    cost = 8.0

    def __init__(self, problem: PlacedForm, guess: Sequence[Any], method: str | None, history: History) -> None:
        """The `guess` is empty if the user gave none."""
        unknowns = problem.unknowns
        self._guess, self._is_given, self._history = guess or [0.0] * len(unknowns), bool(guess), history
        self.problem, self.sides = problem, problem.sides
        if self.problem.is_semilinear:
            check_one_sign(self.problem)
        self.method = method_for(self.problem, method)

    def all_sides(self) -> Iterator[RightSide]:
        return chain(self.sides, self.problem.nonlinear_data)

    def first_candidate(self, degree: int) -> Candidate:
        """Most of Newton's steps on a large problem are taken at half its degree, for a fraction of the cost."""
        is_large = len(self.problem.unknowns) * self.domain.space.dimension(degree) > _NESTED
        if self._history.latest is None and is_large and degree // 2 >= max(self.least_degree, _LEAST_NESTED):
            degrees, goal = self.method.cell_degrees, self.goal
            self.method.cell_degrees = self.goal = None
            self.companion(degree // 2)
            self.method.cell_degrees, self.goal = degrees, goal
        return self.candidate(degree)

    def compute(self, degree: int) -> Candidate:
        latest = self._history.latest
        fields = self._fields(self._guess if latest is None else latest, degree)
        equations = self.method.discretised(degree, fields)
        equations.expect_solves(_SOLVES)
        with equations.iterating():
            found = newton(equations, equations.vector(fields, is_guess=latest is not None))
            if found.failure and latest is not None:
                fields = self._fields(self._guess, degree)
                found = newton(equations, equations.vector(fields))
            if found.failure and not (found.corrections or self._is_given):
                fields, found = self._from_levels(equations, fields, found)
            if found.failure:
                found = self._continued(equations, fields, found)
            return self._as_candidate(equations, found)

    def _fields(self, values: Sequence[Any], degree: int) -> list[Fun]:
        return [as_field(value, space, degree) for value, space in zip(values, self.problem.plain_spaces, strict=True)]

    def _from_levels(self, equations: DiscreteProblem, zero: list[Fun], failed: Iterate) -> tuple[list[Fun], Iterate]:
        """Where no step leaves zero, as with a conductivity in kelvin: another guess, and what comes of it."""
        levels = boundary_levels(self.problem, self.method.norm)
        guesses = [levels] * any(levels) + [[each or 1.0 for each in levels]] * (
            failed.is_undefined and not all(levels)
        )
        for guess in guesses:
            fields = self._fields(guess, equations.degree)
            if (found := newton(equations, equations.vector(fields))).corrections:
                if failed.is_undefined or not found.failure:
                    return fields, found
                if not (end := self._followed(equations, fields).end).failure:
                    return fields, end
        return zero, failed

    @cached_property
    def _masses(self) -> dict[int, Operators]:
        return {} if self.method.norm.largest(not (own := pseudo_masses(self.problem))) else own

    def _followed(self, equations: DiscreteProblem, guess: Sequence[Fun]) -> Progress:
        progress = in_the_data(equations, start := equations.vector(guess))
        if progress.end.failure and self._masses:
            linearised = Linearisation(self.problem.form.with_masses(self._masses), self._guess, rate=0.0)
            method = method_for(PlacedForm(linearised, self.problem.domain), self.method.name)
            method.cell_degrees = self.method.cell_degrees
            if not (settled := in_pseudo_time(method.discretised(equations.degree, guess), start)).failure:
                return Progress(settled, 1.0)
        return progress

    def _continued(self, equations: DiscreteProblem, guess: Sequence[Fun], failed: Iterate) -> Iterate:
        degree = equations.degree
        if not np.isfinite(equations.residual(equations.vector(guess)[:, None])).all():
            raise ConvergenceError(f"Newton's method cannot start, since {failed.failure}; give another initial=")
        end, reached = self._followed(equations, guess)
        if not end.failure:
            return end
        fields = equations.fields(end.vector if reached else failed.vector)
        message = f"Newton's method failed at degree {degree - self.problem.extra_degree}: {failed.failure}. "
        message += "Continuation in the data" + " and in pseudo-time" * bool(self._masses) + " failed too. "
        earlier, is_resolved = (
            self._history.reached,
            relative_tail(fields, degree, self.method.norm).max() < RESOLVED_TAIL,
        )
        is_confirmed = bool(earlier) and (is_resolved or abs(earlier[-1] - reached) < 0.01 * reached)
        if reached and (is_resolved or is_confirmed):
            message += (
                f"Solutions exist up to {reached:.1%} of the way from the guess, but could not be followed further, "
                "as happens at a fold; past one there is no solution nearby. Another initial= may find one elsewhere."
            )
        else:
            message += "Try another initial=" + ("." if is_resolved else ", or a higher degree.")
        earlier.append(reached)
        kind = ConvergenceError if is_confirmed or len(earlier) >= _MOST_FAILURES else Unresolved
        raise kind(message, fields[0] if len(fields) == 1 else tuple(fields))

    def _as_candidate(self, equations: DiscreteProblem, found: Iterate) -> Candidate:
        vector, solver = found.vector, found.solver
        assert solver is not None
        leftover = solver.leftover(equations.residual(vector[:, None])[:, 0], vector)
        # On many cells an assembled matrix always cancels, and the sample of the rounding shows what that costs.
        cancellation = solver.cancellation(vector) if self.domain.space.cell_count == 1 else 0.0
        result = self._candidate(
            equations, solver, Refined(vector, vector, leftover, 1 + cancellation), found.rounding, found.corrections
        )
        self._history.reached.clear()
        if result.tails[[not each.is_multiplier for each in self.problem.elements]].max() < _GOOD_GUESS:
            self._history.latest = result.fields
        return result
