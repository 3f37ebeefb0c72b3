"""Whole runs on some cells, at any degree, each with the error of its steps.

Chosen steps measure their own error, and the run is repeated if the equations magnify it. With a given `dt`, the error
is Richardson's estimate from steps of another length.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.inverses.structure import Leftover
from ...domains.domain import Region
from ...equations.signals import SCANNED_TIMES
from ...errors import ConvergenceError, IllPosedError, OpspaceError
from ...forms.data import RightSide
from ...forms.placed_row import Range
from ...forms.posedness.dispersion import is_oscillatory
from ...functions.fun import Fun, Solution
from ...operators.operator import Identity
from ..adaptivity.estimate import ErrorEstimate
from ..adaptivity.tails import relative_tail, unseen_in
from ..adaptivity.task import Candidate
from ..choice import method_for
from .adaptive import SINGULAR, AdaptiveMarch
from .breakdown import explained
from .exponential import exponential
from .marching import March, Schedule, Steps, equal_steps
from .records import Built, EvolveCandidate, Plan
from .run import DEEPEST_DECAY, Breakdown, Scales, Snapshot
from .steppers.imex import ImexStepper
from .steppers.implicit import Stepper
from .steppers.schemes import Scheme, scheme_for_linear, scheme_named
from .unseen.lulls import Lulls
from .unseen.roughness import Roughness
from .witness import Witness

_TIME_SHARE = 0.2  # of the tolerance, for the steps
_REPEATS = 2  # of a run whose errors were magnified; the second makes up for a poor guess of how much
_MORE_STEPS = 12  # a repeat that would need more than this many times the steps is not tried
_LEAST_STEP_TOL = 1e-14  # rounding
_ALIKE = 1e-2  # runs that differ by less than this depend alike on the degree
_ITERATED = 0.02  # of the tolerance of the steps, which their iterations may add during a lull
_PROBE_DEPTH = 1e-4  # see `AdaptiveMarch.adapt`; enough to tell the time of a singularity that is known
_PILOT_STEPS = 64  # their stages see the data about as often as its scan does
_PROBE_TOL = 1e-3  # for a run that only looks for a breakdown


class Runner:
    """The user gets the first `count` fields. `work` is the sum of the `Stepper.work` of its runs."""

    def __init__(self, plan: Plan, cells: Region) -> None:
        evolution, self._plan, self._end = plan.evolution, plan, float(plan.times[-1])
        self.problem, self._redundant = evolution.on(cells, self._end)
        self.method = method_for(self.problem, None)
        self.initial = [
            RightSide(Range(self.problem.domain, space), ((Identity, value),))
            for space, value in zip(self.problem.plain_spaces, evolution.initial, strict=True)
        ]
        self.count, self.work = len(self.initial) - len(evolution.velocities), 0.0
        self._step_tol, self._minds_lulls = _TIME_SHARE * plan.goal, False
        self._foreseen: Array | float = 0.0
        self._lulls: Lulls | None = None  # of the last run that chose its steps

    @cached_property
    def skips_steps(self) -> bool:
        """Whether the exponential may serve."""
        problem = self.problem
        is_constant = problem.is_linear and not any(row.timed for row in problem.rows) and not problem.constraints
        return self._plan.may_choose_scheme and is_constant and self.method.is_square and not self.is_oscillatory

    @cached_property
    def is_oscillatory(self) -> bool:
        """Whether the equations have waves."""
        return bool(self.method.norm.largest(is_oscillatory(self.problem)))

    @cached_property
    def _scheme(self) -> Scheme:
        is_linear = self.problem.is_linear and self.method.is_square
        return scheme_for_linear() if self._plan.may_choose_scheme and is_linear else self._plan.scheme

    @cached_property
    def _roughness(self) -> Roughness:
        return Roughness(self.problem)

    def _scales(self, sizes: Array) -> Scales:
        return Scales(sizes, self._pooled, self._foreseen)

    def _pooled(self, sizes: Array) -> Array:
        """Velocities are pooled as their unknowns are."""
        count, places, pooled = self.count, list(self._plan.evolution.velocities), self.method.norm.pooled
        if not places:
            return pooled(sizes)
        speeds = np.zeros(count)
        speeds[places] = sizes[count:]
        return np.append(pooled(sizes[:count]), pooled(speeds)[places])

    def foresee(self, built: Built) -> None:
        """Find the sizes that driven fields will reach, unless they are known."""
        if self._end and (self._roughness.has_terms or self.is_oscillatory) and not np.ndim(self._foreseen):
            self._foreseen = self._amplitudes(built) / 2

    def _amplitudes(self, built: Built) -> Array:
        """What is driven from rest has no size at first by which to judge it, so a rough run finds those to come.

        A wave has its peaks. Linear diffusion has the least that a requested time needs.
        """
        march = March(Stepper(built.equations, scheme_named(None)), built.start, self._end, True, self._scales)
        plan, is_at_rest, passed = self._plan, not march.peaks.any(), [march.latest]
        march.watcher = lambda latest: passed.append(replace(latest, vector=np.zeros(0)))
        with suppress(OpspaceError), built.equations.iterating():  # the run itself finds the cause
            if self.is_oscillatory:
                is_woken = self._roughness.has_terms and not march.peaks[: self.count].all()
                is_needed = is_at_rest or is_woken or self._roughness.starts_quietly
            else:
                is_needed = is_at_rest and self.problem.is_linear and not plan.dt and self._roughness.starts_quietly
            if self.method.norm.largest(is_needed):
                list(march.follow(plan.times[-1:], [[Steps(self._end / _PILOT_STEPS, _PILOT_STEPS)]], _PROBE_TOL))
                places = (plan.times[plan.times > 0] / self._end * _PILOT_STEPS).astype(int)
                least = np.min([passed[place].scales for place in np.unique(places)], axis=0)
                return march.peaks if self.is_oscillatory else np.clip(least, DEEPEST_DECAY * march.peaks, march.peaks)
        return 0 * march.peaks

    def planned_run(self, built: Built) -> EvolveCandidate:
        """Where the equations magnify the errors of chosen steps, the run is repeated with shorter ones."""
        plan, degree = self._plan, built.equations.degree
        if self.skips_steps:
            with self._keeping(
                built.equations,
                [],
                March(Stepper(built.equations, plan.scheme), built.start, self._end, False, self._scales),
            ):
                snapshots = exponential(*built, plan.times, _TIME_SHARE * plan.goal / 4, self._scales)
            if snapshots:
                return self._as_candidate(built.equations, snapshots, None)
        try:
            run = self.run(equal_steps(plan.times, plan.dt), built) if plan.dt else self._first_run(built)
            for _ in range(_REPEATS):
                excess = self._excess(run)
                if plan.dt or not 1 < excess < _MORE_STEPS**self._scheme.order or self._step_tol <= _LEAST_STEP_TOL:
                    break
                self._step_tol = max(self._step_tol / (4 * excess), _LEAST_STEP_TOL)
                run = self.run(None, built)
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
                run = self.run(None, built)
                if self._excess(run) <= 1 or not (self._lulls and self._lulls.has_revived):
                    return run
            except Breakdown:
                if not (self._lulls and self._lulls.has_revived):
                    raise
            self._minds_lulls = True
        return self.run(None, built)

    def _stepper(self, equations: DiscreteProblem, scheme: Scheme) -> Stepper:
        if scheme.is_imex:
            return ImexStepper(equations, scheme)
        care = _ITERATED * self._step_tol if self._minds_lulls else 1.0
        return Stepper(equations, scheme, self._roughness.before_jump, care)

    def with_richardson(self, run: EvolveCandidate, built: Built) -> tuple[EvolveCandidate, EvolveCandidate | None]:
        """The run with the error of its steps: from ones twice as long where they fit, and otherwise half as long.

        The second part is the run with longer steps, if it is much the same.
        """
        plan, counts = self._plan, [steps.number for runs in run.schedule or () for steps in runs]
        assert plan.dt is not None
        gain, errors, twin = 2 ** min(plan.scheme.order, 3), None, None
        if not counts:
            return run, None
        if all(count % 2 == 0 for count in counts):
            with suppress(Breakdown):  # steps that long may have no solution
                longer = self.run(equal_steps(plan.times, plan.dt, 0.5), built)
                errors = run.distance(longer) / (gain - 1)
                twin = longer if errors.max() < _ALIKE and self.method.is_square else None
        if errors is None or (plan.scheme.is_imex and errors.max() > 0.1):  # or they may be unstable
            try:
                finer = self.run(equal_steps(plan.times, plan.dt, 2), built)
            except Breakdown as failure:
                raise explained(failure, run.degree, 1.0, plan.dt, self._probe) from None
            if plan.scheme.is_imex and (run.scales > 10 * finer.scales).any():
                raise ConvergenceError(
                    f"with dt={plan.dt:g} the explicit terms are unstable; lower dt, or take another method"
                )
            errors = run.distance(finer) * gain / (gain - 1)
        lengths = [each.length for runs in run.schedule or () for each in runs]
        ends = np.cumsum(np.append(0, np.repeat(lengths, counts))) if sum(counts) <= SCANNED_TIMES else np.zeros(1)
        missed = self.method.norm.largest(self._roughness.missed(ends))
        return replace(run, floor=run.floor + 2 * errors + 4 * missed), twin

    def _probe(self, degree: int, time: float, is_known: bool) -> Breakdown | None:
        equations, start = self.discretised(degree)
        end = min(time, 1.5 * self._end) or self._end
        march = self._adaptive_march(self._stepper(equations, scheme_named(None)), start, end, _PROBE_TOL)
        try:
            with equations.iterating():
                list(march.adapt(np.array([end]), False, _PROBE_DEPTH if is_known else SINGULAR))
        except Breakdown as failure:
            return failure
        finally:
            self.work += march.work
        return None

    def discretised(self, degree: int) -> Built:
        """The equations at a total degree."""
        fields = self._start(degree)
        equations = self.method.discretised(degree, fields)
        equations.boundary_misfit()  # which refuses data that the method cannot take
        return Built(equations, equations.vector(fields))

    def _start(self, degree: int) -> list[Fun]:
        pairs = zip(self.initial, self.problem.plain_spaces, strict=True)
        return [Fun(side.load(degree).value, space, degree) for side, space in pairs]

    def _adaptive_march(self, stepper: Stepper, start: Array, end: float, tol: float) -> AdaptiveMarch:
        return AdaptiveMarch(
            stepper,
            start,
            end,
            self.is_oscillatory,
            tol,
            self._roughness,
            self._plan.evolution.velocities,
            self._scales,
            self._minds_lulls,
            self._degrees_of(stepper.equations),
        )

    def _degrees_of(self, equations: DiscreteProblem) -> Array | None:
        degrees = self.method.cell_degrees
        return None if degrees is None else degrees + equations.degree - degrees.max()

    def run(self, schedule: Schedule | None, built: Built, precision: float = 0.0) -> EvolveCandidate:
        """By a schedule, whose iterations may leave an error of `precision`; or else with chosen steps."""
        plan, (equations, start) = self._plan, built
        stepper, snapshots = self._stepper(equations, self._scheme), list[Snapshot]()
        march: March
        if schedule is None:
            march = adaptive = self._adaptive_march(stepper, start, self._end, self._step_tol)
            self._lulls, reached = adaptive.lulls, adaptive.adapt(plan.times)
        else:
            march = March(stepper, start, self._end, self.is_oscillatory, self._scales)
            reached = march.follow(plan.times, schedule, precision)
        witness = None
        if (degrees := self._degrees_of(equations)) is not None:
            march.watcher = witness = Witness(equations, degrees, self.count, plan.times, self.is_oscillatory)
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
    def _keeping(self, equations: DiscreteProblem, snapshots: Sequence[Snapshot], march: March) -> Iterator[None]:
        """Whatever ends the block carries the work so far."""
        try:
            with equations.iterating():
                yield
        except BaseException as error:
            *done, last = self.unjudged(self._as_candidate(equations, [*snapshots, march.latest], None))
            vars(error).update(best=done, latest=(march.latest.time, last))
            raise
        finally:
            self.work += march.work

    def _checked(self, equations: DiscreteProblem, snapshots: Iterator[Snapshot]) -> Iterator[Snapshot]:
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
        equations: DiscreteProblem,
        snapshots: Sequence[Snapshot],
        schedule: Schedule | None,
        steps: int = 0,
        is_slack: bool = False,
    ) -> EvolveCandidate:
        """The error of slack steps is one that a higher degree removes."""
        degree, count, last = equations.degree, self.count, snapshots[-1]
        fields = [each for snapshot in snapshots for each in self._as_returned(equations, snapshot)[:count]]
        scales, errors = (
            np.concatenate([getattr(each, name)[:count] for each in snapshots]) for name in ("scales", "errors")
        )
        errors = errors / np.maximum(scales, TINY)
        floor = np.repeat([2 * each.imbalance + 16 * EPSILON * (1 + steps) ** 0.5 for each in snapshots], count)
        doubt = max(*(side.relative_doubt(degree) for side in self.initial), equations.doubt if last.time else 0.0)
        unseen = equations.norm.largest(unseen_in(self.problem, degree) + 2 * doubt) + errors * is_slack
        residual, tau, misfit, *_ = last.leftover
        if missed := equations.boundary_misfit(last.time):
            tau = max(tau, missed / max(missed, *last.scales))
        return EvolveCandidate(
            degree=degree,
            size=equations.unknowns,
            method=self.method,
            own_fields=fields,
            leftover=Leftover(residual, tau, misfit),
            fields=fields,
            floor=floor + errors * (not is_slack),
            unseen=unseen,
            scales=scales,
            time_errors=errors * is_slack,
            schedule=schedule,
        )

    def _as_returned(self, equations: DiscreteProblem, snapshot: Snapshot) -> list[Fun]:
        """At t = 0 it is the data; but as a weighted space holds it, so that the estimate sees what that leaves out."""
        degree, extra = equations.degree, self.problem.extra_degree
        if snapshot.time:
            return equations.fields(snapshot.vector)
        pairs = zip(self._start(degree), self.problem.spaces, strict=True)
        return [
            Fun(Fun(each, space, degree - extra), self.problem.domain, degree) if extra else each
            for each, space in pairs
        ]

    def unjudged(self, candidate: Candidate) -> list[Solution | tuple[Solution, ...]]:
        """Its solutions, with NaN for their errors."""
        return ErrorEstimate.unjudged(self.problem, candidate, self.count).solutions()
