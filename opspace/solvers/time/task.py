"""Evolution at one degree: a whole run, and the run at another degree that judges it.

The run that is asked for chooses its steps. One at another degree takes the same steps, so that their difference is
the error in space alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, product

import numpy as np

from ...arrays import Array
from ...domains.domain import Region
from ...equations.contents import check_polynomial
from ...equations.expression import unknowns_in
from ...errors import NonFiniteError, SingularProblemError
from ...forms.data import Load, RightSide
from ...forms.posedness.conditions import check_forward_in_time
from ...forms.posedness.dispersion import check_bounded_growth
from ...functions.fun import Fun
from ...operators.arithmetic import Formula
from ...refinement.indicator import Indicator
from ..adaptivity.indicators import Reader
from ..adaptivity.task import Candidate, Task, Unresolved
from .records import Built, EvolveCandidate, Plan
from .run import Breakdown
from .runner import Runner

_JUDGING = 0.1  # of the error of the steps, which the iterations of a run that only judges may add


class EvolveTask(Task):
    """A candidate is a whole run, so that two degrees can be compared at every requested time."""

    factors_held = 4.0
    is_steady = False

    def __init__(self, plan: Plan, cells: Region) -> None:
        evolution, self._plan, self._end = plan.evolution, plan, float(plan.times[-1])
        check_polynomial(unknowns_in(evolution.equations), "evolve")
        self._runner = runner = Runner(plan, cells)
        self.problem = problem = runner.problem
        self.method, self.sides = runner.method, problem.sides
        self.solutions_held = len(plan.times)
        if (
            problem.is_linear
            and len(self.problem.interior) == 1
            and (mass := problem.rows[self.problem.interior[0]].mass)
        ):
            check_forward_in_time(self.problem, mass[0])
        else:
            check_bounded_growth(problem, f"Dt{'**2' * bool(evolution.velocities)} * u == -Laplacian * u")
        self.cost, self._earlier_work = 2.0 if runner.skips_steps else 8.0, np.inf
        self._spent = self._own_work = 0.0  # by the degrees before this one, and by the run that was asked for
        self._asked: EvolveCandidate | None = None
        self._longer: EvolveCandidate | None = None  # the same with steps twice as long

    @property
    def fields_per_solution(self) -> int:
        return self._runner.count

    @property
    def is_spent(self) -> bool:
        """The next degree is judged by this one, so it needs no companion."""
        expected = self._own_work * np.clip(self._own_work / self._earlier_work, 2, 8)
        return max(expected, self._spent + self._runner.work) > self._plan.budget

    @property
    def share_spent(self) -> float:
        return self._runner.work / self._plan.budget

    @property
    def has_waves(self) -> bool:
        return self._runner.is_oscillatory

    @property
    def pointwise_coefficients(self) -> Sequence[Formula]:
        return self.problem.formulas

    def all_sides(self) -> Iterator[RightSide]:
        return chain(self.sides, self._runner.initial, self.problem.nonlinear_data, *self.problem.trial_sides)

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """Each time also has the errors of the worst state that each cell had on the way. A pressure forgets those."""
        assert isinstance(candidate, EvolveCandidate)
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
        for side in self._runner.initial if self._runner.is_oscillatory or not self.problem.is_linear else ():
            value = side.load(usual).value
            tails = np.hypot.accumulate(value.space.spectrum(value.coefficients)[::-1])[::-1]
            if not side.relative_doubt(value.degree):
                degree = max(degree, 2 + int(np.count_nonzero(tails > 0.05 * self._plan.goal * tails[0])))
        degree = int(self.method.norm.largest(degree))
        return degree if degree <= highest else usual

    def coarser(self, degree: int) -> int:
        """At half the degree, errors that the equations magnify would swamp the comparison."""
        return 2 * degree // 3

    @contextmanager
    def judging(self, degree: int) -> Iterator[None]:
        """The run that was asked for comes before those that only judge it, so whatever stops them leaves it whole."""
        self.check_degree(degree)
        self.first_candidate(degree)
        with self._holding():
            yield

    def first_candidate(self, degree: int) -> Candidate:
        self._asked = self._longer = None
        self._spent += self._runner.work
        self._earlier_work, self._runner.work = self._own_work or np.inf, 0.0
        built = self._runner.discretised(degree)
        self._runner.foresee(built)
        self._asked, self._own_work = self._runner.planned_run(built), self._runner.work
        with self._holding():
            if self._plan.dt is not None:
                self._asked, self._longer = self._runner.with_richardson(self._asked, built)
            return replace(self._asked, duals=self.duals(partial(self._response, built)))

    def compute(self, degree: int) -> Candidate:
        asked, runner = self._asked, self._runner
        if asked is None or asked.degree == degree or asked.schedule is None:
            return asked if asked and asked.degree == degree else runner.planned_run(runner.discretised(degree))
        twin = self._longer or asked
        try:
            precision = _JUDGING * max(asked.floor.max(), asked.time_errors.max())
            other = runner.run(twin.schedule, runner.discretised(degree), precision)
        except Breakdown as failure:
            if self._plan.dt is None:  # its iteration may only need other steps
                with suppress(Breakdown):
                    return runner.run(None, runner.discretised(degree))
            raise Unresolved(
                f"at degree {degree} the steps stop at t = {failure.time:.6g}, though not at degree {asked.degree}: "
                "neither resolves the solution, and the equations magnify their errors"
            ) from None
        fields = other.fields
        if twin is not asked:  # the longer steps show the effect of the degree just as well, at half the cost
            fields = [each + (own - base) for each, own, base in zip(fields, asked.fields, twin.fields, strict=True)]
        return replace(other, fields=fields, floor=asked.floor, unseen=other.unseen + asked.time_errors)

    @contextmanager
    def _holding(self) -> Iterator[None]:
        """Whatever ends the block carries the run that was asked for."""
        try:
            yield
        except BaseException as error:
            assert self._asked is not None
            solutions = self._runner.unjudged(self._asked)
            vars(error).update(best=solutions, latest=(self._end, solutions[-1]))
            raise

    def _response(self, built: Built, data: Sequence[Load]) -> list[Fun]:
        """That of one step as long as the whole run."""
        equations, start = built
        try:
            solver = equations.jacobian(start, 0.0, exact=False).solver(1 / (self._end or 1))
        except (NonFiniteError, SingularProblemError):
            solver = equations.jacobian().solver(np.e / (self._end or 1))
        return equations.fields(solver(equations.load(data), 1e-10))
