"""What a run at one degree gives: snapshots, and the scales against which their errors are judged.

A field is judged against the largest size that it has had, times the share of theirs that the fields still have. So a
velocity that passes through zero keeps a scale, while a state that decays as a whole is followed to relative accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...arrays import TINY, Array
from ...assembly.inverses.structure import Leftover
from ...errors import ConvergenceError

DEEPEST_DECAY = 1e-6  # below this share of its peak, the rounding that a state had then would exceed 1e-10 of it
_NEGLIGIBLE = 1e-12  # beside the largest, a smaller field is rounding


@dataclass(frozen=True)
class Snapshot:
    """The state at a time, with the scale of each field and its absolute error from the steps.

    `imbalance` is the relative change that point and integral conditions have forced so far.
    """

    time: float
    vector: Array
    scales: Array
    errors: Array
    imbalance: float = 0.0
    leftover: Leftover = field(default_factory=Leftover)


class Scales:
    """The sizes that the fields have had, once they are `pooled` within each vector.

    What is driven from rest also has those that are `foreseen`, until it reaches them.
    """

    def __init__(self, sizes: Array, pooled: Callable[[Array], Array], foreseen: Array | float = 0.0) -> None:
        self.peaks, self._noise, self._pooled, self._foreseen = pooled(sizes), np.zeros(len(sizes)), pooled, foreseen

    def of(self, sizes: Array) -> Array:
        """The scales of a state with these sizes, if it came next."""
        peaks = np.maximum(self.peaks, sizes := self._pooled(sizes))
        scales = peaks * max((sizes / np.maximum(peaks, TINY)).max(), DEEPEST_DECAY)
        return np.asarray(np.maximum(scales, self._foreseen * (peaks < self._foreseen)))

    def add(self, sizes: Array, noise: Array | float = 0.0) -> Array:
        """Take in a state, and give the scales to report: a field that is all rounding has that of the largest."""
        self.peaks, self._noise = np.maximum(self.peaks, self._pooled(sizes)), np.maximum(self._noise, noise)
        scales, peaks = self.of(sizes), np.maximum(self.peaks, self._foreseen)
        is_zero = peaks <= np.maximum(_NEGLIGIBLE * peaks.max(), 100 * self._noise)
        return np.where(is_zero, scales.max(), scales)


ScalesFrom = Callable[[Array], Scales]
"""What starts the scales of a run, from the sizes at t = 0."""


class Breakdown(ConvergenceError):
    """A run could not go beyond a time. The size of its state and its rate of change had grown by these factors."""

    def __init__(self, time: float, growth: float = 1.0, speed_up: float = 1.0, is_undefined: bool = False) -> None:
        super().__init__(f"the steps stop at t = {time:.10g}")
        self.time, self.growth, self.speed_up, self.is_undefined = time, growth, speed_up, is_undefined
