"""The normal slope on each edge, as an unknown beside the continuous deflection."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.triangulation import Polytope
from ...linalg.lattice import Lattice
from ...spaces.piecewise.continuous import DofMap


class SlopeDofMap(DofMap):
    """On sides, the slopes of the `plates` count as further fields, after the true ones.

    A slope has the modes of its edge, and shares none with the next. `signs[side, c]` is one if it is along the outward
    normal of cell c, as on the boundary, and otherwise minus one.
    """

    def __init__(self, domain: Polytope, degree: int, continuous: Sequence[bool], plates: Sequence[int]) -> None:
        super().__init__(domain, degree, continuous)
        cells, count, self.plates = domain.triangulation, self.modes.facet.size, plates
        edges = cells.side_numbers.T
        each = count * (int(edges.max()) + 1)
        own = count * edges[:, None] + np.arange(count)[:, None]
        self._slopes = self.size + own + each * np.arange(len(plates))[:, None, None, None]
        self.size += each * len(plates)
        self.signs = np.ones(edges.shape)
        self.signs[cells.interfaces[1][::-1]] = -1

    @property
    def by_field(self) -> list[Array]:
        """For each true field, a column for each cell: its modes, and for a plate then those of each side's slope."""
        slopes = dict(zip(self.plates, self._slopes, strict=True))
        return [np.vstack([own, *slopes.get(j, ())]) for j, own in enumerate(self.numbers)]

    @property
    def by_cell(self) -> Array:
        return np.vstack(self.by_field)

    def above(self, degrees: Array) -> Array:
        """A slope has one degree less."""
        is_above, is_within = super().above(degrees), Lattice(1, self.modes.degree).degrees[:, None] < degrees
        is_above[self._slopes[:, :, is_within]] = False
        return is_above

    def numbers_on(self, boundary: Boundary) -> Array:
        slopes = self._slopes.swapaxes(1, 2)[:, :, boundary.sides, boundary.cells]
        return np.concatenate([super().numbers_on(boundary), slopes])
