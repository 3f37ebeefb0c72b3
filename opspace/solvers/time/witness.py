"""The least resolved state that each cell has during a run, so that refinement serves all of it."""

import numpy as np

from ...arrays import Array
from ...discretisations.discretisation import Discretisation
from ...functions.fun import Fun, by_cell
from ..adaptivity.indicators import series_of
from .run import Snapshot

_FORGOTTEN = 1 / 8  # of a run with diffusion: the sharper detail before that has mostly been smoothed away since


class Witness:
    """It watches the first `count` fields. The errors of early steps fade, if the run has a length for `fading`."""

    def __init__(self, equations: Discretisation, degrees: Array, count: int, fading: float) -> None:
        self._equations, self._degrees, self._fading = equations, degrees, fading
        self._tails = np.zeros((count, len(degrees)))
        self._worst = [np.zeros((size // len(degrees), len(degrees))) for size in equations.series_lengths[:count]]

    def __call__(self, snapshot: Snapshot) -> None:
        weight = min(snapshot.time / (_FORGOTTEN * self._fading), 1) ** 4 if self._fading else 1.0
        for place, fun in enumerate(self._equations.fields(snapshot.vector)[: len(self._worst)]):
            factor = weight / (snapshot.scales[place] or np.inf)
            tails = factor * series_of(fun, self._degrees).tails
            columns, is_worse = factor * by_cell(fun), tails > self._tails[place]
            self._worst[place] = np.where(is_worse, columns, self._worst[place])
            self._tails[place] = np.maximum(self._tails[place], tails)

    @property
    def fields(self) -> list[Fun]:
        """Each cell's series is from its own time, and is relative to the size that its field then had."""
        return [Fun.from_coefficients(self._equations.split.problem.domain, each.ravel()) for each in self._worst]
