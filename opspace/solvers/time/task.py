"""One slab of time on given cells, as a task for the adaptive loop.

The candidate that is asked for chooses its steps, and so where the slab ends. One at another degree takes the same
steps, so that their difference is the error in space alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain, product

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.inverses.structure import Leftover
from ...domains.domain import Region
from ...errors import ConvergenceError, IllPosedError, NonFiniteError, SingularProblemError
from ...forms.data import Load, RightSide
from ...forms.placed_row import Range
from ...functions.fun import Fun
from ...operators.arithmetic import Formula
from ...operators.operator import Identity
from ...refinement.indicator import Indicator
from ..adaptivity.indicators import Reader
from ..adaptivity.tails import RESOLVED_TAIL, Decay, relative_tail, tails_of, unseen_in
from ..adaptivity.task import Candidate, Task, Unresolved
from ..adaptivity.transfer import transferred
from ..choice import method_for
from .course import Course
from .exponential import exponential
from .march import March
from .state import Breakdown, State
from .steppers.implicit import Stepper
from .witness import Slack, Worst, worst_of

_JUDGING = 0.02  # of the tolerance of the steps, which the iterations of a companion may add
_EXPLAINED = 10  # a change of up to this many times the terms that a coarser degree lacks is due to those
_SLABS = {1: 12.0, 2: 2.5, 3: 1.0}  # by dimension; a run must be that much smaller than a steady problem
_ONE_CELL = {
    True: 1000,
    False: 250,
}  # coefficients on an interval, for a linear problem and one whose Jacobian is dense


@dataclass(frozen=True)
class SlabCandidate(Candidate):
    """It has the fields of some `states`: those at the requested times, and then the last of the `march`.

    Errors are relative to their `scales`. Those of the steps are no part of them, but for the `stepping` in the floor.
    """

    march: March = field(kw_only=True)
    states: Sequence[State] = field(kw_only=True)
    scales: Array = field(kw_only=True)
    stepping: Array = field(kw_only=True)
    worst: Sequence[Worst] = field(kw_only=True, default=())
    companions: list["SlabCandidate"] = field(kw_only=True, default_factory=list)
    is_solution = False

    def relative(self, errors: Sequence[float]) -> Array:
        return np.asarray(np.array(errors) / np.maximum(self.scales, TINY))

    def decay(self, coarse: Candidate) -> Decay:
        """A field may be smooth by now, yet carry the error of a time when it was not, which its tail cannot show."""
        change, norm = self.distance(coarse), self.method.norm
        beyond = self.relative([tails_of(each, self.degree, coarse.degree, norm)[1] for each in self.fields])
        is_inherited = change > _EXPLAINED * beyond + self.floor + coarse.floor
        errors, factors = super().decay(coarse)
        return Decay(errors, factors + is_inherited)


class SlabTask(Task):
    """It serves slab after slab, for as long as its cells do, and keeps its factors."""

    factors_held = 4.0
    is_steady = False

    def __init__(self, course: Course, cells: Region) -> None:
        self._course, self._plan = course, (plan := course.plan)
        self.problem, self._redundant = plan.evolution.on(cells, plan.end)
        self.method, self.sides = method_for(self.problem, None), self.problem.sides
        course.learn(self.problem, self.method)
        self._initial = [
            RightSide(Range(self.problem.domain, space), ((Identity, value),))
            for space, value in zip(self.problem.plain_spaces, plan.evolution.initial, strict=True)
        ]
        self.solutions_held, self.has_errors = len(plan.times), course.has_fields
        self.cost = 2.0 if course.skips_steps else 4.0 if self.problem.is_linear else 8.0
        self.repeats = 1.0 if course.skips_steps else _SLABS[self.domain.dim]
        if (
            self.domain.dim == 1 and not self.method.is_square
        ):  # on many cells, the tau method is a least-squares problem
            self.prefers_degrees = True
        elif self.domain.dim == 1:
            self.prefers_degrees = course.has_waves and self.problem.is_linear
            self.most_on_one_cell = _ONE_CELL[self.problem.is_linear] / len(self.problem.unknowns)
        self._steppers: dict[tuple[int, bytes], Stepper] = {}
        self._asked: SlabCandidate | None = None

    @property
    def fields_per_solution(self) -> int:
        return self._plan.count

    @property
    def has_waves(self) -> bool:
        return self._course.is_oscillatory

    @property
    def is_spent(self) -> bool:
        return self._course.is_chasing

    @property
    def obstacle(self) -> str:
        steps = self._plan.steps_for_fronts
        return (
            f"A front is so sharp that finer cells would take over {steps:,} steps; max_steps= allows more."
            * self.is_spent
        )

    @property
    def pointwise_coefficients(self) -> Sequence[Formula]:
        return self.problem.formulas

    @property
    def start(self) -> Sequence[tuple[Fun, float]]:
        if (last := self._course.last) is None:
            if self.problem.is_linear and not self.has_waves:  # diffusion forgets the detail
                return ()
            fields = [side.load(0).value for side in self._initial[: self._plan.count]]
            return [(each, size) for each in fields if (size := self.method.norm.size(each))]
        pairs = zip(
            last.equations.fields(last.state.vector),
            last.state.scales.reported().tolist(),
            strict=True,
        )
        return list(pairs)[: self._plan.count]

    def all_sides(self) -> Iterator[RightSide]:
        initial = self._initial if self._course.last is None else ()
        return chain(self.sides, initial, self.problem.nonlinear_data, *self.problem.trial_sides)

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """Each time also has the errors of the worst state that each cell had on the way. A pressure forgets those."""
        assert isinstance(candidate, SlabCandidate)
        found, reader = super().indicators(candidate, degrees), Reader(self.problem, degrees, candidate.duals, ())
        for place, (worst, felt) in enumerate(candidate.worst):
            if not self.problem.elements[place].is_multiplier:
                local, *pollution = reader.of_field(place, worst, 1.0)
                on_the_way = [local._replace(errors=local.errors * felt), *(pollution if (felt < 1).any() else [])]
                for own, (kind, earlier) in product(found[place :: self.fields_per_solution], enumerate(on_the_way)):
                    own[kind] = max(own[kind], earlier, key=lambda each: each.total)
        return found

    def first_degree(self, usual: int, highest: int) -> int:
        """Waves and nonlinear terms keep the detail of smooth initial data, so no lower degree is worth a run."""
        degree = usual
        for side in self._initial if self.has_waves or not self.problem.is_linear else ():
            value = side.load(usual).value
            tails = np.hypot.accumulate(value.space.spectrum(value.coefficients)[::-1])[::-1]
            if not side.relative_doubt(value.degree):
                degree = max(degree, 2 + int(np.count_nonzero(tails > 0.1 * self._course.goal * tails[0])))
        degree = int(self.method.norm.largest(degree))
        return degree if degree <= highest else usual

    def coarser(self, degree: int) -> int:
        """At half the degree, errors that the equations magnify would swamp the comparison."""
        return 2 * degree // 3

    def pair(self, degree: int, coarse_degree: int) -> tuple[Candidate, Candidate | None]:
        return self.first_candidate(degree), self.companion(coarse_degree)

    def first_candidate(self, degree: int) -> Candidate:
        self._asked = None
        march = self._march(degree, is_asked=True)
        self._course.current, self._course.as_candidate = march, self.as_candidate
        self._asked = asked = self._marched(march, self._course.slab_steps)
        if march.legs and march.slack:
            self._course.attempts.append((march.mean_length, march.slack.relative))
        return replace(asked, duals=self.duals(partial(self._response, march.stepper, march.state)))

    def compute(self, degree: int) -> Candidate:
        """One that only judges."""
        march, asked = self._march(degree, is_asked=False), self._asked
        assert asked is not None
        if not asked.march.legs:
            other = self._marched(march, np.inf)
        else:
            precision = _JUDGING ** (1 + self._course.is_repeat) * max(asked.march.pace.tol, asked.stepping.max())
            try:
                with march.equations.iterating():
                    march.follow(asked.march.legs, precision)
            except Breakdown as failure:
                raise Unresolved(
                    f"at degree {degree} the steps stop at t = {failure.time:.6g}, though not at degree {asked.degree}"
                    ": neither resolves the solution, and the equations magnify their errors"
                ) from None
            other = self.as_candidate(march)
        asked.companions.append(other := replace(other, floor=asked.floor, scales=asked.scales))
        return other

    def _march(self, degree: int, is_asked: bool) -> March:
        """Only the stepper of a candidate and that of its companion are kept."""
        degrees, course, start = self._degrees(degree), self._course, cache(partial(self._first_fields, degree))
        if (key := (degree, b"" if degrees is None else degrees.tobytes())) not in self._steppers:
            self._steppers = dict(list(self._steppers.items())[: int(not is_asked)])
            equations = self.method.discretised(degree, start())
            equations.boundary_misfit()  # which refuses data that the method cannot take
            self._steppers[key] = course.stepper(equations)
        march = course.march(self._steppers[key], start, is_asked)
        if is_asked and course.has_fields:
            march.slack = Slack(
                march.equations, degrees, course.has_waves, not course.is_repeat, course.goal, self._plan.first
            )
        return march

    def _first_fields(self, degree: int) -> list[Fun]:
        if (last := self._course.last) is None:
            return self._initial_fields(degree)
        return transferred(last.equations.fields(last.state.vector), self.problem.plain_spaces, degree)

    def _initial_fields(self, degree: int) -> list[Fun]:
        pairs = zip(self._initial, self.problem.plain_spaces, strict=True)
        return [Fun(side.load(degree).value, space, degree) for side, space in pairs]

    def _degrees(self, degree: int) -> Array | None:
        degrees = self.method.cell_degrees
        return None if degrees is None else degrees + degree - degrees.max()

    def _marched(self, march: March, steps: float) -> SlabCandidate:
        course, equations = self._course, march.equations
        with equations.iterating():
            times = np.unique(self._plan.times)
            if (
                course.skips_steps
                and not course.last
                and (found := exponential(equations, march.state, times, march.pace.tol / 8))
            ):
                march.results, march.state, march.pace.control.step = found, found[-1], None
                return self.as_candidate(march)
            try:
                march.run(steps)
            except Breakdown as failure:
                raise self._explained(march, failure) from None
        for state in march.results:
            self._check(equations, state)
        candidate = self.as_candidate(march)
        if (degrees := self._degrees(equations.degree)) is None:
            return candidate
        times = np.array([each.time for each in candidate.states])
        passed, fading = [*march.passed, march.state], not course.has_waves and course.last is None
        return replace(
            candidate, worst=worst_of(equations, degrees, passed, times, self._plan.count, fading, not course.has_waves)
        )

    def _explained(self, march: March, failure: Breakdown) -> ConvergenceError:
        """Too low a degree can blow up where the true solution does not, so only a resolved state is blamed."""
        if self._plan.dt is not None:
            try:
                with march.equations.iterating():
                    (march := self._course.with_chosen_steps(march)).run(np.inf)
            except Breakdown as own:
                failure = own
            else:
                return ConvergenceError(
                    f"the step from t = {failure.time:g} failed, though shorter steps go on from there; "
                    "lower dt, or leave it out"
                )
        equations = march.equations
        tail = relative_tail(equations.fields(march.calm)[: self._plan.count], equations.degree, equations.norm)
        was_resolved = self._course.last is not None and self._course.last.pace.collapse.is_singular
        if not self.has_errors or was_resolved or tail.max() < max(RESOLVED_TAIL, self._course.goal):
            return march.pace.collapse.explained(failure)
        return Unresolved(
            f"at degree {equations.degree} the steps stop at t = {failure.time:.6g}, but that degree does not resolve "
            "the solution, and the equations magnify its errors"
        )

    def _check(self, equations: DiscreteProblem, state: State) -> None:
        time = state.time
        if (
            time
            and self._redundant.rows
            and (misfit := self._redundant.misfit(equations.fields(state.vector), time)) > 0.1
        ):
            raise IllPosedError(
                f"there are too many conditions: those on an unknown that is never differentiated miss by "
                f"{misfit:.0%} at t = {time:g}, since the other conditions already fix it"
            )
        if state.imbalance > 0.1:
            raise IllPosedError(
                f"the point or integral conditions contradict the equations: by t = {time:g} they "
                f"have forced a change of {state.imbalance:.0%} that the equations do not make"
            )

    def as_candidate(self, march: March) -> SlabCandidate:
        """What a march has reached. No degree helps where given steps, or those of a rough wave, have more error."""
        equations, count, last = march.equations, self._plan.count, march.state
        states = march.results if march.results and march.results[-1] is last else [*march.results, last]
        degree, fields = equations.degree, [f for each in states for f in self._as_returned(equations, each)[:count]]
        scales = np.concatenate([each.scales.reported()[:count] for each in states])
        is_bound = self._plan.dt is not None or march.pace.has_yielded
        stepping = np.concatenate([each.errors[:count] for each in states]) / np.maximum(scales, TINY)
        if is_bound:
            stepping /= 4
        else:  # where the equations magnify the errors of the steps, those hide whatever the degree does
            goal = self._course.goal
            stepping *= 4 * (
                stepping.max() > goal
                and relative_tail(fields, degree, equations.norm).max() < goal * max(stepping.max(), 0.01)
            )
        floor = np.repeat([2 * each.imbalance + 16 * EPSILON * (1 + each.steps) ** 0.5 for each in states], count)
        initial = self._initial if self._course.last is None else ()
        doubt = max([equations.doubt if last.time else 0.0, *(side.relative_doubt(degree) for side in initial)])
        residual, tau, misfit, *_ = last.leftover
        if missed := equations.boundary_misfit(last.time):
            tau = max(tau, missed / max(missed, *scales[-count:]))
        return SlabCandidate(
            degree=degree,
            size=equations.unknowns,
            method=self.method,
            own_fields=fields,
            leftover=Leftover(residual, tau, misfit),
            fields=fields,
            floor=floor + stepping,
            unseen=0 * floor + equations.norm.largest(unseen_in(self.problem, degree) + 2 * doubt),
            march=march,
            states=states,
            scales=scales,
            stepping=stepping,
        )

    def _as_returned(self, equations: DiscreteProblem, state: State) -> list[Fun]:
        """At t = 0 it is the data; but as a weighted space holds it, so that the estimate sees what that leaves out."""
        degree, extra = equations.degree, self.problem.extra_degree
        if state.steps or state.time:
            return equations.fields(state.vector)
        pairs = zip(self._initial_fields(degree), self.problem.spaces, strict=True)
        return [
            Fun(Fun(each, space, degree - extra), self.problem.domain, degree) if extra else each
            for each, space in pairs
        ]

    def _response(self, stepper: Stepper, state: State, data: Sequence[Load]) -> list[Fun]:
        """That of one step as long as the whole run."""
        equations = stepper.equations
        if stepper.response is None:
            with suppress(NonFiniteError, SingularProblemError):
                stepper.response = equations.jacobian(state.vector, state.time, False).solver(1 / (self._plan.end or 1))
            stepper.response = stepper.response or equations.jacobian().solver(np.e / (self._plan.end or 1))
        return equations.fields(stepper.response(equations.load(data), 1e-10))
