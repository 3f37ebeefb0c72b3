"""Where edges meet, and how they wind about a point.

Boxes around short pieces of the edges give the candidates, and Newton's method gives the points to rounding.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from ...arrays import EPSILON, Array, Groups
from ..locator import Locator
from .paths import Edge, Paths

_SAME = 1e-11  # of the size: points that are this near are one. It is far above rounding, and far below any feature.
_TOUCH = 1e-5  # of the size, or as an angle: where edges are tangent, the point is known only to the root of rounding
BULGE = 0.06  # of its length: how far a chord between the `points` of an edge may be from the edge


class Edges:
    """Some edges, each as the chords between its `points`.

    Where they are part of a larger whole, `corners` are those of its box, which sets the tolerance.
    """

    def __init__(self, edges: Sequence[Edge], corners: Array | None = None) -> None:
        self.edges = edges
        self.owners = np.repeat(np.arange(len(edges)), [len(edge.points) - 1 for edge in edges])
        pairs = (np.arange(len(self.owners)) + self.owners)[:, None] + np.arange(2)
        self.spans = np.concatenate([edge.fractions for edge in edges])[pairs]
        self.chords = np.concatenate([edge.points for edge in edges])[pairs]
        self.ends = np.array([edge.points[[0, -1]] for edge in edges])
        self.corners = self.chords if corners is None else corners
        self.size, self.tolerance = size_of(self.corners), tolerance_of(self.corners)
        self.is_curved = np.array([not edge.path.is_straight for edge in edges])
        self._lines = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0]
        self._ranges = np.array([(edge.start, edge.end - edge.start) for edge in edges], dtype=float)

    def at(self, which: Array, fractions: Array, derivative: bool = False) -> Array:
        """The points or the velocities of some of the edges."""
        starts, vectors = (each[which] for each in self._lines)
        found = np.array(np.broadcast_to(vectors if derivative else starts + fractions * vectors, fractions.shape))
        if (is_curved := self.is_curved[which]).any():
            firsts, lengths = self._ranges[which[is_curved]].T
            values = self._paths(which[is_curved], firsts + fractions[..., is_curved] * lengths, derivative)
            found[..., is_curved] = values * lengths if derivative else values
        return found

    def holding(self, points: Array) -> tuple[Array, Array, Array]:
        """Each (point, edge, fraction) for which the point lies on the edge. Some come more than once."""
        point, chord = self._index.overlaps(*[_as_rows(points)] * 2)
        which, (first, last), (low, high) = self.owners[chord], self.chords[chord].T, self.spans[chord].T
        t = low + ((points[point] - first) / (last - first)).real.clip(0, 1) * (high - low)
        for _ in range(6 if self.is_curved[which].any() else 0):
            t = (t + _ratio(points[point] - self.at(which, t), self.at(which, t, derivative=True)).real).clip(low, high)
        is_on = np.abs(self.at(which, t) - points[point]) <= self.tolerance
        return point[is_on], which[is_on], t[is_on]

    def crossings(self, sides: Array | None = None) -> Array:
        """The points away from any end at which edges cross or touch. Where they run together there are none.

        With `sides`, a flag for each edge, only edges whose flags differ are tried.
        """
        first, second = self._index.overlaps(*self._boxes)
        is_kept = (first < second) & ((self.owners[first] != self.owners[second]) | (second > first + 1))
        if sides is not None:
            is_kept &= sides[self.owners[first]] != sides[self.owners[second]]
        if not is_kept.any():
            return np.zeros(0, dtype=complex)
        chords = np.array([first[is_kept], second[is_kept]])
        which, (low, high) = self.owners[chords].ravel(), self.spans[chords.ravel()].T
        t, low, high = (low + high) / 2, (2 * low - high).clip(0), (2 * high - low).clip(max=1)
        active = np.arange(chords.shape[1])
        for _ in range(40):  # at a tangent, each step only halves the distance
            both = np.concatenate([active, active + chords.shape[1]])
            (a, b), (u, v) = (self.at(which[both], t[both], each).reshape(2, -1) for each in (False, True))
            turns = (u.conj() * v).imag
            steps = _ratio(np.concatenate([((b - a).conj() * v).imag, ((b - a).conj() * u).imag]), np.tile(turns, 2))
            moved = (t[both] + steps).clip(low[both], high[both])
            active, t[both] = (
                active[
                    (np.abs(moved - t[both]) > 4 * EPSILON).reshape(2, -1).any(axis=0)
                    & (np.abs(b - a) > EPSILON * self.size)
                ],
                moved,
            )
            if not len(active):
                break
        (a, b), (u, v) = (self.at(which, t, each).reshape(2, -1) for each in (False, True))
        is_met, is_tangent = np.abs(a - b) <= self.tolerance, np.abs((u.conj() * v).imag) <= _TOUCH * np.abs(u * v)
        if (doubtful := np.flatnonzero(is_met & is_tangent)).size:
            is_met[doubtful] = ~self._run_together(which[doubtful], which[doubtful + len(a)], t[doubtful], u[doubtful])
        reaches = np.where(is_tangent, _TOUCH * self.size, 16 * self.tolerance)[is_met]
        points = np.concatenate([self.ends.ravel(), a[is_met]])
        is_new = np.arange(len(points)) < self.ends.size
        neighbours = scipy.spatial.KDTree(_as_rows(points)).query_ball_point(_as_rows(a[is_met]), reaches)
        for place, near in enumerate(neighbours, start=self.ends.size):
            is_new[place] = not is_new[near].any()
        return np.asarray(points[self.ends.size :][is_new[self.ends.size :]])

    def angles(self, points: Array, which: Array) -> Array:
        """The angle through which each of some edges turns about its own point, which must not lie on it."""
        angles, members = np.zeros(len(points)), Groups(self.owners, len(self.edges))
        point, chord = np.repeat(np.arange(len(points)), np.diff(members.starts)[which]), members.of(which)[1]
        which, spans, ends = self.owners[chord], self.spans[chord], self.chords[chord]
        for depth in range(60):
            first, last = (ends - points[point, None]).T
            # A short piece lies within the circle that has its chord for a diameter.
            is_near = self.is_curved[which] & ((first * last.conj()).real < 0) & (depth < 59)
            np.add.at(angles, point[~is_near], np.angle(last * first.conj())[~is_near])
            if not is_near.any():
                break
            point, which, spans, ends = point[is_near], which[is_near], spans[is_near], ends[is_near]
            places = self.at(which, middles := spans.mean(axis=1))
            spans, ends = (
                np.vstack([np.c_[old[:, 0], new], np.c_[new, old[:, 1]]])
                for old, new in ((spans, middles), (ends, places))
            )
            point, which = np.tile(point, 2), np.tile(which, 2)
        return angles

    def _run_together(self, first: Array, second: Array, t: Array, velocities: Array) -> Array:
        """Whether the first of two tangent edges stays on the second, a little to either side."""
        shifts = np.array([[-1], [1]]) * np.minimum(1e-3 * self.size / np.maximum(np.abs(velocities), 1e-300), 0.25)
        places = (t + shifts).clip(0, 1)
        point, which, _ = self.holding(self.at(first, places).ravel())
        is_held = np.isin(np.arange(places.size), point[which == second[point % len(t)]]).reshape(2, -1)
        return np.asarray((is_held & (np.abs(places - t) > np.abs(shifts) / 2)).any(axis=0))

    @cached_property
    def _paths(self) -> Paths:
        return Paths([edge.path for edge in self.edges])

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        margins = self.tolerance + BULGE * np.abs(np.diff(self.chords)) * self.is_curved[self.owners, None]
        ends = _as_rows(self.chords)
        return ends.min(axis=1) - margins, ends.max(axis=1) + margins

    @cached_property
    def _index(self) -> Locator:
        return Locator(np.stack(self._boxes, axis=1), np.zeros(0), np.zeros(len(self.chords)))


def size_of(points: Array) -> float:
    """The longer side of the box around some points of the complex plane."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def tolerance_of(points: Array) -> float:
    """The distance within which two places are one, in a figure that reaches over these points."""
    return float(_SAME * size_of(points) + 256 * EPSILON * np.abs(points).max())


def _as_rows(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _ratio(above: Array, below: Array) -> Array:
    """Zero where there is none."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(above / below, posinf=0, neginf=0))
