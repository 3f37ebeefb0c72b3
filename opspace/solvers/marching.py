"""Taking steps up to each requested time: of a given length, or of lengths chosen for a tolerance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from ..arguments import EPSILON, Array
from ..errors import ConvergenceError
from ..progress import report
from .estimate import size_of
from .schemes import Scheme
from .stepper import Fields, Stepper

_MAX_STEPS = 20_000
_SHORTEST = 2.0**-48  # of the time reached
_ROUNDING = 3e-14  # the difference that rounding makes between one step and two half steps


@dataclass(frozen=True)
class Snapshot:
    """The fields at a time, the size of each over the last step, and the sum of the steps' relative errors."""

    time: float
    fields: Fields
    sizes: Array
    error: float = 0.0


def step_counts(times: Array, dt: float) -> list[int]:
    """For each time, the fewest equal steps from the one before that are no longer than dt."""
    return [ceil(gap / dt - 1e-9) or int(gap > 0) for gap in np.diff(times, prepend=0).tolist()]


class March:
    """One run. `latest` is the last step that was completed."""

    def __init__(self, stepper: Stepper, scheme: Scheme, start: Fields) -> None:
        self._stepper, self._scheme, self._lengths = stepper, scheme, list[float]()
        self._last: tuple[list[Fields], float] | None = None
        self._peak = 0.0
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
                if states is None:
                    raise ConvergenceError(
                        f"the step from t = {self.latest.time:g} has no solution that Newton's method can find; "
                        "lower dt, or leave it out. The solution may also blow up."
                    )
                self._accept(
                    states, length, target if index + 1 == count else origin + (index + 1) * length, 0.0, times[-1]
                )
            yield self.latest

    def adaptive(self, times: Array, tol: float) -> Iterator[Snapshot]:
        """The state at each time. Steps are that interval's length over a power of two, so their factors recur."""
        wanted, gain = np.inf, min(self._scheme.order + 1, 5)
        for target in times.tolist():
            origin, span = self.latest.time, target - self.latest.time
            level, index = max(0, ceil(log2(span / wanted) - 1e-9)) if span > wanted else 0, int(span == 0)
            while index < 2**level:
                length = self._shared(span / 2**level, target / 2**level)
                # The second share lets short steps through an early transient, and has a finite sum.
                allowed = max(tol * max(length / times[-1], 2 * (self.steps + 20) ** -1.5), _ROUNDING)
                states, error = self._doubled(length, allowed)
                if states is None or error > allowed:
                    halvings = min(ceil(log2(error / allowed) / gain), 6) if states else 2
                    level, index = level + halvings, index << halvings
                    self._check_progress(span / 2**level, times[-1])
                    continue
                index += 1
                self._accept(
                    states,
                    length / 2,
                    target if index == 2**level else origin + index * span / 2**level,
                    error,
                    times[-1],
                )
                self._check_progress(length, times[-1])
                grows = error <= allowed / 2**gain or error <= _ROUNDING / 4
                wanted = max(length * (1 + grows), wanted if level == 0 and grows else 0)
                if grows and level and index % 2 == 0:
                    level, index = level - 1, index // 2
            yield self.latest

    def _doubled(self, length: float, allowed: float) -> tuple[list[Fields] | None, float]:
        """The states of the second of two half steps, and their error by comparison with one whole step."""
        stepper, nodes, time, start = self._stepper, self._scheme.nodes, self.latest.time, self._start(length)
        whole = stepper.step(start, time, length, self._guess(length), allowed / 10)
        first = whole and stepper.step(start, time, length / 2, stepper.interpolated(whole, nodes / 2), allowed / 10)
        second = (
            whole
            and first
            and stepper.step(
                first[-1], time + length / 2, length / 2, stepper.interpolated(whole, (1 + nodes) / 2), allowed / 10
            )
        )
        if not whole or not second:
            return None, np.inf
        sizes = _sizes(second)
        self._peak = max(self._peak, min(sizes.max(), _sizes(whole[-1:]).max()))
        # A state that grows from zero cannot be accurate relative to itself, so it is held to what it will become.
        floor = max(
            1e-3 * sizes.max(),
            1e-2 * self._peak if sizes.max() > 1.5 * self.latest.sizes.max() else 0,
            np.finfo(float).tiny,
        )
        gaps = np.array([size_of(a - b) for a, b in zip(whole[-1], second[-1], strict=True)])
        return second, float((gaps / np.maximum(sizes, floor)).max()) / min(2**self._scheme.order - 1, 4)

    def _start(self, length: float) -> Fields:
        if self.steps == 0 and self._scheme.uses_start and self._last is None:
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
        self.latest = Snapshot(time, states[-1], _sizes(states), self.latest.error + error)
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
