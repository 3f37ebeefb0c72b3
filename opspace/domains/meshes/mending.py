"""Mending a fault that is common where cubes or prisms were cut into tetrahedra without care."""

import numpy as np

from ...arrays import Array
from ..triangulation import Triangulation, find_rows, unique_rows

_MOST_AT_AN_EDGE = 32  # free facets; more than this is another fault, whose pairs would fill the memory


def crossed_diagonals(mesh: Triangulation) -> Array:
    """Rows (a, b, c, d) for each flat quadrilateral that one side cuts along a-b, and the other along c-d."""
    edges = mesh.facets[:, [(1, 2), (0, 2), (0, 1)]].reshape(-1, 2)
    if not len(edges):
        return np.zeros((0, 4), dtype=int)
    numbers = unique_rows(edges)[1]
    order = np.argsort(numbers, kind="stable")
    quads = [np.zeros((0, 4), dtype=int)]
    most = min(int(np.bincount(numbers).max()), _MOST_AT_AN_EDGE)
    for gap in range(1, most):  # all pairs of facets that share an edge
        same = numbers[order[gap:]] == numbers[order[:-gap]]
        first, second = order[:-gap][same], order[gap:][same]
        wings = np.sort(np.column_stack([mesh.facets.ravel()[first], mesh.facets.ravel()[second]]), axis=1)
        quads.append(np.hstack([edges[first], wings]))
    found = np.vstack(quads)
    found = found[(found[:, 0] < found[:, 2]) & (find_rows(found, found[:, [2, 3, 0, 1]]) >= 0)]
    a, b, c, d = mesh.points[found].transpose(1, 0, 2)
    normals = np.cross(b - a, d - c)
    flat = np.abs(np.vecdot(normals, c - a)) <= 1e-10 * np.linalg.norm(normals, axis=1) * np.linalg.norm(b - a, axis=1)
    # Two opposite sides of the quadrilateral share their facets in the same way, but do not cross.
    crossing = np.vecdot(np.cross(b - a, c - a), np.cross(b - a, d - a)) < 0
    return np.asarray(found[flat & crossing])


def with_crossings(points: Array, quads: Array) -> tuple[Array, Array]:
    """The points and then the crossing of each quadrilateral; and rows (end, end, crossing) of the cut edges."""
    a, b, c, d = points[quads].transpose(1, 0, 2)
    before, after = (np.linalg.norm(np.cross(d - c, end - c), axis=1, keepdims=True) for end in (a, b))
    crossings = len(points) + np.arange(len(quads))
    cuts = np.vstack([np.column_stack([ends, crossings]) for ends in (quads[:, :2], quads[:, 2:])])
    return np.vstack([points, a + (b - a) * before / (before + after)]), cuts
