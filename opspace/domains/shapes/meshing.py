"""Curved triangles for a shape. Ruppert's refinement works on chords, and cuts them on their curves."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...arrays import EPSILON, Array
from ...errors import DomainError
from ..meshes.curving.blending import Curved, blended
from ..polygons.delaunay import SHARP_CORNER, Mesher, Skeleton
from ..polygons.outline import crosses, segment_index
from ..triangulation import Triangulation, find_rows
from .arrangement import vertices_of
from .crossings import Edges
from .paths import Edge, written

_TURN = np.radians(45.1)  # the most along one side of a cell; larger cells need a higher degree than they save
_DEGREE = 22  # of the map: sides are halved until it follows them to rounding
_DISTORTION = 0.4  # the least ratio of the stretches within a cell; lower ones make the coefficients decay slowly
_CUSP = np.radians(0.05)  # between edges closer than this, the cells would be too many
_SHORTEST = 1e-7  # of the size, as for a polygon


class ShapeMesher(Mesher):
    """`names` are those of the regions, by their numbers."""

    def __init__(self, edges: Sequence[Edge]) -> None:
        self._edges = Edges(edges)
        self.names = list({side: None for edge in edges for side in (edge.left, edge.right) if side is not None})
        numbers: dict[str | None, int] = {None: -1} | {name: place for place, name in enumerate(self.names)}
        vertices, ends = vertices_of(self._edges)
        sides = np.array([[numbers[edge.left], numbers[edge.right]] for edge in edges])
        super().__init__(Skeleton(vertices, ends, sides, sharp_pairs(self._edges)))
        self.size, self._corners = self._edges.size, np.unique(ends[self._skeleton.sharp.ravel()])
        self._cut_by_turning()

    def placed(self, points: Array, edges: Array, fractions: Array) -> Array:
        found = self._edges.at(edges, fractions)
        return np.where(self._edges.is_curved[edges, None], np.column_stack([found.real, found.imag]), points)

    def flawed(self) -> Array:
        """Chords that cross others, and those with another's end between them and their curves."""
        starts, ends = self.points[self.segments].transpose(1, 0, 2)
        first, last = starts @ [1, 1j], ends @ [1, 1j]
        if np.abs(last - first).min() < _SHORTEST * self.size:
            raise self.too_fine()
        if not (is_curved := self._edges.is_curved[self.edges]).any():
            return is_curved
        shares = self.spans[:, 0] + np.linspace(0, 1, 9)[:, None] * np.diff(self.spans).T
        heights = ((self._edges.at(self.edges, shares) - first) / (last - first)).imag
        low, high = 1.2 * heights.min(axis=0), 1.2 * heights.max(axis=0)
        margins = ((high - low) * np.abs(last - first))[:, None]
        one, other = segment_index(starts, ends).overlaps(
            np.minimum(starts, ends) - margins, np.maximum(starts, ends) + margins
        )
        is_bad = crosses(starts[one], ends[one], starts[other], ends[other])
        is_bad |= (one != other) & (np.sort(self.segments[one]) == np.sort(self.segments[other])).all(axis=1)
        for places in first, last:
            seen = (places[other] - first[one]) / (last - first)[one]
            lens = 4 * seen.real * (1 - seen.real)
            is_bad |= (lens > 1e-9) & (seen.imag >= lens * low[one] - 1e-9) & (seen.imag <= lens * high[one] + 1e-9)
        return np.asarray(is_curved & (np.isin(np.arange(len(first)), one[is_bad]) | (high - low > 0.2)))

    def finished(self, cells: Array) -> tuple[Triangulation, Array]:
        """A curved side is split if the map cannot follow it, or distorts a cell too much."""
        used, flawed = np.unique(cells), np.zeros(len(self.segments), dtype=bool)
        self.rows = np.searchsorted(used, np.sort(self.segments))
        mesh = Triangulation(self.points[used], np.searchsorted(used, cells))
        if not len(curved := np.flatnonzero(self._edges.is_curved[self.edges])):
            return mesh, flawed
        spans = np.take_along_axis(self.spans, np.argsort(self.segments), axis=1)[curved]

        def placed(weights: Array, points: Array) -> Array:
            found = self._edges.at(self.edges[curved], np.vstack([np.eye(2), weights]) @ spans.T)
            shifts = found[2:] - weights @ found[:2]
            return np.asarray(points + np.stack([shifts.real, shifts.imag], axis=-1))

        bend, (misses,) = blended(mesh, [Curved(self.rows[curved], placed)], _DEGREE)
        flawed[curved] = misses > 64 * EPSILON * np.abs(mesh.points).max()
        if bend is None:
            return mesh, flawed
        determinants = bend.determinants()[0]
        distorted = mesh.cells[bend.curved[determinants.min(axis=0) < _DISTORTION * determinants.max(axis=0)]]
        flawed[curved] |= find_rows(distorted[:, [(0, 1), (0, 2), (1, 2)]].reshape(-1, 2), self.rows[curved]) >= 0
        return bend.triangulation, flawed

    def _is_in_shells(self, ends: Array, count: int) -> Array:
        """Only sharp corners need those."""
        return np.asarray(super()._is_in_shells(ends, count) & np.isin(ends, self._corners).any(axis=1))

    def _cut_by_turning(self) -> None:
        """Each curved edge into pieces that turn alike."""
        segments, spans, edges = [], [], []
        for number, edge in enumerate(self._edges.edges):
            slopes = edge(edge.fractions, derivative=True)
            turning = np.append(0, np.cumsum(np.abs(np.angle(slopes[1:] * slopes[:-1].conj()))))
            count = max(int(np.ceil(turning[-1] / _TURN)), 1)
            # Part of it goes by t, so that no cut lingers where the edge is straight.
            progress = turning / (turning[-1] or 1) + edge.fractions
            cuts = np.interp(np.linspace(0, progress[-1], count + 1), progress, edge.fractions)
            ends = np.array(
                [
                    self.segments[number, 0],
                    *range(len(self.points), len(self.points) + count - 1),
                    self.segments[number, 1],
                ]
            )
            own = np.full(count, number)
            self._add(self.placed(np.zeros((count - 1, 2)), own[1:], cuts[1:-1]), own[1:])
            segments.append(np.c_[ends[:-1], ends[1:]])
            spans.append(np.c_[cuts[:-1], cuts[1:]])
            edges.append(own)
        self.segments, self.spans, self.edges = np.vstack(segments), np.vstack(spans), np.concatenate(edges)


