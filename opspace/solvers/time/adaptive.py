"""Choosing the lengths of steps for a tolerance.

A step is taken as two halves, and its local error is their difference from one whole step. A *shadow* takes only whole
steps, so its distance from the solution shows what the equations have made of all the earlier errors. Lengths are the
gap to the next requested time over a power of two, so that they land on it, and their factors serve again.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from .control import ROUNDING, StepControl
from .marching import Lengths, March, Steps
from .run import Breakdown, ScalesFrom, Snapshot
from .steppers.implicit import Stepper
from .unseen.growth import growth_rate
from .unseen.lulls import Lulls
from .unseen.roughness import Roughness

_MAX_STEPS = 200_000  # minutes of work, however small the problem
_EARLY = 1 / 32  # of the way to the next time. Diffusion has most of that way to damp an error made before this.
_UNSURE = 1e-2  # of the change in a step, by which it may differ from its halves and yet be believed
_FOLLOWED = 0.25  # for each order of a scheme, the growth in e-folds that a step can follow
_LULL = 30  # a step that changes a field by less than its size over this is in a lull
_FORGETTING = 0.98  # in each step; so a length that failed is tried again after some tens of steps
_WATCH_EVERY = 4  # steps; looking at the tails costs about as much as an iteration
# Lengths of a step, as shares of the time reached:
_COLLAPSED = 1e-3  # from here on, the run may be closing in on a singularity
SINGULAR = 1e-9  # far faster than the ignitions and spikes that models have
_SHORTEST = 2.0**-48  # nearly the rounding of the time
_RUNAWAY = 1e3  # the growth, since the steps began to shrink, that marks a singularity


class _Doubled(NamedTuple):
    """The states of a whole step and of its two halves, and the relative error that the halves' iterations left."""

    whole: Array
    first: Array
    second: Array
    remaining: float


