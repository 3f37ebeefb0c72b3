"""Uniform refinement, in which every edge is halved."""

from itertools import combinations

import numpy as np

from ....arrays import Array
from ...triangulation import Triangulation

# Children by the parent's points, then the midpoints of its edges in the order of `combinations`.
_CHILDREN: dict[int, list[tuple[int, ...]]] = {
    0: [(0,)],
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
    facet_edges = facets[:, np.array(list(combinations(range(mesh.dim), 2)), dtype=int).reshape(-1, 2)]
    keys = np.array([len(mesh.points), 1])
    facet_nodes = np.hstack([facets, len(mesh.points) + np.searchsorted(edges @ keys, facet_edges @ keys)])
    fine = Triangulation(points, np.sort(children.reshape(-1, mesh.dim + 1), axis=1), mesh.bend)
    return fine, np.sort(facet_nodes[:, _CHILDREN[mesh.dim - 1]], axis=2)
