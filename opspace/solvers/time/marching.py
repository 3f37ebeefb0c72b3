"""Taking steps up to each requested time: by a schedule, or with lengths that are chosen for a tolerance.

A chosen step is taken as two halves, and its local error is their difference from one whole step. A *shadow* takes only
whole steps, so its distance from the solution shows what the equations have made of all the earlier errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, Array
from ...errors import ConvergenceError
from ...progress import report
from ..adaptivity.estimator import tails_of
from .roughness import Roughness
from .run import Breakdown, Scales, Snapshot
from .stepper import Stepper

MAX_STEPS = 200_000  # minutes of work, however small the problem

_SHORTEST = 2.0**-48  # of the time reached, of which a shorter step is nearly rounding
_SINGULAR = 1e-9  # of the time reached: far faster than the ignitions and spikes that models have
_COLLAPSED = 1e-3  # of the time reached. From such a step on, the run may be closing in on a singularity.
_ROUNDING = 3e-14  # the difference that rounding makes between one step and two half steps
_CONVERGED = 2e-14  # for the equations of a step of given length, whose errors are never estimated
_EARLY = 1 / 32  # of the way to the next time. Diffusion has most of that way to damp an error made before this.
_TINY = float(np.finfo(float).tiny)


class Steps(NamedTuple):
    """Equal steps in a row."""

    length: float
    count: int  # type: ignore[assignment]


Schedule = Sequence[Sequence[Steps]]
"""The steps that lead to each requested time, from the one before."""


def equal_steps(times: Array, dt: float, factor: float = 1) -> Schedule:
    """For each time, the fewest equal steps that are no longer than dt; or `factor` times as many."""
    gaps, lengths = np.diff(times, prepend=0).tolist(), _Lengths()
    counts = [round(factor * (ceil(gap / dt - 1e-9) or int(gap > 0))) for gap in gaps]
    return [
        [Steps(lengths.shared(gap / count, time / count), count)] if count else []
        for gap, count, time in zip(gaps, counts, times.tolist(), strict=True)
    ]


class March:
    """One run. `latest` is the last step that was completed, and `schedule` has all those that were taken."""

    def __init__(self, stepper: Stepper, start: Array, end: float, is_oscillatory: bool) -> None:
        self._is_oscillatory = is_oscillatory
        self._stepper, self._equations, self._scheme, self._end = stepper, stepper.equations, stepper.scheme, end
        self._sizes = self._sizes_of(start[:, None])
        self._scales = Scales(self._sizes)
        self.latest, self.steps = Snapshot(0.0, start, self._scales.add(self._sizes), 0 * self._sizes), 0
        self.schedule: list[list[Steps]] = []
        self._last: tuple[Array, float] | None = None
        self.is_slack = False

    @property
    def work(self) -> float:
        """See `Stepper.work`."""
        return self._stepper.work

    def follow(self, times: Array, schedule: Schedule, tol: float = 0.0) -> Iterator[Snapshot]:
        """The state at each time. The iterations of all the steps together may leave the error `tol`."""
        steps = sum(each.count for runs in schedule for each in runs)
        self._equations.expect_solves(steps)
        precision = max(tol / max(steps, 1), _CONVERGED)
        for target, runs in zip(times.tolist(), schedule, strict=True):
            for length, count in runs:
                origin = self.latest.time
                for index in range(1, count + 1):
                    start, time, scales = self._start(length), self.latest.time, self._scales.of(self._sizes)
                    states = self._stepper.step(start, time, length, self._guess(length), scales, precision)
                    if states is None:
                        raise Breakdown(time, is_undefined=self._stepper.is_undefined)
                    self._accept(states, length, origin + index * length, self.latest.errors)
            yield self._arrived(target)

    def _start(self, length: float) -> Array:
        """Radau's schemes need only M x_0, unless a wave would take a jump to the conditions for a motion."""
        if self._last is None:
            start = self.latest.vector
            if (
                self._scheme.carried
                or self._scheme.is_imex
                or self._is_oscillatory
                or self._equations.split.problem.local
            ):
                self.latest = replace(self.latest, vector=(start := self._stepper.consistent(start, length)))
            self._last = np.repeat(start[:, None], len(self._scheme.nodes), axis=1), length
        return self.latest.vector

    def _guess(self, length: float) -> Array | None:
        """The last step's polynomial, continued. The first step's may have a jump in it."""
        if self._last is None or length > 4 * self._last[1] or self.steps < 2 or self._scheme.is_imex:
            return None
        return np.asarray(self._last[0] @ self._scheme.interpolation(1 + self._scheme.nodes * length / self._last[1]))

    def _accept(self, states: Array, length: float, time: float, errors: Array, noise: Array | float = 0.0) -> None:
        imbalance, state = self.latest.imbalance, states[:, -1]
        if self._equations.split.problem.constraints:
            forced = self._stepper.leftover(states, time - length, length).misfit / length
            imbalance += (time - self.latest.time) * (self._equations.forced_rate(state) + forced)
        self._sizes = self._sizes_of(states[:, [0, -1]])
        self.latest = Snapshot(time, state, self._scales.add(self._sizes, noise), errors, imbalance)
        self._last, self.steps = (states, length), self.steps + 1
        report(f"t = {time:.6g} of {self._end:g}, step {self.steps:,} at degree {self._equations.degree}")

    def _arrived(self, target: float) -> Snapshot:
        self.latest = replace(self.latest, time=target)
        if self._last is not None and self.steps and target == self._end:
            states, length = self._last
            self.latest = replace(self.latest, leftover=self._stepper.leftover(states, target - length, length))
        return self.latest

    def _sizes_of(self, states: Array) -> Array:
        """The largest size of each field."""
        return np.asarray(self._equations.sizes(states).max(axis=1))


