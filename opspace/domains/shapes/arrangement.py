"""Operations on sets, for shapes as lists of edges.

The edges are cut wherever they meet. Each piece then has one region of each shape on either side, and is kept if the
operation makes those two sides differ. Edges beyond the box of the other shape are kept or dropped as whole arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from ...arrays import Array
from ...errors import DomainError
from ..triangulation import linked_groups
from .crossings import BULGE, Edges, size_of, tolerance_of
from .paths import Edge
from .table import EdgeTable, box_of

Rule = Callable[[str | None, str | None], str | None]
"""The region of a point in the result, from its regions in the two shapes. None is outside."""

_SMALLEST = 1e-6  # of the size of both shapes, for the result


def overlaid(first: EdgeTable, second: EdgeTable, rule: Rule) -> EdgeTable:
    """The edges of the result, numbered in order. Where two coincide, the one that is kept has the names of both."""
    both = first + replace(second, numbers=second.numbers + 1 + first.numbers.max())
    corners, is_first = box_of(both.boxes), np.arange(len(both)) < len(first)
    is_near = np.concatenate([_is_near(first, second, corners), _is_near(second, first, corners)])
    # Beyond the other shape, a rule keeps all the regions of a shape or none.
    far = np.flatnonzero(~is_near & np.where(is_first, rule("", None) is not None, rule(None, "") is not None))
    near, pieces, origins = np.flatnonzero(is_near), list[Edge](), np.zeros(0, dtype=int)
    if len(near):
        pieces, origins = _kept_pieces(Edges(both[near].listed(), corners), is_first[near], (first, second), rule)
    boxes = np.concatenate([both.boxes[far].ravel(), *(piece.points for piece in pieces)])
    least = size_of(boxes) if len(boxes) else min(size_of(first.boxes), size_of(second.boxes))
    if least < _SMALLEST * size_of(corners):
        raise DomainError(
            f"a shape of size {least:.3g} cannot be cut by one that reaches over {size_of(corners):.3g}: rounding "
            f"would blur their crossings. Keep their sizes within a factor of {1 / _SMALLEST:.0e}"
        )
    joined = _joined(Edges(pieces, box_of(boxes)), both.ends[far]) if pieces else {}
    order = np.argsort(np.concatenate([far, near[origins[list(joined)]]]), kind="stable")
    return _numbered((both[far] + EdgeTable.of(list(joined.values())))[order])


def vertices_of(edges: Edges) -> tuple[Array, Array]:
    """The distinct ends of some edges, and the numbers of each edge's two."""
    places = np.column_stack([edges.ends.real.ravel(), edges.ends.imag.ravel()])
    pairs = scipy.spatial.KDTree(places).query_pairs(32 * edges.tolerance, output_type="ndarray")
    groups = linked_groups(pairs[:, 0], pairs[:, 1], len(places))[1]
    # The end of a straight edge is exact.
    order = np.argsort(np.repeat(edges.is_curved, 2), kind="stable")
    return places[order[np.unique(groups[order], return_index=True)[1]]], groups.reshape(-1, 2)


def inner_meetings(edges: Edges, points: Array) -> tuple[Array, Array]:
    """The edges on which some points lie away from the ends, with the fractions; in order, and each once."""
    _, which, t = edges.holding(points)
    order = np.lexsort((t, which))
    which, t = which[order], t[order]
    reach = 32 * edges.tolerance / np.maximum(np.abs(edges.at(which, t, derivative=True)), 1e-300)
    is_new = (np.diff(which, prepend=-1) > 0) | (np.diff(t, prepend=0) > reach)
    is_kept = is_new & (t > reach) & (t < 1 - reach)
    return which[is_kept], t[is_kept]


def _is_near(own: EdgeTable, other: EdgeTable, corners: Array) -> Array:
    """Which edges of a shape may meet another shape, or lie in it."""
    low, high = box_of(other.boxes)
    margin = (1 + 1j) * (BULGE * np.abs(np.diff(other.boxes)).max() + 32 * tolerance_of(corners))
    return own.may_meet(low - margin, high + margin)


