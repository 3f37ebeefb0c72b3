"""An error, shared out among the cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arguments import format_point
from ..arrays import Array, length
from ..domains.triangulation import Triangulation
from .decay import CellSeries


class Indicator(NamedTuple):
    """The part of a relative error that is due to each cell. The parts add up in this `power`.

    They fall as the tails of a `series` to the power `gain`. Without one, or if it `needs_cells`, degrees do not help.
    Refinement takes them below its aim by the factor `reserve`. Errors that are products have the series of their
    other factor as a `partner`.
    """

    errors: Array
    series: CellSeries | None = None
    power: int = 2
    gain: int = 1
    needs_cells: bool = False
    reserve: float = 1.0
    partner: CellSeries | None = None

    @property
    def total(self) -> float:
        return length(self.errors) if self.power == 2 else float(self.errors.sum())

    def excess(self, aim: float) -> Array:
        """The logarithm of the factor by which each cell's series must improve."""
        aim /= self.reserve
        if self.total <= aim:
            return np.full(len(self.errors), -np.inf)
        parts = np.sort(self.errors / aim) ** self.power
        below, above = np.cumsum(parts) - parts, np.arange(len(parts), 0, -1)
        first = np.argmax(below + above * parts > 1)
        level = aim * ((1 - below[first]) / above[first]) ** (1 / self.power)
        return np.asarray(np.log(np.maximum(self.errors / level, 1e-30)) / self.gain)


def whereabouts(cells: Triangulation, indicators: Sequence[Indicator]) -> str:
    """Where most of the error is."""
    worst = max(indicators, key=lambda each: each.total)
    order = np.argsort(-worst.errors)
    parts = np.cumsum((worst.errors[order] / (worst.total or 1)) ** worst.power)
    corners = cells.points[cells.cells[order[: 1 + np.searchsorted(parts, 0.8)]]]
    extent = np.ptp(cells.points, axis=0).max()
    centre, low, high = (
        format_point(point, extent, 3) for point in (corners[0].mean(0), corners.min((0, 1)), corners.max((0, 1)))
    )
    if np.ptp(corners, axis=(0, 1)).max() < 0.05 * extent:
        return f"The difficulty is at {centre}."
    hint = " If the data jumps or kinks there, let cells end on that line: see with_regions." * bool(cells.bend)
    return f"The difficulty is spread between {low} and {high}, and is greatest near {centre}.{hint}"
