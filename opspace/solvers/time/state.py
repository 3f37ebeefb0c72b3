"""Where a run stands, and the scales against which its errors are judged.

A field is judged against the largest size that it has had, times the share of theirs that the fields still have. So a
velocity that passes through zero keeps a scale, while a state that decays as a whole is followed to relative accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array
from ...assembly.inverses.structure import Leftover
from ...errors import ConvergenceError

DEEPEST_DECAY = 1e-6  # below this share of its peak, the rounding that a state had then would exceed 1e-10 of it
_NEGLIGIBLE = 1e-12  # beside the largest, a smaller field is rounding


class Scales(NamedTuple):
    """The `sizes` that the fields have and the `peaks` that they had, once they are `pooled` within each vector.

    What is driven from rest has no size at first by which to judge it, so it has one that is `foreseen`.
    """

    sizes: Array
    peaks: Array
    foreseen: Array
    noise: Array
    pooled: Callable[[Array], Array]

    def after(self, sizes: Array) -> "Scales":
        """With one more state."""
        sizes = self.pooled(sizes)
        return Scales(sizes, np.maximum(self.peaks, sizes), self.foreseen, self.noise, self.pooled)

    def working(self) -> Array:
        """Those that steps are held to."""
        scales = self.peaks * max((self.sizes / np.maximum(self.peaks, TINY)).max(), DEEPEST_DECAY)
        return np.asarray(np.maximum(scales, self.foreseen * (self.peaks < self.foreseen)))

    def reported(self) -> Array:
        """The same, but a field that is all rounding has that of the largest."""
        scales, peaks = self.working(), np.maximum(self.peaks, self.foreseen)
        return np.where(peaks <= np.maximum(_NEGLIGIBLE * peaks.max(), 100 * self.noise), scales.max(), scales)


class State(NamedTuple):
    """The `vector` at a time, with an estimate of its `error` as a vector, and the sizes of that as `errors`.

    Where steps damp waves, they damp their errors too, so `lost` has two bounds on that, both relative: the
    largest error so far, and the sum of the local ones.
    `imbalance` is the relative change that point and integral conditions have forced so far.
    """

    time: float
    vector: Array
    scales: Scales
    error: Array
    errors: Array
    lost: Array
    steps: int = 0
    imbalance: float = 0.0
    leftover: Leftover = Leftover()


class Breakdown(ConvergenceError):
    """The steps could not go beyond a time."""

    def __init__(self, time: float, is_undefined: bool = False) -> None:
        super().__init__(f"the steps stop at t = {time:.10g}")
        self.time, self.is_undefined = time, is_undefined
