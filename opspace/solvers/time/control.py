"""The lengths of steps: given ones, and those of the elementary controller (Hairer and Wanner, IV.8).

A chosen length is the gap to the next stop over a power of two. So it lands there, and its factors serve again.
"""

from math import ceil, inf, log2
from typing import NamedTuple

from ...arrays import EPSILON

_MOST_DOUBLINGS = 2  # at once, which keeps a growing mode from going from slow to unseen
_MOST_HALVINGS = 5  # at once
# Rough data and rounding show a lower power, so after so many good steps a longer one is tried anyway.
_HOPEFUL, _PATIENCE = 0.1, 12
_LONGEST_WAIT = 31  # steps, before a length that keeps failing is tried again


class Step(NamedTuple):
    """One of so many equal `parts` of the way to a stop, from the stop before."""

    stop: int
    parts: int
    place: int


class Stops:
    """The `times` on which steps must land, from that of the start. Data jumps right after those in `jumps`."""

    def __init__(self, times: list[float], jumps: frozenset[int] = frozenset()) -> None:
        self.times, self.jumps, self._recent = times, jumps, list[float]()

    def span(self, stop: int) -> float:
        """The gap before one."""
        return self.times[stop] - self.times[stop - 1]

    def timing(self, step: Step) -> tuple[float, float]:
        """Its length and its end. A length that differs from a recent one only by rounding shares its factors."""
        stop, parts, index = step
        span, target = self.span(stop), self.times[stop]
        end = target if index + 1 == parts else self.times[stop - 1] + span * ((index + 1) / parts)
        length, rounding = span / parts, 4 * EPSILON * target / parts
        for earlier in self._recent:
            if abs(earlier - length) <= rounding:
                return earlier, end
        self._recent = [length, *self._recent[:30]]
        return length, end


class GivenSteps:
    """To each stop, the fewest equal steps that are no longer than `wanted`. `step` is the next; None at the end."""

    def __init__(self, stops: Stops, wanted: float) -> None:
        self.stops, self._wanted = stops, wanted
        self.step = self._first(1)

    def accept(self, excess: float = 1.0, longest: float = inf) -> None:
        """Go on from a step whose error, over what is allowed, was the `excess`. None should exceed the `longest`."""
        assert self.step is not None
        stop, parts, index = self.step
        self.step = Step(stop, parts, index + 1) if index + 1 < parts else self._first(stop + 1)

    def _first(self, stop: int) -> Step | None:
        return (
            Step(stop, self._parts(self.stops.span(stop) / self._wanted), 0) if stop < len(self.stops.times) else None
        )

    def _parts(self, least: float) -> int:
        return max(ceil(least - 1e-9), 1)


class ChosenSteps(GivenSteps):
    """The error of a step is taken to be its length to some `power`, until two rejections in a row measure that `rate`.

    If it `is_sparing` of factorisations, it waits until it can make two doublings at once, where the error allows both.
    """

    def __init__(self, stops: Stops, wanted: float, power: int) -> None:
        super().__init__(stops, wanted)
        self._power, self.rate, self.is_sparing = power, inf, False
        self._rejected: tuple[float, int] | None = None  # the last excess, and the halvings since
        self._has_grown, self._wait, self._waited = False, 0, 0

    def accept(self, excess: float = 1.0, longest: float = inf) -> None:
        assert self.step is not None
        stop, parts, index = self.step
        length, done = self.stops.span(stop) / parts, index + 1
        self._wait, self._waited = self._wait // (1 + self._has_grown), self._waited + 1
        room = min(-log2(max(excess, EPSILON)) / self._power, log2(longest / length) + 1e-9, _MOST_DOUBLINGS)
        if excess < _HOPEFUL and self._waited > _PATIENCE + 2 * self._wait and 2 * length <= longest:
            room = max(room, 1)
        doublings = int(max(room, 0)) * (self._waited > self._wait)
        fitting = (done & -done).bit_length() - 1  # the doublings after which it would still be at the end of a step
        if done == parts:
            self._wanted = min(max(length * 2**doublings, self._wanted * (parts == 1 and room >= 1)), longest)
            self.step = self._first(stop + 1)
        else:
            doublings = doublings if fitting >= doublings else fitting * (not self.is_sparing)
            self.step, self._wanted = Step(stop, parts >> doublings, done >> doublings), length * 2**doublings
        self._has_grown, self._rejected, self.rate = doublings > 0, None, inf

    def measure(self, excess: float) -> None:
        """Take in the excess of a step that is to be rejected."""
        if self._rejected and max(self._rejected[0], excess) < inf:
            self.rate = log2(self._rejected[0] / excess) / self._rejected[1]

    def reject(self, excess: float) -> None:
        """Try a shorter step. The excess is infinite for one that could not be solved for."""
        assert self.step is not None
        stop, parts, index = self.step
        if self._has_grown:
            halvings, self._wait = 1, min(2 * self._wait + 1, _LONGEST_WAIT)
        elif excess == inf:
            halvings = 1 + (self._rejected is not None)
        else:
            halvings = min(ceil(log2(excess) / min(max(self.rate, 1), self._power)), _MOST_HALVINGS)
        self.step, self._wanted = Step(stop, parts << halvings, index << halvings), self.stops.span(stop) / parts / 2
        self._has_grown, self._rejected, self._waited = False, (excess, halvings), 0

    def _parts(self, least: float) -> int:
        return int(2 ** ceil(log2(least) - 1e-9)) if least > 1 else 1
