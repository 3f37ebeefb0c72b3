"""Where cells get layers that shrink towards a point, an edge or a side; how many; and with what degrees."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..domains.meshes.cutting.splitting import RATIO, edge_corners
from ..domains.triangulation import Triangulation, find_rows
from .bending import Bending
from .marking import ALGEBRAIC, SURE, Marks

if TYPE_CHECKING:
    from .layout import Layout

# These were tuned with those of `marking.py`.
_LIKE, _VERY_LIKE = 0.55, 0.95  # the `likeness` that points to a corner or to the boundary; and to a line inside
_LAYER_GAIN = 1.25  # the logarithm of what a cell of a layer gains with each degree
_FIRST_LAYERS, _MOST_LAYERS, _MOST_THIN_LAYERS = 3, 10, 2  # in one round: before the rate is known; after; along a side
_THINNEST = 1e-7  # height over length; the square of this must stay well above rounding


class Grading:
    """The number of layers at each point. `corners[c]` has a bit for each corner of cell c to which they lead."""

    def __init__(self, layout: "Layout", marks: Marks, is_raised: Array, room: Array, bending: Bending | None) -> None:
        """`room` is the logarithm of how far rounding lets each cell shrink."""
        mesh, degrees = layout.domain.triangulation, layout.degrees
        self._mesh, self._marks, self._degrees = mesh, marks, degrees
        bits = self._scores(layout.past is not None).argmax(axis=0) if marks.likeness.any() else 0 * degrees
        bits = np.where(bits > 0, bits, bending.corners(mesh, marks)) if bending else bits
        self.corners = np.where(is_raised, 0, bits)
        has_corner = (self.corners[:, None] >> np.arange(mesh.dim + 1) & 1).astype(bool)
        self._powers, most = _powers_and_most_layers(layout, marks, 2 if bending else 1)
        is_side = has_corner.sum(axis=1) > 1
        most[is_side] = _MOST_THIN_LAYERS
        room = np.where(is_side, np.minimum(room, np.log(mesh.heights / mesh.diameters / _THINNEST)), room)
        # Where r^a leaves an error of h^(a + dim / 2) in a cell, it pollutes the rest by h^(2 a + dim - 2).
        slower = np.where(marks.gains > 1, self._powers, (2 * self._powers - 2).clip(1))
        # In a solid a layer costs less than a high degree, so the innermost cells trade the one for the other.
        self._innermost = np.minimum(degrees, SURE) if mesh.dim == 3 else degrees
        needs = marks.needs + marks.exponents * np.log((degrees + 1) / (self._innermost + 1))
        wanted = np.maximum(needs * marks.gains / self._powers, marks.energy_needs / slower * ~is_side)
        wanted = np.ceil(wanted / -np.log(RATIO))
        layers = np.minimum(np.minimum(wanted, most), room // -np.log(RATIO)).clip(0).astype(int)
        self.depths = self._most_at_points(layers[:, None] * has_corner).clip(0).astype(int)
        self._tied = self._tied_edges(has_corner & (layers > 0)[:, None])

    def on(self, fine: Triangulation) -> tuple[Array, Array]:
        """The depths, and the edges along which layers run, once some edges have been halved."""
        depths, tied = np.pad(self.depths, (0, len(fine.points) - len(self.depths))), self._tied
        middles = find_rows(fine.points, self._mesh.points[tied].mean(axis=1)) if len(tied) else tied[:, 0]
        is_halved = middles >= 0
        depths[middles[is_halved]] = depths[tied[is_halved]].min(axis=1)
        halves = [np.column_stack([ends, middles[is_halved]]) for ends in tied[is_halved].T]
        return depths, np.vstack([tied, *halves])

    def within(self, fine: Triangulation, parents: Array, peaks: Array) -> tuple[Array, Array]:
        """For each piece of a graded cell: how far out it reaches, as a share of that cell; and its degree.

        `peaks` is the logarithm of what the values on each cell must gain, however small its measure.
        """
        marks, degrees = self._marks, self._degrees[parents]
        weights = self._mesh.barycentric(fine.points[fine.cells], parents[:, None])
        is_away = 1 - (self.corners[parents, None] >> np.arange(fine.dim + 1) & 1)
        distances = (weights * is_away[:, None]).sum(axis=2)
        reach = distances.max(axis=1).clip(1e-30)
        # Values near a corner are often what is wanted, so a layer's small measure earns it no lower degree.
        powers = np.where(marks.gains > 1, self._powers / 2, self._powers - fine.dim / 2).clip(0.3)[parents]
        needs = np.maximum(marks.needs, peaks)[parents] + powers * np.log(reach)
        wanted = np.ceil((needs + 2.5 * np.log(degrees + 1.0)) / _LAYER_GAIN)
        is_innermost = distances.min(axis=1) < 0.01 * reach
        return reach, np.where(is_innermost | marks.needs_cells[parents], self._innermost[parents], wanted.clip(5))

    def _scores(self, is_later: bool) -> Array:
        """The likeness of each cell to those of its corners, edges and sides that may be graded.

        An edge or a side must be on the boundary, or leave no doubt. A point must be voted for, and stand out. After
        the first round, one around which all is poor and slow needs neither.
        """
        mesh, marks, width = self._mesh, self._marks, self._mesh.dim + 1
        scores, points = marks.likeness * (marks.likeness > _VERY_LIKE), 1 << np.arange(width)
        for size in range(2, width):
            on_boundary = mesh.facets[:, list(combinations(range(mesh.dim), size))].reshape(-1, size)
            for chosen in combinations(range(width), size):
                bits = sum(1 << corner for corner in chosen)
                if len(cells := np.flatnonzero(marks.likeness[bits] > _LIKE)):
                    cells = cells[find_rows(on_boundary, mesh.cells[cells][:, chosen]) >= 0]
                    scores[bits, cells] = marks.likeness[bits, cells]
        scores[points] = marks.likeness[points]
        around = np.bincount(mesh.cells.ravel(), np.repeat(marks.errors, width))
        has_corner = np.arange(len(scores))[:, None] >> np.arange(width) & 1
        votes = (scores[:, :, None] * has_corner[:, None]).max(axis=0) * marks.errors[:, None]
        is_voted = np.bincount(mesh.cells.ravel(), votes.ravel()) > _LIKE * around
        # The least need around each point; and near each cell, but for its worst point, whose cells are all poor.
        quietest = -self._most_at_points(-marks.needs[:, None])
        background = np.sort(quietest[mesh.cells], axis=1)[:, -2]
        # A poor cell disturbs the corners of its neighbours, so inside the domain a point must be worse than those.
        others = self._most_at_points(np.where(scores.max(axis=0) > _LIKE, 0, marks.needs)[:, None]).clip(0)
        is_worst = marks.needs > np.maximum(others[mesh.cells].max(axis=1), background + 1)
        matters = marks.errors > around[mesh.cells].min(axis=1) / 10
        is_fast = self._touches((marks.exponents > ALGEBRAIC * 2 / 3) & ~marks.needs_cells & matters)
        stands_out = self._touches(is_worst) & ~is_fast
        stands_out[mesh.facets] = True
        stands_out |= -self._most_at_points(-marks.likeness[points].T) > _VERY_LIKE  # in every cell around it
        is_slow = ~is_fast & ~self._touches(marks.exponents > ALGEBRAIC / 2)
        is_lone = is_later & is_slow & (quietest > self._most_at_points(background[:, None]) + 0.5)
        scores[points] *= (is_voted & stands_out)[mesh.cells].T
        scores[points] = np.maximum(scores[points], _LIKE * is_lone[mesh.cells].T)
        return np.asarray(scores * (scores > _LIKE / 2))

    def _most_at_points(self, values: Array) -> Array:
        """The largest of `values[cell, corner]` at each point."""
        most = np.full(len(self._mesh.points), -np.inf)
        np.maximum.at(most, self._mesh.cells, values)
        return most

    def _touches(self, is_chosen: Array) -> Array:
        """Which points belong to some of these cells."""
        return np.bincount(self._mesh.cells[is_chosen].ravel(), minlength=len(self._mesh.points)) > 0

    def _tied_edges(self, has_corner: Array) -> Array:
        """Those that lie in what a cell is graded towards, unless a cell with more error is graded across them."""
        pairs, errors = edge_corners(self._mesh.dim), self._marks.errors[:, None]
        if has_corner.sum(axis=1).max() < 2:
            return np.zeros((0, 2), dtype=int)
        (edges, numbers), ends = self._mesh.entities(2), has_corner[:, pairs].sum(axis=2)
        along, across = (np.bincount(numbers.ravel(), (errors * (ends == count)).ravel()) for count in (2, 1))
        return np.asarray(edges[along > across / 2])


def _powers_and_most_layers(layout: "Layout", marks: Marks, order: int) -> tuple[Array, Array]:
    """The power of its size as which each cell's error falls: measured where layers were just cut, and else guessed."""
    powers = np.where(marks.gains > 1, marks.exponents - 1, marks.exponents / 2 + 0.5).clip(1, 3 * order)
    most = np.full(len(powers), _FIRST_LAYERS)
    most[marks.needs_cells & (marks.exponents > ALGEBRAIC / 2)] = 1  # as likely a peak that is all but resolved
    if past := layout.past:
        is_known = (past.shrinkage < 0.5) & (marks.errors > 0) & (past.errors > 0)
        rates = np.log(marks.errors[is_known] / past.errors[is_known]) / np.log(past.shrinkage[is_known])
        powers[is_known], most[is_known] = rates.clip(0.3, 4 * order), _MOST_LAYERS
    return powers, most