class AdaptiveMarch(March):
    """`velocities` has the place of the velocity of each unknown that is under Dt**2.

    If it `minds_lulls`, a step is judged against its own change, wherever that is far smaller than the state.
    """

    def __init__(
        self,
        stepper: Stepper,
        start: Array,
        end: float,
        is_oscillatory: bool,
        tol: float,
        roughness: Roughness,
        velocities: Mapping[int, int],
        scales: ScalesFrom,
        minds_lulls: bool,
        cell_degrees: Array | None,
    ) -> None:
        super().__init__(stepper, start, end, is_oscillatory, scales)
        judged = len(self._sizes) - len(velocities)
        self._control = StepControl(stepper.equations, stepper.scheme.order, tol, judged, is_oscillatory, cell_degrees)
        self._roughness, self._velocities, self._lengths = roughness, velocities, Lengths()
        # With a step or two, the errors of a wave's phase could agree by chance.
        self._wanted = self._longest = end / 8 if is_oscillatory else np.inf
        self._growth, self._power = 0.0, min(self._scheme.order + 1, max(len(self._scheme.nodes), 6))
        self._before_doubling: float | None = None  # the excess of the last step, if the next is twice as long
        self._doubling = 0.0  # the factor in the error that a failed doubling showed; it is slowly forgotten
        self._shadow: Array | None = None
        self._expected, self._noise, self._drift = self._sizes, 0 * self._sizes, 0 * self._sizes
        self._noise_sizes = self._noise  # those of the state whose rounding that is
        self.lulls, self._minds_lulls, self._changes = Lulls(stepper, end), minds_lulls, self._sizes
        self._calm = 0.0, 0.0  # the size of the state, and the step, when that was last of an ordinary length

    @property
    def is_slack(self) -> bool:
        return self._control.is_slack

    def adapt(self, times: Array, shadowed: bool = True, depth: float = SINGULAR) -> Iterator[Snapshot]:
        """The state at each time. It breaks down once the state runs away, and the steps are `depth` of the time."""
        jumps = self._roughness.breaks(times)
        for target in times.tolist():
            self.schedule.append([])
            for time in self._breaks(jumps, target):
                self._advance(time, shadowed, depth)
                self._wanted = self._longest
            self._advance(target, shadowed, depth)
            yield self._arrived(target)

    def _breaks(self, jumps: list[float], target: float) -> Iterator[float]:
        """Those of all the processes, one by one, as the run reaches them."""
        margin, largest = self._roughness.margin, self._equations.norm.largest
        while True:
            place = bisect_right(jumps, self.latest.time + margin)
            if (time := -largest(-min([target, *jumps[place : place + 1]]))) >= target - margin:
                return
            yield time

    def _advance(self, target: float, shadowed: bool, depth: float) -> None:
        origin, span, power = self.latest.time, target - self.latest.time, self._power
        level, index = max(0, ceil(log2(span / self._wanted) - 1e-9)) if span > self._wanted else 0, int(span == 0)
        while index < 2**level:
            length = self._lengths.shared(span / 2**level, target / 2**level)
            time = target if index + 1 == 2**level else origin + (index + 1) * span / 2**level
            is_early = time - origin <= _EARLY * span and not self._is_oscillatory
            excess = self._try(length, time, span / 2 if is_early else None, shadowed)
            if excess > 1:
                halvings = min(ceil(log2(excess) / power), 6) if np.isfinite(excess) else 2
                if self._before_doubling and excess < self._before_doubling * 2 ** (self._scheme.order + 2):
                    halvings, self._doubling = 1, excess / self._before_doubling
                self._before_doubling = None
                level, index = level + halvings, index << halvings
                self._check_progress(span / 2**level, span, depth)
                continue
            index += 1
            self._check_progress(length, span, depth)
            self._doubling *= _FORGETTING
            grows = excess * max(2.0**power, self._doubling) <= 1
            self._before_doubling = excess if grows and (level == 0 or index % 2 == 0) else None
            self._wanted = max(length * (1 + grows), self._wanted if level == 0 and grows else 0)
            if grows and level and index % 2 == 0:
                level, index = level - 1, index // 2

    def _try(self, length: float, time: float, damping: float | None, shadowed: bool) -> float:
        """The error of a step over what is allowed. If that is one or less, the step is taken.

        With `damping`, only what diffusion leaves of the error after so long counts.
        """
        control, start, share = self._control, self._start(length), max(length / self._end, 1 / (self.steps + 10))
        if (rough := self._equations.norm.largest(self._roughness.error(self.latest.time, time))) > (
            limit := max(control.tol * share, ROUNDING)
        ):
            return rough / limit
        if self.steps % _WATCH_EVERY == 0 and (self.steps or self._is_oscillatory):
            control.watch(start)
        scales = self._scales.of(self._sizes)
        if (doubled := self._doubled(start, length, scales, precision := control.precision(share, scales))) is None:
            return np.inf
        end = doubled.second[:, -1]
        gap, change = end - doubled.whole[:, -1], doubled.first[:, -1] - start
        gaps, changes, sizes, wholes = self._equations.sizes(np.column_stack([gap, change, end, end - gap])).T
        is_unsure = bool(((gaps > _UNSURE * changes) & (changes > np.maximum(self._noise, ROUNDING * sizes))).any())
        # A state that grows from zero cannot be accurate relative to itself, so it is held to what it will become.
        self._expected = np.maximum(self._expected, (least := np.minimum(sizes, wholes)) * (gaps < 2 * least))
        growing = 1e-2 * self._expected * (sizes > 1.5 * self._sizes)
        scales = np.maximum(self._scales.of(np.maximum(sizes, self._sizes)), growing)
        allowed, jumps = control.allowed(share, scales), self._jumps(doubled.first, length)
        if self._minds_lulls and self.steps:
            motions = _LULL * np.maximum(changes, self._changes)
            allowed = np.minimum(allowed, control.allowed(share, np.minimum(scales, motions), sizes))
        if damping and control.excess(gaps, allowed) > 1:
            gaps = np.minimum(gaps, self._sizes_of(self._stepper.damped(gap, damping)[:, None]))
        errors = np.maximum(gaps, share * jumps)
        is_stale = (100 * sizes < self._noise_sizes).any()
        if is_stale or control.excess(np.maximum(errors, 100 * self._noise), allowed) > 1:
            self._noise, self._noise_sizes = self._stepper.rounding(end, time), sizes
        if (excess := control.excess(errors * (errors > self._noise), allowed)) <= 1 and (is_unsure or self._growth):
            self._growth = growth_rate(self._stepper, self._stepper.rate, change, scales)
            excess = max(excess, (self._growth * length / (_FOLLOWED * self._scheme.order)) ** self._power)
        if excess <= 1:
            self._drift = self._shadowed(doubled.whole, end, length, scales, precision) if shadowed else gaps
            self.lulls.watch(end, time, length, change, changes, np.maximum(self._noise, ROUNDING * sizes))
            self._changes, unseen = changes, (4 * rough + doubled.remaining) * scales + jumps
            total = control.total(share, scales, gaps, unseen, self._drift) + self.lulls.lost * scales
            self._take(doubled.second, length, time, np.maximum(total, self.latest.errors / 2))
        return excess

    def _doubled(self, start: Array, length: float, scales: Array, precision: float) -> _Doubled | None:
        stepper, time, halves, remaining = self._stepper, self.latest.time, list[Array](), 0.0
        if (whole := stepper.step(start, time, length, self._guess(length), scales, precision, renewals=1)) is None:
            return None
        for half, weights in enumerate(self._scheme.halves):
            states = stepper.step(start, time + half * length / 2, length / 2, whole @ weights, scales, precision, 1)
            if states is None:
                return None
            halves.append(states)
            start, remaining = states[:, -1], remaining + stepper.remaining
        return _Doubled(whole, halves[0], halves[1], remaining)

    def _jumps(self, states: Array, length: float) -> Array:
        """Whole and half steps alike wipe out a wave that is far too fast for them. The first shows it as a jump."""
        if self.steps or not self._is_oscillatory:
            return np.zeros(len(self._sizes))
        jumps = self._sizes_of(states @ self._scheme.jump)
        for place, velocity in self._velocities.items():  # such a wave turns some radians in a half step, at the least
            jumps[place] = max(jumps[place], jumps[velocity] * length / 10)
        return jumps

    def _shadowed(self, whole: Array, end: Array, length: float, scales: Array, precision: float) -> Array:
        """The distance from the shadow, which needs only a digit or two. The shadow is lost if its own step fails."""
        states: Array | None = whole
        if not self.steps and self._equations.problem.is_linear:
            # Steps of high order may leave little but rounding, which both share, so the shadow starts that far off.
            self._shadow = whole[:, 0] * (1 + ROUNDING / 2)
        if self._shadow is not None:
            guess = whole + (self._shadow - whole[:, 0])[:, None]
            precision = max(precision, 0.02 * np.divide(self._drift, scales, out=0 * scales, where=scales > 0).min())
            states = self._stepper.step(self._shadow, self.latest.time, length, guess, scales, precision, renewals=1)
        self._shadow = states[:, -1] if states is not None and (self._shadow is not None or not self.steps) else None
        return scales if self._shadow is None else self._sizes_of((self._shadow - end)[:, None])

    def _take(self, states: Array, length: float, time: float, errors: Array) -> None:
        before, runs = self._sizes.max(), self.schedule[-1]
        number = runs.pop().number if runs and runs[-1].length == length / 2 else 0
        runs.append(Steps(length / 2, number + 2))
        self._accept(states, length / 2, time, errors, self._noise)
        if length > _COLLAPSED * time:
            self._calm = max(self._sizes.max(), before), length

    def _check_progress(self, length: float, span: float, depth: float) -> None:
        time = self.latest.time or 1e-6 * span
        if length < _COLLAPSED * time:
            assert self._last is not None
            (states, last), (size, ordinary) = self._last, self._calm
            speed = self._sizes_of(states[:, -1:] - states[:, :1]).max() / last
            growth, speed_up = (self._sizes.max() / size, speed * ordinary / size) if size else (1.0, 1.0)
            # A state that stays bounded may yet turn a sharp corner, so there the steps must shrink further.
            shortest = depth if growth > _RUNAWAY else depth**1.3 if speed_up > _RUNAWAY else _SHORTEST
            if length < max(shortest, _SHORTEST) * time:
                raise Breakdown(self.latest.time, growth, speed_up, self._stepper.is_undefined)
        if self.steps > _MAX_STEPS:
            raise ConvergenceError(
                f"{_MAX_STEPS:,} steps reached only t = {self.latest.time:g}; loosen tol, or give dt"
            )
