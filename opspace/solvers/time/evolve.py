"""`evolve`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arguments import as_array, as_real, as_tolerance
from ...arrays import EPSILON, Array
from ...domains.domain import Region
from ...equations.data import RightSide
from ...equations.expression import Equation
from ...equations.posedness import check_forward_in_time
from ...equations.problem import Row, cells_for, check_polynomial, unknowns_in
from ...errors import ConvergenceError, IllPosedError, InvalidValueError, TooLargeError
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...operators.operator import Identity, sum_of
from ..adaptivity.loop import carry_out
from ..adaptivity.task import Candidate, ErrorEstimate, Task
from ..linear import unseen_coefficients
from ..newton import initial_values, linear_rows
from .marching import March, Snapshot, step_counts
from .roughness import Roughness
from .schemes import Scheme, scheme_named
from .stepper import Evolution, Stepper

_TIME_SHARE = 0.2  # of the tolerance, for the steps
_AIM_OF_THE_DEGREE = 1e-8
_FIRST_DEGREE = 4
_EXPLAINED = 10  # a change of up to this many times the terms that a coarser degree lacks is due to those
_REPEATS = 2
_MORE_STEPS = 12  # a repeat that would need more than this many times the steps is not tried
_LEAST_STEP_TOL = 1e-14
_MAX_FIXED_STEPS = 10**8


def evolve(
    *equations: Equation,
    initial: Any,
    times: Any,
    dt: float | None = None,
    method: str | None = None,
    degree: int | None = None,
    tol: float | None = None,
) -> list[Any]:
    """Follow equations in `Dt * u` from t = 0.

    Parameters
    ----------
    *equations : Equation
        The equations and the conditions, in any order.
    initial : number or callable or Fun or sequence or dict
        The state at t = 0. A system takes a sequence in the order of the unknowns, or a dictionary by unknown.
    times : array_like
        When the solution is wanted: from 0 on, and never decreasing.
    dt : float, optional
        The longest step. By default the steps are chosen for `tol`.
    method : str, optional
        "radau" (the default: order 7 and L-stable), "crank-nicolson" or "backward-euler".
    degree : int, optional
        The polynomial degree. By default it rises until the error is small enough.
    tol : float, optional
        The relative L2 error to reach at every time.

    Returns
    -------
    list of Fun
        One solution for each of the `times`; for a system each is a tuple.

    Raises
    ------
    ConvergenceError
        If `tol` is not reached, or the solution cannot be followed. Any exception that ends the run, an interrupt
        too, has the solutions so far as `best`, and the time and the solution of the last step as `latest`.
    IllPosedError
        If the conditions do not fit the equations, or those cannot run forwards in time.
    UnsupportedProblemError
        If no method covers the problem on this domain.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dirichlet, Dt, Interval, Laplacian, Unknown, evolve
    >>> u = Unknown(Interval(0, np.pi))
    >>> [late] = evolve(Dt * u == Laplacian * u, Dirichlet * u == 0, initial=np.sin, times=[1], degree=16)
    >>> print(f"{late(np.pi / 2):.7f}")  # 1 / e
    0.3678794
    """
    tol, scheme, unknowns = as_tolerance(tol), scheme_named(method), unknowns_in(equations)
    moments = np.atleast_1d(as_array(times, "times", real=True))
    if moments.ndim != 1 or not moments.size or np.diff(moments, prepend=0).min() < 0:
        raise InvalidValueError(
            f"times must be a list that starts at 0 or later and never decreases, not {times!r:.80}"
        )
    if dt is not None:
        if as_real(dt, "dt") <= 0:
            raise InvalidValueError(f"dt must be positive, but is {dt}")
        if moments[-1] > _MAX_FIXED_STEPS * dt:
            raise TooLargeError(f"dt={dt:g} is too short for these times; the limit is {_MAX_FIXED_STEPS:,} steps")
    values = initial_values(initial, unknowns)
    plan = _Plan(Evolution.of(equations), scheme, values, moments, dt, _TIME_SHARE * (tol or scheme.default_tol))
    # With a given step, its error is the user's choice, so only the degree is left to aim for.
    aim, task = scheme.default_tol if dt is None else _AIM_OF_THE_DEGREE, _EvolveTask(plan, None)
    return list(carry_out("evolve", task, degree, tol, ErrorEstimate.solutions, aim, lenient=dt is not None))


@dataclass(frozen=True)
class _Plan:
    evolution: Evolution
    scheme: Scheme
    initial: list[Any]
    times: Array
    dt: float | None
    time_tol: float


@dataclass(frozen=True)
class _EvolveCandidate(Candidate):
    """Errors are relative to each field's size over the step before, so one that passes through zero has a scale."""

    sizes: Array = field(kw_only=True)

    def relative(self, errors: Sequence[float]) -> Array:
        return np.asarray(np.array(errors) / np.maximum(self.sizes, np.finfo(float).tiny))

    def errors(self, coarse: Candidate) -> Array:
        """A field may be smooth by now, yet carry the error of a time when it was not, which its tail cannot show."""
        change = self.distance(coarse)
        beyond = self.relative([size_of(each - Fun(each, each.space, coarse.degree)) for each in self.fields])
        is_inherited = change > _EXPLAINED * beyond + self.floor + coarse.floor
        return np.asarray(super().errors(coarse) + 2 * change * is_inherited)