class AdaptiveMarch(March):
    """Only the first `judged` fields count. Steps are an interval over a power of two, so that their factors recur.

    Where the degree does not resolve the state, steps need be no more accurate than it is, and the run `is_slack`. That
    makes a run cheap if its degree is too low.
    """

    def __init__(
        self, stepper: Stepper, start: Array, end: float, judged: int, is_oscillatory: bool, roughness: Roughness
    ) -> None:
        super().__init__(stepper, start, end, is_oscillatory)
        self._roughness = roughness
        self._is_judged = np.arange(len(self._sizes)) < judged
        # A difference from steps twice as long is 2^order - 1 times the error, but less where the solution is rough.
        self._gain = min(2**self._scheme.order - 1, 2 if is_oscillatory else 4) / 2
        self._shadow: Array | None = None
        self._missed = 0 * self._sizes
        self._tails, self._roughest, self._least_tails = 0 * self._sizes, 0 * self._sizes, self._sizes + np.inf
        self._expected, self._noise, self._lengths = self._sizes, 0 * self._sizes, _Lengths()
        self._calm = (0.0, 0.0)  # the size of the state, and the step, when that was last of an ordinary length

    def adapt(self, times: Array, tol: float, shadowed: bool = True, depth: float = _SINGULAR) -> Iterator[Snapshot]:
        """The state at each time. It breaks down once the state runs away, and the steps are `depth` of the time."""
        self._depth = depth
        wanted, power = np.inf, min(self._scheme.order + 1, 6)
        for target in times.tolist():
            origin, span = self.latest.time, target - self.latest.time
            level, index = max(0, ceil(log2(span / wanted) - 1e-9)) if span > wanted else 0, int(span == 0)
            self.schedule.append([])
            while index < 2**level:
                length = self._lengths.shared(span / 2**level, target / 2**level)
                time = target if index + 1 == 2**level else origin + (index + 1) * span / 2**level
                is_early = time - origin <= _EARLY * span and not self._is_oscillatory
                excess = self._try(length, time, tol, span / 2 if is_early else None, shadowed)
                if excess > 1:
                    halvings = min(ceil(log2(excess) / power), 6) if np.isfinite(excess) else 2
                    level, index = level + halvings, index << halvings
                    self._check_progress(span / 2**level, span)
                    continue
                index += 1
                self._check_progress(length, span)
                grows = excess <= 2.0**-power
                wanted = max(length * (1 + grows), wanted if level == 0 and grows else 0)
                if grows and level and index % 2 == 0:
                    level, index = level - 1, index // 2
            yield self._arrived(target)

    def _try(self, length: float, time: float, tol: float, damping: float | None, shadowed: bool) -> float:
        """The error of a step over what is allowed. If that is one or less, the step is taken."""
        stepper, now, start = self._stepper, self.latest.time, self._start(length)
        # The second share lets short steps through a transient, and its sum grows only as a logarithm.
        share = max(length / self._end, 1 / (self.steps + 10))
        if (unseen := self._roughness.error(now, time)) > max(tol * share, _ROUNDING):
            return unseen / max(tol * share, _ROUNDING)
        scales = self._scales.of(self._sizes)
        if self.steps % 4 == 0 and (self.steps or self._is_oscillatory):
            self._measure_slack(start)
        slack = np.clip(self._roughest, self._tails, self._tails / share)
        slack = np.where(slack > tol * scales, slack, 0)
        precision = max(
            0.1 * share * max(tol, min((slack / np.maximum(scales, _TINY))[self._is_judged].min(), 1e-3)), _ROUNDING / 3
        )
        whole = stepper.step(start, now, length, self._guess(length), scales, precision, renewals=1)
        halves, remaining = list[Array](), 0.0
        for half in range(2 * (whole is not None)):
            guess, origin = (
                whole @ self._scheme.interpolation((half + self._scheme.nodes) / 2),
                halves[0][:, -1] if half else start,
            )
            if (
                states := stepper.step(origin, now + half * length / 2, length / 2, guess, scales, precision, 1)
            ) is not None:
                halves.append(states)
                remaining += stepper.remaining
            elif not half:
                break
        if whole is None or len(halves) < 2:
            return np.inf
        end = halves[1][:, -1]
        gap, (gaps, sizes) = end - whole[:, -1], self._equations.sizes(np.column_stack([end - whole[:, -1], end])).T
        # A state that grows from zero cannot be accurate relative to itself, so it is held to what it will become.
        self._expected = np.maximum(self._expected, sizes * (gaps < 0.5 * sizes))
        scales = np.maximum(
            self._scales.of(np.maximum(sizes, self._sizes)), 1e-2 * self._expected * (sizes > 1.5 * self._sizes)
        )
        allowed = np.maximum(np.maximum(tol * scales, slack) * share, np.maximum(_ROUNDING * scales, _TINY))
        if self._is_oscillatory and not self.steps:
            # Whole and half steps alike wipe out a wave that is much too fast for them; but not in their middle.
            middle = (whole @ self._scheme.interpolation(np.array([0.5])))[:, 0] - halves[0][:, -1]
            gaps = np.maximum(gaps, share * self._sizes_of(middle[:, None]) * (self._scheme.order > 2))
        if ((gaps > allowed) & self._is_judged).any() and damping:
            gaps = np.minimum(gaps, self._sizes_of(stepper.damped(gap, damping)[:, None]))
        if ((gaps > allowed) & self._is_judged).any() or (self._noise > allowed / 100).any():
            self._noise = stepper.rounding(end, time)
        excess = float((np.where(gaps <= self._noise, 0, gaps) / allowed)[self._is_judged].max())
        if excess <= 1:
            self.is_slack |= bool((slack > 0)[self._is_judged].any())
            errors = self._shadowed(whole, end, length, scales, precision) if shadowed else gaps
            # The shadow shares what both steps missed, and its errors may cancel by chance.
            self._missed += (
                4 * unseen
                + remaining
                + gaps / np.maximum(scales, _TINY) / 2**self._scheme.order * (1 if slack.any() else 4)
            )
            errors = np.maximum(errors / self._gain, self.latest.errors / 2)
            self._take(halves, length, time, np.maximum(errors, self._missed * scales))
        return excess

    def _measure_slack(self, state: Array) -> None:
        """Diffusion forgets what it could not resolve at a rough start, so there only a tail that has grown counts.

        Halving the step gains 2^order on a smooth wave. On a rough one it gains only what doubling the degree does, so
        there a whole step may differ from its halves by far more.
        """
        degree, gain = self._equations.degree, 2**self._scheme.order
        tails, halves = np.transpose([tails_of(each, degree, degree // 2) for each in self._equations.fields(state)])
        self._least_tails = np.minimum(self._least_tails, tails)
        if self._is_oscillatory:  # a tail that the steps have damped is still an error
            self._roughest = np.maximum(self._roughest, tails * gain * tails / np.maximum(halves, tails + _TINY))
            self._tails = np.maximum(self._tails, tails)
        else:
            self._tails = tails * (tails > 2 * self._least_tails)

    def _shadowed(self, whole: Array, end: Array, length: float, scales: Array, precision: float) -> Array:
        """The distance from the shadow, which is lost if its own step fails."""
        states: Array | None = whole
        if self.steps and self._shadow is not None:
            guess = whole + (self._shadow - whole[:, 0])[:, None]
            states = self._stepper.step(self._shadow, self.latest.time, length, guess, scales, precision, renewals=1)
        self._shadow = states[:, -1] if states is not None and (self._shadow is not None or not self.steps) else None
        return scales if self._shadow is None else self._sizes_of((self._shadow - end)[:, None])

    def _take(self, halves: Sequence[Array], length: float, time: float, errors: Array) -> None:
        before, runs = self._sizes.max(), self.schedule[-1]
        count = runs.pop().count if runs and runs[-1].length == length / 2 else 0
        runs.append(Steps(length / 2, count + 2))
        self._accept(halves[1], length / 2, time, errors, self._noise)
        if length > _COLLAPSED * time:
            self._calm = max(self._sizes.max(), before), length

    def _check_progress(self, length: float, span: float) -> None:
        time = self.latest.time or 1e-6 * span
        if length < _COLLAPSED * time:
            assert self._last is not None
            (states, last), (size, ordinary) = self._last, self._calm
            speed = self._sizes_of(states[:, -1:] - states[:, :1]).max() / last
            growth, speed_up = (self._sizes.max() / size, speed * ordinary / size) if size else (1.0, 1.0)
            # A state that stays bounded may yet turn a sharp corner, so there the steps must shrink further.
            depth = self._depth if growth > 1e3 else self._depth**1.3 if speed_up > 1e3 else _SHORTEST
            if length < max(depth, _SHORTEST) * time:
                raise Breakdown(self.latest.time, growth, speed_up, self._stepper.is_undefined)
        if self.steps > MAX_STEPS:
            raise ConvergenceError(f"{MAX_STEPS:,} steps reached only t = {self.latest.time:g}; loosen tol, or give dt")


class _Lengths:
    """Recent lengths of steps, so that one that differs only by the rounding of the times shares their factors."""

    def __init__(self) -> None:
        self._recent = list[float]()

    def shared(self, length: float, rounding_scale: float) -> float:
        earlier = next((each for each in self._recent if abs(each - length) <= 4 * EPSILON * rounding_scale), None)
        if earlier is None:
            self._recent = [length, length / 2, *self._recent[:30]]
        return earlier or length
