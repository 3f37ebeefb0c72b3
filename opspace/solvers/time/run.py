"""A run from t = 0, in slabs of time. The adaptive loop settles the cells and degrees of each, from those of the last.

The error that a slab makes in space joins the error that the steps carry along, so the estimate has what the equations
make of both. Only where they magnify those beyond the tolerance is the run repeated, with tighter ones.
"""

from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ...arrays import TINY, Array
from ...domains.domain import Region
from ...refinement.loop import Ending
from ..adaptivity.estimate import ErrorEstimate
from ..adaptivity.goals import GoalValues
from ..adaptivity.request import WARNING_LEVEL, Request
from ..adaptivity.rounds import Rounds
from ..adaptivity.task import Candidate
from ..adaptivity.transfer import transferred
from ..adaptivity.ways import Ways, best_of
from .course import Course
from .plan import Plan
from .state import DEEPEST_DECAY, Breakdown, State
from .task import SlabCandidate, SlabTask

_SPACE_SHARE = 0.6  # of the tolerance, for each slab
_REPEATS = 3  # each tightens by the square of the last, so these reach rounding
_LEAST_GOAL = 1e-12  # in space, clear of rounding
_SATURATED = 0.05  # a wave that converges more slowly is out of phase in its shortest parts at once, and gets no worse
_MOST_STRETCH = 8  # of a slab whose cells need no change


class Result(NamedTuple):
    """The fields at a requested time, with their absolute errors in space; and the state, with that of the steps."""

    estimate: ErrorEstimate
    state: State


