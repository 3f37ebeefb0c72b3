"""Finding the jumps and pulses of data in time, which could fall between the points of a step unseen.

Over a step, each term that varies is sampled at Chebyshev points. It is smooth there if its series has ended by a
degree that the step can follow. Steps end at the jumps, which saves closing in on each by ever shorter ones.
"""

from bisect import bisect_left

import numpy as np
import scipy

from ...arrays import EPSILON, TINY, Array, length
from ...equations.nonlinear.graph import Given, all_nodes
from ...equations.signals import SCANNED_TIMES, signal_of
from ...equations.split import SplitProblem
from ...equations.time import Timed

_SMOOTH_DEGREE = 12  # three half steps' worth of Radau's stages
_NOISE = 1e-13  # the rounding of a user's function
_MARGIN = 1e-13  # of the run: times that are this near differ only by the rounding of a sum of steps
_QUIET = 1e-2  # of a term's peak
_MOST_JUMPS = 1000  # between two requested times


class Roughness:
    """Each term that varies is followed through the mean of its values, and one random combination of them."""

    def __init__(self, split: SplitProblem) -> None:
        terms = [
            (value, row.region)
            for row, own in zip(split.problem.rows, split.rows, strict=True)
            for _, value in own.timed
        ]
        for term in (term for row in split.rows for term in row.nonlinear):
            leaves = (node.value for node in all_nodes(term.value) if isinstance(node, Given))
            terms += [(value, term.domain) for value in leaves if isinstance(value, Timed)]
        self._terms = [signal_of(*term) for term in terms]
        self.has_terms, self._jumps = bool(terms), list[float]()
        self._weights = np.random.default_rng(0).standard_normal(4096)
        self._duration, self._peaks = split.duration, np.full(len(terms), TINY)
        self._smooth, self.margin = (0.0, 0.0), _MARGIN * split.duration

    @property
    def starts_quietly(self) -> bool:
        """Whether some term is far smaller at first than it becomes."""
        self.error(0.0, self._duration)  # which finds the peaks
        return any(
            length(values_at(self.margin)) < _QUIET * peak
            for values_at, peak in zip(self._terms, self._peaks, strict=True)
        )

    def error(self, start: float, stop: float) -> float:
        """The share of the data's effect that one step between these times cannot follow."""
        if not self._terms or self._smooth[0] <= start < stop <= self._smooth[1]:
            return 0.0
        share, times = (stop - start) / self._duration, self._scanned(start, stop)
        series = scipy.fft.dct([self._signals(time) for time in times.tolist()], type=1, axis=0) / len(times)
        tail = float((np.abs(series[_SMOOTH_DEGREE:]).max(axis=0) / self._peaks[:, None]).max())
        if tail <= _NOISE:
            self._smooth = start, stop
        return share * _SMOOTH_DEGREE * tail * (tail > _NOISE)  # the terms of a jump fall as one over their degree

    def breaks(self, start: float, stop: float) -> list[float]:
        """Where steps between these times should end: at the last moment before each jump."""
        found, waiting = list[float](), [(start, stop)]
        while waiting and len(found) < _MOST_JUMPS:
            first, last = waiting.pop()
            if self.error(first, last) and (time := self._jump(self._scanned(first, last))):
                found.append(time)
                waiting += [(first, time), (time, last)]
        # The scan leaves out the very end, but the last step must not cross a jump there.
        near = np.array([stop - self.margin, stop])
        if self.has_terms and start < near[0] and (time := self._jump(near)):
            found.append(time)
        self._jumps = sorted({*self._jumps, *found})
        return sorted(found)

    def before_jump(self, time: float) -> float:
        """The end of a step, unless rounding has put that past a jump that is known."""
        place = bisect_left(self._jumps, time - self.margin)
        return min([time, *self._jumps[place : place + 1]])

    def _scanned(self, start: float, stop: float) -> Array:
        """Chebyshev's points. Data may jump at an end without harm."""
        count = max(2 * _SMOOTH_DEGREE, int(SCANNED_TIMES * (stop - start) / self._duration))
        times = start + (stop - start) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        margin = min(self.margin, (stop - start) / 2)
        return np.asarray(np.clip(times, start + margin, stop - margin))

    def _jump(self, times: Array) -> float | None:
        """The largest change is followed by bisection. It is no jump if it fades as the interval shrinks."""
        signals, first_change = list(map(self._signals, times.tolist())), 0.0
        while True:
            changes = (np.abs(np.diff(signals, axis=0)) / self._peaks[:, None]).max(axis=(1, 2))
            place = int(changes.argmax())
            if changes[place] <= max((first_change := first_change or changes[place]) / 8, 1000 * _NOISE):
                return None
            before, after = times[place : place + 2].tolist()
            if after - before <= 2 * EPSILON * self._duration:
                return float(before)
            times = np.array([before, middle := (before + after) / 2, after])
            signals = [signals[place], self._signals(middle), signals[place + 1]]

    def _signals(self, time: float) -> Array:
        parts = [values_at(time) for values_at in self._terms]
        self._peaks = np.maximum(self._peaks, list(map(length, parts)))
        return np.array([(part.sum() / len(part) ** 0.5, np.resize(self._weights, len(part)) @ part) for part in parts])
