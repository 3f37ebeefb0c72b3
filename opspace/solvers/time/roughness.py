"""Finding the jumps and pulses of data in time, which could fall between the points of a step unseen.

Over a step, each term that varies is sampled at Chebyshev points. It is smooth there if its series has ended by a
degree that the step can follow.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ...arrays import TINY, Array, length
from ...domains.callables import call_on_points
from ...domains.domain import Domain
from ...equations.expression import Expression, Impulse
from ...equations.nonlinear.graph import Given, all_nodes
from ...equations.sources import strength_of
from ...equations.split import SplitProblem
from ...equations.time import Timed, at_time
from ...functions.fun import Fun
from ...operators.arithmetic import SCALARS, Formula
from ...operators.operator import Identity

_SAMPLES = 256  # over the whole run, which costs about as much as twenty steps
_SMOOTH_DEGREE = 12  # three half steps' worth of Radau's stages
_NOISE = 1e-13  # the rounding of a user's function
_POINTS = 256  # at which data is sampled in space, unless there are more cells than that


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
        self._terms = [_values_of(*term) for term in terms]
        self._weights = np.random.default_rng(0).standard_normal(4096)
        self._duration, self._peaks = split.duration, np.full(len(terms), TINY)
        self._smooth = (0.0, 0.0)

    def error(self, start: float, stop: float) -> float:
        """The share of the data's effect that one step between these times cannot follow."""
        if not self._terms or self._smooth[0] <= start < stop <= self._smooth[1]:
            return 0.0
        share = (stop - start) / self._duration
        fractions = np.sin(np.linspace(0, np.pi / 2, max(2 * _SMOOTH_DEGREE, int(_SAMPLES * share)))) ** 2
        # Data may jump at an end without harm.
        times = np.clip(start + (stop - start) * fractions, np.nextafter(start, stop), np.nextafter(stop, start))
        series = scipy.fft.dct([self._signals(time) for time in times.tolist()], type=1, axis=0) / len(times)
        tail = float((np.abs(series[_SMOOTH_DEGREE:]).max(axis=0) / self._peaks[:, None]).max())
        if tail <= _NOISE:
            self._smooth = start, stop
        return share * _SMOOTH_DEGREE * tail * (tail > _NOISE)  # the terms of a jump fall as one over their degree

    def _signals(self, time: float) -> Array:
        parts = [values_at(time) for values_at in self._terms]
        self._peaks = np.maximum(self._peaks, list(map(length, parts)))
        return np.array([(part.sum() / len(part) ** 0.5, np.resize(self._weights, len(part)) @ part) for part in parts])


def _values_of(timed: Timed, domain: Domain) -> Callable[[float], Array]:
    degree = int((_POINTS / domain.space.cell_count) ** (1 / max(domain.dim, 1)))
    coordinates = domain.space.quadrature(max(degree, 1)).coordinates

    def values_at(time: float) -> Array:
        value = timed.at(time)
        if isinstance(value, Formula):
            return call_on_points(value.function, coordinates).ravel()
        if isinstance(value, SCALARS):
            return np.full(coordinates[0].size, value)
        if isinstance(value, Expression):  # point sources
            terms = at_time(((Identity, timed),), time)
            strengths = [strength_of(factor, each, domain) for factor, each in terms if isinstance(each, Impulse)]
            return np.full(coordinates[0].size, sum(strengths))
        return (value if isinstance(value, Fun) else Fun(value, domain, degree)).coefficients

    return values_at
