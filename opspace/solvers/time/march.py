"""The steps of one slab, with the global error that they leave.

The error e obeys the linearised equation M de/dt + (dF/dx) e = d, where d is the defect of the computed solution (Lang
and Verwer, 2007). So each step carries e along, and adds its own local error to it.

A chosen step may add the share of the tolerance that its length has of the run, or part of what e leaves unspent.
"""

from bisect import bisect_left
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...errors import ConvergenceError
from ...progress import report
from ...refinement.loop import UNRESOLVED
from .breakdown import Collapse
from .control import ChosenSteps, GivenSteps, Step
from .growth import growth_rate
from .plan import Plan
from .roughness import Roughness
from .state import Breakdown, State
from .steppers.implicit import Stepper
from .witness import Slack

ROUNDING = 3e-14  # that of the local error of a step, relative to the state
_CONVERGED = 2e-14  # for the equations of a step of given length
_ITERATION_SHARE = 0.05  # of a step's error, for what its iteration leaves
_LOOSEST_ITERATION = 1e-4  # since a contraction cannot be measured much above this
_EARLY = 1 / 32  # of the way to the next result. Diffusion has most of that way to damp an error made before this.
_LOOKS = 16  # for growing modes in a run, beside those at each new length
_EASY_STEPS = 512  # stages in a run, beyond which a rough wave gives up digits that nobody asked for
_WITNESSES = 16  # states that are kept of a slab, at least
_WAKING = 1e-2  # of its size after a first long step, the scale of a field that starts from zero
_DAMPED = 1.4  # with the safety, e: the error of a wave that is damped away peaks at its amplitude over that
_CALM = 1e-6  # of the time, a step so short that nothing but a singularity or an ignition needs it
_SOLVES = 500  # in a slab, roughly
_HALVINGS = 6  # of a step that a companion cannot take whole


class Leg(NamedTuple):
    """So many equal steps in a row."""

    first: Step
    number: int


@dataclass
class Pace:
    """What the choice of steps carries from slab to slab. `tol` is for all of them together."""

    control: GivenSteps
    tol: float
    is_repeat: bool = False
    has_yielded: bool = False  # whether that was loosened for a rough wave
    longest: float = inf  # beside the fastest growing mode
    looked: tuple[float, float, int] = (-inf, 0.0, 0)  # the time, the length and the step of the last look for one
    jumped: float = 0.0  # when data last jumped
    collapse: Collapse = field(default_factory=Collapse)

    def copy(self) -> "Pace":
        other = copy(self)
        other.control = copy(self.control)
        return other


