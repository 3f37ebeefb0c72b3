"""Finding the jumps and pulses of data in time, which could fall between the points of a step unseen."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...arrays import Array, length
from ...equations.data import RightSide
from ...equations.expression import Equation
from ...equations.problem import Row
from ...equations.time import at_time, timed_terms
from ...linalg.lattice import resized

_SAMPLES = 256  # over the whole run
_SMOOTH_DEGREE = 12
_NOISE = 1e-13
_PROBE_DEGREE = 2
_PROBE_POINTS = 256


class Roughness:
    """Each term that varies is followed through one random combination of its low coefficients."""

    def __init__(self, equations: Sequence[Equation], rows: Sequence[Row], duration: float) -> None:
        self._terms = [
            (row, term) for each, row in zip(equations, rows, strict=False) for term in timed_terms(each.expression)
        ]
        sizes = [row.region.space.dimension(_PROBE_DEGREE) for row, _ in self._terms]
        self._weights = [np.random.default_rng(0).standard_normal(size) for size in sizes]
        self._duration, self._peaks = duration, np.full(len(sizes), np.finfo(float).tiny)
        self._smooth = (0.0, 0.0)
        self._found: dict[tuple[float, float], float] = {}

    def error(self, start: float, stop: float) -> float:
        """The share of the data's effect that one step between these times cannot follow."""
        if not self._terms or self._smooth[0] <= start < stop <= self._smooth[1]:
            return 0.0
        if (start, stop) not in self._found:
            share = (stop - start) / self._duration
            fractions = np.sin(np.linspace(0, np.pi / 2, max(2 * _SMOOTH_DEGREE, int(_SAMPLES * share)))) ** 2
            # Data may jump at an end without harm.
            times = np.clip(start + (stop - start) * fractions, np.nextafter(start, stop), np.nextafter(stop, start))
            series = scipy.fft.dct([self._signals(time) for time in times.tolist()], type=1, axis=0) / len(times)
            tail = float((np.abs(series[_SMOOTH_DEGREE:]).max(axis=0) / self._peaks).max())
            self._found[start, stop] = share * tail * (tail > _NOISE)
        if not self._found[start, stop]:
            self._smooth = start, stop
        return self._found[start, stop]

    def _signals(self, time: float) -> Array:
        parts = [
            resized(RightSide(row, at_time((term,), time), _sampling(row)).load(0).value.coefficients, len(weights))
            for (row, term), weights in zip(self._terms, self._weights, strict=True)
        ]
        self._peaks = np.maximum(self._peaks, list(map(length, parts)))
        return np.array([weights @ part for weights, part in zip(self._weights, parts, strict=True)])


def _sampling(row: Row) -> int:
    lattice = row.region.space.lattice(0)
    return max(int((_PROBE_POINTS / lattice.components) ** (1 / max(lattice.dim, 1))), _PROBE_DEGREE)
