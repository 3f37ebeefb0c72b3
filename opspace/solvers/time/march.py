"""The steps of one slab, with the global error that they leave.

The error e obeys the linearised equation M de/dt + (dF/dx) e = d, where d is the defect of the computed solution (Lang
and Verwer, 2007). So each step carries e along, and adds its own local error to it.
"""

from bisect import bisect_left
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...errors import ConvergenceError
from ...progress import report
from .breakdown import Collapse
from .control import GivenSteps, Step
from .growth import growth_rate
from .plan import Plan
from .roughness import Roughness
from .state import Breakdown, State
from .steppers.implicit import Stepper
from .witness import Slack

_CONVERGED = 2e-14  # for the equations of a step of given length
_LOOKS = 16  # for growing modes in a run, beside those at each new length
_WITNESSES = 16  # states that are kept of a slab, at least
_DAMPED = 1.4  # with the safety, e: the error of a wave that is damped away peaks at its amplitude over that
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
    is_oscillatory: bool = False
    has_yielded: bool = False  # whether `tol` was loosened for a rough wave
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
        self._stride = 1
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
            if not self._advance(step, length, end) or (self.slack and end < self.slack.settled):
                continue
            is_steady = 2 * (end - start.time) >= steps * length or end - start.time < 16 * EPSILON * end
            if self.state.steps - start.steps >= steps and is_steady and length * steps < 2 * (plan.end - end):
                return

    def follow(self, legs: list[Leg], tol: float) -> None:
        """Take the steps of another march, with no estimate. All their iterations may leave an error of `tol`."""
        self.equations.expect_solves(count := sum(leg.number for leg in legs))
        precision, scales = max(tol / max(count, 1) ** 0.5, _CONVERGED), self.state.scales
        for step in _steps_of(legs):
            length, end = self._stops.timing(step)
            states = self._solved(length, precision, _HALVINGS * (not self._plan.dt))
            if not self._scheme.is_imex:
                scales = scales.after(self.equations.sizes(states[:, -1:])[:, 0])
            self._accept(step, states, length, self.state._replace(time=end, vector=states[:, -1], scales=scales))

    def _solved(self, length: float, precision: float, halvings: int) -> Array:
        stepper, (time, start, scales, *_) = self.stepper, self._ready(length)
        states = stepper.step(start, time, length, self._guess(length), self._held(scales.working()), precision)
        if states is not None:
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

    def _advance(self, step: Step, length: float, end: float) -> bool:
        """Take a step of given length. It tells whether there is a new state, whose errors are up to date."""
        states, state, stepper = self._solved(length, _CONVERGED, 0), self.state, self.stepper
        cuts = self._data.cuts(state.time, end)
        self.pace.control.accept()
        if not stepper.is_due(states, length, step.place + 1 == step.parts or bool(cuts)):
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

    def _held(self, scales: Array) -> Array:
        """In a repeated run, a field that decays is held to its own size, since it may return."""
        own = self.state.scales
        return np.maximum(own.sizes, own.foreseen) if self.pace.is_repeat and own.peaks.all() else scales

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
        vector, scales, (peak, summed) = states[:, -1], state.scales.working(), state.lost
        carried = carried + self._random.standard_normal() * self._seed * vector
        sizes = self._scheme.safety * self.equations.sizes(carried[:, None])[:, 0]
        total = np.where(sizes < inf, sizes, scales) + errors
        if self.pace.is_oscillatory:
            units = 1 / np.maximum(scales, TINY)
            peak, summed = np.maximum(peak, _DAMPED * total * units), summed + errors * units
        total = np.maximum(total, np.minimum(peak, summed) * scales)
        error = carried + local
        if (most := (total / np.maximum(state.scales.peaks.max(), TINY)).max()) > 1 / EPSILON:  # it must not overflow
            error = error / (most * EPSILON)
        return state._replace(time=end, vector=vector, error=error, errors=total, lost=np.array([peak, summed]))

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
        if step.place + 1 == step.parts:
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
