"""Which cells must improve, and by how much.

Every cell whose error is above a common level is marked, and that level is the one at which the total meets the aim.
That is the equidistribution of Zienkiewicz and Zhu, which takes fewer rounds than marking a fixed share. A cell's rate
is that of its coefficients, unless its last degrees gained less than that predicted (Melenk and Wohlmuth, 2001).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..domains.meshes.cutting.splitting import edge_corners, is_thin
from ..domains.triangulation import Triangulation
from .decay import PLAIN, SLOWEST, CellSeries
from .indicator import Indicator

# These were tuned on NIST's problems, with their features moved about, and on the corners of polygons.
ROUGH = 0.7  # a rate at which a higher degree is not worth trying
SURE = 7  # in a solid, cuts are so costly that they wait for the rate of a series of this degree
ALGEBRAIC = 6.0  # a decay as this power of the degree, or a lower one, may be that of a singularity


class Past(NamedTuple):
    """For each cell, from the round before: the `degrees`, `errors` and `tails` of its parent, if that was marked.

    Where layers were cut, `shrinkage` is their ratio of sizes.
    """

    degrees: Array
    errors: Array
    tails: Array
    is_cut: Array
    shrinkage: Array


class Marks:
    """For each cell, what the indicator that asks the most of it says. It `needs` to gain this logarithm.

    Whichever that is, its pollution has `energy_needs` too.
    """

    def __init__(
        self, mesh: Triangulation, degrees: Array, indicators: Sequence[Indicator], aim: float, past: Past | None
    ) -> None:
        self._past, self.tails = past, np.zeros(len(degrees))
        count, table = len(mesh.cells), np.array([each.excess(aim) for each in indicators])
        leaders, self._degrees = table.argmax(axis=0), degrees
        self.needs = table.max(axis=0).clip(-100)
        gains = np.array([each.gain for each in indicators])
        self.energy_needs = 2 * table[gains == 2].max(axis=0, initial=-100)
        self.is_marked, self.needs_cells = self.needs > 0, np.zeros(count, dtype=bool)
        self.errors, self.rates, self.gains = np.zeros(count), np.full(count, 0.5), np.ones(count)
        self.exponents, self.likeness = np.full(count, ALGEBRAIC), np.zeros((2 ** (mesh.dim + 1) - 1, count))
        self.steep = np.zeros((count, len(edge_corners(mesh.dim))), dtype=bool)
        for leader in np.unique(leaders[self.is_marked]).tolist():
            errors, series, _, gain, needs_cells, *_ = indicators[leader]
            cells = np.flatnonzero(self.is_marked & (leaders == leader))
            self.errors[cells], self.gains[cells], self.needs_cells[cells] = (
                errors[cells],
                gain,
                needs_cells or not series,
            )
            if series is not None:
                self._read(series.on(cells), cells, is_thin(mesh)[cells])
        is_slow = self.is_marked & ~self.needs_cells & (self.exponents < ALGEBRAIC) & (mesh.dim > 1)
        for each in indicators if is_slow.any() else ():
            if (other := each.series if each.needs_cells else each.partner) and other.order == 1:
                self._blame(other, is_slow & (each.errors > 0))

    def steps(self, highest: int) -> Array:
        """The degrees that each cell must gain. Slow decay is taken for a power of the degree, as at a singularity."""
        geometric = self.needs / -np.log(self.rates)
        algebraic = (self._degrees + 1) * np.expm1((self.needs / self.exponents).clip(max=np.log(2 * highest)))
        return np.asarray(np.ceil(np.where(self.rates < ROUGH, geometric, algebraic)).clip(0))

    def degrees_within(self, parents: Array, ratios: Array, highest: int) -> Array:
        """For pieces of these relative sizes. They are that much further from a pole, in units of their own size."""
        rates, degrees = self.rates[parents], self._degrees[parents]
        finer = np.arcsinh((1 / rates - rates) / 2 / ratios)
        wanted = np.ceil((self.needs[parents] - degrees * np.log(rates)) / finer)
        is_hopeless = self.needs_cells[parents] | ((wanted > highest) & (rates > ROUGH))
        return np.where(is_hopeless, degrees, np.maximum(wanted, degrees - 1))

    def _blame(self, other: CellSeries, is_slow: Array) -> None:
        """Where data or a dual is plainly singular, so is a slow solution, whose own terms may show it less clearly."""
        if len(cells := np.flatnonzero(is_slow & (-other.degrees * np.log(other.rates) < ALGEBRAIC))):
            likeness = other.on(cells).likeness
            self.likeness[:, cells] = np.maximum(self.likeness[:, cells], likeness * (likeness > PLAIN))
            cells = cells[likeness.max(axis=0) > PLAIN]
            self.exponents[cells] = self.exponents[cells].clip(max=ALGEBRAIC / 2)

    def _read(self, series: CellSeries, cells: Array, thin: Array) -> None:
        rates, self.tails[cells] = series.rates, series.tails
        if past := self._past:  # a higher degree that gained less than it promised shows the true rate
            steps, before = (self._degrees - past.degrees)[cells], past.tails[cells]
            is_known = (steps > 1) & (before > 0) & ~past.is_cut[cells]
            gained = np.divide(series.tails, before, out=0 * before, where=is_known) ** (1 / steps.clip(1))
            rates = np.maximum(rates, gained.clip(max=SLOWEST))
        self.rates[cells], self.exponents[cells] = rates, -series.degrees * np.log(rates)
        is_slow = (self.exponents[cells] < ALGEBRAIC) & (series.order == 1)
        if is_slow.any():
            self.likeness[:, cells[is_slow]] = series.on(is_slow).likeness
        if thin.any():
            slopes = series.on(thin).along_edges
            self.steep[cells[thin]] = slopes > 0.7 * slopes.max(axis=1, keepdims=True)
