"""Operations on sets, for shapes as lists of edges.

All the edges are cut wherever they meet. Each piece then has one region of each shape on either side, and is kept if
the operation makes those two sides differ.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from ...arrays import Array
from ...errors import DomainError
from ..triangulation import linked_groups
from .crossings import Edges
from .paths import Edge

Rule = Callable[[str | None, str | None], str | None]
"""The region of a point in the result, from its regions in the two shapes. None is outside."""

_SMALLEST = 1e-6  # of the size of both shapes, for the result


def overlaid(first: Sequence[Edge], second: Sequence[Edge], rule: Rule) -> list[Edge]:
    """The edges of the result, numbered in order. Where two coincide, the one that is kept has the names of both."""
    whole = Edges([*first, *second])
    pieces, origins = _cut(whole, np.concatenate([whole.ends.ravel(), whole.crossings()]))
    parts, is_first = Edges(pieces), origins < len(first)
    middles = parts.at(np.arange(len(pieces)), np.full(len(pieces), 0.4142))  # off the points that symmetry favours
    point, which, t = parts.holding(middles)
    is_twin = is_first[point] != is_first[which]
    alike = (parts.at(which, t, True) * parts.at(point, np.full(len(t), 0.4142), True).conj()).real > 0
    twins = dict(zip(point[is_twin].tolist(), zip(which[is_twin].tolist(), alike[is_twin], strict=True), strict=True))
    around = Edges(second).regions_at(middles[is_first]) + Edges(first).regions_at(middles[~is_first])
    kept, offset = [], 1 + max(edge.number for edge in first)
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
            kept.append(
                replace(
                    piece, left=left, right=right, names=names, number=piece.number + offset * (not is_first[place])
                )
            )
    least = Edges(kept).size if kept else min(Edges(first).size, Edges(second).size)
    if least < _SMALLEST * whole.size:
        raise DomainError(
            f"a shape of size {least:.3g} cannot be cut by one that reaches over {whole.size:.3g}: rounding would "
            f"blur their crossings. Keep their sizes within a factor of {1 / _SMALLEST:.0e}"
        )
    return _numbered(_joined(kept)) if kept else []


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


def _cut(edges: Edges, points: Array) -> tuple[list[Edge], Array]:
    which, t = inner_meetings(edges, points)
    pieces = []
    for number, edge in enumerate(edges.edges):
        marks = [edge.start, *(edge.start + t[which == number] * (edge.end - edge.start)), edge.end]
        pieces += [replace(edge, start=start, end=end) for start, end in pairwise(marks)]
    return pieces, np.repeat(np.arange(len(edges.edges)), 1 + np.bincount(which, minlength=len(edges.edges)))


def _joined(pieces: list[Edge]) -> list[Edge]:
    """Pieces of one path are one again where nothing else meets them, as at the point where a circle starts."""
    ends = vertices_of(Edges(pieces))[1]
    counts, edges, lasts = np.bincount(ends.ravel()), dict(enumerate(pieces)), ends[:, 1].copy()
    starting = {vertex: place for place, vertex in enumerate(ends[:, 0].tolist())}
    for place in range(len(pieces)):
        while place in edges and counts[lasts[place]] == 2 and (after := starting.get(lasts[place], place)) != place:
            one, other = edges[place], edges[after]
            is_alike = (one.left, one.right, one.names) == (other.left, other.right, other.names)
            if not (one.path is other.path and is_alike and (one.path.is_periodic or one.end == other.start)):
                break
            edges[place], lasts[place] = replace(one, end=one.end + (other.end - other.start)), lasts[after]
            del edges[after]
    return list(edges.values())


def _numbered(edges: list[Edge]) -> list[Edge]:
    """Those on the boundary count from zero. An edge that regions have cut keeps one number."""
    numbers = sorted({edge.number for edge in edges if None in (edge.left, edge.right)})
    places = {number: place for place, number in enumerate(numbers)}
    return [replace(edge, number=places[edge.number] if None in (edge.left, edge.right) else -1) for edge in edges]