def _kept_pieces(edges: Edges, sides: Array, shapes: Sequence[EdgeTable], rule: Rule) -> tuple[list[Edge], Array]:
    """The pieces that bound the result, and the edge that each is from. `sides` flags the edges of the first shape."""
    pieces, origins = _cut(edges, np.concatenate([edges.ends.ravel(), edges.crossings(sides)]))
    parts, is_first = edges if len(pieces) == len(sides) else Edges(pieces, edges.corners), sides[origins]
    middles = parts.at(np.arange(len(pieces)), np.full(len(pieces), 0.4142))  # off the points that symmetry favours
    point, which, t = parts.holding(middles)
    is_twin = is_first[point] != is_first[which]
    alike = (parts.at(which, t, True) * parts.at(point, np.full(len(t), 0.4142), True).conj()).real > 0
    twins = dict(zip(point[is_twin].tolist(), zip(which[is_twin].tolist(), alike[is_twin], strict=True), strict=True))
    around = shapes[1].regions_at(middles[is_first]) + shapes[0].regions_at(middles[~is_first])
    kept = {}
    for place, piece in enumerate(pieces):
        own, other, names = (piece.left, piece.right), (around[place],) * 2, piece.names
        if place in twins:
            twin = pieces[twins[place][0]]
            other, names = (
                (twin.left, twin.right)[:: 1 if twins[place][1] else -1],
                tuple(dict.fromkeys(names + twin.names)),
            )
        left, right = map(rule, own, other) if is_first[place] else map(rule, other, own)
        if left != right and (is_first[place] or place not in twins):
            kept[place] = piece.relabelled(left=left, right=right, names=names)
    return list(kept.values()), origins[list(kept)]


def _cut(edges: Edges, points: Array) -> tuple[list[Edge], Array]:
    which, t = inner_meetings(edges, points)
    counts, pieces = np.bincount(which, minlength=len(edges.edges)), []
    for edge, own in zip(edges.edges, np.split(t, np.cumsum(counts)[:-1]), strict=True):
        marks = [edge.start, *(edge.start + own * (edge.end - edge.start)), edge.end]
        pieces += [replace(edge, start=start, end=end) for start, end in pairwise(marks)] if len(own) else [edge]
    return pieces, np.repeat(np.arange(len(counts)), 1 + counts)


def _joined(pieces: Edges, others: Array) -> dict[int, Edge]:
    """Pieces of one path are one again where nothing else meets them, as at the point where a circle starts.

    `others` are the ends of the shape's other edges. Each edge comes under the place of its first piece.
    """
    ends = vertices_of(pieces)[1]
    counts, edges, lasts = np.bincount(ends.ravel()), dict(enumerate(pieces.edges)), ends[:, 1].copy()
    starting = {vertex: place for place, vertex in enumerate(ends[:, 0].tolist())}
    for place in range(len(ends)):
        while place in edges and counts[lasts[place]] == 2 and (after := starting.get(lasts[place], place)) != place:
            one, other = edges[place], edges[after]
            is_alike = (one.left, one.right, one.names) == (other.left, other.right, other.names)
            if not (one.path is other.path and is_alike and (one.path.is_periodic or one.end == other.start)):
                break
            if (np.abs(others - pieces.ends[after, 0]) <= 32 * pieces.tolerance).any():
                break
            edges[place], lasts[place] = replace(one, end=one.end + (other.end - other.start)), lasts[after]
            del edges[after]
    return edges


def _numbered(table: EdgeTable) -> EdgeTable:
    """The edges on the boundary count from zero. An edge that regions have cut keeps one number."""
    is_outer, numbers = (table.sides == 0).any(axis=1), np.full(len(table), -1)
    numbers[is_outer] = np.unique(table.numbers[is_outer], return_inverse=True)[1]
    return replace(table, numbers=numbers)
