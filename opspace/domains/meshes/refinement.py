"""Finer triangulations whose cells lie within those of a given one."""

from itertools import combinations

import numpy as np

from ...arrays import Array
from ..triangulation import Triangulation

RATIO = 0.25
"""The size of each layer of a graded corner, relative to the one outside it.

A round choice: a smaller ratio reaches the corner in fewer layers, but each of them needs a higher degree.
"""

_WIDEST_ANGLE = np.radians(70)  # a wider one at a corner is halved; a round choice that leaves equilateral cells whole

# Children by the parent's points, then the midpoints of its edges in the order of `combinations`.
_CHILDREN: dict[int, list[tuple[int, ...]]] = {
    1: [(0, 2), (1, 2)],
    2: [(0, 3, 4), (1, 3, 5), (2, 4, 5), (3, 4, 5)],
    3: [(0, 4, 5, 6), (1, 4, 7, 8), (2, 5, 7, 9), (3, 6, 8, 9)],
}
# The octahedron left in a tetrahedron is cut around one of its diagonals: that, then the ring about it.
_OCTAHEDRA = np.array([(4, 9, 5, 6, 8, 7), (5, 8, 4, 6, 9, 7), (6, 7, 4, 5, 9, 8)])


def halved(mesh: Triangulation, facets: Array) -> tuple[Triangulation, Array]:
    """Every edge cut in two. The children of each cell, and of each of `facets`, follow one another."""
    edges, numbers = mesh.entities(2)
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    nodes = np.hstack([mesh.cells, len(mesh.points) + numbers])
    children = nodes[:, _CHILDREN[mesh.dim]]
    if mesh.dim == 3:  # the shortest diagonal keeps the cells from flattening
        lengths = np.linalg.norm(points[nodes[:, _OCTAHEDRA[:, 0]]] - points[nodes[:, _OCTAHEDRA[:, 1]]], axis=2)
        chosen = np.take_along_axis(nodes, _OCTAHEDRA[lengths.argmin(axis=1)], axis=1)
        children = np.hstack([children, chosen[:, [(0, 1, 2 + i, 2 + (i + 1) % 4) for i in range(4)]]])
    facet_edges = facets[:, list(combinations(range(mesh.dim), 2))]
    keys = np.array([len(mesh.points), 1])
    facet_nodes = np.hstack([facets, len(mesh.points) + np.searchsorted(edges @ keys, facet_edges @ keys)])
    fine = Triangulation(points, np.sort(children.reshape(-1, mesh.dim + 1), axis=1))
    return fine, np.sort(facet_nodes[:, _CHILDREN[mesh.dim - 1]], axis=2)


def graded(mesh: Triangulation, depths: Array) -> Triangulation:
    """Triangles with `depths[i]` layers around point i. More layers refine fewer, corner by corner."""
    if not depths.any():
        return mesh
    mesh = halved(mesh, mesh.facets)[0]  # so that no cell has two corners
    # A singularity slows convergence on a side the more, the wider the angle under which it sees it.
    at_corner = mesh.cells[mesh.cells[:, 0] < len(depths)]
    first, second = (mesh.points[at_corner[:, 1:]] - mesh.points[at_corner[:, :1]]).transpose(1, 0, 2) @ [1, 1j]
    wide = np.abs(np.angle(first / second)) > _WIDEST_ANGLE
    mesh = _split(mesh, at_corner[wide, 1:], (np.abs(first) / (np.abs(first) + np.abs(second)))[wide])
    for layer in range(int(depths.max())):
        edges = mesh.entities(2)[0]
        spokes = edges[np.isin(edges[:, 0], np.flatnonzero(depths > layer))]
        mesh = _split(mesh, spokes, np.full(len(spokes), RATIO))
    return mesh


def _split(mesh: Triangulation, edges: Array, fractions: Array) -> Triangulation:
    """Cut these edges of triangles, each at a fraction of the way from its first point; the longest first."""
    if not len(edges):
        return mesh
    starts, ends = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    points, cells = np.vstack([mesh.points, starts + fractions[:, None] * (ends - starts)]), mesh.cells
    keys, lengths = edges @ [len(points), 1], np.linalg.norm(ends - starts, axis=1)
    order = np.argsort(keys)
    for _ in range(3):
        sides = cells[:, [(1, 2), (0, 2), (0, 1)]] @ [len(points), 1]
        found = order[np.searchsorted(keys, sides, sorter=order).clip(max=len(keys) - 1)]
        scores = np.where(keys[found] == sides, lengths[found], 0)
        cut = np.flatnonzero(scores.any(axis=1))
        side = scores[cut].argmax(axis=1)
        edge = found[cut, side]
        halves = [np.column_stack([cells[cut, side], end, len(mesh.points) + edge]) for end in edges[edge].T]
        cells = np.sort(np.vstack([np.delete(cells, cut, axis=0), *halves]), axis=1)
    return Triangulation(points, cells)
