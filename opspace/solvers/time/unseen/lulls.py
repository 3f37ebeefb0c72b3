"""Noticing a field that all but comes to rest and then moves again, as an epidemic does between its waves.

What it does afterwards depends on every digit of its small motion during the lull, which a tolerance for the whole
state does not protect. If that motion sinks below rounding it is lost, and only the Jacobian shows that it would grow.
"""

from contextlib import suppress

import numpy as np

from ....arrays import EPSILON, Array
from ....errors import ConvergenceError
from ..steppers.implicit import Stepper
from .growth import growth_rate

_DEEP = 1e3  # a lull is this much slower than the motion before it and after it
_LOOKS = 16  # at the Jacobian in a run, at most
_RESTING = 100  # times its rounding, below which a change has no direction that can be trusted


class Lulls:
    """It watches the steps of a run that ends at some time."""

    def __init__(self, stepper: Stepper, end: float) -> None:
        self._equations, self._scheme, self._end = stepper.equations, stepper.scheme, end
        self._fastest, self._slowest = np.zeros((2, len(stepper.equations.series_lengths)))
        self._motions: dict[int, Array] = {}  # of each field, the last change that was well above rounding
        self._looked = self._growth = 0.0
        self.has_revived = False

    @property
    def lost(self) -> float:
        """The relative error that has grown from the rounding of fields at rest."""
        return float(EPSILON * np.expm1(min(self._growth, -np.log(EPSILON))))

    def watch(self, state: Array, time: float, length: float, change: Array, changes: Array, noise: Array) -> None:
        """Take in a step that ended in a state, with its change, the sizes of that, and their rounding."""
        if self._equations.problem.is_linear:
            return
        speeds, is_moving = np.maximum(changes, noise) / length, changes > _RESTING * noise
        self.has_revived |= bool((is_moving & (_DEEP * self._slowest < np.minimum(speeds, self._fastest))).any())
        self._slowest = np.where(speeds >= self._fastest, speeds, np.minimum(self._slowest, speeds))
        self._fastest = np.maximum(self._fastest, speeds)
        self._motions.update(dict.fromkeys(np.flatnonzero(is_moving).tolist(), change))
        if not (resting := [place for place in self._motions if changes[place] <= noise[place]]):
            self._looked = time
        elif (span := time - self._looked) >= self._end / _LOOKS:
            self._growth += span * self._rate(state, time, span, resting)
            self._looked = time

    def _rate(self, state: Array, time: float, span: float, resting: list[int]) -> float:
        stepper, motion = Stepper(self._equations, self._scheme), self._motions[resting[0]]
        scales = self._equations.sizes(motion[:, None])[:, 0]
        scales[np.setdiff1d(np.arange(len(scales)), resting)] = np.inf
        with suppress(ConvergenceError):
            stepper.renew(state, time)
            return growth_rate(stepper, np.e / span, motion, scales)
        return 0.0
