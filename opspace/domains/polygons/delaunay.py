"""Triangulating a polygon with well-shaped cells, by Ruppert's Delaunay refinement, many points at a time."""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array
from ...errors import DomainError
from ..triangulation import Triangulation, find_rows
from .outline import Outline, crosses, encloses, segment_index

_LEAST_ANGLE = np.radians(25)  # a round choice: a larger one gives better cells but more, and refinement may not end
_SHARP_CORNER = np.radians(60)  # between edges closer than this, thin triangles may be unavoidable
_MAX_POINTS = 200_000  # round bounds, far beyond an ordinary outline, that stop a refinement which will not end
_MAX_ROUNDS = 200


def triangulated(outline: Outline) -> Triangulation:
    """The first points are the vertices. Angles are from 25 to 130 degrees, but smaller in sharp corners."""
    mesher = _Mesher(outline)
    for _ in range(_MAX_ROUNDS):
        cells, missing = mesher.delaunay()
        if missing.any():
            mesher.split(missing)
        elif not mesher.improve(cells):
            cells = np.sort(cells, axis=1).astype(np.int64)
            return Triangulation(mesher.points, cells[np.lexsort(cells.T[::-1])])
        if len(mesher.points) > _MAX_POINTS:
            break
    raise _too_fine()


class _Mesher:
    def __init__(self, outline: Outline) -> None:
        count = len(outline.vertices)
        self._outline, self.points = outline, outline.vertices
        self._segments, self._segment_edges = np.column_stack([np.arange(count), outline.successors]), np.arange(count)
        self._point_edges = np.column_stack([np.arange(count), outline.predecessors])  # -1 inside the polygon

    def delaunay(self) -> tuple[Array, Array]:
        """The triangles inside the polygon, and which segments are not among their sides."""
        low, size = self._outline.vertices.min(axis=0), np.ptp(self._outline.vertices, axis=0).max()
        # A frame keeps the outline off the convex hull, where rounding would leave slivers.
        found = scipy.spatial.Delaunay(np.vstack([(self.points - low) / size, [(-2, -2), (3, -2), (3, 3), (-2, 3)]]))
        if len(found.coplanar):
            raise _too_fine()
        cells = found.simplices
        sides = np.sort(cells[:, [(1, 2), (0, 2), (0, 1)]], axis=2).reshape(-1, 2)
        segments = find_rows(np.sort(self._segments, axis=1), sides).reshape(-1, 3)
        missing = ~np.isin(np.arange(len(self._segments)), segments)
        cell, side = np.nonzero((segments < 0) & (found.neighbors >= 0))
        links = sparse.coo_array((np.ones(len(cell)), (cell, found.neighbors[cell, side])), shape=(len(cells),) * 2)
        groups = connected_components(links, directed=False)[1]
        centres = low + size * found.points[cells[np.unique(groups, return_index=True)[1]]].mean(axis=1)
        return cells[encloses(self._outline.loops, centres)[groups]], missing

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
        self.split(np.isin(np.arange(len(self._segments)), blocking))
        return True

    def split(self, chosen: Array) -> None:
        """Halve segments. Next to a vertex, cut at a power of two from it, so that its two edges are cut alike."""
        ends, edges, count = self._segments[chosen], self._segment_edges[chosen], len(self._outline.vertices)
        near, far = self.points[np.sort(ends, axis=1)].transpose(1, 0, 2)
        lengths = np.linalg.norm(far - near, axis=1)
        unit = np.ptp(self._outline.vertices, axis=0).max()
        shells = unit * 2 ** np.round(np.log2(lengths / unit / 2)) / lengths
        fractions = np.where((ends < count).sum(axis=1) == 1, shells, 0.5)
        middles = len(self.points) + np.arange(len(ends))
        self._add(near + fractions[:, None] * (far - near), edges)
        self._segments = np.vstack([self._segments[~chosen], *(np.column_stack([end, middles]) for end in ends.T)])
        self._segment_edges = np.concatenate([self._segment_edges[~chosen], edges, edges])

    def _add(self, points: Array, edges: Array) -> None:
        self.points = np.vstack([self.points, points])
        self._point_edges = np.vstack([self._point_edges, np.column_stack([edges, edges])])

    def _spans_sharp_corner(self, pairs: Array) -> Array:
        """Whether two points lie on the two edges of a sharp corner, and neither is the corner."""
        first, second = self._point_edges[pairs[:, 0], :, None], self._point_edges[pairs[:, 1], None, :]
        sharp, successors = self._outline.angles < _SHARP_CORNER, self._outline.successors
        across = ((successors[first] == second) & sharp[second]) | ((successors[second] == first) & sharp[first])
        on_edges = (first >= 0) & (second >= 0)
        return np.asarray((across & on_edges).any(axis=(1, 2)) & ~(first == second).any(axis=(1, 2)))

    def _obstacles(self, centroids: Array, centres: Array) -> tuple[Array, Array]:
        """Pairs (centre, segment) where the segment hides the centre, or has it within its diametral circle."""
        starts, ends = self.points[self._segments].transpose(1, 0, 2)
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


def _too_fine() -> DomainError:
    return DomainError(
        "the polygon has a feature, gap or angle too fine for its size to be triangulated; mesh it elsewhere, "
        "and pass the cells to Mesh"
    )
