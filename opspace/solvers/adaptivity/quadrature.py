"""The error of quadrature on cells where a coefficient has a pole.

Gauss's rule is exact there if the modes cancel the pole, as in u v / r^2, however poor the coefficient's series is. So
the error is measured on the solution itself: it is found again with a longer rule, and the two are compared.
"""

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...errors import IllPosedError
from ...functions.approximation.resolution import Resolution
from ...refinement.indicator import Indicator
from .indicators import series_of
from .task import Candidate

_SAFETY = 5.0  # a rule that is half as long again removes a third of the error in the integral of 1 / sqrt(x)
_UNSETTLED = 1e-3  # a larger relative change beside a pole counts in full, however small the cell is
_SHRINKAGE = 1e6  # of the cells at a pole, over which the change must halve if the integral exists


class QuadratureCheck:
    """Remembers, for each round, the size of the cells at the poles and how much the rule mattered."""

    def __init__(self) -> None:
        self._history = list[tuple[float, float]]()

    def errors(self, candidate: Candidate, other: Candidate, resolution: Resolution, is_pointwise: bool) -> Array:
        """For each field, from an `other` solution with a longer rule. Only values count unless it `is_pointwise`."""
        changes = np.maximum(candidate.distance(other) - candidate.floor - other.floor, 0)
        cells, poles = resolution.domain.triangulation, np.flatnonzero(resolution.poles)
        local = _local_changes(candidate, other)[poles] if is_pointwise else np.zeros(len(poles))
        change, worst = max(changes.max(), local.max()), poles[np.lexsort((-cells.heights[poles], local))[-1]]
        earlier = [each for height, each in self._history if height > _SHRINKAGE * cells.heights[worst]]
        if earlier and 2 * change > max(earlier[-1], _UNSETTLED):
            place = format_point(cells.points[cells.cells[worst]].mean(axis=0), np.ptp(cells.points, axis=0).max(), 3)
            raise IllPosedError(
                f"a term is not integrable at {place}, or only barely: its coefficient is infinite there, and the "
                f"solution depends on the quadrature as much on cells of size {cells.heights[worst]:.0e} as on ones a "
                "million times larger. The conditions there must let the solution cancel the pole, as u = 0 does for "
                "u / x**2; and an eigenproblem must have a lowest value."
            )
        self._history.append((cells.heights[worst], change))
        return np.asarray(np.maximum(_SAFETY * changes, local.max() * (local.max() > _UNSETTLED)))


def of_poles(resolution: Resolution, total: float) -> list[Indicator]:
    """A measured error of quadrature, shared evenly among the cells at the poles."""
    owners = [each.samples for each in resolution.sampled if each.poles.any()]
    count = sum(int(each.poles.sum()) for each in owners)
    return [Indicator(total / count * each.poles, each.series, power=1, needs_cells=True) for each in owners]


def _local_changes(candidate: Candidate, other: Candidate) -> Array:
    """On each cell, the largest change in a field, relative to the greatest size of any."""
    pairs = zip(candidate.fields, other.fields, strict=True)
    changes = np.max([series_of(own - each, 0).sizes for own, each in pairs], axis=0)
    return np.asarray(changes / (max(series_of(each, 0).sizes.max() for each in candidate.fields) or 1))
