"""Finding the jumps and pulses of data in time, which could fall between the points of a step unseen.

Over a step, each term that varies is sampled at Chebyshev points. It is smooth there if its series has ended by a
degree that the step can follow. Steps end at the jumps, which saves closing in on each by ever shorter ones.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from ...arrays import EPSILON, TINY, Array, length
from ...equations.signals import SCANNED_TIMES, signal_of
from ...equations.time import Timed
from ...errors import OpspaceError
from ...forms.graph.nodes import Given, all_nodes
from ...forms.placed_form import PlacedForm
from ...functions.norms import Norm
from .control import Stops
from .pulses import pulse_marks

_SMOOTH_DEGREE = 12  # three half steps' worth of Radau's stages
_NOISE = 1e-13  # the rounding of a user's function
_MARGIN = 1e-13  # of the run: times that are this near differ only by the rounding of a sum of steps
_FINEST_SCAN = 2**15  # times; enough for one hour in every day of a year
_PIECES = (np.arange(12) + 0.5) / 12  # the middles of those of a first survey, as shares of the run
_MOST_JUMPS = 10_000


class Roughness:
    """Each term that varies is followed through the mean of its values, and one random combination of them."""

    def __init__(self, problem: PlacedForm) -> None:
        terms = [(value, row.region) for row in problem.rows for _, value in row.timed]
        for term in (term for row in problem.rows for term in row.nonlinear):
            leaves = (node.value for node in all_nodes(term.value) if isinstance(node, Given))
            terms += [(value, term.domain) for value in leaves if isinstance(value, Timed)]
        self._terms = [signal_of(*term) for term in terms]
        self.has_terms, self._jumps, self._cuts = bool(terms), list[float](), list[float]()
        self._marks = [mark for term in terms if problem.duration for mark in pulse_marks(*term, problem.duration)]
        self._peak_times = np.full(len(terms), _MARGIN * problem.duration)
        self._weights = np.random.default_rng(0).standard_normal(4096)
        self._duration, self._peaks = problem.duration, np.full(len(terms), TINY)
        self._count: float = SCANNED_TIMES
        self._signals = lru_cache(maxsize=2 * _FINEST_SCAN)(self._signals)  # type: ignore[method-assign]
        self._smooth, self.margin = list[tuple[float, float]](), _MARGIN * problem.duration

    def stops(self, times: Array, are_chosen: bool, norm: Norm) -> Stops:
        """The requested times; and for steps that `are_chosen`, the jumps and pulses that any process has found."""
        marks, wanted = _of_all(self._marks, norm), np.unique(np.append(0, times))
        self._jumps = _of_all(self._breaks(np.append(times, marks)), norm)
        jumps = np.array(self._jumps)
        # A pulse with sharp ends needs no other marks.
        marks = [
            each
            for each, *near in zip(marks, [0, *marks], [*marks[1:], np.inf], strict=False)
            if not ((near[0] <= jumps) & (jumps <= near[1])).any()
        ]
        self._cuts = sorted({*self._jumps, *marks})
        stops = wanted.tolist()
        for cut in self._cuts if are_chosen else ():
            place = bisect_left(stops, cut - self.margin)
            if place < len(stops) and stops[place] > cut + self.margin:
                stops.insert(place, cut)
        places = (bisect_left(stops, jump - self.margin) for jump in self._jumps)
        return Stops(
            stops,
            frozenset(
                j
                for j, jump in zip(places, self._jumps, strict=True)
                if j < len(stops) and stops[j] <= jump + self.margin
            ),
        )

    def peak_times(self, norm: Norm) -> list[float]:
        """When each term is largest."""
        return _of_all([self.margin, *self._peak_times.tolist()], norm)

    def cuts(self, start: float, stop: float) -> list[float]:
        """The fractions of a step at which its data jumps, or has a pulse."""
        inside = self._cuts[bisect_right(self._cuts, start + self.margin) : bisect_left(self._cuts, stop - self.margin)]
        return [(each - start) / (stop - start) for each in inside]

    def within(self, start: float, stop: float) -> tuple[float, float]:
        """The ends of a step, but on its own side of any jump that only rounding separates from them."""
        jumps, margin = self._jumps, self.margin
        if not jumps:
            return start, stop
        first, last = (jumps[bisect_left(jumps, each - margin) :][:1] for each in (start, stop))
        is_after = bool(first) and first[0] <= start + margin
        return first[0] + 4 * EPSILON * self._duration if is_after else start, min(
            [stop, *(each for each in last if each > start + margin)]
        )

    def error(self, start: float, stop: float) -> float:
        """The share of the data's effect that one step between these times cannot follow."""
        if not self._terms or any(first <= start < stop <= last for first, last in self._smooth):
            return 0.0
        share, tail = (stop - start) / self._duration, self._size(self._series(start, stop)[_SMOOTH_DEGREE:])
        return share * _SMOOTH_DEGREE * tail * (tail > _NOISE)  # the terms of a jump fall as one over their degree

    def _breaks(self, times: Array) -> list[float]:
        """The last moment before each jump, from scans between some times.

        Where there is one short pulse there may be others, so the scan is repeated finely enough to see its like.
        """
        found, stops = set[float](), np.unique(np.append(0, times)).tolist()
        while self._terms:
            self._survey(np.array(sorted({*stops, *found})))
            found |= self._jumps_between(sorted({*stops, *found}))
            shortest = np.diff([0, *sorted(found), np.inf]).clip(self._duration / _FINEST_SCAN).min()
            if (count := min(np.pi * self._duration / shortest, _FINEST_SCAN)) < 1.5 * self._count:
                break
            self._count = count
        # The scans leave out their very ends, but a step must not cross a jump there.
        for stop in stops[1:] if self._terms else ():
            with suppress(OpspaceError):
                found |= {*self._jumps_among(np.array([max(stop - self.margin, 0), stop]))}
        return sorted(found)

    def _survey(self, times: Array) -> None:
        """Find the stretches where all is smooth, also at some times. Steps within those need no scan.

        The pieces overlap, so that no jump hides between two.
        """
        self._smooth = []
        for start, stop in (self._duration * (_PIECES[:, None] + [-1.2, 1.2] * _PIECES[:1]).clip(0, 1)).tolist():
            with suppress(OpspaceError):
                if start == stop or self._size((series := self._series(start, stop))[_SMOOTH_DEGREE:]) > _NOISE:
                    continue
                inside = times[(start < times) & (times < stop)]
                waves = np.cos(np.arccos(1 - 2 * (inside[:, None] - start) / (stop - start)) * np.arange(len(series)))
                values = np.reshape([self._signals(time) for time in inside.tolist()], (-1, *series.shape[1:]))
                if self._size(np.tensordot(waves, series, 1) - series[0] / 2 - values) <= 100 * _NOISE:
                    self._smooth.append(
                        (self._smooth.pop()[0] if self._smooth and self._smooth[-1][1] > start else start, stop)
                    )

    def _series(self, start: float, stop: float) -> Array:
        """Chebyshev's, with twice its first term."""
        times = self._scanned(start, stop).tolist()
        return np.asarray(scipy.fft.dct(list(map(self._signals, times)), type=1, axis=0) / (len(times) - 1))

    def _size(self, signals: Array) -> float:
        return float((np.abs(signals) / self._peaks[:, None]).max(initial=0))

    def _scanned(self, start: float, stop: float) -> Array:
        """Chebyshev's points. Data may jump at an end without harm."""
        count = max(2 * _SMOOTH_DEGREE, int(self._count * (stop - start) / self._duration))
        times = start + (stop - start) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        margin = min(self.margin, (stop - start) / 2)
        return np.asarray(np.clip(times, start + margin, stop - margin))

    def _jumps_between(self, stops: list[float]) -> set[float]:
        found, waiting = set[float](), list(pairwise(stops))
        while waiting and len(found) < _MOST_JUMPS:
            first, last = waiting.pop()
            with suppress(OpspaceError):  # the step that meets it reports it, once the earlier ones are done
                if self.error(first, last) and (jumps := sorted(self._jumps_among(self._scanned(first, last)))):
                    found.update(jumps)
                    waiting += pairwise([first, *jumps, last])
        return found

    def _jumps_among(self, times: Array) -> Iterator[float]:
        """The largest changes are followed by bisection, until one fades as its interval shrinks."""
        changes = self._changes(times.tolist())
        for place in np.argsort(-changes).tolist():
            before, after = times[place : place + 2].tolist()
            least, change = max(changes[place] / 8, 1000 * _NOISE), changes[place]
            while change > least and after - before > 2 * EPSILON * self._duration:
                first, second = self._changes([before, middle := (before + after) / 2, after])
                before, after, change = (before, middle, first) if first > second else (middle, after, second)
            if change <= least:
                return
            yield before

    def _changes(self, times: list[float]) -> Array:
        steps = np.abs(np.diff(list(map(self._signals, times)), axis=0))
        return np.asarray((steps / self._peaks[:, None]).max(axis=(1, 2)))

    def _signals(self, time: float) -> Array:
        parts = [values_at(time) for values_at in self._terms]
        sizes = np.array(list(map(length, parts)))
        self._peak_times, self._peaks = (
            np.where(sizes > self._peaks, time, self._peak_times),
            np.maximum(self._peaks, sizes),
        )
        return np.array([(part.sum() / len(part) ** 0.5, np.resize(self._weights, len(part)) @ part) for part in parts])


def _of_all(times: list[float], norm: Norm) -> list[float]:
    """Those of all the processes, in order."""
    own, found = sorted(times), [-np.inf]
    while (time := -norm.largest(-min(own[bisect_right(own, found[-1]) :][:1], default=np.inf))) < np.inf:
        found.append(time)
    return found[1:]