def sharp_pairs(edges: Edges) -> Array:
    """The edges that meet at a small angle. It refuses a cusp, and a point at which the shape only touches itself."""
    (vertices, ends), size = vertices_of(edges), 1000 * edges.size
    which, at_end = np.divmod(np.arange(ends.size), 2)
    directions = edges.at(which, np.abs(at_end - 1e-7), derivative=True) * (1 - 2 * at_end)
    is_outer = np.array([None in (edge.left, edge.right) for edge in edges.edges])
    order, pairs = np.argsort(ends.ravel(), kind="stable"), [np.zeros((0, 2), dtype=int)]
    cusps, pinches = [point for edge in edges.edges for point in edge.cusps], []
    for vertex, rays in zip(
        vertices @ [1, 1j], np.split(order, np.cumsum(np.bincount(ends.ravel()))[:-1]), strict=True
    ):
        for one, other in combinations(rays, 2):
            angle = abs(np.angle(directions[one] * directions[other].conjugate()))
            cusps += [vertex] * bool(angle < _CUSP)
            pairs += [which[None, [one, other]]] * bool(angle < SHARP_CORNER)
        pinches += [vertex] * bool(is_outer[which[rays]].sum() > 2)
    if cusps:
        raise DomainError(
            f"the shape has a cusp at {written(cusps[0], size)}: its two sides meet at less than "
            f"{np.degrees(_CUSP):g} degrees, so it cannot be meshed. Widen the angle, or blunt the tip"
        )
    if pinches:
        raise DomainError(f"the shape touches itself at the point {written(pinches[0], size)}; let its parts overlap")
    return np.vstack(pairs)
