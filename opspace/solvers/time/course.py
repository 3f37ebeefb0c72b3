"""What the slabs of one run share: what is known of the equations, and where the last slab ended."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from ...arrays import Array
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.method import Method
from ...errors import OpspaceError
from ...forms.placed_form import PlacedForm
from ...forms.posedness.conditions import check_forward_in_time
from ...forms.posedness.dispersion import check_bounded_growth, is_oscillatory, keeps_kinks
from ...functions.fun import Fun
from ..adaptivity.task import Candidate
from ..adaptivity.transfer import transferred
from ..continuation import boundary_levels
from .chosen import ChosenMarch
from .control import ChosenSteps, GivenSteps, Stops
from .march import March, Pace
from .plan import Plan
from .roughness import Roughness
from .state import Scales, State
from .steppers.imex import ImexStepper
from .steppers.implicit import Stepper
from .steppers.schemes import Scheme, scheme_for_linear, scheme_named

TIME_SHARE = 0.4  # of the tolerance, for the steps
_FIRST_STEPS = {True: 8, False: 64}  # in a linear run and another; a growing mode can be seen from a step so long
_SLAB_STAGES = 128  # in a slab: enough to outweigh setting it up. Schemes of low order take four times as many.
_FORESEEN = 0.03  # of the response to one long step, which exceeds that to a short pulse or a fast drive
_SPARING = 400  # unknowns, from which a factorisation costs more than a few steps
_SEEN = 0.03  # the tails of a front that cells have begun to resolve
_PROBE_TOL = 1e-6  # for steps that only look for a breakdown


class Course:
    """`last` is the march of the last slab that was kept, and `current` the latest that was begun.

    `goal` is the tolerance in space, and `tol` the one in time. If `foreseen` is None, the first slab finds it.
    The equations may be oscillatory, and yet damp all short waves; if they do not, they have waves.
    """

    _data: Roughness
    _stops: Stops

    def __init__(self, plan: Plan, goal: float, is_one_slab: bool) -> None:
        self.plan, self._is_one_slab, self._is_known = plan, is_one_slab, False
        self.has_fields = not all(each.is_number for each in plan.evolution.unknowns)
        self.restart(goal, TIME_SHARE * goal, None)
        self.is_repeat = False

    def restart(self, goal: float, tol: float, foreseen: Array | None) -> None:
        """From t = 0."""
        self.goal, self.tol, self.foreseen, self.stretch = goal, tol, foreseen, 1
        self.last: March | None = None
        self.current: March | None = None
        self.as_candidate: Callable[[March], Candidate] | None = None  # that of its task
        self.attempts = list[tuple[float, float]]()  # at the latest slab: the length of the steps, and the tails
        self._has_front = False

    @property
    def is_chasing(self) -> bool:
        """Whether the latest march follows a front that is never smooth, in steps too many for the plan.

        Where diffusion vanishes with the state, finer cells shorten the steps and gain little.
        """
        if not (self._is_quasilinear and self.attempts and self.current and self.plan.dt is None):
            return False
        (first, before), (length, tails) = self.attempts[-3:][0], self.attempts[-1]
        if self.plan.end - self.current.state.time < self.plan.steps_for_fronts * length or tails > _SEEN:
            return False
        self._has_front |= first > 2 * length and before < tails * (first / length) ** 2
        return self._has_front

    def learn(self, problem: PlacedForm, method: Method) -> None:
        """From the problem on its first cells."""
        if self._is_known:
            return
        plan, is_linear = self.plan, problem.is_linear
        if is_linear and len(problem.interior) == 1 and (mass := problem.rows[problem.interior[0]].mass):
            check_forward_in_time(problem, mass[0])
        else:
            check_bounded_growth(problem, f"Dt{'**2' * bool(plan.evolution.velocities)} * u == -Laplacian * u")
        self.is_oscillatory, self._norm = bool(method.norm.largest(is_oscillatory(problem))), method.norm
        self.has_waves = self.is_oscillatory and bool(method.norm.largest(keeps_kinks(problem)))
        is_free = plan.may_choose_scheme and is_linear and method.is_square
        is_constant = not any(row.timed for row in problem.rows) and not problem.constraints
        self.scheme = scheme_for_linear() if is_free else plan.scheme
        self.skips_steps = is_free and is_constant and not self.is_oscillatory
        self._is_quasilinear = not (is_linear or self.has_waves) and (
            plan.evolution.is_implicit or not problem.is_semilinear
        )
        self._data = Roughness(problem)
        self._stops, self._is_known = self._data.stops(plan.times, plan.dt is None, method.norm), True

    @property
    def slab_steps(self) -> float:
        """How many a slab takes. That is stretched while the cells need no change."""
        stages = len(self.scheme.nodes) - 1
        return inf if self._is_one_slab else self.stretch * _SLAB_STAGES / stages * (4 if stages == 1 else 1)

    def stepper(self, equations: DiscreteProblem, scheme: Scheme | None = None) -> Stepper:
        """For the scheme of the run, unless another is given."""
        scheme = scheme or self.scheme
        return (ImexStepper if scheme.is_imex else Stepper)(equations, scheme, self._data.within, self.has_waves)

    def march(self, stepper: Stepper, fields: Callable[[], list[Fun]], is_asked: bool) -> March:
        """The next slab's, from its first `fields`. If it `is_asked` for, it carries the error along."""
        equations, last, kind = stepper.equations, self.last, March if self.plan.dt else ChosenMarch
        if last is None:
            state = self._first_state(equations, equations.vector(fields()))
            march = kind(
                stepper,
                self.plan,
                self._data,
                state,
                Pace(self._control(self._stops), self.tol, self.is_repeat, self.is_oscillatory),
                True,
            )
            march.results += [state] * bool(self.plan.times[0] == 0)
        else:
            state, is_moved = last.state, equations is not last.equations
            if is_moved:
                error = last.equations.fields(state.error)
                error = transferred(error, equations.problem.plain_spaces, equations.degree) if is_asked else []
                vector = equations.vector(fields())
                state = state._replace(vector=vector, error=equations.vector(error, True) if error else 0 * vector)
            pace = replace(last.pace, tol=max(self.tol, last.pace.tol * last.pace.has_yielded))
            march = kind(stepper, self.plan, self._data, state, pace, is_moved or pace.jumped == state.time)
        if isinstance(control := march.pace.control, ChosenSteps):
            control.is_sparing = self._norm.largest(equations.unknowns) > _SPARING
        return march

    def with_chosen_steps(self, march: March) -> March:
        """One that goes on from where given steps failed, for a few of their lengths."""
        assert self.plan.dt is not None
        time, stepper = march.state.time, self.stepper(march.equations, scheme_named(None))
        plan = replace(self.plan, times=np.array([end := time + 4 * self.plan.dt]), dt=None, is_strict=True)
        control = ChosenSteps(Stops([time, end]), self.plan.dt / 4, stepper.scheme.power)
        return ChosenMarch(stepper, plan, self._data, march.state, Pace(control, _PROBE_TOL), True)

    def _control(self, stops: Stops) -> GivenSteps:
        if self.plan.dt is not None:
            return GivenSteps(stops, self.plan.dt)
        return ChosenSteps(stops, self.plan.end / _FIRST_STEPS[self.scheme is scheme_for_linear()], self.scheme.power)

    def _first_state(self, equations: DiscreteProblem, vector: Array) -> State:
        sizes = self._pooled(equations.sizes(vector[:, None])[:, 0])
        if self.foreseen is None:
            self.foreseen = _FORESEEN * self._pooled(self._responses(equations, vector, sizes))
            self.foreseen *= self.foreseen > sizes
        zeros = 0 * sizes
        return State(
            0.0,
            vector,
            Scales(sizes, sizes, self.foreseen, zeros, self._pooled),
            0 * vector,
            zeros,
            np.array([zeros, zeros]),
        )

    def _responses(self, equations: DiscreteProblem, start: Array, sizes: Array) -> Array:
        """How far one backward step would move each field, under the data at its peaks."""
        plan, problem, found = self.plan, equations.problem, 0 * sizes
        if not plan.end or self.skips_steps or (sizes[: plan.count].all() and not self._data.has_terms):
            return found
        with suppress(OpspaceError), equations.iterating():  # the run itself finds the cause
            if not problem.is_linear:  # diffusion that vanishes with the state lets nothing in at first
                found = np.abs(boundary_levels(problem, self._norm))
            solver = equations.jacobian(start, 0.0, exact=False).solver(
                1 / (plan.end if self.has_waves else plan.first)
            )
            for time in self._data.peak_times(self._norm):
                change = solver(equations.residual(start[:, None], [time])[:, 0], 1e-2)
                found = np.fmax(found, np.nan_to_num(equations.sizes(change[:, None])[:, 0], posinf=0))
        return found

    def _pooled(self, sizes: Array) -> Array:
        """Velocities are pooled as their unknowns are."""
        count, places, pooled = self.plan.count, list(self.plan.evolution.velocities), self._norm.pooled
        if not places:
            return pooled(sizes)
        speeds = np.zeros(count)
        speeds[places] = sizes[count:]
        return np.append(pooled(sizes[:count]), pooled(speeds)[places])
