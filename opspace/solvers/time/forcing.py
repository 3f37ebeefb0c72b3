"""The right sides of equations at any time."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...equations.data import Load, RightSide
from ...equations.expression import Equation
from ...equations.problem import Row
from ...equations.time import Timed, at_time
from ...errors import OpspaceError

_TRIAL_FRACTIONS = np.array([0, 0.03, 0.19, 0.41, 0.73, 1])


class Forcing:
    """Data that varies is resolved at a few times, and sampled as finely as those needed at all the others.

    `doubt` is the relative uncertainty that is left in data that could not be resolved.
    """

    def __init__(self, equations: Sequence[Equation], rows: Sequence[Row], degree: int, duration: float) -> None:
        self._degree, self.doubt = degree, 0.0
        self._parts = []
        for equation, row in zip(equations, rows, strict=False):
            static = RightSide(row, tuple(term for term in equation.data if not isinstance(term[1], Timed)))
            timed = tuple(term for term in equation.data if isinstance(term[1], Timed))
            sampling, self.doubt = 2 * degree + 2, max(self.doubt, static.relative_doubt(degree))
            for time in (duration * _TRIAL_FRACTIONS).tolist() if timed else ():
                with suppress(OpspaceError):  # the step that meets it reports it, once the earlier ones are done
                    trial = RightSide(row, at_time(timed, time))
                    sampling = max(sampling, trial.load(degree).value.degree)
                    self.doubt = max(self.doubt, trial.relative_doubt(degree))
            self._parts.append((row, static.load(degree), timed, sampling))

    def at(self, time: float) -> list[Load]:
        """One load for each equation."""
        loads = []
        for row, static, timed, sampling in self._parts:
            if timed:
                varying = RightSide(row, at_time(timed, time), sampling).load(self._degree)
                loads.append(Load.combination([(1.0, static), (1.0, varying)]))
            else:
                loads.append(static)
        return loads