class March:
    """It starts from a `state` that `is_fresh` if it may not meet the conditions.

    `results` gets the state at each requested time, `passed` some on the way, and `legs` the steps that were taken.
    """

    def __init__(self, stepper: Stepper, plan: Plan, data: Roughness, state: State, pace: Pace, is_fresh: bool) -> None:
        self.stepper, self.equations, self.state, self.pace = stepper, stepper.equations, state, pace.copy()
        self._scheme, self._plan, self._data, self._stops = stepper.scheme, plan, data, pace.control.stops
        self._is_fresh, self._last = is_fresh, (state.vector[:, None], 0.0)
        self._times, self._judged = np.unique(plan.times).tolist(), slice(plan.count)
        self.results, self.passed, self.legs = list[State](), [state], list[Leg]()
        self.slack: Slack | None = None
        self.calm = state.vector  # from before the steps collapsed; after that, rounding grows as the state does
        self._undefined_at = -inf
        self._stride, self._noise, self._noise_step = 1, 0 * state.errors, -inf
        self._random = np.random.default_rng(state.steps)
        self._seed = EPSILON * self.equations.random()
        stepper.restart()

    @property
    def mean_length(self) -> float:
        """That of the later half of its steps."""
        middle = self.passed[(len(self.passed) - 1) // 2]
        return (self.state.time - middle.time) / max(self.state.steps - middle.steps, 1)

    def run(self, steps: float) -> None:
        """To the end; or until it has taken so many steps, and they no longer grow with the time."""
        control, plan, start = self.pace.control, self._plan, self.state
        self.equations.expect_solves(_SOLVES)
        while (step := control.step) is not None:
            if self.state.steps >= plan.max_steps:
                raise ConvergenceError(
                    f"max_steps={plan.max_steps:,} reached only t = {self.state.time:g} of {plan.end:g}; "
                    "raise that, or loosen tol"
                )
            length, end = self._stops.timing(step)
            if isinstance(control, ChosenSteps):
                if (excess := self._try(control, step, length, end)) > 1:
                    control.reject(excess)
                    self._undefined_at = end if self.stepper.is_undefined else self._undefined_at
                    if self.pace.collapse.is_over(self.state, length):
                        raise self._breakdown()
                    continue
                control.accept(excess, min(self.pace.longest, plan.end / 8 if self.stepper.has_waves else inf))
            else:
                is_measured = self._take(step, length, end)
                control.accept()
                if not is_measured:
                    continue
            if self.slack and end < self.slack.settled:
                continue
            is_steady = 2 * (end - start.time) >= steps * length or end - start.time < ROUNDING * end
            if self.state.steps - start.steps >= steps and is_steady and length * steps < 2 * (plan.end - end):
                return

    def follow(self, legs: list[Leg], tol: float) -> None:
        """Take the steps of another march, with no estimate. All their iterations may leave an error of `tol`."""
        self.equations.expect_solves(count := sum(leg.number for leg in legs))
        precision, scales = max(tol / max(count, 1) ** 0.5, _CONVERGED), self.state.scales
        for step in _steps_of(legs):
            length, end = self._stops.timing(step)
            states = self._solved(step, length, precision, _HALVINGS * (not self._plan.dt))
            if not self._scheme.is_imex:
                scales = scales.after(self.equations.sizes(states[:, -1:])[:, 0])
            self._accept(step, states, length, self.state._replace(time=end, vector=states[:, -1], scales=scales))

    def _solved(self, step: Step, length: float, precision: float, halvings: int) -> Array:
        stepper, (time, start, scales, *_) = self.stepper, self._ready(length)
        if (
            states := stepper.step(start, time, length, self._guess(length), self._held(scales.working()), precision)
        ) is not None:
            return states
        for parts in 2 ** np.arange(1, halvings + 1):
            state = start
            for part in range(parts):
                states = stepper.step(
                    state, time + part * length / parts, length / parts, None, scales.peaks, precision
                )
                if states is None:
                    break
                state = states[:, -1]
            else:
                return np.repeat(state[:, None], len(self._scheme.nodes), axis=1)
        raise Breakdown(time, stepper.is_undefined)

    def _take(self, step: Step, length: float, end: float) -> bool:
        """A step of given length. It tells whether the errors were brought up to date."""
        states, state, stepper = self._solved(step, length, _CONVERGED, 0), self.state, self.stepper
        cuts = self._data.cuts(state.time, end)
        if not stepper.is_due(states, length, step.index + 1 == step.parts or bool(cuts)):
            self._accept(step, states, length, state._replace(time=end, vector=states[:, -1]), is_measured=False)
            return False
        errors, sizes, local = self._local_errors(states, length, cuts)
        scales = state.scales.after(sizes)
        carried = stepper.carried(states, state.time, length, state.error, scales.working(), must=True)
        assert carried is not None
        # The estimate itself cannot follow a mode that is faster than this.
        is_outrun = self._growth(length, scales.working()) * length > len(self._scheme.judge.nodes) - 1
        state = state._replace(scales=scales, lost=np.maximum(state.lost, is_outrun))
        self._accept(step, states, length, self._summed(state, states, end, carried, local, errors))
        return True

    def _try(self, control: ChosenSteps, step: Step, length: float, end: float) -> float:
        """The error of a step over what is allowed. If that is one or less, the step is taken."""
        stepper, pace, state = self.stepper, self.pace, self._ready(length)
        scales = state.scales.working()
        share = self._share(length, scales)
        rough = self.equations.norm.largest(self._data.error(state.time, end)) / max(pace.tol * share, ROUNDING)
        if (excess := max(rough, (length / pace.longest) ** 2)) > 1:
            return excess
        allowed = self._allowed(share, scales, state.scales.sizes)
        precision = (_ITERATION_SHARE * allowed / np.maximum(scales, TINY))[self._judged].min()
        precision = min(max(precision, ROUNDING / 3), _LOOSEST_ITERATION)
        limits = np.minimum(scales, allowed / precision)
        if (
            states := stepper.step(state.vector, state.time, length, self._guess(length), limits, precision, 1)
        ) is None:
            return inf
        errors, sizes, local = self._local_errors(states, length, [])
        if not isfinite(errors.sum()):
            return inf
        if not state.scales.peaks.all():
            waking = np.maximum(state.scales.foreseen, _WAKING * sizes * (state.scales.peaks == 0) * (errors < sizes))
            self.state = state = state._replace(scales=state.scales._replace(foreseen=waking))
        after = state.scales.after(sizes)
        scales = np.maximum(scales, after.working())
        allowed = self._allowed(share, scales, np.maximum(after.sizes, state.scales.sizes))
        excess = self._excess(errors, allowed, states, end)
        if excess > 1 and (horizon := self._horizon(length, end)):
            left = self._scheme.safety * self.equations.sizes(stepper.damped(local, horizon)[:, None])[:, 0]
            excess = self._excess(np.minimum(errors, left), allowed, states, end)
        if excess > 1:
            control.measure(excess)
            if not self._yields(control, length, excess * share * pace.tol):
                return excess
            pace.tol, pace.has_yielded, excess = 2 * excess * pace.tol, True, 0.5
        if (carried := stepper.carried(states, state.time, length, state.error, scales)) is None:
            return inf
        if growth := self._growth(length, scales):
            pace.longest = self._scheme.reach(pace.tol) / growth
            if length > pace.longest:
                return (length / pace.longest) ** 2
        state = state._replace(scales=after._replace(noise=self.state.scales.noise))
        self._accept(step, states, length, self._summed(state, states, end, carried, local, errors))
        pace.collapse = pace.collapse.after(self.state, length, states, self.equations)
        self.calm = self.state.vector if pace.collapse.depth > _CALM else self.calm
        if pace.collapse.is_over(self.state, length):
            raise self._breakdown()
        return excess

    def _breakdown(self) -> Breakdown:
        return Breakdown(time := self.state.time, self._undefined_at > (1 - _CALM) * time)

    def _share(self, length: float, scales: Array) -> float:
        """Of the tolerance, for one step. The least lets short steps through a transient.

        A rough wave loses its shortest parts once, in its first steps, so those may be bold.
        """
        state, end, has_waves = self.state, self._plan.end, self.stepper.has_waves
        spent = (state.errors / (self._limits(scales) + TINY))[self._judged].max()
        unspent = ((1 + state.time / end) / 2 - spent) / (2 if has_waves else 16)
        # Diffusion forgets old errors, and at a high order few steps come near what they are allowed.
        is_summed = has_waves or self._scheme.judge is not self._scheme
        return float(max(length / end, unspent, 1 / (16 * (state.steps + 10)) if is_summed else 1 / 32))

    def _held(self, scales: Array) -> Array:
        """In a repeated run, a field that decays is held to its own size, since it may return."""
        own = self.state.scales
        return np.maximum(own.sizes, own.foreseen) if self.pace.is_repeat and own.peaks.all() else scales

    def _limits(self, scales: Array) -> Array:
        limits = self.pace.tol * self._held(scales)
        return np.maximum(limits, self.slack.of(self.state)) if self.slack else limits

    def _allowed(self, share: float, scales: Array, sizes: Array) -> Array:
        return np.asarray(np.maximum(share * self._limits(scales), ROUNDING * sizes + TINY))

    def _excess(self, errors: Array, allowed: Array, states: Array, end: float) -> float:
        """An error that rounding explains does not count. That is sampled where it might, and kept for a few steps."""
        state, ratios = self.state, errors / allowed
        is_faint = (errors < 1e5 * ROUNDING * state.scales.sizes.max()) & (ratios > 1e-3)
        if (ratios.max() > 1 or state.steps >= self._noise_step + 8) and (is_faint.any() or ratios.max() > 1):
            noise = self.stepper.rounding(states[:, -1], end)
            self._noise, self._noise_step = noise, state.steps
            self.state = state._replace(scales=state.scales._replace(noise=np.maximum(state.scales.noise, noise)))
        if state.steps < self._noise_step + 8:
            ratios = ratios * (errors > self._noise)
        return float(ratios[self._judged].max())

    def _horizon(self, length: float, end: float) -> float:
        """For how long diffusion will surely damp the error of a step soon after a rough start; 0 for other steps."""
        span, since = self._times[bisect_left(self._times, end)] - self.pace.jumped, end - self.pace.jumped
        return span / 2 * (not self.stepper.has_waves and since <= min(_EARLY * span, 16 * length))

    def _yields(self, control: ChosenSteps, length: float, error: float) -> bool:
        """Whether a wave is so rough that halving the steps gains little, and no `tol` asks for that."""
        is_short = length * _EASY_STEPS < self._plan.end * (len(self._scheme.nodes) - 1)
        is_slow = 0.3 < control.rate < min(self._scheme.order / 2, 5)  # below that, a faster wave is still unresolved
        return self.stepper.has_waves and not self._plan.is_strict and is_short and is_slow and error < UNRESOLVED / 10

    def _growth(self, length: float, scales: Array) -> float:
        """That of the fastest mode that matters, if it is time to look for one; or else 0."""
        pace, state, stepper = self.pace, self.state, self.stepper
        time, checked, count = pace.looked
        is_due = state.time - time >= self._plan.end / _LOOKS and (
            state.steps >= count + 4 or 8 * length > self._plan.end
        )
        is_stale = is_due or (pace.longest < 2 * length and state.steps >= count + 8)
        if not (length > 2 * checked or (is_stale and not stepper.has_constant_jacobian)):
            return 0.0
        pace.looked, pace.longest = (state.time, length, state.steps), inf
        growth = growth_rate(self.equations, stepper.solver, stepper.rate, scales, 0.5 if stepper.has_waves else 0.05)
        return growth * (growth * (self._plan.end - state.time) > 1)

    def _local_errors(self, states: Array, length: float, cuts: list[float]) -> tuple[Array, Array, Array]:
        """For each field its local error, and its size in the step; and that error as a vector."""
        stepper, nodes = self.stepper, self._scheme.nodes
        whole, left = stepper.local_error(states, self.state.time, length, cuts, self._is_fresh)
        # A field that passes through zero is not small, so it counts as at least its change in a quarter of the step.
        change = (states[:, -1] - states[:, -2]) * (0.25 / (1 - nodes[-2]))
        undamped, errors, sizes, changes = self.equations.sizes(np.array([whole, left, states[:, -1], change]).T).T
        if stepper.has_waves:
            errors = np.where(stepper.is_settled(self._is_fresh), undamped, errors)
            for place, velocity in self._plan.evolution.velocities.items():  # a wave turns a radian for each node
                errors[place] = max(errors[place], undamped[velocity] * length / (2 * len(nodes)))
        sizes = np.maximum(sizes, np.minimum(changes, self.state.scales.sizes))
        return self._scheme.safety * errors, sizes, whole if stepper.has_waves else left

    def _summed(self, state: State, states: Array, end: float, carried: Array, local: Array, errors: Array) -> State:
        """The state after a step, with the error that it `carried` along, its own, and a sample of its rounding."""
        vector, scales, lost = states[:, -1], state.scales.working(), state.lost
        carried = carried + self._random.standard_normal() * self._seed * vector
        sizes = self._scheme.safety * self.equations.sizes(carried[:, None])[:, 0]
        total = np.where(sizes < inf, sizes, scales) + errors
        if self.stepper.has_waves:
            lost = np.maximum(lost, _DAMPED * total / np.maximum(scales, TINY))
        total = np.maximum(total, lost * scales)
        error = carried + local
        if (most := (total / np.maximum(state.scales.peaks.max(), TINY)).max()) > 1 / EPSILON:  # it must not overflow
            error = error / (most * EPSILON)
        return state._replace(time=end, vector=vector, error=error, errors=total, lost=lost)

    def _ready(self, length: float) -> State:
        """The state, once it meets the conditions."""
        if self._is_fresh and not self._last[1]:
            vector = self.stepper.consistent(self.state.vector, self.state.time, length)
            self.state, self._last = self.state._replace(vector=vector), (vector[:, None], -1.0)
        return self.state

    def _guess(self, length: float) -> Array | None:
        """The last step's polynomial, continued."""
        states, before = self._last
        if not 0 < length <= 4 * before or self.stepper.has_constant_jacobian:
            return None
        return np.asarray(states @ self._scheme.continuation(length / before))

    def _accept(self, step: Step, states: Array, length: float, state: State, is_measured: bool = True) -> None:
        equations, time, imbalance = self.equations, self.state.time, state.imbalance
        if equations.problem.constraints:
            forced = self.stepper.leftover(states, time, length).misfit / length
            imbalance += length * (equations.forced_rate(state.vector) + forced)
        self.state = state = state._replace(steps=state.steps + 1, imbalance=imbalance)
        # The polynomial of a first step may have a jump in it.
        self._last, self._is_fresh = (states, -1.0 if self._is_fresh else length), False
        last = self.legs[-1] if self.legs else None
        if last and last.first[:2] == step[:2]:
            self.legs[-1] = Leg(last.first, last.number + 1)
        else:
            self.legs.append(Leg(step, 1))
        if step.index + 1 == step.parts:
            self._arrive(step.stop, states, length)
        if self.slack and is_measured and state.steps >= self.passed[-1].steps + self._stride:
            self.passed.append(state)
            if len(self.passed) > 2 * _WITNESSES:
                self.passed, self._stride = self.passed[::2], 2 * self._stride
        report(f"t = {state.time:.6g} of {self._plan.end:g}, step {state.steps:,} at degree {equations.degree}")

    def _arrive(self, stop: int, states: Array, length: float) -> None:
        state = self.state
        if state.time == self._plan.end:
            self.state = state = state._replace(leftover=self.stepper.leftover(states, state.time - length, length))
        if state.time == self._times[bisect_left(self._times, state.time)]:
            self.results.append(state)
        if stop in self._stops.jumps:
            self._is_fresh, self._last, self.pace.jumped = True, (states, 0.0), state.time
            self.stepper.restart()


def _steps_of(legs: list[Leg]) -> Iterator[Step]:
    for (stop, parts, index), number in legs:
        yield from (Step(stop, parts, index + each) for each in range(number))
