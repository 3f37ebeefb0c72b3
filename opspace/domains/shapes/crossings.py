"""Where edges meet, and which region a point is in.

Boxes around short pieces of the edges give the candidates, and Newton's method gives the points to rounding.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import EPSILON, Array
from ..locator import Locator
from .paths import Edge

_SAME = 1e-11  # of the size: points that are this near are one. It is far above rounding, and far below any feature.
_TOUCH = 1e-5  # of the size, or as an angle: where edges are tangent, the point is known only to the root of rounding


class Edges:
    """Some edges, each as the chords between its `points`."""

    def __init__(self, edges: Sequence[Edge]) -> None:
        self.edges = edges
        self.owners = np.repeat(np.arange(len(edges)), [len(edge.points) - 1 for edge in edges])
        self.spans = np.vstack([np.c_[edge.fractions[:-1], edge.fractions[1:]] for edge in edges])
        self.chords = np.vstack([np.c_[edge.points[:-1], edge.points[1:]] for edge in edges])
        self.ends = np.array([edge.points[[0, -1]] for edge in edges])
        self.size = float(max(np.ptp(self.chords.real), np.ptp(self.chords.imag)))
        self.tolerance = _SAME * self.size + 256 * EPSILON * np.abs(self.chords).max()
        self.is_curved = np.array([not edge.path.is_straight for edge in edges])
        self._lines = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0]

    def at(self, which: Array, fractions: Array, derivative: bool = False) -> Array:
        """The points or the velocities of some of the edges."""
        starts, vectors = (each[which] for each in self._lines)
        found = np.array(np.broadcast_to(vectors if derivative else starts + fractions * vectors, fractions.shape))
        for number in np.unique(which[self.is_curved[which]]).tolist():
            found[..., which == number] = self.edges[number](fractions[..., which == number], derivative)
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

    def crossings(self) -> Array:
        """The points away from any end at which edges cross or touch. Where they run together there are none."""
        first, second = self._index.overlaps(*self._boxes)
        is_kept = (first < second) & ((self.owners[first] != self.owners[second]) | (second > first + 1))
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
        found, reaches = list(self.ends.ravel()), np.where(is_tangent, _TOUCH * self.size, 16 * self.tolerance)
        for point, reach in zip(a[is_met], reaches[is_met], strict=True):
            found += [point] * bool(np.abs(np.array(found) - point).min() > reach)
        return np.array(found[self.ends.size :], dtype=complex)

    def regions_at(self, points: Array) -> list[str | None]:
        """By the winding number of the edges of each region. The points must lie on no edge."""
        angles = np.zeros((len(points), len(self.edges)))
        point, chord = np.indices((len(points), len(self.chords))).reshape(2, -1)
        which, spans, ends = self.owners[chord], self.spans[chord], self.chords[chord]
        for depth in range(60):
            first, last = (ends - points[point, None]).T
            # A short piece lies within the circle that has its chord for a diameter.
            is_near = self.is_curved[which] & ((first * last.conj()).real < 0) & (depth < 59)
            np.add.at(angles, (point[~is_near], which[~is_near]), np.angle(last * first.conj())[~is_near])
            if not is_near.any():
                break
            point, which, spans, ends = point[is_near], which[is_near], spans[is_near], ends[is_near]
            places = self.at(which, middles := spans.mean(axis=1))
            spans, ends = (
                np.vstack([np.c_[old[:, 0], new], np.c_[new, old[:, 1]]])
                for old, new in ((spans, middles), (ends, places))
            )
            point, which = np.tile(point, 2), np.tile(which, 2)
        names = list({side: None for edge in self.edges for side in (edge.left, edge.right) if side is not None})
        windings = angles @ [[(edge.left == name) - (edge.right == name) for name in names] for edge in self.edges]
        return [names[row.argmax()] if row.max() > np.pi else None for row in windings]

    def _run_together(self, first: Array, second: Array, t: Array, velocities: Array) -> Array:
        """Whether the first of two tangent edges stays on the second, a little to either side."""
        shifts = np.array([[-1], [1]]) * np.minimum(1e-3 * self.size / np.maximum(np.abs(velocities), 1e-300), 0.25)
        places = (t + shifts).clip(0, 1)
        point, which, _ = self.holding(self.at(first, places).ravel())
        is_held = np.isin(np.arange(places.size), point[which == second[point % len(t)]]).reshape(2, -1)
        return np.asarray((is_held & (np.abs(places - t) > np.abs(shifts) / 2)).any(axis=0))

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        margins = self.tolerance + 0.06 * np.abs(np.diff(self.chords)) * self.is_curved[self.owners, None]
        ends = _as_rows(self.chords)
        return ends.min(axis=1) - margins, ends.max(axis=1) + margins

    @cached_property
    def _index(self) -> Locator:
        return Locator(np.stack(self._boxes, axis=1), np.zeros(0), np.zeros(len(self.chords)))


def _as_rows(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _ratio(above: Array, below: Array) -> Array:
    """Zero where there is none."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(above / below, posinf=0, neginf=0))
