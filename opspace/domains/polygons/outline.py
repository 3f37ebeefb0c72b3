"""The closed loops that bound a polygon."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arguments import as_array, format_numbers
from ...arrays import EPSILON, Array, read_only
from ...errors import DomainError, InvalidTypeError
from ..locator import Locator
from ..meshes.validation import check_range
from ..triangulation import Triangulation


class Outline:
    """The outer loop and then the holes. Edge i runs from vertex i to vertex `successors[i]`."""

    def __init__(self, vertices: Any, holes: Any, names: Mapping[str, Sequence[int]] | None = None) -> None:
        """`names` has the edges of each named part, besides the loops."""
        self.names = {name: list(edges) for name, edges in (names or {}).items()}
        if not np.iterable(holes):
            raise InvalidTypeError(f"holes must be a list of lists of vertices, not {holes!r:.80}")
        self.loops = [_as_loop(loop, _loop_name(number)) for number, loop in enumerate([vertices, *holes])]
        sizes = [len(loop) for loop in self.loops]
        self.vertices = read_only(np.vstack(self.loops))
        self.loop_numbers = np.repeat(np.arange(len(sizes)), sizes)
        self.successors = np.concatenate(
            [np.roll(part, -1) for part in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
        )
        self.predecessors = np.argsort(self.successors)
        self._check_crossings()
        lows, highs = (np.array([extreme(loop, axis=0) for loop in self.loops]) for extreme in (np.min, np.max))
        for number, hole in enumerate(self.loops[1:], start=1):
            near = np.flatnonzero(((lows <= hole[0]) & (hole[0] <= highs)).all(axis=1)).tolist()
            around = [other for other in near if other != number and encloses([self.loops[other]], hole[:1])[0]]
            if around != [0]:
                place = f"inside {_loop_name(around[-1])}" if 0 in around else "outside the polygon"
                raise DomainError(f"{_loop_name(number)} lies {place}")

    @cached_property
    def turns(self) -> Array:
        """The angle by which each edge turns to the left from the one before."""
        places = self.vertices @ [1, 1j]
        return np.asarray(np.angle((places[self.successors] - places) / (places - places[self.predecessors])))

    @cached_property
    def is_left_inside(self) -> Array:
        """For each edge. The interior is on the left of an anticlockwise outer loop, and of a clockwise hole."""
        return np.asarray(
            (np.bincount(self.loop_numbers, self.turns) > 0)[self.loop_numbers] == (self.loop_numbers == 0)
        )

    @property
    def angles(self) -> Array:
        """The interior angle at each vertex."""
        return np.asarray(np.pi - np.where(self.is_left_inside, self.turns, -self.turns))

    def nearest_edges(self, points: Array) -> Array:
        """The number of the edge on which each point lies."""
        starts, ends = self.vertices, self.vertices[self.successors]
        margin = 1e-9 * np.abs(starts).max()
        which, edges = segment_index(starts, ends).overlaps(points - margin, points + margin)
        order = np.lexsort((_distances(points[which], starts[edges], ends[edges]), which))
        return np.asarray(edges[order[np.unique(which[order], return_index=True)[1]]])

    def _check_crossings(self) -> None:
        starts, ends = self.vertices, self.vertices[self.successors]
        margin = 64 * EPSILON * np.abs(starts).max()
        for edge in np.flatnonzero(np.linalg.norm(ends - starts, axis=1) <= margin)[:1]:
            raise DomainError(
                f"the polygon is degenerate: edge {edge} has no length, as {format_numbers(starts[edge])} repeats"
            )
        low, high = np.minimum(starts, ends) - margin, np.maximum(starts, ends) + margin
        for first, second in segment_index(starts, ends).overlap_batches(low, high):
            self._check_pairs(first[first != second], second[first != second], margin)

    def _check_pairs(self, first: Array, second: Array, margin: float) -> None:
        starts, ends = self.vertices, self.vertices[self.successors]
        touches = (_distances(starts[first], starts[second], ends[second]) <= margin) & (
            self.successors[second] != first
        )
        for pair in np.flatnonzero(touches | crosses(starts[first], ends[first], starts[second], ends[second]))[:1]:
            a, b = sorted((first[pair], second[pair]))
            one, other = (_loop_name(self.loop_numbers[edge]) for edge in (a, b))
            flaw = f"{one} is self-crossing or degenerate" if one == other else f"{other} is not clear of {one}"
            raise DomainError(
                f"{flaw}: edge {a}, from {format_numbers(starts[a])} to {format_numbers(ends[a])}, crosses or "
                f"touches edge {b}, from {format_numbers(starts[b])} to {format_numbers(ends[b])}"
            )


def segment_index(starts: Array, ends: Array) -> Locator:
    """The spatial index of some segments."""
    return Triangulation(np.vstack([starts, ends]), np.arange(2 * len(starts)).reshape(2, -1).T).locator


def crosses(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether each segment a-b passes strictly through the segment c-d."""

    def side(start: Array, end: Array, point: Array) -> Array:
        along, across = end - start, point - start
        return np.asarray(np.sign(along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]))

    return np.asarray((side(a, b, c) * side(a, b, d) < 0) & (side(c, d, a) * side(c, d, b) < 0))


def encloses(loops: Sequence[Array], points: Array) -> Array:
    """Whether each point is inside an odd number of the loops."""
    starts, ends = np.vstack(loops), np.vstack([np.roll(loop, -1, axis=0) for loop in loops])
    x, y = points.T[:, :, None]
    rising = ends[:, 1] > starts[:, 1]
    left = (ends[:, 0] - starts[:, 0]) * (y - starts[:, 1]) > (ends[:, 1] - starts[:, 1]) * (x - starts[:, 0])
    return np.asarray((((starts[:, 1] > y) != (ends[:, 1] > y)) & (left == rising)).sum(axis=1) % 2 == 1)


def _distances(points: Array, starts: Array, ends: Array) -> Array:
    """They are measured from the nearer end, which keeps their digits beside a corner at the origin."""
    is_far = (np.linalg.norm(points - ends, axis=1) < np.linalg.norm(points - starts, axis=1))[:, None]
    starts, along = np.where(is_far, ends, starts), np.where(is_far, starts - ends, ends - starts)
    fractions = np.clip(np.sum((points - starts) * along, axis=1) / np.sum(along**2, axis=1), 0, 1)
    return np.asarray(np.linalg.norm(points - starts - fractions[:, None] * along, axis=1))


def _loop_name(number: int) -> str:
    return f"hole {number - 1}" if number else "the polygon"


def _as_loop(vertices: Any, name: str) -> Array:
    loop = as_array(vertices, f"the vertices of {name}", real=True) + 0.0
    check_range(loop)
    if loop.ndim == 2 and len(loop) > 3 and np.abs(loop[0] - loop[-1]).max() <= 4 * EPSILON * np.abs(loop).max():
        loop = loop[:-1]  # it was given closed
    if loop.ndim != 2 or loop.shape[1] != 2 or len(loop) < 3:
        raise DomainError(f"{name} needs three or more vertices (x, y), not an array of shape {loop.shape}")
    return read_only(loop)
