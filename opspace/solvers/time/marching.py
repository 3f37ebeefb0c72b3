"""Taking steps up to each requested time: of a given length, or of lengths chosen for a tolerance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from ...arrays import EPSILON, Array
from ...errors import ConvergenceError
from ...functions.norms import size_of
from ...progress import report
from .roughness import Roughness
from .schemes import Scheme
from .stepper import Fields, Stepper

_MAX_STEPS = 20_000
_SHORTEST = 2.0**-48  # of the time reached
_ROUNDING = 3e-14  # the difference that rounding makes between one step and two half steps


@dataclass(frozen=True)
class Snapshot:
    """The fields at a time, the size of each over the last step, and the relative error from the steps.

    `imbalance` is the relative change that point and integral conditions have forced so far.
    """

    time: float
    fields: Fields
    sizes: Array
    error: float = 0.0
    imbalance: float = 0.0


def step_counts(times: Array, dt: float) -> list[int]:
    """For each time, the fewest equal steps from the one before that are no longer than dt."""
    return [ceil(gap / dt - 1e-9) or int(gap > 0) for gap in np.diff(times, prepend=0).tolist()]


class March:
    """One run. `latest` is the last step that was completed."""

    def __init__(self, stepper: Stepper, scheme: Scheme, start: Fields) -> None:
        self._stepper, self._scheme, self._lengths = stepper, scheme, list[float]()
        self._last: tuple[list[Fields], float] | None = None
        self._peak = self._summed_error = 0.0
        self._shadow: Fields | None = start
        self.latest, self.steps = Snapshot(0.0, start, _sizes([start])), 0

    def fixed(self, times: Array, counts: Sequence[int]) -> Iterator[Snapshot]:
        """The state at each time, after so many equal steps."""
        for target, count in zip(times.tolist(), counts, strict=True):
            origin = self.latest.time
            for index in range(count):
                length = self._shared((target - origin) / count, target / count)
                states = self._stepper.step(
                    self._start(length), self.latest.time, length, self._guess(length), 10 * EPSILON
                )
                if not states:
                    raise ConvergenceError(
                        f"the step from t = {self.latest.time:g} has no solution that Newton's method can find; "
                        "lower dt, or leave it out. The solution may also blow up."
                    )
                self._accept(
                    states, length, target if index + 1 == count else origin + (index + 1) * length, 0.0, times[-1]
                )
            yield self.latest

    def adaptive(self, times: Array, tol: float, roughness: Roughness) -> Iterator[Snapshot]:
        """The state at each time. Steps are that interval's length over a power of two, so their factors recur."""
        wanted, gain = np.inf, min(self._scheme.order + 1, 5)
        for target in times.tolist():
            origin, span = self.latest.time, target - self.latest.time
            level, index = max(0, ceil(log2(span / wanted) - 1e-9)) if span > wanted else 0, int(span == 0)
            while index < 2**level:
                length = self._shared(span / 2**level, target / 2**level)
                # The second share lets short steps through an early transient, and has a finite sum.
                allowed = max(tol * max(length / times[-1], 2 * (self.steps + 20) ** -1.5), _ROUNDING)
                time = target if index + 1 == 2**level else origin + (index + 1) * span / 2**level
                unseen = roughness.error(self.latest.time, time)
                whole, states = self._doubled(length, allowed) if unseen <= allowed else ([], [])
                error = max(self._error(whole[-1], states), unseen) if states else np.inf
                if error > allowed:
                    halvings = min(ceil(log2(error / allowed) / gain), 6) if states else 2
                    level, index = level + halvings, index << halvings
                    self._check_progress(span / 2**level, times[-1])
                    continue
                index += 1
                self._summed_error += error
                carried = self._carried_error(whole, states, length, allowed)
                self._accept(states, length / 2, time, 2 * max(self._summed_error, carried), times[-1])
                self._check_progress(length, times[-1])
                grows = error <= allowed / 2**gain or error <= _ROUNDING / 4
                wanted = max(length * (1 + grows), wanted if level == 0 and grows else 0)
                if grows and level and index % 2 == 0:
                    level, index = level - 1, index // 2
            yield self.latest

    def _doubled(self, length: float, allowed: float) -> tuple[list[Fields], list[Fields]]:
        """The states of one whole step, and of the second of two half steps; none of the latter if a step fails."""
        stepper, nodes, time, start = self._stepper, self._scheme.nodes, self.latest.time, self._start(length)
        whole = stepper.step(start, time, length, self._guess(length), allowed / 10)
        halves = whole and [start]
        for half in 0, 1:
            if halves:
                guess = stepper.interpolated(whole, (half + nodes) / 2)
                halves = stepper.step(halves[-1], time + half * length / 2, length / 2, guess, allowed / 10)
        return whole, halves

    def _error(self, rough: Fields, states: Sequence[Fields]) -> float:
        """The relative error at the end of these states, from a result of steps twice as long."""
        sizes = _sizes(states)
        self._peak = max(self._peak, min(sizes.max(), _sizes([rough]).max()))
        # A state that grows from zero cannot be accurate relative to itself, so it is held to what it will become.
        growing = sizes.max() > 1.5 * self.latest.sizes.max()
        floor = max(1e-3 * sizes.max(), 1e-2 * self._peak * growing, np.finfo(float).tiny)
        gaps = np.array([size_of(a - b) for a, b in zip(rough, states[-1], strict=True)])
        return float((gaps / np.maximum(sizes, floor)).max()) / min(2**self._scheme.order - 1, 4)

    def _carried_error(self, whole: list[Fields], states: list[Fields], length: float, allowed: float) -> float:
        """The error by comparison with a shadow that takes only whole steps, which shows how earlier errors grow."""
        if self.steps and self._shadow is not None:
            whole = self._stepper.step(self._shadow, self.latest.time, length, whole, allowed / 10)
        self._shadow = whole[-1] if whole and self._shadow is not None else None
        return 1.0 if self._shadow is None else self._error(self._shadow, states)

    def _start(self, length: float) -> Fields:
        if self._last is None and self._stepper.needs_consistent_start:
            self.latest = Snapshot(0.0, self._stepper.consistent(self.latest.fields, length), self.latest.sizes)
            self._last = [self.latest.fields] * len(self._scheme.nodes), length
        return self.latest.fields

    def _guess(self, length: float) -> list[Fields] | None:
        if self._last is None or length > 2 * self._last[1]:
            return None
        return self._stepper.interpolated(self._last[0], 1 + self._scheme.nodes * length / self._last[1])

    def _shared(self, length: float, rounding_scale: float) -> float:
        """An earlier length that differs from this one only by the rounding of the times, so that its factors serve."""
        earlier = next((each for each in self._lengths if abs(each - length) <= 4 * EPSILON * rounding_scale), None)
        if earlier is None:
            self._lengths = [length, length / 2, *self._lengths[:30]]
        return earlier or length

    def _accept(self, states: list[Fields], length: float, time: float, error: float, end: float) -> None:
        imbalance = self.latest.imbalance + self._stepper.imbalance * (time - self.latest.time) / length
        self.latest = Snapshot(time, states[-1], _sizes(states), error, imbalance)
        self._last, self.steps = (states, length), self.steps + 1
        report(f"t = {time:.6g} of {end:g}, step {self.steps:,} at degree {states[-1][0].degree}")

    def _check_progress(self, length: float, end: float) -> None:
        if length < _SHORTEST * (self.latest.time or 1e-6 * end):
            raise ConvergenceError(f"the steps vanish at t = {self.latest.time:.10g}: the solution may blow up there")
        if self.steps > _MAX_STEPS:
            raise ConvergenceError(
                f"{_MAX_STEPS:,} steps reached only t = {self.latest.time:g}; loosen tol, or give dt"
            )


def _sizes(states: Sequence[Fields]) -> Array:
    """The largest size of each field."""
    return np.array([[size_of(field) for field in state] for state in states]).max(axis=0)
