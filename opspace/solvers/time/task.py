"""Evolution at one degree: a whole run, and the cheaper runs that judge it.

The run that is asked for chooses its steps. One at another degree takes the same steps, so that their difference is
the error in space alone. With a given `dt`, the error in time is Richardson's estimate from steps of another length.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, product

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...discretisations.discretisation import Discretisation
from ...discretisations.method import LinearSolution
from ...domains.domain import Region
from ...equations.data import Load, RightSide
from ...equations.expression import unknowns_in
from ...equations.posedness.conditions import check_forward_in_time
from ...equations.posedness.dispersion import check_bounded_growth, is_oscillatory
from ...equations.problem import Row, check_polynomial
from ...equations.signals import SCANNED_TIMES
from ...errors import ConvergenceError, IllPosedError, NonFiniteError, OpspaceError, SingularProblemError
from ...functions.fun import Fun, Solution
from ...operators.operator import Identity
from ...refinement.indicator import Indicator
from ..adaptivity.estimator import relative_tail, unseen_in
from ..adaptivity.indicators import Reader
from ..adaptivity.task import Candidate, ErrorEstimate, Task, Unresolved
from ..choice import discretiser
from .adaptive import SINGULAR, AdaptiveMarch
from .breakdown import explained
from .exponential import exponential
from .lulls import Lulls
from .marching import March, Schedule, Steps, equal_steps
from .records import Built, EvolveCandidate, Plan
from .roughness import Roughness
from .run import DEEPEST_DECAY, Breakdown, Scales, Snapshot
from .steppers.imex import ImexStepper
from .steppers.implicit import Stepper
from .steppers.schemes import Scheme, scheme_named
from .witness import Witness

_TIME_SHARE = 0.2  # of the tolerance, for the steps
_REPEATS = 2  # of a run whose errors were magnified; the second makes up for a poor guess of how much
_MORE_STEPS = 12  # a repeat that would need more than this many times the steps is not tried
_LEAST_STEP_TOL = 1e-14  # rounding
_ALIKE = 1e-2  # runs that differ by less than this depend alike on the degree
_JUDGING = 0.1  # of the error of the steps, which the iterations of a run that only judges may add
_ITERATED = 0.02  # of the tolerance of the steps, which their iterations may add during a lull
_PROBE_DEPTH = 1e-4  # see `AdaptiveMarch.adapt`; enough to tell the time of a singularity that is known
_PILOT_STEPS = 64  # their stages see the data about as often as its scan does
_PROBE_TOL = 1e-3  # for a run that only looks for a breakdown


class EvolveTask(Task):
    """A candidate is a whole run, so that two degrees can be compared at every requested time."""

    factors_held = 4.0
    is_steady = False

    def __init__(self, plan: Plan, cells: Region) -> None:
        evolution, self._plan, self._end = plan.evolution, plan, float(plan.times[-1])
        check_polynomial(unknowns_in(evolution.equations), "evolve")
        self._split, self._redundant = evolution.on(cells, self._end)
        self.problem, self.solutions_held = (split := self._split).problem, len(plan.times)
        (self.method, self._parts), self.sides = discretiser(split, None), split.sides
        self._initial = [
            RightSide(Row.of({0: Identity}, (), cells, [space]), ((Identity, value),))
            for space, value in zip(self.problem.plain_spaces, evolution.initial, strict=True)
        ]
        if split.is_linear and len(self.problem.interior) == 1 and (mass := split.rows[self.problem.interior[0]].mass):
            check_forward_in_time(self.problem, mass[0])
        elif split.is_linear and evolution.velocities:
            check_bounded_growth(split)
        is_constant = split.is_linear and not any(row.timed for row in split.rows) and not self.problem.constraints
        self._skips_steps = plan.may_skip_steps and is_constant and self.method.is_square and not self._is_oscillatory
        self.cost = 2.0 if self._skips_steps else 8.0
        self._step_tol, self._work, self._earlier_work = _TIME_SHARE * plan.goal, 0.0, np.inf
        self._foreseen: Array | float = 0.0
        self._lulls: Lulls | None = None  # of the last run that chose its steps
        self._minds_lulls = False
        self._asked: EvolveCandidate | None = None
        self._longer: EvolveCandidate | None = None  # the same with steps twice as long

    @property
    def fields_per_solution(self) -> int:
        return len(self.problem.unknowns) - len(self._plan.evolution.velocities)

    @property
    def is_spent(self) -> bool:
        return self._work * np.clip(self._work / self._earlier_work, 2, 8) > self._plan.budget

    def all_sides(self) -> Iterator[RightSide]:
        return chain(self.sides, self._initial, self._split.coefficients, *self._split.trial_sides)

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """Each time also has the errors of the worst state that each cell had on the way. A pressure forgets those."""
        assert isinstance(candidate, EvolveCandidate)
        found, reader = super().indicators(candidate, degrees), Reader(self.problem, degrees, candidate.duals, ())
        for place, (worst, felt) in enumerate(candidate.worst):
            if place not in self.problem.pressures:
                local, *pollution = reader.of_field(place, worst, 1.0)
                on_the_way = [local._replace(errors=local.errors * felt), *(pollution if (felt < 1).any() else [])]
                for own, (kind, earlier) in product(found[place :: self.fields_per_solution], enumerate(on_the_way)):
                    own[kind] = max(own[kind], earlier, key=lambda each: each.total)
        return found

    def first_degree(self, usual: int, highest: int) -> int:
        """Waves and nonlinear terms keep the detail of smooth initial data, so no lower degree is worth a run."""
        degree = usual
        for side in self._initial if self._is_oscillatory or not self._split.is_linear else ():
            value = side.load(usual).value
            tails = np.hypot.accumulate(value.space.spectrum(value.coefficients)[::-1])[::-1]
            if not side.relative_doubt(value.degree):
                degree = max(degree, 2 + int(np.count_nonzero(tails > 0.05 * self._plan.goal * tails[0])))
        degree = int(self.method.norm.largest(degree))
        return degree if degree <= highest else usual

    def coarser(self, degree: int) -> int:
        """At half the degree, errors that the equations magnify would swamp the comparison."""
        return 2 * degree // 3

    def solve_at(self, degree: int, coarse: Candidate | None = None) -> ErrorEstimate:
        """The run that was asked for comes before those that only judge it, so whatever stops them leaves it whole."""
        self.check_degree(degree)
        self.first_candidate(degree)
        with self._holding():
            return self.estimate(degree, coarse)

    def first_candidate(self, degree: int) -> Candidate:
        self._asked = self._longer = None
        self._earlier_work, self._work = self._work or np.inf, 0.0
        built = self._discretised(degree)
        if self._end and self._roughness.has_terms and not np.ndim(self._foreseen):
            self._foreseen = self._amplitudes(built) / 2
        self._asked = self._planned_run(built)
        with self._holding():
            if self._plan.dt is not None:
                self._asked = self._with_richardson(self._asked, built)
            return replace(self._asked, duals=self.duals(partial(self._response, built)))

    def candidate(self, degree: int) -> Candidate:
        asked = self._asked
        if asked is None or asked.degree == degree or asked.schedule is None:
            return asked if asked and asked.degree == degree else self._planned_run(self._discretised(degree))
        twin = self._longer or asked
        try:
            other = self._run(
                twin.schedule, self._discretised(degree), _JUDGING * max(asked.floor.max(), asked.time_errors.max())
            )
        except Breakdown as failure:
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
            solutions = self._unjudged(self._asked)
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

    @cached_property
    def _is_oscillatory(self) -> bool:
        return bool(self.method.norm.largest(is_oscillatory(self._split)))

    @cached_property
    def _roughness(self) -> Roughness:
        return Roughness(self._split)

    def _scales(self, sizes: Array) -> Scales:
        return Scales(sizes, self._pooled, self._foreseen)

    def _pooled(self, sizes: Array) -> Array:
        """Velocities are pooled as their unknowns are."""
        count, places, pooled = self.fields_per_solution, list(self._plan.evolution.velocities), self.method.norm.pooled
        if not places:
            return pooled(sizes)
        speeds = np.zeros(count)
        speeds[places] = sizes[count:]
        return np.append(pooled(sizes[:count]), pooled(speeds)[places])

    def _amplitudes(self, built: Built) -> Array:
        """What is driven from rest has no size at first by which to judge it, so a rough run finds those to come.

        A wave has its peaks. Linear diffusion has the least that a requested time needs.
        """
        march = March(Stepper(built.equations, scheme_named(None)), built.start, self._end, True, self._scales)
        plan, is_at_rest, passed = self._plan, not march.peaks.any(), [march.latest]
        march.watcher = lambda latest: passed.append(replace(latest, vector=np.zeros(0)))
        with suppress(OpspaceError), built.equations.iterating():  # the run itself finds the cause
            if self._is_oscillatory:
                is_needed = is_at_rest or self._roughness.starts_quietly
            else:
                is_needed = is_at_rest and self._split.is_linear and not plan.dt and self._roughness.starts_quietly
            if self.method.norm.largest(is_needed):
                list(march.follow(plan.times[-1:], [[Steps(self._end / _PILOT_STEPS, _PILOT_STEPS)]], _PROBE_TOL))
                places = (plan.times[plan.times > 0] / self._end * _PILOT_STEPS).astype(int)
                least = np.min([passed[place].scales for place in np.unique(places)], axis=0)
                return march.peaks if self._is_oscillatory else np.clip(least, DEEPEST_DECAY * march.peaks, march.peaks)
        return 0 * march.peaks

    def _planned_run(self, built: Built) -> EvolveCandidate:
        """Where the equations magnify the errors of chosen steps, the run is repeated with shorter ones."""
        plan, degree = self._plan, built.equations.degree
        if self._skips_steps:
            with self._keeping(
                built.equations,
                [],
                March(Stepper(built.equations, plan.scheme), built.start, self._end, False, self._scales),
            ):
                snapshots = exponential(*built, plan.times, _TIME_SHARE * plan.goal / 4, self._scales)
            if snapshots:
                return self._as_candidate(built.equations, snapshots, None)
        try:
            run = self._run(equal_steps(plan.times, plan.dt), built) if plan.dt else self._first_run(built)
            for _ in range(_REPEATS):
                excess = self._excess(run)
                if plan.dt or not 1 < excess < _MORE_STEPS**plan.scheme.order or self._step_tol <= _LEAST_STEP_TOL:
                    break
                self._step_tol = max(self._step_tol / (4 * excess), _LEAST_STEP_TOL)
                run = self._run(None, built)
        except Breakdown as failure:
            _, last = vars(failure)["latest"]
            tail = relative_tail(last if isinstance(last, tuple) else [last], degree, self.method.norm).max()
            error = explained(failure, degree, tail, plan.dt, self._probe)
            vars(error).update(best=failure.best, latest=vars(failure)["latest"])
            raise error from None
        return run

    def _excess(self, run: Candidate) -> float:
        return float(run.floor.max() / (4 * _TIME_SHARE * self._plan.goal))

    def _first_run(self, built: Built) -> EvolveCandidate:
        """One that goes wrong after a lull is taken again with care for that, as are all the later ones."""
        if not self._minds_lulls:
            try:
                run = self._run(None, built)
                if self._excess(run) <= 1 or not (self._lulls and self._lulls.has_revived):
                    return run
            except Breakdown:
                if not (self._lulls and self._lulls.has_revived):
                    raise
            self._minds_lulls = True
        return self._run(None, built)

    def _stepper(self, equations: Discretisation, scheme: Scheme) -> Stepper:
        if scheme.is_imex:
            return ImexStepper(equations, scheme)
        care = _ITERATED * self._step_tol if self._minds_lulls else 1.0
        return Stepper(equations, scheme, self._roughness.before_jump, care)

    def _with_richardson(self, run: EvolveCandidate, built: Built) -> EvolveCandidate:
        """From steps twice as long where they fit, and otherwise half as long."""
        plan, counts = self._plan, [steps.number for runs in run.schedule or () for steps in runs]
        assert plan.dt is not None
        gain, errors = 2 ** min(plan.scheme.order, 3), None
        if not counts:
            return run
        if all(count % 2 == 0 for count in counts):
            with suppress(Breakdown):  # steps that long may have no solution
                longer = self._run(equal_steps(plan.times, plan.dt, 0.5), built)
                errors = run.distance(longer) / (gain - 1)
                self._longer = longer if errors.max() < _ALIKE and self.method.is_square else None
        if errors is None or (plan.scheme.is_imex and errors.max() > 0.1):  # or they may be unstable
            try:
                finer = self._run(equal_steps(plan.times, plan.dt, 2), built)
            except Breakdown as failure:
                raise explained(failure, run.degree, 1.0, plan.dt, self._probe) from None
            if plan.scheme.is_imex and (run.scales > 10 * finer.scales).any():
                raise ConvergenceError(
                    f"with dt={plan.dt:g} the explicit terms are unstable; lower dt, or take another method"
                )
            errors = run.distance(finer) * gain / (gain - 1)
        lengths = [each.length for runs in run.schedule or () for each in runs]
        ends = np.cumsum(np.append(0, np.repeat(lengths, counts))) if sum(counts) <= SCANNED_TIMES else np.zeros(1)
        return replace(run, floor=run.floor + 2 * errors + 4 * self.method.norm.largest(self._roughness.missed(ends)))

    def _probe(self, degree: int, time: float, is_known: bool) -> Breakdown | None:
        equations, start = self._discretised(degree)
        end = min(time, 1.5 * self._end) or self._end
        march = self._adaptive_march(self._stepper(equations, scheme_named(None)), start, end, _PROBE_TOL)
        try:
            with equations.iterating():
                list(march.adapt(np.array([end]), False, _PROBE_DEPTH if is_known else SINGULAR))
        except Breakdown as failure:
            return failure
        finally:
            self._work += march.work
        return None

    def _discretised(self, degree: int) -> Built:
        fields = self._start(degree)
        equations = self._parts(degree).discretisation(fields)
        equations.boundary_misfit()  # which refuses data that the method cannot take
        return Built(equations, equations.vector(fields))

    def _start(self, degree: int) -> list[Fun]:
        pairs = zip(self._initial, self.problem.plain_spaces, strict=True)
        return [Fun(side.load(degree).value, space, degree) for side, space in pairs]

    def _adaptive_march(self, stepper: Stepper, start: Array, end: float, tol: float) -> AdaptiveMarch:
        return AdaptiveMarch(
            stepper,
            start,
            end,
            self._is_oscillatory,
            tol,
            self._roughness,
            self._plan.evolution.velocities,
            self._scales,
            self._minds_lulls,
        )

    def _run(self, schedule: Schedule | None, built: Built, precision: float = 0.0) -> EvolveCandidate:
        plan, (equations, start) = self._plan, built
        stepper, snapshots = self._stepper(equations, plan.scheme), list[Snapshot]()
        march: March
        if schedule is None:
            march = adaptive = self._adaptive_march(stepper, start, self._end, self._step_tol)
            self._lulls, reached = adaptive.lulls, adaptive.adapt(plan.times)
        else:
            march = March(stepper, start, self._end, self._is_oscillatory, self._scales)
            reached = march.follow(plan.times, schedule, precision)
        witness = None
        if (degrees := self.method.cell_degrees) is not None:
            degrees = degrees + equations.degree - degrees.max()
            march.watcher = witness = Witness(
                equations, degrees, self.fields_per_solution, plan.times, self._is_oscillatory
            )
        with self._keeping(equations, snapshots, march):
            for snapshot in self._checked(equations, reached):
                snapshots.append(snapshot)  # one by one, so that those before a failure are kept
        # Steps that damp a driven wave must not be judged against an amplitude that it never had.
        if np.any(self._foreseen) and (share := (march.peaks / np.maximum(self._foreseen, TINY)).max()) < 1:
            snapshots = [replace(each, scales=share * each.scales) for each in snapshots]
        run = self._as_candidate(equations, snapshots, schedule or march.schedule, march.steps, march.is_slack)
        return replace(
            run,
            floor=run.floor + (bool(plan.dt) and not precision and march.is_lost),
            worst=witness.worst if witness else (),
        )

    @contextmanager
    def _keeping(self, equations: Discretisation, snapshots: Sequence[Snapshot], march: March) -> Iterator[None]:
        """Whatever ends the block carries the work so far."""
        try:
            with equations.iterating():
                yield
        except BaseException as error:
            *done, last = self._unjudged(self._as_candidate(equations, [*snapshots, march.latest], None))
            vars(error).update(best=done, latest=(march.latest.time, last))
            raise
        finally:
            self._work += march.work

    def _checked(self, equations: Discretisation, snapshots: Iterator[Snapshot]) -> Iterator[Snapshot]:
        for snapshot in snapshots:
            time = snapshot.time
            if (
                time
                and self._redundant.rows
                and (misfit := self._redundant.misfit(equations.fields(snapshot.vector), time)) > 0.1
            ):
                raise IllPosedError(
                    f"there are too many conditions: those on an unknown that is never differentiated miss by "
                    f"{misfit:.0%} at t = {time:g}, since the other conditions already fix it"
                )
            if snapshot.imbalance > 0.1:
                raise IllPosedError(
                    f"the point or integral conditions contradict the equations: by t = {time:g} they "
                    f"have forced a change of {snapshot.imbalance:.0%} that the equations do not make"
                )
            yield snapshot

    def _as_candidate(
        self,
        equations: Discretisation,
        snapshots: Sequence[Snapshot],
        schedule: Schedule | None,
        steps: int = 0,
        is_slack: bool = False,
    ) -> EvolveCandidate:
        """The error of slack steps is one that a higher degree removes."""
        degree, count, last = equations.degree, self.fields_per_solution, snapshots[-1]
        fields = [each for snapshot in snapshots for each in self._as_returned(equations, snapshot)[:count]]
        scales, errors = (
            np.concatenate([getattr(each, name)[:count] for each in snapshots]) for name in ("scales", "errors")
        )
        errors = errors / np.maximum(scales, TINY)
        floor = np.repeat([2 * each.imbalance + 16 * EPSILON * (1 + steps) ** 0.5 for each in snapshots], count)
        doubt = max(*(side.relative_doubt(degree) for side in self._initial), equations.doubt if last.time else 0.0)
        unseen = equations.norm.largest(unseen_in(self._split, degree) + 2 * doubt) + errors * is_slack
        residual, tau, misfit, _ = last.leftover
        if missed := equations.boundary_misfit(last.time):
            tau = max(tau, missed / max(missed, *last.scales))
        return EvolveCandidate(
            degree=degree,
            size=equations.unknowns,
            method=self.method,
            linear=LinearSolution(fields, [], 0.0, residual, tau, misfit),
            fields=fields,
            floor=floor + errors * (not is_slack),
            unseen=unseen,
            scales=scales,
            time_errors=errors * is_slack,
            schedule=schedule,
        )

    def _as_returned(self, equations: Discretisation, snapshot: Snapshot) -> list[Fun]:
        """At t = 0 it is the data; but as a weighted space holds it, so that the estimate sees what that leaves out."""
        degree, extra = equations.degree, self.problem.extra_degree
        if snapshot.time:
            return equations.fields(snapshot.vector)
        pairs = zip(self._start(degree), self.problem.spaces, strict=True)
        return [
            Fun(Fun(each, space, degree - extra), self.problem.domain, degree) if extra else each
            for each, space in pairs
        ]

    def _unjudged(self, candidate: Candidate) -> list[Solution | tuple[Solution, ...]]:
        return ErrorEstimate(
            self.problem, candidate, np.full(len(candidate.fields), np.nan), self.fields_per_solution
        ).solutions()
