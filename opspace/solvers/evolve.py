"""`evolve`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arguments import EPSILON, Array, as_array, as_count, as_real, as_tolerance, check_entries
from ..domains.triangulation import Polytope
from ..equations.expression import Equation, unknowns_of
from ..errors import IllPosedError, InvalidValueError, OpspaceError
from ..functions.fun import Fun
from .adaptivity import carry_out
from .linear import unseen_coefficients
from .marching import March, Snapshot, step_counts
from .method import Outcome
from .newton import as_field, initial_values
from .problem import cells_for, check_equations
from .schemes import Scheme, scheme_named
from .stepper import Evolution, Stepper
from .task import Result, Stage, Task

_TIME_SHARE = 0.2  # of the tolerance, for the steps
_FIRST_DEGREE = 4


def evolve(
    *equations: Equation,
    initial: Any,
    times: Any,
    dt: float | None = None,
    method: str | None = None,
    degree: int | None = None,
    tol: float | None = None,
) -> list[Any]:
    """Follow equations in `Dt * u` from t = 0, giving one solution for each entry of `times`.

    `initial` is data, or a sequence with one entry for each unknown; for a system each solution is a tuple.
    `method` is "radau" (the default: order 7 and L-stable), "crank-nicolson" or "backward-euler". Steps are no
    longer than `dt`, or else are chosen for `tol`. An exception that ends the run, an interrupt too, has the
    solutions so far as `best`, and the time and the solution of the last step as `latest`.
    """
    tol, degree, scheme = as_tolerance(tol), None if degree is None else as_count(degree), scheme_named(method)
    check_equations(equations)
    moments = np.atleast_1d(as_array(times, "times", real=True))
    if moments.ndim != 1 or not moments.size or np.diff(moments, prepend=0).min() < 0:
        raise InvalidValueError(
            f"times must be a list that starts at 0 or later and never decreases, not {times!r:.80}"
        )
    if dt is not None:
        if as_real(dt, "dt") <= 0:
            raise InvalidValueError(f"dt must be positive, but is {dt}")
        check_entries(int(min(moments[-1] / dt, 1e18)), f"the list of steps of length {dt:g}")
    values = initial_values(initial, unknowns_of(each.expression for each in equations))
    plan = _Plan(Evolution.of(equations), scheme, values, moments, dt, _TIME_SHARE * (tol or scheme.default_tol))
    # With a given step, its error is the user's choice, so only the degree is left to aim for.
    return list(
        carry_out(
            "evolve",
            _EvolveTask(plan, None),
            degree,
            tol,
            Result.solutions,
            scheme.default_tol if dt is None else 1e-8,
            lenient=dt is not None,
        )
    )


@dataclass(frozen=True)
class _Plan:
    evolution: Evolution
    scheme: Scheme
    initial: list[Any]
    times: Array
    dt: float | None
    time_tol: float


@dataclass(frozen=True)
class _EvolveStage(Stage):
    """Errors are relative to each field's size over the step before, so one that passes through zero has a scale."""

    sizes: Array = field(kw_only=True)

    def relative(self, errors: Sequence[float]) -> Array:
        return np.asarray(np.array(errors) / np.maximum(self.sizes, np.finfo(float).tiny))


class _EvolveTask(Task):
    """A stage is a whole run, so that two degrees can be compared at every requested time."""

    cost = 8.0

    def __init__(self, plan: _Plan, cells: Polytope | None) -> None:
        self._plan, self._cells = plan, cells_for(plan.evolution.equations, cells, plan.initial)
        first = self._stepper(_FIRST_DEGREE)[0].first
        self.problem, self.method = first.problem, first.task.method

    def on(self, cells: Polytope) -> Task:
        return _EvolveTask(self._plan, cells)

    def stage(self, degree: int) -> Stage:
        plan = self._plan
        counts = None if plan.dt is None else step_counts(plan.times, plan.dt)
        stage = self._run(degree, counts)
        if counts is None or not any(counts):
            return stage
        # Richardson's estimate, from steps twice as long where they fit, and otherwise half as long.
        longer, gain = all(count % 2 == 0 for count in counts), 2 ** min(plan.scheme.order, 3)
        try:
            other = self._run(degree, [count // 2 if longer else 2 * count for count in counts])
        except OpspaceError:  # steps that long have no solution
            longer, other = False, self._run(degree, [2 * count for count in counts])
        except KeyboardInterrupt as interrupt:
            vars(interrupt).update(best=self._unjudged(stage), latest=(plan.times[-1], self._unjudged(stage)[-1]))
            raise
        return replace(stage, floor=stage.floor + 2 * stage.distance(other) * (1 if longer else gain) / (gain - 1))

    def _stepper(self, degree: int) -> tuple[Stepper, list[Fun]]:
        plan = self._plan
        # Sampling at twice the degree keeps rough data from aliasing.
        start = [as_field(as_field(value, self._cells, 2 * degree + 2), self._cells, degree) for value in plan.initial]
        return Stepper(
            plan.evolution, plan.scheme, self._cells, degree, start, 1 / (plan.dt or plan.times[-1] or 1)
        ), start

    def _run(self, degree: int, counts: Sequence[int] | None) -> Stage:
        plan, (stepper, start) = self._plan, self._stepper(degree)
        march, snapshots = March(stepper, plan.scheme, start), list[Snapshot]()
        try:
            for snapshot in (
                march.adaptive(plan.times, plan.time_tol) if counts is None else march.fixed(plan.times, counts)
            ):
                if snapshot.time and (misfit := stepper.redundant_misfit(snapshot.fields, snapshot.time)) > 0.1:
                    raise IllPosedError(
                        f"there are too many conditions: those on an unknown that is never differentiated miss by "
                        f"{misfit:.0%} at t = {snapshot.time:g}, since the other conditions already fix it"
                    )
                snapshots.append(snapshot)
        except BaseException as error:
            *done, last = self._unjudged(self._as_stage(degree, stepper, [*snapshots, march.latest], march.steps))
            vars(error).update(best=done, latest=(march.latest.time, last))
            raise
        return self._as_stage(degree, stepper, snapshots, march.steps)

    def _as_stage(self, degree: int, stepper: Stepper, snapshots: Sequence[Snapshot], steps: int) -> Stage:
        fields = [each for snapshot in snapshots for each in snapshot.fields]
        sizes = np.concatenate(
            [np.where(each.sizes > 1e-12 * each.sizes.max(), each.sizes, each.sizes.max()) for each in snapshots]
        )
        floor = np.repeat(
            [each.error + 16 * EPSILON * (1 + steps) ** 0.5 for each in snapshots], len(self.problem.unknowns)
        )
        last = stepper.outcome or Outcome([], [], 0.0, 0.0)
        unseen = np.full(len(fields), unseen_coefficients(self.problem.rows, degree) * (not stepper.is_nonlinear))
        size = self.problem.domain.space.dimension(degree) * len(self.problem.unknowns)
        return _EvolveStage(degree, size, self.method, replace(last, fields=fields), fields, floor, unseen, sizes=sizes)

    def _unjudged(self, stage: Stage) -> list[Any]:
        return Result(self.problem, stage, np.full(len(stage.fields), np.nan)).solutions()
