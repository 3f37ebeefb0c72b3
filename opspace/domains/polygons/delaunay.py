"""Triangulating between segments with well-shaped cells, by Ruppert's Delaunay refinement, many points at a time."""

from typing import NamedTuple

import numpy as np
import scipy

from ...arguments import format_point
from ...arrays import Array
from ...errors import DomainError
from ..triangulation import Triangulation, find_rows, linked_groups
from .outline import crosses, segment_index

_LEAST_ANGLE = np.radians(25)  # a round choice: a larger one gives better cells but more, and refinement may not end
SHARP_CORNER = np.radians(60)  # between edges closer than this, thin triangles may be unavoidable
_MAX_POINTS = 200_000  # round bounds, far beyond an ordinary outline, that stop a refinement which will not end
_MAX_ROUNDS = 200


class Skeleton(NamedTuple):
    """Edge i runs between the vertices `ends[i]`, with the regions `sides[i]` on its left and right; -1 is outside.

    `sharp` has the pairs of edges that meet at less than `SHARP_CORNER`.
    """

    vertices: Array
    ends: Array
    sides: Array
    sharp: Array


class Mesher:
    """Segment i is the part of edge `edges[i]` between the fractions `spans[i]` of it, in that edge's direction."""

    def __init__(self, skeleton: Skeleton) -> None:
        count, ends = len(skeleton.vertices), skeleton.ends
        self._skeleton, self.points, self.size = skeleton, skeleton.vertices, np.ptp(skeleton.vertices, axis=0).max()
        self.segments, self.edges, self.spans = ends, np.arange(len(ends)), np.tile([0.0, 1.0], (len(ends), 1))
        order = np.argsort(ends.ravel(), kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(ends.ravel()[order], ends.ravel()[order])
        self._point_edges = np.full((count, ranks.max() + 1), -1)  # all that each point lies on
        self._point_edges[ends.ravel()[order], ranks] = order // 2

    def run(self) -> tuple[Triangulation, Array]:
        """The cells, and the region of each. The first points are the vertices.

        Angles are from 25 to 130 degrees, but smaller in sharp corners.
        """
        for _ in range(_MAX_ROUNDS):
            if not (flawed := self.flawed()).any():
                cells, regions, flawed = self._delaunay()
                if not flawed.any() and not self.improve(cells):
                    cells = np.sort(cells, axis=1).astype(np.int64)
                    mesh, flawed = self.finished(cells[order := np.lexsort(cells.T[::-1])])
                    if not flawed.any():
                        return mesh, regions[order]
            if flawed.any():
                self.split(flawed)
            if len(self.points) > _MAX_POINTS:
                break
        raise self.too_fine()

    def flawed(self) -> Array:
        """Which segments must be split, whatever the triangles are."""
        return np.zeros(len(self.segments), dtype=bool)

    def finished(self, cells: Array) -> tuple[Triangulation, Array]:
        """The mesh of well-shaped triangles, and which segments must yet be split."""
        return Triangulation(self.points, cells), np.zeros(len(self.segments), dtype=bool)

    def placed(self, points: Array, edges: Array, fractions: Array) -> Array:
        """New points of segments, moved onto their edges."""
        return points

    def too_fine(self) -> DomainError:
        """The error for a refinement that does not end, with the place where it went deepest."""
        ends = self.points[self.segments]
        place = ends[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).argmin(), 0]
        return DomainError(
            f"near {format_point(place, self.size, 6)} there is a cusp, or a feature, "
            "gap or angle too fine for the size of the whole to be triangulated; mesh it elsewhere, and pass the cells "
            "to Mesh"
        )

    def _delaunay(self) -> tuple[Array, Array, Array]:
        """The triangles that are inside, their regions, and which segments are not among their sides."""
        # A frame keeps the outline off the convex hull, where rounding would leave slivers.
        scaled = (self.points - self.points.min(axis=0)) / self.size
        found = scipy.spatial.Delaunay(np.vstack([scaled, [(-2, -2), (3, -2), (3, 3), (-2, 3)]]))
        if len(found.coplanar):
            raise self.too_fine()
        cells = found.simplices  # anticlockwise
        sides = cells[:, [(1, 2), (2, 0), (0, 1)]]
        segments = find_rows(np.sort(self.segments, axis=1), np.sort(sides, axis=2).reshape(-1, 2)).reshape(-1, 3)
        missing = ~np.isin(np.arange(len(self.segments)), segments)
        cell, side = np.nonzero((segments < 0) & (found.neighbors >= 0))
        count, groups = linked_groups(cell, found.neighbors[cell, side], len(cells))
        regions, (cell, side) = np.full(count, -1), np.nonzero(segments >= 0)
        own = segments[cell, side]
        regions[groups[cell]] = self._skeleton.sides[
            self.edges[own], 1 * (sides[cell, side, 0] != self.segments[own, 0])
        ]
        is_inside = regions[groups] >= 0
        return cells[is_inside], regions[groups[is_inside]], missing

    def improve(self, cells: Array) -> bool:
        """Add the circumcentres of thin triangles, or split the segments in their way. False if none is thin."""
        corners = self.points[cells] @ [1, 1j]
        first, second = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
        angles = np.abs(np.angle(first / second))
        shortest = np.take_along_axis(cells, (angles.argmin(axis=1)[:, None] + [1, 2]) % 3, axis=1)
        thin = (angles.min(axis=1) < _LEAST_ANGLE) & ~(
            self._spans_sharp_corner(shortest) & (angles.max(axis=1) < np.pi - 2 * _LEAST_ANGLE)
        )
        if not thin.any():
            return False
        a, b = first[thin, 0], second[thin, 0]
        offsets = (np.abs(a) ** 2 * b - np.abs(b) ** 2 * a) / (2j * (a.conj() * b).imag)
        centres, centroids = (
            np.column_stack([z.real, z.imag]) for z in (corners[thin, 0] + offsets, corners[thin].mean(axis=1))
        )
        blocked, blocking = self._obstacles(centroids, centres)
        centres = _spread(np.delete(centres, blocked, axis=0), np.abs(np.delete(offsets, blocked)))
        self._add(centres, np.full(len(centres), -1))
        self.split(np.isin(np.arange(len(self.segments)), blocking))
        return True

    def split(self, chosen: Array) -> None:
        """Halve segments. Next to a vertex, cut at a power of two from it, so that its edges are cut alike."""
        ends, edges, spans, count = (
            self.segments[chosen],
            self.edges[chosen],
            self.spans[chosen],
            len(self._skeleton.vertices),
        )
        is_reversed = ends[:, 0] > ends[:, 1]
        near, far = self.points[np.sort(ends, axis=1)].transpose(1, 0, 2)
        lengths = np.linalg.norm(far - near, axis=1)
        shells = self.size * 2 ** np.round(np.log2(lengths / self.size / 2)) / lengths
        fractions = np.where(self._is_in_shells(ends, count), shells, 0.5)
        cuts = spans[:, 0] + np.where(is_reversed, 1 - fractions, fractions) * (spans[:, 1] - spans[:, 0])
        middles = len(self.points) + np.arange(len(ends))
        self._add(self.placed(near + fractions[:, None] * (far - near), edges, cuts), edges)
        self.segments = np.vstack([self.segments[~chosen], np.c_[ends[:, 0], middles], np.c_[middles, ends[:, 1]]])
        self.spans = np.vstack([self.spans[~chosen], np.c_[spans[:, 0], cuts], np.c_[cuts, spans[:, 1]]])
        self.edges = np.concatenate([self.edges[~chosen], edges, edges])

    def _is_in_shells(self, ends: Array, count: int) -> Array:
        return np.asarray((ends < count).sum(axis=1) == 1)

    def _add(self, points: Array, edges: Array) -> None:
        self.points = np.vstack([self.points, points])
        self._point_edges = np.vstack([self._point_edges, np.repeat(edges[:, None], self._point_edges.shape[1], 1)])

    def _spans_sharp_corner(self, pairs: Array) -> Array:
        """Whether two points lie on the two edges of a sharp corner, and neither is the corner."""
        first, second = self._point_edges[pairs[:, 0], :, None], self._point_edges[pairs[:, 1], None, :]
        scale, on_edges = len(self._skeleton.ends), (first >= 0) & (second >= 0)
        across = np.isin(
            np.minimum(first, second) * scale + np.maximum(first, second), np.sort(self._skeleton.sharp) @ [scale, 1]
        )
        return np.asarray((across & on_edges).any(axis=(1, 2)) & ~((first == second) & on_edges).any(axis=(1, 2)))

    def _obstacles(self, centroids: Array, centres: Array) -> tuple[Array, Array]:
        """Pairs (centre, segment) where the segment hides the centre, or has it within its diametral circle."""
        starts, ends = self.points[self.segments].transpose(1, 0, 2)
        which, segments = segment_index(starts, ends).overlaps(
            np.minimum(centroids, centres), np.maximum(centroids, centres)
        )
        hidden = crosses(centroids[which], centres[which], starts[segments], ends[segments])
        visible = np.setdiff1d(np.arange(len(centres)), which[hidden])
        near = scipy.spatial.KDTree(centres[visible]).query_ball_point(
            (starts + ends) / 2, np.linalg.norm(ends - starts, axis=1) / 2
        )
        close, encroached = (
            visible[np.concatenate(list(near)).astype(int)],
            np.repeat(np.arange(len(starts)), list(map(len, near))),
        )
        return np.concatenate([which[hidden], close]), np.concatenate([segments[hidden], encroached])


def _spread(centres: Array, radii: Array) -> Array:
    """The centres of the circles that hold the centre of no smaller one, so that new points keep apart."""
    if not len(centres):
        return centres
    centres, radii = centres[np.argsort(radii, kind="stable")], np.sort(radii)
    near = scipy.spatial.KDTree(centres).query_ball_point(centres, radii)
    return centres[np.array(list(map(min, near))) == np.arange(len(centres))]
