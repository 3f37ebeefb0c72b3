"""Taking steps up to each requested time, by a schedule."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, Array
from ...progress import report
from .run import Breakdown, ScalesFrom, Snapshot
from .steppers.implicit import Stepper
from .unseen.fading import Fading
from .unseen.growth import growth_rate

_CONVERGED = 2e-14  # for the equations of a step of given length, whose errors are never estimated
_EXPLICIT_LOOKS = 16  # steps of a semi-implicit scheme, between looks at the size of the state, which it does not need


class Steps(NamedTuple):
    """Equal steps in a row."""

    length: float
    number: int


Schedule = Sequence[Sequence[Steps]]
"""The steps that lead to each requested time, from the one before."""


def equal_steps(times: Array, dt: float, factor: float = 1) -> Schedule:
    """For each time, the fewest equal steps that are no longer than dt; or `factor` times as many."""
    gaps, lengths = np.diff(times, prepend=0).tolist(), Lengths()
    counts = [round(factor * (ceil(gap / dt - 1e-9) or int(gap > 0))) for gap in gaps]
    return [
        [Steps(lengths.shared(gap / count, time / count), count)] if count else []
        for gap, count, time in zip(gaps, counts, times.tolist(), strict=True)
    ]


class March:
    """One run. `latest` is the last step that was completed, and `schedule` has all those that were taken."""

    def __init__(self, stepper: Stepper, start: Array, end: float, is_oscillatory: bool, scales: ScalesFrom) -> None:
        self._is_oscillatory = is_oscillatory
        self._stepper, self._equations, self._scheme, self._end = stepper, stepper.equations, stepper.scheme, end
        self._sizes = self._sizes_of(start[:, None])
        self._scales = scales(self._sizes)
        self.latest, self.steps = Snapshot(0.0, start, self._scales.add(self._sizes), 0 * self._sizes), 0
        self.schedule: list[list[Steps]] = []
        self._fading, self._is_outrun = Fading(stepper), False
        self._last: tuple[Array, float] | None = None
        self.watcher: Callable[[Snapshot], None] | None = None

    @property
    def is_slack(self) -> bool:
        """Whether steps were allowed more error than was asked for, because the degree has more."""
        return False

    @property
    def is_lost(self) -> bool:
        """Whether the steps of a schedule have damped away a wave, or a mode that should have grown."""
        return self._is_outrun or self._fading.is_by_the_steps

    @property
    def peaks(self) -> Array:
        """The largest size of each field so far."""
        return self._scales.peaks

    @property
    def work(self) -> float:
        """See `Stepper.work`."""
        return self._stepper.work

    def follow(self, times: Array, schedule: Schedule, tol: float = 0.0) -> Iterator[Snapshot]:
        """The state at each time. The iterations of all the steps together may leave an error of about `tol`."""
        steps = sum(each.number for runs in schedule for each in runs)
        self._equations.expect_solves(steps)
        precision = max(tol / max(steps, 1) ** 0.5, _CONVERGED)
        for target, runs in zip(times.tolist(), schedule, strict=True):
            for length, count in runs:
                origin = self.latest.time
                for index in range(1, count + 1):
                    start, time, scales = self._start(length), self.latest.time, self._scales.of(self._sizes)
                    states = self._stepper.step(start, time, length, self._guess(length), scales, precision)
                    if states is None:
                        raise Breakdown(time, is_undefined=self._stepper.is_undefined)
                    if not (self.steps or self._scheme.is_imex):
                        growth = growth_rate(self._stepper, self._stepper.rate, states[:, -1] - start, scales)
                        self._is_outrun = growth * length > self._scheme.order
                    is_measured = (
                        self._is_oscillatory or not self._scheme.is_imex or (count - index) % _EXPLICIT_LOOKS == 0
                    )
                    self._accept(states, length, origin + index * length, self.latest.errors, 0.0, is_measured)
                    if self._is_oscillatory:
                        self._fading.watch(states, time, length, self._sizes, self.peaks)
            yield self._arrived(target)

    def _start(self, length: float) -> Array:
        """Radau's schemes need only M x_0, unless a wave would take a jump to the conditions for a motion."""
        if self._last is None:
            start = self.latest.vector
            if self._scheme.carried or self._scheme.is_imex or self._is_oscillatory or self._equations.problem.local:
                self.latest = replace(self.latest, vector=(start := self._stepper.consistent(start, length)))
            self._last = np.repeat(start[:, None], len(self._scheme.nodes), axis=1), length
        return self.latest.vector

    def _guess(self, length: float) -> Array | None:
        """The last step's polynomial, continued. The first step's may have a jump in it."""
        if self._last is None or length > 4 * self._last[1] or self.steps < 2 or self._scheme.is_imex:
            return None
        return np.asarray(self._last[0] @ self._scheme.interpolation(1 + self._scheme.nodes * length / self._last[1]))

    def _accept(
        self, states: Array, length: float, time: float, errors: Array, noise: Array | float, is_measured: bool = True
    ) -> None:
        imbalance, state = self.latest.imbalance, states[:, -1]
        if self._equations.problem.constraints:
            forced = self._stepper.leftover(states, time - length, length).misfit / length
            imbalance += (time - self.latest.time) * (self._equations.forced_rate(state) + forced)
        scales = self.latest.scales
        if is_measured:
            self._sizes = self._sizes_of(states[:, [0, -1]])
            scales = self._scales.add(self._sizes, noise)
        self.latest = Snapshot(time, state, scales, errors, imbalance)
        self._last, self.steps = (states, length), self.steps + 1
        if self.watcher and is_measured:
            self.watcher(self.latest)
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


class Lengths:
    """Recent lengths of steps, so that one that differs only by the rounding of the times shares their factors."""

    def __init__(self) -> None:
        self._recent = list[float]()

    def shared(self, length: float, rounding_scale: float) -> float:
        earlier = next((each for each in self._recent if abs(each - length) <= 4 * EPSILON * rounding_scale), None)
        if earlier is None:
            self._recent = [length, length / 2, *self._recent[:30]]
        return earlier or length
