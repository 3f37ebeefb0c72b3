"""Telling whether a wave has died of its own damping, or of steps that are too long.

Two runs that have both lost it agree, so comparing them cannot tell. Instead the last step in which the wave was strong
is taken again, in short and accurate parts.
"""

import numpy as np

from ....arrays import TINY, Array
from ..steppers.implicit import Stepper
from ..steppers.schemes import scheme_named

_STRONG, _FADED = 0.5, 1e-2  # of the peak
_PARTS = 8


class Fading:
    """It watches steps of given lengths."""

    def __init__(self, stepper: Stepper) -> None:
        self._equations, self._count, self._is_faded = stepper.equations, 0, False
        self._crest: tuple[Array, float, float, Array] | None = None

    def watch(self, states: Array, time: float, length: float, sizes: Array, peaks: Array) -> None:
        """Take in a step from some time."""
        share = (sizes / np.maximum(peaks, TINY)).max()
        if share >= _STRONG:
            self._crest, self._count = (states, time, length, peaks), 0
        self._is_faded = share < _FADED
        self._count += not self._is_faded

    @property
    def is_by_the_steps(self) -> bool:
        """Whether the wave has faded, and the errors of the steps in which it did so add up to its size."""
        if not self._is_faded or self._crest is None:
            return False
        (states, time, length, peaks), stepper = self._crest, Stepper(self._equations, scheme_named(None))
        state = states[:, 0]
        for part in range(_PARTS):
            if (
                found := stepper.step(state, time + part * length / _PARTS, length / _PARTS, None, peaks, 1e-6)
            ) is None:
                return False
            state = found[:, -1]
        sizes = self._equations.sizes(np.column_stack([state - states[:, -1], state]))
        error, left = (sizes / np.maximum(peaks, TINY)[:, None]).max(axis=0)
        return bool(error * self._count > _STRONG or left < _STRONG**3)  # even the parts may be too long
