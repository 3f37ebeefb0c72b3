"""A candidate with its errors, and the functions that the user gets from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AccuracyWarning, warn
from ...forms.placed_form import PlacedForm
from ...forms.posedness.compatibility import unbounded_fields
from ...functions.fun import Fun, Solution, with_info
from ...functions.info import SolveInfo
from ...linalg.lattice import resized
from ...refinement.indicator import Indicator
from .task import Candidate


@dataclass(frozen=True)
class ErrorEstimate:
    """A candidate with the relative error of each field; and if it has a goal, the absolute one of each entry."""

    problem: PlacedForm
    candidate: Candidate
    errors: Array
    fields_per_solution: int
    inconsistent: bool = False
    indicators: Sequence[Indicator] = ()
    obstacle: str = ""
    goal_errors: Array | None = None
    gains: Array | float = 1.0
    """By which the error of each field counts for more, since most of its norm is a constant offset."""

    @staticmethod
    def unjudged(problem: PlacedForm, candidate: Candidate, fields_per_solution: int) -> "ErrorEstimate":
        """A candidate with NaN for its errors."""
        return ErrorEstimate(problem, candidate, np.full(len(candidate.fields), np.nan), fields_per_solution)

    @property
    def is_final(self) -> bool:
        return self.inconsistent

    @property
    def is_for_goal(self) -> bool:
        """Whether `tol` is. In time, it is for the fields even where there is a goal."""
        return self.candidate.goal is not None and self.problem.is_steady

    @property
    def error(self) -> float:
        """What `tol` is for."""
        if not self.is_for_goal:
            return float((self.gains * self.errors)[self.counted].max())
        return float(self._relative_goal_errors.max())

    @property
    def field_error(self) -> float:
        """The largest among the fields."""
        return float(self.errors[self.counted].max())

    @property
    def floor(self) -> float:
        """The part of `error` that no refinement removes."""
        if (goal := self.candidate.goal) is None or not self.is_for_goal:
            return float((self.gains * self.candidate.floor).max())
        return float((self.candidate.floor.max() * goal.by_part(goal.sensitivities) / self.goal_scales).max())

    @property
    def goal_scales(self) -> Array:
        """What the error of each part of the goal is relative to."""
        assert self.candidate.goal is not None
        return self.candidate.goal.scales(self._absolute_goal_errors, self.candidate.floor.max())

    @property
    def _absolute_goal_errors(self) -> Array:
        """Without an estimate of its own, a goal errs as much as the fields let it."""
        assert self.candidate.goal is not None
        own = self.candidate.goal.quadrature + self.field_error * self.candidate.goal.sensitivities
        return own if self.goal_errors is None else self.goal_errors

    @property
    def _relative_goal_errors(self) -> Array:
        assert self.candidate.goal is not None
        return np.asarray(self.candidate.goal.by_part(self._absolute_goal_errors) / self.goal_scales)

    def no_better_than(self, finer: "ErrorEstimate") -> "ErrorEstimate":
        """With errors in its goal that are at least its change to a finer one, plus the errors of that."""
        if not (self.candidate.goal and finer.candidate.goal):
            return self
        least = np.abs(self.candidate.goal.values - finer.candidate.goal.values) + finer._absolute_goal_errors
        return replace(self, goal_errors=np.maximum(0 if self.goal_errors is None else self.goal_errors, least))

    def at_least(self, errors: Array | float) -> "ErrorEstimate":
        """With a further relative error in the fields, which its goal feels too."""
        raised, goal = replace(self, errors=np.maximum(self.errors, errors)), self.candidate.goal
        if goal is None or self.goal_errors is None:
            return raised
        return replace(raised, goal_errors=np.maximum(self.goal_errors, np.max(errors) * goal.sensitivities))

    @cached_property
    def counted(self) -> Array:
        """The fields that `tol` is for, which are those that have an L2 norm."""
        is_counted = np.ones(self.fields_per_solution, dtype=bool)
        unbounded, norm = unbounded_fields(self.problem), self.candidate.method.norm
        for place, element in enumerate(self.problem.elements):
            if element.is_multiplier:
                is_counted[place] = not norm.largest(place in unbounded)
        return np.resize(is_counted, len(self.errors))

    @property
    def is_at_floor(self) -> bool:
        """Whether a higher degree could not help."""
        return bool(self.error <= 2 * self.floor)

    @property
    def degree(self) -> int:
        """The degree as the user counts it."""
        return self.candidate.degree - self.problem.extra_degree

    def solutions(self) -> list[Solution | tuple[Solution, ...]]:
        """For each mode or time, a Fun or a tuple of them: in the spaces of the unknowns, with their `info`."""
        candidate, leftover, funs, count = self.candidate, self.candidate.leftover, [], self.fields_per_solution
        if self.inconsistent:
            warn(
                f"the equations and conditions contradict each other: the closest fit leaves a residual of "
                f"{leftover.residual:.1e} and tau terms of {leftover.tau:.1e}, which a higher degree does not reduce",
                AccuracyWarning,
            )
        of_goal: tuple[Any, ...] = ()
        if found := candidate.goal:
            of_goal = found.goal.shaped(found.values), found.goal.listed(self._relative_goal_errors.tolist())
        for space, own, plain, error in zip(
            cycle(self.problem.spaces[:count]), candidate.own_fields, candidate.fields, self.errors.tolist()
        ):
            fun = next((each for each in (own, plain) if each.space == space), None) or Fun(plain, space, self.degree)
            info = SolveInfo(
                self.degree,
                candidate.size,
                candidate.method.name,
                error,
                leftover.residual,
                float(leftover.tau),
                candidate.corrections,
                candidate.iterations,
                *of_goal,
            )
            funs.append(with_info(space, resized(fun.coefficients, space.dimension(self.degree)), info))
        return [
            funs[first] if count == 1 else tuple(funs[first : first + count]) for first in range(0, len(funs), count)
        ]
