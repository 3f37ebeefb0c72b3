"""The edges of a shape beside arrays about them, so that an operation visits only the edges near its other operand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...arrays import CACHED_ENTRIES, Array, runs_of
from .crossings import BULGE, Edges
from .paths import Edge


@dataclass(frozen=True, eq=False)
class EdgeTable:
    """Each array has a row for each edge.

    `numbers` override those of the `edges`. `sides` are the codes of the regions on the left and the right: their
    places in `regions`, which starts with None for the outside. `ends` and `boxes`, the lower and upper corners around
    the edge's `points`, are pairs of complex numbers.
    """

    regions: dict[str | None, int]
    edges: Array
    numbers: Array
    sides: Array
    ends: Array
    boxes: Array

    @staticmethod
    def of(edges: Sequence[Edge]) -> "EdgeTable":
        """The table of any number of edges, or of none."""
        regions: dict[str | None, int] = {None: 0}
        sides = [regions.setdefault(side, len(regions)) for edge in edges for side in (edge.left, edge.right)]
        return EdgeTable(
            regions,
            np.array(edges, dtype=object),
            np.array([edge.number for edge in edges], dtype=int),
            np.array(sides, dtype=int).reshape(-1, 2),
            np.array([edge.points[[0, -1]] for edge in edges], dtype=complex).reshape(-1, 2),
            np.array([box_of(edge.points) for edge in edges], dtype=complex).reshape(-1, 2),
        )

    def __len__(self) -> int:
        return len(self.edges)

    def __getitem__(self, chosen: Array) -> "EdgeTable":
        return EdgeTable(self.regions, *(column[chosen] for column in self._columns))

    def __add__(self, other: "EdgeTable") -> "EdgeTable":
        regions = dict(self.regions)
        codes = np.array([regions.setdefault(name, len(regions)) for name in other.regions])
        pairs = zip(self._columns, replace(other, sides=codes[other.sides])._columns, strict=True)
        return EdgeTable(regions, *map(np.concatenate, pairs))

    def listed(self) -> list[Edge]:
        """The edges, with their `numbers`."""
        return [edge.relabelled(number=number) for edge, number in zip(self.edges, self.numbers.tolist(), strict=True)]

    def has_region(self, name: str) -> bool:
        """Whether a region of this name lies beside any edge."""
        return bool((self.sides == self.regions.get(name, -1)).any())

    def may_meet(self, lows: Array, highs: Array) -> Array:
        """Whether each edge, along the last axis, may reach into the box with these corners."""
        margins = BULGE * (1 + 1j) * np.abs(self.boxes[:, 1] - self.boxes[:, 0])
        above, below = self.boxes[:, 1] + margins - lows, highs - self.boxes[:, 0] + margins
        return np.asarray((above.real >= 0) & (above.imag >= 0) & (below.real >= 0) & (below.imag >= 0))

    def windings(self, points: Array) -> Array:
        """Entry [point, code] is the winding number of that region's edges about a point, which must lie on none."""
        signs, starts = np.tile([1.0, -1.0], len(self)), np.arange(0, self.sides.size + 1, 2)
        borders = sparse.csr_array((signs, self.sides.ravel(), starts), (len(self), len(self.regions)))
        found = np.zeros((len(points), len(self.regions)))
        for run in runs_of(CACHED_ENTRIES // len(self), len(points)):
            own = points[run, None]
            # Seen from outside its box, an edge spans less than half a turn, so its ends tell the angle.
            angles = np.angle((self.ends[:, 1] - own) * (self.ends[:, 0] - own).conj())
            point, edge = np.nonzero(self.may_meet(own, own))
            if len(edge):
                near, which = np.unique(edge, return_inverse=True)
                angles[point, edge] = Edges(self.edges[near].tolist()).angles(own[point, 0], which)
            found[run] = angles @ borders / (2 * np.pi)
        return found

    def regions_at(self, points: Array) -> list[str | None]:
        """The region that each point is in, or None. The points must lie on no edge."""
        names, windings = list(self.regions), self.windings(points)
        windings[:, 0] = 0.5  # a point is outside unless some region winds about it
        return [names[code] for code in windings.argmax(axis=1)]

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.edges, self.numbers, self.sides, self.ends, self.boxes


def box_of(points: Array) -> Array:
    """The lower and upper corners of the box around some points of the complex plane."""
    return np.array([complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())])