class _EvolveTask(Task):
    """A candidate is a whole run, so that two degrees can be compared at every requested time."""

    cost = 8.0
    factors_held = 4.0

    def __init__(self, plan: _Plan, cells: Region | None) -> None:
        self._plan, self._cells = plan, cells_for(plan.evolution.equations, cells, plan.initial)
        unknowns = unknowns_in(plan.evolution.equations)
        check_polynomial(unknowns, "evolve")
        self._spaces = [unknown.space.plain_on(self._cells) for unknown in unknowns]
        self._initial = [
            RightSide(Row.of({0: Identity}, (), self._cells, [space]), ((Identity, value),))
            for space, value in zip(self._spaces, plan.initial, strict=True)
        ]
        first = self._stepper(_FIRST_DEGREE)[0].first
        self.problem, self.method = first.problem, first.task.method
        masses = [(1.0, mass) for index in self.problem.interior for _, mass in plan.evolution.masses[index]]
        if len(self.problem.interior) == 1 and masses and not plan.evolution.is_nonlinear:
            check_forward_in_time(self.problem, sum_of(masses))
        self._linear_rows = linear_rows([*plan.evolution.masses, *plan.evolution.steady], self._cells)
        self._step_tol = plan.time_tol
        self._roughness = Roughness(plan.evolution.equations, self.problem.rows, float(plan.times[-1]))
        self._asked: Candidate | None = None
        self.solutions_held = len(plan.times)

    def on(self, cells: Region) -> Task:
        return _EvolveTask(self._plan, cells)

    def solve_at(self, degree: int, coarse: Candidate | None = None) -> ErrorEstimate:
        """The run that was asked for comes before those that only judge it, so whatever stops them leaves it whole."""
        self.check_fits(degree)
        self._asked = self._planned_run(degree) if degree >= self.least_degree else None
        try:
            return super().solve_at(degree, coarse)
        except BaseException as error:
            if self._asked is not None:
                solutions = self._unjudged(self._asked)
                vars(error).update(best=solutions, latest=(float(self._plan.times[-1]), solutions[-1]))
            raise

    def candidate(self, degree: int) -> Candidate:
        plan = self._plan
        candidate = self._asked if self._asked and self._asked.degree == degree else self._planned_run(degree)
        if plan.dt is None or not any(counts := step_counts(plan.times, plan.dt)):
            return candidate
        # Richardson's estimate, from steps twice as long where they fit, and otherwise half as long.
        longer, gain = all(count % 2 == 0 for count in counts), 2 ** min(plan.scheme.order, 3)
        try:
            other = self._run(degree, [count // 2 if longer else 2 * count for count in counts])
        except ConvergenceError:  # steps that long have no solution
            longer, other = False, self._run(degree, [2 * count for count in counts])
        return replace(
            candidate, floor=candidate.floor + 2 * candidate.distance(other) * (1 if longer else gain) / (gain - 1)
        )

    def _planned_run(self, degree: int) -> Candidate:
        """Where the equations magnify the errors of chosen steps, the run is repeated with shorter ones."""
        plan = self._plan
        if plan.dt is not None:
            return self._run(degree, step_counts(plan.times, plan.dt))
        candidate = self._run(degree, None)
        for _ in range(_REPEATS):
            excess = candidate.floor.max() / (4 * plan.time_tol)
            if not 1 < excess < _MORE_STEPS**plan.scheme.order or self._step_tol <= _LEAST_STEP_TOL:
                break
            self._step_tol = max(self._step_tol / (4 * excess), _LEAST_STEP_TOL)
            candidate = self._run(degree, None)
        return candidate

    def _stepper(self, degree: int) -> tuple[Stepper, list[Fun]]:
        plan = self._plan
        start = [
            Fun(side.load(degree).value, space, degree) for side, space in zip(self._initial, self._spaces, strict=True)
        ]
        return Stepper(plan.evolution, plan.scheme, self._cells, degree, start, float(plan.times[-1])), start

    def _run(self, degree: int, counts: Sequence[int] | None) -> Candidate:
        plan, (stepper, start) = self._plan, self._stepper(degree)
        march, snapshots = March(stepper, plan.scheme, start), list[Snapshot]()
        if counts is None:
            reached = march.adaptive(plan.times, self._step_tol, self._roughness)
        else:
            reached = march.fixed(plan.times, counts)
        try:
            for snapshot in reached:
                if snapshot.time and (misfit := stepper.redundant_misfit(snapshot.fields, snapshot.time)) > 0.1:
                    raise IllPosedError(
                        f"there are too many conditions: those on an unknown that is never differentiated miss by "
                        f"{misfit:.0%} at t = {snapshot.time:g}, since the other conditions already fix it"
                    )
                if snapshot.imbalance > 0.1:
                    raise IllPosedError(
                        f"the point or integral conditions contradict the equations: by t = {snapshot.time:g} they "
                        f"have forced a change of {snapshot.imbalance:.0%} that the equations do not make"
                    )
                snapshots.append(snapshot)
        except BaseException as error:
            *done, last = self._unjudged(self._as_candidate(degree, stepper, [*snapshots, march.latest], march.steps))
            vars(error).update(best=done, latest=(march.latest.time, last))
            raise
        return self._as_candidate(degree, stepper, snapshots, march.steps)

    def _as_candidate(self, degree: int, stepper: Stepper, snapshots: Sequence[Snapshot], steps: int) -> Candidate:
        fields = [each for snapshot in snapshots for each in self._as_returned(snapshot, degree)]
        sizes = np.concatenate(
            [np.where(each.sizes > 1e-12 * each.sizes.max(), each.sizes, each.sizes.max()) for each in snapshots]
        )
        floor = np.repeat(
            [each.error + 2 * each.imbalance + 16 * EPSILON * (1 + steps) ** 0.5 for each in snapshots],
            len(self.problem.unknowns),
        )
        doubts = [side.relative_doubt(degree) for side in self._initial]
        doubt = max(*doubts, stepper.forcing.doubt if steps else 0.0)
        unseen = np.full(len(fields), unseen_coefficients(self._linear_rows, degree) + 2 * doubt)
        linear = replace(stepper.linear, fields=fields, imbalance=0.0)  # that is in the floor
        return _EvolveCandidate(degree, stepper.size, self.method, linear, fields, floor, unseen, sizes=sizes)

    def _as_returned(self, snapshot: Snapshot, degree: int) -> list[Fun]:
        """Initial data need not lie in a weighted space, so the estimate must see what that space makes of it."""
        extra = self.problem.extra_degree
        if snapshot.time or not extra:
            return snapshot.fields
        pairs = zip(snapshot.fields, self.problem.spaces, strict=True)
        return [Fun(Fun(each, space, degree - extra), self._cells, degree) for each, space in pairs]

    def _unjudged(self, candidate: Candidate) -> list[Any]:
        return ErrorEstimate(self.problem, candidate, np.full(len(candidate.fields), np.nan)).solutions()