class Run:
    """`ending` is why a slab fell short, if one did, and `allowed` the `max_unknowns` that held."""

    def __init__(self, plan: Plan, cells: Region, request: Request) -> None:
        self._plan, self._cells, self._request = plan, cells, request
        self._course = Course(plan, request.goal, request.degree is not None and not request.refine)
        self._course.goal *= _SPACE_SHARE
        self._results, self._finished = list[Result](), list[ErrorEstimate]()
        self._tried, self._obstacle, self._is_space_felt = list[Rounds](), "", False
        self.ending, self.allowed = Ending.ROUNDING, 0

    def estimates(self) -> list[ErrorEstimate]:
        """One for each of the times."""
        course, goal, tightening = self._course, self._request.goal, 1.0
        space, time = course.goal, course.tol
        for repeat in range(_REPEATS + 1):
            is_short = self._cross()
            found, scales = self._judged()
            error, before = (max((each.error for each in own), default=np.inf) for own in (found, self._finished))
            self._finished = found if error < before or before > 0.1 else self._finished
            is_done = error <= (goal if self._plan.is_strict or not repeat else max(goal, WARNING_LEVEL))
            if is_done or is_short or self._plan.dt or (repeat > 1 and before / 2 < error < 0.1):
                break
            assert course.foreseen is not None
            foreseen = np.minimum(course.foreseen, np.append(scales, course.foreseen[len(scales) :]))
            # A scale that was foreseen too large explains that much of the error.
            explained = (course.foreseen / np.maximum(foreseen, TINY)).max(initial=1)
            tightening = max(4 * min(error, 1) / goal / max(explained, 1), tightening**2, 1)
            in_space = space / (tightening if self._is_space_felt else 1)
            space, time = max(in_space, min(space, _LEAST_GOAL)), time / tightening
            course.restart(space, time, foreseen)
            course.is_repeat = True
        return self._in_order(self._finished)

    def so_far(self) -> tuple[list[ErrorEstimate], tuple[float, ErrorEstimate] | None]:
        """After an interruption: those of the times that were reached; and the last step, with its time."""
        course, latest = self._course, None
        done = self._judged()[0] if course.last else []
        if course.current and course.as_candidate:
            march = course.current
            parts = _parts(
                ErrorEstimate.unjudged(march.equations.problem, course.as_candidate(march), self._plan.count)
            )
            done += [each.estimate for each in parts[: len(march.results) * (march is not course.last)]]
            latest = march.state.time, parts[-1].estimate
        return self._in_order(self._finished or done), latest

    def _cross(self) -> bool:
        """All the slabs. It tells whether one fell short of its goal, which then gives way for those that follow."""
        course, equations, request = self._course, self._plan.evolution.equations, self._request
        goal, tol, is_short, inherited, rounds_before = course.goal, course.tol, False, 0.0, 1
        ways = Ways(
            partial(SlabTask, course), equations, self._cells, request._replace(share_of_goal=goal / request.goal)
        )
        self._results = []
        while True:
            self._tried, course.attempts = [], []
            ending = ways.adapt(self._tried)
            rounds = best_of(self._tried)
            assert rounds is not None and rounds.best is not None
            result, candidate = rounds.best, cast(SlabCandidate, rounds.best.candidate)
            march, self.allowed = candidate.march, self._tried[-1].allowed
            own = np.maximum(result.errors - candidate.stepping, 0)
            if has_failed := ending not in (Ending.REACHED, Ending.CHOSEN, Ending.ROUNDING):
                if march.pace.collapse.is_singular:
                    raise march.pace.collapse.explained(Breakdown(march.state.time))
                self.ending = ending
                self._obstacle = self._obstacle or self._tried[-1].task.obstacle
            is_short |= (
                has_failed
                or march.pace.has_yielded
                or (ending is Ending.CHOSEN and candidate.tails.max() > request.goal / 10)
            )
            self._is_space_felt |= bool(own.max() > course.goal / 10 and not candidate.stepping.any())
            # No later tails show what a wave has lost, nor the doubt in the initial data.
            result = replace(result, errors=np.maximum(own, inherited) * candidate.scales)
            inherited = max(inherited, (own if course.has_waves else candidate.unseen).max())
            self._results += self._with_goals(result)[: len(march.results)]
            march.state, course.last = self._with_spatial_error(candidate, own), march
            if march.pace.control.step is None:
                self.ending = ending if ending is Ending.CHOSEN and is_short else self.ending
                return is_short
            march.passed, march.results = [], []
            course.stretch = min(2 * course.stretch, _MOST_STRETCH) if rounds.count == 1 == rounds_before else 1
            rounds_before = rounds.count
            course.goal = max(goal, 1.5 * own.max() if has_failed else course.goal / 2, inherited * is_short)
            course.tol = max(tol, min(course.goal / goal * tol, course.goal)) if is_short else tol
            ways.resume(next(each for each in reversed(self._tried) if each.best), course.goal)

    def _with_spatial_error(self, candidate: SlabCandidate, errors: Array) -> State:
        """A companion shows the shape of the error. The part of that which lasts converges at twice the usual rate."""
        march, count = candidate.march, self._plan.count
        state, equations = march.state, march.equations
        if not candidate.companions or march.pace.control.step is None:
            return state
        other = candidate.companions[-1].march
        moved = transferred(
            other.equations.fields(other.state.vector), equations.problem.plain_spaces, equations.degree
        )
        change = state.vector - equations.vector(moved, is_guess=True)
        sizes = equations.sizes(change[:, None])[:count, 0] / np.maximum(candidate.scales[-count:], TINY)
        rate = min(errors[-count:].max() / max(sizes.max(), TINY), 1)
        rate = min(rate, _SATURATED) if self._course.has_waves else rate
        self._is_space_felt |= bool((rate**2 * sizes * candidate.scales[-count:] > state.errors[:count] / 100).any())
        return state._replace(error=state.error + rate**2 * change)

    def _with_goals(self, result: ErrorEstimate) -> list[Result]:
        """The change from the companion shows what the goal makes of an error in the fields."""
        parts, goal, candidate = _parts(result), self._plan.goal, result.candidate
        assert isinstance(candidate, SlabCandidate)
        if goal is None:
            return parts
        count, other = self._plan.count, (candidate.companions or [candidate])[-1]
        changes = (candidate.distance(other) * candidate.scales).reshape(-1, count)
        for place, (estimate, state) in enumerate(parts[: len(candidate.march.results)]):
            values = goal.at(own := estimate.candidate.fields).values
            found = GoalValues.read(goal, own, values, 0 * values, [])
            rate = min(estimate.errors.max() / max(changes[place].max(), TINY), 1) ** 0.5
            change = np.abs(found.values - goal.at(other.fields[place * count : (place + 1) * count]).values)
            found = replace(found, quadrature=found.quadrature + rate * change)
            parts[place] = Result(replace(estimate, candidate=replace(estimate.candidate, goal=found)), state)
        return parts

    def _judged(self) -> tuple[list[ErrorEstimate], Array]:
        """With their whole relative errors, now that the sizes that were foreseen are known; and the least scales."""
        assert self._course.last is not None
        count, reached, found = self._plan.count, self._course.last.state.scales, list[ErrorEstimate]()
        foreseen = reached.peaks * (reached.foreseen > 0) * (0.5 if self._course.has_waves else DEEPEST_DECAY)
        least = reached.peaks[:count]
        for estimate, state in self._results:
            scales = state.scales._replace(foreseen=foreseen).reported()[:count]
            errors = np.minimum(estimate.errors + state.errors[:count], scales / TINY**0.25 + TINY)
            found.append(replace(estimate, errors=errors / np.maximum(scales, TINY), obstacle=self._obstacle))
            least = np.minimum(least, scales) if state.time else least
        return found, least

    def _in_order(self, estimates: list[ErrorEstimate]) -> list[ErrorEstimate]:
        """With a time that was asked for twice, twice."""
        places = np.unique(self._plan.times, return_inverse=True)[1]
        return [estimates[place] for place in places.tolist() if place < len(estimates)]


def _parts(result: ErrorEstimate) -> list[Result]:
    """One for each state of a slab. They hold on to nothing of its march."""
    candidate, count, parts = result.candidate, result.fields_per_solution, []
    assert isinstance(candidate, SlabCandidate)
    shared: dict[str, Any] = {each.name: getattr(candidate, each.name) for each in fields(Candidate)} | {"duals": {}}
    shared["floor"] = candidate.floor - candidate.stepping
    for place, state in enumerate(candidate.states):
        own = slice(place * count, (place + 1) * count)
        part = Candidate(**shared | {name: shared[name][own] for name in ("own_fields", "fields", "floor", "unseen")})
        estimate = replace(result, candidate=part, errors=result.errors[own], gains=1.0)
        parts.append(Result(estimate, state._replace(vector=np.zeros(0), error=np.zeros(0))))
    return parts
